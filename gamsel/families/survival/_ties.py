"""What each row says about the time of its event, when times are coarse."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._rounding import is_whole
from gamsel.families.base._coupled import stratum_frequencies
from gamsel.families.base._outcome import Outcome

SAME_TIME = 1e-9  # of a time: arithmetic on dates and ages can leave differences this large
_NEAR_TIME, _CLEAR_GAP = (
    1e-3,
    300,
)  # coarse times this near are one, if all others are this much further
_HEAP_SHARE, HEAP_COUNT = 0.05, 5  # of the events: so many at one time show that times are coarse
_VISIT_SHARE, _ON_SCHEDULE = 0.01, 0.8  # of the events: those at one visit, and at all of them
SLACK = 0.04  # of the time between visits, by which months differ in length
# A `tied_share` from which Efron's method shrinks effects by a tenth or so; and from which, as it
# keeps those who fail of a rival cause at risk, it overstates survival by a point or so.
_HEAVY_TIES, _HEAVY_AMONG_RIVALS = 0.2, 0.1
# Hazards over a window: below which a difference would lose its digits, and past all doubt.
SLIGHT, CERTAIN = 1e-3, 1e100
_MOSTLY = 0.5  # of a cause's events: if fewer are tied, its times are exact though others' are not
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
    if is_new.all():
        return lower, upper
    # Cut to the digits that were meant, so that the times equal those that a user asks for.
    meant = np.array([float(f"{time:.11g}") for time in distinct[is_new].tolist()])
    first, second = np.split(meant[np.cumsum(is_new) - 1][codes], 2)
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


def _visits(outcome: Outcome) -> Array:
    """The event times, without the few that fall off a schedule which all the others keep.

    One death on a known day would otherwise squeeze a whole year's events in behind it.
    """
    assert outcome.stop is not None and outcome.start is not None
    grid, events, origin = _event_grid(outcome), outcome.y == 1, outcome.start.min()
    counts = np.bincount(np.searchsorted(grid, outcome.stop[events]), outcome.weights[events])
    heavy = counts >= max(HEAP_COUNT, _VISIT_SHARE * counts.sum())
    if counts[heavy].sum() < _ON_SCHEDULE * counts.sum():
        return grid
    visits = np.append(origin, grid[heavy])
    step = np.diff(visits).min()
    following = visits[np.minimum(np.searchsorted(visits, grid), len(visits) - 1)]
    steps_ahead = (following - grid) / step
    off_schedule = (np.abs(steps_ahead - steps_ahead.round()) > SLACK) | (steps_ahead < 0.5)
    return grid[heavy | (grid > visits[-1]) | ~off_schedule]


def tied_share(outcome: Outcome, eta: Array | None = None) -> float:
    """The share of its risk set that fails together with an event, on average.

    With the rows' log hazard ratios `eta`, it is the share among rows like the one that failed.
    """
    from gamsel.families.survival._risk_sets import EventTimes, RiskSets  # imports numba

    outcome = outcome.of_any_cause()
    assert outcome.strata is not None
    times, failed = EventTimes.of(outcome), outcome.y == 1
    members = outcome.weights / stratum_frequencies(outcome)[outcome.strata]
    members = members if is_whole(members) else np.ones(len(members))
    events = np.bincount(times.last[failed] - 1, members[failed])
    risks = members if eta is None else members * np.exp(np.maximum(eta - eta.max(), -200))
    risk_of_failed = np.bincount(times.last[failed] - 1, risks[failed]) / events
    at_risk = RiskSets(times, outcome.strata).sums(risks)
    return float(np.average((events - 1) * risk_of_failed / at_risk, weights=events))


def is_heavily_tied(outcome: Outcome) -> bool:
    """Whether Efron's method would distort the results."""
    heavy = _HEAVY_TIES if outcome.fails_of_rival is None else _HEAVY_AMONG_RIVALS
    return tied_share(outcome) > heavy


def is_mostly_tied(outcome: Outcome, rows: Array) -> bool:
    """Whether the events of the mask `rows` mostly share their time with another event."""
    assert outcome.stop is not None
    events = outcome.y == 1
    codes = np.searchsorted(_event_grid(outcome), outcome.stop[events])
    is_tied = np.bincount(codes, outcome.weights[events].clip(1))[codes] >= 2
    return bool(np.average(is_tied[rows[events]], weights=outcome.weights[rows]) >= _MOSTLY)


def has_heap(outcome: Outcome) -> bool:
    assert outcome.stop is not None
    events = outcome.y == 1
    codes = np.searchsorted(_event_grid(outcome), outcome.stop[events])
    return bool(_is_heap(np.bincount(codes, outcome.weights[events])).any())


def _is_heap(counts: Array) -> Array:
    return (counts > _HEAP_SHARE * counts.sum()) & (counts >= HEAP_COUNT)


