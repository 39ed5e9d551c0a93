"""Proposals from the sweep, accepted with probability exp of the change in l - q.

A chain that is reversible for an approximate posterior makes a proposal whose Metropolis-Hastings
ratio is just that of the true to the approximate density (Liu, 2001, section 9.4).
"""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain
from gamsel.sampler.steps._sweep import Sweep
from gamsel.sampler.steps._vectors import add, dot


class Anchors(NamedTuple):
    """Where the quadratic expects each segment, given the rest: `origin` less `slopes` times those.

    `slopes` are for the coefficients times their `scales`, so single precision does in any units.
    They have no columns if there is one segment.
    """

    origin: Array
    slopes: Array
    scales: Array


@inner
def anchor_of(anchors: Anchors, coef: Array, first: int, last: int) -> Array:
    """The coefficients with the segment `first` to `last` at its anchor.

    The quadratic's slope is then taken from the true gradient there. The anchor does not depend on
    the segment, so the step stays exact.
    """
    anchor, scaled = coef.copy(), np.empty(len(anchors.scales))
    for i in range(len(scaled)):
        scaled[i] = coef[i] * anchors.scales[i]
    for i in range(first, last):
        anchor[i] = anchors.origin[i] - dot(anchors.slopes[i], scaled) / anchors.scales[i]
    return anchor


@inner
def to_linear(
    slopes: Array, sweep: Sweep, scale: float, anchor: Array, first: int, last: int
) -> None:
    """Turn a segment's gradient at its anchor into the b of its quadratic."""
    for i in range(first, last):
        slopes[i] = slopes[i] / scale + dot(anchor[first:last], sweep.curvature[i][first:])


@inner
def quadratic_gain(
    sweep: Sweep, chain: Chain, linear: Array, coef: Array, first: int, last: int
) -> float:
    """The change in q, at unit precision, if the segment moves to its place in `coef`."""
    both, change = coef[first:last].copy(), 0.0
    add(both, 1.0, chain.coef[first:])
    for i in range(first, last):
        slope = linear[i] - dot(both, sweep.curvature[i][first:]) / 2
        change += (coef[i] - chain.coef[i]) * slope
    return change
