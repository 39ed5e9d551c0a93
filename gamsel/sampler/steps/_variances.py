"""Draws of the prior variances tau2, with the indicators integrated out.

`table` has a row per effect; see `prior_table`. `starts` holds each effect's first column, and then
the number of columns.
"""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.priors import _learned
from gamsel.priors._scaling import Hyper
from gamsel.sampler.steps._slice import MOST_SHRINKS, open_slice, shrunk

KIND, A, B, SPIKE, SLAB, LOG_GAP, INCLUSION, OMEGA, PARTNER, LINE_IF_CURVED = range(10)
FIXED, GAMMA = 0, 2  # values of KIND, as in Hyper; compiled in, so stated in this folder
_BRACKET = 25.0  # of a slice step on the log scale: wide enough to span spike and slab
_LARGEST_LOG = 600  # exp() of more would overflow
_PER_LOG = 16  # factors that share one logarithm; a product of more could overflow


def prior_table(hyper: Hyper) -> Array:
    """OMEGA is the number of the omega that takes the place of INCLUSION, and PARTNER the effect
    that the learned prior ties this one to. Either is -1 if there is none."""
    omega, partner = np.where(hyper.is_inferred, hyper.rate, -1), np.full(len(hyper.slab), -1)
    curves = np.flatnonzero(hyper.has_line)
    partner[curves], partner[curves - 1] = curves - 1, curves
    gap = np.divide(
        hyper.slab, hyper.spike, out=np.ones(len(hyper.slab)), where=hyper.prior_inclusion < 1
    )
    scales = hyper.spike, hyper.slab, np.log(gap)
    chances = hyper.prior_inclusion, omega, partner, np.full(len(gap), _learned.LINE_IF_CURVED)
    return np.column_stack([hyper.kind, hyper.a, hyper.b, *scales, *chances])


@inner
def _decay(x: float, row: Array) -> float:
    """The density of log x is x^a exp(-decay), where x is tau2 over the scale of spike or slab."""
    return x if row[KIND] == GAMMA else (row[A] + row[B]) * math.log(1 + x)


@inner
def slab_at_even_odds(variance: float, row: Array) -> float:
    gap = row[A] * row[LOG_GAP] - _decay(variance / row[SPIKE], row)
    return 1 / (1 + math.exp(gap + _decay(variance / row[SLAB], row)))


@inner
def term_density(table: Array, effect: int, own: float, other: float, omega: Array) -> float:
    """Of the variances of an effect and of any partner, from their `slab_at_even_odds`.

    It is the function of that name in `priors/_learned.py`.
    """
    row, partner = table[effect], int(table[effect, PARTNER])
    matters = omega[int(row[OMEGA])]
    if partner < 0:
        return matters * own + (1 - matters) * (1 - own)
    curved, line, curve = omega[int(table[partner, OMEGA])], own, other
    if partner < effect:
        matters, curved, line, curve = curved, matters, curve, line
    if_curved = curve * (row[LINE_IF_CURVED] * line + (1 - row[LINE_IF_CURVED]) * (1 - line))
    if_matters = (1 - curved) * line * (1 - curve) + curved * if_curved
    return (1 - matters) * (1 - line) * (1 - curve) + matters * if_matters


@inner
def prior_inclusion(table: Array, effect: int, variance: Array, omega: Array) -> float:
    """An effect's prior chance of the slab, given omega and the other variances."""
    if table[effect, OMEGA] < 0:
        return float(table[effect, INCLUSION])
    partner = int(table[effect, PARTNER])
    other = slab_at_even_odds(variance[partner], table[partner]) if partner >= 0 else 0.0
    slab = term_density(table, effect, 1.0, other, omega)
    return slab / (slab + term_density(table, effect, 0.0, other, omega))


@inner
def log_prior(s: float, row: Array, chance: float) -> float:
    """The density of s = log tau2, up to a constant, if the slab has this `chance`."""
    if abs(s) > _LARGEST_LOG:
        return -math.inf
    variance = math.exp(s)
    slab = row[A] * s - _decay(variance / row[SLAB], row)
    if chance >= 1:
        return slab
    spike = row[A] * (s + row[LOG_GAP]) - _decay(variance / row[SPIKE], row)
    if chance <= 0:
        return spike
    if slab > spike:
        return slab + math.log(chance + (1 - chance) * math.exp(spike - slab))
    return spike + math.log(1 - chance + chance * math.exp(slab - spike))


@inner
def _log_evidence(
    new: float, old: float, score: Array, information: Array, shrinkage: Array, width: int
) -> float:
    """The change in an effect's marginal likelihood as tau2 goes from `old` to `new`.

    In the eigenbasis of its part of H, direction i has the log-likelihood
    score[i] x - information[i] x^2 / 2, and `shrinkage` is 1 / (1 + old information).
    Written as a difference: with little noise, either side alone is too large to subtract.
    """
    fit = 0.0
    log_determinant = 0.0
    for first in range(0, width, _PER_LOG):
        product = 1.0
        for i in range(first, min(first + _PER_LOG, width)):
            grown = 1 + new * information[i]
            fit += score[i] * score[i] * shrinkage[i] / grown
            product *= grown * shrinkage[i]
        log_determinant += math.log(product)
    return ((new - old) * fit - log_determinant) / 2


@inner
def variance_collapsed(
    rng: Generator,
    old: float,
    prior: Array,
    chance: float,
    score: Array,
    information: Array,
    shrinkage: Array,
    width: int,
) -> float:
    """Slice-sample log tau2 with the coefficients integrated out; see `_log_evidence`."""
    current = math.log(old)
    floor, left, right = open_slice(rng, current, log_prior(current, prior, chance), _BRACKET)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        new = math.exp(log_new)
        change = _log_evidence(new, old, score, information, shrinkage, width)
        if log_prior(log_new, prior, chance) + change > floor:
            return new
        left, right = shrunk(left, right, log_new, current)
    return old


@inner
def variance_given_coefficients(
    rng: Generator, old: float, prior: Array, chance: float, width: int, squares: float
) -> float:
    """Slice-sample log tau2 given `width` coefficients whose squares add up to `squares`."""
    current = math.log(old)
    floor, left, right = open_slice(rng, current, log_prior(current, prior, chance), _BRACKET)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        new = math.exp(log_new)
        change = (width * (current - log_new) + squares * (1 / old - 1 / new)) / 2
        if log_prior(log_new, prior, chance) + change > floor:
            return new
        left, right = shrunk(left, right, log_new, current)
    return old


@inner
def draw_variances(
    rng: Generator, coef: Array, variance: Array, omega: Array, starts: Array, table: Array
) -> None:
    """Update each tau2 given its coefficients, in place."""
    for j in range(len(variance)):
        if table[j, KIND] != FIXED:
            squares = 0.0
            for i in range(starts[j], starts[j + 1]):
                squares += coef[i] * coef[i]
            width = starts[j + 1] - starts[j]
            chance = prior_inclusion(table, j, variance, omega)
            variance[j] = variance_given_coefficients(
                rng, variance[j], table[j], chance, width, squares
            )
