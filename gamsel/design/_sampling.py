"""From a model's specification to the record of its draws."""

from collections.abc import Sequence
from dataclasses import replace

from gamsel.core._blas import single_blas_thread
from gamsel.core._options import room
from gamsel.core._settings import Settings
from gamsel.design._edf import effective_df
from gamsel.design._fit import Fit, Specification
from gamsel.design.competing._join import joined_fit
from gamsel.design.pilot._problem import Problem
from gamsel.design.robust._sandwich import robust_fit
from gamsel.priors._scaling import Hyper
from gamsel.sampler._chains import sample


def draw_fits(
    spec: Specification,
    settings: Settings,
    hypers: Sequence[Hyper],
    n_jobs: int | None,
    progress: bool | None,
    problem: Problem | None = None,
) -> list[Fit]:
    """One fit under each of `hypers`. A `problem` that is at hand saves building it again."""
    total, fits = settings.chains * settings.draws, []
    what = f"{total:,} draws of {spec.design.width:,} coefficients"
    room(3.0 * total * spec.design.width, what, "Ask for fewer draws or chains.")
    if spec.design.family.causes:
        return [_of_causes(replace(spec, hyper=h), settings, n_jobs, progress) for h in hypers]
    with single_blas_thread():
        sparse_map = settings.sampler == "surrogate"  # the others take a map as columns
        if problem is None or (problem.target.map is not None and not sparse_map):
            problem = Problem.build(
                spec.design, spec.data(), spec.prior, check=False, sparse_map=sparse_map
            )
        for hyper in hypers:
            ordered = hyper.take(problem.order)
            start = problem.pilot.state, problem.pilot.quadratic
            run = sample(problem.target, ordered, start, settings, n_jobs, progress)
            trace = problem.in_design_order(run.trace)
            fit = Fit(
                spec=replace(spec, hyper=hyper),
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
            )
            if spec.robust:
                fit = robust_fit(fit, fit.at_mean(), settings, n_jobs)
            fits.append(fit)
    return fits


def _of_causes(
    spec: Specification, settings: Settings, n_jobs: int | None, progress: bool | None
) -> Fit:
    parts = []
    for i, cause in enumerate(spec.design.further):
        own = spec.of(cause)
        parts += draw_fits(own, settings.for_part(i), [own.hyper], n_jobs, progress)
    return joined_fit(spec, settings, parts)
