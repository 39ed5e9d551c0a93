"""Runs the chains of any sampler, in parallel where that pays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks, spaced
from gamsel.core._errors import GamselError
from gamsel.core._mixing import effective_size, split
from gamsel.core._settings import Settings
from gamsel.core._threads import single_blas_thread
from gamsel.priors._scaling import Hyper
from gamsel.sampler._edf import effective_df
from gamsel.sampler._iwls import IWLS
from gamsel.sampler._laplace import Laplace
from gamsel.sampler._pilot import Pilot
from gamsel.sampler._progress import Progress
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition
from gamsel.sampler._warmup import adapt, refine, reinforce

_THREADED_CELLS = 400_000  # multiplications an iteration; with fewer, calls back to NumPy dominate
_SLOW = 20  # draws for each effective one
_LONG_ENOUGH = 200  # draws a chain, to tell whether it is slow
_WATCHED_LEVELS = 300
_RUN_ON = 4  # slow chains run on to this many times their length
_CHEAP_COLUMNS = 400  # up to here, an iteration that never touches the rows is under a millisecond


@dataclass(frozen=True)
class Sampled:
    """`efficiency` is the Laplace sampler's importance check, and None for exact samplers."""

    trace: Trace
    acceptance: Array
    thinning: int
    edf: Array
    efficiency: float | None


def sample(
    target: Target,
    hyper: Hyper,
    pilot: Pilot,
    settings: Settings,
    n_jobs: int | None,
    show: bool | None,
) -> Sampled:
    from joblib import Parallel, delayed

    shared, *seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains + 1)
    rng, total = np.random.default_rng(shared), settings.chains * (settings.warmup + settings.draws)
    with Progress(total, show) as progress, np.errstate(all="ignore"):
        state, quadratic = refine(rng, target, hyper, pilot)
        transition, quadratic = _choose(
            settings.sampler, rng, target, hyper, state, quadratic, progress
        )
        jobs = _jobs(transition, settings.chains) if n_jobs is None else n_jobs
        parallel = Parallel(n_jobs=jobs, prefer="threads")

        def advance(chains: Sequence[_Chain], skip: int, keep: int, every: int) -> list[_Chain]:
            run = delayed(_advance)
            bare = (_Chain(chain.rng, chain.state) for chain in chains)  # workers need no old draws
            return list(parallel(run(transition, c, skip, keep, every, progress) for c in bare))

        chains = [_Chain(np.random.default_rng(seed), state) for seed in seeds]
        chains = advance(chains, settings.warmup, settings.draws, 1)
        trace, thinning = Trace.stack([chain.trace for chain in chains]), 1
        while thinning < _most_thinning(transition, settings) and _is_slow(trace, target.width):
            transition = reinforce(transition, hyper, quadratic, np.concatenate(trace.coef))
            thinning, first = thinning * _RUN_ON, trace.thinned(_RUN_ON)
            missing = settings.draws - first.coef.shape[1]
            progress.extend(settings.chains * missing * thinning)
            chains = advance(chains, 0, missing, thinning)
            trace = first.followed_by(Trace.stack([chain.trace for chain in chains]))
        efficiency = None
        if isinstance(transition, Laplace):
            efficiency = transition.efficiency(trace.coef.reshape(-1, target.size))
        acceptance = np.mean([chain.rates.metropolis for chain in chains], axis=0)
        return Sampled(
            trace, acceptance, thinning, effective_df(target, quadratic, trace), efficiency
        )


def sample_quadratic(
    quadratic: Quadratic,
    widths: Sequence[int],
    hyper: Hyper,
    variance: Array,
    settings: Settings,
    n_jobs: int | None,
) -> Sampled:
    """With `quadratic` as the log-likelihood itself, from its centre and these prior variances."""
    target = Target.without_rows(widths)
    pilot = Pilot(target.state(quadratic.centre, variance, 0.5, 1.0), quadratic, 0.0, 1.0)
    return sample(target, hyper, pilot, replace(settings, sampler="surrogate"), n_jobs, False)


def _choose(
    sampler: str,
    rng: np.random.Generator,
    target: Target,
    hyper: Hyper,
    state: State,
    quadratic: Quadratic,
    progress: Progress,
) -> tuple[Transition, Quadratic]:
    """The sampler's transition, and the quadratic as its warm-up has left it."""
    if sampler == "iwls":
        return IWLS(target, hyper, quadratic), quadratic
    if sampler == "surrogate" or target.likelihood.quadratic:
        return adapt(rng, target, hyper, state, quadratic, progress.idle)
    if target.groups:
        raise GamselError(
            "sampler='laplace' cannot approximate re() with many levels or few rows per "
            "level. Use the default sampler."
        )
    return Laplace(rng, target, hyper, quadratic, state), quadratic


@dataclass(frozen=True)
class _Chain:
    """All that a worker, which may be on another machine, takes and hands back."""

    rng: np.random.Generator
    state: State
    trace: Any = None
    rates: Any = None


def _advance(
    transition: Transition, chain: _Chain, skip: int, keep: int, every: int, progress: Progress
) -> _Chain:
    with single_blas_thread():
        state = chain.state.copy()
        return _Chain(
            chain.rng, state, *transition.run(chain.rng, state, skip, keep, progress, every)
        )


def _most_thinning(transition: Transition, settings: Settings) -> int:
    """Slow chains run on once, or twice where iterations are cheap."""
    target = transition.target
    if settings.sampler == "iwls" or isinstance(transition, Laplace):
        return 1
    cheap = target.likelihood.quadratic and not target.groups and target.width <= _CHEAP_COLUMNS
    return _RUN_ON**2 if cheap else _RUN_ON


def _is_slow(trace: Trace, width: int) -> bool:
    """Whether the chains are long enough to tell, and yield under one draw's worth in twenty."""
    if trace.coef.shape[1] < _LONG_ENOUGH:
        return False
    varying = np.ptp(trace.variance, axis=(0, 1)) > 0
    levels = width + spaced(trace.coef.shape[-1] - width, _WATCHED_LEVELS)
    coef = trace.coef[..., np.append(np.arange(width), levels)]
    draws = np.concatenate([coef, np.log(trace.variance[..., varying])], axis=-1)
    draws = np.moveaxis(draws, -1, 0)
    ess = [
        effective_size(split(draws[some])) for some in chunks(len(draws), draws[0].size, 100_000)
    ]
    return bool(np.nanmin(np.concatenate(ess)) < trace.omega.size / _SLOW)


def _jobs(transition: Transition, chains: int) -> int:
    """As joblib is configured; else threads, if iterations are mostly outside the interpreter."""
    from joblib import cpu_count, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    if configured is not None:
        return configured
    if (backend_default := effective_n_jobs(None)) > 1:  # a cluster, such as Dask's
        return backend_default
    target = transition.target
    heavy = len(target.offset) * target.width + 4 * target.width**2 > _THREADED_CELLS
    heavy = heavy or target.likelihood.is_costly
    nested = bool(backend.nesting_level)
    return min(chains, cpu_count()) if (heavy or transition.compiled) and not nested else 1
