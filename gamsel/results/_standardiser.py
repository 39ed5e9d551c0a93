"""Draws of a prediction's mean over groups of rows, with some covariates set or moved."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import GamselError, warn
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.formula._frame import as_frame
from gamsel.results._groups import groups_in, training_groups
from gamsel.results._intervals import COLUMNS, band
from gamsel.results.predictions import _incidence, _predict, _survival
from gamsel.results.predictions._counterfactual import constant, with_columns
from gamsel.results.predictions._excluding import excluding
from gamsel.results.predictions._predictor import rows_of
from gamsel.results.predictions._shares import shares_of
from gamsel.results.tables._parameters import unused

_JUMP = 0.01  # of a variable's range; a tiny step that moves it so far has crossed a threshold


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
        if time is not None and (exclude is not None or which != "mean" or np.ndim(time)):
            raise GamselError("time is a single number, and goes with neither which nor exclude.")
        self.fit, self.which = _predict.choose(excluding(fit, exclude), which)
        if data is not None:
            data = as_frame(data)
            data = data.assign(**{name: v for name, v in fixed.items() if name not in data})
        self.rows, self.time = self._read(data, time)
        shares = shares_of(fit, data, self.rows, weights)
        self.groups, codes = self._groups(fit, data, by)
        self.members = [np.flatnonzero(codes == code) for code in range(len(self.groups))]
        if not all(shares[rows].any() for rows in self.members):
            raise GamselError("Every row of one group has a weight of zero.")
        self.shares, self._has_warned = shares, False

    def _read(self, data: Any, time: Any) -> tuple[Rows, Array | None]:
        fit = self.fit
        if time is None:
            return rows_of(fit, data), None
        hazard = _incidence.first_cause(fit) if fit.design.family.causes else fit
        rows = (_survival if hazard is fit else _incidence).cohort(fit, data)
        times = _survival.read_times(hazard, time, "time")
        _survival.warn_of_strata(hazard, rows, times)
        return rows, times

    def _groups(self, fit: Fit, data: Any, by: Any) -> tuple[list[dict[str, Any]], Array]:
        """Each group's values, and each row's group."""
        if by is None:
            return [{}], np.zeros(self.rows.number, dtype=np.intp)
        is_names = isinstance(by, list | tuple) and all(isinstance(b, str | pd.Series) for b in by)
        each = [
            training_groups(fit, one) if data is None else groups_in(data, one, self.rows.kept)
            for one in (by if is_names and 0 < len(by) != len(self.rows.index) else [by])
        ]
        seen, codes = np.unique([groups.codes for groups in each], axis=1, return_inverse=True)
        named = [{g.name: g.levels[i] for g, i in zip(each, row, strict=True)} for row in seen.T]
        return named, codes.ravel()

    def warn_if_relative(self) -> None:
        family = self.fit.design.family
        if family.is_relative and self.time is None and self.which != "linear":
            has_risks = family.is_survival or bool(family.causes)
            warn(
                f"This is on the scale of the {family.mean_name} against the average row, and so "
                "depends on who is in the data. Use avg_comparisons(comparison='ratio')"
                + (", or pass time= for risks." if has_risks else ".")
            )

    def at(self, values: Mapping[str, Any]) -> Array:
        """The means with these columns set, of shape (groups, outputs, draws)."""
        design, number = self.fit.design, self.rows.number
        changed = {name: constant(design, name, value, number) for name, value in values.items()}
        rows = with_columns(design, self.rows, changed)
        if changed and not self._has_warned:
            new = {k: c for k, c in rows.columns.items() if c is not self.rows.columns.get(k)}
            self._has_warned = design.warn_if_beyond(new)
        return self._means(rows)

    def moved(self, name: str, step: float, tiny: bool = False) -> Array:
        """As `at`, with each row's own value of a column raised by `step`."""
        if name not in self.rows.columns:
            raise GamselError(f"The fit does not hold the column {name!r}. Pass data.")
        old = self.rows.columns[name]
        new = Column(name, old.numbers() + step, unit=old.unit)
        rows = with_columns(self.fit.design, self.rows, {name: new})
        for label, column in rows.columns.items() if tiny else ():
            before = self.rows.columns[label].values
            if label != name and np.abs(column.values - before).max() > _JUMP * np.ptp(before) > 0:
                raise GamselError(
                    f"{label} jumps as {name} moves, so there is no slope. Use avg_comparisons()."
                )
        return self._means(rows)

    def _means(self, rows: Rows) -> Array:
        means = []
        for members in self.members:
            shares, some = self.shares[members], rows.take(members)
            total = sum(np.tensordot(shares[part], draws, 1) for part, draws in self._draws(some))
            means.append(np.reshape(total / shares.sum(), (-1, len(self.fit.draws))))
        return np.array(means)

    def _draws(self, rows: Rows) -> Iterator[tuple[slice, Array]]:
        fit, causes = self.fit, self.fit.design.family.causes
        if self.time is not None and causes:
            return _incidence.incidence(fit, rows, self.time, None)
        if self.time is not None:
            return ((some, 1 - s) for some, s in _survival.curves(fit, rows, self.time, None, None))
        if not causes or self.which in fit.further:
            return _predict.draws_of(fit, rows, self.which)
        each = (_predict.draws_of(part, rows, self.which) for part in fit.further.values())
        return ((c[0][0], np.stack([d for _, d in c], axis=1)) for c in zip(*each, strict=True))

    def _outputs(self) -> list[dict[str, Any]]:
        family = self.fit.design.family
        if family.causes and self.which not in self.fit.further:
            return [{"cause": cause} for cause in family.causes]
        return [{"category": c} for c in family.categories] if self.which == "prob" else [{}]

    def frame(
        self, results: Sequence[tuple[dict[str, Any], Array]], alpha: float, median: bool = False
    ) -> pd.DataFrame:
        """A line for each result's labels, group and output."""
        lines, names = [], [*COLUMNS, "median"]
        for labels, draws in results:
            for group, of_group in zip(self.groups, draws, strict=True):
                estimates = band(of_group, alpha, False, np.asarray)
                for output, values in zip(self._outputs(), estimates, strict=True):
                    line: dict[str, Any] = {}
                    for key, value in (*labels.items(), *group.items(), *output.items()):
                        line[unused(key, [*line, *names], "group")] = value
                    lines.append(line | dict(zip(names, values, strict=True)))
        return pd.DataFrame(lines).drop(columns=[] if median else "median")
