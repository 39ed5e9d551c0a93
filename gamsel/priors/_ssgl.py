"""The spike and slab group lasso in closed form.

Its variance is tau^2 ~ Gamma((d + 1) / 2, scale c), and so its rate is lambda = sqrt(2 / c).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from gamsel.core._arrays import Array
from gamsel.core._options import between, whole


def ssgl_density(coef: ArrayLike, scale: float = 1.0, *, log: bool = False) -> Array:
    """The group lasso density of a coefficient vector.

    Parameters
    ----------
    coef : array of shape (..., d)
        The last axis is the group.
    scale : float
        The spike's or the slab's scale c. The rate is sqrt(2 / c).
    log : bool
        Return the logarithm of the density.

    Returns
    -------
    ndarray of shape (...)
        The density or its logarithm, with one value for each vector.

    Examples
    --------
    >>> gamsel.priors.ssgl_density([[0.0], [1.0]], scale=2).round(3)  # Laplace, of rate 1
    array([0.5  , 0.184])
    """
    vectors = np.atleast_1d(np.asarray(coef, dtype=float))
    d = vectors.shape[-1]
    rate = _rate(d, scale)
    sphere = np.log(2) + d / 2 * np.log(np.pi) - gammaln(d / 2)
    value = d * np.log(rate) - gammaln(d) - sphere - rate * np.linalg.norm(vectors, axis=-1)
    return value if log else np.exp(value)


def ssgl_norm_density(r: ArrayLike, d: int, scale: float = 1.0, *, log: bool = False) -> Array:
    """The density of the norm r of d coefficients: gamma, of shape d and rate sqrt(2 / scale).

    Parameters
    ----------
    r : float or array
        Values of the Euclidean norm.
    d : int
        The number of coefficients in the group.
    scale : float
        The spike's or the slab's scale c. The rate is sqrt(2 / c).
    log : bool
        Return the logarithm of the density.

    Returns
    -------
    ndarray
        The density or its logarithm, of the shape of `r`.

    Examples
    --------
    >>> gamsel.priors.ssgl_norm_density([1, 2], d=2, scale=2).round(3)
    array([0.368, 0.271])
    """
    rate, norm = _rate(d, scale), np.asarray(r, dtype=float)
    value = d * np.log(rate) - gammaln(d) + xlogy(d - 1, np.abs(norm)) - rate * norm
    value = np.where(norm < 0, -np.inf, value)
    return value if log else np.exp(value)


def ssgl_expected_norm(d: int, scale: float = 1.0) -> float:
    """The mean norm of d coefficients under the group lasso prior.

    Parameters
    ----------
    d : int
        The number of coefficients in the group.
    scale : float
        The spike's or the slab's scale c. The rate is sqrt(2 / c).

    Returns
    -------
    float
        The prior mean of the Euclidean norm, which is d divided by the rate.

    Examples
    --------
    >>> gamsel.priors.ssgl_expected_norm(9, scale=2)
    9.0
    """
    return d / _rate(d, scale)


def _rate(d: int, scale: float) -> float:
    whole("d", d, 1, 10**7)
    return float(np.sqrt(2 / between("scale", scale, 0)))
