"""Fits the quadratic and chooses the segments, once for all chains. Both are then frozen."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.priors._scaling import NORMAL, Hyper
from gamsel.sampler._mode import NEAR_MODE, find_mode
from gamsel.sampler._pilot import Pilot
from gamsel.sampler._segments import divide
from gamsel.sampler._state import State, Trace
from gamsel.sampler._surrogate import Surrogate, affordable_sweeps, is_large, uncorrected
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Accepted, Tick, Transition, no_tick
from gamsel.sampler._tuning import GOOD_ACCEPTANCE, LONGEST_MAP_LEAP, Tuning
from gamsel.sampler.steps._variances import FIXED, KIND

_MOST_STAGES, _FEWEST_STAGES = 10, 4
_FEWEST_IF_GOOD = 2  # stages; the first only tries the quadratic at the mode
_TUNED = "damping", "leap", "map_leap"  # the stages go on while these change
_EXCELLENT = 0.9  # an acceptance rate that no further stage could much improve
_LEAST_SPREAD = 0.02  # of a log variance, for one that has hardly moved
_SHORT_STAGE, _LONG_STAGE = 60, 180  # iterations; the fewest can tell a poor rate from a good one
_STATES = 20  # that the quadratic is averaged over, from the last two thirds of a stage
_WIDEST = 400  # columns in a segment; the error of the quadratic grows with their number
_MOST_SPLITS = 7  # each further segment costs two passes over the data
# Acceptance rates below which a segment is split or damped. The second is for models so narrow that
# the Hamiltonian step moves every column, and further segments would mostly cost passes.
_POOR, _POOR_IF_NARROW, _NARROW = 0.45, 0.2, 200

_LOOSE = 0.2  # an sd of the predictor over which a likelihood departs from its quadratic
_LOOSE_DRAWS = 50  # enough to tell that sd

_REFINEMENTS, _SWEEPS, _SWEEPS_DROPPED = 4, 20, 10
_SETTLED = 0.7  # a change in the predictor that at most doubles a row's curvature

_LONGEST_LEAP = 0.5
_FREQUENT, _RARE = 2, 16  # iterations between Hamiltonian steps
# Times as rare where their passes cost more than a proposal's: in a large design, where proposals
# share theirs, and where they call back to NumPy.
_RARER_IF_LARGE, _RARER_IF_CALLED_BACK = 8, 3
_ENOUGH_LEAPS = 10  # Hamiltonian steps in a stage, to tell their rate of acceptance
_LEAP_STUCK, _LEAP_SLOW, _LEAP_IDLE = 0.3, 0.65, 0.9  # its rates; about 0.65 is the most efficient
_IF_STUCK, _IF_SLOW, _IF_IDLE = 0.35, 0.65, 1.4  # factors on its size at those rates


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
    for _ in range(_REFINEMENTS):
        swept = replace(
            state, coef=state.coef[: target.width], variance=state.variance[: target.effects]
        )
        sweeps = uncorrected(target, hyper, quadratic)
        trace, _ = sweeps.run(rng, swept, _SWEEPS_DROPPED, _SWEEPS, no_tick)
        state.variance[: target.effects] = np.median(trace.variance, axis=0)
        state.omega, before = float(np.median(trace.omega)), state.eta
        state, quadratic = find_mode(target, state, quadratic, NEAR_MODE)
        quadratic = target.expand(state.coef[None], [state.dispersion])
        if np.abs(state.eta - before).max() < _SETTLED:
            break
    return state, quadratic


def adapt(
    rng: np.random.Generator,
    target: Target,
    hyper: Hyper,
    state: State,
    quadratic: Quadratic,
    tick: Tick,
) -> tuple[Transition, Quadratic]:
    """Run short stages from `state`, averaging the quadratic and splitting segments that stick."""
    if target.likelihood.quadratic and not target.groups:
        return Surrogate(target, hyper, quadratic), quadratic
    parts = _narrow(target, slice(0, target.width))
    tuning = Tuning(parts, [0.0] * len(parts), _precision(target, state.variance, state.dispersion))
    if not target.likelihood.quadratic:  # else it has no tails that the quadratic lacks
        tuning = replace(tuning, leap=_LONGEST_LEAP, period=_period(target, tuning))
    most_parts = len(parts) + _MOST_SPLITS
    length = _LONG_STAGE if _rarer(target) == 1 else _SHORT_STAGE
    seen: list[Array] = []
    groups = None

    for stage in range(_MOST_STAGES):
        current = Surrogate(target, hyper, quadratic, tuning, groups)
        groups = current.groups
        trace, rates = current.run(rng, state, 0, length, tick)
        before, tuning = tuning, _retuned(target, tuning, trace, rates)
        if is_large(target) and not target.groups and tuning.acceptance > _EXCELLENT:
            tuning = replace(tuning, period=_period(target, tuning))
            break  # a better quadratic would not repay its passes over the rows
        chosen = length // 3 + spaced(length - length // 3, _STATES)
        quadratic = target.expand(trace.coef[chosen], trace.dispersion[chosen])
        seen.append(trace.coef[chosen[::2]])
        if _rarer(target) == 1 or tuning.acceptance < GOOD_ACCEPTANCE:
            tuning = replace(tuning, loose=_looseness(target, current.table, np.vstack(seen)))
        if stage > 0:
            tuning = _retune_segments(target, tuning, rates.metropolis, most_parts)
        tuning = replace(tuning, period=_period(target, tuning))
        settled = all(getattr(tuning, name) == getattr(before, name) for name in _TUNED)
        fewest = _FEWEST_IF_GOOD if tuning.acceptance > GOOD_ACCEPTANCE else _FEWEST_STAGES
        if settled and stage + 1 >= fewest:
            break
    tuning = replace(tuning, sweeps=affordable_sweeps(target, tuning))
    return Surrogate(target, hyper, quadratic, tuning, groups), quadratic


def reinforce(
    transition: Transition, hyper: Hyper, quadratic: Quadratic, coefs: Array
) -> Transition:
    """For chains that proved slow in the draws `coefs`: take the tail steps often."""
    target, tuning = transition.target, transition.tuning
    if tuning is None or not tuning.leap:
        return transition
    loose = _looseness(target, transition.table, coefs[spaced(len(coefs), _LOOSE_DRAWS)])
    period = tuning.period if tuning.reweights else min(tuning.period, _FREQUENT)
    tuning = replace(tuning, period=period, loose=loose, spread=None)
    return Surrogate(target, hyper, quadratic, tuning)


def _period(target: Target, tuning: Tuning) -> int:
    """The tail steps come about as often as a rejection, which is the sign of a poor quadratic."""
    if tuning.reweights:  # what the quadratic lacked is then seen to
        return _RARE // 2
    if any(tuning.damping):
        return 1
    if len(tuning.parts) > 1 or tuning.acceptance < GOOD_ACCEPTANCE:
        return _FREQUENT
    period = round(1 / max(1 - tuning.acceptance, 1 / _RARE))
    return period * _rarer(target)


def _rarer(target: Target) -> int:
    if is_large(target):
        return _RARER_IF_LARGE
    return _RARER_IF_CALLED_BACK if target.kernels is None else 1


def _looseness(target: Target, table: Array, coefs: Array) -> Array | None:
    """Shares that favour the effects whose draws `coefs` move some row's predictor far."""
    spread = np.zeros(target.effects)
    for j in np.flatnonzero(table[: target.effects, KIND] != FIXED):
        part = target.part(int(j))
        moves = target.shift(coefs[:, part], part) if part.start < target.dense else coefs[:, part]
        spread[j] = min(moves.std(axis=0).max(), 1.0)
    return spread**2 / (spread**2).sum() if spread.max(initial=0) > _LOOSE else None


