"""re(g): a random intercept, slope or curve, as uncentred sparse indicators times loadings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._column import Column, Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError, quoted
from gamsel.core._options import flag
from gamsel.smooths._smooth import Smooth, has_three_values, smooth
from gamsel.terms._axis import Axis, in_first_group
from gamsel.terms._kinds import Role, kind
from gamsel.terms._term import MODIFIER_SIZE, Sample, Term, selectable

_SPLINES, _POINTS = 8, 25  # of a group's curve, and of its grid
_MOST_CONTRASTS = 11  # whose correlations are 66 with the intercept


@dataclass(frozen=True, eq=False)
class RandomIntercept(Term):
    """The coefficients are every group's for the first of its `loadings`, then for the next."""

    def codes(self, columns: Columns) -> Array:
        """Each row's group, or -1 for a new one."""
        return columns[self.axes[0].key].codes(self.axes[0].levels or (), allow_new=True)

    def loadings(self, columns: Columns) -> Array:
        """What multiplies a group's coefficients in each row, of shape (rows, k)."""
        return np.ones((len(columns[self.axes[0].key]), 1))

    def matrices(self, columns: Columns) -> list[Any]:
        """A row of a new group is empty."""
        codes, loadings = self.codes(columns), self.loadings(columns)
        is_known, width = codes >= 0, loadings.shape[1]
        places = codes[is_known, None] + self.groups * np.arange(width)
        entries = (
            loadings[is_known].ravel(),
            places.ravel(),
            np.append(0, is_known.cumsum() * width),
        )
        return [sparse.csr_array(entries, shape=(len(codes), self.groups * width))]

    @property
    def groups(self) -> int:
        return len(self.axes[0].levels or ())

    @property
    def width(self) -> int:
        """The coefficients of one group."""
        return self.effects[0].width // self.groups

    @property
    def spread_name(self) -> str | None:
        return f"sd({self.axes[0].key})"

    @property
    def is_correlated(self) -> bool:
        """Whether it may be, with the other terms of its groups that say so."""
        return True

    @property
    def names(self) -> list[str]:
        """What each of a group's coefficients is the slope of."""
        return [""]

    @property
    def at_zero(self) -> Array:
        """The loadings where the covariate is zero, or at its first level."""
        return np.ones(1)


@dataclass(frozen=True, eq=False)
class RandomSlope(RandomIntercept):
    """Each group's indicator times (x - mean) / step. A two-level x counts as 0 or 1."""

    covariate: Axis
    mean: float
    step: float
    correlated: bool

    is_random_slope = True

    def loadings(self, columns: Columns) -> Array:
        """Where the covariate is not given, as in effect(), those of one unit of it."""
        if self.covariate.key not in columns:
            return super().loadings(columns) / self.step
        x = _as_numbers(self.covariate, columns[self.covariate.key])
        return (x[:, None] - self.mean) / self.step

    @property
    def variables(self) -> tuple[str, ...]:
        return self.axes[0].key, self.covariate.key

    @property
    def spread_name(self) -> str | None:
        return f"sd({', '.join(self.variables)})"

    @property
    def per_unit(self) -> tuple[str, float]:
        return self.covariate.key, 1 / self.step

    @property
    def is_correlated(self) -> bool:
        return self.correlated

    @property
    def names(self) -> list[str]:
        return [self.covariate.key]

    @property
    def at_zero(self) -> Array:
        return np.array([-self.mean / self.step])


@dataclass(frozen=True, eq=False)
class RandomContrasts(RandomIntercept):
    """For each level of a factor but its first: (indicator - share) / step."""

    shares: Array
    step: float
    correlated: bool

    is_random_slope = True

    def loadings(self, columns: Columns) -> Array:
        codes = columns[self.axes[1].key].codes(self.axes[1].levels or ())
        return (np.eye(len(self.shares) + 1)[codes, 1:] - self.shares) / self.step

    def grid(self) -> list[Column]:
        return [self.axes[0].points(0), self.axes[1].points(0).take(slice(1, None))]

    def compared(self, points: Columns) -> tuple[Columns, Columns | None]:
        return points, in_first_group(self.axes[1], points)

    @property
    def per_unit(self) -> tuple[str, float]:
        return self.axes[1].key, 1 / self.step

    @property
    def is_correlated(self) -> bool:
        return self.correlated

    @property
    def names(self) -> list[str]:
        return [f"{self.axes[1].key}[T.{level}]" for level in (self.axes[1].levels or ())[1:]]

    @property
    def at_zero(self) -> Array:
        return -self.shares / self.step


