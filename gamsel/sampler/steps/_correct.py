"""Proposals from the sweep, accepted with probability exp of the change in l - q.

A chain that is reversible for an approximate posterior makes a proposal whose Metropolis-Hastings
ratio is just that of the true to the approximate density (Liu, 2001, section 9.4).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain
from gamsel.sampler.steps._sweep import Sweep
from gamsel.sampler.steps._vectors import add, dot, normals


class Anchors(NamedTuple):
    """Where the quadratic expects each segment, given the rest.

    With a segment's `damping` k and A = (1 + k) H + a typical prior precision, its anchor is
    A^-1 (b - H_others others + noisy), where noisy ~ N(k H segment, k H).

    Attributes
    ----------
    origin, slopes
        A^-1 b, and A^-1 H_others for the coefficients times their `scales`, so that single
        precision does in any units. `slopes` has no columns if there is one segment.
    root, inverse
        A square root of k H, and A^-1. They have no rows if no segment is damped.
    """

    damping: Array
    origin: Array
    slopes: Array
    scales: Array
    root: Array
    inverse: Array


@inner
def anchor_of(
    rng: Generator, anchors: Anchors, coef: Array, first: int, last: int, scale: float, damped: bool
) -> tuple[Array, Array]:
    """The coefficients with the segment `first` to `last` at its anchor; and `noisy`.

    The quadratic's slope is then taken from the true gradient there. The anchor does not depend on
    the segment, so the step stays exact. Damping conditions on a noisy copy of the segment, which
    shortens the step and draws the anchor near (Titsias and Papaspiliopoulos, 2018).
    """
    anchor, scaled, noisy = coef.copy(), np.empty(len(anchors.scales)), np.zeros(last - first)
    if damped:
        rotated = np.zeros(last - first)
        add(rotated, scale**-0.5, normals(rng, last - first))
        for i in range(first, last):
            add(rotated, coef[i], anchors.root[i])
        for i in range(first, last):
            noisy[i - first] = dot(rotated, anchors.root[i])
    for i in range(len(scaled)):
        scaled[i] = coef[i] * anchors.scales[i]
    for i in range(first, last):
        anchor[i] = anchors.origin[i] - dot(anchors.slopes[i], scaled) / anchors.scales[i]
        anchor[i] += dot(noisy, anchors.inverse[i]) if damped else 0.0
    return anchor, noisy


@inner
def to_linear(
    slopes: Array, sweep: Sweep, scale: float, anchor: Array, first: int, noisy: Array, k: float
) -> Array:
    """Turn a segment's gradient at its anchor into its b. Returns the b for sweeps damped by k."""
    damped, own = slopes.copy(), anchor[first : first + len(noisy)]
    for i in range(first, first + len(noisy)):
        slopes[i] = slopes[i] / scale + dot(own, sweep.curvature[i][first:])
        damped[i] = (slopes[i] + noisy[i - first]) / (1 + k)
    return damped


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
