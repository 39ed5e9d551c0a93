"""Divides anew the sum of a large map and a random intercept within its regions.

That is the model of Besag, York and Mollie (1991). The data fix only the sum. Given it, the levels'
prior acts as a Gaussian likelihood for the map, so a new variance can come with a fresh map.
"""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._banded import (
    ByRegion,
    MapArrays,
    confine,
    gaussian,
    log_weight,
    solve_upper,
)
from gamsel.sampler.steps._chain import Chain, Priors, chance_of_slab
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._variances import FIXED, KIND, log_prior
from gamsel.sampler.steps._vectors import add, assign, dot, normals

_LONGEST_JUMP, _JUMP_IN_SDS = 4.0, 2.5  # in log tau2


@inner
def _log_levels(levels: Array, variance: float) -> float:
    return -(len(levels) * math.log(variance) + dot(levels, levels) / variance) / 2


@inner
def divide_sum(
    rng: Generator, regions: MapArrays, priors: Priors, chain: Chain, spread: Array
) -> None:
    """Metropolis-Hastings steps for the variances in turn. `spread` is as in `Tuning`."""
    beside, of_map, number = regions.beside, len(chain.variance) - 1, len(regions.shares)
    effects = chain.coef[priors.starts[of_map] :]
    levels = chain.coef[priors.starts[beside] : priors.starts[beside + 1]]
    sums = ByRegion(np.zeros(number), np.zeros(number))
    for level, region in enumerate(regions.parents):
        sums.linear[region] += levels[level] + effects[region]
        sums.curvature[region] += 1

    variance = chain.variance
    at = gaussian(regions, sums, variance[of_map], 1 / variance[beside], effects)
    before = log_weight(regions, at, variance[of_map], effects) + _log_levels(
        levels, variance[beside]
    )
    for changed in (beside, of_map, beside, of_map, beside):
        new, prior, gain = variance.copy(), priors.table[changed], 0.0
        if prior[KIND] != FIXED:
            size = min(_JUMP_IN_SDS * spread[changed], _LONGEST_JUMP) * rng.random()
            new[changed] *= math.exp(size * rng.standard_normal())
            chance = chance_of_slab(priors, chain, changed)
            gain = log_prior(math.log(new[changed]), prior, chance)
            gain -= log_prior(math.log(variance[changed]), prior, chance)
        at, wanted = (
            gaussian(regions, sums, new[of_map], 1 / new[beside], effects),
            normals(rng, number),
        )
        confine(wanted, at.normal)
        moved, new_effects, new_levels = wanted.copy(), effects.copy(), levels.copy()
        add(moved, -1.0, at.position)
        solve_upper(at.lower, moved)
        assign(at.position, wanted)
        add(new_effects, 1.0, moved)
        for level, region in enumerate(regions.parents):
            new_levels[level] -= moved[region]
        after = log_weight(regions, at, new[of_map], new_effects) + _log_levels(
            new_levels, new[beside]
        )
        if after - before + gain > log_uniform(rng):
            assign(effects, new_effects)
            assign(levels, new_levels)
            variance[changed], before = new[changed], after
