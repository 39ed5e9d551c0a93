"""Kernels of the families whose further parameters are among the direct coefficients.

A family has a density alone, which is a kernel too. It takes two further predictors for each row:
the log dispersion, and the other parameter on the scale of its link. Derivatives are central
differences, as in `JointLikelihood`.

The data are y, the counts, the step of a difference in eta, and for each further predictor its
columns, its offset and the place of its first coefficient. Then come the weights and log squares of
the pseudo-rows, and the sign that takes the log dispersion to the log variance. The last are the
chain's memory: the two further predictors, and the coefficients that they were computed from.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from gamsel.core._arrays import Array
from gamsel.core._elementary import exp, log, log1p, log_gamma, log_rising, softplus
from gamsel.core._kernel import call, inlined, inner, integers, reals
from gamsel.families.compiled._rows import log_normal_below
from gamsel.families.compiled._update import update_predictor

_Y, _COUNTS, _ETA_STEP, _FURTHER = range(4)
_PSEUDO_WEIGHTS, _LOG_SQUARES, _SIGN, _MEMORY, _ADDRESSES = range(_FURTHER + 6, _FURTHER + 11)
_STEP = 2e-4  # on the scale of a link


def gaussian(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        out[i] = -(further[i] + (y[i] - eta[i]) ** 2 * exp(-further[i])) / 2
    return 0.0


def student(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        df = 1 + exp(further[len(y) + i])
        squared = (y[i] - eta[i]) ** 2 * exp(-further[i])
        normaliser = log_rising(df / 2, 0.5) - (log(df) + further[i]) / 2
        out[i] = normaliser - (df + 1) / 2 * log1p(squared / df)
    return 0.0


def gamma(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        shape, ratio = exp(-further[i]), y[i] * exp(-eta[i])
        out[i] = shape * (log(ratio) - ratio - further[i]) - log_gamma(shape)
    return 0.0


def beta(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        precision, odds = exp(further[i]), exp(eta[i])
        b = precision / (1 + odds)
        a = b * odds
        out[i] = a * log(y[i]) + b * log1p(-y[i]) + log_rising(a, b) - log_gamma(b)
    return 0.0


def censored(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    """In place of y, the data hold the lower bounds and then the upper ones."""
    bounds = reals(data, _Y)
    n = len(bounds) // 2
    for i in range(n):
        sharpness = exp(-further[i] / 2)
        a, b = (bounds[i] - eta[i]) * sharpness, (bounds[n + i] - eta[i]) * sharpness
        if bounds[i] == bounds[n + i]:
            out[i] = -(further[i] + a * a) / 2
            continue
        low, high = (-b, -a) if a > -b else (a, b)
        out[i] = log_normal_below(high)
        if low > -np.inf:
            out[i] += math.log(-math.expm1(log_normal_below(low) - out[i]))
    return 0.0


@inlined
def _negbin(y: float, eta: float, log_alpha: float) -> float:
    size, log_odds = exp(-log_alpha), eta + log_alpha
    return y * log_odds - (y + size) * log1p(exp(log_odds)) + log_rising(size, y)


def negbin(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        out[i] = _negbin(y[i], eta[i], further[i])
    return 0.0


@inlined
def _inflated(y: float, counted: float, logit: float) -> float:
    """`counted` is the log density of a count, which must be complete at zero."""
    either = log(exp(logit) + exp(counted))
    return (counted if y > 0 else either) - softplus(logit)


def inflated_poisson(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        out[i] = _inflated(y[i], y[i] * eta[i] - exp(eta[i]), further[len(y) + i])
    return 0.0


def inflated_negbin(data: Any, eta: Any, further: Any, unused: float, out: Any) -> float:
    y = reals(data, _Y)
    for i in range(len(y)):
        out[i] = _inflated(y[i], _negbin(y[i], eta[i], further[i]), further[len(y) + i])
    return 0.0


# By `Family._compiled_as`.
DENSITIES = {
    "gaussian": gaussian,
    "t": student,
    "censored": censored,
    "gamma": gamma,
    "beta": beta,
    "negbin": negbin,
    "zip": inflated_poisson,
    "zinb": inflated_negbin,
}


@inner
def _predictor(data: Any, which: int) -> tuple[Array, Array, int]:
    """Its columns (d, n), its offset, and the place of its first coefficient."""
    place = _FURTHER + 3 * which
    columns, offset = reals(data, place), reals(data, place + 1)
    return columns.reshape(-1, len(offset)), offset, integers(data, place + 2)[0]


@inner
def _predictors(data: Any, eta: Any, direct: Any) -> Array:
    """Eta and the two further predictors, as the rows of one array."""
    n, memory = len(reals(data, _COUNTS)), reals(data, _MEMORY)
    values, known = np.empty((3, n)), memory[2 * n :]
    for i in range(n):
        values[0, i] = eta[i]
    for which in range(2):
        (columns, offset, first), kept = _predictor(data, which), memory[which * n :]
        update_predictor(kept, known, columns, offset, direct, first)
        for i in range(n):
            values[1 + which, i] = kept[i]
    return values


@inner
def _weighted(data: Any, predictors: Array, out: Array) -> float:
    counts, addresses, total = reals(data, _COUNTS), integers(data, _ADDRESSES), 0.0
    call(addresses[0], addresses[1], predictors[0], predictors[1:], 1.0, out)
    for i in range(len(counts)):
        out[i] *= counts[i]
        total += out[i]
    return total


@inner
def _either_side(data: Any, predictors: Array, which: int, step: float) -> Array:
    """The rows' log-likelihoods, with one predictor a step lower and a step higher."""
    moved, sides = predictors[which], np.empty((2, predictors.shape[1]))
    kept = moved.copy()
    for side in range(2):
        for i in range(len(moved)):
            moved[i] = kept[i] + (2 * side - 1) * step
        _weighted(data, predictors, sides[side])
    for i in range(len(moved)):
        moved[i] = kept[i]
    return sides


