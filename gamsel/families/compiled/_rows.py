"""Kernels of the families with one predictor.

The data are y, the counts, and what the family's likelihood adds for the dispersion.
"""

import math
from typing import Any

from gamsel.core._elementary import exp, log, log1p, log_rising, softplus
from gamsel.core._kernel import inlined, reals

_ROOT_2, _LOG_ROOT_2_PI = math.sqrt(2), math.log(2 * math.pi) / 2
_PER_LOG = 992  # factors between 1 and 2, whose product cannot overflow
_FAR = -30.0  # below it the normal distribution function nears underflow, and has a series
_SMALL_HAZARD = 1e-4  # below it 1 - exp(-h) loses digits, and has a series


def gaussian_rows(data: Any, eta: Any, direct: Any, variance: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        out[i] = counts[i] * (y[i] - eta[i]) ** 2 * (-0.5 / variance)
        total += out[i]
    return total


def gaussian_derivatives(data: Any, eta: Any, direct: Any, variance: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        weight = counts[i] / variance
        out[i], out[len(y) + i] = weight * (y[i] - eta[i]), weight
    return 0.0


def logit_rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        out[i] = counts[i] * (y[i] * eta[i] - softplus(eta[i]))
        total += out[i]
    return total


def bernoulli_total(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    """Under the logit link with equal weights, one logarithm serves a whole product."""
    y, total = reals(data, 0), 0.0
    for first in range(0, len(y), _PER_LOG):
        some, product = y[first : first + _PER_LOG], 1.0
        for i in range(len(some)):
            own = eta[first + i]
            total += some[i] * own - (own + abs(own)) / 2
            product *= 1 + exp(-abs(own))
        total -= math.log(product)
    return total


def logit_derivatives(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        odds = exp(-abs(eta[i]))
        rarer = odds / (1 + odds)
        chance = 1 - rarer if eta[i] > 0 else rarer
        out[i], out[len(y) + i] = counts[i] * (y[i] - chance), counts[i] * rarer * (1 - rarer)
    return 0.0


@inlined
def log_normal_below(z: float) -> float:
    if z < _FAR:
        series = 1 - (1 - (3 - 15 / z**2) / z**2) / z**2
        return -z * z / 2 - _LOG_ROOT_2_PI + math.log(series / -z)
    return math.log(math.erfc(-z / _ROOT_2) / 2)


def probit_rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        out[i] = 0.0
        for share, sign in ((y[i], 1.0), (1 - y[i], -1.0)):
            if share > 0:
                out[i] += counts[i] * share * log_normal_below(sign * eta[i])
        total += out[i]
    return total


def probit_derivatives(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        out[i] = out[len(y) + i] = 0.0
        for share, sign in ((y[i], 1.0), (1 - y[i], -1.0)):
            if share > 0:
                z = sign * eta[i]
                slope = math.exp(-z * z / 2 - _LOG_ROOT_2_PI - log_normal_below(z))
                out[i] += counts[i] * share * sign * slope
                out[len(y) + i] += counts[i] * share * slope * (slope + z)
    return 0.0


@inlined
def _chance_of_event(hazard: float) -> float:
    whole = 1 - exp(-hazard)
    return hazard * (1 - hazard / 2 * (1 - hazard / 3)) if hazard < _SMALL_HAZARD else whole


def cloglog_rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        hazard = exp(700.0 if eta[i] > 700 else eta[i])
        out[i] = counts[i] * (y[i] * log(_chance_of_event(hazard)) - (1 - y[i]) * hazard)
        total += out[i]
    return total


def cloglog_derivatives(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        hazard = exp(700.0 if eta[i] > 700 else eta[i])
        slope = exp(eta[i] - hazard) / _chance_of_event(hazard) * (hazard < 700)
        out[i] = counts[i] * (y[i] * slope - (1 - y[i]) * hazard)
        out[len(y) + i] = counts[i] * (y[i] * slope * (slope + hazard - 1) + (1 - y[i]) * hazard)
    return 0.0


def poisson_rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        out[i] = counts[i] * (y[i] * eta[i] - exp(eta[i]))
        total += out[i]
    return total


def poisson_derivatives(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        mean = exp(eta[i])
        out[i], out[len(y) + i] = counts[i] * (y[i] - mean), counts[i] * mean
    return 0.0


@inlined
def _negbin(y: float, eta: float, alpha: float) -> float:
    return y * eta - (y + 1 / alpha) * log1p(alpha * exp(eta))


def negbin_rows(data: Any, eta: Any, direct: Any, alpha: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        out[i] = counts[i] * _negbin(y[i], eta[i], alpha)
        total += out[i]
    return total


def negbin_derivatives(data: Any, eta: Any, direct: Any, alpha: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        mean = exp(eta[i])
        shrunk = 1 / (1 + alpha * mean)
        out[i] = counts[i] * (y[i] - mean) * shrunk
        out[len(y) + i] = counts[i] * mean * shrunk * (1 + alpha * y[i]) * shrunk
    return 0.0


@inlined
def _log_prior(dispersion: float) -> float:
    """Of the logarithm of a dispersion whose square root is Exponential(1)."""
    return math.log(dispersion) / 2 - math.sqrt(dispersion)


def negbin_dispersion(data: Any, eta: Any, direct: Any, alpha: float, out: Any) -> float:
    distinct, frequencies = reals(data, 2), reals(data, 3)
    total, log_alpha = _log_prior(alpha), math.log(alpha)
    for i in range(len(distinct)):
        total += frequencies[i] * (log_rising(1 / alpha, distinct[i]) + distinct[i] * log_alpha)
    return total


def gamma_rows(data: Any, eta: Any, direct: Any, phi: float, out: Any) -> float:
    y, counts, total = reals(data, 0), reals(data, 1), 0.0
    for i in range(len(y)):
        out[i] = counts[i] * (eta[i] + y[i] * exp(-eta[i])) * (-1 / phi)
        total += out[i]
    return total


def gamma_derivatives(data: Any, eta: Any, direct: Any, phi: float, out: Any) -> float:
    y, counts = reals(data, 0), reals(data, 1)
    for i in range(len(y)):
        ratio = y[i] * exp(-eta[i])
        out[i], out[len(y) + i] = counts[i] * (ratio - 1) / phi, counts[i] * ratio / phi
    return 0.0


def gamma_dispersion(data: Any, eta: Any, direct: Any, phi: float, out: Any) -> float:
    (rows, sum_of_logs), shape = reals(data, 2), 1 / phi
    return (
        _log_prior(phi)
        + shape * sum_of_logs
        + rows * (shape * math.log(shape) - math.lgamma(shape))
    )


# By `Family._compiled_as`: the kernels for the rows, their derivatives, and the dispersion.
BY_NAME = {
    "gaussian": (gaussian_rows, gaussian_derivatives, None),
    "logit": (logit_rows, logit_derivatives, None),
    "probit": (probit_rows, probit_derivatives, None),
    "cloglog": (cloglog_rows, cloglog_derivatives, None),
    "poisson": (poisson_rows, poisson_derivatives, None),
    "negbin": (negbin_rows, negbin_derivatives, negbin_dispersion),
    "gamma": (gamma_rows, gamma_derivatives, gamma_dispersion),
}
