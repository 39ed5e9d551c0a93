"""From sums over all rows to the record of the draws. The sweeps run on the client."""

from dataclasses import dataclass, replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._blas import single_blas_thread
from gamsel.core._errors import count
from gamsel.core._settings import Settings
from gamsel.design._fit import Fit, Specification
from gamsel.design._rows import Training
from gamsel.design._sampling import check_room_for_draws, recorded
from gamsel.design.pilot._problem import Problem
from gamsel.design.robust._sandwich import robust_fit_of_sums
from gamsel.design.robust._summed import SummedScores
from gamsel.partitioned._likelihood import AllRows
from gamsel.partitioned._newton import MOST_PASSES, at_mode
from gamsel.partitioned._refusals import check_sampler
from gamsel.priors._scaling import NORMAL
from gamsel.sampler._chains import Sampled, sample, sample_quadratic
from gamsel.sampler._laplace import draws_to_check, importance_efficiency
from gamsel.sampler._matrix import DesignMatrix
from gamsel.sampler._mode import NEAR_MODE, find_mode
from gamsel.sampler._target import Target

_FIRST_PASSES = 2  # for the sample and the totals
_UNSETTLED = (
    f"The mode was not found in {MOST_PASSES} passes, so do not rely on these results. The usual "
    "cause is a level whose rows all have one response. Merge rare levels, or use fewer terms."
)


@dataclass(frozen=True)
class Partitioned:
    """In `training` and its `problem`, the sample stands for all `rows` by frequency weights."""

    rows: AllRows
    training: Training
    problem: Problem

    def draw(
        self, spec: Specification, settings: Settings, n_jobs: int | None, progress: bool | None
    ) -> Fit:
        check_sampler(settings.sampler)
        check_room_for_draws(spec, settings)
        partitions, is_exact = self.rows.partitions, self.rows.evaluator.is_exact
        partitions.progress, partitions.passes = progress, _FIRST_PASSES
        settings = replace(settings, sampler="surrogate" if is_exact else "laplace")
        with single_blas_thread(), np.errstate(all="ignore"):
            if is_exact:
                run, cautions = self._exactly(settings, n_jobs), tuple[str, ...]()
                dispersion = float(run.trace.dispersion.mean())
            else:
                run, dispersion, cautions = self._approximately(spec, settings, n_jobs)
            coefs = run.trace.coef.reshape(-1, run.trace.coef.shape[-1])
            checked = coefs[:0] if is_exact else draws_to_check(coefs, self.rows.number)
            if spec.robust or not is_exact:
                mean = coefs.mean(axis=0) if spec.robust else None
                values, squares = self.rows.checks(checked, mean, dispersion)
            if not is_exact:
                run = replace(
                    run, efficiency=importance_efficiency(values - run.quadratic(checked))
                )
            fit = recorded(spec, self.problem, settings, run)
            if spec.robust:
                fit = self._robust(fit, run, dispersion, squares, n_jobs)
        facts = spec.facts | {"Partitions": self._line_for_summary()}
        return replace(fit, spec=replace(fit.spec, facts=facts), cautions=cautions)

    def _exactly(self, settings: Settings, n_jobs: int | None) -> Sampled:
        """A Gaussian likelihood is its Gram matrix, which keeps most digits about the pilot."""
        problem, state = self.problem, self.problem.pilot.state
        (value,), gradient, curvature = self.rows.derivatives(state.coef, [1.0])
        gram = np.block([[curvature, gradient[:, None]], [gradient, -2 * value]])
        columns, likelihood = problem.target.likelihood.of_gram(gram)
        matrix, widths = DesignMatrix(np.ascontiguousarray(columns.T)), self._widths
        offset, unit = -columns @ state.coef, problem.target.unit
        target = Target(matrix, offset, np.zeros(0), [], widths, likelihood, unit)
        state = target.state(state.coef, state.variance, state.dispersion)
        start = state, target.expand(state.coef[None], [state.dispersion])
        return sample(target, problem.hyper.take(problem.order), start, settings, n_jobs, False)

    def _approximately(
        self, spec: Specification, settings: Settings, n_jobs: int | None
    ) -> tuple[Sampled, float, tuple[str, ...]]:
        """Also returns the dispersion that the quadratic is taken at, and what to warn of."""
        problem, rng = self.problem, np.random.default_rng(settings.for_part(0).seed)
        hyper, pilot = problem.hyper.take(problem.order), problem.pilot
        # The weighted sample takes its own noise for signal, unless the prior is as much firmer.
        start = replace(
            pilot.state.copy(), variance=pilot.state.variance * spec.nobs / spec.all_rows
        )
        start, _ = find_mode(problem.target, start, pilot.quadratic, NEAR_MODE)
        start.variance = np.where(hyper.kind == NORMAL, hyper.slab, pilot.state.variance)
        prior = spec.design.family.dispersion_prior
        mode = at_mode(rng, self.rows, problem.target, hyper, start, prior)
        run = sample_quadratic(mode.quadratic, self._widths, hyper, mode.variance, settings, n_jobs)
        run.trace.dispersion[:] = rng.lognormal(*mode.lognormal, run.trace.dispersion.shape)
        return run, mode.dispersion, () if mode.is_settled else (_UNSETTLED,)

    def _robust(
        self, fit: Fit, run: Sampled, dispersion: float, squares: Array, n_jobs: int | None
    ) -> Fit:
        quadratic, precision = run.quadratic, run.target.likelihood.precision(dispersion)
        gradient = quadratic.linear - quadratic.curvature @ run.trace.coef.mean(axis=(0, 1))
        order = np.argsort(fit.design.positions(self.problem.effects))
        both = np.ix_(order, order)
        weighted = replace(fit, spec=replace(fit.spec, training=self.training, all_rows=0))
        scores = SummedScores(
            weighted,
            precision * gradient[order],
            precision * quadratic.curvature[both],
            squares[both],
        )
        robust = robust_fit_of_sums(weighted, scores, fit.settings, n_jobs)
        spec = replace(fit.spec, hyper=robust.spec.hyper, model_based=robust.spec.model_based)
        return replace(robust, spec=spec)

    @property
    def _widths(self) -> list[int]:
        return [effect.width for effect in self.problem.effects]

    def _line_for_summary(self) -> str:
        partitions = self.rows.partitions
        likelihood = (
            "is exact" if self.rows.evaluator.is_exact else "is approximated by a quadratic"
        )
        return (
            f"{len(partitions):,}, read {count(partitions.passes, 'time')}. The likelihood is that "
            f"of all rows, and {likelihood}"
        )
