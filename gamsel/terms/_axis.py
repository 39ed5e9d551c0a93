"""The directions in which a term is shown, and their grids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns, Level
from gamsel.core._errors import DataError
from gamsel.core._rounding import SAME
from gamsel.smooths._smooth import has_three_values

TIME = "<time>"  # the key of follow-up time among a term's columns
GRID = 100  # the points at which a curve is shown by default; a surface has half as many a side


@dataclass(frozen=True)
class Axis:
    """One direction in which a term is shown: a range of numbers, or `levels`.

    A range that `repeats` is one cycle, and no value lies beyond it.
    """

    key: str
    lower: float = 0.0
    upper: float = 0.0
    levels: tuple[Level, ...] | None = None
    unit: str = ""
    repeats: bool = False

    @classmethod
    def spanning(cls, column: Column) -> "Axis":
        x = column.numbers()
        if x.min() == x.max():
            raise constant(column)
        return cls(column.label, float(x.min()), float(x.max()), unit=column.unit)

    @classmethod
    def listing(cls, column: Column) -> "Axis":
        levels = column.categories()
        if len(levels) < 2:
            raise constant(column)
        return cls(column.label, levels=levels)

    @classmethod
    def describing(cls, column: Column) -> "Axis":
        """The levels of a factor, the range of a number, or both if it has two values."""
        if column.levels is not None:
            return cls.listing(column)
        axis = cls.spanning(column)
        if has_three_values(column.numbers()):
            return axis
        return replace(axis, levels=column.categories())

    @property
    def label(self) -> str:
        return "time" if self.key == TIME else self.key

    @property
    def is_categorical(self) -> bool:
        """A two-valued number has `levels` too, but also a range."""
        return self.lower == self.upper

    def points(self, number: int) -> Column:
        if self.levels is not None:
            return Column.of(self.key, self.levels)
        return Column(self.key, np.linspace(self.lower, self.upper, number))

    def folded(self, x: Array) -> Array:
        """The same points of a cycle, within its range."""
        return self.lower + np.mod(x - self.lower, self.upper - self.lower) if self.repeats else x

    def beyond(self, column: Column, margin: float = SAME) -> Array:
        """Which values lie outside the range by more than `margin` times its length."""
        if self.is_categorical or self.repeats:
            return np.zeros(len(column), dtype=bool)
        x, slack = column.numbers(), margin * (self.upper - self.lower)
        return (x < self.lower - slack) | (x > self.upper + slack)


def default_grid(axes: Sequence[Axis]) -> list[Column]:
    return [axis.points(GRID // len(axes)) for axis in axes]


def grid_by_group(x: Axis, group: Axis) -> list[Column]:
    """For differences from the first group, which itself is left out."""
    return [x.points(GRID), group.points(0).take(slice(1, None))]


def in_first_group(group: Axis, points: Columns) -> Columns:
    first = np.zeros(len(points[group.key]), dtype=np.intp)
    return {**points, group.key: group.points(0).take(first)}


def constant(column: Column) -> DataError:
    return DataError(
        f"{column.label!r} is constant: {column.categories()[0]!r} in every row used. "
        "Remove it from the formula."
    )
