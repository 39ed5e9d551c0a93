"""Draws of the prior variances tau2 and of omega, with the indicators integrated out.

`table` has a row per effect; see `prior_table`. `starts` holds each effect's first column, and then
the number of columns.
"""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.priors._scaling import Hyper
from gamsel.sampler.steps._slice import MOST_SHRINKS, open_slice, shrunk

KIND, A, B, SPIKE, SLAB, LOG_GAP, INCLUSION, SHARED = range(8)
FIXED, GAMMA = 0, 2  # values of KIND, as in Hyper; compiled in, so stated in this folder
_BRACKET = 25.0  # of a slice step on the log scale: wide enough to span spike and slab
_LARGEST_LOG = 600  # exp() of more would overflow
_PER_LOG = 16  # factors that share one logarithm; a product of more could overflow


def prior_table(hyper: Hyper) -> Array:
    gap = np.divide(
        hyper.slab, hyper.spike, out=np.ones(len(hyper.slab)), where=hyper.prior_inclusion < 1
    )
    scales = hyper.spike, hyper.slab, np.log(gap)
    return np.column_stack(
        [hyper.kind, hyper.a, hyper.b, *scales, hyper.prior_inclusion, hyper.shared]
    )


@inner
def _decay(x: float, row: Array) -> float:
    """The density of log x is x^a exp(-decay), where x is tau2 over the scale of spike or slab."""
    return x if row[KIND] == GAMMA else (row[A] + row[B]) * math.log(1 + x)


@inner
def log_prior(s: float, row: Array, omega: float) -> float:
    """The density of s = log tau2, with the indicator integrated out; up to a constant."""
    chance = omega if row[SHARED] else row[INCLUSION]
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
    omega: float,
    score: Array,
    information: Array,
    shrinkage: Array,
    width: int,
) -> float:
    """Slice-sample log tau2 with the coefficients integrated out; see `_log_evidence`."""
    current = math.log(old)
    floor, left, right = open_slice(rng, current, log_prior(current, prior, omega), _BRACKET)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        new = math.exp(log_new)
        change = _log_evidence(new, old, score, information, shrinkage, width)
        if log_prior(log_new, prior, omega) + change > floor:
            return new
        left, right = shrunk(left, right, log_new, current)
    return old


@inner
def variance_given_coefficients(
    rng: Generator, old: float, prior: Array, omega: float, width: int, squares: float
) -> float:
    """Slice-sample log tau2 given `width` coefficients whose squares add up to `squares`."""
    current = math.log(old)
    floor, left, right = open_slice(rng, current, log_prior(current, prior, omega), _BRACKET)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        new = math.exp(log_new)
        change = (width * (current - log_new) + squares * (1 / old - 1 / new)) / 2
        if log_prior(log_new, prior, omega) + change > floor:
            return new
        left, right = shrunk(left, right, log_new, current)
    return old


@inner
def draw_variances(
    rng: Generator, coef: Array, variance: Array, omega: float, starts: Array, table: Array
) -> None:
    """Update each tau2 given its coefficients, in place."""
    for j in range(len(variance)):
        if table[j, KIND] != FIXED:
            squares = 0.0
            for i in range(starts[j], starts[j + 1]):
                squares += coef[i] * coef[i]
            width = starts[j + 1] - starts[j]
            variance[j] = variance_given_coefficients(
                rng, variance[j], table[j], omega, width, squares
            )


@inner
def _log_omega(logit: float, slab: Array, a: float, b: float) -> float:
    """The density of logit omega, given each effect's chance of the slab at even prior odds."""
    omega = 1 / (1 + math.exp(-logit))
    total = a * math.log(omega) + b * math.log(1 - omega)
    for share in slab:
        total += math.log(omega * share + (1 - omega) * (1 - share))
    return total


@inner
def draw_omega(rng: Generator, omega: float, variance: Array, table: Array, prior: Array) -> float:
    """Slice-sample the global omega given the variances, with the indicators integrated out.

    Its beta `prior` is empty if there is no such omega.
    """
    if len(prior) == 0:
        return omega
    a, b = prior[0], prior[1]
    slab = np.empty(len(variance))
    count = 0
    for j in range(len(variance)):
        if table[j, SHARED]:
            row = table[j]
            gap = row[A] * row[LOG_GAP] - _decay(variance[j] / row[SPIKE], row)
            gap += _decay(variance[j] / row[SLAB], row)
            slab[count] = 1 / (1 + math.exp(gap))
            count += 1
    if count == 0:
        return omega
    slab = slab[:count]
    current = math.log(omega / (1 - omega))
    floor, left, right = open_slice(rng, current, _log_omega(current, slab, a, b), _BRACKET)
    for _ in range(MOST_SHRINKS):
        logit = left + (right - left) * rng.random()
        if _log_omega(logit, slab, a, b) > floor:
            return 1 / (1 + math.exp(-logit))
        left, right = shrunk(left, right, logit, current)
    return omega
