"""Algorithm 2 of Bach and Klein (2024): IWLS Metropolis-Hastings, then slice and Gibbs steps.

The proposal is the normal distribution of one Newton step from the current point (Gamerman, 1997).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array
from gamsel.families._coupled import CoupledLikelihood
from gamsel.priors._scaling import Hyper
from gamsel.sampler._state import State
from gamsel.sampler._target import Target
from gamsel.sampler._transition import Accepted, Transition
from gamsel.sampler.steps import _kernels
from gamsel.sampler.steps._levels import LevelSteps
from gamsel.sampler.steps._rescale import rescale


class _Proposal(NamedTuple):
    """A normal with precision upper' upper."""

    mean: Array
    upper: Array

    def log_density(self, coef: Array) -> float:
        whitened = self.upper @ (coef - self.mean)
        return float(np.log(np.diag(self.upper)).sum() - whitened @ whitened / 2)


class IWLS(Transition):
    """One step for the direct coefficients (the baseline), and one for the rest."""

    def __init__(self, target: Target, hyper: Hyper, centre: Array) -> None:
        super().__init__(target, hyper)
        self.hyper = hyper
        parts = slice(target.dense, target.width), slice(0, target.dense)
        self.parts = [part for part in parts if part.stop > part.start]
        self.steps = len(self.parts)
        self.levels = [LevelSteps(target, group, centre) for group in target.groups]

    def iterate(self, rng: np.random.Generator, state: State, accepted: Accepted) -> Iterator[None]:
        target, hyper = self.target, self.hyper
        selectable, omegas = hyper.weight < 1, hyper.weight.copy()
        given = self.table.copy()  # the prior of tau2 given the indicators
        given[:, _kernels.SHARED] = 0
        while True:
            omegas[hyper.shared] = state.omega
            slab = rng.random(len(omegas)) < hyper.inclusion(state.variance, omegas)
            given[:, _kernels.WEIGHT] = slab
            a = 2 * hyper.weight[selectable] + slab[selectable]
            omegas[selectable] = rng.beta(a, 3 - a)
            if hyper.shared.any():
                ones, zeros = slab[hyper.shared].sum(), (~slab[hyper.shared]).sum()
                state.omega = rng.beta(hyper.omega[0] + ones, hyper.omega[1] + zeros)
            for i, part in enumerate(self.parts):
                accepted.metropolis[i] += self._step(rng, state, part)
            for levels in self.levels:
                levels.draw_levels(rng, state)
                levels.trade(rng, state)
                rescale(rng, target, given, levels.group.effect, state)
            _kernels.draw_variances(rng, state.coef, state.variance, 0.5, target.starts, given)
            self.draw_dispersion(rng, state)
            yield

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
            gradient = target.gradient(eta, coef, dispersion, part)
            curvature = likelihood.curvature(target.columns, eta, target.direct(coef))[part, part]
        elif part.start < target.dense:
            score, weights = likelihood.derivatives(*at)
            gradient, curvature = target.columns @ score, target.weighted_gram(np.abs(weights))
        else:
            gradient, curvature = likelihood.direct_score(*at), likelihood.direct_curvature(*at)[1]
        try:
            upper = linalg.cholesky(curvature + np.diag(precision))
            step = linalg.cho_solve((upper, False), gradient - precision * coef[part])
        except (linalg.LinAlgError, ValueError):  # ValueError: not finite
            return None
        return _Proposal(coef[part] + step, upper)
