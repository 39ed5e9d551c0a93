"""The normal beta prime prior in closed form: section 4 of Bach and Klein."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, gammaln, logsumexp, xlogy

from gamsel.core._arrays import Array, chunks
from gamsel.core._options import between, whole


def variance_density(
    variance: ArrayLike, scale: float = 1.0, a: float = 0.5, b: float = 5.0, *, log: bool = False
) -> Array:
    """The scaled beta prime density SBP(a, b, c) of the variance tau^2, with c = `scale`.

    Parameters
    ----------
    variance : float or array
        Values of tau^2.
    scale : float
        The spike's or the slab's scale c.
    a, b : float
        The shapes of the beta prime distribution.
    log : bool
        Return the logarithm of the density.

    Returns
    -------
    ndarray
        The density or its logarithm, of the shape of `variance`.

    Examples
    --------
    >>> gamsel.priors.variance_density([0.1, 1]).round(3)
    array([2.304, 0.027])
    """
    _check(1, scale, a, b)
    x = np.asarray(variance, dtype=float) / scale
    value = xlogy(a - 1, np.abs(x)) - (a + b) * np.log1p(np.abs(x)) - betaln(a, b) - np.log(scale)
    value = np.where(x < 0, -np.inf, value)
    return value if log else np.exp(value)


def nbpss_density(
    coef: ArrayLike, scale: float = 1.0, a: float = 0.5, b: float = 5.0, *, log: bool = False
) -> Array:
    """The density of a coefficient vector with tau^2 integrated out (Proposition 4.1).

    Parameters
    ----------
    coef : array of shape (..., d)
        The last axis is the group.
    scale, a, b : float
        The spike's or the slab's scale c, and the shapes.
    log : bool
        Return the logarithm, which large groups need.

    Returns
    -------
    ndarray of shape (...)
        The density or its logarithm, with one value for each vector.

    Examples
    --------
    >>> gamsel.priors.nbpss_density([[0.1, 0.1], [0.5, 0.5]]).round(3)
    array([2.205, 0.079])
    """
    vectors = np.atleast_1d(np.asarray(coef, dtype=float))
    d = vectors.shape[-1]
    _check(d, scale, a, b)
    value = _log_kummer((vectors**2).sum(axis=-1) / (2 * scale), d, a, b)
    value = value - d / 2 * np.log(2 * np.pi * scale) - betaln(a, b)
    return value if log else np.exp(value)


def nbpss_norm_density(
    r: ArrayLike, d: int, scale: float = 1.0, a: float = 0.5, b: float = 5.0, *, log: bool = False
) -> Array:
    """The density of the Euclidean norm r of d coefficients (Proposition 4.2).

    Parameters
    ----------
    r : float or array
        Values of the Euclidean norm.
    d : int
        The number of coefficients in the group.
    scale : float
        The spike's or the slab's scale c.
    a, b : float
        The shapes of the beta prime distribution.
    log : bool
        Return the logarithm of the density.

    Returns
    -------
    ndarray
        The density or its logarithm, of the shape of `r`.

    Examples
    --------
    >>> gamsel.priors.nbpss_norm_density([0.5, 1], d=9).round(3)
    array([0.725, 0.428])
    """
    _check(d, scale, a, b)
    norm = np.asarray(r, dtype=float)
    constant = np.log(2) - d / 2 * np.log(2 * scale) - gammaln(d / 2) - betaln(a, b)
    with np.errstate(invalid="ignore"):
        value = constant + xlogy(d - 1, norm) + _log_kummer(norm**2 / (2 * scale), d, a, b)
    if a <= d / 2:  # the limit at zero, where U itself is infinite (Proposition 4.3)
        order = gammaln(d / 2 - a) + (d / 2 - a) * np.log(2 * scale) + xlogy(2 * a - 1, 0.0)
        at_zero = constant + order if a < d / 2 else np.inf if d == 1 else -np.inf
        value = np.where(norm == 0, at_zero, value)
    value = np.where(norm < 0, -np.inf, value)
    return value if log else np.exp(value)


def nbpss_expected_norm(d: int, scale: float = 1.0, a: float = 0.5, b: float = 5.0) -> float:
    """The mean norm of d coefficients (Proposition 4.3).

    Parameters
    ----------
    d : int
        The number of coefficients in the group.
    scale : float
        The spike's or the slab's scale c.
    a, b : float
        The shapes of the beta prime distribution.

    Returns
    -------
    float
        The prior mean of the Euclidean norm. It is infinite unless b > 1/2.

    Examples
    --------
    >>> round(gamsel.priors.nbpss_expected_norm(9), 3)
    0.798
    """
    _check(d, scale, a, b)
    if b <= 0.5:
        return np.inf
    ratio = betaln(a + 0.5, b - 0.5) - betaln(a, b) + gammaln((d + 1) / 2) - gammaln(d / 2)
    return float(np.sqrt(2 * scale) * np.exp(ratio))


def _check(d: int, scale: float, a: float, b: float) -> None:
    whole("d", d, 1, 10**7)
    for name, value in (("scale", scale), ("a", a), ("b", b)):
        between(name, value, 0)


def _log_kummer(z: Array, d: int, a: float, b: float) -> Array:
    """log of Gamma(b + d/2) U(b + d/2, d/2 - a + 1, z).

    SciPy's hyperu fails for large d. With t = e^s, U's integral has a smooth, log-concave
    integrand, for which the trapezoid rule about the mode converges geometrically.
    """
    power, decay = b + d / 2, a + b
    flat = np.ravel(z)
    result = np.where(np.isnan(flat), np.nan, -np.inf)
    result[flat == 0] = betaln(power, decay - power) if decay > power else np.inf
    inside = np.flatnonzero((flat > 0) & np.isfinite(flat))
    for part in chunks(len(inside), 4001):
        x = flat[inside[part], None]

        def height(s: Array, x: Array = x) -> Array:
            with np.errstate(over="ignore"):
                return power * s - decay * np.logaddexp(0, s) - np.exp(s + np.log(x))

        middle = x + decay - power
        root = np.hypot(middle, 2 * np.sqrt(x * power)) + np.abs(middle)
        mode = np.log(np.where(middle > 0, 2 * power, root) / np.where(middle > 0, root, 2 * x))
        ends = []
        for side in (-1.0, 1.0):
            reach = np.full_like(x, 0.01)
            for _ in range(40):
                reach = np.where(
                    height(mode + side * reach) > height(mode) - 45, 1.5 * reach, reach
                )
            ends.append(mode + side * reach)
        width = ends[1] - ends[0]
        grid = ends[0] + width * np.linspace(0, 1, 4001)
        result[inside[part]] = logsumexp(height(grid), axis=1) + np.log(width[:, 0] / 4000)
    return result.reshape(np.shape(z))
