"""How a model is sampled."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._options import choice, whole


@dataclass(frozen=True)
class Settings:
    draws: int
    warmup: int
    chains: int
    seed: int
    sampler: str

    @classmethod
    def checked(cls, draws: Any, warmup: Any, chains: Any, seed: Any, sampler: Any) -> "Settings":
        return cls(
            whole("draws", draws, 4, 10**7),
            whole("warmup", warmup, 0, 10**7),
            whole("chains", chains, 1, 1000),
            as_seed(seed),
            choice("sampler", sampler, ("surrogate", "iwls", "laplace")),
        )

    def for_part(self, place: int) -> "Settings":
        """With a seed of its own, for a part of the model that is drawn apart."""
        return replace(self, seed=self.seed + 2**32 * (place + 1))

    def for_imputation(self, place: int) -> "Settings":
        """Of one chain of a pooled fit."""
        return replace(self, chains=1, seed=self.seed + 2**64 * (place + 1))


def as_seed(seed: Any) -> int:
    """An integer that reproduces the run, also when the user gave none."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return whole("seed", seed, 0, 2**128)
