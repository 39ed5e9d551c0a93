"""The surrogate sampler: it proposes by sweeping under a quadratic, and corrects by the likelihood.

This side prepares the arrays. The iterations themselves are compiled; see `steps/_iterate.py`.
"""

from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler._binding import Binding
from gamsel.sampler._nests import find_nests, within_regions
from gamsel.sampler._segments import find_anchors, lay_out
from gamsel.sampler._spread import rows_to_reweight
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._trades import find_trades
from gamsel.sampler._transition import Accepted, Tick, Transition
from gamsel.sampler._tuning import Tuning
from gamsel.sampler.steps._banded import ByRegion, MapArrays
from gamsel.sampler.steps._iterate import (
    OF_COLUMNS,
    OF_MAP,
    Draws,
    GroupMoves,
    Plan,
    Proposals,
    iterate,
)
from gamsel.sampler.steps._model import NOW, Chain, Priors, Rows
from gamsel.sampler.steps._reweight import reweight
from gamsel.sampler.steps._sweep import EFFECT, FREE
from gamsel.sampler.steps._variances import FIXED, KIND

_CACHED_CELLS = 250_000  # of a design that stays in the processor's cache from pass to pass
_MOST_AHEAD = 16
# Numbers kept free around a kernel's output. A compiled loop whose arrays lie close together adds
# in another order, and the draws would then depend on where they were allocated.
_APART = 64
_FEWEST_RESCALED, _WORK_OF_RESCALING = 3, 40  # effects; and the work for each row, in columns
_WORK = 2e8  # multiplications between two looks at the progress bar and at Ctrl-C
_SHORTEST_STRIDE, _LONGEST_STRIDE = 8, 256  # iterations between those looks
_WORK_OF_SWEEPING = 3000  # multiplications' worth, for each column
_SHARE_OF_SWEEPS, _MOST_SWEEPS = 0.05, 12  # of an iteration's work; and in one proposal
_WORK_OF_ROW = 30  # a row's likelihood, in columns
_WORK_OF_TAILS = 20  # the tail steps, in passes over the data


