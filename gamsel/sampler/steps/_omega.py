"""Draws the global omega or the learned rates, with the indicators integrated out."""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Priors
from gamsel.sampler.steps._slice import MOST_SHRINKS, open_slice, shrunk
from gamsel.sampler.steps._variances import OMEGA, PARTNER, slab_at_even_odds, term_density
from gamsel.sampler.steps._vectors import shuffled

_BRACKET = 25.0  # on the logit scale


@inner
def draw_omega(rng: Generator, priors: Priors, variance: Array, omega: Array) -> None:
    """Each entry in place, in a random order, so that the step is reversible."""
    table, slab, ends = priors.table, np.zeros(len(variance)), np.empty((2, len(variance)))
    for j in range(len(variance)):
        if table[j, OMEGA] >= 0:
            slab[j] = slab_at_even_odds(variance[j], table[j])
    for k in shuffled(rng, len(priors.omega)):
        old, count = omega[k], 0
        for j in range(len(variance)):
            if table[j, OMEGA] == k:  # a term's density is linear in each rate
                for end in range(2):
                    omega[k] = end
                    other = slab[int(table[j, PARTNER])]
                    ends[end, count] = term_density(table, j, slab[j], other, omega)
                count += 1
        omega[k] = _slice_step(rng, old, priors.omega[k], ends, count) if count else old


@inner
def _log_density(logit: float, prior: Array, ends: Array, count: int) -> float:
    """Of logit omega, if so many terms have the densities `ends` at omega = 0 and 1."""
    omega = 1 / (1 + math.exp(-logit))
    if not prior[2] < omega < prior[3]:
        return -math.inf
    total = prior[0] * math.log(omega) + prior[1] * math.log(1 - omega)
    for i in range(count):
        total += math.log((1 - omega) * ends[0, i] + omega * ends[1, i])
    return total


@inner
def _slice_step(rng: Generator, old: float, prior: Array, ends: Array, count: int) -> float:
    current = math.log(old / (1 - old))
    height = _log_density(current, prior, ends, count)
    floor, left, right = open_slice(rng, current, height, _BRACKET)
    for _ in range(MOST_SHRINKS):
        logit = left + (right - left) * rng.random()
        if _log_density(logit, prior, ends, count) > floor:
            return 1 / (1 + math.exp(-logit))
        left, right = shrunk(left, right, logit, current)
    return old
