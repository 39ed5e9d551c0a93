"""The prior distribution of an effect's size, from the spectrum of its columns alone.

At scale 1, size^2 = tau^2 * sum(lambda_l z_l^2) with z standard normal.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import special

from gamsel.core._arrays import Array

_POINTS, _GROUPS, _LEADING = 16384, 256, 48


@cache
def _normals() -> tuple[Array, Array]:
    """A fixed Latin hypercube, so that no scale depends on the user's seed: the squares of its
    leading coordinates, and its last."""
    quantiles = special.ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
    cube = np.random.default_rng(0).permuted(np.tile(quantiles, (_LEADING + 1, 1)), axis=1)
    return cube[:-1] ** 2, cube[-1].copy()


def size_of(spectrum: Array, shapes: tuple[float, float] | None) -> "Size":
    """Effects often share a spectrum, and a fit asks for each several times."""
    return _remembered(np.asarray(spectrum, dtype=float).tobytes(), shapes and (*shapes,))


@lru_cache(256)
def _remembered(spectrum: bytes, shapes: tuple[float, float] | None) -> "Size":
    return Size(np.frombuffer(spectrum), shapes)


class Size:
    """`shapes` are the beta prime's; None stands for the group lasso's gamma."""

    def __init__(self, spectrum: Array, shapes: tuple[float, float] | None) -> None:
        self._shapes, self._gamma_shape = shapes, (len(spectrum) + 1) / 2
        leading, rest = spectrum[:_LEADING], spectrum[_LEADING:]
        squares, normal = _normals()
        sums = leading @ squares[: len(leading)]
        if rest.sum() > 0:  # many small terms: a lognormal with their mean and variance
            spread = np.log1p(2 * (rest**2).sum() / rest.sum() ** 2)
            sums += rest.sum() * np.exp(np.sqrt(spread) * normal - spread / 2)
        self._sums = np.sqrt(np.sort(sums)).reshape(_GROUPS, -1).mean(axis=1) ** 2
        self.quantile: Callable[[float], float] = cache(self._quantile)

    def _quantile(self, probability: float) -> float:
        from scipy.optimize import brentq

        def excess(log_square: float) -> float:
            x = np.exp(log_square) / self._sums
            if self._shapes is None:
                return special.gammainc(self._gamma_shape, x).mean() - probability
            return special.betainc(*self._shapes, x / (1 + x)).mean() - probability

        # It lies between the quantiles that the least and the greatest of the sums would give.
        if self._shapes is None:
            of_variance = special.gammaincinv(self._gamma_shape, probability)
        else:
            a, b = self._shapes
            below = special.betaincinv(a, b, probability)
            of_variance = below / special.betaincinv(b, a, 1 - probability)
        bracket = np.log(of_variance * self._sums[[0, -1]]) + np.array([-0.01, 0.01])
        return float(np.exp(brentq(excess, *bracket, xtol=1e-10) / 2))

    def gamma_mean(self) -> float:
        """The mean size under the group lasso."""
        return float(special.poch(self._gamma_shape, 0.5) * np.sqrt(self._sums).mean())
