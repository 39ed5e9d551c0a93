"""The prior that keeps a predictor of the spread from collapsing.

Where the mean can pass through a row, that row's density has no upper limit. So each row gets a
pseudo-observation of its spread, whose weight is the square of its leverage in the mean: next to
nothing for an ordinary row, and a whole observation for one that the mean can meet exactly.
"""

from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler._mode import NEAR_MODE, find_mode, leverages_of_rows
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic, Target

_HELD = 1e-12  # a prior variance that keeps an effect at zero
_LEAST_WEIGHT = 1e-4  # bounds the spread of many rows that share one response


def with_settled_spread(
    target: Target, state: State, of_spread: Array, counts: Array
) -> tuple[Target, State, Quadratic]:
    """The target with its pseudo-rows, and a start near its mode.

    The mean settles first, with the effects of the mask `of_spread` held at zero. The pseudo-rows
    take that constant spread, and then the one that they lead to. `counts` are the rows' weights.
    """
    variance = state.variance
    with np.errstate(all="ignore"):
        state, _ = _mode_from(target, state, np.where(of_spread, _HELD, variance))
        leverages = leverages_of_rows(target, state, target.per_column(1 / variance))
        weights = leverages**2 / counts.clip(1) + _LEAST_WEIGHT * counts
        for _ in range(2):
            direct = target.direct(state.coef)
            target = target.under(target.likelihood.with_pseudo_rows(weights, direct))
            state, quadratic = _mode_from(target, state, variance)
    return target, state, quadratic


def _mode_from(target: Target, state: State, variance: Array) -> tuple[State, Quadratic]:
    value = target.value(state.eta, state.coef, state.dispersion)
    start = replace(state.copy(), variance=variance, value=value)
    return find_mode(target, start, target.expand(start.coef[None], [start.dispersion]), NEAR_MODE)
