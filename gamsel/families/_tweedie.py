"""The Tweedie family: a Poisson number of gamma amounts, with the log link."""

from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from gamsel.core._arrays import Array
from gamsel.core._options import between
from gamsel.families._counts import LogLinked, draw_counts
from gamsel.families.base._contract import Fitted
from gamsel.families.base._links import ONE_TO_TWO
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._parameter import Parameter
from gamsel.families.base._registry import FAMILIES

_SD_OF_LOGIT_POWER = 1.5  # about uniform between 1 and 2
_LIKE_COUNTS = 1.03  # a power
_COUNTS, _REACH = 200, 9.0  # numbers of amounts that a distribution function sums, over so many sds


class Tweedie(LogLinked):
    """Amounts that may be exactly zero, of variance phi mu^power, with the log link.

    Parameters
    ----------
    power : float, optional
        Strictly between 1 and 2. By default it is sampled, between 1.01 and 1.99.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> rain = {"amount": rng.gamma(rng.poisson(1, 100))}
    >>> fitted = gamsel.fit("amount ~ 1", rain, gamsel.Tweedie(power=1.5), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['phi']
    """

    name = "tweedie"
    dispersion_name = "phi"
    _has_density = True
    _has_costly_density = True
    power: float | None = None
    _power: Any = 1.5

    def __init__(self, power: float | None = None) -> None:
        self.power = None if power is None else between("power", power, 1, 2)

    @property
    def _exponent(self) -> Any:
        return self._power if self.power is None else self.power

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        from gamsel.families._tweedie_series import log_normaliser  # imports numba

        normaliser = log_normaliser(y, dispersion, self._exponent)
        return Tweedie._kernel(self, y, eta, dispersion) + normaliser

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        p = self._exponent
        seen, expected = y * np.exp((1 - p) * eta) / dispersion, np.exp((2 - p) * eta) / dispersion
        return seen - expected, (p - 1) * seen + (2 - p) * expected

    def check(self, y: Array) -> str | None:
        if y.min() < 0:
            return f"it cannot be negative, and holds {y.min():g}. Use family='gaussian' or 't'."
        return None

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        rate, shape, scale = self._compound(eta, dispersion)
        return rng.gamma(draw_counts(rng, rate) * shape, scale)

    def log_prior(self, dispersion: float) -> float:
        """Jeffreys' prior, which does not depend on the response's units."""
        return float(-np.log(dispersion))

    @property
    def _sampled_constants(self) -> tuple[str, ...]:
        return ("power",) if self.power is None else ()

    def _further_parameter(self, name: str, outcome: Outcome) -> Parameter:
        if name == "power":
            return Parameter(name, ONE_TO_TWO, 0.0, _SD_OF_LOGIT_POWER)
        return super()._further_parameter(name, outcome)

    def _kernel(self, y: Array, eta: Array, dispersion: Any) -> Array:
        p = self._exponent
        seen, expected = y * np.exp((1 - p) * eta), np.exp((2 - p) * eta)
        return (seen / (1 - p) - expected / (2 - p)) / dispersion

    def _saturated_kernel(self, y: Array, dispersion: Any) -> Array:
        p = self._exponent
        return y ** (2 - p) / ((1 - p) * (2 - p) * dispersion)

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        if self.power is not None or self._power > _LIKE_COUNTS:
            return None
        return (
            "The power is at its lower limit, where the density peaks at evenly spaced values: "
            "the response looks like counts. Use family='negbin' or 'zinb', or fix the power."
        )

    def _open_side(self, outcome: Outcome) -> Array:
        return -1 * (outcome.y == 0)

    def _compound(self, eta: Array, dispersion: Any) -> tuple[Array, Array, Array]:
        """The expected number of amounts, and the shape and scale of each."""
        p, mean = self._exponent, self.mean(eta)
        rate = mean ** (2 - p) / (dispersion * (2 - p))
        return rate, (2 - p) / (p - 1), dispersion * (p - 1) * mean ** (p - 1)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        """Summed over the number of amounts; where that is large, over evenly spaced ones."""
        rate, shape, scale = self._compound(eta, dispersion)
        first = np.floor(rate - _REACH * np.sqrt(rate)).clip(1)
        stride = np.ceil(2 * _REACH * np.sqrt(rate) / _COUNTS).clip(1)
        below, above = np.exp(-rate) * (outcome.y > 0), np.zeros(len(rate))
        for step in range(_COUNTS):
            number = first + step * stride
            chance = stride * np.exp(number * np.log(rate) - rate - gammaln(number + 1))
            below += chance * gammainc(number * shape, outcome.y / scale)
            above += chance * gammaincc(number * shape, outcome.y / scale)
        return below, above


FAMILIES.built_in["tweedie"] = Tweedie
