"""spat(x, y): a tensor product of B-splines with a first-difference penalty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, row_products
from gamsel.core._averages import quantile
from gamsel.core._column import Column, Columns, take
from gamsel.core._effect import Effect
from gamsel.core._errors import count, quoted, warn
from gamsel.core._options import flag, whole
from gamsel.smooths._bspline import bsplines, difference_penalty, equal_knots
from gamsel.smooths._reparam import demmler_reinsch, diagonal, second_moments
from gamsel.terms._axis import Axis
from gamsel.terms._kinds import kind
from gamsel.terms._support import Support
from gamsel.terms._term import Sample, Term, selectable

_SPLINES, _MOST_SPLINES = 8, 40
_EDGE, _FENCE = 0.05, 1.5  # a row is far beyond so many widths of the rows within these quantiles
_MARGIN = 0.08  # of an axis, for the far rows on one side


@dataclass(frozen=True, eq=False)
class Surface(Term):
    """`knots` are on the unit interval, onto which each axis is mapped.

    Attributes
    ----------
    extent
        Each coordinate's whole range, if some rows lie far from the rest. The axes then span the
        rest, and the far rows are drawn in to a narrow margin.
    """

    knots: Array
    transition: Array
    support: Support
    extent: Array | None = None

    def matrices(self, columns: Columns) -> list[Any]:
        return [_tensor(self.axes, self.extent, self.knots, columns) @ self.transition]

    def supported(self, points: Columns) -> Array | None:
        return self.support.covers(self.axes, points)

    @property
    def is_map(self) -> bool:
        return True

    def richer(self, columns: Columns) -> Array | None:
        k = len(self.knots) - 4
        return _tensor(self.axes, self.extent, equal_knots(0, 1, k + max(k // 2, 4), 3), columns)

    def options_for_detail(self, columns: Columns) -> str:
        return f"k={min(2 * (len(self.knots) - 4), _MOST_SPLINES)}"


@kind("spat")
def spat(
    sample: Sample,
    x: Column,
    y: Column,
    /,
    *,
    k: int = _SPLINES,
    select: bool = True,
    compress: bool = True,
) -> Term:
    knots = equal_knots(0, 1, whole("k", k, 4, _MOST_SPLINES), 3)
    axes, columns = (Axis.spanning(x), Axis.spanning(y)), {x.label: x, y.label: y}
    label, extent = f"spat({x.label}, {y.label})", None
    inner = (_without_far(axes[0], x, sample.weights), _without_far(axes[1], y, sample.weights))
    if not _warn_of_seam(x, y) and flag("compress", compress) and inner != axes:
        axes, extent = inner, np.array([[axis.lower, axis.upper] for axis in axes])
        _warn_of_strays(label, axes, columns)
    gram = second_moments(
        lambda rows: _tensor(axes, extent, knots, take(columns, rows)), sample.weights, k * k
    )
    first, identity = difference_penalty(k, 1), np.eye(k)
    penalty = np.kron(first, identity) + np.kron(identity, first)
    # B-splines sum to one, so the Gram matrix's row sums are the columns' means.
    transition = demmler_reinsch(gram, penalty, gram.sum(axis=0, keepdims=True))
    effect = Effect(label, diagonal(transition, gram), selectable(select))
    near = ~np.any([axis.beyond(columns[axis.key]) for axis in axes], axis=0)
    support = Support.fit(axes, take(columns, near))
    return Surface(label, axes, (effect,), knots, transition, support, extent)


def _tensor(axes: tuple[Axis, ...], extent: Array | None, knots: Array, columns: Columns) -> Array:
    margins = []
    for i, axis in enumerate(axes):
        share = (columns[axis.key].numbers() - axis.lower) / (axis.upper - axis.lower)
        if extent is not None:
            share = _with_margins(share, *(extent[i] - axis.lower) / (axis.upper - axis.lower))
        margins.append(bsplines(share, knots, 3))
    return row_products(*margins)


def _with_margins(share: Array, least: float, most: float) -> Array:
    """From 0 to 1 over the near rows, and on to `least` and `most`, onto the unit interval."""
    below, above = _MARGIN * (least < 0), _MARGIN * (most > 1)
    inside = below + (1 - below - above) * share.clip(0, 1)
    # At first the same slope as inside, and then ever flatter.
    under, over = (np.tanh(gap.clip(0) / _MARGIN) for gap in (-share, share - 1))
    return inside - below * under + above * over


def _without_far(axis: Axis, column: Column, weights: Array) -> Axis:
    x = column.numbers()
    lower, upper = quantile(x, weights, [_EDGE, 1 - _EDGE])
    near = x[np.abs(x - (lower + upper) / 2) <= (0.5 + _FENCE) * (upper - lower)]
    if near.min() == near.max():
        return axis
    return replace(axis, lower=float(near.min()), upper=float(near.max()))


def _warn_of_strays(label: str, axes: tuple[Axis, ...], columns: Columns) -> None:
    """Of rows that lie further from the rest than those are wide."""
    stray = np.any([axis.beyond(columns[axis.key], 1.0) for axis in axes], axis=0)
    if stray.any():
        place = ", ".join(f"{columns[axis.key].numbers()[stray][0]:g}" for axis in axes)
        warn(
            f"In {label}, the place of {count(int(stray.sum()), 'row')} is far from all the rest, "
            f"as at ({place}). The surface keeps its detail where the rest are. If that is a "
            "failed geocode, set it to NaN."
        )


def _warn_of_seam(x: Column, y: Column) -> bool:
    """Of longitudes that lie on both sides of where their scale starts again."""
    for longitude, latitude in ((x, y), (y, x)):
        degrees, name = np.unique(longitude.numbers()), quoted(longitude.label)
        around = 360 - np.ptp(degrees)
        if np.abs(latitude.numbers()).max() > 90 or not 0 <= around < np.diff(degrees).max() / 3:
            continue
        if degrees[0] >= -180 and degrees[-1] <= 180:
            seam, remedy = 180, f"{name} % 360"
        elif degrees[0] >= 0 and degrees[-1] <= 360:
            seam, remedy = 0, f"({name} + 180) % 360 - 180"
        else:
            continue
        warn(
            f"{longitude.label!r} looks like longitudes that cross {seam} degrees, so neighbours "
            f"land on opposite edges of the surface. Write {remedy} in its place in spat()."
        )
        return True
    return False
