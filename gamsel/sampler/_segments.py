"""Runs of coefficients that are proposed and accepted together, laid out for the sweep."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler._mode import solver
from gamsel.sampler._target import Quadratic
from gamsel.sampler._tuning import Tuning
from gamsel.sampler.steps._correct import Anchors
from gamsel.sampler.steps._sweep import UNTOUCHED, Sweep
from gamsel.sampler.steps._variances import FIXED, KIND

_NARROWEST = 8  # columns; narrower pieces of one effect would only cost passes over the data
_INFLATED, _MOST_LINES = 2.5, 40  # a variance inflation factor; and lines, whose cube is the cost


def lay_out(quadratic: Quadratic, starts: Array, table: Array, parts: Sequence[slice]) -> Sweep:
    """An effect that a segment's edge cuts keeps its tau2 in the sweep."""
    edges = np.array([0, *(part.stop for part in parts)])
    bounds = np.union1d(starts[starts <= edges[-1]], edges)
    effects, widths = np.searchsorted(starts, bounds[:-1], side="right") - 1, np.diff(bounds)
    is_free = (widths == np.diff(starts)[effects]) & (table[effects, KIND] != FIXED)
    places = np.cumsum(widths**2) - widths**2
    pieces = np.column_stack([effects, bounds[:-1], bounds[1:], is_free, places])
    rotations, spectrum = np.empty(np.sum(widths**2)), np.empty(edges[-1])
    for place, (first, last) in zip(places, pairwise(bounds), strict=True):
        values, vectors = np.linalg.eigh(quadratic.curvature[first:last, first:last])
        rotations[place : place + vectors.size] = vectors.T.ravel()
        # Directions that the data do not touch must be exactly so, or rounding would drive tau2.
        spectrum[first:last] = np.where(values > UNTOUCHED * values.max(), values, 0).clip(0)
    segments = np.searchsorted(bounds, edges)
    single = effects[is_free & (widths == 1)]
    plain = np.flatnonzero(np.repeat(table[effects, KIND] == FIXED, widths))
    lines = [single[:0]]
    for first, last in pairwise(edges):
        own = single[(starts[single] >= first) & (starts[single] < last)]
        beside = plain[(plain >= first) & (plain < last)]
        lines.append(own[_correlated(quadratic.curvature, starts[own], beside)])
    return Sweep(
        linear=quadratic.linear,
        curvature=quadratic.curvature,
        fitted_curvature=quadratic.curvature,
        pieces=pieces,
        rotations=rotations,
        spectrum=spectrum,
        segments=segments,
        lines=np.concatenate(lines),
        first_lines=np.cumsum([len(own) for own in lines]),
    )


def _correlated(curvature: Array, lines: Array, plain: Array) -> Array:
    """The places of the lines that the other lines and the plain columns explain largely."""
    if len(lines) == 0:
        return lines
    columns = np.concatenate([lines, plain])
    within = curvature[np.ix_(columns, columns)]
    covariance = solver(within, np.zeros(len(within)))(np.eye(len(within), len(lines)))
    inflation = np.diag(within)[: len(lines)] * np.diag(covariance)
    worst = np.argsort(-inflation)[:_MOST_LINES]
    return np.sort(worst[inflation[worst] > _INFLATED])


def find_anchors(quadratic: Quadratic, tuning: Tuning, anchored: bool) -> Anchors:
    """Arrays that the steps will not read are left empty."""
    width, parts = (len(quadratic.linear), tuning.parts) if anchored else (0, [])
    widest = max((part.stop - part.start for part in parts), default=0)
    root, inverse = np.zeros((2, width if any(tuning.damping) else 0, widest))
    others = width if len(parts) > 1 else 0
    origin, follow = np.zeros(width), np.zeros((width, others), np.float32)
    for part, damping in zip(parts, tuning.damping, strict=False):
        within, size = quadratic.curvature[part, part], part.stop - part.start
        solve = solver((1 + damping) * within, tuning.precision[part])
        origin[part] = solve(quadratic.linear[part])
        if others:
            follow[part] = solve(quadratic.curvature[part])
            follow[part, part] = 0
        if damping:
            values, vectors = np.linalg.eigh(damping * within)
            root[part, :size] = vectors * np.sqrt(values.clip(0))
            inverse[part, :size] = solve(np.eye(size))
    return Anchors(np.array(tuning.damping, dtype=float), origin, follow, root, inverse)


def divide(starts: Array, part: slice, pieces: int) -> list[slice]:
    """Cut `part` into about equal pieces: between effects where it has several, else within."""
    inner = starts[(starts > part.start) & (starts < part.stop)]
    if not len(inner):
        pieces = min(pieces, max((part.stop - part.start) // _NARROWEST, 1))
    cuts = np.linspace(part.start, part.stop, pieces + 1)[1:-1].round().astype(int)
    if len(inner):
        cuts = inner[np.abs(inner[:, None] - cuts).argmin(axis=0)]
    return [slice(a, b) for a, b in pairwise([part.start, *np.unique(cuts).tolist(), part.stop])]
