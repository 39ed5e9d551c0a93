"""Terms of one numeric covariate: a line, or a line and a curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._column import Column, Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import warn
from gamsel.smooths._pspline import PSpline
from gamsel.smooths._reparam import diagonal
from gamsel.smooths._smooth import Smooth, smooth
from gamsel.terms._axis import GRID, Axis
from gamsel.terms._evidence import Evidence
from gamsel.terms._term import Sample, Term, selectable

_MOST_ENLARGED = 75
_MOST_SMOOTH = 20  # columns; with more, a curve may be one that oscillates
_POWERS = (0.5, 0.25, 0.1)  # of the columns' prior variances
_FINEST = 1e-9  # a column's share of its curve, below which it is not raised any further
_CROWDED = 0.9  # of the rows in one knot interval, where a curve is then a single cubic
_MOST_OTHERS = 0.6  # of the rows that do not have the commonest value


@dataclass(frozen=True, eq=False)
class Line(Term):
    """(x - mean) / step, where step is the sd, or the gap between the only two values."""

    mean: float
    step: float

    @classmethod
    def fit(cls, sample: Sample, column: Column, select: bool) -> "Line":
        column = replace(column, values=column.numbers(), levels=None)
        axis, (mean, sd) = Axis.describing(column), moments(column.values, sample.weights)
        step = sd if axis.levels is None else axis.upper - axis.lower
        gram = np.array([(sd / step) ** 2])
        effect = Effect(f"lin({column.label})", gram, selectable(select), "linear")
        return cls(column.label, (axis,), (effect,), mean, step)

    def matrices(self, columns: Columns) -> list[Any]:
        return [(columns[self.label].numbers()[:, None] - self.mean) / self.step]

    def slopes(self) -> dict[str, Array]:
        return {self.label: np.array([1 / self.step])}

    def contrast_columns(self, columns: Columns) -> list[tuple[str, Array]]:
        return [(repr(self.label), columns[self.label].numbers())]


@dataclass(frozen=True, eq=False)
class Curve(Line):
    smooth: Smooth

    @classmethod
    def fit_smooth(cls, sample: Sample, column: Column, select: bool, **options: Any) -> "Curve":
        fitted = smooth(column.numbers(), weights=sample.weights, **options)
        _warn_if_crowded(fitted, column, sample.weights)
        effects = (
            Effect(f"lin({column.label})", np.ones(1), selectable(select), "linear"),
            Effect(f"nonlin({column.label})", fitted.gram, selectable(select), "nonlinear"),
        )
        return cls(column.label, (Axis.spanning(column),), effects, fitted.mean, fitted.sd, fitted)

    def matrices(self, columns: Columns) -> list[Any]:
        return [*super().matrices(columns), self.smooth.nonlinear(columns[self.label].numbers())]

    def grid(self) -> list[Column]:
        return [Column(self.label, self.smooth.grid(GRID))]

    def richer(self, columns: Columns) -> Array | None:
        return on_ranks(columns[self.label].numbers(), 3 * len(self.smooth.transition))

    @property
    def larger_k(self) -> int | None:
        return finer(len(self.smooth.transition), _MOST_ENLARGED)

    def adapted(self, evidence: Callable[[], Evidence]) -> "Curve":
        """With more room for fine detail, if the basis is large and the data leave no doubt of it.

        Under second differences, a wave's prior variance falls with the fourth power of its
        frequency. Twenty cycles would then be taken for noise, however strong.
        """
        (line, curve), old = self.effects, self.smooth
        if curve.width <= _MOST_SMOOTH:
            return self
        shares = np.diag(old.gram).clip(_FINEST)
        changes = [np.diag(np.sqrt(shares ** (p - 1) / np.sum(shares**p))) for p in _POWERS]
        if (change := evidence().without_first().best_change(changes, old.gram, True)) is None:
            return self
        gram = np.diag(diagonal(change, old.gram))
        new = replace(
            old, transition=old.transition @ change, centre=old.centre @ change, gram=gram
        )
        return replace(self, effects=(line, replace(curve, gram=gram)), smooth=new)

    @property
    def warped(self) -> list[str]:
        return [self.label] * self.smooth.is_warped


def on_ranks(x: Array, k: int) -> Array:
    """B-splines in the ranks of the distinct values, so that detail goes where the rows are."""
    ranks = np.unique(x, return_inverse=True)[1].astype(float)
    if ranks.max() < max(k // 3, 3):
        return np.eye(int(ranks.max()) + 1)[ranks.astype(int)]
    return PSpline(ranks, k, 3).matrix(ranks)


def finer(k: int, most: int, factor: int = 3) -> int | None:
    """The k of cubic splines with `factor` times the knot intervals, up to `most`; None from there.

    A basis that only just passes the check still biases its curve, so the step is large.
    """
    return min(factor * (k - 3) + 3, most) if k < most else None


def _warn_if_crowded(fitted: Smooth, column: Column, weights: Array) -> None:
    x = column.numbers()
    interval = fitted.basis.crowding(fitted.linear(x)[:, 0])
    if interval is None:
        return
    shares = np.bincount(interval, weights) / weights.sum()
    if shares.max() <= _CROWDED:
        return
    # When the crowd is one value, as with mostly zeros, no transform would spread it.
    values, codes = np.unique(x, return_inverse=True)
    others = x != values[np.bincount(codes, weights).argmax()]
    if np.average(interval[others] == shares.argmax(), weights=weights[others]) > _MOST_OTHERS:
        transform = "log" if x.min() > 0 else "log1p" if x.min() == 0 else "arcsinh"
        warn(
            f"{shares.max():.0%} of the rows of {column.label!r} lie in one knot interval, because "
            f"of skew or outliers (range {x.min():g} to {x.max():g}), so a curve there would be "
            f"missed. Use bs='auto', or transform it, for example with {transform}()."
        )
