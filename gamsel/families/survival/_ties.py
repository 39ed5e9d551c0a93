"""What each row says about the time of its event, when times are coarse."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families._outcome import Outcome

SAME_TIME = 1e-9  # of a time: arithmetic on dates and ages can leave differences this large
_NEAR_TIME, _CLEAR_GAP = (
    1e-3,
    300,
)  # coarse times this near are one, if all others are this much further
_HEAP_SHARE, _HEAP_COUNT = 0.05, 5  # of the events: so many at one time show that times are coarse
_STANDS_OUT = 3.0  # times the rate of events on either side: a jump that no spline can follow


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


def without_rounding(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Both ends of the rows, with times that differ only by rounding made equal."""
    distinct, codes = np.unique(np.concatenate([lower, upper]), return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > SAME_TIME * distinct[1:])
    first, second = np.split(distinct[is_new][np.cumsum(is_new) - 1][codes], 2)
    return first, second


def _event_grid(outcome: Outcome) -> Array:
    """The distinct event times. Of several that are one visit, written differently, the last."""
    assert outcome.stop is not None
    distinct = np.unique(outcome.stop[outcome.y == 1])
    gaps = np.diff(distinct)
    near = gaps < _NEAR_TIME * distinct[1:]
    if near.any() and not near.all() and gaps[~near].min() > _CLEAR_GAP * gaps[near].max():
        return distinct[np.append(~near, True)]
    return distinct


def has_heap(outcome: Outcome) -> bool:
    assert outcome.stop is not None
    events = outcome.y == 1
    codes = np.searchsorted(_event_grid(outcome), outcome.stop[events])
    return bool(_is_heap(np.bincount(codes, outcome.weights[events])).any())


def _is_heap(counts: Array) -> Array:
    return (counts > _HEAP_SHARE * counts.sum()) & (counts >= _HEAP_COUNT)


def exposure(outcome: Outcome, coarse: bool, censoring_in_grid: bool = False) -> Exposure:
    assert outcome.stop is not None and outcome.start is not None
    start, stop, events = outcome.start, outcome.stop, outcome.y == 1
    # As a density, an event with no time at risk would raise the likelihood without limit.
    windowed = events if coarse else events & (stop == 0)
    if outcome.last_seen is not None:
        windowed, until = windowed | (outcome.last_seen < stop), outcome.last_seen
        stop, left = _exits(outcome), outcome.last_seen
    elif windowed.any():
        stop, spells = _exits(outcome, censoring_in_grid), _spells(outcome)
        opens, _ = windows(outcome, censoring_in_grid).T
        window_of_exit = np.maximum(np.searchsorted(opens, stop) - 1, 0)
        left = np.maximum(opens[window_of_exit], spells.entry)
        # A window can reach back into a subject's earlier rows, which then end where it opens.
        ends_in_window, window_opens = windowed[spells.last_row], left[spells.last_row]
        until = np.where(ends_in_window, np.clip(window_opens, start, stop), stop)
    else:
        until = left = stop
    rows = np.flatnonzero(windowed)
    return Exposure(start, until, np.flatnonzero(events & ~windowed), rows, left[rows], stop[rows])


def _exits(outcome: Outcome, censoring_in_grid: bool = False) -> Array:
    """Where events fall on time zero, it stands for the first half of the first interval."""
    stop, events = outcome.stop, outcome.y == 1
    assert stop is not None
    if not (stop[events] == 0).any():
        return stop
    later = stop[events & (stop > 0)]
    later = stop[stop > 0] if censoring_in_grid or not len(later) else later
    return np.where(stop == 0, later.min() / 2, stop)


class _Spells(NamedTuple):
    """For each row, the entry time and the last row of its subject's unbroken follow-up."""

    entry: Array
    last_row: Array


def _spells(outcome: Outcome) -> _Spells:
    assert outcome.stop is not None and outcome.start is not None
    n = len(outcome.y)
    if outcome.subject is None:
        return _Spells(outcome.start, np.arange(n))
    order = np.lexsort((outcome.start, outcome.subject))
    earlier, later = order[:-1], order[1:]
    continues = (
        (outcome.subject[later] == outcome.subject[earlier])
        & (outcome.start[later] == outcome.stop[earlier])
        & (outcome.y[earlier] == 0)
        & (outcome.start[later] > 0)
    )
    is_first, is_last = np.append(True, ~continues), np.append(~continues, True)
    spell_of_row = np.empty(n, dtype=np.intp)
    spell_of_row[order] = np.cumsum(is_first) - 1
    first_rows, last_rows = order[is_first], order[is_last]
    return _Spells(outcome.start[first_rows][spell_of_row], last_rows[spell_of_row])


def windows(outcome: Outcome, censoring_in_grid: bool = False) -> Array:
    """The intervals between the times that bound events, of shape (m, 2)."""
    assert outcome.start is not None
    exits, events = _exits(outcome, censoring_in_grid), outcome.y == 1
    if censoring_in_grid:
        edges = exits[_spells(outcome).last_row]
    elif outcome.last_seen is not None:
        edges = np.append(exits[events], outcome.last_seen[events])
    else:
        edges = _event_grid(replace(outcome, stop=exits))
    edges = np.unique(np.append(edges, outcome.start.min()))
    return np.column_stack([edges[:-1], edges[1:]])


def outstanding_windows(outcome: Outcome) -> Array:
    """The windows whose heap of events is too abrupt for a smooth hazard."""
    events, every = outcome.y == 1, windows(outcome)
    opens, closes = every.T
    window_of_event = np.searchsorted(closes, _exits(outcome)[events])
    if outcome.last_seen is not None and np.any(
        opens[window_of_event] != outcome.last_seen[events]
    ):
        return every[:0]  # intervals that overlap do not say which window holds their events
    with_events, codes = np.unique(window_of_event, return_inverse=True)
    held, counts = every[with_events], np.bincount(codes, outcome.weights[events])
    heaps = np.flatnonzero(_is_heap(counts)).tolist()
    rates = counts / np.diff(held)[:, 0]
    abrupt = [i for i in heaps if rates[i] > _STANDS_OUT * _rate_around(held, counts, i)]
    return held[abrupt].reshape(-1, 2)


def _rate_around(held: Array, counts: Array, i: int) -> float:
    """Events per unit of time beside window i, on the side where they are more frequent.

    Each side runs over the nearest windows that together hold a heap's worth of events.
    """
    opens, closes = held.T
    before = np.append(0, np.cumsum(counts))  # the events in the windows before each
    reach = _HEAP_SHARE * counts.sum()
    first = max(int(np.searchsorted(before, before[i] - reach, side="right")) - 1, 0)
    last = min(int(np.searchsorted(before, before[i + 1] + reach)), len(counts)) - 1
    rates = [0.0]
    if first < i:
        rates.append(counts[first:i].sum() / (opens[i] - opens[first]))
    if last > i:
        rates.append(counts[i + 1 : last + 1].sum() / (closes[last] - closes[i]))
    return max(rates)
