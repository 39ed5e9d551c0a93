"""The spike and slab group lasso in closed form.

Its variance is tau^2 ~ Gamma((d + 1) / 2, scale c), and so its rate is lambda = sqrt(2 / c).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from gamsel.core._arrays import Array
from gamsel.core._options import between, whole


def ssgl_density(coef: ArrayLike, scale: float = 1.0, *, log: bool = False) -> Array:
    """The group lasso density of `coef`, of shape (..., d), with rate sqrt(2 / scale).

    With `log`, its logarithm.
    """
    vectors = np.atleast_1d(np.asarray(coef, dtype=float))
    d = vectors.shape[-1]
    rate = _rate(d, scale)
    sphere = np.log(2) + d / 2 * np.log(np.pi) - gammaln(d / 2)
    value = d * np.log(rate) - gammaln(d) - sphere - rate * np.linalg.norm(vectors, axis=-1)
    return value if log else np.exp(value)


def ssgl_norm_density(r: ArrayLike, d: int, scale: float = 1.0, *, log: bool = False) -> Array:
    """The density of the norm r of d coefficients: gamma, of shape d and rate sqrt(2 / scale).

    With `log`, its logarithm.
    """
    rate, norm = _rate(d, scale), np.asarray(r, dtype=float)
    value = d * np.log(rate) - gammaln(d) + xlogy(d - 1, np.abs(norm)) - rate * norm
    value = np.where(norm < 0, -np.inf, value)
    return value if log else np.exp(value)


def ssgl_expected_norm(d: int, scale: float = 1.0) -> float:
    """The mean norm of d coefficients, at the rate sqrt(2 / scale)."""
    return d / _rate(d, scale)


def _rate(d: int, scale: float) -> float:
    whole("d", d, 1, 10**7)
    return float(np.sqrt(2 / between("scale", scale, 0)))
