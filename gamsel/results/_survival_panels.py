"""The panels of a survival model: its baseline, its curves, and its residuals over time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import DataError, GamselError, suggest
from gamsel.core._options import flag
from gamsel.design._fit import Fit
from gamsel.design._observed import observed
from gamsel.design._rows import Rows, Training
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._nonparametric import number_at_risk, observed_incidence
from gamsel.formula._frame import as_frame, is_date, origin
from gamsel.formula._table import PerRow
from gamsel.plots import _panels as panels
from gamsel.results._effect_panels import axis_label
from gamsel.results._groups import (
    Groups,
    codes_by_imputation,
    groups_in,
    groups_of_new,
    shares_in_group,
    training_groups,
)
from gamsel.results._residual_panels import binned
from gamsel.results.checks._kaplan_meier import kaplan_meier
from gamsel.results.checks._schoenfeld import event_weights, schoenfeld
from gamsel.results.predictions import _incidence, _survival
from gamsel.results.predictions._shares import shares_of
from gamsel.results.tables import _parameters
from gamsel.terms._axis import Axis

_MOST_CURVES = 7  # that colours and a legend can tell apart
_MOST_PANELS, _MOST_POINTS, _MOST_VISITS = 12, 3000, 200
_MOST_TIMES, _MOST_DRAWS = 60, 400  # enough for a band that is read by eye


def _time_label(fit: Fit) -> str:
    return axis_label(Axis("time", unit=fit.design.time_unit))


def _time_axis(fit: Fit) -> tuple[str, float | None]:
    """Its label, and the epoch if it is shown as dates."""
    unit = fit.design.time_unit
    return ("date", origin(unit)) if is_date(unit) else (_time_label(fit), None)


def _grid(fit: Fit) -> Array:
    """From the earliest entry."""
    times, training = _survival.fine_grid(fit), fit.spec.training
    if training is None or training.outcome.start is None:
        return times[times >= fit.design.follow_up.span[0]]
    return times[times >= training.outcome.start.min()]


def baseline_panel(fit: Fit, alpha: float) -> panels.Panel:
    baseline, title = fit.design.baseline, fit.design.shown("baseline hazard")
    strata = baseline.strata_to_show(_MOST_CURVES if len(baseline.strata) <= _MOST_CURVES else 3)
    if len(strata) < len(baseline.strata):
        title += f"\n({len(strata)} of {len(baseline.strata):,} strata)"
    times = _survival.fine_grid(fit)
    times = times[times > baseline.clock.first]
    frame = _survival.baseline_frame(fit, times, "log_hazard", alpha, strata)
    frame = frame.replace(-np.inf, np.nan)  # a gap where the hazard is zero
    series = frame.pop("stratum") if "stratum" in frame else None
    shift = None if is_date(fit.design.time_unit) else baseline.clock.shift
    return panels.Curves(title, _time_label(fit), "log hazard", frame, None, series, shift=shift)


def observed_rows(fit: Fit, by: Any, data: Any, wanted: Any) -> Training | None:
    """The rows of `data` with their response, if their own curves are to be drawn."""
    if data is None or not (wanted is None or flag("observed", wanted)):
        return None
    frame = as_frame(data)
    if wanted:
        return observed(fit.spec, frame, PerRow())
    with suppress(GamselError):  # rows that are there only for their covariates
        if by is not None or len(frame) > _MOST_CURVES:
            return observed(fit.spec, frame, PerRow())
    return None


def survival_panel(
    fit: Fit, by: Any, data: Any, new: Training | None, alpha: float
) -> panels.Panel:
    fit.design.family.follow_up(fit.design.blocks)  # refuses a model that has none
    if data is not None and new is None:
        return _of_rows(fit, by, data, alpha)
    groups = training_groups(fit, by) if new is None else groups_of_new(fit, data, by, new)
    outcome = fit.design.family.as_times((new or fit.spec.data()).outcome)
    estimate = "Kaplan-Meier" if outcome.last_seen is None else "Turnbull's estimate"
    title = f"model (thick, with band) and {estimate} (thin)" + "\nof the rows given" * bool(new)
    title += "\nof the kept sample, with its numbers at risk" * bool(fit.spec.all_rows and not new)
    if by is None and len(groups.levels) > _MOST_CURVES:
        groups, title = Groups.single(len(outcome.y)), f"{title}\nover all strata"
    _require_few(len(groups.levels), "groups", "Merge some.")
    times = _grid(fit)
    if outcome.last_seen is not None:  # the estimate is defined at the visits, and seldom between
        visits = np.unique(outcome.last_seen)
        times = np.union1d(times, visits[spaced(len(visits), _MOST_VISITS)])
    frame, series = kaplan_meier(fit, times, alpha, groups, new), None
    labels = [groups.label(code) for code in range(len(groups.levels))]
    if groups.name:
        series = frame.pop(frame.columns[0]).map(dict(zip(groups.levels, labels, strict=True)))
    axis, epoch = _time_axis(fit)
    marks = _round_times(_grid(fit)[0], frame["time"].max(), epoch)
    at_risk = {
        label: _over_imputations(
            fit, new, groups, code, lambda own, rows: number_at_risk(own.unweighted(), rows, marks)
        )
        for code, label in enumerate(labels)
    }
    table = pd.DataFrame(at_risk, marks).T
    return panels.Survival(title, axis, "survival", frame, None, series, epoch=epoch, at_risk=table)


def _over_imputations(
    fit: Fit,
    new: Training | None,
    groups: Groups,
    code: int,
    seen: Callable[[Outcome, Array], Array],
) -> Array:
    """The mean of what is `seen` in one group's rows, of the training rows or else the `new`."""
    outcome = fit.design.family.as_times((new or fit.spec.data()).outcome)
    places = range(1 if new else fit.spec.imputations or 1)
    return np.mean([seen(outcome.completed(k), groups.members(code, k)) for k in places], axis=0)


