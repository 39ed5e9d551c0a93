"""The step for the regions of a large map, given everything else.

It is the split Hamiltonian step, about a Gaussian whose precision is banded (Rue, 2001). Motion is
confined to the effects whose weighted mean is zero.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.sampler.steps._model import Chain, Priors, Rows, add_levels, evaluate, move_to
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._variances import FIXED, KIND, variance_given_coefficients
from gamsel.sampler.steps._vectors import add, assign, dot, normals

_LENGTH, _MOST_LEAPS = 1.4, 12  # a trajectory of a quarter turn, or nearly
_SHORTEST, _LONGEST = 0.7, 1.2  # times the step's size
_RIDGE = 1e-9  # of the diagonal, so that the factor exists wherever the data say nothing


class Regions(NamedTuple):
    """A `Map`, which is the last effect and the last group. Without one, the arrays are empty.

    Attributes
    ----------
    pointers, neighbours, entries
        The Laplacian's compressed rows.
    linear, curvature
        The likelihood's quadratic in each region, at unit precision.
    """

    band: Array
    pointers: Array
    neighbours: Array
    entries: Array
    component: Array
    tie: float
    shares: Array
    linear: Array
    curvature: Array


@inner
def _penalised(regions: Regions, effects: Array) -> Array:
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
def _factorise(regions: Regions, precision: float, scale: float) -> Array:
    """The Gaussian's Cholesky factor, laid out as the band is, but with the diagonal inverted."""
    size, width = regions.band.shape
    lower = np.zeros((size + width, width))
    for i in range(size):
        add(lower[i], precision, regions.band[i])
        lower[i, 0] = (1 + _RIDGE) * (lower[i, 0] + precision * regions.tie)
        lower[i, 0] += scale * regions.curvature[i]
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
def _solve_lower(lower: Array, x: Array) -> None:
    for i in range(len(x)):
        x[i] *= lower[i, 0]
        add(x[i + 1 : i + lower.shape[1]], -x[i], lower[i][1:])


@inner
def _solve_upper(lower: Array, x: Array) -> None:
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - dot(x[i + 1 : i + lower.shape[1]], lower[i][1:])) * lower[i, 0]


@inner
def _confine(x: Array, normal: Array) -> None:
    add(x, -dot(x, normal) / dot(normal, normal), normal)


@inner
def move_regions(
    rng: Generator, rows: Rows, regions: Regions, chain: Chain, scale: float, size: float
) -> bool:
    """With leapfrog steps of about `size`. Says whether it was accepted."""
    number, precision, codes = len(regions.shares), 1 / chain.variance[-1], rows.codes[-1]
    first = len(chain.coef) - number
    mean = dot(regions.shares, chain.coef[first:])  # rounding, which rescaling would blow up
    for j in range(first, first + number):
        chain.coef[j] -= mean
    coef, change = chain.coef.copy(), np.zeros(len(chain.coef))
    effects, moved = coef[first:], change[first:]
    lower, normal = _factorise(regions, precision, scale), regions.shares.copy()
    _solve_lower(lower, normal)

    # `position` is in coordinates in which the Gaussian is standard normal.
    pull, position = _penalised(regions, effects), np.empty(number)
    for i in range(number):
        slope = scale * (regions.linear[i] - regions.curvature[i] * effects[i])
        position[i] = precision * pull[i] - slope
    _solve_lower(lower, position)
    momentum = normals(rng, number)
    _confine(position, normal)
    _confine(momentum, normal)
    origin = position.copy()
    before = chain.now.value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2

    leaps = min(math.ceil(_LENGTH / size), _MOST_LEAPS)
    size *= _SHORTEST + (_LONGEST - _SHORTEST) * rng.random()
    cos, sin = math.cos(size), math.sin(size)
    for leap in range(leaps + 1):
        assign(chain.trial, chain.eta)
        if leap:
            for i in range(number):
                x, p = position[i], momentum[i]
                position[i], momentum[i] = cos * x + sin * p, cos * p - sin * x
                moved[i] = position[i] - origin[i]
            _solve_upper(lower, moved)
            assign(effects, chain.coef[first:])
            add(effects, 1.0, moved)
            add_levels(codes, rows.loadings[-1], change, chain.trial)
            pull = _penalised(regions, effects)
        evaluate(chain, chain.kernels.gradient, chain.trial, coef)
        scores = np.zeros(len(coef))
        for i in range(len(codes)):
            scores[codes[i]] += chain.out[i]
        force = scores[first:]
        add(force, -precision, pull)
        _solve_lower(lower, force)
        add(force, 1.0, position)
        _confine(force, normal)
        add(momentum, size if 0 < leap < leaps else size / 2, force)

    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    after = value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2
    if not after - before > log_uniform(rng):
        return False
    move_to(chain, coef, chain.trial, value)
    return True


@inner
def draw_regions_variance(rng: Generator, regions: Regions, priors: Priors, chain: Chain) -> None:
    effects, prior = chain.coef[priors.starts[-2] :], priors.table[-1]
    if prior[KIND] != FIXED:
        squares = dot(effects, _penalised(regions, effects))
        chain.variance[-1] = variance_given_coefficients(
            rng, chain.variance[-1], prior, chain.now.omega, len(effects) - 1, squares
        )
