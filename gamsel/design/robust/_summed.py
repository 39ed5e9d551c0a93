"""The scores of a sample of rows, made to agree with sums over all of them."""

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array
from gamsel.design._fit import Fit
from gamsel.design.robust._scores import Scores, typical_precision
from gamsel.sampler._mode import solver
from gamsel.sampler._target import semidefinite

_LEAST_VARIANCE = 1e-6  # of a score, as a share of the model's


class SummedScores(Scores):
    """The sample of `fit` must stand for all rows by its frequency weights.

    It then says only how few rows inform a direction, and what their leverage is. The `gradient`,
    `curvature` and `squares` of the scores are sums over all rows, in the design's order.
    """

    def __init__(self, fit: Fit, gradient: Array, curvature: Array, squares: Array) -> None:
        super().__init__(fit, fit.at_mean())
        own, levels = fit.design.positions(self.effects), fit.design.positions(self.groups)
        moves, pull = np.eye(fit.design.width)[:, own], gradient.copy()
        if self.groups:
            precision = typical_precision(fit, self.groups)
            solve = solver(curvature[np.ix_(levels, levels)], precision)
            self.following = solve(curvature[np.ix_(levels, own)])
            moves[levels] = -self.following
            pull[levels] -= precision * fit.mean[levels]
        self.curvature, self.gradient = semidefinite(curvature[own] @ moves), pull @ moves

        rows = fit.spec.nobs  # the levels' priors follow these, as units of their own
        least = _LEAST_VARIANCE * np.diag(np.diag(self.curvature) + self.precision)
        seen = self.of_units[:rows].T @ self.of_units[:rows]
        stretch = _stretch(seen + least, moves.T @ squares @ moves + least)
        self.of_units, self._restored = (
            np.vstack([scores[:rows] @ stretch, scores[rows:]])
            for scores in (self.of_units, self._restored)
        )


def _stretch(given: Array, wanted: Array) -> Array:
    """The least change T for which T' given T = wanted."""
    ratios, axes = linalg.eigh(wanted, given)
    return (axes * np.sqrt(ratios.clip(0))) @ axes.T @ given
