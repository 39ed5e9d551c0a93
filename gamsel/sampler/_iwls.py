"""Algorithm 2 of Bach and Klein (2024): IWLS Metropolis-Hastings, then slice and Gibbs steps.

The proposal is the normal distribution of one Newton step from the current point (Gamerman, 1997).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit

from gamsel.core._arrays import Array
from gamsel.core._slice import slice_step
from gamsel.families.base._coupled import CoupledLikelihood
from gamsel.priors._scaling import Hyper
from gamsel.sampler._plan import Plan
from gamsel.sampler._state import State, Trace
from gamsel.sampler._surrogate import Running, Surrogate
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Tick, Transition
from gamsel.sampler._tuning import Tuning
from gamsel.sampler.steps._variances import INCLUSION, OMEGA


class _Proposal(NamedTuple):
    """A normal with precision upper' upper."""

    mean: Array
    upper: Array

    def log_density(self, coef: Array) -> float:
        whitened = self.upper @ (coef - self.mean)
        return float(np.log(np.diag(self.upper)).sum() - whitened @ whitened / 2)


class IWLS(Transition):
    """One step for the direct coefficients (the baseline), and one for the rest."""

    def __init__(self, target: Target, hyper: Hyper, quadratic: Quadratic) -> None:
        super().__init__(target, hyper, quadratic)
        parts = slice(target.dense, target.width), slice(0, target.dense)
        self.parts = [part for part in parts if part.stop > part.start]
        # With no segments, it takes the steps for the groups, the variances and the dispersion.
        self.other_steps = Surrogate(
            target, hyper, quadratic, Plan(()), Tuning(np.ones(target.size))
        )

    def _run(
        self, rng: np.random.Generator, state: State, skip: int, keep: int, tick: Tick, every: int
    ) -> tuple[Trace, Array]:
        state.omega = np.resize(state.omega, len(self.hyper.omega_priors()))
        trace, accepted = Trace.empty(keep, state), np.zeros(len(self.parts))
        omegas = self.hyper.prior_inclusion.copy()
        given = self.table.copy()  # the prior of tau2 given the indicators
        given[:, OMEGA] = -1
        others = Running(self.other_steps, rng, 0, given)
        for i in range(-skip, keep * every):
            given[:, INCLUSION] = self._draw_indicators(rng, state, omegas)
            accepted += [self._step(rng, state, part) for part in self.parts]
            others.advance(state, -1, 0, 1)
            state.value = self.target.value(state.eta, state.coef, state.dispersion)
            if i >= 0:
                trace.record(i // every, state)
            tick(1)
        return trace, accepted / (skip + keep * every)

    def _draw_indicators(self, rng: np.random.Generator, state: State, omegas: Array) -> Array:
        """And then `omegas`, in place."""
        hyper, selectable = self.hyper, self.hyper.prior_inclusion < 1
        omegas[hyper.is_inferred] = state.omega[hyper.rate[hyper.is_inferred]]
        log_ratio, uniform = hyper.log_ratio(state.variance), rng.random(len(omegas))
        slab = uniform < expit(hyper.log_odds(log_ratio, omegas))
        if hyper.has_line.any():  # each line again, given its curve
            slab = uniform < expit(hyper.log_odds(log_ratio, omegas, slab))
        a = 2 * hyper.prior_inclusion[selectable] + slab[selectable]
        omegas[selectable] = rng.beta(a, 3 - a)
        if hyper.shared.any():
            ones, zeros = slab[hyper.shared].sum(), (~slab[hyper.shared]).sum()
            state.omega[0] = rng.beta(hyper.omega[0] + ones, hyper.omega[1] + zeros)
        if hyper.rate.any():
            _draw_rates(rng, hyper, slab, state.omega)
        return slab

    def _step(self, rng: np.random.Generator, state: State, part: slice) -> bool:
        target, old = self.target, state.coef[part]
        precision = target.per_column(1 / state.variance)[part]
        forward = self._proposal(state.eta, state.coef, state.dispersion, part, precision)
        if forward is None:
            return False
        noise = rng.standard_normal(len(old))
        new = forward.mean + linalg.solve_triangular(forward.upper, noise, check_finite=False)
        coef, eta = state.coef.copy(), state.eta + target.shift(new - old, part)
        coef[part] = new
        value = target.value(eta, coef, state.dispersion)
        backward = self._proposal(eta, coef, state.dispersion, part, precision)
        if backward is None:
            return False
        ratio = value - state.value - precision @ (new**2 - old**2) / 2
        if not ratio + backward.log_density(old) - forward.log_density(new) > -rng.exponential():
            return False
        state.coef, state.eta, state.value = coef, eta, value
        return True

    def _proposal(
        self, eta: Array, coef: Array, dispersion: float, part: slice, precision: Array
    ) -> _Proposal | None:
        """One Newton step from `coef`; None where the curvature is not positive."""
        target = self.target
        likelihood, at = target.likelihood, (eta, target.direct(coef), dispersion)
        if isinstance(likelihood, CoupledLikelihood):
            gradient = target.gradient(eta, coef, dispersion)[part]
            curvature = likelihood.curvature(target.columns.at(), *at[:2])[part, part]
        elif part.start < target.dense:
            score, weights = likelihood.derivatives(*at)
            gradient, curvature = (
                target.columns.products(score),
                target.columns.gram(np.abs(weights)),
            )
        else:
            gradient, curvature = likelihood.direct_score(*at), likelihood.direct_curvature(*at)[1]
        try:
            upper = linalg.cholesky(curvature + np.diag(precision))
            step = linalg.cho_solve((upper, False), gradient - precision * coef[part])
        except (linalg.LinAlgError, ValueError):  # ValueError: not finite
            return None
        return _Proposal(coef[part] + step, upper)


def _draw_rates(rng: np.random.Generator, hyper: Hyper, slab: Array, omega: Array) -> None:
    """Those of the learned prior, in place. Given the indicators, each is a truncated beta."""
    curves = np.flatnonzero(hyper.has_line)
    counts, succeeds = np.ones(len(slab), bool), slab.copy()
    counts[curves] = succeeds[curves - 1] = slab[curves - 1] | slab[curves]

    def log_density(ones: int, zeros: int, low: float, high: float, rate: float) -> float:
        return ones * np.log(rate) + zeros * np.log1p(-rate) if low < rate < high else -np.inf

    for k, (*_, low, high) in enumerate(hyper.omega_priors()[1:], 1):
        trials = succeeds[counts & (hyper.rate == k)]
        density = partial(log_density, trials.sum(), (~trials).sum(), low, high)
        omega[k] = slice_step(rng, density, omega[k], 1.0)
