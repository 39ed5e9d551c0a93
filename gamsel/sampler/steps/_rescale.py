"""Stretches a whole effect, with its tau, against the true likelihood.

This is the update of tau in the non-centred parameterisation. Alternated with the centred one, it
mixes whether the data say much about the effect or little (Yu and Meng, 2011).
"""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, Priors, chance_of_slab, evaluate, move_to
from gamsel.sampler.steps._rows import RowArrays, predict
from gamsel.sampler.steps._slice import MOST_SHRINKS, bracket_for, open_slice, shrunk
from gamsel.sampler.steps._variances import log_prior

# Brackets for log tau2: a small effect ranges widely, and a large one does not.
_NARROW, _WIDE = 1.5, 8.0


@inner
def rescale(
    rng: Generator, rows: RowArrays, priors: Priors, chain: Chain, effect: int, spread: float
) -> None:
    """Update tau2 given coef / tau, which mixes where the update given coef does not.

    `spread` is the posterior sd of log tau2, or more.
    """
    first, last, prior = priors.starts[effect], priors.starts[effect + 1], priors.table[effect]
    coef, eta, trial = chain.coef.copy(), chain.eta, chain.trial
    coef[first:last].fill(0.0)
    contribution = np.zeros(len(eta))
    predict(rows, chain.coef, coef, contribution, contribution)

    current, chance = math.log(chain.variance[effect]), chance_of_slab(priors, chain, effect)
    height = chain.now.value + log_prior(current, prior, chance)
    bracket = bracket_for(spread, _WIDE if rng.random() < 0.5 else _NARROW)
    floor, left, right = open_slice(rng, current, height, bracket)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        factor = math.exp((log_new - current) / 2)
        for j in range(first, last):
            coef[j] = factor * chain.coef[j]
        for i in range(len(eta)):
            trial[i] = eta[i] + (factor - 1) * contribution[i]
        value = evaluate(chain, chain.kernels.total, trial, coef)
        if value + log_prior(log_new, prior, chance) > floor:
            move_to(chain, coef, trial, value)
            chain.variance[effect] = math.exp(log_new)
            return
        left, right = shrunk(left, right, log_new, current)
