"""The true linear and nonlinear parts of a function: Bach and Klein's Definition 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError


@dataclass(frozen=True)
class Decomposition:
    """A function's projection onto the straight lines, and what is left. `decompose` makes one.

    Attributes
    ----------
    function : callable
        The function that was split.
    intercept, slope : float
        The line closest to the function in mean square.

    Examples
    --------
    >>> parts = gamsel.smooths.decompose(np.square, [0, 1, 2, 3])
    >>> parts.intercept, parts.slope
    (-1.0, 3.0)
    """

    function: Callable[[Any], Any]
    intercept: float
    slope: float

    def linear(self, x: ArrayLike) -> Array:
        """Evaluate the linear part.

        Parameters
        ----------
        x : float or array
            Values of the covariate.

        Returns
        -------
        ndarray
            `intercept + slope * x`, of the shape of `x`.

        Examples
        --------
        >>> gamsel.smooths.decompose(np.square, [0, 1, 2, 3]).linear([0, 1, 2, 3])
        array([-1.,  2.,  5.,  8.])
        """
        return self.intercept + self.slope * np.asarray(x, dtype=float)

    def nonlinear(self, x: ArrayLike) -> Array:
        """Evaluate the nonlinear part. It has mean zero and is uncorrelated with the covariate.

        Parameters
        ----------
        x : float or array
            Values of the covariate.

        Returns
        -------
        ndarray
            The function less its linear part, of the shape of `x`.

        Examples
        --------
        >>> gamsel.smooths.decompose(np.square, [0, 1, 2, 3]).nonlinear([0, 1, 2, 3])
        array([ 1., -1., -1.,  1.])
        """
        return self.function(np.asarray(x, dtype=float)) - self.linear(x)


def decompose(f: Callable[[Any], Any], distribution: Any) -> Decomposition:
    """Split `f` into its linear and nonlinear parts under the covariate's distribution.

    Parameters
    ----------
    f : callable
        A function that accepts arrays.
    distribution : frozen scipy.stats distribution, or array of shape (n,)
        The distribution of the covariate, or a sample of it.

    Returns
    -------
    Decomposition
        The line closest to `f` in mean square, and the rest.

    Examples
    --------
    >>> from scipy import stats
    >>> parts = gamsel.smooths.decompose(np.square, stats.uniform(0, 1))
    >>> round(parts.intercept, 3), round(parts.slope, 3)
    (-0.167, 1.0)
    """
    if hasattr(distribution, "expect"):
        mean, variance = distribution.mean(), distribution.var()
        expect = distribution.expect
    else:
        try:
            sample = np.asarray(distribution, dtype=float).ravel()
        except (TypeError, ValueError):
            raise GamselError(
                "distribution must be a frozen scipy.stats distribution or an array of values."
            ) from None
        mean, variance = sample.mean(), sample.var()

        def expect(g: Callable[[Any], Any]) -> float:
            return float(np.mean(g(sample)))

    if not 0 < variance < np.inf:
        raise GamselError("The covariate's distribution must have a finite, positive variance.")
    slope = float(expect(lambda x: f(x) * (x - mean)) / variance)
    return Decomposition(f, float(expect(f) - slope * mean), slope)
