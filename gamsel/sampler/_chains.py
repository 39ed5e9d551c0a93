"""Runs the chains of any sampler, in parallel where that pays."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks, spaced
from gamsel.core._boundary import in_parallel
from gamsel.core._errors import GamselError
from gamsel.core._mixing import effective_size, split
from gamsel.core._settings import Settings
from gamsel.priors._scaling import Hyper
from gamsel.sampler._iwls import IWLS
from gamsel.sampler._laplace import Laplace
from gamsel.sampler._plan import RUN_ON, most_thinning, uses_threads
from gamsel.sampler._progress import Progress
from gamsel.sampler._state import State, Trace
from gamsel.sampler._surrogate import Surrogate
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition
from gamsel.sampler._warmup import adapt, refine

_SLOW = 20  # draws for each effective one
LONG_ENOUGH = 200  # draws a chain, to tell whether it is slow
_WATCHED_LEVELS = 300


@dataclass(frozen=True)
class Sampled:
    """`efficiency` is the Laplace sampler's importance check, and None for exact samplers."""

    trace: Trace
    acceptance: Array
    thinning: int
    target: Target
    quadratic: Quadratic
    efficiency: float | None
    plan: dict[str, int]


def sample(
    target: Target,
    hyper: Hyper,
    start: tuple[State, Quadratic],
    settings: Settings,
    n_jobs: int | None,
    show: bool | None,
) -> Sampled:
    shared, *seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains + 1)
    rng, total = np.random.default_rng(shared), settings.chains * (settings.warmup + settings.draws)
    with closing(Progress(total, show)) as progress, np.errstate(all="ignore"):
        state, quadratic = refine(rng, target, hyper, *start)
        transition = _choose(settings.sampler, rng, target, hyper, state, quadratic, progress)
        threads = settings.chains if uses_threads(target, transition.is_compiled) else 1
        do_all = in_parallel(default_jobs(threads) if n_jobs is None else n_jobs)

        def advance(chains: Sequence[_Chain], skip: int, keep: int, every: int) -> list[_Chain]:
            bare = (_Chain(chain.rng, chain.state) for chain in chains)  # workers need no old draws
            return do_all(_advance, [(transition, c, skip, keep, every, progress) for c in bare])

        chains = [_Chain(np.random.default_rng(seed), state) for seed in seeds]
        chains = advance(chains, settings.warmup, settings.draws, 1)
        trace, thinning = Trace.stack([chain.trace for chain in chains]), 1
        while (
            isinstance(transition, Surrogate)
            and thinning < most_thinning(target)
            and _is_slow(trace, target.width)
        ):
            transition = transition.for_slow_chains()
            thinning, first = thinning * RUN_ON, trace.thinned(RUN_ON)
            missing = settings.draws - first.coef.shape[1]
            progress.extend(settings.chains * missing * thinning)
            chains = advance(chains, 0, missing, thinning)
            trace = first.followed_by(Trace.stack([chain.trace for chain in chains]))
        efficiency = None
        if isinstance(transition, Laplace):
            efficiency = transition.efficiency(trace.coef.reshape(-1, target.size))
        acceptance = np.mean([chain.rates for chain in chains], axis=0)
        return Sampled(
            trace,
            acceptance,
            thinning,
            target,
            transition.quadratic,
            efficiency,
            transition.record(),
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
    start = target.state(quadratic.centre, variance, 1.0), quadratic
    return sample(target, hyper, start, replace(settings, sampler="surrogate"), n_jobs, False)


def _choose(
    sampler: str,
    rng: np.random.Generator,
    target: Target,
    hyper: Hyper,
    state: State,
    quadratic: Quadratic,
    progress: Progress,
) -> Transition:
    if sampler == "iwls":
        return IWLS(target, hyper, quadratic)
    if sampler == "surrogate" or target.likelihood.quadratic:
        return adapt(rng, target, hyper, state, quadratic, progress.idle)
    if target.groups:
        raise GamselError(
            "sampler='laplace' cannot approximate re() with many levels or few rows per "
            "level. Use the default sampler."
        )
    return Laplace(rng, target, hyper, quadratic, state)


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
    state = chain.state.copy()
    return _Chain(chain.rng, state, *transition.run(chain.rng, state, skip, keep, progress, every))


def _is_slow(trace: Trace, width: int) -> bool:
    """Whether the chains are long enough to tell, and yield under one draw's worth in twenty."""
    if trace.coef.shape[1] < LONG_ENOUGH:
        return False
    varying = np.ptp(trace.variance, axis=(0, 1)) > 0
    shapes = trace.shapes[..., np.ptp(trace.shapes, axis=(0, 1)) > 0]
    levels = width + spaced(trace.coef.shape[-1] - width, _WATCHED_LEVELS)
    coef = trace.coef[..., np.append(np.arange(width), levels)]
    draws = np.concatenate([coef, np.log(trace.variance[..., varying]), shapes], axis=-1)
    draws = np.moveaxis(draws, -1, 0)
    ess = [
        effective_size(split(draws[some])) for some in chunks(len(draws), draws[0].size, 100_000)
    ]
    return bool(np.nanmin(np.concatenate(ess)) < trace.dispersion.size / _SLOW)


def default_jobs(threads: int) -> int:
    """As joblib is configured; else up to so many threads."""
    from joblib import cpu_count, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    if configured is not None:
        return configured
    if (backend_default := effective_n_jobs(None)) > 1:  # a cluster, such as Dask's
        return backend_default
    return 1 if backend.nesting_level else min(threads, cpu_count())
