"""Surrogate transitions: propose by sweeping under a quadratic, then correct by the likelihood."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gamsel._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler import _kernels
from gamsel.sampler._block import Block
from gamsel.sampler._elliptical import elliptical_step
from gamsel.sampler._state import State
from gamsel.sampler._tails import tail_steps
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition, Tuning


class Whole(Transition):
    """All coefficients in one block."""

    def __init__(self, target: Target, hyper: Hyper, quadratic: Quadratic) -> None:
        super().__init__(target, hyper)
        self.quadratic = quadratic
        self.block = Block(target, quadratic, self.table, slice(0, target.width))

    def propose(
        self, rng: np.random.Generator, state: State, joint: bool, number: int
    ) -> tuple[Array, Array, Array]:
        scale = self.target.likelihood.precision(state.dispersion)
        linear = self.quadratic.linear
        return self.block.propose(rng, state, linear, scale, joint, number, self.omega_prior)

    def iterate(self, rng: np.random.Generator, state: State, accepted: Array) -> Iterator[None]:
        """With no correction, which is exact when the likelihood is quadratic."""
        likelihood = self.target.likelihood
        for iteration in count():
            coefs, variances, omegas = self.propose(rng, state, iteration % 2 == 0, 1)
            state.coef, state.variance, state.omega = coefs[0], variances[0], omegas[0]
            state.eta = self.target.predictor(state.coef)
            state.dispersion = likelihood.draw_dispersion(rng, state.eta, state.dispersion)
            accepted[0] += 1
            yield


class Corrected(Whole):
    """Each proposal is accepted with probability exp of the change in l - q.

    Where acceptance is high, several successive proposals are scored in one pass over the data,
    and those after a rejection are thrown away. The elliptical step then comes rarely, and a
    joint draw inside the proposal takes over its work on correlated columns.
    """

    tuning: Tuning

    def __init__(self, target: Target, hyper: Hyper, quadratic: Quadratic, tuning: Tuning) -> None:
        super().__init__(target, hyper, quadratic)
        self.tuning, acceptance = tuning, 0.0 if tuning.leap else tuning.acceptance
        self.cycle = 16 if acceptance > 0.93 else 8 if acceptance >= 0.8 else 2
        self.ahead = self.cycle if acceptance > 0.85 else self.cycle // 2
        if len(target.offset) > 20_000:  # a wasted proposal now costs more than a further pass
            self.ahead = max(self.ahead // 2, 1)
        if target.likelihood.dispersed:
            self.ahead = 1
        self.compiled = self.ahead > 1

    def iterate(self, rng: np.random.Generator, state: State, accepted: Array) -> Iterator[None]:
        target = self.target
        while True:
            elliptical_step(rng, target, self.quadratic, state)
            if self.tuning.leap:
                moved = tail_steps(rng, target, self.quadratic, self.table, self.tuning, state)
                accepted[-1] += self.cycle * moved
            _kernels.draw_variances(
                rng, state.coef, state.variance, state.omega, target.starts, self.table
            )
            left = self.cycle
            while left:
                coefs, variances, omegas = self.propose(
                    rng, state, self.cycle > 2, min(self.ahead, left)
                )
                etas = target.predictor(coefs)
                values = target.value(etas, coefs, state.dispersion)
                excess = values - self.quadratic(coefs)
                current = state.value - self.quadratic(state.coef)
                for i in range(len(coefs)):
                    accept = excess[i] - current > -rng.exponential()
                    if accept:
                        state.coef, state.variance, state.omega = coefs[i], variances[i], omegas[i]
                        state.eta, state.value, current = etas[i], values[i], excess[i]
                        accepted[0] += 1
                    self.draw_dispersion(rng, state)
                    left -= 1
                    yield
                    if not accept:
                        break
