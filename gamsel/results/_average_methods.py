"""The methods of the results class that average predictions over rows, as marginaleffects does."""

from collections.abc import Mapping
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gamsel.core._errors import GamselError
from gamsel.core._options import between, choice, level
from gamsel.design._fit import Fit
from gamsel.results._standardiser import Standardiser
from gamsel.results.predictions import _differences
from gamsel.results.predictions._counterfactual import axis_of, check_column


class AverageMethods:
    """Each result is computed draw by draw, and its interval takes the rows as fixed."""

    _fit: Fit
    _standardiser: ClassVar[type[Standardiser]] = Standardiser

    def avg_predictions(
        self,
        data: Any = None,
        by: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        which: str = "mean",
        time: Any = None,
        weights: Any = None,
        exclude: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Average the mean response over the rows.

        The interval takes the rows as fixed.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to average over. By default, the training rows.
        by : str, Series or list, optional
            Average within each of these groups of rows. Without `data`, a name must be that of a
            variable in the model.
        at : dict, optional
            Columns to set in every row, each to a value or a list. Each combination gets a line.
        which : str
            What to average, as in `predict`, except "terms". By default, the mean response.
        time : float, optional
            For survival models, average the risk of the event by then; under competing risks, of
            each cause. Without it, such a model gives only hazard ratios.
        weights : str, array or 1, optional
            How much each row counts. By default the fit's own weights and binomial trials, if
            `data` has their columns.
        exclude : str or list of str, optional
            Terms to set to zero, such as `["re(g)"]` for a typical group. `data` then needs no
            column for them.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each combination in `at` and each group, numbered from 0. The columns are
            those named in `at` and `by`, then `mean`, `mean_se`, `mean_ci_lower` and
            `mean_ci_upper`. With "prob" or competing risks, each `category` or `cause` has its own
            rows, and a column names it.

        Examples
        --------
        >>> risk = surv.avg_predictions(at={"d2": [0, 1]}, time=1)
        >>> risk[["d2", "mean"]].round(1)
           d2  mean
        0   0   0.6
        1   1   0.7
        """
        if not isinstance(at, Mapping | None):
            raise GamselError("at must be a dict, as in at={'age': [50, 70]}.")
        lists = {
            check_column(self._fit.design, name): list(values) if np.ndim(values) else [values]
            for name, values in (at or {}).items()
        }
        if not all(lists.values()):
            raise GamselError("at has an empty list. Give each column at least one value.")
        points = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
        over = self._standardiser(self._fit, data, by, which, time, weights, exclude, points[0])
        over.warn_if_relative()
        return over.frame([(point, over.at(point)) for point in points], level(alpha))

    def avg_comparisons(
        self,
        variable: str,
        values: Any = None,
        comparison: str = "difference",
        data: Any = None,
        by: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        which: str = "mean",
        time: Any = None,
        weights: Any = None,
        exclude: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Compare the mean response with `variable` set in every row to that with another value.

        For a binary response these are risk differences and risk ratios by standardisation. The
        interval takes the rows as fixed.

        Parameters
        ----------
        variable : str
            The name of the column to change.
        values : list or float, optional
            Each of a list is compared with its first. A number is a step from each row's own value.
            By default the levels, or a step of 1.
        comparison : {"difference", "ratio"}
            A ratio is that of the two means, and has a column `median` to report.
        data : DataFrame, optional
            The rows to average over. By default, the training rows.
        by : str, Series or list, optional
            Average within each of these groups of rows. Without `data`, a name must be that of a
            variable in the model.
        at : dict, optional
            Columns to set in every row, each to one value.
        which : str
            What to average, as in `predict`, except "terms". By default, the mean response.
        time : float, optional
            For survival models, average the risk of the event by then; under competing risks, of
            each cause. Without it, such a model gives only hazard ratios.
        weights : str, array or 1, optional
            How much each row counts. By default the fit's own weights and binomial trials, if
            `data` has their columns.
        exclude : str or list of str, optional
            Terms to set to zero, such as `["re(g)"]` for a typical group. `data` then needs no
            column for them.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each contrast and group, numbered from 0. The columns are `term`, `contrast`,
            those of `by`, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`, and for ratios
            `median`. A `category` or `cause` is as in `avg_predictions`.

        Examples
        --------
        >>> difference = surv.avg_comparisons("d2", values=[0, 1], time=1)  # of the risks by time 1
        >>> difference[["term", "contrast", "mean"]].round(1)
          term contrast  mean
        0   d2    1 - 0   0.1
        """
        is_ratio = choice("comparison", comparison, ("difference", "ratio")) == "ratio"
        name = check_column(self._fit.design, variable)
        axis = axis_of(self._fit.design, name)
        if values is None:
            values = 1 if axis is None or axis.levels is None else axis.levels
        is_step = np.ndim(values) == 0
        if is_step and (isinstance(values, str) or (axis is not None and axis.is_categorical)):
            raise GamselError(f"Give two or more values of {name!r}, the reference first.")
        if not is_step and len(values := list(values)) < 2:
            raise GamselError("values needs two or more entries, the reference first.")
        fixed = {} if is_step else {name: values[0]}
        held = self._held(at)
        if name in held and not is_step:
            raise GamselError(f"{name!r} takes its values from `values`. Leave it out of `at`.")
        over = self._standardiser(self._fit, data, by, which, time, weights, exclude, held | fixed)
        over.hold(held)
        base, sign = over.at(fixed), "/" if is_ratio else "-"
        if is_step:
            step = between("values", float(values))
            others = {f"{step:+g}": over.moved(name, step)}
        else:
            others = {f"{value} {sign} {values[0]}": over.at({name: value}) for value in values[1:]}
        if not is_ratio:
            over.warn_if_relative()
        elif not all(np.all(means > 0) for means in (base, *others.values())):
            raise GamselError("A mean is not surely above zero, so use comparison='difference'.")
        found = [
            ({"term": name, "contrast": label}, means / base if is_ratio else means - base)
            for label, means in others.items()
        ]
        return over.frame(found, level(alpha), median=is_ratio)

    def avg_slopes(
        self,
        variable: str,
        data: Any = None,
        by: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        which: str = "mean",
        time: Any = None,
        weights: Any = None,
        exclude: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Give the average marginal effect: the mean response's slope in `variable`, over the rows.

        A factor has none, and gets `avg_comparisons`. A covariate at which the model jumps, as with
        `I(age >= 50)`, is refused. The interval takes the rows as fixed.

        Parameters
        ----------
        variable : str
            The name of the column to take the slope in.
        data : DataFrame, optional
            The rows to average over. By default, the training rows.
        by : str, Series or list, optional
            Average within each of these groups of rows. Without `data`, a name must be that of a
            variable in the model.
        at : dict, optional
            Columns to set in every row, each to one value.
        which : str
            What to average, as in `predict`, except "terms". By default, the mean response.
        time : float, optional
            For survival models, average the risk of the event by then; under competing risks, of
            each cause. Without it, such a model gives only hazard ratios.
        weights : str, array or 1, optional
            How much each row counts. By default the fit's own weights and binomial trials, if
            `data` has their columns.
        exclude : str or list of str, optional
            Terms to set to zero, such as `["re(g)"]` for a typical group. `data` then needs no
            column for them.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each group, numbered from 0. The columns are `term`, those of `by`, `mean`,
            `mean_se`, `mean_ci_lower` and `mean_ci_upper`. A `category` or `cause` is as in
            `avg_predictions`.

        Examples
        --------
        >>> res.avg_slopes("x2")[["term", "mean"]].round()
          term  mean
        0   x2  -2.0
        """
        name = check_column(self._fit.design, variable)
        axis = axis_of(self._fit.design, name)
        if axis is not None and axis.is_categorical:
            shared = {
                "at": at,
                "which": which,
                "time": time,
                "weights": weights,
                "exclude": exclude,
            }
            return self.avg_comparisons(name, data=data, by=by, alpha=alpha, **shared)
        if axis is None:
            raise GamselError(
                f"{name!r} was constant, or is only an offset. Use avg_comparisons()."
            )
        held = self._held(at)
        over = self._standardiser(self._fit, data, by, which, time, weights, exclude, held)
        over.hold(held)
        over.warn_if_relative()
        if name in over.rows.columns:
            columns = over.rows.columns
            _differences.refuse_jumps(over.fit.design, name, columns[name].numbers(), columns)
        base = over.at({})
        slopes = _differences.slopes(lambda step: (over.moved(name, step) - base) / step, axis)
        return over.frame([({"term": name}, slopes)], level(alpha))

    def _held(self, at: Any) -> dict[str, Any]:
        if not isinstance(at, Mapping | None) or any(np.ndim(v) for v in (at or {}).values()):
            raise GamselError(
                "Here at is a dict with one value for each column, as in {'age': 50}."
            )
        return {check_column(self._fit.design, name): v for name, v in (at or {}).items()}
