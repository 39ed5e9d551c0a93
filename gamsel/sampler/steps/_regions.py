"""The steps for the regions of a large map, given everything else.

They work about a Gaussian whose precision is banded (Rue, 2001), confined to the effects whose
weighted mean is zero. One is the split Hamiltonian step. The other moves tau2 and the effects
together (Knorr-Held and Rue, 2002), and keeps their standardised distance from the Gaussian's mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.sampler.steps._hamiltonian import rotate
from gamsel.sampler.steps._model import (
    Chain,
    Priors,
    Rows,
    add_levels,
    evaluate,
    likelihood_precision,
    move_to,
)
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._variances import FIXED, KIND, log_prior, variance_given_coefficients
from gamsel.sampler.steps._vectors import add, assign, dot, normals

_LENGTH, _MOST_LEAPS = 1.4, 12  # a trajectory of a quarter turn, or nearly
_SHORTEST, _LONGEST = 0.7, 1.2  # times the step's size
_LONGEST_JUMP, _JUMP_IN_SDS = 4.0, 2.5  # the sd of a proposal for log tau2
_SLOW = 30  # iterations that steps given the effects would take to cross tau2's posterior
_RIDGE = 1e-9  # of the diagonal, so that the factor exists wherever the data say nothing


class MapArrays(NamedTuple):
    """A `Map`, which is the last effect and the last group.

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
def _penalised(regions: MapArrays, effects: Array) -> Array:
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
def _factorise(regions: MapArrays, precision: float, scale: float) -> Array:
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


class _Gaussian(NamedTuple):
    """At one tau2. In its standard coordinates, the effects' mean is zero across `normal`."""

    lower: Array
    normal: Array
    position: Array


@inner
def _gaussian(regions: MapArrays, variance: float, scale: float, effects: Array) -> _Gaussian:
    """With the position of these effects."""
    lower, normal = _factorise(regions, 1 / variance, scale), regions.shares.copy()
    _solve_lower(lower, normal)
    position = np.empty(len(effects))
    for i in range(len(effects)):
        position[i] = -scale * regions.linear[i]
    _solve_lower(lower, position)
    for i in range(len(effects)):
        position[i] += effects[i] / lower[i, 0]
        position[i] += dot(effects[i + 1 : i + lower.shape[1]], lower[i][1:])
    _confine(position, normal)
    return _Gaussian(lower, normal, position)


@inner
def _log_weight(regions: MapArrays, at: _Gaussian, variance: float, effects: Array) -> float:
    """The effects' prior density over the Gaussian's."""
    squares = dot(effects, _penalised(regions, effects))
    total = -((len(effects) - 1) * math.log(variance) + squares / variance) / 2
    for i in range(len(effects)):
        total += math.log(at.lower[i, 0])
    return total + (dot(at.position, at.position) - math.log(dot(at.normal, at.normal))) / 2


@inner
def _jump(
    rng: Generator,
    rows: Rows,
    regions: MapArrays,
    prior: Array,
    chain: Chain,
    scale: float,
    old: _Gaussian,
    size: float,
) -> _Gaussian:
    """Propose another tau2 with its effects. Returns the Gaussian of whichever then holds."""
    coef, change, variance = chain.coef.copy(), np.zeros(len(chain.coef)), chain.variance[-1]
    first = len(coef) - len(regions.shares)
    effects, moved = coef[first:], change[first:]
    before = chain.now.value + _log_weight(regions, old, variance, effects)
    before += log_prior(math.log(variance), prior, chain.now.omega)

    variance *= math.exp(size * rng.standard_normal())
    new, wanted = _gaussian(regions, variance, scale, effects), old.position.copy()
    # A draw along the old normal fills the position out, so that any new normal can confine it.
    add(wanted, rng.standard_normal() / math.sqrt(dot(old.normal, old.normal)), old.normal)
    _confine(wanted, new.normal)
    assign(moved, wanted)
    add(moved, -1.0, new.position)
    _solve_upper(new.lower, moved)
    add(effects, 1.0, moved)
    assign(new.position, wanted)

    assign(chain.trial, chain.eta)
    add_levels(rows.codes[-1], rows.loadings[-1], change, chain.trial)
    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    after = value + _log_weight(regions, new, variance, effects)
    if not after + log_prior(math.log(variance), prior, chain.now.omega) - before > log_uniform(
        rng
    ):
        return old
    move_to(chain, coef, chain.trial, value)
    chain.variance[-1] = variance
    return new


@inner
def move_regions(
    rng: Generator,
    rows: Rows,
    regions: MapArrays,
    priors: Priors,
    chain: Chain,
    size: float,
    spread: float,
) -> bool:
    """Says whether the Hamiltonian step, with leaps of about `size`, was accepted.

    `spread` is the posterior sd of log tau2, or more.
    """
    scale, prior, number = (
        likelihood_precision(priors, chain),
        priors.table[-1],
        len(regions.shares),
    )
    effects = chain.coef[priors.starts[-2] :]
    mean = dot(regions.shares, effects)  # rounding, which rescaling would blow up
    for i in range(number):
        effects[i] -= mean
    at = _gaussian(regions, chain.variance[-1], scale, effects)
    if prior[KIND] != FIXED and spread**2 * number / 2 > _SLOW:
        jump = min(_JUMP_IN_SDS * spread, _LONGEST_JUMP) * rng.random()
        at = _jump(rng, rows, regions, prior, chain, scale, at, jump)
    accepted = _leap(rng, rows, regions, chain, at, size)
    if prior[KIND] != FIXED:
        squares = dot(effects, _penalised(regions, effects))
        chain.variance[-1] = variance_given_coefficients(
            rng, chain.variance[-1], prior, chain.now.omega, number - 1, squares
        )
    return accepted


@inner
def _leap(
    rng: Generator, rows: Rows, regions: MapArrays, chain: Chain, at: _Gaussian, size: float
) -> bool:
    number, precision, codes = len(regions.shares), 1 / chain.variance[-1], rows.codes[-1]
    coef, change, first = chain.coef.copy(), np.zeros(len(chain.coef)), len(chain.coef) - number
    effects, moved = coef[first:], change[first:]
    (lower, normal, origin), position = at, at.position.copy()
    pull, momentum = _penalised(regions, effects), normals(rng, number)
    _confine(momentum, normal)
    before = chain.now.value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2

    leaps = min(math.ceil(_LENGTH / size), _MOST_LEAPS)
    size *= _SHORTEST + (_LONGEST - _SHORTEST) * rng.random()
    for leap in range(leaps + 1):
        assign(chain.trial, chain.eta)
        if leap:
            rotate(position, momentum, size, origin, moved)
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
