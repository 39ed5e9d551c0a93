"""Finds the gaps in a frame's covariates, and fills them for a start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import DataError, count
from gamsel.design._strata import is_constant_within
from gamsel.formula import _frame
from gamsel.formula._parse import Formula
from gamsel.formula._table import ChosenRows
from gamsel.formula._values import to_column

USE_A_LIST = "Impute with another program, and pass its completed frames as a list."
FEWEST_OBSERVED = 5  # rows or groups that the imputed values are drawn from
_TAKES_GROUPS = "re", "mrf"


class Grouping(NamedTuple):
    """Each row's group, or -1 for none. `role` is "subject", "cluster", "strata" or "term"."""

    name: str
    role: str
    codes: Array


@dataclass(frozen=True, eq=False)
class Gap:
    """A column that lacks values, or a helper.

    Attributes
    ----------
    within
        The groups that it is constant in, if any. They are its units, and else the rows are.
    source
        For every row of the frame, one that has the value which it starts with.
    unit, is_open
        For each row used: its unit, and whether that has no observed value.
    """

    name: str
    within: Grouping | None
    source: Array
    unit: Array
    is_open: Array

    def describe(self, kept: Array) -> str:
        filled = int((self.source != np.arange(len(kept)))[kept].sum())
        constant = "" if self.within is None else f", constant within {self.within.name}"
        return f"{self.name} ({filled:,}{constant})"


def find_groupings(formula: Formula, rows: ChosenRows) -> list[Grouping]:
    """Those in which some rows share a group. Each must be known in every row used."""
    found = [
        Grouping(str(series.name), role, _codes([series]))
        for role, series in rows.extra.items()
        if role in ("subject", "cluster")
    ]
    if "sampling_strata" in rows.extra and found and found[-1].role == "cluster":
        nested = _codes([rows.extra["sampling_strata"], rows.extra["cluster"]])
        found[-1] = found[-1]._replace(codes=nested)
    labelled = [("term", t.arguments[:1]) for t in formula.terms if t.kind in _TAKES_GROUPS]
    for role, labels in dict.fromkeys([*labelled, ("strata", tuple(formula.strata))]):
        names = [name for label in labels for name in formula.expressions[label].inputs]
        for name in names:
            if lacking := int(_frame.is_missing(rows.raw[name])[rows.kept].sum()):
                raise DataError(
                    f"missing='impute' cannot impute {name!r}, which says what group or stratum a "
                    f"row is in, and is missing in {count(lacking, 'row')}. Drop those rows. Or "
                    f"i{USE_A_LIST[1:]}"
                )
        if labels:
            codes = _codes([_labels(formula, label, rows) for label in labels])
            found.append(Grouping(", ".join(labels), role, codes))
    return [one for one in found if np.bincount(one.codes[rows.kept]).max() > 1]


def _labels(formula: Formula, label: str, rows: ChosenRows) -> pd.Series:
    """A variable's values, in all the rows that have its inputs."""
    expression = formula.expressions[label]
    if not expression.computes:
        return rows.raw[expression.covariate]
    data = {
        name: _frame.normalise(rows.raw[name][rows.kept].reset_index(drop=True), name)[0]
        for name in expression.columns.values()
    }
    index = pd.Index(np.flatnonzero(rows.kept))
    column = to_column(expression.run(expression.code, data, {}), label, "", index)
    return pd.Series(column.labels(), index, dtype=object).reindex(range(len(rows.kept)))


def _codes(columns: Sequence[pd.Series]) -> Array:
    each = np.array([pd.factorize(series)[0] for series in columns])
    codes = np.unique(each, axis=1, return_inverse=True)[1].ravel()
    return np.where((each < 0).any(axis=0), -1, codes)


def find_gap(name: str, series: pd.Series, kept: Array, groupings: Sequence[Grouping]) -> Gap:
    """The start is drawn at random, with a fixed seed."""
    is_missing = _frame.is_missing(series)
    seen, source = np.flatnonzero(~is_missing), np.arange(len(series))
    observed = _frame.as_column(series.iloc[seen], name)
    within = _constant_within(observed, seen, groupings)
    unit = source.copy()
    if within is not None:  # a row that is in no group is a unit by itself
        unit = np.where(within.codes < 0, within.codes.max() + 1 + source, within.codes)
    row_of_unit = np.full(unit.max() + 1, -1)
    row_of_unit[unit[seen]] = seen
    is_open = row_of_unit[unit] < 0
    donors = row_of_unit[np.unique(unit[kept & ~is_open])]
    donors = donors[np.isin(donors, seen[np.isfinite(observed.values)])]  # the rest are refused
    if len(donors) < FEWEST_OBSERVED and is_open[kept].any():
        units = count(len(donors), "row" if within is None else "group")
        raise DataError(f"{name!r} is known in {units}, too few to impute from. Leave it out.")
    drawn = np.random.default_rng([0, *name.encode()]).choice(donors, len(row_of_unit))
    source[is_missing] = np.where(row_of_unit < 0, drawn, row_of_unit)[unit[is_missing]]
    return Gap(name, within, source, np.unique(unit[kept], return_inverse=True)[1], is_open[kept])


def _constant_within(column: Column, seen: Array, groupings: Sequence[Grouping]) -> Grouping | None:
    """The largest groups within which the values in the rows `seen` never differ."""
    for grouping in sorted(groupings, key=lambda one: len(np.unique(one.codes))):
        codes = grouping.codes[seen]
        if (codes >= 0).any() and is_constant_within(column.values[codes >= 0], codes[codes >= 0]):
            return grouping
    return None


def filled(frame: pd.DataFrame, sources: dict[str, Array]) -> pd.DataFrame:
    """A frame in which these columns take each row's value from the row that `sources` name."""
    completed = frame.copy(deep=False)
    for name, source in sources.items():
        completed[name] = frame[name].array.take(source)
    return completed
