"""Draws the dispersion, given the predictor."""

import math

from numpy.random import Generator

from gamsel.core._jit import inner
from gamsel.sampler.steps._model import Chain, Priors, evaluate
from gamsel.sampler.steps._slice import MOST_SHRINKS, open_slice, shrunk

_BRACKET = 4.0  # on the log scale


@inner
def draw_dispersion(rng: Generator, priors: Priors, chain: Chain) -> None:
    now = chain.now
    if len(priors.variance):  # it is inverse gamma
        half_squares = -now.value * now.dispersion
        now.dispersion = (priors.variance[1] + half_squares) / rng.standard_gamma(
            priors.variance[0]
        )
        now.value = -half_squares / now.dispersion
    elif chain.kernels.dispersion:
        _slice_step(rng, chain)
        now.value = evaluate(chain, chain.kernels.total, chain.eta, chain.coef)


@inner
def _slice_step(rng: Generator, chain: Chain) -> None:
    old, current = chain.now.dispersion, math.log(chain.now.dispersion)
    height = evaluate(chain, chain.kernels.dispersion, chain.eta, chain.coef)
    floor, left, right = open_slice(rng, current, height, _BRACKET)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        chain.now.dispersion = math.exp(log_new)
        if evaluate(chain, chain.kernels.dispersion, chain.eta, chain.coef) > floor:
            return
        left, right = shrunk(left, right, log_new, current)
    chain.now.dispersion = old
