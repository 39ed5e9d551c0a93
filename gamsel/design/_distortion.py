"""How far a baseline's shape moves the coefficients from where the partial likelihood has them.

At the mode, the posterior covariance times the difference of the two likelihoods' gradients is one
Newton step from the one estimate to the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.design._problem import Problem
from gamsel.families._likelihood import Likelihood
from gamsel.sampler._mode import find_mode, solver
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic
from gamsel.sampler._warmup import refine

_PLAINLY_SMALL = (
    0.3  # standard errors; so little under the pilot's stiff baseline needs no more work
)


class Distortion(NamedTuple):
    """The largest shift, in posterior standard deviations, and whose it is."""

    size: float
    name: str


def distortion(problem: Problem, partial: Likelihood) -> Distortion:
    with np.errstate(all="ignore"):
        found = _at(problem, partial, problem.pilot.state, problem.pilot.quadratic)
        return found if found.size < _PLAINLY_SMALL else _at(problem, partial, *_mode(problem))


def _mode(problem: Problem) -> tuple[State, Quadratic]:
    """With the baseline as smooth as the data ask, and no effect held in its spike."""
    target, pilot = problem.target, problem.pilot
    # The seed is fixed: the choice of a likelihood must not depend on the user's.
    state, quadratic = refine(
        np.random.default_rng(0), target, problem.hyper.take(problem.order), pilot
    )
    state.variance = np.maximum(state.variance, pilot.state.variance)
    state, _ = find_mode(target, state, quadratic, 1e-3)
    return state, target.expand(state.coef[None], [state.dispersion])


def _at(problem: Problem, partial: Likelihood, state: State, quadratic: Quadratic) -> Distortion:
    target, width = problem.target, problem.target.width
    at = state.eta, target.direct(state.coef), state.dispersion
    gap = np.zeros(width)
    gap[: target.dense] = target.columns @ (
        partial.derivatives(*at)[0] - target.likelihood.derivatives(*at)[0]
    )
    varying = partial.direct_score(*at)  # these come last, after the baseline's
    if len(varying):
        gap[-len(varying) :] = varying - target.likelihood.direct_score(*at)[-len(varying) :]
    precision = target.per_column(1 / state.variance)[:width]
    covariance = solver(quadratic.curvature, precision)(np.eye(width))
    shift = covariance @ gap
    found = [
        Distortion(float(abs(weights @ shift[at]) / np.sqrt(variance)), name)
        for name, at, weights in _coefficients(problem)
        if (variance := weights @ covariance[np.ix_(at, at)] @ weights) > 0
    ]
    return max(found, default=Distortion(0.0, ""))


def _coefficients(problem: Problem) -> Iterator[tuple[str, Array, Array]]:
    """Each coefficient that a user sees, as weights on some of the sampler's."""
    design, target = problem.design, problem.target
    position = {
        effect: np.arange(target.size)[target.part(j)] for j, effect in enumerate(problem.effects)
    }
    if design.plain is not None:
        at = np.concatenate([position[effect] for effect in design.plain.effects])
        for name, weights in zip(design.plain.names, design.plain.transition, strict=True):
            yield name, at, weights
    for term in design.terms:
        for effect in (effect for effect in term.effects if not effect.is_grouped):
            yield from ((term.label, np.array([i]), np.ones(1)) for i in position[effect])
