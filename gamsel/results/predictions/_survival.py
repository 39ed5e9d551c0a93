"""Survival curves, hazards and their summaries, computed draw by draw."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import take
from gamsel.core._errors import DataError, count, warn
from gamsel.core._options import room
from gamsel.core._rounding import SAME
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.families.survival._baseline import Profiles
from gamsel.formula._frame import in_unit, read_values
from gamsel.results._intervals import COLUMNS, interval, summarise
from gamsel.results.predictions._distribution import distribution_draws
from gamsel.results.predictions._frailty import given_survival
from gamsel.results.predictions._jumps import baseline_draws
from gamsel.results.predictions._predictor import new_groups, predictor_draws, rows_of, with_draws
from gamsel.results.predictions._shares import by_draw

Chunks = Iterator[tuple[slice, Array]]
_MANY_FAIL = (
    1 / 3
)  # of the cohort; with fewer, a wrong shape moves survival by a few points at most


def read_times(fit: Fit, times: Any, name: str = "times") -> Array:
    follow_up = fit.design.follow_up
    if times is None:
        return follow_up.clock.times(100)
    column = in_unit(read_values(times, name), fit.design.time_unit)
    values, (first, last) = column.numbers(), follow_up.span
    if (values < 0).any():
        raise DataError(f"{name} cannot be negative; one is {values.min():g}.")
    if outside := int(((values > last) | (values < first)).sum()):
        warn(
            f"{count(outside, 'time')} beyond the follow-up of the training data ({first:g} to "
            f"{last:g}). After it {follow_up.after_follow_up}."
            + " Curves are conditional on surviving to its start."
            * (first > 0)
        )
    warn_if_between_visits(fit, values)
    return values


def cohort(fit: Fit, data: Any) -> Rows:
    fit.design.family.follow_up(fit.design.blocks)  # refuses a model that has none
    varying = (variable for term in fit.design.varying for variable in term.variables)
    return rows_of(fit, data, (*fit.design.strata, *varying))


def warn_of_strata(fit: Fit, rows: Rows | None, times: Array | None) -> None:
    """Of curves for these rows, or for every stratum, at `times` that the user chose."""
    design, baseline = fit.design, fit.design.follow_up
    if design.is_matched:
        warn(
            "The strata are so small that each baseline rests on a few rows, and stays flat once "
            "those have left. So these curves tend to overstate survival, though the hazard ratios "
            "stand. For the absolute risk in a cohort, fit it with re() in place of strata(). "
            "Where controls were sampled, there is no absolute risk to estimate."
        )
    elif times is not None and len(times) and (rows is None or rows.number):
        used = np.arange(len(baseline.strata))
        used = (
            used if rows is None else np.unique(design.profiles(rows.columns, rows.number).strata)
        )
        first = used[baseline.ends[used].argmin()]
        if baseline.ends[first] < min(times.max(), baseline.span[1]):
            warn(
                f"The follow-up of the stratum {baseline.strata[first]} ends at "
                f"{baseline.ends[first]:g}. After that {baseline.after_follow_up} there."
            )


def warn_if_between_visits(fit: Fit, times: Array) -> None:
    """Of times within a window that holds so many events that its assumed shape matters."""
    spells = fit.design.follow_up.blind_spells
    spells = spells[((times[:, None] > spells[:, 0]) & (times[:, None] < spells[:, 1])).any(axis=0)]
    if not len(spells):
        return
    baseline = fit.design.baseline
    strata = Profiles(np.arange(len(baseline.strata)))
    accrued = baseline.cumulative(fit.direct(fit.mean)[None], strata, spells.ravel())
    failing = -np.diff(np.exp(-accrued[0]).mean(axis=0).reshape(-1, 2))[:, 0]
    if failing.max() > _MANY_FAIL:
        opens, closes = spells[failing.argmax()]
        warn(
            f"About {failing.max():.0%} have their event between {opens:g} and {closes:g}, and the "
            "data do not say when. The curve takes the hazard as constant there, and its band "
            "does not allow for any other shape."
        )


def hazards(
    fit: Fit,
    rows: Rows,
    times: Array,
    cumulative: bool = True,
    chosen: Any = slice(None),
    joint: bool = False,
) -> Chunks:
    """Chunks of the cumulative hazard or the hazard, of shape (rows, times, draws)."""
    if not rows.number:
        return
    if fit.design.baseline_if_any is None:
        for some, each in distribution_draws(fit, rows, chosen, joint, max(len(times), 1)):
            by_time = each.changed(lambda values: values[:, None])
            family, dispersion = by_time.given()
            yield some, family.hazard(times[:, None], by_time.eta, dispersion, cumulative)
        return
    if rows.imputed.keys() & {*fit.design.strata, *(t.variables[0] for t in fit.design.varying)}:
        yield from _of_imputed_profiles(fit, rows, times, cumulative, chosen)
        return
    baseline, direct = fit.design.baseline, baseline_draws(fit, chosen)
    profiles = fit.design.profiles(rows.columns, rows.number)

    def at_zero(some: Profiles) -> Array:
        if cumulative:
            return np.moveaxis(baseline.cumulative(direct, some, times), 0, -1).copy()
        return np.moveaxis(np.exp(baseline.log_hazard(direct, some, times)), 0, -1).copy()

    distinct, codes = profiles.distinct()
    few = len(distinct.strata) * len(direct) * len(times) < 3e7
    table = at_zero(distinct) if few else None
    for some, eta in predictor_draws(fit, rows, max(len(times), 1), chosen, joint):
        values = at_zero(profiles.take(some)) if table is None else table[codes[some]]
        with np.errstate(over="ignore"):
            values *= np.exp(np.minimum(eta, 700))[:, None]
        yield some, np.minimum(values, 1e300, out=values)


def _of_imputed_profiles(
    fit: Fit, rows: Rows, times: Array, cumulative: bool, chosen: Any
) -> Chunks:
    """In the chunks that `hazards` has otherwise, since those of several causes must match."""
    draws = np.arange(len(fit.draws))[chosen]
    for some, _ in predictor_draws(fit, rows, max(len(times), 1), chosen):
        values = np.empty((some.stop - some.start, len(times), len(draws)))
        for own, places in with_draws(fit, rows.take(np.arange(rows.number)[some]), chosen):
            for few, part in hazards(fit, own, times, cumulative, draws[places]):
                values[few][..., places] = part
        yield some, values


def curves(
    fit: Fit,
    rows: Rows,
    times: Array,
    given: float | None,
    shares: Array | None,
    joint: bool = False,
) -> Chunks:
    """Chunks of survival, of shape (rows, times, draws); with `shares`, their mean as one row.

    For `joint`, see `predictor_draws`.
    """
    if fit.design.name:
        warn(
            f"This is survival as it would be if {fit.design.name} were the only cause, so one "
            "minus it overstates the risk. For that, use the whole fit's cumulative_incidence()."
        )
    if shares is None:
        for some, cumulative, _ in _accrued(fit, rows, times, given, joint):
            yield some, np.exp(np.negative(cumulative, out=cumulative), out=cumulative)
        return
    died: Any = 0.0
    alive: Any = 0.0
    for some, cumulative, survived in _accrued(fit, rows, times, given, joint=True):
        survivors = by_draw(fit, shares[some]) * survived
        died = died - np.einsum("rd,rtd->td", survivors, np.expm1(-cumulative))
        alive = alive + survivors.sum(axis=0)
    yield slice(0, 1), np.maximum(1 - died / alive, 0)[None]


def _accrued(
    fit: Fit, rows: Rows, times: Array, given: float | None, joint: bool
) -> Iterator[tuple[slice, Array, Array]]:
    """The hazard accrued after `given`, and the chance (rows, draws) of surviving until then."""
    if given is None:
        for some, cumulative in hazards(fit, rows, times, joint=joint):
            yield some, cumulative, np.ones((len(cumulative), cumulative.shape[-1]))
        return
    for some, cumulative in hazards(
        fit, rows, np.append(np.maximum(times, given), given), joint=joint
    ):
        until, after = cumulative[:, -1], cumulative[:, :-1] - cumulative[:, -1:]
        survived = np.exp(-until)
        for row, group in new_groups(fit, take(rows.columns, some), slice(None), joint).items():
            if fit.design.baseline_if_any is None:
                raise DataError(
                    f"given= cannot be used for a new group of re() under the "
                    f"{fit.design.family.name} family. Use family='weibull' or 'cox'."
                )
            intercept, survived[row] = given_survival(group, until[row] * np.exp(-group.intercept))
            after[row] *= np.exp(intercept - group.intercept)
        yield some, after, survived.clip(1e-300)


def long_frame(
    parts: Chunks, rows: Rows | None, times: Array, alpha: float, time_name: str = "time"
) -> pd.DataFrame:
    """A line per row and time; per time alone when `rows` is None."""
    values = np.empty((1 if rows is None else rows.number, len(times), 4))
    for some, draws in parts:
        values[some] = summarise(draws, alpha)
    values = values if rows is None else rows.spread(values)
    frame = pd.DataFrame(values.reshape(-1, 4), columns=list(COLUMNS))
    frame.insert(0, time_name, np.tile(times, len(values)))
    if rows is not None:
        frame.insert(0, "row", rows.index.to_flat_index().repeat(len(times)))
    return frame


def collect(fit: Fit, parts: Chunks, rows: Rows, times: Array) -> Array:
    """All draws, of shape (draws, rows, times)."""
    shape = rows.number, len(times), len(fit.draws)
    room(2.0 * np.prod(shape, dtype=float), "These draws", "Ask for fewer rows or times.")
    values = np.empty(shape)
    for some, draws in parts:
        values[some] = draws
    return np.moveaxis(rows.spread(values), -1, 0)


def difference(first: Chunks, second: Chunks) -> Chunks:
    for (some, a), (_, b) in zip(first, second, strict=True):
        yield some, a - b


def baseline_frame(
    fit: Fit, times: Array, which: str, alpha: float, strata: Iterable[int] | None = None
) -> pd.DataFrame:
    """For every stratum; or for some `strata`, each up to the end of its follow-up."""
    baseline = fit.design.baseline
    transforms: dict[str, tuple[Callable[..., Array], Callable[[Array], Array]]] = {
        "hazard": (baseline.log_hazard, np.exp),
        "log_hazard": (baseline.log_hazard, np.asarray),
        "cumulative_hazard": (baseline.cumulative, np.asarray),
        "survival": (baseline.cumulative, lambda values: np.exp(-values)),
    }
    evaluate, transform = transforms[which]
    direct, frames = baseline_draws(fit)[:, : baseline.size], []
    for i in range(len(baseline.strata)) if strata is None else strata:
        name, at = baseline.strata[i], times if strata is None else times[times <= baseline.ends[i]]
        draws = transform(evaluate(direct, Profiles(np.array([i])), at))
        frames.append(long_frame(iter([(slice(0, 1), np.moveaxis(draws, 0, -1))]), None, at, alpha))
        if name:
            frames[-1].insert(0, "stratum", name)
    return pd.concat(frames, ignore_index=True)


def fine_grid(fit: Fit, last: float | None = None) -> Array:
    """From 0 to `last`: dense early, where hazards change fast, and never sparse late."""
    follow_up = fit.design.follow_up
    clock = follow_up.clock if last is None else replace(follow_up.clock, last=last)
    grid = np.concatenate(
        [clock.times(120), np.linspace(clock.first, clock.last, 60), follow_up.breaks]
    )
    return np.unique(np.append(grid[grid <= clock.last], 0.0))


def restricted_mean(fit: Fit, rows: Rows, horizon: float, shares: Array | None) -> Chunks:
    grid = fine_grid(fit, max(horizon, fit.design.follow_up.clock.first))
    grid = np.minimum(grid, horizon)
    for some, survival in curves(fit, rows, grid, None, shares):
        # Exact for a hazard that is constant between grid points.
        left, right = survival[:, :-1], survival[:, 1:]
        with np.errstate(all="ignore"):
            mean = (left - right) / np.log(left / right)
        mean = np.where(left - right > SAME, mean, right)
        yield some, np.einsum("rtd,t->rd", mean, np.diff(grid))[:, None]


def crossing(cumulative: Array, grid: Array, target: Array | float) -> Array:
    """When `cumulative` (rows, times, draws) reaches `target` (rows, draws); inf if it does not."""
    target = np.broadcast_to(target, cumulative[:, 0].shape)
    after = (cumulative < target[:, None]).sum(axis=1)
    right = np.clip(after, 1, len(grid) - 1)
    low, high = (
        np.take_along_axis(cumulative, i[:, None], axis=1)[:, 0] for i in (right - 1, right)
    )
    with np.errstate(all="ignore"):
        share = np.nan_to_num((target - low) / (high - low)).clip(0, 1)
    return np.where(after < len(grid), grid[right - 1] + share * np.diff(grid)[right - 1], np.inf)


def median(fit: Fit, rows: Rows, shares: Array | None, alpha: float) -> pd.DataFrame:
    standardize = shares is not None
    grid, values = fine_grid(fit), np.empty((1 if standardize else rows.number, 3))
    for some, survival in curves(fit, rows, grid, None, shares):
        times = crossing(-np.log(survival.clip(1e-300)), grid, np.log(2))
        values[some] = np.column_stack([interval(times, 1.0)[:, 0], interval(times, alpha)])
    warn_if_between_visits(fit, values[:, 0])
    names = ["median", "median_ci_lower", "median_ci_upper"]
    if standardize:
        return pd.DataFrame(values, columns=names)
    return pd.DataFrame(rows.spread(values), rows.index, names)
