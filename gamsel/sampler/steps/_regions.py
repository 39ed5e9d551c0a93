"""The steps for the regions of a large map, given everything else.

One is the split Hamiltonian step about the banded Gaussian. The other moves tau2 and the effects
together (Knorr-Held and Rue, 2002), and keeps their standardised distance from the Gaussian's mean.
"""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.sampler.steps._banded import (
    Gaussian,
    MapArrays,
    confine,
    gaussian,
    log_weight,
    penalised,
    solve_lower,
    solve_upper,
)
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
_LONGEST_JUMP, _JUMP_IN_SDS = 4.0, 2.5
_SLOW = 30  # iterations that steps given the effects would take to cross tau2's posterior


@inner
def jump_size(rng: Generator, spread: float) -> float:
    """The sd of a proposal for a log tau2 whose posterior sd is `spread`, or less."""
    return min(_JUMP_IN_SDS * spread, _LONGEST_JUMP) * rng.random()


@inner
def _jump(
    rng: Generator,
    rows: Rows,
    regions: MapArrays,
    prior: Array,
    chain: Chain,
    scale: float,
    old: Gaussian,
    size: float,
) -> Gaussian:
    """Propose another tau2 with its effects. Returns the Gaussian of whichever then holds."""
    coef, change, variance = chain.coef.copy(), np.zeros(len(chain.coef)), chain.variance[-1]
    first = len(coef) - len(regions.shares)
    effects, moved = coef[first:], change[first:]
    before = chain.now.value + log_weight(regions, old, variance, effects)
    before += log_prior(math.log(variance), prior, chain.now.omega)

    variance *= math.exp(size * rng.standard_normal())
    new, wanted = gaussian(regions, regions.data, variance, scale, effects), old.position.copy()
    # A draw along the old normal fills the position out, so that any new normal can confine it.
    add(wanted, rng.standard_normal() / math.sqrt(dot(old.normal, old.normal)), old.normal)
    confine(wanted, new.normal)
    assign(moved, wanted)
    add(moved, -1.0, new.position)
    solve_upper(new.lower, moved)
    add(effects, 1.0, moved)
    assign(new.position, wanted)

    assign(chain.trial, chain.eta)
    add_levels(rows.codes[-1], rows.loadings[-1], change, chain.trial)
    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    after = value + log_weight(regions, new, variance, effects)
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
    at = gaussian(regions, regions.data, chain.variance[-1], scale, effects)
    if prior[KIND] != FIXED and spread**2 * number / 2 > _SLOW:
        at = _jump(rng, rows, regions, prior, chain, scale, at, jump_size(rng, spread))
    accepted = _leap(rng, rows, regions, chain, at, size)
    if prior[KIND] != FIXED:
        squares = dot(effects, penalised(regions, effects))
        chain.variance[-1] = variance_given_coefficients(
            rng, chain.variance[-1], prior, chain.now.omega, number - 1, squares
        )
    return accepted


@inner
def _leap(
    rng: Generator, rows: Rows, regions: MapArrays, chain: Chain, at: Gaussian, size: float
) -> bool:
    number, precision, codes = len(regions.shares), 1 / chain.variance[-1], rows.codes[-1]
    coef, change, first = chain.coef.copy(), np.zeros(len(chain.coef)), len(chain.coef) - number
    effects, moved = coef[first:], change[first:]
    (lower, normal, origin), position = at, at.position.copy()
    pull, momentum = penalised(regions, effects), normals(rng, number)
    confine(momentum, normal)
    before = chain.now.value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2

    leaps = min(math.ceil(_LENGTH / size), _MOST_LEAPS)
    size *= _SHORTEST + (_LONGEST - _SHORTEST) * rng.random()
    for leap in range(leaps + 1):
        assign(chain.trial, chain.eta)
        if leap:
            rotate(position, momentum, size, origin, moved)
            solve_upper(lower, moved)
            assign(effects, chain.coef[first:])
            add(effects, 1.0, moved)
            add_levels(codes, rows.loadings[-1], change, chain.trial)
            pull = penalised(regions, effects)
        evaluate(chain, chain.kernels.gradient, chain.trial, coef)
        scores = np.zeros(len(coef))
        for i in range(len(codes)):
            scores[codes[i]] += chain.out[i]
        force = scores[first:]
        add(force, -precision, pull)
        solve_lower(lower, force)
        add(force, 1.0, position)
        confine(force, normal)
        add(momentum, size if 0 < leap < leaps else size / 2, force)

    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    after = value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2
    if not after - before > log_uniform(rng):
        return False
    move_to(chain, coef, chain.trial, value)
    return True
