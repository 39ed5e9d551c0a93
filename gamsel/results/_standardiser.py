"""Draws of a prediction's mean over groups of rows, with some covariates set or moved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import GamselError, warn
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.formula._frame import as_frame
from gamsel.results._groups import codes_by_imputation, groups_in, shares_in_group, training_groups
from gamsel.results._intervals import COLUMNS, band
from gamsel.results.predictions import _predict, _survival
from gamsel.results.predictions._counterfactual import constant, with_columns
from gamsel.results.predictions._excluding import excluding
from gamsel.results.predictions._jumps import drawn_jumps
from gamsel.results.predictions._predictor import rows_of
from gamsel.results.predictions._shares import by_draw, shares_of, summed
from gamsel.results.tables._between import missing_information
from gamsel.results.tables._parameters import unused


class Standardiser:
    """The arguments are those of `avg_predictions`; `fixed` are columns that `data` may lack."""

    def __init__(
        self,
        fit: Fit,
        data: Any,
        by: Any,
        which: str,
        time: Any,
        weights: Any,
        exclude: Any,
        fixed: Mapping[str, Any],
    ) -> None:
        if time is not None and (which != "mean" or np.ndim(time)):
            raise GamselError("time is a single number, and does not go with which.")
        if time is not None and exclude is not None:  # the baseline is that of the whole model
            fit = replace(fit, averages=fit.averages | fit.of_all(drawn_jumps))
        self.fit, self.which = self._choose(excluding(fit, exclude), which)
        if data is not None:
            data = as_frame(data)
            data = data.assign(**{name: v for name, v in fixed.items() if name not in data})
        self.rows, self.time = self._read(data, time)
        shares = shares_of(fit, data, self.rows, weights)
        self.groups, codes = self._groups(fit, data, by)
        self.members = [shares_in_group(shares, codes == code) for code in range(len(self.groups))]
        if not all(own.any(axis=0).all() for _, own in self.members):
            in_one = ", or in one imputation it has no row" * (codes.shape[1] > 1)
            raise GamselError(f"Every row of one group has a weight of zero{in_one}.")
        self._has_warned = False
        varying = [term.label for _, term in fit.design.all_terms if term.varies_in_time]
        if varying and time is None:
            warn(
                f"This leaves out {', '.join(varying)}, and so is an average over the event times "
                "of hazard ratios that change. Pass time= for risks, or see effect() of that term."
            )

    def _choose(self, fit: Fit, which: Any) -> tuple[Fit, str]:
        chosen = _predict.choose(fit, which)
        _predict.require_one_predictor(*chosen)
        return chosen

    def _read(self, data: Any, time: Any) -> tuple[Rows, Array | None]:
        if time is None:
            return rows_of(self.fit, data), None
        rows, hazard = self._cohort(data), next(iter(self.fit.models.values()))
        times = _survival.read_times(hazard, time, "time")
        _survival.warn_of_strata(hazard, rows, times)
        return rows, times

    def _cohort(self, data: Any) -> Rows:
        return _survival.cohort(self.fit, data)

    def _groups(self, fit: Fit, data: Any, by: Any) -> tuple[list[dict[str, Any]], Array]:
        """Each group's values, and each row's group, as in `codes_by_imputation`."""
        if by is None:
            return [{}], np.zeros((self.rows.number, 1), dtype=np.intp)
        is_names = isinstance(by, list | tuple) and all(isinstance(b, str | pd.Series) for b in by)
        each = [
            training_groups(fit, one) if data is None else groups_in(data, one, self.rows.kept)
            for one in (by if is_names and 0 < len(by) != len(self.rows.index) else [by])
        ]
        stacked = codes_by_imputation(fit, each)
        seen, codes = np.unique(stacked.reshape(len(each), -1), axis=1, return_inverse=True)
        named = [{g.name: g.levels[i] for g, i in zip(each, row, strict=True)} for row in seen.T]
        return named, codes.reshape(stacked.shape[1:])

    def warn_if_relative(self) -> None:
        family = self.fit.design.family
        if family.is_relative and self.time is None and self.which != "linear":
            has_risks = any(one.design.baseline_if_any for one in self.fit.models.values())
            warn(
                f"This is on the scale of the {family.mean_name} against the average row, and so "
                "depends on who is in the data. Use avg_comparisons(comparison='ratio')"
                + (", or pass time= for risks." if has_risks else ".")
            )

    def at(self, values: Mapping[str, Any]) -> Array:
        """The means with these columns set, of shape (groups, outputs, draws)."""
        return self._means(self._set(values))

    def hold(self, values: Mapping[str, Any]) -> None:
        """Set these columns for all that follows."""
        self.rows = self._set(values)

    def _set(self, values: Mapping[str, Any]) -> Rows:
        design = self.fit.design

        def change(rows: Rows) -> Rows:
            changed = {name: constant(design, name, v, rows.number) for name, v in values.items()}
            after = with_columns(design, rows, changed)
            if changed and not self._has_warned:
                new = {k: c for k, c in after.columns.items() if c is not rows.columns.get(k)}
                self._has_warned = design.warn_if_beyond(new)
            return after

        return self.rows.changed(change) if values else self.rows

    def moved(self, name: str, step: float) -> Array:
        """As `at`, with each row's own value of a column raised by `step`."""
        if name not in self.rows.columns:
            raise GamselError(f"The fit does not hold the column {name!r}. Pass data.")

        def change(rows: Rows) -> Rows:
            old = rows.columns[name]
            new = Column(name, old.numbers() + step, unit=old.unit)
            return with_columns(self.fit.design, rows, {name: new})

        return self._means(self.rows.changed(change))

    def _means(self, rows: Rows) -> Array:
        fit, means = self.fit, []
        for members, shares in self.members:
            parts = self._draws(rows.take(members))
            total = sum(summed(fit, shares[some], draws) for some, draws in parts)
            means.append(np.reshape(total / by_draw(fit, shares).sum(axis=0), (-1, len(fit.draws))))
        return np.array(means)

    def _draws(self, rows: Rows) -> Iterator[tuple[slice, Array]]:
        if self.time is None:
            return _predict.draws_of(self.fit, rows, self.which, joint=True)
        curves = _survival.curves(self.fit, rows, self.time, None, None, joint=True)
        return ((some, 1 - survival) for some, survival in curves)

    def _outputs(self) -> list[dict[str, Any]]:
        family = self.fit.design.family
        return [{"category": c} for c in family.categories] if self.which == "prob" else [{}]

    def frame(
        self, results: Sequence[tuple[dict[str, Any], Array]], alpha: float, median: bool = False
    ) -> pd.DataFrame:
        """A line for each result's labels, group and output."""
        lines, names = [], [*COLUMNS, "median", *["fmi"] * self.fit.is_pooled]
        for labels, draws in results:
            for group, of_group in zip(self.groups, draws, strict=True):
                estimates = band(of_group, alpha, False, np.asarray)
                if self.fit.is_pooled:
                    by_imputation = of_group.reshape(len(of_group), *self.fit.dispersion.shape)
                    estimates = np.column_stack(
                        [estimates, list(map(missing_information, by_imputation))]
                    )
                for output, values in zip(self._outputs(), estimates, strict=True):
                    line: dict[str, Any] = {}
                    for key, value in (*labels.items(), *group.items(), *output.items()):
                        line[unused(key, [*line, *names], "group")] = value
                    lines.append(line | dict(zip(names, values, strict=True)))
        return pd.DataFrame(lines).drop(columns=[] if median else "median")
