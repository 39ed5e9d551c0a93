"""Cumulative incidence under competing risks, from every cause's hazard, draw by draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.families.survival._baseline import Baseline
from gamsel.results._intervals import COLUMNS, summarise
from gamsel.results.predictions import _survival
from gamsel.results.predictions._predictor import rows_of
from gamsel.results.predictions._shares import by_draw, summed

_STEPS = 25  # on each of two time scales; the error falls with their square
_FEWEST_DRAWS, _MOST_CELLS = 1000, 1e6  # a mean over many rows thins its draws, but no further


def first_cause(fit: Fit) -> Fit:
    """Whose follow-up, and so whose times, are those of all."""
    fit.design.family.require_causes()
    return next(iter(fit.further.values()))


def cohort(fit: Fit, data: Any) -> Rows:
    causes = fit.design.further
    varying = [variable for one in causes for term in one.varying for variable in term.variables]
    return rows_of(fit, data, (*(label for one in causes for label in one.strata), *varying))


def incidence(
    fit: Fit,
    rows: Rows,
    times: Array,
    shares: Array | None,
    most: int | None = None,
    joint: bool = False,
) -> _survival.Chunks:
    """Chunks of shape (rows, causes, times, draws); with `shares`, their mean as one row.

    It takes at `most` so many draws. For `joint`, see `predictor_draws`.
    """
    clock, last = first_cause(fit).design.baseline.clock, times.max(initial=0)
    steps = np.append(clock.times(_STEPS), np.linspace(0, max(clock.last, last), _STEPS))
    steps = np.concatenate([steps, *(_edges(cause.baseline) for cause in fit.design.further)])
    grid = np.union1d(steps[steps < last], times)
    at = np.searchsorted(grid, times)
    if shares is None:
        for some, each in _failing(
            fit, rows, grid, spaced(len(fit.draws), most or len(fit.draws)), joint
        ):
            yield some, np.stack([chances.cumsum(axis=1)[:, at] for chances in each], axis=1)
        return
    chosen = spaced(len(fit.draws), most or max(_FEWEST_DRAWS, int(_MOST_CELLS / rows.number)))
    total = np.zeros((len(fit.further), len(grid), len(chosen)))
    for some, each in _failing(fit, rows, grid, chosen, joint=True):
        total += [summed(fit, shares[some], chances, chosen) for chances in each]
    yield slice(0, 1), total.cumsum(axis=1)[None, :, at] / by_draw(fit, shares, chosen).sum(axis=0)


def _edges(baseline: Baseline) -> Array:
    """Where its hazard jumps, so that no step mixes two windows of coarse times."""
    return baseline.breaks if baseline.coarse else np.zeros(0)


def _failing(
    fit: Fit, rows: Rows, grid: Array, chosen: Any, joint: bool
) -> Iterator[tuple[slice, list[Array]]]:
    """For each cause, the chance (rows, steps, draws) of it within each step of the grid.

    Those who fail within a step are shared among the causes as their hazards are.
    """
    each = (_survival.hazards(p, rows, grid, True, chosen, joint) for p in fit.further.values())
    for chunks in zip(*each, strict=True):
        steps = [cumulative.astype(float, copy=False) for _, cumulative in chunks]
        surviving = np.ones_like(steps[0][:, 0])
        accrued = [np.zeros_like(surviving) for _ in steps]
        for t in range(len(grid)):  # one step at a time stays in the processor's cache
            reached = [step[:, t].copy() for step in steps]
            hazards = [(now - before).clip(0) for now, before in zip(reached, accrued, strict=True)]
            total = sum(hazards, np.full(1, 1e-300))
            failing = -np.expm1(-total) * surviving
            surviving, accrued = surviving - failing, reached
            for step, hazard in zip(steps, hazards, strict=True):
                step[:, t] = failing * (hazard / total)
        yield chunks[0][0], steps


def event_free(parts: _survival.Chunks) -> _survival.Chunks:
    return ((some, np.clip(1 - risks.sum(axis=1), 0, 1)) for some, risks in parts)


def long_frame(
    fit: Fit, parts: _survival.Chunks, rows: Rows | None, times: Array, alpha: float
) -> pd.DataFrame:
    """A line per row, cause and time; without `row` when `rows` is None."""
    causes = list(fit.design.family.causes)
    values = np.empty((1 if rows is None else rows.number, len(causes), len(times), 4))
    for some, draws in parts:
        values[some] = summarise(draws, alpha)
    values = values if rows is None else rows.spread(values)
    frame = pd.DataFrame(values.reshape(-1, 4), columns=list(COLUMNS))
    frame.insert(0, "time", np.tile(times, len(values) * len(causes)))
    frame.insert(0, "cause", [cause for cause in causes for _ in times] * len(values))
    if rows is not None:
        frame.insert(0, "row", rows.index.to_flat_index().repeat(len(causes) * len(times)))
    return frame
