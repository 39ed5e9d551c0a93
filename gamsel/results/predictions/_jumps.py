"""Draws of everything that a baseline's curves take, whether it was sampled or not."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks
from gamsel.core._errors import GamselError, warn
from gamsel.core._options import room
from gamsel.design._fit import Fit
from gamsel.design._strata import is_constant_within
from gamsel.design._units import independent_units
from gamsel.families.survival._step import MANY_STRATA, StepBaseline
from gamsel.results.predictions._predictor import predictor_matrix

_KEY = "jumps of the baseline"
_STREAM = 7_000_003
_MOST_SAVED = 2e7  # jumps over all draws: 80 MB


def baseline_draws(fit: Fit, chosen: Any = slice(None)) -> Array:
    """The baseline's coefficients and then those of tv(), for the draws `chosen`."""
    direct, baseline = fit.direct(fit.draws[chosen]), fit.design.baseline
    if not isinstance(baseline, StepBaseline):
        return direct
    return np.hstack([fit.remembered(_KEY, lambda: _draw(fit, baseline))[chosen], direct])


def jumps_to_save(fit: Fit) -> dict[str, Array]:
    """For a file without the rows that they are drawn from."""
    baseline = fit.design.baseline_if_any
    if not isinstance(baseline, StepBaseline) or fit.spec.training is None:
        return {}
    if baseline.size * len(fit.draws) > _MOST_SAVED:
        warn(
            "Without its rows, the loaded fit will give hazard ratios but no survival curves: its "
            f"baselines have {baseline.size:,} jumps, too many to save for every draw."
        )
        return {}
    return drawn_jumps(fit)


def drawn_jumps(fit: Fit) -> dict[str, Array]:
    """As an entry of `Fit.averages`; none for a baseline that was sampled."""
    baseline = fit.design.baseline_if_any
    if not isinstance(baseline, StepBaseline):
        return {}
    return {_KEY: fit.remembered(_KEY, lambda: _draw(fit, baseline))}


def resampler(fit: Fit) -> Callable[[np.random.Generator], Array] | None:
    """For a robust fit: draws each row's factor in a Bayesian bootstrap of the units.

    That would give a stratum within one unit no spread, so such a fit has none.
    """
    outcome = fit.spec.data().outcome
    assert outcome.strata is not None
    unit, frequencies = independent_units(fit.design, outcome)
    if not fit.spec.robust or is_constant_within(unit, outcome.strata):
        return None
    return lambda rng: (rng.standard_gamma(frequencies) / frequencies).clip(1e-100)[unit]


def _draw(fit: Fit, baseline: StepBaseline) -> Array:
    """In single precision, which halves the memory and is far finer than their spread."""
    if fit.spec.training is None:
        raise GamselError(
            "Curves need the training rows here: the fit was saved with remove_data=True, and its "
            "baselines had too many jumps to save in their place."
        )
    total, rows = len(fit.draws), fit.spec.training.rows
    room(2.0 * total * baseline.size, "The baselines' draws", "Fit with fewer draws.")
    if fit.is_pooled:
        return np.vstack([_draw(one, baseline) for one in fit.each_imputation()])
    likelihood = fit.design.partial_likelihood(fit.spec.training)
    rng, direct = np.random.default_rng([_STREAM, fit.settings.seed]), fit.direct(fit.draws)
    resample = resampler(fit)

    def jumps(eta: Array, varying: Array) -> Array:
        if resample is not None:
            return likelihood.reweighted_jumps(eta, varying, resample(rng))
        return likelihood.draw_jumps(rng, eta, varying, len(baseline.strata) > MANY_STRATA)

    drawn = np.empty((total, baseline.size), np.float32)
    for some in chunks(total, rows.number, 20_000_000):
        chosen = np.arange(total)[some]
        for i, eta in zip(chosen, predictor_matrix(fit, rows, chosen), strict=True):
            with np.errstate(all="ignore"):
                drawn[i] = baseline.coefficients(jumps(eta, direct[i])).clip(0, 1e38)
    return drawn
