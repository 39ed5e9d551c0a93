"""Harrell's concordance, with weights, strata and start-stop rows, in O(n log n)."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled
from gamsel.core._kernel import inner
from gamsel.core._rounding import SAME
from gamsel.families.base._outcome import Outcome

_LEAVES, _CENSORED_JOINS, _COMPARED, _EVENT_JOINS = range(4)


class Concordance:
    """The share of comparable pairs in which the earlier event has the higher risk.

    Time is swept backwards. At one time, rows that start leave the risk set first, then the
    censored join it, the events are compared with it, and the events join it. An event
    within an interval is compared at its end, and joins where it opens, as if censored there.
    """

    def __init__(self, outcome: Outcome) -> None:
        assert outcome.stop is not None and outcome.strata is not None
        every, events = np.arange(len(outcome.y)), np.flatnonzero(outcome.y)
        rows = np.concatenate([every, every, events])
        last_seen = outcome.stop if outcome.last_seen is None else outcome.last_seen
        times = np.concatenate([outcome.at_risk_after, last_seen, outcome.stop[events]])
        joins = np.where(
            (outcome.y == 1) & (last_seen == outcome.stop), _EVENT_JOINS, _CENSORED_JOINS
        )
        steps = np.concatenate(
            [np.full(len(every), _LEAVES), joins, np.full(len(events), _COMPARED)]
        )
        order = np.lexsort((steps, -times, outcome.strata[rows]))
        self._rows, self._steps, self._outcome = rows[order], steps[order], outcome

    def __call__(self, risk: Array) -> float:
        """NaN if no pair can be compared."""
        agreeing, comparable = self.pairs(risk) @ self._outcome.weights
        return (
            float(agreeing / comparable)
            if comparable > SAME * self._outcome.weights.min() ** 2
            else np.nan
        )

    def variance(self, risk: Array) -> float:
        """Over samples of subjects, by the infinitesimal jackknife, as in R's survival."""
        (agreeing, comparable), weights = self.pairs(risk), self._outcome.weights
        share = (agreeing @ weights) / (comparable @ weights)
        influence = (agreeing - share * comparable) / (comparable @ weights / 2)
        unit, frequencies, within = self._outcome.units()
        return float(frequencies @ np.bincount(unit, within * influence) ** 2)

    def pairs(self, risk: Array) -> Array:
        """For each row, the weight of its partners in agreeing pairs, and in comparable ones."""
        # Rounded, so that rows with equal covariates tie whatever order they were summed in.
        scaled = np.round((risk - risk.min()) / max(np.ptp(risk), 1e-300), 11)
        ranks = np.unique(scaled, return_inverse=True)[1] + 1
        return _sweep(self._rows, self._steps, ranks, self._outcome.weights)


@inner
def _add(tree: Array, rank: int, weight: float) -> None:
    """`tree` is a Fenwick tree of weight by rank. Its unused first entry holds the total."""
    tree[0] += weight
    while rank < len(tree):
        tree[rank] += weight
        rank += rank & -rank


@inner
def _below(tree: Array, rank: int) -> float:
    """The weight of the lower ranks, and half that of this one."""
    total = 0.0
    for position in (rank - 1, rank):
        while position > 0:
            total += tree[position] / 2
            position -= position & -position
    return total


@Compiled
def _sweep(rows: Array, steps: Array, ranks: Array, weights: Array) -> Array:
    at_risk, events = np.zeros(len(ranks) + 1), np.zeros(len(ranks) + 1)
    pairs = np.zeros((2, len(ranks)))
    for i in range(len(rows)):
        row = rows[i]
        rank, weight = ranks[row], weights[row]
        if steps[i] == _COMPARED:
            pairs[0, row] += _below(at_risk, rank)
            pairs[1, row] += at_risk[0]
            _add(events, rank, weight)
        else:
            # The events that a row outlives are those passed between its joining and its leaving.
            sign = 1.0 if steps[i] == _LEAVES else -1.0
            pairs[0, row] += sign * (events[0] - _below(events, rank))
            pairs[1, row] += sign * events[0]
            _add(at_risk, rank, -sign * weight)
    return pairs
