"""The results of competing risks, which are made of the causes' own."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.core._key import Key
from gamsel.core._options import choice, level
from gamsel.design._fit import Fit
from gamsel.design._inputs import Inputs
from gamsel.design._rows import Rows
from gamsel.families._competing import name_of
from gamsel.formula._lazy import is_dask_frame
from gamsel.results._lazily import predicted_lazily
from gamsel.results._pooling_methods import CompletedFrames
from gamsel.results._results import Results
from gamsel.results._standardiser import Standardiser
from gamsel.results.checks import _schoenfeld
from gamsel.results.predictions import _incidence, _predict, _survival
from gamsel.results.predictions._excluding import excluding
from gamsel.results.predictions._predictor import rows_of


def results_of(
    fit: Fit, model: Any, completed: CompletedFrames | None = None, inputs: Inputs | None = None
) -> Results:
    kind = CompetingResults if fit.design.family.causes else Results
    return kind(fit, model, completed, inputs)


def _choose(fit: Fit, which: Any, *also: str) -> tuple[Fit, str]:
    """The whole fit for a word of ours, even if a cause has that name; else one cause's part."""
    ours = ["mean", "linear", *also]
    if which in ours:
        return fit, which
    if (name := name_of(which)) in fit.further:
        return fit.further[name], "mean"
    part, within = fit.owner_of(name)
    return part, choice("which", within, ours if part is not fit else [*ours, *fit.further])


class _OverCauses(Standardiser):
    """Each average has a line for each cause, unless `which` names one."""

    def _choose(self, fit: Fit, which: Any) -> tuple[Fit, str]:
        return _choose(fit, which)

    def _cohort(self, data: Any) -> Rows:
        return _incidence.cohort(self.fit, data)

    def _draws(self, rows: Rows) -> Iterator[tuple[slice, Array]]:
        if self.time is not None:
            return _incidence.incidence(self.fit, rows, self.time, None, joint=True)
        each = (
            _predict.draws_of(model, rows, self.which, joint=True)
            for model in self.fit.models.values()
        )
        return (
            (chunks[0][0], np.stack([draws for _, draws in chunks], axis=1))
            for chunks in zip(*each, strict=True)
        )

    def _outputs(self) -> list[dict[str, Any]]:
        return [{"cause": cause} for cause in self.fit.design.family.causes] or [{}]


class CompetingResults(Results):
    """`Results` documents each method. Those not here treat the causes as further predictors."""

    _standardiser = _OverCauses

    def cause(self, cause: Any) -> Results:
        fit = self._fit.further[choice("cause", name_of(cause), list(self._fit.further))]
        return Results(fit, type(self.model)(fit.spec))

    def predict(
        self, data: Any = None, which: str = "mean", *, exclude: Any = None
    ) -> pd.Series | pd.DataFrame:
        if is_dask_frame(data):
            return predicted_lazily(self, self._fit, data, which, exclude)
        whole = excluding(self._fit, exclude)
        fit, what = _choose(whole, which, "terms")
        rows = rows_of(fit, data)
        if fit is not whole:
            found = _predict.predict(fit, rows, what)
            return found.rename(fit.design.name) if name_of(which) in whole.further else found
        return _predict.of_each_part(fit, rows, what)

    def get_prediction(
        self, data: Any = None, which: str = "mean", *, exclude: Any = None
    ) -> _predict.Prediction:
        fit, what = _choose(excluding(self._fit, exclude), which)
        if fit.further:
            example = Key(next(iter(fit.further)), what).text
            raise GamselError(f"Name a cause, as in which='{example}'.")
        return _predict.Prediction(fit, rows_of(fit, data), what)

    def posterior_predictive(
        self, data: Any = None, draws: int | None = None, seed: Any = None
    ) -> Array:
        self._fit.design.family.require_survival()
        return super().posterior_predictive(data, draws, seed)

    def residuals(self, kind: str | None = None) -> Any:
        if str(kind).replace("_", "-") in _schoenfeld.KINDS:
            self._fit.design.family.require_survival()
        return pd.DataFrame({name: self.cause(name).residuals(kind) for name in self._fit.further})

    def baseline(
        self, times: Any = None, which: str = "hazard", *, alpha: float = 0.05
    ) -> pd.DataFrame:
        if which == "survival":
            self._fit.design.family.require_survival()
        return self._by_cause(lambda cause: cause.baseline(times, which, alpha=alpha))

    def survival(
        self,
        data: Any = None,
        times: Any = None,
        *,
        given: Any = None,
        standardize: bool = False,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        if given is not None:
            raise GamselError("given is not available under competing risks.")
        parts, each, grid = self._incidence(data, times, standardize, weights)
        return _survival.long_frame(_incidence.event_free(parts), each, grid, level(alpha))

    def cumulative_incidence(
        self,
        data: Any = None,
        times: Any = None,
        standardize: bool = False,
        *,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        parts, each, grid = self._incidence(data, times, standardize, weights)
        return _incidence.long_frame(self._fit, parts, each, grid, level(alpha))

    def _hazards(self, data: Any, times: Any, cumulative: bool, alpha: float) -> pd.DataFrame:
        return self._by_cause(lambda cause: cause._hazards(data, times, cumulative, alpha))

    def _incidence(
        self, data: Any, times: Any, standardize: Any, weights: Any
    ) -> tuple[_survival.Chunks, Rows | None, Array]:
        """Its draws; the rows, unless they are averaged over; and the times."""
        fit, first = self._fit, _incidence.first_cause(self._fit)
        rows, grid = _incidence.cohort(fit, data), _survival.read_times(first, times)
        _survival.warn_of_strata(first, rows, None if times is None else grid)
        shares = self._shares(data, rows, weights, standardize)
        return _incidence.incidence(fit, rows, grid, shares), rows if shares is None else None, grid

    def _by_cause(self, frame_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        frames = []
        for cause in self._fit.design.family.causes:
            frames.append(frame_of(self.cause(cause)))
            frames[-1].insert(0, "cause", cause)
        return pd.concat(frames, ignore_index=True)
