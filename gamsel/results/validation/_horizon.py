"""Who has had an event by a horizon, allowing for censoring and for late entry."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, GamselError
from gamsel.design._design import Design
from gamsel.design._observed import variables_of
from gamsel.design._rows import Rows
from gamsel.design._strata import is_constant_within
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._nonparametric import number_at_risk
from gamsel.formula._frame import number_or_date

_NOTABLE = 0.02  # of the events by the horizon


class Horizon(NamedTuple):
    """A risk is that of an event by `time`, without one by `start`, when the first row enters."""

    start: float
    time: float


class Masses:
    """The mass that Kaplan and Meier's, or Aalen and Johansen's, estimate gives each row.

    Without late entry, that weights a row by the inverse of its chance not to be censored.
    """

    def __init__(self, times: Outcome, horizon: float) -> None:
        assert times.stop is not None
        self._times, self._fails = times, (times.y > 0) & (times.stop <= horizon)
        steps, self._step = np.unique(times.stop[self._fails], return_inverse=True)
        self._at_risk = number_at_risk(times, np.arange(len(times.y)), steps)
        self._hazard = np.bincount(self._step, times.weights[self._fails]) / self._at_risk
        self._followed = times.weights * _is_followed(times, horizon)
        self._passed = np.searchsorted(steps, [times.at_risk_after, times.stop], side="right")

    def by_state(self, states: int) -> Array:
        """Of shape (rows, states): no event, and then each cause."""
        times, fails = self._times, self._fails
        surviving = np.cumprod(np.append(1, 1 - self._hazard)).clip(0)
        seen = np.zeros((len(fails), states))
        each = (surviving[:-1] / self._at_risk)[self._step]
        seen[fails, times.y[fails].astype(int)] = times.weights[fails] * each
        seen[:, 0] = surviving[-1] * self._followed / self._followed.sum()
        return seen

    def whole(self, influence: Array) -> Array:
        """A row also changes the survival before each later row, and the numbers at risk."""
        of_steps, of_followed = (
            np.bincount(self._step, influence[self._fails]),
            influence[self._followed > 0].sum(),
        )
        later = of_followed + of_steps.sum() - of_steps.cumsum()
        per_event = later / (self._at_risk * (1 - self._hazard)).clip(1e-300)
        accrued = np.append(0, np.cumsum(per_event * self._hazard - of_steps / self._at_risk))
        through_others = np.diff(accrued[self._passed], axis=0)[0]
        through_others[self._fails] -= per_event[self._step]
        of_survivors = of_followed * self._followed / self._followed.sum()
        return influence + self._times.weights * through_others - of_survivors


def _is_followed(times: Outcome, horizon: float) -> Array:
    """Whether a row is known to be without an event at the horizon."""
    assert times.stop is not None
    ends_there = (times.stop == horizon) & (times.y == 0)
    return (times.at_risk_after < horizon) & ((times.stop > horizon) | ends_there)


def horizon_for(design: Design, rows: Rows, outcome: Outcome, horizon: float) -> Horizon:
    """Once it is sure that these rows can say who has had an event by then."""
    times, shown = design.family.as_times(outcome), partial(number_or_date, unit=design.time_unit)
    assert times.start is not None and times.stop is not None
    remedy = "Leave out time=, for the concordance over the whole follow-up."
    if times.last_seen is not None:
        raise GamselError(f"Under interval or left censoring, there is no time=. {remedy}")
    if any(one.is_matched for one in design.predictors.values()):
        raise GamselError(f"Matched sets predict no absolute risk. {remedy}")
    if times.subject is not None:
        values = (rows.columns[label].values for label in variables_of(design))
        is_fixed = all(is_constant_within(own, times.subject) for own in values)
        if not is_fixed or np.bincount(times.subject, times.y > 0).max() > 1:
            raise GamselError(
                "A risk by a horizon is foretold at the start, for one event. Here a subject has "
                f"several events, or covariates that change. {remedy}"
            )
    if not (events := times.stop[times.y > 0]).min(initial=np.inf) <= horizon:
        first = f"; the first is at {shown(events.min())}" if len(events) else ""
        raise DataError(
            f"The rows have no events by the time {shown(horizon)}{first}. Choose a later one."
        )
    if not _is_followed(times, horizon).any():
        raise DataError(
            f"No row is followed without an event to the time {shown(horizon)}; the follow-up ends "
            f"at {shown(times.stop.max())}. Choose an earlier time."
        )
    is_coarse = any(one.follow_up.coarse for one in design.predictors.values() if one.has_follow_up)
    if is_coarse and (window := _window_around(times, horizon)):
        opens, closes = map(shown, window)
        raise DataError(
            f"Times are coarse, and the events recorded at {closes} may lie on either side of the "
            f"time {shown(horizon)}. Choose {opens} or {closes}."
        )
    return Horizon(float(times.start.min()), horizon)


def _window_around(times: Outcome, horizon: float) -> tuple[float, float] | None:
    """The event times on both sides, if the later one's events may often be before the horizon."""
    assert times.stop is not None
    ends, weights = times.stop[times.y > 0], times.weights[times.y > 0]
    opens, closes = ends[ends <= horizon].max(), ends[ends > horizon].min(initial=np.inf)
    early = weights[ends == closes].sum() * (horizon - opens) / (closes - opens)
    return (opens, closes) if early > max(_NOTABLE * weights[ends <= horizon].sum(), 1) else None
