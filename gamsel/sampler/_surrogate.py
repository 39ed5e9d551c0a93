"""Surrogate transitions: propose by sweeping under a quadratic, then correct by the likelihood."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from gamsel._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler import _kernels
from gamsel.sampler._block import Block
from gamsel.sampler._elliptical import elliptical_step
from gamsel.sampler._levels import LevelSteps, rescale
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Transition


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
            accepted += 1
            yield


class Corrected(Whole):
    """Each proposal is accepted with probability exp of the change in l - q.

    Where acceptance is high, several successive proposals are scored in one pass over the data,
    and those after a rejection are thrown away. The elliptical step then comes rarely, and a
    joint draw inside the proposal takes over its work on correlated columns.
    """

    def __init__(
        self, target: Target, hyper: Hyper, quadratic: Quadratic, acceptance: float = 0.0
    ) -> None:
        super().__init__(target, hyper, quadratic)
        self.cycle = 16 if acceptance > 0.93 else 8 if acceptance > 0.85 else 2
        self.ahead = self.cycle if self.cycle > 2 else 1
        if len(target.offset) > 20_000:  # a wasted proposal now costs more than a further pass
            self.ahead = max(self.ahead // 2, 1)
        if target.likelihood.dispersed:
            self.ahead = 1

    def iterate(self, rng: np.random.Generator, state: State, accepted: Array) -> Iterator[None]:
        target = self.target
        while True:
            elliptical_step(rng, target, self.quadratic, state)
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
                        accepted += 1
                    self.draw_dispersion(rng, state)
                    left -= 1
                    yield
                    if not accept:
                        break


class Blocked(Transition):
    """One block at a time, for models that are wide, far from quadratic, or have groups."""

    def __init__(
        self, target: Target, hyper: Hyper, quadratic: Quadratic, parts: Sequence[slice]
    ) -> None:
        super().__init__(target, hyper)
        self.quadratic, self.steps = quadratic, len(parts)
        self.blocks = [Block(target, quadratic, self.table, part) for part in parts]
        self.levels = [LevelSteps(target, group, quadratic.centre) for group in target.groups]
        cut = sorted({int(effect) for block in self.blocks for effect in block.cut})
        self.rescaled = [*cut, *(group.effect for group in target.groups)]

    def iterate(self, rng: np.random.Generator, state: State, accepted: Array) -> Iterator[None]:
        target, table = self.target, self.table
        for iteration in count():
            for i, block in enumerate(self.blocks):
                accepted[i] += self._step(rng, block, state)
            for levels in self.levels:
                levels.draw_levels(rng, state)
                levels.trade(rng, state)
            _kernels.draw_variances(
                rng, state.coef, state.variance, state.omega, target.starts, table
            )
            for effect in self.rescaled:
                rescale(rng, target, table, effect, state)
            if len(self.omega_prior):
                state.omega = _kernels.draw_omega(
                    rng, state.omega, state.variance, table, *self.omega_prior
                )
            if iteration % 2 == 0:
                elliptical_step(rng, target, self.quadratic, state)
            self.draw_dispersion(rng, state)
            yield

    def _step(self, rng: np.random.Generator, block: Block, state: State) -> bool:
        """The slope comes from the block at its centre, so does not depend on its value."""
        target, part = self.target, block.part
        old, coef = state.coef[part], state.coef.copy()
        coef[part] = block.centre
        eta = state.eta + target.shift(block.centre - old, part)
        linear = target.gradient(eta, coef, state.dispersion, part) + block.at_centre
        scale = target.likelihood.precision(state.dispersion)
        coefs, variances, _ = block.propose(rng, state, linear, scale, len(self.blocks) == 1)
        coef[part] = new = coefs[0]
        eta += target.shift(new - block.centre, part)
        value = target.value(eta, coef, state.dispersion)
        change = scale * (new - old) @ (linear - block.curvature @ (new + old) / 2)
        if not value - state.value - change > -rng.exponential():
            return False
        state.coef, state.eta, state.value = coef, eta, value
        state.variance[block.effects] = variances[0]
        return True
