"""Links between a parameter of the response's distribution and its predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gamsel.core._arrays import Array

_LARGEST = 700  # exp() of more would overflow


@dataclass(frozen=True)
class Link:
    """`predictor` is the link function, and `mean` its inverse."""

    name: str
    predictor: Callable[[Array], Array]
    mean: Callable[[Array], Array]


@dataclass(frozen=True)
class BinaryLink(Link):
    """For the probability p of a success.

    Attributes
    ----------
    logs
        log p and log(1 - p), without rounding either to zero.
    slopes
        For each of those, its first derivative in the predictor and minus its second.
    """

    logs: Callable[[Array], tuple[Array, Array]]
    slopes: Callable[[Array], tuple[Array, Array]]
    scale_name: str
    ratio_name: str | None


def _unchanged(values: Array) -> Array:
    return values


def _probit_logs(eta: Array) -> tuple[Array, Array]:
    rarer = special.log_ndtr(-np.abs(eta))
    commoner = np.log1p(-np.exp(rarer))
    return np.where(eta < 0, rarer, commoner), np.where(eta < 0, commoner, rarer)


def _probit_slopes(eta: Array) -> tuple[Array, Array]:
    up, down = (np.exp(-(eta**2) / 2 - log) / np.sqrt(2 * np.pi) for log in _probit_logs(eta))
    return np.array([up, up * (up + eta)]), np.array([-down, down * (down - eta)])


def _cloglog(mean: Array) -> Array:
    return np.log(-np.log1p(-mean))


def _hazard(eta: Array) -> Array:
    return np.exp(np.clip(eta, -_LARGEST, _LARGEST))


def _cloglog_mean(eta: Array) -> Array:
    return -np.expm1(-_hazard(eta))


def _cloglog_logs(eta: Array) -> tuple[Array, Array]:
    return np.log(_cloglog_mean(eta)), -_hazard(eta)


def _cloglog_slopes(eta: Array) -> tuple[Array, Array]:
    hazard = _hazard(eta)
    up = hazard * np.exp(-hazard) / _cloglog_mean(eta)
    return np.array([up, up * (up + hazard - 1)]), np.array([-hazard, hazard])


def _log_above_one(value: Array) -> Array:
    return np.log(value - 1)


def _above_one(eta: Array) -> Array:
    return 1 + np.exp(eta)


def _logit_of_power(power: Array) -> Array:
    return special.logit((power - 1.01) / 0.98)


def _power(eta: Array) -> Array:
    """Tweedie's series cannot be summed at 1 and 2 themselves."""
    return 1.01 + 0.98 * special.expit(eta)


IDENTITY = Link("identity", _unchanged, _unchanged)
LOG = Link("log", np.log, np.exp)
LOGIT = Link("logit", special.logit, special.expit)
PROBIT = BinaryLink(
    "probit", special.ndtri, special.ndtr, _probit_logs, _probit_slopes, "probit", None
)
CLOGLOG = BinaryLink(
    "cloglog", _cloglog, _cloglog_mean, _cloglog_logs, _cloglog_slopes, "log hazard", "hazard ratio"
)
ABOVE_ONE = Link("log above one", _log_above_one, _above_one)
ONE_TO_TWO = Link("logit from one to two", _logit_of_power, _power)
LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT, PROBIT, CLOGLOG, ABOVE_ONE, ONE_TO_TWO)}
