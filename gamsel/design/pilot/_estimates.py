"""The pilot fit, from which the prior takes its scales and the chains their start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler._mode import AT_MODE, NEAR_MODE, find_mode, solver
from gamsel.sampler._plan import first_plan
from gamsel.sampler._state import State
from gamsel.sampler._surrogate import Surrogate
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import no_tick
from gamsel.sampler._tuning import Tuning

_MOST_WIDENINGS = 8
_FEWEST_DRAWS, _MOST_DRAWS, _WORK = 50, 600, 1e7  # of a sampled pilot; the last in multiplications
_NOTABLE_PULL, _HARMLESS_PULL = 0.25, 0.1  # in standard errors
_SPREAD_STEPS, _GROWING, _LEAST_SPREAD = 8, 1.2, 0.01  # the last in sds of the ridge
# A standard error over its estimate. Above it the sample is small, and gains from the prior; under
# separation it is above 0.45.
_WELL_DETERMINED = 0.25


IsFar = Callable[[int, Array], bool]
"""Whether an effect, by its number, has coefficients so large that its prior is in question."""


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
        return target.state(coef, variance, dispersion), target.expand(coef[None], [dispersion])


def ridge_pilot(
    target: Target, state: State, quadratic: Quadratic, is_far: IsFar, has_scale: bool
) -> Pilot:
    """The mode under normal priors, which are widened where the data fight them.

    With `has_scale`, the dispersion is the variance of the response.
    """
    with np.errstate(all="ignore"):
        state, quadratic = find_mode(target, state, quadratic, AT_MODE)
        state, quadratic = _widened(target, state, quadratic, is_far)
    information = target.likelihood.information(
        state.eta, target.direct(state.coef), state.dispersion
    )
    dispersion = target.likelihood.typical_dispersion(target.direct(state.coef), state.dispersion)
    return Pilot(state, quadratic, information, np.sqrt(dispersion) if has_scale else 1.0)


def with_estimated_spreads(target: Target, pilot: Pilot, random: Sequence[int]) -> Pilot:
    """A ridge pilot with the variances of these re() estimated, and not fixed.

    The ridge shrinks the levels of small groups too hard for their size to show a large sd. So the
    mode is found again for as long as an estimate grows.
    """
    state, quadratic = pilot.state.copy(), pilot.quadratic
    with np.errstate(all="ignore"):
        for _ in range(_SPREAD_STEPS):
            at = state.eta, target.direct(state.coef), state.dispersion
            weights, estimates = target.likelihood.derivatives(*at)[1], state.variance.copy()
            for j in random:
                each = [g.curvatures(weights) for g in target.groups if g.effect == j]
                sharpness = np.concatenate(each or [np.diag(quadratic.curvature)[target.part(j)]])
                levels = state.coef[target.part(j)]
                estimates[j] = _schall(levels, np.abs(sharpness), state.variance[j])
            if not np.any(estimates > _GROWING * state.variance):
                break
            state.variance = np.maximum(estimates, state.variance)
            state, quadratic = find_mode(target, state, quadratic, NEAR_MODE)
    information = target.likelihood.information(
        state.eta, target.direct(state.coef), state.dispersion
    )
    state.variance = estimates
    return Pilot(state, quadratic, information, pilot.unit)


def _schall(levels: Array, sharpness: Array, variance: float) -> float:
    """Schall's (1991) estimate: the levels' sum of squares over their effective number.

    The `levels` are at their mode under this `variance`, and follow it as a quadratic has them.
    """
    pull, estimate = levels * (sharpness + 1 / variance), variance
    for _ in range(_SPREAD_STEPS):
        precision = sharpness + 1 / estimate
        estimate = np.sum((pull / precision) ** 2) / np.sum(sharpness / precision)
        estimate = np.fmax(estimate, _LEAST_SPREAD**2 * variance)
    return float(estimate)


def _widened(
    target: Target, first: State, quadratic: Quadratic, is_far: IsFar
) -> tuple[State, Quadratic]:
    """Widen each prior that holds its effect back, unless only the prior bounds that effect."""
    eligible = list(range(target.effects))
    while True:
        state, latest, settled = _widen_until_settled(target, first, quadratic, is_far, eligible)
        changed = np.flatnonzero(state.variance != first.variance).tolist()
        # Under separation an estimate follows any prior outwards. Start again without those.
        unbounded = [j for j in changed if not (settled and _data_bound(target, state, latest, j))]
        if not unbounded:
            return state, latest
        eligible = [j for j in eligible if j not in unbounded]


def _widen_until_settled(
    target: Target, state: State, quadratic: Quadratic, is_far: IsFar, eligible: list[int]
) -> tuple[State, Quadratic, bool]:
    for _ in range(_MOST_WIDENINGS):
        largest = np.maximum.reduceat(np.abs(state.coef), target.starts[:-1])
        far = [j for j in eligible if is_far(j, state.coef[target.part(j)])]
        pulls = {j: _prior_pull(target, state, quadratic, j) for j in far}
        fought = {j: pull for j, pull in pulls.items() if pull > _NOTABLE_PULL}
        if not fought:
            return state, quadratic, True
        state = state.copy()
        for j, pull in fought.items():  # the pull falls with the prior's variance
            state.variance[j] = max(
                (2 * largest[j]) ** 2, state.variance[j] * pull / _HARMLESS_PULL
            )
        state, quadratic = find_mode(target, state, quadratic, AT_MODE)
    return state, quadratic, False


def _prior_pull(target: Target, state: State, quadratic: Quadratic, j: int) -> float:
    """How many standard errors its prior takes off effect j, in the direction of its estimate."""
    coef = state.coef[target.part(j)]
    return float(
        np.sqrt(coef @ _covariance(target, state, quadratic, j) @ coef) / state.variance[j]
    )


def _data_bound(target: Target, state: State, quadratic: Quadratic, j: int) -> bool:
    """Whether the effect's large coefficients are well determined, as under separation none is."""
    sizes = np.abs(state.coef[target.part(j)])
    errors = np.sqrt(np.diag(_covariance(target, state, quadratic, j)))
    return bool(errors[sizes > sizes.max() / 2].max() < _WELL_DETERMINED * sizes.max())


def _covariance(target: Target, state: State, quadratic: Quadratic, j: int) -> Array:
    precision, part = target.per_column(1 / state.variance)[: target.width], target.part(j)
    return solver(quadratic.curvature, precision)(np.eye(target.width)[:, part])[part]


def sampled_pilot(
    target: Target, hyper: Hyper, state: State, quadratic: Quadratic, rows: float, scale: float
) -> Pilot:
    """For a response of standard deviation `scale`, by which `hyper` was scaled."""
    tuning = Tuning(target.precisions(state.variance, state.dispersion))
    transition = Surrogate(target, hyper, quadratic, first_plan(target), tuning)
    # The seed is fixed: the prior must not depend on the user's.
    work = target.width * (target.width + len(target.offset))
    draws = int(np.clip(_WORK / work, _FEWEST_DRAWS, _MOST_DRAWS))
    trace, _ = transition.run(np.random.default_rng(0), state, _FEWEST_DRAWS, draws, no_tick)
    sigma = max(float(np.sqrt(np.median(trace.dispersion))), 1e-5 * scale)
    variance = np.median(trace.variance, axis=0)
    state = target.state(trace.coef.mean(axis=0), variance, sigma**2)
    state.shapes = np.median(trace.shapes, axis=0)
    quadratic = Quadratic(state.coef, quadratic.linear, quadratic.curvature)
    return Pilot(state, quadratic, rows / sigma**2, sigma)