def exposure(outcome: Outcome, coarse: bool, censoring_in_grid: bool = False) -> Exposure:
    outcome = outcome.of_any_cause()
    assert outcome.stop is not None and outcome.start is not None
    start, stop, events = outcome.start, outcome.stop, outcome.y == 1
    # As a density, an event with no time at risk would raise the likelihood without limit.
    windowed = events if coarse else events & (stop == 0)
    if outcome.last_seen is not None:
        windowed, until = windowed | (outcome.last_seen < stop), outcome.last_seen
        stop, left = exit_times(outcome), outcome.last_seen
    elif windowed.any():
        stop, spells = exit_times(outcome, censoring_in_grid), follow_up(outcome)
        opens, closes = windows(outcome, censoring_in_grid).T
        window_of_exit = np.maximum(np.searchsorted(opens, stop) - 1, 0)
        left = np.maximum(opens[window_of_exit], spells.entry)
        # A window can reach back into a subject's earlier rows, which then end where it opens.
        ends_in_window, window_opens = windowed[spells.last_row], left[spells.last_row]
        until = np.where(ends_in_window, np.clip(window_opens, start, stop), stop)
        stop = closes[window_of_exit]
    else:
        until = left = stop
    rows = np.flatnonzero(windowed)
    return Exposure(start, until, np.flatnonzero(events & ~windowed), rows, left[rows], stop[rows])


class Windows(NamedTuple):
    """What `exposure` learns from some rows, to apply to others of the same study.

    Time zero stands for the time `zero`. If times are `coarse`, every event lies within a window.
    """

    opens: Array
    closes: Array
    zero: float
    coarse: bool

    @classmethod
    def of(cls, outcome: Outcome, coarse: bool) -> "Windows | None":
        """None if each row says all that there is to know of its time."""
        assert outcome.stop is not None
        at_zero = (outcome.stop == 0) & (outcome.y == 1)
        if outcome.last_seen is not None or not (coarse or at_zero.any()):
            return None
        opens, closes = windows(outcome).T
        return cls(opens, closes, float(exit_times(outcome)[at_zero].max(initial=0)), coarse)

    def applied_to(self, outcome: Outcome) -> Outcome:
        """With each window written out as the interval of its event."""
        assert outcome.stop is not None and outcome.start is not None
        windowed = (outcome.y == 1) & (self.coarse | (outcome.stop == 0))
        stop = np.where(outcome.stop == 0, self.zero, outcome.stop)
        window = np.maximum(np.searchsorted(self.opens, stop) - 1, 0)
        last_seen = np.where(windowed, np.maximum(self.opens[window], outcome.start), stop)
        stop = np.where(windowed, np.maximum(self.closes[window], stop), stop)
        return replace(outcome, last_seen=last_seen, stop=stop)


def exit_times(outcome: Outcome, censoring_in_grid: bool = False) -> Array:
    """Where events fall on time zero, it stands for the first half of the first interval."""
    stop, events = outcome.stop, outcome.y == 1
    assert stop is not None
    if not (stop[events] == 0).any():
        return stop
    later = stop[events & (stop > 0)]
    later = stop[stop > 0] if censoring_in_grid or not len(later) else later
    return np.where(stop == 0, later.min() / 2, stop)


class Spells(NamedTuple):
    """For each row, the entry time and the last row of its subject's unbroken follow-up."""

    entry: Array
    last_row: Array


def follow_up(outcome: Outcome) -> Spells:
    assert outcome.stop is not None and outcome.start is not None
    n = len(outcome.y)
    if outcome.subject is None:
        return Spells(outcome.start, np.arange(n))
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
    return Spells(outcome.start[first_rows][spell_of_row], last_rows[spell_of_row])


def windows(outcome: Outcome, censoring_in_grid: bool = False) -> Array:
    """The intervals between the times that bound events of any cause, of shape (m, 2)."""
    outcome = outcome.of_any_cause()
    assert outcome.start is not None
    exits, events = exit_times(outcome, censoring_in_grid), outcome.y == 1
    if censoring_in_grid:
        edges = exits[follow_up(outcome).last_row]
    elif outcome.last_seen is not None:
        edges = np.append(exits[events], outcome.last_seen[events])
    else:
        edges = _visits(replace(outcome, stop=exits))
    edges = np.unique(np.append(edges, outcome.start.min()))
    return np.column_stack([edges[:-1], edges[1:]])


def outstanding_windows(outcome: Outcome) -> Array:
    """The windows whose heap of events is too abrupt for a smooth hazard."""
    events, every = outcome.y == 1, windows(outcome)
    opens, closes = every.T
    window_of_event = np.searchsorted(closes, exit_times(outcome.of_any_cause())[events])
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
