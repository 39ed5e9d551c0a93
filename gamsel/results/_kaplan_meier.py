"""The Kaplan-Meier curve of each stratum, beside what the model expects of it."""

import numpy as np
import pandas as pd

from gamsel._arrays import Array, spaced
from gamsel._column import take
from gamsel.design import Rows
from gamsel.results import _survival
from gamsel.results._fit import Fit

_DRAWS, _MOST_ROWS = 400, 5000


def kaplan_meier(fit: Fit, times: Array, alpha: float) -> pd.DataFrame:
    baseline, training = _survival.baseline_of(fit), fit.spec.data()
    outcome, frames = training.outcome, []
    assert outcome.stop is not None
    start = outcome.at_risk_after
    for i, name in enumerate(baseline.strata):
        rows = np.flatnonzero(outcome.strata == i)
        expected = _expected(fit, rows[spaced(len(rows), _MOST_ROWS)], times)
        parts = iter([(slice(0, 1), expected[None])])
        frame = _survival.long_frame(parts, None, times, alpha)
        observed = start[rows], outcome.stop[rows], outcome.y[rows], outcome.weights[rows]
        frame.insert(1, "kaplan_meier", _product_limit(*observed, times))
        if name:
            frame.insert(0, "stratum", name)
        frames.append(frame[times <= outcome.stop[rows].max()])
    return pd.concat(frames, ignore_index=True)


def _product_limit(start: Array, stop: Array, event: Array, weights: Array, times: Array) -> Array:
    """By hand, because statsmodels counts a row as at risk at its own start time."""
    distinct, codes = np.unique(stop, return_inverse=True)
    entering = np.bincount(np.searchsorted(distinct, start, side="right"), weights, len(distinct))
    leaving = np.bincount(codes, weights)
    at_risk = np.cumsum(entering - leaving) + leaving
    steps = np.cumprod(1 - np.bincount(codes, weights * event) / at_risk).clip(0)
    return np.append(1.0, steps)[np.searchsorted(distinct, times, side="right")]


def _expected(fit: Fit, chosen: Array, times: Array) -> Array:
    """The product over short intervals of the mean survival of the rows at risk as each opens.

    Unlike a standardised curve, this allows for delayed entry, time-varying covariates and
    censoring that depends on the covariates. Shape (times, draws).
    """
    training = fit.spec.data()
    outcome, everyone = training.outcome, training.rows
    assert outcome.start is not None and outcome.stop is not None
    rows = Rows(take(everyone.columns, chosen), everyone.index[chosen], everyone.kept[chosen])
    start, stop = outcome.start[chosen], outcome.stop[chosen]
    # Intervals open at recorded times only: between coarse ones, nobody is seen to leave.
    recorded = np.unique(np.concatenate([[0], start, stop]))
    opens = np.unique(recorded[np.searchsorted(recorded, _survival.fine_grid(fit), "right") - 1])
    ends = np.concatenate([opens[1:], times])
    interval = np.maximum(np.searchsorted(opens, ends) - 1, 0)
    at_risk = (start[:, None] <= opens) & (stop[:, None] > opens)
    at_risk[:, 0] |= stop == 0
    weights = (at_risk * outcome.weights[chosen, None])[:, interval]
    weights = weights / weights.sum(axis=0).clip(1e-300)
    draws = spaced(len(fit.draws), _DRAWS)
    dying = np.zeros((len(ends), len(draws)))
    for some, cumulative in _survival.hazards(fit, rows, np.append(0, ends), chosen=draws):
        accrued = cumulative[:, 1:] - cumulative[:, interval]
        dying -= np.einsum("rt,rtd->td", weights[some], np.expm1(-accrued))
    surviving, whole = (1 - dying).clip(0), len(opens) - 1
    before = np.cumprod(np.vstack([np.ones(len(draws)), surviving[:whole]]), axis=0)
    return before[interval[whole:]] * surviving[whole:]
