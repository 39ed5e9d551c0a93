"""From a model's specification to the record of its draws."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._blas import single_blas_thread
from gamsel.core._boundary import in_parallel
from gamsel.core._errors import warn
from gamsel.core._options import room
from gamsel.core._settings import Settings
from gamsel.design._edf import effective_df
from gamsel.design._fit import Fit, Specification
from gamsel.design.competing._join import joined_fit
from gamsel.design.pilot._arrays import bundles_of
from gamsel.design.pilot._problem import Problem
from gamsel.design.robust._sandwich import robust_fit
from gamsel.priors._scaling import Hyper
from gamsel.sampler._chains import LONG_ENOUGH, Sampled, default_jobs, sample
from gamsel.sampler._plan import uses_threads
from gamsel.sampler._progress import Progress


def draw_fits(
    spec: Specification,
    settings: Settings,
    hypers: Sequence[Hyper],
    n_jobs: int | None,
    progress: bool | None,
    problem: Problem | None = None,
) -> list[Fit]:
    """One fit under each of `hypers`. A `problem` that is at hand saves building it again."""
    if settings.sampler == "laplace" and _needs_exact_sampler(spec):
        warn(
            "sampler='laplace' cannot approximate correlated slopes or the groups' curves, so the "
            "default sampler draws this fit. For a few large groups, it can take a slope with "
            "correlated=False."
        )
        settings = replace(settings, sampler="surrogate")
    if spec.imputations:
        settings = _for_pooling(settings, spec.imputations)
    check_room_for_draws(spec, settings)
    if spec.design.family.causes:
        return [_of_causes(replace(spec, hyper=h), settings, n_jobs, progress) for h in hypers]
    with single_blas_thread():
        sparse_map = settings.sampler == "surrogate"  # the others take a map as columns
        if problem is None or (problem.target.map is not None and not sparse_map):
            problem = Problem.build(
                spec.design, spec.data(), spec.prior, check=False, sparse_map=sparse_map
            )
        draw = _pooled if spec.imputations else _drawn
        return [draw(replace(spec, hyper=h), problem, settings, n_jobs, progress) for h in hypers]


def check_room_for_draws(spec: Specification, settings: Settings) -> None:
    total = settings.chains * settings.draws
    what = f"{total:,} draws of {spec.design.width:,} coefficients"
    room(3.0 * total * spec.design.width, what, "Ask for fewer draws or chains.")


def _needs_exact_sampler(spec: Specification) -> bool:
    designs = spec.design.further if spec.design.family.causes else [spec.design]
    return any(map(bundles_of, designs))


def _drawn(
    spec: Specification,
    problem: Problem,
    settings: Settings,
    n_jobs: int | None,
    progress: bool | None,
    widened: Hyper | None = None,
) -> Fit:
    """`widened` are the scales that a robust fit is to take, if it is not to find its own."""
    hyper, start = spec.hyper, (problem.pilot.state, problem.pilot.quadratic)
    run = sample(problem.target, hyper.take(problem.order), start, settings, n_jobs, progress)
    fit = recorded(spec, problem, settings, run)
    return robust_fit(fit, fit.at_mean(), settings, n_jobs, widened=widened) if spec.robust else fit


def recorded(spec: Specification, problem: Problem, settings: Settings, run: Sampled) -> Fit:
    trace, hyper = problem.in_design_order(run.trace), spec.hyper
    return Fit(
        spec=spec,
        settings=settings,
        coef=trace.coef,
        variance=trace.variance,
        omega=trace.omega[..., 0],
        rates=trace.omega[..., hyper.rate] if hyper.rate.any() else None,
        dispersion=trace.dispersion,
        acceptance=run.acceptance,
        thinning=run.thinning,
        edf=effective_df(run)[problem.order.argsort()],
        efficiency=run.efficiency,
        plan=run.plan,
        correlations=problem.correlations(run.trace),
    )


def _for_pooling(settings: Settings, imputations: int) -> Settings:
    """The draws that were asked for, shared among one chain for each imputation."""
    each = math.ceil(settings.chains * settings.draws / imputations)
    return replace(settings, chains=imputations, draws=max(each, min(settings.draws, LONG_ENOUGH)))


def _pooled(
    spec: Specification, problem: Problem, settings: Settings, n_jobs: int | None, show: bool | None
) -> Fit:
    """`problem` is that of the first frame."""
    target, number = problem.target, spec.imputations
    threads = number if uses_threads(target, target.is_compiled) else 1
    do_all = in_parallel(default_jobs(threads) if n_jobs is None else n_jobs)
    with closing(Progress(number, show, "Fitting the imputations")) as progress:
        shared = spec, problem, settings, progress
        # A robust fit widens its spikes, and the first frame does so for all.
        parts = [_of_imputation(0, None, *shared)] if spec.robust else []
        widened = parts[0].spec.hyper if parts else None
        parts += do_all(_of_imputation, [(k, widened, *shared) for k in range(len(parts), number)])

    def joined(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    first, efficiencies = parts[0], [p.efficiency for p in parts if p.efficiency is not None]
    return replace(
        first,
        spec=replace(spec, hyper=first.spec.hyper, model_based=first.spec.model_based),
        settings=settings,
        coef=joined("coef"),
        variance=joined("variance"),
        omega=joined("omega"),
        rates=None if first.rates is None else joined("rates"),
        dispersion=joined("dispersion"),
        correlations={k: np.vstack([p.correlations[k] for p in parts]) for k in first.correlations},
        thinning=max(part.thinning for part in parts),
        edf=np.mean([part.edf for part in parts], axis=0),
        efficiency=float(np.mean(efficiencies)) if efficiencies else None,
    )


def _of_imputation(
    place: int,
    widened: Hyper | None,
    spec: Specification,
    problem: Problem,
    settings: Settings,
    progress: Progress,
) -> Fit:
    """Without its rows, which the pooled fit holds."""
    own = spec.completed(place)
    with single_blas_thread():
        problem = problem.on(own.data(), own.prior) if place else problem
        fit = _drawn(own, problem, settings.for_imputation(place), 1, False, widened)
    progress(1)
    return replace(fit, spec=replace(fit.spec, training=None))


def _of_causes(
    spec: Specification, settings: Settings, n_jobs: int | None, progress: bool | None
) -> Fit:
    parts = []
    for i, cause in enumerate(spec.design.further):
        own = spec.of(cause)
        parts += draw_fits(own, settings.for_part(i), [own.hyper], n_jobs, progress)
    return joined_fit(spec, settings, parts)
