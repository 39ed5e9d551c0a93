"""sel(x, period=): an effect that repeats, such as that of the hour or the season."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import DataError, warn
from gamsel.core._options import whole
from gamsel.smooths._periodic import Periodic, around
from gamsel.smooths._smooth import MOST_SPLINES
from gamsel.terms._axis import Axis
from gamsel.terms._term import Sample, Term, selectable

SPLINES = 12
_SMALL_PART = 0.5  # of the cycle; data within less suggest a period in other units


@dataclass(frozen=True, eq=False)
class Cycle(Term):
    basis: Periodic

    @classmethod
    def fit(
        cls, sample: Sample, column: Column, select: bool, period: float, k: int | None
    ) -> "Cycle":
        axis, basis = periodic(sample, column, period, k or SPLINES)
        if np.ptp(column.numbers()) < _SMALL_PART * period:
            warn(
                f"{column.label!r} spans only {np.ptp(column.numbers()):g} of its period of "
                f"{period:g}. Check that the two are in the same units."
            )
        effect = Effect(f"cyc({column.label})", basis.gram, selectable(select))
        return cls(column.label, (axis,), (effect,), basis)

    def matrices(self, columns: Columns) -> list[Any]:
        return [self.basis.matrix(columns[self.label].numbers())]

    def richer(self, columns: Columns) -> Array | None:
        k = 2 * len(self.basis.transition)
        return around(columns[self.label].numbers(), self.basis.period, k)

    def options_for_detail(self, columns: Columns) -> str:
        return f"k={min(3 * len(self.basis.transition), MOST_SPLINES)}"


def periodic(sample: Sample, column: Column, period: float, k: int) -> tuple[Axis, Periodic]:
    """One cycle from the smallest value, and its basis."""
    x = column.numbers()
    if len(np.unique(np.round(x / period, 9) % 1)) < 2:
        raise DataError(
            f"Every value of {column.label!r} is at the same point of a cycle of {period:g}. Give "
            "the period in the units of the column, such as 24 for hours or 12 for months."
        )
    axis = Axis(column.label, float(x.min()), float(x.min() + period), None, column.unit, True)
    return axis, Periodic.fit(x, sample.weights, period, whole("k", k, 4, MOST_SPLINES))
