"""The ends of Surv(type="interval2"), which alone may be missing or infinite."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import DataError
from gamsel.formula import _frame
from gamsel.formula._expression import Expression
from gamsel.formula._learn import learn
from gamsel.formula._parse import Formula
from gamsel.formula._reader import normalise_rows, unit_of
from gamsel.formula._values import warn_of_codes


class Interval(NamedTuple):
    """For every row of the frame. An open `right` end equals the `left`, and an open left is 0.

    Attributes
    ----------
    kind
        0 if the right end is open, 2 if the left one is, and else 1.
    missing
        Neither end is given.
    """

    left: Column
    right: Column
    kind: Array
    missing: Array

    @classmethod
    def read(cls, formula: Formula, raw: Mapping[str, pd.Series], rows: int) -> "Interval":
        left, right = (_end(formula.expressions[label], raw, rows) for label in formula.interval)
        for end, wrong in ((left, np.inf), (right, -np.inf)):
            if (end.values == wrong).any():
                raise DataError(
                    f"{end.label!r} holds {wrong:g}. Surv() takes the left end first, and only "
                    "the right one can be inf."
                )
        closed, has_left = np.isfinite(right.values), np.isfinite(left.values)
        if closed.any():
            warn_of_codes(right.take(closed), 2, "")
        lower = np.where(has_left, left.values, 0.0)
        upper, unit = np.where(closed, right.values, lower), left.unit or right.unit
        ends = Column(left.label, lower, unit=unit), Column(right.label, upper, unit=unit)
        return cls(*ends, closed * (2.0 - has_left), ~closed & ~has_left)

    def columns(self, kept: Array) -> tuple[Column, ...]:
        return self.left.take(kept), self.right.take(kept), Column("", self.kind[kept])


def only_in_interval(formula: Formula) -> set[str]:
    """The data's columns that nothing but the interval's ends is computed from."""
    ends: set[str] = set()
    others: set[str] = set()
    for label, expression in formula.expressions.items():
        (ends if label in formula.interval else others).update(expression.columns.values())
    return ends - others


def _end(expression: Expression, raw: Mapping[str, pd.Series], rows: int) -> Column:
    """With NaN where it is missing."""
    inputs = {name: raw[name] for name in expression.columns.values()}
    given, values = np.ones(rows, dtype=bool), np.full(rows, np.nan)
    for series in inputs.values():
        given &= ~_frame.is_missing(series)
    if not given.any():
        return Column(expression.label, values)
    data, units = normalise_rows(inputs, given)
    value = learn(expression, data, np.ones(given.sum()))
    if np.shape(value) != (given.sum(),):
        raise DataError(f"{expression.label!r} must give one value per row.")
    series = pd.Series(value)
    known = ~_frame.is_missing(series)
    values[np.flatnonzero(given)[known]] = _frame.as_column(
        series[known], expression.label
    ).numbers()
    return Column(expression.label, values, unit=unit_of(expression, units))
