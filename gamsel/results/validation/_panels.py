"""Calibration plots: what was observed, against what was predicted."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gamsel.core import _averages as averages
from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import GamselError
from gamsel.formula._frame import number_or_date
from gamsel.plots import _panels as panels
from gamsel.results.validation._calibration import OfChances, OfMeans
from gamsel.results.validation._estimates import ratio
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._horizon import Horizon
from gamsel.results.validation._states import States
from gamsel.results.validation._table import reach, variance

_KNOTS = 0.05, 0.35, 0.65, 0.95  # quantiles, as Harrell (2015) places four
_SHOWN = 0.01, 0.99
_POINTS, _MOST_GROUPS, _ROWS_PER_GROUP, _MOST_TICKS = 60, 10, 30, 500


Margins = Callable[[Array], Array]
"""From the rows' influence on some estimates (rows, m), the half-widths of their intervals."""


def calibration_panels(held: Held, source: str, alpha: float) -> list[panels.Panel]:
    """`source` says which rows these are."""
    family, states = held.design.family, States.of(held)

    def margins(influence: Array) -> Array:
        each = (own if states is None else states.whole(own) for own in influence.T)
        return reach(held, alpha) * np.sqrt([variance(held, own) for own in each])

    if states is not None:
        what = "probability" if held.horizon is None else _risk(held.horizon, held.design.time_unit)
        noun, found = "cause " * bool(family.causes), []
        for name in states.names:
            line, title = states.calibration(name), f"{noun}{name}: " * bool(name) + source
            groups = _groups(held, line.mean(line.x), line.y, line.weights, margins)
            groups[["lower", "upper"]] = groups[["lower", "upper"]].clip(0, 1)
            found.append(_panel(line, groups, title, what, margins))
        return found
    if family.is_survival or family.causes:
        raise GamselError("A calibration plot of survival needs a horizon, as in time=5.")
    if family.is_relative:
        raise GamselError("Matched sets predict no absolute risk, so have no calibration plot.")
    outcome, means = held.outcome, None
    if outcome.lower is None:  # censored values have no mean to show
        means = _groups(held, held.forecast.expected[:, 0], outcome.y, outcome.weights, margins)
    return [_panel(OfMeans(held), means, source, "mean", margins)]


def _risk(horizon: Horizon, unit: str) -> str:
    start, time = (number_or_date(one, unit) for one in horizon)
    return f"risk from {start} to {time}" if horizon.start > 0 else f"risk by time {time}"


def _panel(
    line: OfChances | OfMeans, groups: pd.DataFrame | None, title: str, what: str, margins: Margins
) -> panels.Panel:
    ticks = line.mean(np.sort(line.x)[spaced(len(line.x), _MOST_TICKS)])
    labels = f"predicted {what}", f"observed {what}"
    return panels.Calibration(title, *labels, _curve(line, margins), None, groups, ticks)


def _curve(line: OfChances | OfMeans, margins: Margins) -> pd.DataFrame:
    """A natural cubic spline on the scale of the link; empty for one or two distinct forecasts."""
    x, weights = line.x[line.weights > 0], line.weights[line.weights > 0]
    knots = np.unique(averages.quantile(x, weights, np.array(_KNOTS)))
    names = ["x", "mean", "mean_ci_lower", "mean_ci_upper"]
    if len(knots) < 3:
        return pd.DataFrame(columns=names, dtype=float)
    lowest, highest = averages.quantile(x, weights, np.array(_SHOWN))
    grid = np.linspace(lowest, highest, _POINTS)
    coef, influence = line.fit(line.unit * _spline(line.x, knots))
    columns = line.unit * _spline(grid, knots)
    curves = grid + columns @ coef + np.outer([0, -1, 1], margins(influence @ columns.T))
    return pd.DataFrame(dict(zip(names, map(line.mean, (grid, *curves)), strict=True))).dropna()


def _spline(x: Array, knots: Array) -> Array:
    x, knots = ((values - knots[0]) / np.ptp(knots) for values in (x, knots))
    cubes = (x[:, None] - knots).clip(0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, slopes[:, :-1] - slopes[:, -1:]])


def _groups(
    held: Held, predicted: Array, y: Array, weights: Array, margins: Margins
) -> pd.DataFrame:
    """The mean response in groups of equal weight along the forecast."""
    number = int(np.clip(held.outcome.counts.sum() // _ROWS_PER_GROUP, 3, _MOST_GROUPS))
    edges = averages.quantile(predicted, held.outcome.counts, np.linspace(0, 1, number + 1)[1:-1])
    group, rows = np.searchsorted(edges, predicted), []
    for own in (weights * (group == code) for code in np.unique(group[weights > 0])):
        mean, influence = ratio(own * y, own)
        rows.append(
            [np.average(predicted, weights=own), *(mean + margins(influence[:, None]) * [0, -1, 1])]
        )
    return pd.DataFrame(rows, columns=["x", "mean", "lower", "upper"])
