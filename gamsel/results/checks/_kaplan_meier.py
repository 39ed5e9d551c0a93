"""The Kaplan-Meier curve of each group, beside what the model expects of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._rounding import SAME
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows, Training
from gamsel.families.survival._nonparametric import number_at_risk, observed_survival
from gamsel.families.survival._step import StepBaseline
from gamsel.results._groups import Groups
from gamsel.results.predictions import _survival
from gamsel.results.predictions._jumps import resampler
from gamsel.results.predictions._predictor import predictor_matrix
from gamsel.results.tables._parameters import unused

_DRAWS, _MOST_ROWS = 400, 5000  # enough for a band that is only compared by eye
_STREAM = 7_000_004


def kaplan_meier(
    fit: Fit, times: Array, alpha: float, groups: Groups, new: Training | None = None
) -> pd.DataFrame:
    """Of the `new` rows, or else of the training rows.

    Those of a pooled fit give curves and numbers that are means over its imputations.
    """
    expect: Callable[..., Array] = _expected
    frames = []
    if new is not None:
        _survival.warn_of_strata(fit, new.rows, None)
        expect = _expected if np.any(new.outcome.start) else _standardised
    elif isinstance(fit.design.follow_up, StepBaseline):
        expect = _expected_from_risk_sets
    each = [(fit, new)] if new else [(one, one.spec.data()) for one in fit.each_imputation()]
    most = max(_DRAWS // len(each), 2)
    for code, level in enumerate(groups.levels):
        expected, observed, at_risk, ends = [], [], [], []
        for place, (one, training) in enumerate(each):
            rows, own = groups.members(code, place), fit.design.family.as_times(training.outcome)
            assert own.stop is not None
            draws = spaced(len(one.draws), most)
            expected.append(expect(one, replace(training, outcome=own), rows, times, draws))
            observed.append(observed_survival(own, rows, times))
            at_risk.append(number_at_risk(own.unweighted(), rows, times))
            ends.append(own.stop[rows].max())
        frame = _survival.long_frame(
            iter([(slice(0, 1), np.hstack(expected)[None])]), None, times, alpha
        )
        frame.insert(1, "kaplan_meier", np.mean(observed, axis=0))
        frame["at_risk"] = np.mean(at_risk, axis=0)
        if groups.name:
            frame.insert(0, unused(groups.name, frame, "group"), level)
        frames.append(frame[times <= min(ends)])
    return pd.concat(frames, ignore_index=True)


def _expected_from_risk_sets(
    fit: Fit, training: Training, rows: Array, times: Array, draws: Array
) -> Array:
    """Kaplan and Meier's product, with the events that the model gives these rows in each risk set.

    Unlike the rows' own curves, it holds for matched sets too. Shape (times, draws).
    """
    likelihood, rng = fit.design.partial_likelihood(training), np.random.default_rng(_STREAM)
    steps, step_of_time = np.unique(likelihood.times.times, return_inverse=True)
    at_risk = number_at_risk(training.outcome, rows, steps)
    per_row = np.divide(1, at_risk, out=np.zeros(len(steps)), where=at_risk > SAME)
    members = np.isin(np.arange(training.rows.number), rows)
    passed, curves = np.searchsorted(steps, times, side="right"), []
    resample, observed = resampler(fit), likelihood.steps.events

    def draw_events(eta: Array, direct: Array) -> Array:
        if resample is None:
            return likelihood.expected_among(members, eta, direct, rng.standard_gamma(observed))
        ratios = likelihood.reweighted_jumps(eta, direct, resample(rng)) / likelihood.jumps(
            eta, direct
        )
        return ratios * likelihood.expected_among(members, eta, direct, observed)

    etas = predictor_matrix(fit, training.rows, draws)
    for eta, direct in zip(etas, fit.direct(fit.draws[draws]), strict=True):
        events = np.bincount(step_of_time, draw_events(eta, direct))
        curves.append(np.append(1, np.cumprod((1 - events * per_row).clip(0, 1)))[passed])
    return np.array(curves).T


def _standardised(
    fit: Fit, training: Training, members: Array, times: Array, draws: Array
) -> Array:
    """The mean of the rows' own curves, of shape (times, draws)."""
    chosen = members[spaced(len(members), _MOST_ROWS)]
    shares = training.outcome.shares[chosen, None] / training.outcome.shares[chosen].sum()
    return _surviving(fit, training.rows.take(chosen), np.zeros(1), shares, times, draws)


def _expected(fit: Fit, training: Training, members: Array, times: Array, draws: Array) -> Array:
    """The product over short intervals of the mean survival of the rows at risk as each opens.

    Unlike a standardised curve, this allows for delayed entry, time-varying covariates and
    censoring that depends on the covariates. Shape (times, draws).
    """
    chosen = members[spaced(len(members), _MOST_ROWS)]
    outcome, everyone = training.outcome, training.rows
    assert outcome.start is not None and outcome.stop is not None
    rows = everyone.take(chosen)
    if outcome.last_seen is not None:  # nobody is seen to leave, so follow everyone from the start
        return _standardised(fit, training, members, times, draws)
    start, stop = outcome.start[chosen], outcome.stop[chosen]
    # Within a window of coarse times, a row that will be recorded at its end may have failed.
    seen = outcome.y[chosen] == 1 if fit.design.follow_up.coarse else slice(None)
    opens = _interval_starts(start, stop[seen], _survival.fine_grid(fit))
    at_risk = (start[:, None] <= opens) & (stop[:, None] > opens)
    at_risk[:, 0] |= stop == 0
    shares = at_risk * outcome.weights[chosen, None]
    shares = shares / shares.sum(axis=0).clip(1e-300)

    # Survival through each whole interval, and through the part of one up to each time asked for.
    closes = opens[1:]
    surviving = _surviving(fit, rows, opens, shares, np.concatenate([closes, times]), draws)
    through_whole, through_part = np.split(surviving, [len(closes)])
    until_opening = np.cumprod(np.vstack([np.ones(surviving.shape[1]), through_whole]), axis=0)
    return until_opening[_interval_of(times, opens)] * through_part


def _interval_starts(start: Array, stop: Array, grid: Array) -> Array:
    """The recorded time before each grid point: between coarse times, nobody is seen to leave."""
    recorded = np.unique(np.concatenate([[0], start, stop]))
    return np.unique(recorded[np.searchsorted(recorded, grid, side="right") - 1])


def _interval_of(times: Array, opens: Array) -> Array:
    """Intervals are open on the left, except for the first."""
    return np.maximum(np.searchsorted(opens, times) - 1, 0)


def _surviving(
    fit: Fit, rows: Rows, opens: Array, shares: Array, ends: Array, draws: Array
) -> Array:
    """The mean chance (ends, draws) of surviving to each end from the start of its interval.

    `shares` (rows, intervals) weigh the rows at risk as each interval opens.
    """
    interval = _interval_of(ends, opens)
    dying = np.zeros((len(ends), len(draws)))
    for some, cumulative in _survival.hazards(fit, rows, np.append(opens, ends), chosen=draws):
        at_opens, at_ends = np.split(cumulative, [len(opens)], axis=1)
        chance = -np.expm1(at_opens[:, interval] - at_ends)
        dying += np.einsum("rt,rtd->td", shares[some][:, interval], chance)
    return (1 - dying).clip(0)
