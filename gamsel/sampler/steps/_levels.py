"""Steps for effects with many levels and few rows in each, which no single quadratic fits."""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, Priors, evaluate, prior_precisions
from gamsel.sampler.steps._rows import RowArrays, predict, sums_by_level, try_out
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._vectors import assign

_TAIL = 6  # degrees of freedom of the proposal; an even number


@inner
def draw_levels(rng: Generator, rows: RowArrays, priors: Priors, chain: Chain, group: int) -> None:
    """Given everything else, a group's levels are independent, so one pass updates them all.

    Each takes an independence Metropolis-Hastings step (Tierney, 1994), from a t about one Newton
    step from its warm-up centre. Under a quadratic likelihood it is drawn exactly.
    """
    first, last, kernels = rows.bounds[group], rows.bounds[group + 1], chain.kernels
    precision = 1 / chain.variance[rows.effects[group]]
    old, new, out, n = chain.coef, chain.coef.copy(), chain.out, len(chain.eta)
    is_exact = len(priors.variance) > 0
    if kernels.separate:
        evaluate(chain, kernels.separate, chain.eta, old)

    if not is_exact:
        assign(new[first:last], rows.centre[first:])
        try_out(rows, chain, new)
    evaluate(chain, kernels.derivatives, chain.eta if is_exact else chain.trial, old)
    score = sums_by_level(rows, group, out, np.int64(1))
    curvature = sums_by_level(rows, group, out[n:], np.int64(2))

    log_ratio = np.empty(len(old))
    for j in range(first, last):
        sharpness = abs(curvature[j]) + precision
        mean = new[j] + (score[j] - precision * new[j]) / sharpness
        t = rng.standard_normal() if is_exact else _student(rng)
        new[j] = mean + t / math.sqrt(sharpness)
        tails = (_TAIL + t * t) / (_TAIL + sharpness * (old[j] - mean) ** 2)
        log_ratio[j] = (_TAIL + 1) / 2 * math.log(tails)
        log_ratio[j] -= precision * (new[j] ** 2 - old[j] ** 2) / 2

    if not is_exact:
        gain = gain_by_level(rows, chain, group, new)
        for j in range(first, last):
            if log_ratio[j] + gain[j] > log_uniform(rng):
                chain.now.value += gain[j]
            else:
                new[j] = old[j]
    predict(rows, new, old, chain.eta, chain.eta)
    assign(old, new)
    if is_exact or kernels.separate:  # no gains, or not those of the model's own likelihood
        chain.now.value = evaluate(chain, kernels.total, chain.eta, old)


@inner
def gain_by_level(rows: RowArrays, chain: Chain, group: int, new: Array) -> Array:
    """In log-likelihood, if the levels were `new`."""
    try_out(rows, chain, new)
    evaluate(chain, chain.kernels.rows, chain.trial, chain.coef)
    gains = chain.trial
    assign(gains, chain.out)
    evaluate(chain, chain.kernels.rows, chain.eta, chain.coef)
    for i in range(len(gains)):
        gains[i] -= chain.out[i]
    return sums_by_level(rows, group, gains, np.int64(0))


@inner
def _student(rng: Generator) -> float:
    """A chi-squared of 2 k degrees of freedom is -2 log of k uniforms' product."""
    product = 1.0
    for _ in range(_TAIL // 2):
        product *= 1 - rng.random()
    return rng.standard_normal() / math.sqrt(-2 * math.log(product) / _TAIL)


@inner
def shift_levels(
    rng: Generator, rows: RowArrays, priors: Priors, chain: Chain, group: int, intercepts: Array
) -> None:
    """Lower all the levels, and raise the likelihood's own `intercepts`, by an exact draw.

    The likelihood does not notice. One that ignores the predictor's level has no intercepts.
    """
    levels = chain.coef[rows.bounds[group] : rows.bounds[group + 1]]
    of_levels = 1 / chain.variance[rows.effects[group]]
    precisions = prior_precisions(priors, chain.variance, rows.bounds[0])
    sharpness, pull = of_levels * len(levels), 0.0
    for level in levels:
        pull += of_levels * level
    for j in intercepts:
        sharpness, pull = sharpness + precisions[j], pull - precisions[j] * chain.coef[j]
    amount = pull / sharpness + rng.standard_normal() / math.sqrt(sharpness)
    for j in intercepts:
        chain.coef[j] += amount
    for values in (levels, chain.eta):
        for i in range(len(values)):
            values[i] -= amount
