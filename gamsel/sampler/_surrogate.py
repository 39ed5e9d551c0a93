"""The surrogate sampler: it proposes by sweeping under a quadratic, and corrects by the likelihood.

This side prepares the arrays. The iterations themselves are compiled; see `steps/_iterate.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import checkpoint
from gamsel.priors._scaling import Hyper
from gamsel.sampler._bundle import lay_out_bundles
from gamsel.sampler._groups import find_nests
from gamsel.sampler._layout import (
    find_anchors,
    lay_out_map,
    lay_out_rows,
    lay_out_sweep,
    rows_to_reweight,
)
from gamsel.sampler._plan import Plan, cost_of_pass, cost_of_sweep, describe, with_more_tail_steps
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Tick, Transition, as_a_chain
from gamsel.sampler._tuning import DualAveraging, Tuning
from gamsel.sampler.steps._chain import NOW, Chain, Priors
from gamsel.sampler.steps._following import Following
from gamsel.sampler.steps._iterate import Draws, GroupMoves, Proposals, Schedule, iterate
from gamsel.sampler.steps._recentre import Nests
from gamsel.sampler.steps._reweight import reweight
from gamsel.sampler.steps._sweep import EFFECT, FREE
from gamsel.sampler.steps._variances import FIXED, KIND

# Numbers kept free around a kernel's output. A compiled loop whose arrays lie close together adds
# in another order, and the draws would then depend on where they were allocated.
_APART = 64
_WORK, _FEWEST = 2e8, 8  # multiplications and proposals between looks at the progress bar
_MIXING = 3  # iterations in which draws of tau2 given the levels must cross its posterior


class Surrogate(Transition):
    """The `nests` of an earlier sampler of this target save finding them again."""

    def __init__(
        self,
        target: Target,
        hyper: Hyper,
        quadratic: Quadratic,
        plan: Plan,
        tuning: Tuning,
        nests: Nests | None = None,
    ) -> None:
        super().__init__(target, hyper, quadratic)
        self.plan, self.tuning, self.nests = plan, tuning, nests or find_nests(target)
        self.is_compiled = target.is_compiled
        # Damping, following and reweighting each work from a curvature of their own, so only the
        # first of them that is wanted is used.
        following = None if any(plan.damping) else tuning.following
        following = following or Following.none(quadratic.curvature)
        self.following, self.reweighting = following, None
        if plan.reweighted_rows and not (len(following.columns) or any(plan.damping)):
            at = quadratic.centre, tuning.precision
            self.reweighting = rows_to_reweight(target, *at, plan.reweighted_rows)
        self.rows = lay_out_rows(target, quadratic.centre)
        self.sweep = lay_out_sweep(
            quadratic, target.starts, self.table, plan.segments, following.curvature
        )
        is_anchored = len(plan.segments) != 1 or bool(target.groups) or any(plan.damping)
        self.anchors = find_anchors(quadratic, plan, tuning.precision, is_anchored)
        self.regions = lay_out_map(target, quadratic.centre)
        self.groups = self._groups(following) if target.groups else None
        omega_prior = hyper.omega_priors()[: None if hyper.is_inferred.any() else 0]
        variance_prior = np.array(target.likelihood.variance_given_no_noise, dtype=float)
        self.priors = Priors(target.starts, self.table, omega_prior, variance_prior)
        spread = np.full(len(self.table) + 1, np.inf) if tuning.spread is None else tuning.spread
        self.schedule = Schedule(
            anchored=is_anchored,
            sweeps=plan.sweeps,
            tail_period=plan.tail_period,
            rescaled=0 if tuning.rescaling is None else plan.rescaled,
            step_sizes=np.array(tuning.step_sizes),
            spread=spread,
            rescaling=np.zeros(0) if tuning.rescaling is None else tuning.rescaling.cumsum(),
            always_rescaled=self._always_rescaled(spread[:-1]),
            alone=target.alone,
        )

    def _groups(self, following: Following) -> GroupMoves:
        likelihood = self.target.likelihood
        has_level = len(likelihood.intercepts) > 0 or likelihood.ignores_level
        shifted = np.array([has_level and group.is_intercept for group in self.target.groups])
        target = self.target
        bundles = lay_out_bundles(target.bundles, target.effect_of_group, len(self.table))
        intercepts = target.dense + likelihood.intercepts
        return GroupMoves(self.nests, following, bundles, shifted, intercepts)

    def _always_rescaled(self, spread: Array) -> Array:
        """The effects whose tau2 no sweep draws, and that their coefficients would hold back."""
        is_slow = spread**2 * np.diff(self.target.starts) / 2 > _MIXING
        is_slow[self.sweep.pieces[self.sweep.pieces[:, FREE] == 1, EFFECT]] = False
        if not self.plan.segments:  # the columns are another sampler's
            is_slow[: self.target.effects] = False
        is_slow[[j for bundle in self.target.bundles for j in bundle.effects]] = False
        return np.flatnonzero(is_slow & (self.table[:, KIND] != FIXED))

    def for_slow_chains(self) -> "Surrogate":
        """They may have reached variances that the warm-up never saw, so no spread is known."""
        plan, tuning = with_more_tail_steps(self.plan), replace(self.tuning, spread=None)
        return Surrogate(self.target, self.hyper, self.quadratic, plan, tuning, self.nests)

    def record(self) -> dict[str, int]:
        reweighted = self.plan.reweighted_rows * (self.reweighting is not None)
        return describe(self.target, self.plan, self.following) | {"reweighted_rows": reweighted}

    def _run(
        self, rng: np.random.Generator, state: State, skip: int, keep: int, tick: Tick, every: int
    ) -> tuple[Trace, Array]:
        running, cost = Running(self, rng, keep), cost_of_pass(self.target)
        stride = max(
            int(_WORK / (cost + cost_of_sweep(self.target))), _FEWEST * self.plan.lookahead
        )
        for start in range(-skip, keep * every, stride):
            stop = min(start + stride, keep * every)
            running.advance(state, start, stop, every)
            tick(stop - start)
        return running.finish(state, skip + keep * every)

    def run_stage(
        self,
        rng: np.random.Generator,
        state: State,
        length: int,
        tick: Tick,
        sizers: Sequence[DualAveraging],
    ) -> tuple[Trace, Array]:
        """As `run`, while the `sizers` adapt the Hamiltonian steps."""

        def run() -> tuple[Trace, Array]:
            running, stride = Running(self, rng, length), max(_FEWEST, self.plan.lookahead)
            tried, chances = running.draws.tried, running.draws.chances
            for start in range(0, length, stride):
                self.schedule.step_sizes[:] = [sizer.to_try for sizer in sizers]
                tried[:] = chances[:] = 0
                running.advance(state, start, min(start + stride, length), 1)
                for kind in np.flatnonzero(tried).tolist():
                    sizers[kind].update(chances[kind] / tried[kind])
                tick(stride)
            return running.finish(state, length)

        return as_a_chain(run)


class Running:
    """One chain's memory, and its link to the likelihood. `table` may replace the priors'."""

    def __init__(
        self, of: Surrogate, rng: np.random.Generator, keep: int, table: Array | None = None
    ) -> None:
        target, self.binding, lookahead = of.target, of.target.binding(rng), of.plan.lookahead
        n, effects, (tiles, _, length) = len(target.offset), len(of.table), of.rows.tiles.shape
        self.target, omegas = target, len(of.hyper.omega_priors())
        self.chain = Chain(
            coef=np.empty(target.size),
            variance=np.empty(effects),
            omega=np.empty(omegas),
            shapes=np.empty(target.shapes),
            precisions=np.zeros((len(target.groups), len(target.groups))),
            eta=np.empty(n),
            now=np.zeros(1, NOW)[0],
            trial=np.empty(n),
            out=np.empty(2 * n + len(target.direct_mean) + 2 * _APART)[_APART:-_APART],
            direct_mean=np.array(target.direct_mean, dtype=float),
            dense=target.dense,
            kernels=self.binding.addresses,
        )
        ahead = Proposals(
            coefs=np.empty((lookahead, target.size)),
            variances=np.empty((lookahead, effects)),
            omegas=np.empty((lookahead, omegas)),
            shifts=np.empty((tiles if lookahead > 1 else 0, lookahead, length), np.float32),
        )
        self.draws = Draws(
            coef=np.empty((keep, target.size)),
            variance=np.empty((keep, effects)),
            omega=np.empty((keep, omegas)),
            dispersion=np.empty(keep),
            shapes=np.empty((keep, target.shapes)),
            accepted=np.zeros(len(of.plan.segments)),
            tried=np.zeros(2),
            chances=np.zeros(2),
        )
        self.reweighting, self.sweep = map(_in_standard_form, (of.reweighting, of.sweep))
        if self.reweighting or len(of.following.columns):  # each chain then changes its own
            self.sweep = self.sweep._make(array.copy() for array in self.sweep)
        priors = of.priors if table is None else of.priors._replace(table=table)
        fixed = of.rows, self.sweep, of.anchors, of.groups, of.regions, priors, of.schedule
        self.arguments = rng, *map(_in_standard_form, fixed), self.chain, ahead, self.draws

    def advance(self, state: State, start: int, stop: int, every: int) -> None:
        """Move `state`, but for its value, through the iterations `start` to `stop`."""
        checkpoint()
        chain, now = self.chain, self.chain.now
        chain.coef[:], chain.variance[:] = state.coef, state.variance
        chain.omega[:], now["dispersion"] = state.omega, state.dispersion
        chain.shapes[:] = state.shapes[: len(chain.shapes)]
        if self.reweighting:
            for iteration in range(start, stop):
                reweight(self.reweighting, self.sweep, chain)
                iterate(*self.arguments, iteration, iteration + 1, every)
        else:
            iterate(*self.arguments, start, stop, every)
        self.binding.raise_any()
        state.coef, state.variance, state.eta = chain.coef.copy(), chain.variance.copy(), chain.eta
        state.omega, state.dispersion = chain.omega.copy(), float(now["dispersion"])
        state.shapes = chain.shapes.copy()
        state.value = np.nan  # a kernel's differs from the likelihood's own by a constant

    def finish(self, state: State, iterations: int) -> tuple[Trace, Array]:
        state.value = self.target.value(state.eta, state.coef, state.dispersion)
        return Trace(*self.draws[:5]), self.draws.accepted / iterations


def uncorrected(target: Target, hyper: Hyper, quadratic: Quadratic) -> Surrogate:
    """The sweeps alone, on the columns and the direct coefficients."""
    bare = Target.without_rows(np.diff(target.starts)[: target.effects].tolist())
    swept = Quadratic(quadratic.centre[: target.width], quadratic.linear, quadratic.curvature)
    plan, tuning = Plan((slice(0, target.width),)), Tuning(np.ones(target.width))
    return Surrogate(bare, hyper.take(np.arange(target.effects)), swept, plan, tuning)


def _in_standard_form(value: Any) -> Any:
    """numba compiles anew for an array that is strided or read-only, as a worker's may be."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements=["C_CONTIGUOUS", "WRITEABLE", "ENSUREARRAY"])
    return type(value)(*map(_in_standard_form, value)) if isinstance(value, tuple) else value
