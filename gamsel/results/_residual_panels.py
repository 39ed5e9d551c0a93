"""The panels that check a fit's residuals and its distribution."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gamsel.core import _averages as averages
from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import GamselError
from gamsel.design._fit import Fit
from gamsel.plots import _panels as panels
from gamsel.results.checks import _residuals
from gamsel.results.predictions._catalogue import Catalogue
from gamsel.results.predictions._predict import mean_predictor
from gamsel.results.predictions._replicate import replicate

_MOST_POINTS, _MOST_COVARIATES = 3000, 7
_ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 30, 3, 20
_MOST_REPLICATES = 50


def residual_panels(fit: Fit, names: Sequence[str] | None) -> list[panels.Panel]:
    training, residuals = fit.spec.data(), _residuals.residuals(fit)
    kind = "martingale" if "martingale" in residuals else "pearson"
    values, weights = residuals[kind].to_numpy(), training.outcome.weights
    catalogue, columns = Catalogue(fit.design), training.rows.columns
    foci = (
        catalogue.default[:_MOST_COVARIATES]
        if names is None
        else [catalogue.find(name) for name in names]
    )
    against = {} if names else {"linear predictor": mean_predictor(fit, training.rows)}
    for focus in foci:
        for axis in focus.set_axes:
            if axis.key in columns and columns[axis.key].levels is None:
                against[axis.key] = columns[axis.key].numbers()
    if not against:
        raise GamselError("Residuals are plotted against numeric covariates, and these have none.")
    found: list[panels.Panel] = []
    shown = spaced(len(values), _MOST_POINTS)
    for label, x in against.items():
        means = binned(x, values, weights)
        points = pd.DataFrame({"x": x[shown], "y": values[shown]})
        found.append(panels.Scatter("", label, f"{kind.capitalize()} residual", points, 0.0, means))
    if names is None and training.outcome.last_seen is None:  # intervals blur Cox and Snell's
        found.append(_calibration(fit, residuals))
    return found


def binned(x: Array, residuals: Array, weights: Array) -> pd.DataFrame:
    """The mean residual in bins of equal weight along x, with twice its standard error."""
    number = int(np.clip(weights.sum() // _ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    edges = averages.quantile(x, weights, np.linspace(0, 1, number + 1)[1:-1])
    _, bins = np.unique(np.searchsorted(edges, x), return_inverse=True)
    total = np.bincount(bins, weights)
    place, mean, square = (
        np.bincount(bins, weights * v) / total for v in (x, residuals, residuals**2)
    )
    return pd.DataFrame({"x": place, "mean": mean, "error": 2 * np.sqrt(square / total)})


def _calibration(fit: Fit, residuals: pd.DataFrame) -> panels.Panel:
    """A plot that lies on the diagonal when the model holds."""
    outcome = fit.spec.data().outcome
    if "cox-snell" in residuals:
        # Events accrue at rate 1 on the scale of the cumulative hazard, also in start-stop rows.
        order = np.argsort(residuals["cox-snell"].to_numpy())
        x, weights = residuals["cox-snell"].to_numpy()[order], outcome.weights[order]
        y = np.cumsum(weights * outcome.y[order] / np.cumsum(weights[::-1])[::-1])
        labels = "Cox-Snell residual", "their cumulative hazard"
    elif fit.design.is_matched:
        chance = outcome.y - residuals["response"].to_numpy()
        means = binned(chance, residuals["response"].to_numpy(), outcome.counts)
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
            (drawn < observed - 1e-9).sum(axis=0),
            (np.abs(drawn - observed) <= 1e-9).sum(axis=0),
        )
        ranks = (below + rng.random(len(observed)) * (level + 1)) / (len(drawn) + 1)
        x, y = shares, np.quantile(ranks, shares, weights=outcome.weights, method="inverted_cdf")
        labels = "uniform quantile", "rank among predictive draws"
    shown = spaced(len(x), _MOST_POINTS)
    return panels.Diagonal("", *labels, pd.DataFrame({"x": x[shown], "y": y[shown]}), None)
