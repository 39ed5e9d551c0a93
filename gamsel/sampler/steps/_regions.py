"""The step for the regions of a large map: split Hamiltonian motion about the banded Gaussian."""

import numpy as np
from numpy.random import Generator

from gamsel.core._kernel import inner
from gamsel.sampler.steps._banded import (
    BandedGaussian,
    MapArrays,
    confine,
    gaussian,
    penalised,
    solve_lower,
    solve_upper,
)
from gamsel.sampler.steps._chain import (
    Chain,
    Priors,
    chance_of_slab,
    evaluate,
    likelihood_precision,
)
from gamsel.sampler.steps._hamiltonian import decide, rotate, trajectory
from gamsel.sampler.steps._rows import RowArrays, sums_by_level, try_out
from gamsel.sampler.steps._variances import FIXED, KIND, variance_given_coefficients
from gamsel.sampler.steps._vectors import add, assign, dot, normals

_LENGTH = 1.4  # a trajectory of a quarter turn, or nearly


@inner
def move_regions(
    rng: Generator, rows: RowArrays, regions: MapArrays, priors: Priors, chain: Chain, size: float
) -> float:
    """And then their tau2. Returns the chance of accepting the motion, in steps of about `size`."""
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
    accepted = _hamiltonian_step(rng, rows, regions, chain, at, size)
    if prior[KIND] != FIXED:
        squares = dot(effects, penalised(regions, effects))
        chance = chance_of_slab(priors, chain, len(chain.variance) - 1)
        chain.variance[-1] = variance_given_coefficients(
            rng, chain.variance[-1], prior, chance, number - 1, squares
        )
    return accepted


@inner
def _hamiltonian_step(
    rng: Generator,
    rows: RowArrays,
    regions: MapArrays,
    chain: Chain,
    at: BandedGaussian,
    size: float,
) -> float:
    coef, first, precision = chain.coef.copy(), rows.bounds[-2], 1 / chain.variance[-1]
    effects, moved = coef[first:], np.empty(len(regions.shares))
    (lower, normal, origin), position = at, at.position.copy()
    pull, momentum = penalised(regions, effects), normals(rng, len(effects))
    confine(momentum, normal)
    before = chain.now.value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2

    steps, size = trajectory(rng, size, _LENGTH)
    for step in range(steps + 1):
        if step:
            rotate(position, momentum, size, origin, moved)
            solve_upper(lower, moved)
            assign(effects, chain.coef[first:])
            add(effects, 1.0, moved)
            pull = penalised(regions, effects)
        try_out(rows, chain, coef)
        evaluate(chain, chain.kernels.gradient, chain.trial, coef)
        force = sums_by_level(rows, len(rows.slopes) - 1, chain.out, np.int64(0))[first:]
        add(force, -precision, pull)
        solve_lower(lower, force)
        add(force, 1.0, position)
        confine(force, normal)
        add(momentum, size if 0 < step < steps else size / 2, force)

    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    after = value - (precision * dot(effects, pull) + dot(momentum, momentum)) / 2
    return decide(rng, chain, coef, value, after - before)
