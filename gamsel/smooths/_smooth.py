"""A basis fitted to one covariate: constrained, scaled, and continued beyond the data."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gamsel.core._arrays import Array, chunks, dense
from gamsel.core._averages import moments
from gamsel.core._bins import binned, distinct_rows
from gamsel.core._errors import DataError
from gamsel.core._options import choice, whole
from gamsel.smooths._basis import BASES, Basis
from gamsel.smooths._pspline import PSpline
from gamsel.smooths._reparam import unit_trace
from gamsel.smooths._skewed import SkewedSpline, Warp

SPLINES, _SKEWED_SPLINES, MOST_SPLINES = 11, 21, 200
_MOST_ROWS = 2_000_000  # of more, the basis's moments are taken over fine bins


@dataclass(frozen=True, eq=False)
class Smooth:
    """The linear and nonlinear columns of one covariate. `smooth` makes one.

    Attributes
    ----------
    mean, sd : float
        Of the training values.
    lower, upper : float
        Their range.
    basis : Basis
        The raw basis B, in the standardised covariate.
    transition : array of shape (k, d)
        T, where the nonlinear columns are Z = B T, centred.
    centre : array of shape (d,)
        The means of B T over the training values, which are subtracted to centre it.
    gram : array of shape (d, d)
        Z'Z / n on the training values.

    Examples
    --------
    >>> curve = gamsel.smooths.smooth(np.linspace(0, 10, 101), k=8)
    >>> curve.lower, curve.upper, curve.transition.shape
    (0.0, 10.0, (8, 6))
    """

    mean: float
    sd: float
    lower: float
    upper: float
    basis: Basis = field(repr=False)
    transition: Array = field(repr=False)
    centre: Array = field(repr=False)
    gram: Array = field(repr=False)

    def linear(self, x: ArrayLike) -> Array:
        """Give the linear effect's column: the standardised covariate.

        Parameters
        ----------
        x : array of shape (n,)
            Values of the covariate, in its own units.

        Returns
        -------
        ndarray of shape (n, 1)
            `(x - mean) / sd`.

        Examples
        --------
        >>> gamsel.smooths.smooth(data["x4"]).linear([0.25, 0.5, 0.75]).shape
        (3, 1)
        """
        return (np.reshape(np.asarray(x, dtype=float), (-1, 1)) - self.mean) / self.sd

    def nonlinear(self, x: ArrayLike) -> Array:
        """Give the nonlinear effect's columns. Beyond the training range each is a straight line.

        Parameters
        ----------
        x : array of shape (n,)
            Values of the covariate, in its own units.

        Returns
        -------
        ndarray of shape (n, d)
            The matrix Z.

        Examples
        --------
        >>> gamsel.smooths.smooth(data["x4"]).nonlinear([0.25, 0.5, 0.75]).shape
        (3, 9)
        """
        z = self.linear(x)[:, 0]
        if found := distinct_rows([z], len(z)):
            return self._continued(z[found[0]])[found[1]]
        return self._continued(z)

    def _continued(self, z: Array) -> Array:
        ends = self.linear([self.lower, self.upper])[:, 0]
        inside = np.clip(z, *ends)
        matrix = self._inside(inside)
        beyond = np.flatnonzero(z != inside)
        if len(beyond):
            step = 1e-5 * (ends[::-1] - ends)
            at, near, far = (self._inside(ends + i * step) for i in range(3))
            slopes = (4 * near - 3 * at - far) / (2 * step[:, None])
            distance = (z - inside)[beyond]
            matrix[beyond] += distance[:, None] * slopes[(distance > 0).astype(int)]
        return matrix

    @property
    def penalty(self) -> Array:
        """The basis's penalty on the coefficients of Z, as an array of shape (d, d)."""
        return self.transition.T @ self.basis.penalty() @ self.transition

    @property
    def is_warped(self) -> bool:
        """A bool that says whether the curve is built on a log-like scale."""
        return isinstance(self.basis, SkewedSpline)

    def grid(self, points: int) -> Array:
        """Give values over the training range, which lie closer where the curve can bend faster.

        Parameters
        ----------
        points : int
            The number of values.

        Returns
        -------
        ndarray of shape (points,)
            Increasing values from `lower` to `upper`. They are evenly spaced unless `is_warped`.

        Examples
        --------
        >>> gamsel.smooths.smooth(np.linspace(0, 10, 101)).grid(3)
        array([ 0.,  5., 10.])
        """
        even = np.linspace(self.lower, self.upper, points)
        if not isinstance(self.basis, SkewedSpline):
            return even
        ends = self.basis.warped(self.linear([self.lower, self.upper])[:, 0])
        warped = (
            np.sinh(np.linspace(ends[0], ends[1], points)) * self.basis.scale + self.basis.centre
        )
        both = np.sort(np.concatenate([even, (self.mean + self.sd * warped)[1:-1]]))
        return np.interp(np.linspace(0, len(both) - 1, points), np.arange(len(both)), both)

    def _inside(self, z: Array) -> Array:
        matrix = self.basis.matrix(z) @ self.transition
        matrix -= self.centre
        return matrix


