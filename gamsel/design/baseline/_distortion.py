"""How far a baseline's shape takes a fit from what the partial likelihood gives.

For the coefficients: at the mode, the posterior covariance times the difference of the two
likelihoods' gradients is one Newton step from the one estimate to the other. For the hazard itself:
the events in spells of time, against those that the baseline gives the same risk sets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.design.pilot._problem import Problem
from gamsel.families.survival._baseline import Profiles
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._partial import PartialLikelihood
from gamsel.sampler._mode import solver
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic

_PLAINLY_SMALL = (
    0.6  # of a tolerance; so little under the pilot's stiff baseline needs no more work
)
_WRONG_SHAPE = 0.4  # a root mean square error of the log hazard, beyond chance
_EFRON_SHRINKS = 0.5  # an effect by at most this times the tied share, when times are coarse
_WRONG_LEVEL = 1.2  # a factor on the whole hazard
_EVENTS_PER_SPELL, _MOST_SPELLS = 15, 40
_GRID = 1000  # event times between which the cumulative hazard is interpolated
_CHANCE = 3.0  # standard deviations of the chi-squared statistic
_LONGEST_WAIT = 8.0  # expected events before one comes; more shows only that few were at risk


class Distortion(NamedTuple):
    """`severity` is the distortion over its tolerance, so that from 1 the baseline fails."""

    severity: float
    description: str


def distortion(
    problem: Problem, baseline: ParametricBaseline, partial: PartialLikelihood, tied: float
) -> Distortion:
    """The worst of several. `tied` is the share of like-risk rows that fail with an event."""

    def at(state: State, quadratic: Quadratic) -> Distortion:
        shift, name = _shift(problem, partial, state, quadratic, _EFRON_SHRINKS * tied)
        words = f"move the effect of {name} by about {shift:.1f} standard errors"
        moved = Distortion(shift / baseline.tolerance, words)
        if moved.severity >= 1 or baseline.coarse or len(partial.events) < 2 * _EVENTS_PER_SPELL:
            return moved
        seen, due = _events_by_spell(problem, baseline, partial, state)
        return max(moved, _wrong_shape(seen, due), _wrong_level(seen, due))

    with np.errstate(all="ignore"):
        found = at(problem.pilot.state, problem.pilot.quadratic)
        return found if found.severity < _PLAINLY_SMALL else at(*problem.mode())


def _events_by_spell(
    problem: Problem, baseline: ParametricBaseline, partial: PartialLikelihood, state: State
) -> tuple[Array, Array]:
    """In spells of equally many events: those seen, and those due to their risk sets."""
    direct, times = problem.target.direct(state.coef), partial.times
    events, distinct = (
        np.bincount(partial.event_time, partial.event_weights),
        np.unique(times.times),
    )
    grid = np.union1d(baseline.clock.first, distinct[spaced(len(distinct), _GRID)])
    curves = baseline.cumulative(direct[None], Profiles(np.arange(len(baseline.strata))), grid)[0]
    gained = np.concatenate(
        [
            np.diff(np.interp(times.times[times.strata == i], grid, curve), prepend=curve[0])
            for i, curve in enumerate(curves)
        ]
    )
    due = events * np.fmin(gained / partial.jumps(state.eta, direct), _LONGEST_WAIT)
    order = np.argsort(times.times, kind="stable")
    order = order[times.times[order] > 0]  # no time has passed before an event at zero
    number = min(len(partial.events) // _EVENTS_PER_SPELL, _MOST_SPELLS)
    before = np.cumsum(events[order]) - events[order]
    _, spell = np.unique(np.floor(before / events.sum() * number), return_inverse=True)
    scale = min(len(partial.events) / events.sum(), 1.0)  # weights add no event times
    return scale * np.bincount(spell, events[order]), scale * np.bincount(spell, due[order])


def _wrong_shape(seen: Array, due: Array) -> Distortion:
    squares = seen @ np.log(seen / due.clip(1e-3)) ** 2
    error = np.sqrt(max(squares - len(seen) - _CHANCE * np.sqrt(2 * len(seen)), 0) / seen.sum())
    words = f"miss the hazard by a factor of about {np.exp(error):.1f}"
    return Distortion(float(error / _WRONG_SHAPE), words)


def _wrong_level(seen: Array, due: Array) -> Distortion:
    """The totals agree by construction, unless the rows leave out time between the events."""
    ratio = due.sum() / seen.sum()
    words = f"overstate the hazard {ratio:.1f}-fold, as when rows cover only the event times"
    return Distortion(float(np.log(ratio) / np.log(_WRONG_LEVEL)), words)


def _shift(
    problem: Problem, partial: PartialLikelihood, state: State, quadratic: Quadratic, shrunk: float
) -> tuple[float, str]:
    """The partial likelihood may itself be at fault, by up to the share `shrunk` of an estimate."""
    target, width = problem.target, problem.target.width
    at = state.eta, target.direct(state.coef), state.dispersion
    gap = np.zeros(width)
    gap[: target.dense] = target.columns.products(
        partial.derivatives(*at)[0] - target.likelihood.derivatives(*at)[0]
    )
    varying = partial.direct_score(*at)  # these come last, after the baseline's
    if len(varying):
        gap[-len(varying) :] = varying - target.likelihood.direct_score(*at)[-len(varying) :]
    precision = target.per_column(1 / state.variance)[:width]
    covariance = solver(quadratic.curvature, precision)(np.eye(width))
    shift = covariance @ gap

    def unexplained(at: Array, weights: Array) -> float:
        moved, bias = float(weights @ shift[at]), -shrunk * float(weights @ state.coef[at])
        return 0.0 if min(bias, 0) <= moved <= max(bias, 0) else abs(moved)

    found = [
        (unexplained(at, weights) / float(np.sqrt(variance)), name)
        for name, at, weights in _coefficients(problem)
        if (variance := weights @ covariance[np.ix_(at, at)] @ weights) > 0
    ]
    return max(found, default=(0.0, ""))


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
    swept = [effect for effect in problem.effects[: target.effects] if not effect.is_grouped]
    for term in design.terms:
        for effect in (effect for effect in term.effects if effect in swept):
            yield from ((term.label, np.array([i]), np.ones(1)) for i in position[effect])