class Surrogate(Transition):
    """Without a `tuning`, all columns are one segment, and there are no tail steps.

    The `groups` of an earlier sampler of this target save finding them again.
    """

    tuning: Tuning

    def __init__(
        self,
        target: Target,
        hyper: Hyper,
        quadratic: Quadratic,
        tuning: Tuning | None = None,
        groups: GroupMoves | None = None,
    ) -> None:
        super().__init__(target, hyper)
        self.tuning = tuning = tuning or Tuning([slice(0, target.width)], [0.0], np.zeros(0))
        self.steps = len(tuning.parts)
        self.compiled = not len(target.offset) or target.kernels is not None
        is_whole = self.steps == 1 and not tuning.damping[0] and not target.groups
        self.rows = _rows(target, quadratic.centre)
        self.sweep = lay_out(quadratic, target.starts, self.table, tuning.parts)
        self.reweighting = None
        if tuning.reweights:
            self.reweighting = rows_to_reweight(target, quadratic.centre, tuning.precision)
        self.anchors = find_anchors(quadratic, tuning, not is_whole)
        self.groups, self.regions = groups, _regions(target, quadratic.centre)
        if target.groups and groups is None:
            self.groups = GroupMoves(find_trades(target), find_nests(target))
        omega_prior = np.array(hyper.omega if hyper.shared.any() else (), dtype=float)
        variance_prior = np.array(target.likelihood.variance_given_no_noise, dtype=float)
        self.priors = Priors(target.starts, self.table, omega_prior, variance_prior)

        unswept = self.table[:, KIND] != FIXED
        unswept[self.sweep.pieces[self.sweep.pieces[:, FREE] == 1, EFFECT]] = False
        if not tuning.parts:  # the columns are another sampler's
            unswept[: target.effects] = False
        self.plan = Plan(
            exact=is_whole and target.likelihood.quadratic,
            anchored=not is_whole,
            sweeps=tuning.sweeps,
            period=tuning.period,
            leap=float(tuning.leap),
            loose=np.zeros(0) if tuning.loose is None else tuning.loose.cumsum(),
            rescaled=0 if tuning.loose is None else _affordable_rescalings(target),
            spread=np.full(len(self.table), np.inf) if tuning.spread is None else tuning.spread,
            map_leap=tuning.map_leap,
            unswept=np.flatnonzero(unswept),
        )
        self.ahead = 1
        if is_whole and is_large(target) and not self.plan.exact:
            until_rejection = round(1 / max(1 - tuning.acceptance, 1 / _MOST_AHEAD))
            self.ahead = min(until_rejection, tuning.period)

    def run(
        self,
        rng: np.random.Generator,
        state: State,
        skip: int,
        keep: int,
        tick: Tick,
        every: int = 1,
    ) -> tuple[Trace, Accepted]:
        target, running = self.target, self.start(rng, keep, self.table)
        stride = int(
            np.clip(
                _WORK / _work(target, self.tuning), _SHORTEST_STRIDE * self.ahead, _LONGEST_STRIDE
            )
        )
        stride = 1 if self.reweighting else stride
        for start in range(-skip, keep * every, stride):
            stop = min(start + stride, keep * every)
            running.advance(state, start, stop, every)
            tick(stop - start)
        state.value = target.value(state.eta, state.coef, state.dispersion)
        draws, iterations = running.draws, skip + keep * every
        trace = Trace(draws.coef, draws.variance, draws.omega, draws.dispersion)
        leaps = draws.leaps / iterations
        return trace, Accepted(draws.accepted / iterations, leaps[OF_MAP], leaps[OF_COLUMNS])

    def start(self, rng: np.random.Generator, keep: int, table: Array) -> "Running":
        """A chain with room for `keep` draws, under the priors in `table`."""
        return Running(self, rng, keep, self.priors._replace(table=table))


class Running:
    """One chain's memory, and its link to the likelihood."""

    def __init__(self, of: Surrogate, rng: np.random.Generator, keep: int, priors: Priors) -> None:
        target, self.binding = of.target, Binding(of.target, rng)
        n, effects, (tiles, _, length) = len(target.offset), len(of.table), of.rows.tiles.shape
        self.chain = Chain(
            coef=np.empty(target.size),
            variance=np.empty(effects),
            eta=np.empty(n),
            now=np.zeros(1, NOW)[0],
            trial=np.empty(n),
            out=np.empty(2 * n + len(target.direct_mean) + 2 * _APART)[_APART:-_APART],
            direct_mean=np.array(target.direct_mean, dtype=float),
            dense=target.dense,
            kernels=self.binding.addresses,
        )
        ahead = Proposals(
            coefs=np.empty((of.ahead, target.size)),
            variances=np.empty((of.ahead, effects)),
            omegas=np.empty(of.ahead),
            shifts=np.empty((tiles if of.ahead > 1 else 0, of.ahead, length), np.float32),
        )
        self.draws = Draws(
            coef=np.empty((keep, target.size)),
            variance=np.empty((keep, effects)),
            omega=np.empty(keep),
            dispersion=np.empty(keep),
            accepted=np.zeros(of.steps),
            leaps=np.zeros(2),
        )
        self.reweighting, self.sweep = map(_in_standard_form, (of.reweighting, of.sweep))
        if self.reweighting:  # each chain then changes its own
            self.sweep = self.sweep._make(array.copy() for array in self.sweep)
        fixed = of.rows, self.sweep, of.anchors, of.groups, of.regions, priors, of.plan
        self.arguments = (
            rng,
            *map(_in_standard_form, fixed),
            self.chain,
            ahead,
            self.draws,
        )

    def advance(self, state: State, start: int, stop: int, every: int) -> None:
        """Move `state`, but for its value, through the iterations `start` to `stop`."""
        chain, now = self.chain, self.chain.now
        chain.coef[:], chain.variance[:] = state.coef, state.variance
        now["omega"], now["dispersion"] = state.omega, state.dispersion
        with np.errstate(all="ignore"):  # overflow means rejection
            if self.reweighting:
                reweight(self.reweighting, self.sweep, chain)
            iterate(*self.arguments, start, stop, every)
        self.binding.raise_any()
        state.coef, state.variance, state.eta = chain.coef.copy(), chain.variance.copy(), chain.eta
        state.omega, state.dispersion, _ = now.tolist()
        state.value = np.nan  # a kernel's differs from the likelihood's own by a constant