def smooth(
    x: ArrayLike,
    *,
    bs: str | None = "ps",
    k: int | None = 11,
    degree: int = 3,
    weights: ArrayLike | None = None,
) -> Smooth:
    """Fit a basis to the values x, as `sel(x, bs=bs, k=k, degree=degree)` does.

    Parameters
    ----------
    x : array of shape (n,)
        Finite, with at least three distinct values.
    bs : str or None
        "auto", "ps", "os", "rw", "eilers", "mmr" or a registered name. "auto" is "ps" unless x is
        skewed, and then a P-spline on a log-like scale. None is gamsel's "auto", whatever is
        registered.
    k : int or None
        The number of raw basis functions. The nonlinear effect has k - 2 columns. None is 11, or
        21 on the log-like scale.
    degree : int
        The degree of the splines.
    weights : array of shape (n,), optional
        How often each value occurs.

    Returns
    -------
    Smooth
        The fitted basis, which gives the linear and nonlinear columns at any values.

    Examples
    --------
    >>> x = data["x4"]
    >>> curve = gamsel.smooths.smooth(x, k=8)
    >>> curve.nonlinear(x).shape
    (500, 6)
    >>> np.allclose(curve.linear(x).T @ curve.nonlinear(x), 0)  # orthogonal to the line
    True
    """
    whole("degree", degree, 1, 7)
    if k is not None:
        whole("k", k, max(degree + 1, 3), MOST_SPLINES)
    values = np.asarray(x, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all() or not has_three_values(values):
        raise DataError(
            "A smooth needs a vector of finite values, at least three of them distinct."
        )
    share = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
    if share.shape != values.shape or not (np.isfinite(share) & (share > 0)).all():
        raise DataError("weights must be positive, with one for each value.")
    share = share / share.sum()
    mean, sd = moments(values, share)
    z = (values - mean) / sd
    of_rows = z
    if found := distinct_rows([z], len(z)):
        z, share = z[found[0]], np.bincount(found[1], share)
    basis = _basis(of_rows, z, share, bs, k, int(degree))

    if len(z) > _MOST_ROWS:
        z, codes = binned(z)
        share = np.bincount(codes, share, len(z))
    width = len(basis.penalty())
    gram, constraints = np.zeros((width, width)), np.zeros((2, width))
    for rows in chunks(len(z), width, 200_000):
        raw = dense(basis.matrix(z[rows]))
        gram += (raw.T * share[rows]) @ raw
        constraints += np.stack([share[rows], share[rows] * z[rows]]) @ raw
    covariance = gram - np.outer(constraints[0], constraints[0])
    transition = basis.transition(gram, constraints)
    if np.sum((covariance @ transition) * transition) < 1e-13 * np.sum(transition**2):
        raise DataError(
            "The values lie in two clusters with almost no spread, so a curve cannot be told "
            "from a line. Use lin(), or transform the column."
        )
    transition = unit_trace(transition, covariance)
    return Smooth(
        mean,
        sd,
        float(values.min()),
        float(values.max()),
        basis,
        transition,
        constraints[0] @ transition,
        transition.T @ covariance @ transition,
    )


def _basis(
    of_rows: Array, z: Array, shares: Array, bs: str | None, k: int | None, degree: int
) -> Basis:
    """`z` and their `shares` may stand for the values `of_rows`, without the repeats."""
    chosen = SkewedSpline if bs is None else BASES[choice("bs", bs, BASES)]
    if chosen is not SkewedSpline:
        return chosen(of_rows, int(k or SPLINES), degree)
    has_room = k is None or k > max(degree + 1, 3)
    if has_room and (warp := Warp.best(z, shares)).is_needed:
        return SkewedSpline(z, int(k or _SKEWED_SPLINES), degree, shares, warp)
    return PSpline(z, int(k or SPLINES), degree)


def has_three_values(x: Array) -> bool:
    return bool(len(x) and ((x > x.min()) & (x < x.max())).any())
