"""What every sampler's transition has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gamsel._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler import _kernels
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Target


@dataclass(frozen=True)
class Tuning:
    """What the warm-up has chosen.

    Attributes
    ----------
    parts, damping
        The blocks, and how far each one's steps are shortened.
    precision
        A typical prior precision of each coefficient, relative to the likelihood's.
    acceptance
        The lowest acceptance rate that the warm-up saw last.
    leap
        The size of a leapfrog step; 0 for no Hamiltonian step.
    loose
        For each effect, the share of the rescaling steps that go to it; None for no such steps.
    """

    parts: list[slice]
    damping: list[float]
    precision: Array
    acceptance: float = 0.0
    leap: float = 0.0
    loose: Array | None = None


class Transition(ABC):
    """A Markov transition. It holds no state, so that chains can share one."""

    steps = 1
    """The number of Metropolis steps. Acceptance is counted for each, then for the Hamiltonian."""

    compiled = False
    """Most of an iteration runs without the interpreter's lock, whatever the data."""

    tuning: Tuning | None = None
    """Set where the warm-up had choices to make."""

    def __init__(self, target: Target, hyper: Hyper) -> None:
        self.target, self.table = target, _kernels.prior_table(hyper)
        self.omega_prior = np.array(hyper.omega if hyper.shared.any() else ())

    @abstractmethod
    def iterate(self, rng: np.random.Generator, state: State, accepted: Array) -> Iterator[None]:
        """Advance `state` for ever, pausing after each iteration and counting acceptances."""

    def run(
        self,
        rng: np.random.Generator,
        state: State,
        skip: int,
        keep: int,
        tick: Callable[[], None],
        every: int = 1,
    ) -> tuple[Trace, Array]:
        """Advance `state`: `skip` iterations, then `keep` draws that are `every` iterations apart.

        Also returns each step's acceptance rate.
        """
        trace, accepted = Trace.empty(keep, state), np.zeros(self.steps + 1)
        iterations = range(-skip, keep * every)
        with np.errstate(all="ignore"):  # overflow means rejection
            for i, _ in zip(iterations, self.iterate(rng, state, accepted), strict=False):
                if i >= 0:
                    trace.record(i // every, state)
                tick()
        return trace, accepted / len(iterations)

    def draw_dispersion(self, rng: np.random.Generator, state: State) -> None:
        if self.target.likelihood.dispersed:
            state.dispersion = self.target.likelihood.draw_dispersion(
                rng, state.eta, state.dispersion
            )
            state.value = self.target.value(state.eta, state.coef, state.dispersion)
