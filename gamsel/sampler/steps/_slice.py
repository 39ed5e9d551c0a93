"""Slice sampling (Neal, 2003) with a fixed bracket, as the parts of a caller's loop."""

import math

from numpy.random import Generator

from gamsel.core._kernel import inner

MOST_SHRINKS = 80  # by then the bracket is down to rounding
_BRACKET_IN_SDS = 8.0


@inner
def log_uniform(rng: Generator) -> float:
    return math.log(1 - rng.random())


@inner
def bracket_for(spread: float, widest: float) -> float:
    """Where each trial costs a pass over the rows. The posterior sd is `spread`, or less."""
    return min(_BRACKET_IN_SDS * spread, widest)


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
