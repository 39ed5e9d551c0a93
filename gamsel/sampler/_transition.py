"""What every sampler's transition has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Target
from gamsel.sampler._tuning import Tuning
from gamsel.sampler.steps._variances import prior_table

Tick = Callable[[int], None]
"""Is told of the iterations done since its last call."""


def no_tick(iterations: int) -> None:
    """For runs that are too short to show their progress."""


class Accepted(NamedTuple):
    """Rates of acceptance: of each Metropolis step, that of a map, and the Hamiltonian step."""

    metropolis: Array
    regions: float = 0.0
    hamiltonian: float = 0.0


class Transition(ABC):
    """A Markov transition. It holds no state, so that chains can share one."""

    steps = 1
    """The number of Metropolis steps."""

    compiled = False
    """An iteration runs without the interpreter's lock."""

    tuning: Tuning | None = None
    """Set where the warm-up had choices to make."""

    def __init__(self, target: Target, hyper: Hyper) -> None:
        self.target, self.table = target, prior_table(hyper)

    @abstractmethod
    def run(
        self,
        rng: np.random.Generator,
        state: State,
        skip: int,
        keep: int,
        tick: Tick,
        every: int = 1,
    ) -> tuple[Trace, Accepted]:
        """Advance `state`: `skip` iterations, then `keep` draws, `every` iterations apart."""
