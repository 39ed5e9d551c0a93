"""Survival curves that assume no model, and the numbers at risk."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families.base._outcome import Outcome

_MOST_ITERATIONS, _SETTLED = 20_000, 1e-8  # of Turnbull's; a change in the chance of any cell
_EMPTY = 1e-3  # the chance of a cell that hardly moves the curve


def observed_survival(outcome: Outcome, rows: Array, times: Array) -> Array:
    """Kaplan and Meier's curve of these `rows`; under interval censoring, Turnbull's (1976)."""
    assert outcome.stop is not None
    stop, events, weights = outcome.stop[rows], outcome.y[rows], outcome.weights[rows]
    if outcome.last_seen is not None:
        return _turnbull(outcome.last_seen[rows], stop, events, weights, times)
    # By hand, because statsmodels counts a row as at risk at its own start time.
    steps, codes = np.unique(stop, return_inverse=True)
    dying = np.bincount(codes, weights * events) / number_at_risk(outcome, rows, steps)
    return np.append(1.0, np.cumprod(1 - dying).clip(0))[np.searchsorted(steps, times, "right")]


def number_at_risk(outcome: Outcome, rows: Array, times: Array) -> Array:
    """The weight of the `rows` that have entered before each time, and are followed up to it."""
    assert outcome.stop is not None
    last_seen = outcome.stop if outcome.last_seen is None else outcome.last_seen

    def weight_before(ends: Array) -> Array:
        order = np.argsort(ends)
        running = np.append(0, np.cumsum(outcome.weights[rows][order]))
        return running[np.searchsorted(ends[order], times)]

    entered, left = weight_before(outcome.at_risk_after[rows]), weight_before(last_seen[rows])
    return np.where(entered - left > 1e-12 * entered, entered - left, 0.0)


def _turnbull(last_seen: Array, stop: Array, events: Array, weights: Array, times: Array) -> Array:
    """NaN within a cell that has a chance, since the data cannot say where in the cell it lies."""
    ends = np.append(np.unique(stop[events == 1]), np.inf)
    exact = (events == 1) & (last_seen == stop)
    first = np.searchsorted(ends, last_seen, side="right") - exact
    last = np.where(events == 1, np.searchsorted(ends, stop) + 1, len(ends))
    pairs, codes = np.unique(np.column_stack([first, last]), axis=0, return_inverse=True)
    (first, last), shares = pairs.T, np.bincount(codes.ravel(), weights) / weights.sum()
    chances = np.full(len(ends), 1 / len(ends))
    for _ in range(_MOST_ITERATIONS):
        # Each row's weight is spread over the cells that its interval covers, by their chances.
        running = np.append(0, np.cumsum(chances))
        pull = shares / (running[last] - running[first])
        cover = np.bincount(first, pull, len(ends) + 1) - np.bincount(last, pull, len(ends) + 1)
        before, chances = chances, chances * np.cumsum(cover)[:-1]
        if np.abs(chances - before).max() < _SETTLED:
            break
    opens = np.zeros(len(ends))
    np.maximum.at(opens, np.searchsorted(ends, last_seen, side="right") - exact, last_seen)
    cell = np.searchsorted(ends, times, side="right")
    within = (times > np.maximum(opens, np.append(0, ends[:-1]))[cell]) & (chances[cell] > _EMPTY)
    return np.where(within, np.nan, (1 - np.append(0, np.cumsum(chances))[cell]).clip(0))


def observed_incidence(outcome: Outcome, rows: Array, times: Array, causes: int) -> Array:
    """Aalen and Johansen's (1978) estimate, of shape (causes, times). `y` numbers the causes."""
    assert outcome.stop is not None
    steps, codes = np.unique(outcome.stop[rows], return_inverse=True)
    events = [
        np.bincount(codes, outcome.weights[rows] * (outcome.y[rows] == number))
        for number in range(1, causes + 1)
    ]
    hazards = np.array(events) / number_at_risk(outcome, rows, steps)
    before = np.append(1.0, np.cumprod(1 - hazards.sum(axis=0))[:-1])
    risks = np.pad(np.cumsum(before * hazards, axis=1), ((0, 0), (1, 0)))
    return risks[:, np.searchsorted(steps, times, "right")]
