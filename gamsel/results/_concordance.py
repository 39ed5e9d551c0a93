"""Harrell's concordance, with weights, strata and start-stop rows, in O(n log n)."""

import numpy as np

from gamsel._arrays import Array
from gamsel._jit import jit
from gamsel.families._outcome import Outcome


class Concordance:
    """The share of comparable pairs in which the earlier event has the higher risk.

    Time is swept backwards. At one time, rows that start leave the risk set first, then the
    censored join it, the events are compared with it, and the events join it.
    """

    def __init__(self, outcome: Outcome) -> None:
        assert outcome.stop is not None and outcome.strata is not None
        every, events = np.arange(len(outcome.y)), np.flatnonzero(outcome.y)
        rows = np.concatenate([every, every, events])
        times = np.concatenate([outcome.at_risk_after, outcome.stop, outcome.stop[events]])
        steps = np.concatenate([0 * every, np.where(outcome.y == 1, 3, 1), np.full(len(events), 2)])
        order = np.lexsort((steps, -times, outcome.strata[rows]))
        self._rows, self._steps, self._weights = rows[order], steps[order], outcome.weights

    def __call__(self, risk: Array) -> float:
        # Rounded, so that rows with equal covariates tie whatever order they were summed in.
        scaled = np.round((risk - risk.min()) / max(np.ptp(risk), 1e-300), 11)
        ranks = np.unique(scaled, return_inverse=True)[1] + 1
        return float(_sweep(self._rows, self._steps, ranks, self._weights))


@jit
def _sweep(rows: Array, steps: Array, ranks: Array, weights: Array) -> float:
    tree = np.zeros(len(ranks) + 1)  # a Fenwick tree of the weight at risk, by rank
    agreeing = comparable = at_risk = 0.0
    for i in range(len(rows)):
        rank, weight = ranks[rows[i]], weights[rows[i]]
        if steps[i] == 2:
            comparable += weight * at_risk
            for position in (rank - 1, rank):  # lower risks count twice, equal ones once
                while position > 0:
                    agreeing += weight * tree[position] / 2
                    position -= position & -position
        else:
            change = -weight if steps[i] == 0 else weight
            at_risk += change
            while rank < len(tree):
                tree[rank] += change
                rank += rank & -rank
    return agreeing / comparable
