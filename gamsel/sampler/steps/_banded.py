"""A Gaussian for a map's regions whose precision is banded (Rue, 2001).

It is confined to the effects whose weighted mean is zero.
"""

import math
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._vectors import add, dot

_RIDGE = 1e-9  # of the diagonal, so that the factor exists wherever the data say nothing


class ByRegion(NamedTuple):
    """A log-likelihood that is linear x - curvature x^2 / 2 in each region, at unit precision."""

    linear: Array
    curvature: Array


class MapArrays(NamedTuple):
    """A `Map`, which is the last effect and the last group.

    Attributes
    ----------
    pointers, neighbours, entries
        The Laplacian's compressed rows.
    data
        The quadratic that stands in for the likelihood.
    beside, parents
        The effect of a random intercept whose levels lie within the regions, and each level's
        region. There are no `parents` without one.
    """

    band: Array
    pointers: Array
    neighbours: Array
    entries: Array
    component: Array
    tie: float
    shares: Array
    data: ByRegion
    beside: int
    parents: Array


@inner
def penalised(regions: MapArrays, effects: Array) -> Array:
    found = np.zeros(len(effects))
    for i in range(len(effects)):
        for link in range(regions.pointers[i], regions.pointers[i + 1]):
            found[i] += regions.entries[link] * effects[regions.neighbours[link]]
    if regions.tie:
        sums, sizes, mean = np.zeros(len(effects)), np.zeros(len(effects)), 0.0
        for i, component in enumerate(regions.component):
            sums[component] += effects[i]
            sizes[component] += 1
            mean += effects[i] / len(effects)
        for i, component in enumerate(regions.component):
            found[i] += regions.tie * (sums[component] / sizes[component] - mean)
    return found


@inner
def _factorise(regions: MapArrays, curvature: Array, precision: float, scale: float) -> Array:
    """The Gaussian's Cholesky factor, laid out as the band is, but with the diagonal inverted."""
    size, width = regions.band.shape
    lower = np.zeros((size + width, width))
    for i in range(size):
        add(lower[i], precision, regions.band[i])
        lower[i, 0] = (1 + _RIDGE) * (lower[i, 0] + precision * regions.tie)
        lower[i, 0] += scale * curvature[i]
    for i in range(size):
        column, inverse = lower[i], 1 / math.sqrt(lower[i, 0])
        for k in range(width):
            column[k] *= inverse
        column[0] = inverse
        for k in range(1, width):
            factor, later = column[k], np.uint64(i + k)
            for m in range(np.uint64(width - k)):
                lower[later, m] -= factor * lower[np.uint64(i), np.uint64(k) + m]
    return lower[:size]


@inner
def solve_lower(lower: Array, x: Array) -> None:
    for i in range(len(x)):
        x[i] *= lower[i, 0]
        add(x[i + 1 : i + lower.shape[1]], -x[i], lower[i][1:])


@inner
def solve_upper(lower: Array, x: Array) -> None:
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - dot(x[i + 1 : i + lower.shape[1]], lower[i][1:])) * lower[i, 0]


@inner
def confine(x: Array, normal: Array) -> None:
    add(x, -dot(x, normal) / dot(normal, normal), normal)


class BandedGaussian(NamedTuple):
    """At one tau2. In its standard coordinates, the effects' mean is zero across `normal`."""

    lower: Array
    normal: Array
    position: Array


@inner
def gaussian(
    regions: MapArrays, data: ByRegion, variance: float, scale: float, effects: Array
) -> BandedGaussian:
    """With the position of these effects."""
    lower, normal = _factorise(regions, data.curvature, 1 / variance, scale), regions.shares.copy()
    solve_lower(lower, normal)
    position = np.empty(len(effects))
    for i in range(len(effects)):
        position[i] = -scale * data.linear[i]
    solve_lower(lower, position)
    for i in range(len(effects)):
        position[i] += effects[i] / lower[i, 0]
        position[i] += dot(effects[i + 1 : i + lower.shape[1]], lower[i][1:])
    confine(position, normal)
    return BandedGaussian(lower, normal, position)


@inner
def log_weight(regions: MapArrays, at: BandedGaussian, variance: float, effects: Array) -> float:
    """The effects' prior density over the Gaussian's."""
    squares = dot(effects, penalised(regions, effects))
    total = -((len(effects) - 1) * math.log(variance) + squares / variance) / 2
    for i in range(len(effects)):
        total += math.log(at.lower[i, 0])
    return total + (dot(at.position, at.position) - math.log(dot(at.normal, at.normal))) / 2
