"""The groups that `by=` divides rows into."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Level
from gamsel.core._errors import DataError, GamselError, count, suggest
from gamsel.core._imputed import Imputed
from gamsel.design._fit import Fit
from gamsel.design._rows import Training
from gamsel.formula._frame import as_frame, is_missing, read_values
from gamsel.formula._stack import Stack
from gamsel.formula._table import per_row

_MOST_GROUPS = 100


class Groups(NamedTuple):
    """`name` is that of their column in a result, and empty for one group of all the rows.

    `imputed` has the codes that differ between a pooled fit's imputations.
    """

    name: str
    levels: tuple[Level, ...]
    codes: Array
    imputed: Imputed | None = None

    @classmethod
    def of(cls, column: Column) -> "Groups":
        levels = column.categories()
        if len(levels) > _MOST_GROUPS:
            raise DataError(
                f"by={column.label!r} makes {len(levels):,} groups. Cut it into a few first, and "
                "pass that Series, as in by=pd.qcut(data.age, 3)."
            )
        return cls(column.label, levels, column.codes(levels))

    @classmethod
    def single(cls, rows: int) -> "Groups":
        return cls("", ("",), np.zeros(rows, dtype=np.intp))

    def codes_in(self, imputation: int) -> Array:
        return self.codes if self.imputed is None else self.imputed.into(self.codes, imputation)

    def members(self, code: int, imputation: int) -> Array:
        rows = np.flatnonzero(self.codes_in(imputation) == code)
        if not len(rows):
            raise DataError(f"Imputation {imputation} has no row of {self.label(code)}. Merge it.")
        return rows

    def label(self, code: int) -> str:
        """For a legend."""
        level = self.levels[code]
        return str(level) if self.name in ("", "stratum") else f"{self.name} = {level}"


def training_groups(fit: Fit, by: Any) -> Groups:
    """By default, the strata."""
    design, training = fit.design, fit.spec.data()
    if by is None:
        if not design.strata or design.is_matched or training.outcome.strata is None:
            return Groups.single(training.rows.number)
        imputed = training.outcome.imputed.get("strata")
        return Groups("stratum", design.baseline.strata, training.outcome.strata, imputed)
    columns = training.rows.columns
    if not isinstance(by, str):
        return Groups.of(_aligned(by, training.rows.index))
    if by not in columns:
        raise GamselError(
            f"The model has no variable {by!r}. {suggest(by, columns)} For another column, pass "
            f"it as a Series: by=data[{by!r}]."
        )
    if by not in training.rows.imputed:
        return Groups.of(columns[by])
    stack, stacked = Stack.of({by: columns[by]}, {by: training.rows.imputed[by]})
    groups = Groups.of(stacked[by])
    return groups._replace(codes=groups.codes[stack.first], imputed=stack.imputed(groups.codes))


def shares_in_group(shares: Array, is_member: Array) -> tuple[Array, Array]:
    """The rows that are ever in a group, and their shares there.

    `is_member` has a column for each imputation if those differ in it, as `shares` may have.
    """
    rows = np.flatnonzero(is_member.any(axis=1))
    if is_member.shape[1] == 1:
        return rows, shares[rows]
    return rows, shares[rows].reshape(len(rows), -1) * is_member[rows]


def codes_by_imputation(fit: Fit, each: Sequence[Groups]) -> Array:
    """Of shape (groupings, rows, imputations); with one imputation if none differs."""
    number = fit.spec.imputations if any(groups.imputed for groups in each) else 1
    return np.array([np.column_stack([one.codes_in(k) for k in range(number)]) for one in each])


def groups_in(frame: pd.DataFrame, by: Any, kept: Array) -> Groups:
    """Of a frame's rows `kept`."""
    series = per_row("by", by, frame)
    return Groups.of(_complete(series[kept], str(getattr(by, "name", None) or series.name)))


def groups_of_new(fit: Fit, data: Any, by: Any, new: Training) -> Groups:
    """As `training_groups`, for the rows of `data` that are in `new`."""
    design, rows = fit.design, new.rows
    if by is not None:
        return groups_in(as_frame(data), by, rows.kept)
    if not design.strata or design.is_matched:
        return Groups.single(rows.number)
    used, codes = np.unique(design.profiles(rows.columns, rows.number).strata, return_inverse=True)
    return Groups("stratum", tuple(design.baseline.strata[i] for i in used), codes)


def _aligned(by: Any, index: pd.Index) -> Column:
    if isinstance(by, pd.Series) and not by.index.equals(index):
        if not (by.index.is_unique and index.isin(by.index).all()):
            raise DataError("by must be a Series on the data's index, without repeated labels.")
        by = by.loc[index]
    if np.shape(by) != (len(index),):
        raise DataError(
            f"by must be one variable's name, a Series, or a value for each of the {len(index):,} "
            "rows used."
        )
    return _complete(by, str(getattr(by, "name", None) or "group"))


def _complete(values: Any, name: str) -> Column:
    if missing := int(is_missing(pd.Series(values)).sum()):
        raise DataError(f"by={name!r} is missing in {count(missing, 'row')}. Give those a group.")
    return read_values(values, name)
