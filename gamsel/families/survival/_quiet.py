"""Spells that hold no event, where many were to be expected.

A smooth hazard would leak into them, as into the years before a cause can occur at all.
"""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._ties import HEAP_COUNT, SLACK, exit_times, follow_up, windows

# Events that a spell would hold at the rate beside it. Exact times offer far more spells to try.
_MISSED, _MISSED_IF_EXACT = 10, 100
_BESIDE = 10  # event times that give the rate on one side


def quiet_spells(outcome: Outcome, coarse: bool) -> Array:
    """Of shape (m, 2)."""
    if outcome.last_seen is not None:
        return np.zeros((0, 2))
    return _of_coarse_times(outcome) if coarse else _of_exact_times(outcome)


def _of_exact_times(outcome: Outcome) -> Array:
    """Before the first event, or between two. After the last, a spline can fall by itself."""
    assert outcome.start is not None and outcome.stop is not None
    events, frequencies = outcome.y == 1, outcome.unweighted().weights
    times, codes = np.unique(outcome.stop[events], return_inverse=True)
    counted = np.append(0, np.cumsum(np.bincount(codes, frequencies[events])))
    edges = np.append(outcome.start.min(), times)
    lived = _time_after(outcome.start, frequencies, edges)
    lived -= _time_after(outcome.stop, frequencies, edges)
    # The time at risk over each run of event times, and the events in it.
    runs, in_runs = (v[1 + _BESIDE :] - v[1:-_BESIDE] for v in (lived, counted))
    spells = []
    for i in np.flatnonzero(np.diff(lived)[: len(runs)] > runs).tolist():
        if 0 < i <= _BESIDE:  # too few events come before it
            continue
        sides = [i, i - 1 - _BESIDE] if i else [i]
        wait = lived[i + 1] - lived[i]
        if np.all((wait > runs[sides]) & (wait * in_runs[sides] >= _MISSED_IF_EXACT * runs[sides])):
            usual_wait = (times[i + _BESIDE] - times[i]) / _BESIDE
            spells += [[edges[i], max(times[i] - usual_wait, (edges[i] + times[i]) / 2)]]
    return np.reshape(spells, (-1, 2))


def _time_after(ends: Array, weights: Array, times: Array) -> Array:
    """For each time, the weighted sum of how long ago the earlier `ends` were."""
    order = np.argsort(ends)
    earlier = np.searchsorted(ends[order], times)
    number, total = (np.append(0, np.cumsum(v[order]))[earlier] for v in (weights, weights * ends))
    return number * times - total


def _of_coarse_times(outcome: Outcome) -> Array:
    assert outcome.start is not None
    exits, events = exit_times(outcome.of_any_cause()), outcome.y == 1
    of_events = windows(outcome)
    edges = np.union1d(of_events, _visits_without_events(outcome, of_events[:, 1]))
    window_of_event = np.searchsorted(edges[1:], exits[events])
    counts = np.bincount(window_of_event, outcome.weights[events], len(edges) - 1)

    lived = _time_after(outcome.start, outcome.weights, edges)
    lived -= _time_after(exits, outcome.weights, edges)
    rates = counts / np.diff(lived).clip(1e-300)
    spells = []
    changes = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    for first, end in changes.reshape(-1, 2).tolist():
        beside = [i for i in (first - 1, end) if 0 <= i < len(counts)]
        if counts[beside].min() >= HEAP_COUNT:
            missed = rates[beside].min() * (lived[end] - lived[first])
            spells += [edges[[first, end]]] * bool(missed >= _MISSED)
    return np.reshape(spells, (-1, 2))


def _visits_without_events(outcome: Outcome, closes: Array) -> Array:
    """If all exits keep to one schedule, such as whole years: its times at which many leave."""
    assert outcome.stop is not None
    last_rows = np.unique(follow_up(outcome).last_row)
    if len(closes) < 2:
        return closes[:0]
    times, codes = np.unique(outcome.stop[last_rows], return_inverse=True)
    steps = (times - closes[0]) / np.diff(closes).min()
    if np.abs(steps - steps.round()).max() > SLACK:
        return closes[:0]
    is_new = ~np.isin(steps.round(), ((closes - closes[0]) / np.diff(closes).min()).round())
    return times[is_new & (np.bincount(codes, outcome.weights[last_rows]) >= HEAP_COUNT)]