def incidence_panels(
    fit: Fit, by: Any, data: Any, new: Training | None, alpha: float
) -> list[panels.Panel]:
    """One panel of all causes; or, for groups or rows, a panel for each cause."""
    first, causes = _incidence.first_cause(fit), list(fit.design.family.causes)
    times, is_observed = _times_with_steps(fit, _grid(first)), data is None or new is not None
    rows = _incidence.cohort(fit, data) if new is None else new.rows
    shares = shares_of(fit, data, rows, None) if new is None else new.outcome.shares
    title = "mean over the rows"
    if is_observed:
        groups = training_groups(fit, by) if new is None else groups_of_new(fit, data, by, new)
        (codes,) = codes_by_imputation(fit, [groups])
        labels = [groups.label(i) for i in range(len(groups.levels))]
        title = "model (thick, with band) and Aalen-Johansen (thin)"
    else:
        codes, labels = _curves_among(rows, by, data)
    _require_few(len(labels), "groups", "Merge some.")
    frames = []
    for code, label in enumerate(labels):
        chosen, own = shares_in_group(shares, codes.reshape(len(codes), -1) == code)
        at = times if new is None else times[times <= np.max(new.outcome.take(chosen).stop)]  # type: ignore[arg-type]
        parts = _incidence.incidence(fit, rows.take(chosen), at, own, _MOST_DRAWS)
        frames.append(_incidence.long_frame(fit, parts, None, at, alpha).assign(series=label))
        if is_observed:
            estimate = partial(observed_incidence, times=at, causes=len(causes))
            frames[-1]["kaplan_meier"] = _over_imputations(fit, new, groups, code, estimate).ravel()
    frame, (axis, epoch) = pd.concat(frames, ignore_index=True), _time_axis(fit)
    cause, series = frame.pop("cause"), frame.pop("series")
    if len(labels) == 1:
        shown = [(title, frame, cause.map("cause {}".format))]
    else:
        note = "; thin: Aalen-Johansen" * is_observed
        shown = [(f"cause {c}{note}", frame[cause == c], series[cause == c]) for c in causes]
    return [
        panels.Survival(
            heading, axis, "cumulative incidence", part, None, names, epoch=epoch, top=None
        )
        for heading, part, names in shown
    ]


def _times_with_steps(fit: Fit, grid: Array) -> Array:
    """Some of the grid; and the event times if they are few, so that steps stand where they are."""
    times, training = grid[spaced(len(grid), _MOST_TIMES)], fit.spec.training
    if training is None or training.outcome.stop is None:
        return times
    steps = np.unique(training.outcome.stop[training.outcome.y > 0])
    return np.union1d(times, steps) if len(steps) <= _MOST_TIMES else times


