"""Fits the quadratic and settles the plan, once for all chains. Both are then frozen."""

from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.priors._scaling import NORMAL, Hyper
from gamsel.sampler._groups import find_following, find_nests
from gamsel.sampler._mode import NEAR_MODE, find_mode
from gamsel.sampler._plan import GOOD, first_plan, revised, stage_length
from gamsel.sampler._state import State, Trace
from gamsel.sampler._surrogate import Surrogate, uncorrected
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Tick, no_tick
from gamsel.sampler._tuning import LONGEST_STEPS, DualAveraging, Tuning
from gamsel.sampler.steps._variances import FIXED, KIND

_REFINEMENTS, _SWEEPS = 4, 20
_SETTLED = 0.7  # a change in the predictor that at most doubles a row's curvature
_STAGES, _MOST_STAGES = 4, 10  # without a split, and in all
_STATES = 20  # that the quadratic is averaged over, from the last two thirds of a stage
_LEAST_SPREAD = 0.002  # of a logarithm, for one that has hardly moved
_WIDE = 0.2  # an sd of the predictor over which a likelihood departs from its quadratic


def refine(
    rng: np.random.Generator, target: Target, hyper: Hyper, state: State, quadratic: Quadratic
) -> tuple[State, Quadratic]:
    """Alternate typical variances under the quadratic with the true mode at those variances.

    The quadratic is only ever fitted at a mode: fitted to uncorrected proposals, it can explode.
    """
    state = state.copy()
    state.variance = np.where(hyper.kind == NORMAL, hyper.slab, state.variance)
    if target.likelihood.quadratic:
        return state, quadratic
    for _ in range(_REFINEMENTS):
        state.variance[: target.effects] = typical_variances(rng, target, hyper, state, quadratic)
        before = state.eta
        state, quadratic = find_mode(target, state, quadratic, NEAR_MODE)
        quadratic = target.expand(state.coef[None], [state.dispersion])
        if np.abs(state.eta - before).max() < _SETTLED:
            break
    return state, quadratic


def typical_variances(
    rng: np.random.Generator, target: Target, hyper: Hyper, state: State, quadratic: Quadratic
) -> Array:
    """Of the swept effects, in a few sweeps from `state` under the quadratic alone."""
    swept = replace(
        state, coef=state.coef[: target.width], variance=state.variance[: target.effects]
    )
    trace, _ = uncorrected(target, hyper, quadratic).run(rng, swept, _SWEEPS // 2, _SWEEPS, no_tick)
    return np.median(trace.variance, axis=0)


def adapt(
    rng: np.random.Generator,
    target: Target,
    hyper: Hyper,
    state: State,
    quadratic: Quadratic,
    tick: Tick,
) -> Surrogate:
    """Run short stages from `state`. After each, fit the quadratic anew and revise the plan."""
    plan, tuning = first_plan(target), Tuning(target.precisions(state.variance, state.dispersion))
    sampler = Surrogate(target, hyper, quadratic, plan, tuning)
    if target.likelihood.quadratic and not target.groups:
        return sampler
    sizers, left = [DualAveraging(size) for size in LONGEST_STEPS], _STAGES
    length = stage_length(target)
    for stage in range(_MOST_STAGES):
        trace, rates = sampler.run_stage(rng, state, length, tick, sizers)
        trace = trace.take(slice(length // 3, None))
        states, before = trace.take(spaced(len(trace.omega), _STATES)), plan
        plan = revised(target, plan, rates, may_split=0 < stage < _MOST_STAGES - 1)
        is_settled = (plan.segments, plan.damping) == (before.segments, before.damping)
        left = left - 1 if is_settled else max(left - 1, 2)
        # The levels' centres and variances take a stage to find.
        is_done = rates.min() > GOOD and (stage > 0 or not target.groups)
        tuning = replace(
            _measured(target, tuning, trace),
            step_sizes=tuple(sizer.best for sizer in sizers),
            rescaling=_rescaling(target, sampler.table, states.coef) if plan.tail_period else None,
        )
        if not is_done:
            quadratic = target.expand(states.coef, states.dispersion)
        if target.groups and stage == 0:
            tuning = replace(tuning, following=find_following(target, hyper, states, sampler.nests))
        sampler = Surrogate(target, hyper, quadratic, plan, tuning, sampler.nests)
        if is_done or not left:
            break
    return sampler


def carried_over(sampler: Surrogate, target: Target, tuned_at: State) -> Surrogate:
    """For a `target` whose rows differ a little from those that `sampler` was adapted to."""
    centre = sampler.quadratic.centre[None]
    nests = find_nests(target) if target.groups else sampler.nests
    states = Trace.empty(1, tuned_at)
    states.record(0, replace(tuned_at, coef=sampler.quadratic.centre))
    tuning = sampler.tuning
    if tuning.following is not None:
        tuning = replace(tuning, following=find_following(target, sampler.hyper, states, nests))
    plan = replace(sampler.plan, lookahead=1)
    return Surrogate(
        target, sampler.hyper, target.expand(centre, states.dispersion), plan, tuning, nests
    )


def _measured(target: Target, tuning: Tuning, trace: Trace) -> Tuning:
    spread = np.log(np.column_stack([trace.variance, trace.dispersion])).std(axis=0)
    spread[: target.effects] = np.inf  # so short a run can have missed the spike, or the slab
    precision = target.precisions(np.median(trace.variance, axis=0), np.median(trace.dispersion))
    return replace(tuning, precision=precision, spread=spread.clip(_LEAST_SPREAD))


def _rescaling(target: Target, table: Array, coefs: Array) -> Array | None:
    """Shares that favour the effects whose draws `coefs` move some row's predictor far."""
    spread, columns = np.zeros(target.effects), target.columns.at(target.outlying_rows)
    for j in np.flatnonzero(table[: target.effects, KIND] != FIXED):
        part = target.part(int(j))
        moves = coefs[:, part] @ columns[part] if part.start < target.dense else coefs[:, part]
        spread[j] = min(moves.std(axis=0).max(), 1.0)
    return spread**2 / (spread**2).sum() if spread.max(initial=0) > _WIDE else None
