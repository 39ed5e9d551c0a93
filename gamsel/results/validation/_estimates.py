"""Statistics of weighted rows, each with the rows' influence on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._rounding import SAME
from gamsel.families.base._outcome import Outcome

_MOST_STEPS, _MOST_HALVINGS = 40, 30
_SETTLED = 1e-6  # a step in coefficients of standardised columns


class Estimate(NamedTuple):
    """`influence` is how far it moves for each row, to first order, if that row counts twice."""

    value: float
    influence: Array

    @classmethod
    def undefined(cls, rows: int) -> "Estimate":
        return cls(np.nan, np.full(rows, np.nan))

    def rescaled(self, shift: float, factor: float) -> "Estimate":
        return Estimate(shift + factor * self.value, factor * self.influence)


def ratio(numerators: Array, denominators: Array) -> Estimate:
    """Of their sums."""
    if not (total := denominators.sum()) > 0:
        return Estimate.undefined(len(numerators))
    value = numerators.sum() / total
    return Estimate(float(value), (numerators - value * denominators) / total)


def concordance(times: Outcome, risk: Array) -> Estimate:
    from gamsel.families.survival._concordance import Concordance  # imports numba

    agreeing, comparable = Concordance(times).pairs(risk) * times.weights
    if not comparable.sum() > SAME * np.mean(times.weights) ** 2:
        return Estimate.undefined(len(risk))
    share = ratio(agreeing, comparable)
    return Estimate(share.value, 2 * share.influence)  # a row is either end of its pairs


def area_under_curve(risk: Array, cases: Array, controls: Array, strata: Array) -> Estimate:
    """Each row counts as so many cases and so many controls: as events, and as later exits."""
    y, weights = np.repeat([1.0, 0.0], len(risk)), np.append(cases, controls)
    times = Outcome(y, weights, weights, 0 * y, start=0 * y, stop=2 - y, strata=np.tile(strata, 2))
    value, influence = concordance(times, np.tile(risk, 2))
    return Estimate(value, influence.reshape(2, -1).sum(axis=0))


def maximum(
    value: Callable[[Array], float], derivatives: Callable[[Array], tuple[Array, Array]], size: int
) -> tuple[Array, Array]:
    """The coefficients at it, from a start at zero, and the rows' influence on them (n, size).

    `derivatives` gives each row's scores, and the curvature. Both results are NaN if the
    likelihood has no maximum, as under separation.
    """
    from gamsel.sampler._target import semidefinite  # imports numba

    coef = np.zeros(size)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            scores, curvature = derivatives(coef)
            if not (np.isfinite(curvature).all() and np.linalg.matrix_rank(curvature) == size):
                break
            influence = np.linalg.solve(semidefinite(curvature), scores.T).T
            step, before = influence.sum(axis=0), value(coef)
            if np.abs(step).max() < _SETTLED:
                return coef + step, influence
            shorter = (coef + step / 2**halving for halving in range(_MOST_HALVINGS))
            coef = next((one for one in shorter if value(one) >= before), coef + step)
    return np.full(size, np.nan), np.full(scores.shape, np.nan)
