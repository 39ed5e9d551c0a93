"""Cubic B-splines around a cycle, as a Demmler-Reinsch basis."""

from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array
from gamsel.smooths._bspline import bsplines, equal_knots
from gamsel.smooths._reparam import demmler_reinsch, diagonal, second_moments


@dataclass(frozen=True, eq=False)
class Periodic:
    """A cycle has no straight line, so all its columns are under one penalty.

    `transition` (k, k - 1) takes the B-splines to centred columns, whose variances are `gram`.
    """

    period: float
    transition: Array
    gram: Array

    @classmethod
    def fit(cls, x: Array, weights: Array, period: float, k: int) -> "Periodic":
        gram = second_moments(lambda rows: around(x[rows], period, k), weights, k)
        same = np.eye(k)
        bends = np.roll(same, 1, axis=1) - 2 * same + np.roll(same, -1, axis=1)
        transition = demmler_reinsch(gram, bends.T @ bends, gram.sum(axis=0, keepdims=True))
        return cls(period, transition, diagonal(transition, gram))

    def matrix(self, x: Array) -> Array:
        return around(x, self.period, len(self.transition)) @ self.transition


def around(x: Array, period: float, k: int) -> Array:
    """k B-splines, of which those that pass the end of the cycle come in again at its start."""
    straight = bsplines(np.mod(x, period) / period, equal_knots(0, 1, k + 3, 3), 3)
    straight[:, :3] += straight[:, k:]
    return straight[:, :k]
