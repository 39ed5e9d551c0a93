"""Fits the quadratic and chooses the blocks, once for all chains. Both are then frozen."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamsel._arrays import Array, spaced
from gamsel.priors._scaling import NORMAL, Hyper
from gamsel.sampler._block import divide
from gamsel.sampler._blocked import Blocked
from gamsel.sampler._mode import find_mode
from gamsel.sampler._pilot import Pilot
from gamsel.sampler._state import State
from gamsel.sampler._surrogate import Corrected, Whole
from gamsel.sampler._tails import looseness
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition, Tuning

_STATES, _STAGE, _MOST_STAGES = 20, 60, 10
_WIDEST, _MOST_SPLITS, _POOR, _GOOD = 400, 7, 0.45, 0.8


def refine(
    rng: np.random.Generator, target: Target, hyper: Hyper, pilot: Pilot
) -> tuple[State, Quadratic]:
    """Alternate typical variances under the quadratic with the true mode at those variances.

    The quadratic is only ever fitted at a mode: fitted to uncorrected proposals, it can explode.
    """
    state, quadratic = pilot.state.copy(), pilot.quadratic
    state.variance = np.where(hyper.kind == NORMAL, hyper.slab, state.variance)
    state.omega = hyper.omega[0] / sum(hyper.omega)
    if target.likelihood.quadratic:
        return state, quadratic
    for _ in range(4):
        surrogate = Whole(target, hyper, quadratic)
        _, variances, omegas = surrogate.propose(rng, state, not target.groups, 30)
        state.variance[: target.effects] = np.median(variances[10:], axis=0)
        state.omega, before = float(np.median(omegas[10:])), state.eta
        state, quadratic = find_mode(target, state, quadratic, 0.1)
        quadratic = target.expand(state.coef[None], [state.dispersion])
        if np.abs(state.eta - before).max() < 0.7:
            break
    return state, quadratic


def adapt(
    rng: np.random.Generator,
    target: Target,
    hyper: Hyper,
    state: State,
    quadratic: Quadratic,
    tick: Callable[[], None],
) -> tuple[Transition, Quadratic]:
    """Run short stages from `state`, averaging the quadratic and splitting blocks that stick."""
    if target.likelihood.quadratic and not target.groups:
        return Whole(target, hyper, quadratic), quadratic
    parts = _narrow(target, slice(0, target.width))
    tuning = Tuning(parts, [0.0] * len(parts), _precision(target, state.variance, state.dispersion))
    most_parts = len(parts) + _MOST_SPLITS
    seen: list[Array] = []

    for stage in range(_MOST_STAGES):
        current = _tuned(target, hyper, quadratic, tuning)
        trace, rates = current.run(rng, state, 0, _STAGE, tick)
        chosen = _STAGE // 3 + spaced(_STAGE - _STAGE // 3, _STATES)
        quadratic = target.expand(trace.coef[chosen], trace.dispersion[chosen])
        typical = np.median(trace.variance[chosen], axis=0), np.median(trace.dispersion[chosen])
        before, tuning = tuning, replace(tuning, precision=_precision(target, *typical))
        tuning = _retune_leap(tuning, float(rates[:-1].min()), rates[-1])
        if tuning.leap:
            seen.append(trace.coef[chosen[::2]])
            tuning = replace(tuning, loose=looseness(target, current.table, np.vstack(seen)))
        if stage > 0:
            tuning = _retune_blocks(target, tuning, rates[:-1], most_parts)
            settled = tuning.damping == before.damping and tuning.leap == before.leap
            if settled and (stage > 2 or tuning.acceptance > _GOOD):
                break
    return _tuned(target, hyper, quadratic, tuning), quadratic


def reinforce(
    transition: Transition, hyper: Hyper, quadratic: Quadratic, coefs: Array
) -> Transition:
    """For chains that proved slow in the draws `coefs`: add the tail steps, if they were off."""
    target, tuning = transition.target, transition.tuning
    if tuning is None or tuning.leap:
        return transition
    loose = looseness(target, transition.table, coefs[spaced(len(coefs), 50)])
    return _tuned(target, hyper, quadratic, replace(tuning, leap=0.4, loose=loose))


def _tuned(target: Target, hyper: Hyper, quadratic: Quadratic, tuning: Tuning) -> Transition:
    whole = len(tuning.parts) == 1 and not tuning.damping[0] and not target.groups
    return (Corrected if whole else Blocked)(target, hyper, quadratic, tuning)


def _precision(target: Target, variance: Array, dispersion: float) -> Array:
    return target.per_column(1 / (variance * target.likelihood.precision(dispersion)))


def _retune_leap(tuning: Tuning, acceptance: float, leap_acceptance: float) -> Tuning:
    leap = tuning.leap
    if not leap:
        leap = 0.5 if acceptance < _GOOD else 0.0
    elif acceptance >= _GOOD and tuning.damping == [0]:  # a better quadratic has mended it
        leap = 0.0
    elif leap_acceptance < 0.65:
        leap *= 0.35 if leap_acceptance < 0.3 else 0.65
    elif leap_acceptance > 0.9:
        leap = min(1.4 * leap, 0.5)
    return replace(tuning, acceptance=acceptance, leap=leap)


def _retune_blocks(target: Target, tuning: Tuning, rates: Array, most: int) -> Tuning:
    """Split the blocks that stick, and damp those that cannot be split."""
    parts: list[slice] = []
    damping: list[float] = []
    spare = most - len(tuning.parts)
    for part, shortened, rate in zip(tuning.parts, tuning.damping, rates, strict=True):
        pieces = [part]
        if rate < _POOR and spare > 0:
            pieces = divide(target.starts, part, 3 if rate < _POOR / 2 else 2)
            spare -= len(pieces) - 1
        if rate < _POOR and len(pieces) == 1:
            shortened = (3 if rate < _POOR / 2 else 2) * shortened + 1
        parts, damping = parts + pieces, damping + [shortened] * len(pieces)
    return replace(tuning, parts=parts, damping=damping)


def _narrow(target: Target, part: slice) -> list[slice]:
    width = part.stop - part.start
    if target.likelihood.quadratic or width <= _WIDEST:
        return [part]
    pieces = divide(target.starts, part, math.ceil(width / _WIDEST))
    return [narrow for piece in pieces for narrow in _narrow(target, piece)]
