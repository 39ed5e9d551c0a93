"""The panels that check a fit's residuals and its distribution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamsel.core import _averages as averages
from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column
from gamsel.core._errors import GamselError
from gamsel.core._rounding import SAME
from gamsel.design._fit import Fit
from gamsel.plots import _panels as panels
from gamsel.results.checks import _residuals
from gamsel.results.predictions._catalogue import Catalogue, find_in_each
from gamsel.results.predictions._predictor import mean_predictor
from gamsel.results.predictions._replicate import replicate

_MOST_POINTS, _MOST_COVARIATES, _MOST_PANELS = 3000, 7, 21
_ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 30, 3, 20
_MOST_REPLICATES = 50


def residual_panels(fit: Fit, names: Sequence[str] | None, kind: str | None) -> list[panels.Panel]:
    fit.require_one_frame("A residual", "plot(kind='residuals')")
    if len(fit.models) > 1:
        return [
            replace(panel, title=f"cause {name}")
            for name, part in fit.further.items()
            for panel in residual_panels(part, names, kind)
        ]
    # Unordered categories have quantile residuals only in an arbitrary order, which hides misfit.
    kind = kind or ("pearson" if fit.design.family.modelled_categories else "quantile")
    residuals = _residuals.residuals(fit, kind)
    if isinstance(residuals, pd.DataFrame):
        most = max(_MOST_PANELS // residuals.shape[1], 1)
        return [
            replace(panel, title=str(category))
            for category, own in residuals.items()
            for panel in _along_covariates(fit, names, own.to_numpy(), kind)[
                : None if names else most
            ]
        ]
    outcome, values = fit.spec.data().outcome, residuals.to_numpy()
    found = _along_covariates(fit, names, values, kind)
    if names is None and kind == "quantile":
        found.append(_normal_plot(values, outcome.weights))
    elif names is None and outcome.last_seen is None and outcome.lower is None:
        found.append(_calibration(fit))
    return found


def _along_covariates(
    fit: Fit, names: Sequence[str] | None, values: Array, kind: str
) -> list[panels.Panel]:
    training = fit.spec.data()
    columns, weights = training.rows.columns, training.outcome.weights
    if names is None:
        shown = (
            focus for one in fit.design.predictors.values() for focus in Catalogue(one).default
        )
        foci = list({focus.label: focus for focus in shown}.values())[:_MOST_COVARIATES]
    else:
        foci = [focus for name in names for _, focus in find_in_each(fit, name)[:1]]
    against = {a.key: columns[a.key] for f in foci for a in f.set_axes if a.key in columns}
    if not (names or fit.design.family.modelled_categories):
        eta = Column("linear predictor", mean_predictor(fit, training.rows))
        against = {eta.label: eta} | against
    if not against:
        raise GamselError("Residuals are plotted against covariates, and these terms have none.")
    ylabel = f"{kind} residual".capitalize()
    return [_against(name, column, values, weights, ylabel) for name, column in against.items()]


def _against(name: str, column: Column, values: Array, weights: Array, ylabel: str) -> panels.Panel:
    # Of many rows only some are drawn, but always the farthest.
    some = np.union1d(spaced(len(values), _MOST_POINTS), [values.argmin(), values.argmax()])
    if column.levels is None and len(np.unique(column.values)) > 2:
        x = column.numbers()
        points = pd.DataFrame({"x": x[some], "y": values[some]})
        return panels.Scatter("", name, ylabel, points, 0.0, binned(x, values, weights))
    levels = column.categories()
    codes = column.codes(levels)
    spread = np.random.default_rng(0).uniform(-0.25, 0.25, len(some))
    points = pd.DataFrame({"x": codes[some] + spread, "y": values[some]})
    means = _means_in(codes, codes, values, weights)
    return panels.Scatter("", name, ylabel, points, 0.0, means, tuple(map(str, levels)))


def binned(x: Array, residuals: Array, weights: Array) -> pd.DataFrame:
    """The mean residual in bins of equal weight along x, with twice its standard error."""
    number = int(np.clip(weights.sum() // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    edges = averages.quantile(x, weights, np.linspace(0, 1, number + 1)[1:-1])
    _, bins = np.unique(np.searchsorted(edges, x), return_inverse=True)
    return _means_in(bins, x, residuals, weights)


def _means_in(bins: Array, x: Array, residuals: Array, weights: Array) -> pd.DataFrame:
    total = np.bincount(bins, weights)
    place, mean, square = (
        np.bincount(bins, weights * v) / total for v in (x, residuals, residuals**2)
    )
    return pd.DataFrame({"x": place, "mean": mean, "error": 2 * np.sqrt(square / total)})


def _normal_plot(residuals: Array, weights: Array) -> panels.Panel:
    order = np.argsort(residuals)
    ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    points = pd.DataFrame({"x": ndtri(ranks), "y": residuals[order]})
    shown = points.iloc[spaced(len(points), _MOST_POINTS)]
    return panels.Diagonal("", "normal quantile", "Quantile residual", shown, None)


def _calibration(fit: Fit) -> panels.Panel:
    """A plot that lies on the diagonal when the model holds, unless intervals blur the values."""
    outcome = fit.spec.data().outcome
    if fit.design.family.is_survival:
        # Events accrue at rate 1 on the scale of the cumulative hazard, also in start-stop rows.
        accrued = _residuals.residuals(fit, "cox-snell").to_numpy()
        order = np.argsort(accrued)
        x, weights = accrued[order], outcome.weights[order]
        y = np.cumsum(weights * outcome.y[order] / np.cumsum(weights[::-1])[::-1])
        labels = "Cox-Snell residual", "their cumulative hazard"
    elif fit.design.is_matched:
        gaps = _residuals.residuals(fit, "response").to_numpy()
        means = binned(outcome.y - gaps, gaps, outcome.counts)
        x, y = means["x"].to_numpy(), (means["x"] + means["mean"]).to_numpy()
        labels = "chance of being a case, within the set", "share of cases"
    else:
        rng, shares = np.random.default_rng(0), np.linspace(0.0025, 0.9975, 200)
        drawn = replicate(
            fit,
            None,
            int(np.clip(2e6 // len(outcome.y), 2, min(_MOST_REPLICATES, len(fit.draws)))),
            rng,
        )
        observed = outcome.y * (1 if outcome.trials is None else outcome.trials)
        below, level = (
            (drawn < observed - SAME).sum(axis=0),
            (np.abs(drawn - observed) <= SAME).sum(axis=0),
        )
        ranks = (below + rng.random(len(observed)) * (level + 1)) / (len(drawn) + 1)
        x, y = shares, np.quantile(ranks, shares, weights=outcome.weights, method="inverted_cdf")
        labels = "uniform quantile", "rank among predictive draws"
    shown = spaced(len(x), _MOST_POINTS)
    return panels.Diagonal("", *labels, pd.DataFrame({"x": x[shown], "y": y[shown]}), None)
