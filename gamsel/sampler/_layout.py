"""The quadratic, the design and the map, laid out as the arrays that the compiled steps take."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler._groups import within_regions
from gamsel.sampler._mode import leverages_of_rows, solver
from gamsel.sampler._plan import Plan
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler.steps._banded import ByRegion, MapArrays
from gamsel.sampler.steps._correct import Anchors
from gamsel.sampler.steps._reweight import Reweighting
from gamsel.sampler.steps._rows import RowArrays
from gamsel.sampler.steps._sweep import UNTOUCHED, Sweep
from gamsel.sampler.steps._variances import FIXED, KIND

_INFLATED, _MOST_LINES = 2.5, 40  # a variance inflation factor; and lines, whose cube is the cost


def lay_out_sweep(
    quadratic: Quadratic, starts: Array, table: Array, parts: Sequence[slice], curvature: Array
) -> Sweep:
    """The sweep has this `curvature`. An effect that a segment's edge cuts keeps its tau2."""
    edges = np.array([0, *(part.stop for part in parts)])
    bounds = np.union1d(starts[starts <= edges[-1]], edges)
    effects, widths = np.searchsorted(starts, bounds[:-1], side="right") - 1, np.diff(bounds)
    is_free = (widths == np.diff(starts)[effects]) & (table[effects, KIND] != FIXED)
    places = np.cumsum(widths**2) - widths**2
    pieces = np.column_stack([effects, bounds[:-1], bounds[1:], is_free, places])
    rotations, spectrum = np.empty(np.sum(widths**2)), np.empty(edges[-1])
    for place, (first, last) in zip(places, pairwise(bounds), strict=True):
        values, vectors = np.linalg.eigh(curvature[first:last, first:last])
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
        curvature=curvature,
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


def find_anchors(quadratic: Quadratic, plan: Plan, precision: Array, is_anchored: bool) -> Anchors:
    """Under a typical prior `precision` of each coefficient."""
    segments, width = plan.segments, len(quadratic.linear)
    damping = np.array(plan.damping or [0] * len(segments), float)
    scales = np.sqrt(np.diag(quadratic.curvature) + precision[:width])
    origin, slopes = np.zeros(width), np.zeros((width, width * (len(segments) > 1)), np.float32)
    widest = max((one.stop - one.start for one in segments), default=0)
    root, inverse = np.zeros((2, width * damping.any(), widest))
    for segment, k in zip(segments * is_anchored, damping, strict=False):
        within = quadratic.curvature[segment, segment]
        solve = solver((1 + k) * within, precision[segment])
        origin[segment] = solve(quadratic.linear[segment])
        if len(segments) > 1:
            slopes[segment] = scales[segment, None] * solve(quadratic.curvature[segment]) / scales
            slopes[segment, segment] = 0
        if k:
            values, vectors = np.linalg.eigh(k * within)
            root[segment, : len(within)] = vectors * np.sqrt(values.clip(0))
            inverse[segment, : len(within)] = solve(np.eye(len(within)))
    return Anchors(damping, origin, slopes, scales, root, inverse)


def lay_out_rows(target: Target, centre: Array) -> RowArrays:
    groups, tables, n = target.groups, target.columns.tables, len(target.offset)
    sizes = [(t.columns.start, t.columns.stop, t.values.shape[1]) for t in tables]
    firsts = target.size + np.cumsum([0, *(size for _, _, size in sizes)])
    slots = np.empty((len(tables) + len(groups), n), np.uint32)
    sources = [(first, table.codes) for first, table in zip(firsts, tables, strict=False)]
    for i, (first, codes) in enumerate(sources + [(g.part.start, g.codes) for g in groups]):
        slots[i] = codes + np.uint32(first)
    slopes = [group for group in groups if group.is_slope]
    return RowArrays(
        tiles=target.tiles,
        places=target.columns.places,
        unit=float(target.unit),
        tables=np.array(sizes, np.int64).reshape(len(tables), 3),
        entries=np.concatenate([np.zeros(0), *(table.values.ravel() for table in tables)]),
        slots=slots,
        centre=centre,
        at_centre=target.predictor(centre),
        bounds=np.array([target.width, *(group.part.stop for group in groups)], np.int64),
        effects=target.effect_of_group,
        slopes=np.array([slopes.index(g) if g.is_slope else -1 for g in groups], np.int64),
        loadings=np.array([group.loadings for group in slopes], float).reshape(len(slopes), n),
    )


def lay_out_map(target: Target, centre: Array) -> MapArrays | None:
    if (region_map := target.map) is None:
        return None
    group, eta, likelihood = target.groups[-1], target.predictor(centre), target.likelihood
    dispersion = 1.0 if likelihood.quadratic else likelihood.best_dispersion(eta)
    score, weight = likelihood.derivatives(eta, target.direct(centre), dispersion)
    curvature = np.abs(group.curvatures(weight))
    beside, parents = within_regions(target)
    return MapArrays(
        band=region_map.band,
        pointers=region_map.laplacian.indptr.astype(np.uint32),
        neighbours=region_map.laplacian.indices.astype(np.uint32),
        entries=region_map.laplacian.data,
        component=region_map.component.astype(np.uint32),
        tie=region_map.tie,
        shares=region_map.shares,
        data=ByRegion(group.scores(score) + curvature * centre[group.part], curvature),
        beside=beside,
        parents=parents.astype(np.uint32),
    )


def rows_to_reweight(target: Target, centre: Array, precision: Array, number: int) -> Reweighting:
    """Those of the highest leverage, under a typical prior `precision` of each coefficient."""
    with np.errstate(all="ignore"):
        state = target.state(centre, np.zeros(0), 1.0)
        rows = np.argsort(-leverages_of_rows(target, state, precision))[:number]
        weights = target.likelihood.derivatives(state.eta, target.direct(centre), 1.0)[1].clip(0)
    weights[rows] = 0
    return Reweighting(rows, target.columns.at(rows).T, state.eta, target.columns.gram(weights))
