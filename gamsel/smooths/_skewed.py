"""bs="auto" for a skewed covariate: a P-spline on a log-like scale.

Equidistant knots and a penalty in x suit a uniform or normal covariate. A skewed one bends where
its rows are, so its curve is built in u = asinh((x - centre) / scale). Its line stays that in x.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gamsel.core._arrays import Array, spaced
from gamsel.core._averages import moments
from gamsel.smooths._basis import BASES, Basis
from gamsel.smooths._bspline import bsplines, difference_penalty, equal_knots
from gamsel.smooths._reparam import demmler_reinsch, second_moments

_CENTRES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)  # quantiles of x
_NEAREST, _WIDEST, _SCALES = 0.1, 4.0, 12  # from this quantile of the distances, to so many sds
# At a steep end, so few of the rows may span only so much of u. More would give them a wild curve.
_FEW, _THEIR_SPAN = 0.02, 0.08
_GAIN = 0.01  # in correlation; uniform and normal samples of 300 or more stay below it
_MOST_ROWS, _MOST_VALUES = 50_000, 1000  # that the choice looks at


class Warp(NamedTuple):
    """In units of the standardised covariate. `gain` is how much more regular u is than x."""

    centre: float
    scale: float
    gain: float

    @classmethod
    def best(cls, x: Array, shares: Array) -> "Warp":
        """The one under which the values correlate most with their normal scores."""
        values, shares = _distribution(x, shares)
        ranks = np.cumsum(shares) - shares / 2
        scores, candidates = ndtri(ranks), []
        for centre in np.unique(_quantiles(values, shares, _CENTRES)):
            others = values != centre
            nearest = _quantiles(np.abs(values - centre)[others], shares[others], _NEAREST)
            scales = np.geomspace(min(float(nearest), _WIDEST), _WIDEST, _SCALES)
            fits = _correlations(np.arcsinh((values - centre) / scales[:, None]), scores, shares)
            candidates.append((fits.max(), float(centre), float(scales[fits.argmax()])))
        fit, centre, scale = max(candidates)
        as_it_is = max(_correlations(values, target, shares) for target in (scores, ranks))
        return cls(centre, _tamed(values, shares, centre, scale), float(fit - as_it_is))

    @property
    def is_needed(self) -> bool:
        return self.gain > _GAIN


class SkewedSpline(Basis):
    """k - 1 B-splines in u, and then x itself.

    A priori the curve is a slope in u plus a second-difference P-spline, of equal variance on the
    data. The line in x is free of penalty, so the constraints merely subtract it: they would
    otherwise charge log x for the curvature of x in u.
    """

    def __init__(
        self, x: Array, k: int, degree: int, shares: Array | None = None, warp: Warp | None = None
    ) -> None:
        shares = np.ones(len(x)) if shares is None else shares
        self.centre, self.scale, _ = warp or Warp.best(x, shares)
        self.degree, u = degree, self.warped(x)
        self.knots = equal_knots(u.min(), u.max(), k - 1, degree)
        self.precision = self._precision(u, shares)

    def warped(self, x: Array) -> Array:
        return np.arcsinh((x - self.centre) / self.scale)

    def matrix(self, x: Array) -> Array:
        return np.column_stack([bsplines(self.warped(x), self.knots, self.degree), x])

    def penalty(self) -> Array:
        return np.pad(self.precision, (0, 1))

    def _precision(self, u: Array, shares: Array) -> Array:
        number = len(self.knots) - self.degree - 1
        gram = second_moments(
            lambda rows: bsplines(u[rows], self.knots, self.degree), shares, number
        )
        # B-splines reproduce u from their knots' running means, and a constant from ones.
        running = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        mean, sd = moments(u, shares)
        lines = np.column_stack([np.ones(number), (running - mean) / sd])
        bends = demmler_reinsch(gram, difference_penalty(number, 2), lines.T @ gram)
        loadings = np.linalg.inv(np.hstack([lines, bends]))[1:]  # the constant is left free
        return loadings.T @ loadings


def _tamed(values: Array, shares: Array, centre: float, scale: float) -> float:
    """The scale, widened as far as a centre at one end of the values needs."""
    if values[0] < centre < values[-1]:
        return scale
    distances = _quantiles(np.abs(values - centre), shares, (_FEW, 1))
    while scale < _WIDEST:
        few, everyone = np.arcsinh(distances / scale)
        if few <= _THEIR_SPAN * everyone:
            break
        scale *= 1.3
    return scale


def _distribution(x: Array, shares: Array) -> tuple[Array, Array]:
    """The sorted distinct values and their shares. If they are many, the inner ones are binned."""
    if len(x) > _MOST_ROWS:
        rows = np.union1d(spaced(len(x), _MOST_ROWS), [x.argmin(), x.argmax()])
        x, shares = x[rows], shares[rows]
    values, codes = np.unique(x, return_inverse=True)
    shares = np.bincount(codes, shares) / shares.sum()
    if len(values) <= _MOST_VALUES:
        return values, shares
    angle = np.arccos(np.linspace(1, -1, len(values))) / np.pi  # its steps are longest at the ends
    _, bins = np.unique(np.floor(angle * _MOST_VALUES), return_inverse=True)
    return np.bincount(bins, shares * values) / np.bincount(bins, shares), np.bincount(bins, shares)


def _quantiles(values: Array, shares: Array, probabilities: float | tuple[float, ...]) -> Array:
    order = np.argsort(values)
    # Rounded, so that weighted and repeated rows cannot fall on different sides of a tie.
    passed = (np.cumsum(shares[order]) / shares.sum()).round(9)
    return values[order][np.searchsorted(passed, probabilities)]


def _correlations(rows: Array, target: Array, shares: Array) -> Array:
    rows, target = rows - (rows @ shares)[..., None], target - target @ shares
    return rows @ (shares * target) / np.sqrt((rows**2 @ shares) * (target**2 @ shares))


BASES.built_in["auto"] = SkewedSpline
