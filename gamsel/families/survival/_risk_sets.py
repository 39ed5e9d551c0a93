"""Who is at risk at each event time, and sums over them in O(n)."""

from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled
from gamsel.families.base._outcome import Outcome

_LOST = 1e-7  # a running sum this far below what has left it keeps under nine digits


@dataclass(frozen=True)
class EventTimes:
    """The distinct event times of each stratum in turn.

    Row i is at risk at those from position `first[i]` up to, but without, `last[i]`.
    """

    times: Array
    strata: Array
    first: Array
    last: Array

    @classmethod
    def of(cls, outcome: Outcome) -> "EventTimes":
        assert outcome.stop is not None and outcome.strata is not None
        events = outcome.y == 1
        distinct, rank = np.unique(outcome.stop[events], return_inverse=True)
        # One integer orders by stratum and then by time.
        of_stratum = outcome.strata.astype(np.int64) * (len(distinct) + 1)
        keys = np.unique(of_stratum[events] + rank)
        first, last = (
            np.searchsorted(keys, of_stratum + np.searchsorted(distinct, end, side="right"))
            for end in (outcome.at_risk_after, outcome.stop)
        )
        strata, rank = np.divmod(keys, len(distinct) + 1)
        return cls(distinct[rank], strata, first, last)

    def spans(self, group: Array) -> tuple[Array, Array]:
        """For each group of rows, the first time at which any is at risk, and how many follow."""
        used = self.last > self.first
        opens, closes = np.full(group.max() + 1, len(self.times)), np.zeros(group.max() + 1, int)
        np.minimum.at(opens, group[used], self.first[used])
        np.maximum.at(closes, group[used], self.last[used])
        return opens, np.maximum(closes - opens, 0)


class RiskSets:
    """A cell is one group of rows at one event time. Each row covers a run of its group's cells.

    Rows of one `group` must share their stratum. With a group for each stratum, the cells are the
    event times themselves.

    Attributes
    ----------
    time, group
        Of each cell.
    first, last
        The cells that each row covers, without `last`.
    """

    def __init__(self, times: EventTimes, group: Array) -> None:
        opens, lengths = times.spans(group)
        cell_minus_time = np.cumsum(lengths) - lengths - opens
        self.group = np.repeat(np.arange(len(lengths)), lengths)
        self.time = np.arange(len(self.group)) - cell_minus_time[self.group]
        used = times.last > times.first
        self.first = np.where(used, times.first + cell_minus_time[group], 0)
        self.last = np.where(used, times.last + cell_minus_time[group], 0)
        # Where no row covers both a cell and the next, a running sum can start afresh.
        joined = np.bincount(self.first[used], minlength=len(self.group))
        ended = np.bincount(self.last[used] - 1, minlength=len(self.group))
        self._ends_run = np.cumsum(joined - ended) == 0

    def sums(self, of_rows: Array) -> Array:
        """For each cell, the sum over the rows that cover it."""
        return _sums(np.ascontiguousarray(of_rows, float), self.first, self.last, self._ends_run)

    def accrued(self, of_cells: Array) -> Array:
        """For each row, the sum over the cells that it covers."""
        return _accrued(np.ascontiguousarray(of_cells), self.first, self.last, self._ends_run)


@Compiled
def _sums(values: Array, first: Array, last: Array, ends_run: Array) -> Array:
    """Backwards in time, so that only rows that enter late are ever subtracted."""
    sums, leaving = np.zeros(len(ends_run)), np.zeros(len(ends_run))
    for i in range(len(values)):
        if last[i] > first[i]:
            sums[last[i] - 1] += values[i]
            leaving[first[i]] += values[i]
    total = largest_left = 0.0
    for cell in range(len(sums) - 1, -1, -1):
        if ends_run[cell]:
            total = largest_left = 0.0
        total += sums[cell]
        if abs(total) < _LOST * largest_left:
            total = largest_left = 0.0
            for i in range(len(values)):
                if first[i] <= cell < last[i]:
                    total += values[i]
        sums[cell] = total
        total -= leaving[cell]
        largest_left = max(largest_left, abs(leaving[cell]))
    return sums


@Compiled
def _accrued(values: Array, first: Array, last: Array, ends_run: Array) -> Array:
    before, total = np.empty(len(values)), 0.0
    for cell in range(len(values)):
        before[cell] = total
        total = 0.0 if ends_run[cell] else total + values[cell]
    accrued = np.zeros(len(first))
    for i in range(len(first)):
        if last[i] > first[i]:
            accrued[i] = before[last[i] - 1] - before[first[i]] + values[last[i] - 1]
            if abs(accrued[i]) < _LOST * abs(before[first[i]]):
                accrued[i] = values[first[i] : last[i]].sum()
    return accrued
