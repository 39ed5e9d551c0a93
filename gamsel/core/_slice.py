"""Univariate slice sampling (Neal, 2003), with a fixed bracket."""

from collections.abc import Callable

import numpy as np

_MOST_SHRINKS = 60


def slice_step(
    rng: np.random.Generator, log_density: Callable[[float], float], current: float, width: float
) -> float:
    """One step from `current`. NaN counts as zero density."""
    floor = log_density(current) - rng.exponential()
    left = current - width * rng.random()
    right = left + width
    for _ in range(_MOST_SHRINKS):
        proposal = left + (right - left) * rng.random()
        if log_density(proposal) > floor:
            return proposal
        left, right = (proposal, right) if proposal < current else (left, proposal)
    return current
