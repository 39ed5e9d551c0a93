"""What every sampler's transition has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._blas import single_blas_thread
from gamsel.core._boundary import protected
from gamsel.priors._scaling import Hyper
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler.steps._variances import prior_table

T = TypeVar("T")

Tick = Callable[[int], None]
"""Is told of the iterations done since its last call."""


def no_tick(iterations: int) -> None:
    """For runs that are too short to show their progress."""


def as_a_chain(work: Callable[[], T]) -> T:
    """Safe from signals, on one BLAS thread, and silent about overflow, which means rejection."""

    def run() -> T:
        with single_blas_thread(), np.errstate(all="ignore"):
            return work()

    return protected(run)


class Transition(ABC):
    """A Markov transition. It holds no state, so that chains can share one."""

    is_compiled = False
    """An iteration runs without the interpreter's lock."""

    def __init__(self, target: Target, hyper: Hyper, quadratic: Quadratic) -> None:
        self.target, self.hyper, self.quadratic = target, hyper, quadratic
        self.table = prior_table(hyper)

    def run(
        self,
        rng: np.random.Generator,
        state: State,
        skip: int,
        keep: int,
        tick: Tick,
        every: int = 1,
    ) -> tuple[Trace, Array]:
        """Advance `state`: `skip` iterations, then `keep` draws, `every` iterations apart.

        Also returns the acceptance rate of each Metropolis step.
        """
        return as_a_chain(lambda: self._run(rng, state, skip, keep, tick, every))

    @abstractmethod
    def _run(
        self, rng: np.random.Generator, state: State, skip: int, keep: int, tick: Tick, every: int
    ) -> tuple[Trace, Array]: ...

    def record(self) -> dict[str, int]:
        """The planner's choices, if it made any."""
        return {}
