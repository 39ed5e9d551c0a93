"""Slice sampling (Neal, 2003) with a fixed bracket, as the parts of a caller's loop."""

import math

from numpy.random import Generator

from gamsel.core._jit import inner

MOST_SHRINKS = 80  # by then the bracket is down to rounding


@inner
def log_uniform(rng: Generator) -> float:
    return math.log(1 - rng.random())


@inner
def open_slice(
    rng: Generator, current: float, height: float, bracket: float
) -> tuple[float, float, float]:
    """The floor of a slice under `height`, and the ends of a bracket around `current`."""
    floor, left = height + log_uniform(rng), current - bracket * rng.random()
    return floor, left, left + bracket


@inner
def shrunk(left: float, right: float, rejected: float, current: float) -> tuple[float, float]:
    return (rejected, right) if rejected < current else (left, rejected)
