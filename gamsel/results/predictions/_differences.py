"""Slopes by finite differences, which must agree over two sizes of step."""

from collections.abc import Callable

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.terms._axis import Axis

_OF_RANGE, _OF_SMALLEST, _LEAST = 1e-6, 1e-4, 1e-11
_AGREEING = 0.02  # of a slope's size and its sd


def slopes(over: Callable[[float], Array], axis: Axis) -> Array:
    """`over(step)` gives the difference quotients, with the draws on the last axis."""
    width = axis.upper - axis.lower
    step = _OF_RANGE * width
    if axis.lower > 0:  # a logarithm changes fastest there
        step = float(np.clip(_OF_SMALLEST * axis.lower, _LEAST * width, step))
    coarse, fine = over(4 * step), over(step)
    size = np.abs(fine.mean(axis=-1)) + fine.std(axis=-1)
    if np.any(np.abs((coarse - fine).mean(axis=-1)) > _AGREEING * (size + size.mean())):
        raise GamselError(
            f"The model jumps or is infinitely steep at some values of {axis.label!r}, as a "
            "threshold or the root of zero is, so it has no slope there. Use avg_comparisons(), or "
            "differences of effect()."
        )
    return fine
