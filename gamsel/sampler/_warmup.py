"""Fits the quadratic and chooses the blocks, once for all chains. Both are then frozen."""

import math
from collections.abc import Callable

import numpy as np

from gamsel._arrays import spaced
from gamsel.priors._scaling import NORMAL, Hyper
from gamsel.sampler._block import divide
from gamsel.sampler._mode import find_mode
from gamsel.sampler._pilot import Pilot
from gamsel.sampler._state import State
from gamsel.sampler._surrogate import Blocked, Corrected, Whole
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition

_STATES, _STAGE, _MOST_STAGES = 20, 60, 7
_WIDEST, _MOST_SPLITS, _POOR = 400, 12, 0.45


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
    most_parts, acceptance = len(parts) + _MOST_SPLITS, np.zeros(1)

    def transition() -> Transition:
        if len(parts) == 1 and not target.groups:
            return Corrected(target, hyper, quadratic, float(acceptance[0]))
        return Blocked(target, hyper, quadratic, parts)

    for stage in range(_MOST_STAGES):
        trace, acceptance = transition().run(rng, state, 0, _STAGE, tick)
        chosen = _STAGE // 3 + spaced(_STAGE - _STAGE // 3, _STATES)
        quadratic = target.expand(trace.coef[chosen], trace.dispersion[chosen])
        if stage == 0:
            continue
        divided = []
        for part, rate in zip(parts, acceptance, strict=True):
            split = rate < _POOR and len(parts) < most_parts
            divided += (
                divide(target.starts, part, 3 if rate < _POOR / 2 else 2) if split else [part]
            )
        if len(divided) == len(parts):
            break
        parts = divided
    return transition(), quadratic


def _narrow(target: Target, part: slice) -> list[slice]:
    width = part.stop - part.start
    if target.likelihood.quadratic or width <= _WIDEST:
        return [part]
    pieces = divide(target.starts, part, math.ceil(width / _WIDEST))
    return [narrow for piece in pieces for narrow in _narrow(target, piece)]
