"""Checks of a fit against its own rows: residuals and goodness of fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamsel.core._arrays import Array, spaced
from gamsel.core._key import Key
from gamsel.core._options import choice
from gamsel.design._fit import Fit
from gamsel.families.survival._ties import exposure
from gamsel.results.checks._schoenfeld import KINDS as SCHOENFELD
from gamsel.results.predictions._distribution import distribution_at_mean
from gamsel.results.predictions._predict import predict
from gamsel.results.predictions._predictor import mean_predictor, predictor_matrix

_MOST_CELLS, _FEWEST_DRAWS = 2e7, 50  # draws are thinned to 160 MB of predictors, but no further
_MOST_TIMES = 500  # between which a cumulative hazard is taken as straight
_STREAM, _ROUNDING = 7_000_005, 1e-15


class PosteriorMeans:
    """On the training rows, each computed when it is asked for.

    `family` has its further parameters set.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self._rows = fit, fit.spec.data().rows
        self.family, self.dispersion = fit.design.family, float(fit.dispersion.mean())
        self.edf = float(fit.edf.sum())
        if not self.family.is_relative and (fit.design.blocks or fit.further):
            self.family, self.dispersion = distribution_at_mean(fit, self._rows).given()

    @cached_property
    def eta(self) -> Array:
        return mean_predictor(self._fit, self._rows)

    @cached_property
    def mean(self) -> Array:
        """For unordered categories, it has a column for each one's probability."""
        which = "prob" if self.family.modelled_categories else "mean"
        return predict(self._fit, self._rows, which).to_numpy()

    @cached_property
    def score(self) -> Array:
        fit, likelihood, n = self._fit, self._fit.likelihood(), self._rows.number
        chosen, total = (
            spaced(len(fit.draws), max(int(_MOST_CELLS / n), _FEWEST_DRAWS)),
            np.zeros(n),
        )
        etas = predictor_matrix(fit, self._rows, chosen)
        for at in zip(
            etas, fit.direct(fit.draws[chosen]), fit.dispersion.ravel()[chosen], strict=True
        ):
            total += likelihood.derivatives(*at)[0]
        return total / len(chosen)

    @cached_property
    def accrued(self) -> tuple[Array, Array]:
        fit, outcome = self._fit, self._fit.spec.data().outcome
        assert outcome.start is not None and outcome.stop is not None
        if outcome.last_seen is None and not fit.design.baseline.coarse:
            return (np.maximum(outcome.y - self.score / outcome.weights, 1e-300),) * 2
        opens = outcome.last_seen
        if opens is None:  # an event lies within its window, and a rival's about halfway through
            rows, opens = exposure(outcome, coarse=True), outcome.stop.copy()
            left = np.maximum(rows.left, outcome.start[rows.windowed])
            middle = (left + outcome.stop[rows.windowed]) / 2
            opens[rows.windowed] = np.where(outcome.y[rows.windowed], left, middle)
        entry, before, until = self._cumulative_hazards(outcome.start, opens, outcome.stop)
        return before - entry, until - entry

    def _cumulative_hazards(self, *times: Array) -> list[Array]:
        """Each row's own, at each of its `times`."""
        fit, grid = self._fit, np.unique(np.concatenate(times))
        grid = grid[spaced(len(grid), _MOST_TIMES)]
        profiles, codes = fit.design.profiles(self._rows.columns, self._rows.number).distinct()
        (table,) = fit.design.baseline.cumulative(fit.direct(fit.mean)[None], profiles, grid)
        found = []
        for at in times:
            position = np.interp(at, grid, np.arange(len(grid)))
            low, high = (table[codes, f(position).astype(int)] for f in (np.floor, np.ceil))
            found.append((low + position % 1 * (high - low)) * np.exp(self.eta))
        return found


def residuals(fit: Fit, kind: Any) -> Any:
    """Of the family's first kind, if `kind` is None."""
    fit.require_one_frame("A residual", "residuals()")
    training, fitted = fit.spec.data(), PosteriorMeans(fit)
    if kind == "quantile":
        return pd.Series(_quantile(fit, fitted), training.rows.index, name=kind)
    kinds = fitted.family.residuals(training.outcome, fitted)
    others = ["quantile", *(SCHOENFELD if fit.design.family.is_survival else ())]
    kind = next(iter(kinds)) if kind is None else choice("kind", kind, [*kinds, *others])
    if kinds[kind].ndim == 2:
        return pd.DataFrame(kinds[kind], training.rows.index, list(fitted.family.categories))
    return pd.Series(kinds[kind], training.rows.index, name=kind)


def _quantile(fit: Fit, fitted: PosteriorMeans) -> Array:
    """Dunn and Smyth's (1996): standard normal under the model, whatever the family."""
    with np.errstate(all="ignore"):
        below, above = fitted.family.tail_chances(fit.spec.data().outcome, fitted)
    share = np.random.default_rng([_STREAM, fit.settings.seed]).random(len(below))
    tied = np.clip(1 - below - above, 0, 1)
    tied[tied < _ROUNDING] = 0
    lower, upper = below + share * tied, above + (1 - share) * tied
    # From the nearer tail, which keeps its digits.
    return np.sign(upper - lower) * ndtri(np.minimum(lower, upper).clip(1e-300))


def goodness(fit: Fit) -> dict[str, float]:
    if fit.goodness is not None or fit.spec.training is None:
        return fit.goodness or {}
    found: dict[str, float] = {}
    for cause, model in fit.models.items():
        each = pd.DataFrame(map(_goodness_of_one, model.each_imputation()))
        found |= {Key(cause, str(name)).text: float(mean) for name, mean in each.mean().items()}
    return found


def _goodness_of_one(fit: Fit) -> dict[str, float]:
    fitted = PosteriorMeans(fit)
    return fitted.family.goodness(fit.spec.data().outcome, fitted)
