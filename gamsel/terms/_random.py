"""re(g): a random intercept, frailty or slope, as uncentred sparse indicators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._column import Column, Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.terms._axis import Axis
from gamsel.terms._kinds import Role, kind
from gamsel.terms._term import MODIFIER_SIZE, Sample, Term, selectable


@dataclass(frozen=True, eq=False)
class RandomIntercept(Term):
    def matrices(self, columns: Columns) -> list[Any]:
        """A row of a new group is empty."""
        levels = self.axes[0].levels or ()
        codes = columns[self.axes[0].key].codes(levels, allow_new=True)
        rows = np.flatnonzero(codes >= 0)
        entries = np.ones(len(rows)), (rows, codes[rows])
        return [sparse.csr_array(entries, shape=(len(codes), len(levels)))]

    @property
    def spread_name(self) -> str | None:
        return f"sd({self.axes[0].key})"


@dataclass(frozen=True, eq=False)
class RandomSlope(RandomIntercept):
    """Each group's indicator times (x - mean) / step. A two-level x counts as 0 or 1."""

    covariate: Axis
    mean: float
    step: float

    def matrices(self, columns: Columns) -> list[Any]:
        (indicators,) = super().matrices(columns)
        indicators.data *= self.loadings(columns)[np.diff(indicators.indptr) > 0]
        return [indicators]

    def loadings(self, columns: Columns) -> Array:
        """Where the covariate is not given, as in effect(), those of one unit of it."""
        if self.covariate.key not in columns:
            return super().loadings(columns) / self.step
        return (_as_numbers(self.covariate, columns[self.covariate.key]) - self.mean) / self.step

    @property
    def variables(self) -> tuple[str, ...]:
        return self.axes[0].key, self.covariate.key

    @property
    def spread_name(self) -> str | None:
        return f"sd({', '.join(self.variables)})"

    @property
    def per_unit(self) -> tuple[str, float]:
        return self.covariate.key, 1 / self.step


def _as_numbers(axis: Axis, column: Column) -> Array:
    return 1.0 * column.codes(axis.levels or ()) if axis.is_categorical else column.numbers()


@kind("re", of_one=Role.MAIN_EFFECT, of_two=Role.MODIFIER, takes_labels=True)
def re(sample: Sample, group: Column, x: Column | None = None, /, *, select: bool = True) -> Term:
    axis, label = Axis.listing(group), f"re({group.label})"
    levels, prior = axis.levels or (), selectable(select)
    codes = group.codes(levels)
    if x is None:
        effect = Effect(label, sample.shares(codes, len(levels)), prior, enters="groups")
        return RandomIntercept(label, (axis,), (effect,))
    covariate, label = Axis.describing(x), f"re({group.label}, {x.label})"
    if len(covariate.levels or ()) > 2:
        raise FormulaError(
            f"A slope needs numbers or two levels, and {x.label!r} has more. Give each group and "
            "level a number of its own in a new column, and give that a re()."
        )
    values = _as_numbers(covariate, x)
    if np.array_equal(values, (values[np.unique(codes, return_index=True)[1]])[codes]):
        raise FormulaError(
            f"{x.label!r} is the same throughout each {group.label}, so no group has a slope in it."
        )
    mean, sd = moments(values, sample.weights)
    gram = np.bincount(codes, sample.weights * ((values - mean) / sd) ** 2) / sample.weights.sum()
    # Noise in d slopes hides a spread that is the fourth root of d larger than it is in one.
    size = MODIFIER_SIZE * float(gram.sum() ** 2 / np.sum(gram**2)) ** 0.25
    effect = Effect(label, gram, prior, enters="groups", relative_size=size)
    return RandomSlope(label, (axis,), (effect,), covariate, mean, sd)
