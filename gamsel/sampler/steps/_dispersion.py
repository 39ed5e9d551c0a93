"""Draws the dispersion, given the predictor."""

import math

from numpy.random import Generator

from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, Priors, evaluate
from gamsel.sampler.steps._slice import MOST_SHRINKS, bracket_for, open_slice, shrunk

_BRACKET = 12.0  # on the log scale, where a dispersion near zero has a long tail


@inner
def draw_dispersion(rng: Generator, priors: Priors, chain: Chain, spread: float) -> None:
    now = chain.now
    if len(priors.variance):  # it is inverse gamma
        half_squares = -now.value * now.dispersion
        now.dispersion = (priors.variance[1] + half_squares) / rng.standard_gamma(
            priors.variance[0]
        )
        now.value = -half_squares / now.dispersion
    elif chain.kernels.dispersion:
        _slice_step(rng, chain, bracket_for(spread, _BRACKET))


@inner
def _slice_step(rng: Generator, chain: Chain, bracket: float) -> None:
    now, kernels = chain.now, chain.kernels
    old, current = now.dispersion, math.log(now.dispersion)
    height = now.value + evaluate(chain, kernels.dispersion, chain.eta, chain.coef)
    floor, left, right = open_slice(rng, current, height, bracket)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        now.dispersion = math.exp(log_new)
        value = now.value * old / now.dispersion
        if not kernels.divides_total:
            value = evaluate(chain, kernels.total, chain.eta, chain.coef)
        if value + evaluate(chain, kernels.dispersion, chain.eta, chain.coef) > floor:
            now.value = value
            return
        left, right = shrunk(left, right, log_new, current)
    now.dispersion = old