def _precision(target: Target, variance: Array, dispersion: float) -> Array:
    return target.per_column(1 / (variance * target.likelihood.precision(dispersion)))


def _retuned(target: Target, tuning: Tuning, trace: Trace, rates: Accepted) -> Tuning:
    """From the last two thirds of a stage."""
    length = len(trace.omega)
    variances, dispersions = trace.variance[length // 3 :], trace.dispersion[length // 3 :]
    spread = np.log(variances).std(axis=0).clip(_LEAST_SPREAD)
    spread[: target.effects] = np.inf  # so short a run can have missed the spike, or the slab
    tuning = replace(
        tuning,
        precision=_precision(target, np.median(variances, axis=0), np.median(dispersions)),
        acceptance=float(rates.metropolis.min()),
        spread=spread,
    )
    if length >= _ENOUGH_LEAPS * tuning.period:
        tuning = replace(tuning, leap=_next_leap(tuning.leap, rates.hamiltonian, _LONGEST_LEAP))
    if target.map is not None:
        leap = _next_leap(tuning.map_leap, rates.regions, LONGEST_MAP_LEAP)
        tuning = replace(tuning, map_leap=leap)
    return tuning


def _next_leap(leap: float, acceptance: float, longest: float) -> float:
    if acceptance < _LEAP_SLOW:
        return leap * (_IF_STUCK if acceptance < _LEAP_STUCK else _IF_SLOW)
    return min(_IF_IDLE * leap, longest) if acceptance > _LEAP_IDLE else leap


def _retune_segments(target: Target, tuning: Tuning, rates: Array, most: int) -> Tuning:
    """Split the segments that stick, and damp those that cannot be split."""
    models_spread, dense = target.likelihood.models_spread, target.dense
    if models_spread and dense and rates.min() < _POOR and not _parts_at(tuning, dense):
        # The estimates of a mean and of its spread are nearly independent.
        edges = sorted({0, dense, *(part.stop for part in tuning.parts)})
        apart = [slice(*pair) for pair in pairwise(edges)]
        return replace(tuning, parts=apart, damping=[0.0] * len(apart), reweights=True)
    parts: list[slice] = []
    damping: list[float] = []
    spare = most - len(tuning.parts)
    poor = _POOR_IF_NARROW if target.width <= _NARROW or tuning.reweights else _POOR
    for part, shortened, rate in zip(tuning.parts, tuning.damping, rates, strict=True):
        pieces = [part]
        if rate < poor and spare > 0:
            pieces = divide(target.starts, part, 3 if rate < poor / 2 else 2)
            spare -= len(pieces) - 1
        if rate < poor and len(pieces) == 1:
            shortened = (3 if rate < poor / 2 else 2) * shortened + 1
        parts, damping = parts + pieces, damping + [shortened] * len(pieces)
    # Damping is worked out for the fitted curvature.
    is_damped = any(k and part.start < dense for part, k in zip(parts, damping, strict=True))
    return replace(
        tuning, parts=parts, damping=damping, reweights=tuning.reweights and not is_damped
    )


def _parts_at(tuning: Tuning, column: int) -> bool:
    return any(part.stop == column for part in tuning.parts)


def _narrow(target: Target, part: slice) -> list[slice]:
    width = part.stop - part.start
    if target.likelihood.quadratic or width <= _WIDEST:
        return [part]
    pieces = divide(target.starts, part, math.ceil(width / _WIDEST))
    return [narrow for piece in pieces for narrow in _narrow(target, piece)]