def _round_times(first: float, last: float, epoch: float | None) -> Array:
    from matplotlib import dates, ticker

    if epoch is None:
        marks = np.array(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(first, last))
    else:
        zero = dates.date2num(np.datetime64(int(epoch), "D"))
        ends = dates.num2date([zero + first, zero + last])
        marks = np.array(dates.AutoDateLocator(minticks=3, maxticks=7).tick_values(*ends)) - zero
    return marks[(marks >= first) & (marks <= last)]


def _of_rows(fit: Fit, by: Any, data: Any, alpha: float) -> panels.Panel:
    rows, times = _survival.cohort(fit, data), _grid(fit)
    shares = shares_of(fit, data, rows, None)
    codes, labels = _curves_among(rows, by, data)
    title = "mean survival over the rows of each group"
    if by is None:
        title, shares = "survival of each row", np.ones(rows.number)
    _survival.warn_of_strata(fit, rows, None)
    frames = []
    for code, label in enumerate(labels):
        chosen = np.flatnonzero(codes == code)
        some = rows.take(chosen)
        strata = fit.design.profiles(some.columns, some.number).strata
        at = times[times <= fit.design.follow_up.ends[strata].max()]
        curve = _survival.curves(fit, some, at, None, shares[chosen])
        frames.append(_survival.long_frame(curve, None, at, alpha).assign(series=label))
    frame, (axis, epoch) = pd.concat(frames, ignore_index=True), _time_axis(fit)
    return panels.Survival(title, axis, "survival", frame, None, frame.pop("series"), epoch=epoch)


def _curves_among(rows: Rows, by: Any, data: Any) -> tuple[Array, list[str]]:
    """Each row's curve, and their labels: one for each row, or for each group `by`."""
    if by is None:
        _require_few(rows.number, "rows", "Pass fewer, or by= for the mean curve of each group.")
        labels = _row_labels(rows) or [str(label) for label in rows.index[rows.kept]]
        return np.arange(rows.number), labels
    groups = groups_in(as_frame(data), by, rows.kept)
    _require_few(len(groups.levels), "groups", "Merge some.")
    return groups.codes, [groups.label(i) for i in range(len(groups.levels))]


def _row_labels(rows: Rows) -> list[str]:
    """What tells the rows apart, if that is brief and their index holds mere numbers."""
    columns = {k: c for k, c in rows.columns.items() if k.isidentifier() and not c.parts}
    differing = {key: c.labels() for key, c in columns.items() if np.ptp(c.values) > 0}
    labels = [
        ", ".join(f"{key} = {_brief(values[i])}" for key, values in differing.items())
        for i in range(rows.number)
    ]
    usable = len(differing) <= 2 and len(set(labels)) == len(labels)
    return labels if usable and rows.index.dtype.kind in "iu" else []


def _brief(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _require_few(number: int, noun: str, remedy: str) -> None:
    if number > _MOST_CURVES:
        raise DataError(
            f"One panel can show {_MOST_CURVES} curves, not {number:,} {noun}. {remedy}"
        )


def schoenfeld_panels(fit: Fit, names: Sequence[str] | None) -> tuple[list[panels.Panel], str]:
    fit.design.family.require_survival()
    residuals, weights = schoenfeld(fit, scaled=True), event_weights(fit)
    estimates, note = _parameters.parameters(fit), ""
    if names is None and len(estimates) > _MOST_PANELS:
        note = f"The first {_MOST_PANELS} of {len(estimates)} coefficients"
    chosen = list(estimates)[:_MOST_PANELS] if names is None else []
    for name in names or ():
        found = [key for key in estimates if key == name or key.startswith(f"{name}[")]
        if not found:
            raise GamselError(f"The model has no coefficient {name!r}. {suggest(name, estimates)}")
        chosen += found
    times, shown = residuals.index.to_numpy(), spaced(len(residuals), _MOST_POINTS)
    drawn: list[panels.Panel] = []
    for name in chosen:
        values, estimate = residuals[name].to_numpy(), float(estimates[name].mean())
        means = binned(times, values - estimate, weights)
        means["mean"] += estimate
        points = pd.DataFrame({"x": times[shown], "y": values[shown]})
        label = "log hazard ratio (scaled Schoenfeld)"
        drawn.append(panels.OverTime(name, _time_label(fit), label, points, estimate, means))
    return drawn, note
