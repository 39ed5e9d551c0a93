"""Terms of one numeric covariate: a line, or a line and a curve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._column import Column, Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import warn
from gamsel.smooths._pspline import PSpline
from gamsel.smooths._smooth import MOST_SPLINES, Smooth, smooth
from gamsel.terms._axis import GRID, Axis
from gamsel.terms._term import Sample, Term, selectable

_MOST_ADVISED = 100  # splines, which can follow about 30 cycles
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

    def options_for_detail(self, columns: Columns) -> str:
        return options_for_waves(columns[self.label], len(self.smooth.transition), _MOST_ADVISED)

    @property
    def warped(self) -> list[str]:
        return [self.label] * self.smooth.is_warped

    @property
    def first_smooth(self) -> Smooth | None:
        return self.smooth


def on_ranks(x: Array, k: int) -> Array:
    """B-splines in the ranks of the distinct values, so that detail goes where the rows are."""
    ranks = np.unique(x, return_inverse=True)[1].astype(float)
    if ranks.max() < max(k // 3, 3):
        return np.eye(int(ranks.max()) + 1)[ranks.astype(int)]
    return PSpline(ranks, k, 3).matrix(ranks)


def options_for_waves(column: Column, k: int, most: int) -> str:
    """A spline for every third distinct value, up to `most`; and at least twice the present k."""
    advised = max(min(len(np.unique(column.numbers())) // 3, most), 2 * k)
    return f"k={min(advised, MOST_SPLINES)}, bs='rw'"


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