@inner
def _pseudo_rows(data: Any, log_dispersions: Array, slopes: Array) -> float:
    """Their log density. Its derivative in each row's log dispersion is added to `slopes`."""
    weights, log_squares = reals(data, _PSEUDO_WEIGHTS), reals(data, _LOG_SQUARES)
    sign, total = reals(data, _SIGN)[0], 0.0
    for i in range(len(weights)):
        log_ratio = log_squares[i] - sign * log_dispersions[i]
        ratio = exp(log_ratio)
        total += weights[i] * (log_ratio - ratio) / 2
        slopes[i] += sign * weights[i] * (ratio - 1) / 2
    return total


def rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    predictors = _predictors(data, eta, direct)
    total = _weighted(data, predictors, carray(out, predictors.shape[1]))
    return total + _pseudo_rows(data, predictors[1], predictors[0])  # eta is no longer needed


def derivatives(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    predictors, step = _predictors(data, eta, direct), reals(data, _ETA_STEP)[0]
    n, sides = predictors.shape[1], _either_side(data, predictors, 0, step)
    _weighted(data, predictors, carray(out, n))
    for i in range(n):
        out[n + i] = (2 * out[i] - sides[0, i] - sides[1, i]) / step**2
        out[i] = (sides[1, i] - sides[0, i]) / (2 * step)
    return 0.0


def gradient(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    predictors, step = _predictors(data, eta, direct), reals(data, _ETA_STEP)[0]
    n, sides = predictors.shape[1], _either_side(data, predictors, 0, step)
    for i in range(n):
        out[i] = (sides[1, i] - sides[0, i]) / (2 * step)
    for which in range(2):
        columns, _, first = _predictor(data, which)
        if len(columns) == 0:
            continue
        sides = _either_side(data, predictors, 1 + which, _STEP)
        slopes = sides[0]
        for i in range(n):
            slopes[i] = (sides[1, i] - sides[0, i]) / (2 * _STEP)
        if which == 0:
            _pseudo_rows(data, predictors[1], slopes)
        for j in range(len(columns)):
            total = 0.0
            for i in range(n):
                total += columns[j, i] * slopes[i]
            out[n + first + j] = total
    return 0.0
