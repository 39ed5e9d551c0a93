"""The methods of the results class that only models of times to an event have."""

from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.core._options import choice, flag, level
from gamsel.design._fit import Fit
from gamsel.design._observed import observed
from gamsel.design._rows import Rows
from gamsel.families._interface import needs_causes
from gamsel.formula._frame import as_frame
from gamsel.formula._table import PerRow
from gamsel.results._groups import groups_of_new, training_groups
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
        """Estimate the baseline hazard of a survival model, or a curve that follows from it.

        It has every effect at its mean over the rows, and no offset or frailty. With curves or
        factors that is no real subject: use `survival` for one.

        Parameters
        ----------
        times : float or array, optional
            The times to evaluate at. By default, a grid over each stratum's follow-up.
        which : {"hazard", "log_hazard", "cumulative_hazard", "survival"}
            Under the partial likelihood, the hazard is the cumulative one's jumps, smoothed. Under
            competing risks, take "survival" from `cause`.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A long frame, numbered from 0, with the columns `time`, `mean`, `mean_se`,
            `mean_ci_lower` and `mean_ci_upper`. Before them come `cause` under competing risks, and
            `stratum` if there are any.

        Examples
        --------
        >>> surv.baseline([0.5, 1], "survival")["mean"].round(1).tolist()
        [0.6, 0.3]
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
        """Estimate each row's survival curve, with its covariates held fixed over time.

        Under competing risks, it is the chance of no event of any cause.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        given : float, optional
            Condition on having survived to this time. It is not available under competing risks.
        standardize : bool
            Give one curve, the mean over the rows. Its band takes the rows as fixed.
        weights : str, array or 1, optional
            How often each row occurs in the mean over the rows: a column's name, an array, or 1 for
            once. By default, the fit's own column, if `data` has it.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A long frame, numbered from 0, with a line for each row and time. The columns are `row`
            (the label in the index of `data`), `time`, `mean`, `mean_se`, `mean_ci_lower` and
            `mean_ci_upper`. With `standardize` there is no `row`.

        Examples
        --------
        >>> surv.survival(cohort.head(2), [0.5, 1]).columns.tolist()
        ['row', 'time', 'mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        >>> surv.survival(times=[1, 1.5], standardize=True)["mean"].round(1).tolist()
        [0.3, 0.2]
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
        """Under competing risks, estimate each row's chance of each cause by each time.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        standardize : bool
            Give one curve for each cause, the mean over the rows. Its band takes the rows as fixed.
        weights : str, array or 1, optional
            How often each row occurs in the mean over the rows: a column's name, an array, or 1 for
            once. By default, the fit's own column, if `data` has it.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A long frame, numbered from 0, with a line for each row, cause and time. The columns are
            `row`, `cause`, `time`, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`. With
            `standardize` there is no `row`.

        Examples
        --------
        >>> risks.cumulative_incidence(cohort.head(1), [1])[["row", "cause", "time"]]
           row    cause  time
        0    0    death   1.0
        1    0  relapse   1.0
        """
        raise needs_causes()

    def survival_draws(self, data: Any = None, times: Any = None, *, given: Any = None) -> Array:
        """Give the posterior draws of the curves behind `survival`.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        given : float, optional
            Condition on having survived to this time.

        Returns
        -------
        ndarray of shape (draws, rows, times)
            The survival probabilities, with the draws of all chains on the first axis.

        Examples
        --------
        >>> surv.survival_draws(cohort.head(2), [0.5, 1, 1.5]).shape
        (4000, 2, 3)
        """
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
        """Estimate the curve standardised over `data` minus that over `versus`, draw by draw.

        Parameters
        ----------
        data : DataFrame or None
            The first cohort, such as everyone with the exposure set to 1. None stands for the
            training rows.
        versus : DataFrame or None
            The cohort whose mean curve is subtracted.
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        given : float, optional
            Condition on having survived to this time.
        weights : str, array or 1, optional
            How often each row occurs in each of the two means, as in `survival`.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each time, numbered from 0, with the columns `time`, `mean`, `mean_se`,
            `mean_ci_lower` and `mean_ci_upper`.

        Examples
        --------
        >>> exposed, unexposed = cohort.assign(d2=1), cohort.assign(d2=0)
        >>> surv.survival_difference(exposed, unexposed, [1])["mean"].round(1).tolist()
        [-0.1]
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
        """Estimate each row's hazard over time.

        Under the partial likelihood it is smoothed, and NaN outside the follow-up.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A long frame, numbered from 0, with a line for each row and time. The columns are `row`,
            `time`, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`. Under competing risks
            each cause has its own lines, and `cause` comes first.

        Examples
        --------
        >>> surv.hazard(cohort.head(2), [0.5, 1, 1.5]).shape
        (6, 6)
        >>> risks.hazard(cohort.head(2), [1]).columns.tolist()
        ['cause', 'row', 'time', 'mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        return self._hazards(data, times, False, alpha)

    def cumulative_hazard(
        self, data: Any = None, times: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate each row's cumulative hazard over time.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A long frame, numbered from 0, with a line for each row and time. The columns are `row`,
            `time`, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`. Under competing risks
            each cause has its own lines, and `cause` comes first.

        Examples
        --------
        >>> surv.cumulative_hazard(cohort.head(2), [0.5, 1]).columns.tolist()
        ['row', 'time', 'mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        return self._hazards(data, times, True, alpha)

    def median_survival(
        self,
        data: Any = None,
        *,
        standardize: bool = False,
        weights: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the time at which each row's survival falls to one half.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        standardize : bool
            Give one median, that of the mean curve over the rows.
        weights : str, array or 1, optional
            How often each row occurs in the mean over the rows: a column's name, an array, or 1 for
            once. By default, the fit's own column, if `data` has it.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            It has the index of `data`, or one row with `standardize`. The columns are `median` (the
            posterior median of that time), `median_ci_lower` and `median_ci_upper`. A value is inf
            where survival does not fall so far within the follow-up.

        Examples
        --------
        >>> surv.median_survival(cohort.head(3))["median"].round(1).tolist()
        [0.4, 0.5, 0.5]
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
        """Estimate each row's mean survival time up to a horizon.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        horizon : float, optional
            The time up to which the survival curve is integrated. By default, the end of follow-up.
        standardize : bool
            Give one value, the mean over the rows.
        versus : DataFrame, optional
            Give the mean standardised over `data` minus that over this frame.
        weights : str, array or 1, optional
            How often each row occurs in the mean over the rows: a column's name, an array, or 1 for
            once. By default, the fit's own column, if `data` has it.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            It has the index of `data`, or one row with `standardize` or `versus`. The columns are
            `horizon`, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`.

        Examples
        --------
        >>> surv.restricted_mean(cohort.head(1), horizon=2)[["horizon", "mean"]].round(1)
           horizon  mean
        0      2.0   0.5
        """
        fit, rows = self._fit, _survival.cohort(self._fit, data)
        until = self._time("horizon", horizon)
        until = fit.design.follow_up.clock.last if until is None else until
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
        self,
        times: Any = None,
        *,
        by: Any = None,
        at_risk: bool = False,
        alpha: float = 0.05,
        data: Any = None,
    ) -> pd.DataFrame:
        """Give the Kaplan-Meier curve of some rows, beside what the model expects of it.

        Under interval censoring it is Turnbull's estimate, and NaN where that is undefined.

        Parameters
        ----------
        times : float or array, optional
            The times to evaluate at. By default, a grid of 100 over the follow-up.
        by : str or Series, optional
            A variable of the model, or a Series on the data's index, whose groups each get a
            curve. By default the strata do, unless they are matched sets.
        at_risk : bool
            Add the column `at_risk`: how many are known to be without an event until each time.
        alpha : float
            Intervals have the level 1 - `alpha`.
        data : DataFrame, optional
            New rows, with their response. By default, the training rows.

        Returns
        -------
        DataFrame
            A row for each group and time up to the group's last exit, numbered from 0. The columns
            are the group if there are any, `time`, `kaplan_meier`, and the model's `mean`,
            `mean_se`, `mean_ci_lower` and `mean_ci_upper`; and `at_risk` if asked for.

        Examples
        --------
        >>> curves = surv.kaplan_meier([1], by="d2", at_risk=True)
        >>> curves[["d2", "time", "kaplan_meier", "at_risk"]].round(2)
           d2  time  kaplan_meier  at_risk
        0   0   1.0          0.35     52.0
        1   1   1.0          0.25     37.0
        """
        fit, grid = self._fit, _survival.read_times(self._fit, times)
        new = None if data is None else observed(fit.spec, as_frame(data), PerRow())
        if new is None:
            fit.spec.warn_of_sample()
        groups = training_groups(fit, by) if new is None else groups_of_new(fit, data, by, new)
        frame = kaplan_meier(fit, grid, level(alpha), groups, new)
        return frame if flag("at_risk", at_risk) else frame.drop(columns="at_risk")

    def concordance(self, *, alpha: float = 0.05) -> pd.Series:
        """Estimate Harrell's C on the training rows, within strata, leaving out tv() effects.

        It is optimistic, since the model has seen these rows. `validate` is not.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        Series
            `concordance` is that of the posterior mean predictor, as R's survival reports it.
            `mean` is its mean over 200 draws of the predictor. `mean_se` and the interval from
            `mean_ci_lower` to `mean_ci_upper` add the sampling error of the subjects to the spread
            of those draws. The interval reaches that far beyond both estimates.

        Examples
        --------
        >>> surv.concordance().index.tolist()
        ['concordance', 'mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        self._fit.spec.warn_of_sample()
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
