"""What each row says about the time of its event, when times are coarse."""

from dataclasses import dataclass

import numpy as np

from gamsel._arrays import Array
from gamsel.families._outcome import Outcome

_HEAP_SHARE, _HEAP_COUNT, _STANDS_OUT = 0.05, 5, 3.0


@dataclass(frozen=True)
class Exposure:
    """A row was free of events from `start` to `until`.

    The rows `exact` had their event at `until`; the rows `windowed`, between `left` and `right`.
    """

    start: Array
    until: Array
    exact: Array
    windowed: Array
    left: Array
    right: Array


def has_heap(outcome: Outcome) -> bool:
    assert outcome.stop is not None
    events = outcome.y == 1
    codes = np.unique(outcome.stop[events], return_inverse=True)[1]
    return bool(_is_heap(np.bincount(codes, outcome.weights[events])).any())


def _is_heap(counts: Array) -> Array:
    return (counts > _HEAP_SHARE * counts.sum()) & (counts >= _HEAP_COUNT)


def exposure(outcome: Outcome, coarse: bool) -> Exposure:
    assert outcome.stop is not None and outcome.start is not None
    start, stop, events = outcome.start, outcome.stop, outcome.y == 1
    # As a density, an event with no time at risk would raise the likelihood without limit.
    windowed = events if coarse else events & (stop == 0)
    if not windowed.any():
        rows = np.flatnonzero(events)
        return Exposure(start, stop, rows, rows[:0], stop[:0], stop[:0])
    stop, lefts, (entry, last) = _exits(outcome), windows(outcome)[:, 0], _spells(outcome)
    left = np.maximum(lefts[np.maximum(np.searchsorted(lefts, stop) - 1, 0)], entry)
    # A window can reach back into a subject's earlier rows, which then end where it opens.
    until = np.where(windowed[last], np.clip(left[last], start, stop), stop)
    rows = np.flatnonzero(windowed)
    return Exposure(start, until, np.flatnonzero(events & ~windowed), rows, left[rows], stop[rows])


def _exits(outcome: Outcome) -> Array:
    """Where events fall on time zero, it stands for the first half of the first interval."""
    stop = outcome.stop
    assert stop is not None
    if not (stop[outcome.y == 1] == 0).any():
        return stop
    return np.where(stop == 0, stop[stop > 0].min() / 2, stop)


def _spells(outcome: Outcome) -> tuple[Array, Array]:
    """For each row, the entry time and the last row of its subject's unbroken follow-up."""
    assert outcome.stop is not None and outcome.start is not None
    n = len(outcome.y)
    if outcome.subject is None:
        return outcome.start, np.arange(n)
    order = np.lexsort((outcome.start, outcome.subject))
    subject, start, stop, y = (
        a[order] for a in (outcome.subject, outcome.start, outcome.stop, outcome.y)
    )
    goes_on = (subject[1:] == subject[:-1]) & (start[1:] == stop[:-1]) & (y[:-1] == 0)
    goes_on &= start[1:] > 0
    opens = np.concatenate([[True], ~goes_on])
    spell = np.empty(n, dtype=np.intp)
    spell[order] = np.cumsum(opens) - 1
    return start[opens][spell], order[np.roll(opens, -1)][spell]


def windows(outcome: Outcome) -> Array:
    """The intervals between distinct times, of shape (m, 2)."""
    assert outcome.start is not None
    edges = np.unique(np.append(_exits(outcome)[_spells(outcome)[1]], outcome.start.min()))
    return np.column_stack([edges[:-1], edges[1:]])


def outstanding_windows(outcome: Outcome) -> Array:
    """The windows whose heap of events is too abrupt for a smooth hazard."""
    events, every = outcome.y == 1, windows(outcome)
    held, codes = np.unique(
        np.searchsorted(every[:, 1], _exits(outcome)[events]), return_inverse=True
    )
    (lefts, rights), counts = every[held].T, np.bincount(codes, outcome.weights[events])
    running = np.concatenate([[0], np.cumsum(counts)])
    reach, found = _HEAP_SHARE * running[-1], []
    for i in np.flatnonzero(_is_heap(counts)):
        # The events per unit of time among the nearest events on either side.
        first = max(int(np.searchsorted(running, running[i] - reach, side="right")) - 1, 0)
        last = min(int(np.searchsorted(running, running[i + 1] + reach)), len(counts))
        around = []
        if first < i:
            around.append((running[i] - running[first]) / (lefts[i] - lefts[first]))
        if last > i + 1:
            around.append((running[last] - running[i + 1]) / (rights[last - 1] - rights[i]))
        if counts[i] / (rights[i] - lefts[i]) > _STANDS_OUT * max(around, default=0):
            found.append((lefts[i], rights[i]))
    return np.array(found).reshape(-1, 2)