@dataclass(frozen=True, eq=False)
class RandomCurve(RandomIntercept):
    """Each group's departure from a straight line, with one variance for all."""

    smooth: Smooth

    is_random_slope = True

    def loadings(self, columns: Columns) -> Array:
        return self.smooth.nonlinear(columns[self.axes[1].key].numbers())

    def grid(self) -> list[Column]:
        return [self.axes[0].points(0), Column(self.axes[1].key, self.smooth.grid(_POINTS))]

    @property
    def is_correlated(self) -> bool:
        return False

    @property
    def names(self) -> list[str]:
        return []


def _as_numbers(axis: Axis, column: Column) -> Array:
    return 1.0 * column.codes(axis.levels or ()) if axis.is_categorical else column.numbers()


@kind("re", of_one=Role.MAIN_EFFECT, of_two=Role.MODIFIER, takes_labels=True)
def re(
    sample: Sample,
    group: Column,
    x: Column | None = None,
    /,
    *,
    select: bool = True,
    correlated: bool | None = None,
    curve: bool = False,
    k: int | None = None,
    bs: str | None = None,
) -> Term:
    """The parser passes slope= or curve= as `x`, and for the latter sets `curve`."""
    if correlated is not None and (x is None or curve):
        raise FormulaError("correlated= goes with a slope, as in re(g, slope=x, correlated=False).")
    if not curve and (k is not None or bs is not None):
        raise FormulaError("k= and bs= go with a curve, as in re(g, curve=x, k=10).")
    axis, label = Axis.listing(group), f"re({group.label})"
    codes = group.codes(axis.levels or ())
    if x is None:
        shares = sample.shares(codes, len(axis.levels or ()))
        effect = Effect(label, shares, selectable(select), enters="groups")
        return RandomIntercept(label, (axis,), (effect,))
    if np.array_equal(x.values, x.values[np.unique(codes, return_index=True)[1]][codes]):
        raise FormulaError(
            f"{x.label!r} is the same throughout each {group.label}, so no group has a slope in it."
        )
    if curve:
        return _curve(sample, axis, codes, x, select, _SPLINES if k is None else k, bs)
    if correlated is not None and flag("correlated", correlated) and sample.no_correlation:
        raise FormulaError(f"Slopes cannot be correlated {sample.no_correlation}.")
    correlated = not sample.no_correlation if correlated is None else correlated
    return _slope(sample, axis, codes, x, select, correlated)


def _slope(sample: Sample, axis: Axis, codes: Array, x: Column, select: bool, tied: bool) -> Term:
    covariate, label = Axis.describing(x), f"re({axis.key}, {x.label})"
    if len(levels := covariate.levels or ()) <= 2:
        values = _as_numbers(covariate, x)
        mean, sd = moments(values, sample.weights)
        effect = _effect(label, sample, codes, (values[:, None] - mean) / sd, select)
        return RandomSlope(label, (axis,), (effect,), covariate, mean, sd, tied)
    if len(levels) > _MOST_CONTRASTS + 1:
        raise FormulaError(
            f"{x.label!r} has {len(levels)} levels, and a slope takes {_MOST_CONTRASTS + 1}. "
            f"Number the pairs of {axis.key!r} and {x.label!r} in a column, and give that a re()."
        )
    shares = sample.shares(x.codes(levels), len(levels))[1:]
    step = float(np.sqrt(shares @ (1 - shares)))
    loadings = (np.eye(len(levels))[x.codes(levels), 1:] - shares) / step
    effect = _effect(label, sample, codes, loadings, select)
    return RandomContrasts(label, (axis, covariate), (effect,), shares, step, tied)


def _curve(
    sample: Sample, axis: Axis, codes: Array, x: Column, select: bool, k: int, bs: str | None
) -> Term:
    if x.levels is not None or not has_three_values(x.numbers()):
        raise FormulaError(
            f"A curve needs numbers of three or more values. Write slope={quoted(x.label)}."
        )
    fitted, label = (
        smooth(x.numbers(), bs=bs, k=k, weights=sample.weights),
        f"re({axis.key}, curve={x.label})",
    )
    effect = _effect(label, sample, codes, fitted.nonlinear(x.numbers()), select)
    return RandomCurve(label, (axis, Axis.spanning(x)), (effect,), fitted)


def _effect(label: str, sample: Sample, codes: Array, loadings: Array, select: bool) -> Effect:
    """Its `gram` is the diagonal, which gives the mean square of the groups' effects rightly."""
    shares = sample.weights / sample.weights.sum()
    gram = np.concatenate([np.bincount(codes, shares * column**2) for column in loadings.T])
    # Noise in d slopes hides a spread that is the fourth root of d larger than it is in one.
    size = MODIFIER_SIZE * float(gram.sum() ** 2 / np.sum(gram**2)) ** 0.25
    return Effect(label, gram, selectable(select), enters="groups", relative_size=size)
