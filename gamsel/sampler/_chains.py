"""Runs the chains of any sampler, in parallel where that pays."""

from dataclasses import dataclass

import numpy as np

from gamsel._arrays import Array
from gamsel._errors import GamselError
from gamsel._settings import Settings
from gamsel._threads import single_blas_thread
from gamsel.priors._scaling import Hyper
from gamsel.sampler._iwls import IWLS
from gamsel.sampler._laplace import Laplace
from gamsel.sampler._mode import solver
from gamsel.sampler._pilot import Pilot
from gamsel.sampler._progress import Progress
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition
from gamsel.sampler._warmup import adapt, refine

_THREADED_CELLS = 400_000


@dataclass(frozen=True)
class Sampled:
    """`efficiency` is the Laplace sampler's importance check, and None for exact samplers."""

    trace: Trace
    acceptance: Array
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
        transition: Transition
        if settings.sampler == "iwls":
            transition = IWLS(target, hyper, quadratic.centre)
        elif settings.sampler == "laplace" and not target.likelihood.quadratic:
            if target.groups:
                raise GamselError(
                    "sampler='laplace' cannot approximate re() with many levels or few rows per "
                    "level. Use the default sampler."
                )
            transition = Laplace(rng, target, hyper, quadratic, state)
        else:
            transition, quadratic = adapt(rng, target, hyper, state, quadratic, progress.idle)
        jobs = _jobs(transition, settings.chains) if n_jobs is None else n_jobs
        runs = Parallel(n_jobs=jobs, prefer="threads")(
            delayed(_chain)(transition, state, seed, settings, progress) for seed in seeds
        )
        trace, efficiency = Trace.stack([trace for trace, _ in runs]), None
        if isinstance(transition, Laplace):
            efficiency = transition.efficiency(trace.coef.reshape(-1, target.size))
        acceptance = np.mean([rates[:-1] for _, rates in runs], axis=0)
        return Sampled(trace, acceptance, _edf(target, quadratic, trace), efficiency)


def _chain(
    transition: Transition,
    start: State,
    seed: np.random.SeedSequence,
    settings: Settings,
    progress: Progress,
) -> tuple[Trace, Array]:
    with single_blas_thread():
        rng = np.random.default_rng(seed)
        return transition.run(rng, start.copy(), settings.warmup, settings.draws, progress)


def _jobs(transition: Transition, chains: int) -> int | None:
    """Threads pay once an iteration is spent mostly outside the interpreter."""
    from joblib import cpu_count, effective_n_jobs
    from joblib.parallel import get_active_backend

    if effective_n_jobs(None) > 1:  # the user has configured joblib
        return None
    target = transition.target
    heavy = len(target.offset) * target.width + 4 * target.width**2 > _THREADED_CELLS
    nested = bool(get_active_backend()[0].nesting_level)
    return min(chains, cpu_count()) if (heavy or transition.compiled) and not nested else 1


def _edf(target: Target, quadratic: Quadratic, trace: Trace) -> Array:
    """Each effect's effective degrees of freedom, with the others at their median variances."""
    variances = trace.variance.reshape(-1, trace.variance.shape[-1])
    variances = variances[:: max(len(variances) // 500, 1)]
    dispersion, width = float(np.median(trace.dispersion)), target.width
    curvature = target.likelihood.precision(dispersion) * quadratic.curvature
    precision = target.per_column(1 / np.median(variances, axis=0))[:width]
    covariance = solver(curvature, precision)(np.eye(width))
    spectra = [
        1 / np.abs(np.linalg.eigvalsh(covariance[part, part])) - precision[part]
        for part in map(target.part, range(target.effects))
    ]
    centre = trace.coef.mean(axis=(0, 1))
    for group in target.groups:
        at = target.predictor(centre), target.own(centre), dispersion
        spectra.append(group.sums(target.likelihood.derivatives(*at)[1]))
    return np.array(
        [
            np.nansum(1 - 1 / (1 + np.outer(variance, spectrum.clip(0)))) / len(variance)
            for variance, spectrum in zip(variances.T, spectra, strict=True)
        ]
    )
