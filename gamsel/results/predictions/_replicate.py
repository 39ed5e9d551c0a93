"""Posterior predictive draws."""

from typing import Any

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.core._options import room
from gamsel.design._fit import Fit
from gamsel.results.predictions import _survival
from gamsel.results.predictions._distribution import distribution_draws
from gamsel.results.predictions._predictor import rows_of


def replicate(fit: Fit, data: Any, draws: int, rng: np.random.Generator) -> Array:
    """Of shape (draws, rows)."""
    survival = fit.design.family.is_survival
    rows = _survival.cohort(fit, data) if survival else rows_of(fit, data)
    outcome = fit.spec.data().outcome if data is None else None
    room(2.0 * draws * len(rows.index), "These predictive draws", "Ask for fewer draws or rows.")
    chosen, values = spaced(len(fit.draws), draws), np.empty((rows.number, draws))
    if survival:
        _survival.warn_of_strata(fit, rows, None)
        entry = np.zeros(rows.number) if outcome is None else outcome.start
        assert entry is not None
        grid = _survival.fine_grid(fit)
        for some, cumulative in _survival.hazards(fit, rows, grid, chosen=chosen, joint=True):
            position = np.interp(entry[some], grid, np.arange(len(grid)))
            below, each = np.minimum(position.astype(int), len(grid) - 2), np.arange(len(position))
            low, high = cumulative[each, below], cumulative[each, below + 1]
            accrued = low + (position - below)[:, None] * (high - low)
            target = accrued + rng.exponential(size=accrued.shape)
            values[some] = _survival.crossing(cumulative, grid, target)
        return rows.spread(values).T
    for some, distribution in distribution_draws(fit, rows, chosen, joint=True):
        trials = None if outcome is None or outcome.trials is None else outcome.trials[some]
        values[some] = distribution.changed(np.transpose).sample(rng, trials).T
    return rows.spread(values).T
