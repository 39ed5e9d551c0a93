"""Steps for effects with many levels and few rows in each, which no single quadratic fits.

Each level gets an independence Metropolis-Hastings step with a heavy-tailed proposal (Tierney,
1994). A second, exact step shifts all levels against the columns that they are confounded with,
which does for mixing what hierarchical centring does (Gelfand, Sahu and Carlin, 1995).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.sampler.steps._model import (
    Chain,
    Priors,
    Rows,
    add_levels,
    evaluate,
    prior_precisions,
)
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._vectors import add, assign, dot, draw_normal

_TAIL = 6  # degrees of freedom of the proposal; an even number


class Trades(NamedTuple):
    """Directions in which the likelihood is flat. Group g's are rows bounds[g] to bounds[g + 1].

    Attributes
    ----------
    directions, patterns
        The move in the columns and direct coefficients, and that in the levels which undoes it.
    pulls, overlap
        The patterns times their prior precision at tau2 = 1, and the products of the two.
    lifts
        What each adds to the predictor, which the likelihood then does not notice.
    """

    bounds: Array
    directions: Array
    patterns: Array
    pulls: Array
    overlap: Array
    lifts: Array


@inner
def _group(rows: Rows, priors: Priors, group: int) -> tuple[int, int, int]:
    """Its effect, and the range of its coefficients."""
    effect = len(priors.table) - len(rows.codes) + group
    return effect, priors.starts[effect], priors.starts[effect + 1]


@inner
def _predict_at(rows: Rows, chain: Chain, group: int, levels: Array) -> None:
    """Into `chain.trial`. `levels` is as long as all the coefficients."""
    change = levels.copy()
    add(change, -1.0, chain.coef)
    assign(chain.trial, chain.eta)
    add_levels(rows.codes[group], rows.loadings[group], change, chain.trial)


@inner
def draw_levels(rng: Generator, rows: Rows, priors: Priors, chain: Chain, group: int) -> None:
    """Given everything else, a group's levels are independent, so one pass updates them all.

    Each is proposed from a t about one Newton step from its warm-up centre.
    """
    (effect, first, last), kernels = _group(rows, priors, group), chain.kernels
    codes, loadings, old, out = rows.codes[group], rows.loadings[group], chain.coef, chain.out
    precision, n = 1 / chain.variance[effect], len(codes)
    if kernels.separate:
        evaluate(chain, kernels.separate, chain.eta, old)

    _predict_at(rows, chain, group, rows.centre)
    evaluate(chain, kernels.derivatives, chain.trial, old)
    score, curvature = np.zeros(len(old)), np.zeros(len(old))
    for i in range(n):
        score[codes[i]] += loadings[i] * out[i]
        curvature[codes[i]] += loadings[i] ** 2 * out[n + i]

    new, gain, log_ratio = old.copy(), np.zeros(len(old)), np.empty(len(old))
    for j in range(first, last):
        sharpness = abs(curvature[j]) + precision
        mean = rows.centre[j] + (score[j] - precision * rows.centre[j]) / sharpness
        t = _student(rng)
        new[j] = mean + t / math.sqrt(sharpness)
        tails = (_TAIL + t * t) / (_TAIL + sharpness * (old[j] - mean) ** 2)
        log_ratio[j] = (_TAIL + 1) / 2 * math.log(tails)
        log_ratio[j] -= precision * (new[j] ** 2 - old[j] ** 2) / 2

    _predict_at(rows, chain, group, new)
    for eta, sign in ((chain.trial, 1.0), (chain.eta, -1.0)):
        evaluate(chain, kernels.rows, eta, old)
        for i in range(n):
            gain[codes[i]] += sign * out[i]
    change = np.zeros(len(old))
    for j in range(first, last):
        if log_ratio[j] + gain[j] > log_uniform(rng):
            change[j], old[j] = new[j] - old[j], new[j]
            chain.now.value += gain[j]
    add_levels(codes, loadings, change, chain.eta)
    if kernels.separate:  # the rows' likelihood was not the model's own
        chain.now.value = evaluate(chain, kernels.total, chain.eta, chain.coef)


@inner
def _student(rng: Generator) -> float:
    """A chi-squared of 2 k degrees of freedom is -2 log of k uniforms' product."""
    product = 1.0
    for _ in range(_TAIL // 2):
        product *= 1 - rng.random()
    return rng.standard_normal() / math.sqrt(-2 * math.log(product) / _TAIL)


@inner
def trade(
    rng: Generator, rows: Rows, trades: Trades, priors: Priors, chain: Chain, group: int
) -> None:
    """Draw exactly along the directions in which the likelihood is flat."""
    (effect, first, last), start = _group(rows, priors, group), trades.bounds[group]
    number, width = trades.bounds[group + 1] - start, trades.directions.shape[1]
    levels, of_levels = chain.coef[first:last], 1 / chain.variance[effect]
    precisions = prior_precisions(priors, chain.variance, width)
    directions = trades.directions[start : start + number]
    pulled, amounts = np.empty((number, width)), np.empty(number)
    for a in range(number):
        for j in range(width):
            pulled[a, j] = directions[a, j] * precisions[j]
        amounts[a] = of_levels * dot(levels, trades.pulls[start + a]) - dot(pulled[a], chain.coef)
    curvature = np.zeros((number, number))
    if number:
        np.dot(pulled, directions.T, curvature)
    for a in range(number):
        add(curvature[a], of_levels, trades.overlap[start + a])
    if draw_normal(rng, curvature, amounts):
        for a in range(number):
            add(chain.coef[:width], amounts[a], directions[a])
            add(levels, -amounts[a], trades.patterns[start + a])
        lift, eta = dot(amounts, trades.lifts[start:]), chain.eta
        for i in range(len(eta)):
            eta[i] += lift
