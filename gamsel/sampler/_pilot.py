"""The pilot fit, from which the prior takes its scales and the chains their start."""

from dataclasses import dataclass

import numpy as np

from gamsel._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler._blocked import Blocked
from gamsel.sampler._mode import find_mode
from gamsel.sampler._state import State
from gamsel.sampler._surrogate import Whole
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition, Tuning

_SWEEPS = 200


@dataclass(frozen=True)
class Pilot:
    """`unit` is the scale of the predictor: the residual sd where there is one, and else 1."""

    state: State
    quadratic: Quadratic
    information: float
    unit: float


def at_zero(target: Target, variance: Array) -> tuple[State, Quadratic]:
    """The model with every coefficient at its prior mean."""
    coef = np.zeros(target.size)
    with np.errstate(all="ignore"):
        dispersion = target.likelihood.best_dispersion(target.predictor(coef))
        return target.state(coef, variance, 0.5, dispersion), target.expand(
            coef[None], [dispersion]
        )


def ridge_pilot(target: Target, state: State, quadratic: Quadratic) -> Pilot:
    with np.errstate(all="ignore"):
        state, quadratic = find_mode(target, state, quadratic, 1e-3)
    own = target.own(state.coef)
    return Pilot(
        state, quadratic, target.likelihood.information(state.eta, own, state.dispersion), 1.0
    )


def sampled_pilot(
    target: Target, hyper: Hyper, state: State, quadratic: Quadratic, rows: float, spread: float
) -> Pilot:
    """For a response with a scale of its own, `spread`, by which `hyper` was scaled."""
    transition: Transition = Whole(target, hyper, quadratic)
    if target.groups:
        precision = target.per_column(state.dispersion / state.variance)
        transition = Blocked(
            target, hyper, quadratic, Tuning([slice(0, target.width)], [0], precision)
        )
    # The seed is fixed: the prior must not depend on the user's.
    trace, _ = transition.run(np.random.default_rng(0), state, 0, _SWEEPS // 2, lambda: None)
    later = slice(_SWEEPS // 4, None)
    sigma = max(float(np.sqrt(np.median(trace.dispersion[later]))), 1e-5 * spread)
    variance = np.median(trace.variance[later], axis=0)
    state = target.state(trace.coef[later].mean(axis=0), variance, state.omega, sigma**2)
    quadratic = Quadratic(state.coef, quadratic.linear, quadratic.curvature)
    return Pilot(state, quadratic, rows / sigma**2, sigma)
