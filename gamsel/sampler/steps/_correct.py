"""Proposals from the sweep, accepted with probability exp of the change in l - q.

A chain that is reversible for an approximate posterior makes a proposal whose Metropolis-Hastings
ratio is just that of the true to the approximate density (Liu, 2001, section 9.4).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.sampler.steps._model import Chain, Rows, add_columns, evaluate, gradient, move_to
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._sweep import Sweep, columns_of
from gamsel.sampler.steps._vectors import add, assign, dot, normals


class Anchors(NamedTuple):
    """Where the quadratic expects each segment, given the rest.

    With a segment's `damping` k and A = (1 + k) H + a typical prior precision, its anchor is
    A^-1 (b - H_others others + noisy), where noisy ~ N(k H segment, k H). Each array has a row per
    column; `root` and `inverse` have none if no segment is damped.

    Attributes
    ----------
    origin, follow
        A^-1 b, and A^-1 H_others.
    root, inverse
        A square root of k H, and A^-1.
    """

    damping: Array
    origin: Array
    follow: Array
    root: Array
    inverse: Array


@inner
def anchored_slope(
    rng: Generator,
    tiles: Array,
    sweep: Sweep,
    anchors: Anchors,
    chain: Chain,
    segment: int,
    scale: float,
) -> tuple[Array, Array]:
    """A segment's b from the true gradient at its anchor; and the b for its sweeps, if damped.

    The anchor does not depend on the segment, so the step stays exact. Damping first draws a noisy
    copy of the segment and conditions on it, which shortens the step and draws the anchor near. It
    is the auxiliary gradient-based sampler of Titsias and Papaspiliopoulos (2018).
    """
    (first, last), damping = columns_of(sweep, segment), anchors.damping[segment]
    anchor, noisy = chain.coef.copy(), np.zeros(last - first)
    if damping:
        rotated = normals(rng, last - first)
        for i in range(len(rotated)):
            rotated[i] /= math.sqrt(scale)
        for i in range(first, last):
            add(rotated, chain.coef[i], anchors.root[i])
        for i in range(first, last):
            noisy[i - first] = dot(rotated, anchors.root[i])
    for i in range(first, last):
        anchor[i] = anchors.origin[i] - dot(anchors.follow[i], chain.coef)
        if damping:
            anchor[i] += dot(noisy, anchors.inverse[i])
    assign(chain.trial, chain.eta)
    add_columns(tiles, first, last, anchor, chain.coef, chain.trial)
    linear = gradient(tiles, chain, chain.trial, anchor, first, last)
    damped = linear.copy()
    for i in range(first, last):
        linear[i] = linear[i] / scale + dot(anchor[first:last], sweep.curvature[i][first:])
        damped[i] = (linear[i] + noisy[i - first]) / (1 + damping)
    return linear, damped


@inner
def correct(
    rng: Generator,
    sweep: Sweep,
    chain: Chain,
    segment: int,
    linear: Array,
    scale: float,
    coef: Array,
    variance: Array,
    omega: float,
) -> bool:
    """Accept or reject a proposal for a segment, whose predictor is in `chain.trial`."""
    first, last = columns_of(sweep, segment)
    both, change = coef[first:last].copy(), 0.0
    add(both, 1.0, chain.coef[first:])
    for i in range(first, last):
        slope = linear[i] - dot(both, sweep.curvature[i][first:]) / 2
        change += scale * (coef[i] - chain.coef[i]) * slope
    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    if not value - chain.now.value - change > log_uniform(rng):
        return False
    move_to(chain, coef, chain.trial, value)
    assign(chain.variance, variance)
    chain.now.omega = omega
    return True


@inner
def shifts_of(rows: Rows, coefs: Array, shifts: Array) -> None:
    """How far each of several proposals moves the predictor from the centre, in one pass.

    `shifts` has shape (tiles, proposals, rows).
    """
    distances = np.empty((len(coefs), rows.tiles.shape[1]), np.float32)
    for k in range(len(coefs)):
        for j in range(distances.shape[1]):
            distances[k, j] = coefs[k, j] - rows.centre[j]
    for b in range(len(rows.tiles)):
        np.dot(distances, rows.tiles[b], shifts[b])


@inner
def shifted(rows: Rows, shifts: Array, proposal: int, eta: Array) -> None:
    length = shifts.shape[2]
    for b in range(len(shifts)):
        own, shift = eta[b * length : (b + 1) * length], shifts[b, proposal]
        at_centre = rows.at_centre[b * length :]
        for i in range(len(own)):
            own[i] = at_centre[i] + shift[i]