def is_large(target: Target) -> bool:
    """Whether a pass over the design waits for memory, so that one should serve many proposals."""
    return target.columns.size > _CACHED_CELLS


def uncorrected(target: Target, hyper: Hyper, quadratic: Quadratic) -> Surrogate:
    """The sweeps alone, on the columns and the direct coefficients."""
    bare = Target.without_rows(np.diff(target.starts)[: target.effects].tolist())
    return Surrogate(bare, hyper.take(np.arange(target.effects)), quadratic)


def _rows(target: Target, centre: Array) -> Rows:
    shape = len(target.groups), len(target.offset)
    codes, loadings = np.empty(shape, np.uint32), np.ones(shape)
    for g, group in enumerate(target.groups):
        codes[g] = group.part.start + group.codes
        loadings[g] = 1.0 if group.loadings is None else group.loadings
    at_centre = target.offset + centre[: target.dense] @ target.columns
    return Rows(target.tiles, centre, at_centre, codes, loadings)


def _regions(target: Target, centre: Array) -> MapArrays | None:
    if (region_map := target.map) is None:
        return None
    group, eta, likelihood = target.groups[-1], target.predictor(centre), target.likelihood
    dispersion = 1.0 if likelihood.quadratic else likelihood.best_dispersion(eta)
    score, weight = likelihood.derivatives(eta, target.direct(centre), dispersion)
    curvature = np.abs(group.curvatures(weight))
    beside, parents = within_regions(target)
    return MapArrays(
        band=region_map.band,
        pointers=region_map.laplacian.indptr.astype(np.uint32),
        neighbours=region_map.laplacian.indices.astype(np.uint32),
        entries=region_map.laplacian.data,
        component=region_map.component.astype(np.uint32),
        tie=region_map.tie,
        shares=region_map.shares,
        data=ByRegion(group.scores(score) + curvature * centre[group.part], curvature),
        beside=beside,
        parents=parents.astype(np.uint32),
    )


def _work(target: Target, tuning: Tuning) -> int:
    """Of an iteration, in multiplications."""
    one_pass = (len(target.offset) + target.width) * (target.width + _WORK_OF_ROW)
    return one_pass * (1 + _WORK_OF_TAILS // tuning.period) if tuning.leap else one_pass


def affordable_sweeps(target: Target, tuning: Tuning) -> int:
    """Where the rows cost far more than a sweep, further ones untangle correlated effects."""
    of_sweep = _WORK_OF_SWEEPING * target.width + target.width**3 / 10
    further = _work(target, tuning) * _SHARE_OF_SWEEPS / (of_sweep + 1)
    return int(min(2 + further, _MOST_SWEEPS)) if len(tuning.parts) == 1 else 2


def _affordable_rescalings(target: Target) -> int:
    """About as many as cost what the rest of an iteration does. They pay in wide, short models."""
    n, width = len(target.offset), target.width
    affordable = width * (width + n) // (_WORK_OF_RESCALING * (n + width // 4))
    return int(np.clip(affordable, _FEWEST_RESCALED, max(target.effects, _FEWEST_RESCALED)))


def _in_standard_form(value: Any) -> Any:
    """numba compiles anew for an array that is strided or read-only, as a worker's may be."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements=["C_CONTIGUOUS", "WRITEABLE", "ENSUREARRAY"])
    return type(value)(*map(_in_standard_form, value)) if isinstance(value, tuple) else value
