"""The methods of the results class that only survival families have."""

from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.core._options import choice, flag, level
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.families._interface import needs_causes
from gamsel.results._groups import training_groups
from gamsel.results.checks._concordance import concordance
from gamsel.results.checks._kaplan_meier import kaplan_meier
from gamsel.results.predictions import _survival
from gamsel.results.predictions._shares import shares_of


class SurvivalMethods:
    """`Results` documents the arguments that they share."""

    _fit: Fit

    def baseline(
        self, times: Any = None, which: str = "hazard", *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The baseline as a long frame; by `stratum` if there are any.

        It has every effect at its mean over the rows, and no offset or frailty. With curves or
        factors that is no real subject: use `survival` for one.

        `which` is "hazard", "log_hazard", "cumulative_hazard" or "survival". Under the partial
        likelihood, the hazard is the cumulative one's jumps, smoothed.
        """
        choice("which", which, ("hazard", "log_hazard", "cumulative_hazard", "survival"))
        grid = _survival.read_times(self._fit, times)
        _survival.warn_of_strata(self._fit, None, None if times is None else grid)
        strata = range(len(self._fit.design.baseline.strata)) if times is None else None
        return _survival.baseline_frame(self._fit, grid, which, level(alpha), strata)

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
        """Each row's survival curve as a long frame, with its covariates held fixed over time.

        Under competing risks, it is the chance of no event of any cause.

        Parameters
        ----------
        times : array, optional
            By default, a grid over the follow-up.
        given : float, optional
            Condition on having survived to this time.
        standardize : bool
            Give one curve, the mean over the rows. Its band takes the rows as fixed.
        weights : str or array, optional
            How often each row occurs in that mean. By default, the fit's own column.
        """
        rows, grid = self._rows_and_times(data, times)
        shares = self._shares(data, rows, weights, standardize)
        parts = _survival.curves(self._fit, rows, grid, self._time("given", given), shares)
        return _survival.long_frame(parts, rows if shares is None else None, grid, level(alpha))

    def cumulative_incidence(
        self,
        data: Any = None,
        times: Any = None,
        standardize: bool = False,
        *,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Under competing risks, each row's chance of each cause by each time.

        It is a long frame with `cause`. `standardize` and `weights` are as in `survival`.
        """
        raise needs_causes()

    def survival_draws(self, data: Any = None, times: Any = None, *, given: Any = None) -> Array:
        """The curves behind `survival`, of shape (draws, rows, times); it explains `given`."""
        rows, grid = self._rows_and_times(data, times)
        parts = _survival.curves(self._fit, rows, grid, self._time("given", given), None)
        return _survival.collect(self._fit, parts, rows, grid)

    def survival_difference(
        self,
        data: Any,
        versus: Any,
        times: Any = None,
        *,
        given: Any = None,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The curve standardised over `data` minus that over `versus`, draw by draw.

        `times`, `given` and `weights` are as in `survival`.
        """
        fit, start = self._fit, self._time("given", given)
        grid = _survival.read_times(fit, times)
        cohorts = [(frame, _survival.cohort(fit, frame)) for frame in (data, versus)]
        for _, rows in cohorts[: 1 if fit.design.is_matched else 2]:
            _survival.warn_of_strata(fit, rows, None if times is None else grid)
        a, b = (
            _survival.curves(fit, rows, grid, start, shares_of(fit, frame, rows, weights))
            for frame, rows in cohorts
        )
        return _survival.long_frame(_survival.difference(a, b), None, grid, level(alpha))

    def hazard(self, data: Any = None, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each row's hazard, as a long frame; under competing risks, by `cause`."""
        return self._hazards(data, times, False, alpha)

    def cumulative_hazard(
        self, data: Any = None, times: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Each row's cumulative hazard, as a long frame."""
        return self._hazards(data, times, True, alpha)

    def median_survival(
        self,
        data: Any = None,
        *,
        standardize: bool = False,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """When survival falls to one half: `median`, `median_ci_lower` and `median_ci_upper`.

        A value is inf where that does not happen within the follow-up. `standardize` and `weights`
        are as in `survival`.
        """
        rows = _survival.cohort(self._fit, data)
        _survival.warn_of_strata(self._fit, rows, None)
        shares = self._shares(data, rows, weights, standardize)
        return _survival.median(self._fit, rows, shares, level(alpha))

    def restricted_mean(
        self,
        data: Any = None,
        horizon: Any = None,
        *,
        standardize: bool = False,
        versus: Any = None,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean survival time up to `horizon`, by default the end of follow-up.

        With `versus`, it is the difference between the means standardised over the two frames.
        `standardize` and `weights` are as in `survival`.
        """
        fit, rows = self._fit, _survival.cohort(self._fit, data)
        until = self._time("horizon", horizon)
        until = fit.design.baseline.clock.last if until is None else until
        _survival.warn_of_strata(fit, rows, np.array([until]))
        average = flag("standardize", standardize) or versus is not None
        parts = _survival.restricted_mean(
            fit, rows, until, self._shares(data, rows, weights, average)
        )
        if versus is not None:
            others = _survival.cohort(fit, versus)
            other = _survival.restricted_mean(
                fit, others, until, shares_of(fit, versus, others, weights)
            )
            parts = _survival.difference(parts, other)
        grid = np.array([until])
        frame = _survival.long_frame(
            parts, None if average else rows, grid, level(alpha), "horizon"
        )
        return frame if average else frame.drop(columns="row").set_axis(rows.index)

    def kaplan_meier(
        self, times: Any = None, *, by: Any = None, at_risk: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The `kaplan_meier` curve of the training rows, beside what the model expects of it.

        Under interval censoring it is Turnbull's estimate, and NaN where that is undefined.

        Parameters
        ----------
        by : str or Series, optional
            A variable of the model, or a Series on the data's index, whose groups each get a
            curve. By default the strata do, unless they are matched sets.
        at_risk : bool
            Add the column `at_risk`: how many are known to be without an event until each time.
        """
        grid, groups = _survival.read_times(self._fit, times), training_groups(self._fit, by)
        frame = kaplan_meier(self._fit, grid, level(alpha), groups)
        return frame if flag("at_risk", at_risk) else frame.drop(columns="at_risk")

    def concordance(self, *, alpha: float = 0.05) -> pd.Series:
        """Harrell's C on the training rows, within strata, leaving out tv() effects.

        `concordance` is that of the posterior mean predictor, as R's survival reports it. `mean`
        is its mean over 200 draws of the predictor. `mean_se` and the interval
        add the sampling error of the subjects to the spread of those draws. The interval reaches
        that far beyond both estimates.
        """
        return concordance(self._fit, level(alpha))

    def _rows_and_times(self, data: Any, times: Any) -> tuple[Rows, Array]:
        rows, grid = _survival.cohort(self._fit, data), _survival.read_times(self._fit, times)
        _survival.warn_of_strata(self._fit, rows, None if times is None else grid)
        return rows, grid

    def _shares(self, data: Any, rows: Rows, weights: Any, standardize: Any) -> Array | None:
        if flag("standardize", standardize):
            return shares_of(self._fit, data, rows, weights)
        if weights is not None:
            raise GamselError("weights apply to a mean over the rows. Add standardize=True.")
        return None

    def _hazards(self, data: Any, times: Any, cumulative: bool, alpha: float) -> pd.DataFrame:
        rows, grid = self._rows_and_times(data, times)
        parts = _survival.hazards(self._fit, rows, grid, cumulative)
        return _survival.long_frame(parts, rows, grid, level(alpha))

    def _time(self, name: str, value: Any) -> float | None:
        if np.ndim(value):
            raise GamselError(f"{name} must be a single time.")
        return None if value is None else float(_survival.read_times(self._fit, value, name)[0])
