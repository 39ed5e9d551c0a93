"""Proposals under a quadratic b'x - x'Hx / 2. They see the priors, and never the data.

The sweep is a partially collapsed Gibbs sampler (van Dyk and Park, 2008): each effect's variance
is drawn with its coefficients and its indicator integrated out, and then the coefficients given
it. So an effect can pass between spike and slab in one step, however many columns it has.

Throughout, `linear` is b and `curvature` is H, and `scale` multiplies both.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Priors
from gamsel.sampler.steps._joint import draw_jointly
from gamsel.sampler.steps._omega import draw_omega
from gamsel.sampler.steps._variances import prior_inclusion, variance_collapsed
from gamsel.sampler.steps._vectors import add, dot, shuffled

EFFECT, FIRST, LAST, FREE, ROTATION = range(5)
UNTOUCHED = 1e-13  # of a piece's largest eigenvalue


class Sweep(NamedTuple):
    """The quadratic, cut into pieces. A piece is an effect, or as much of it as one segment holds.

    Attributes
    ----------
    fitted_curvature
        H as it was fitted, for steps that move all the columns. `curvature` may change with the
        spread, or with the groups' variances.
    pieces
        A row for each: its EFFECT, its columns from FIRST to LAST, whether its variance is FREE to
        change, and where its ROTATION starts in `rotations`.
    rotations, spectrum
        The eigenvectors of each piece's part of H, row by row, and its eigenvalues.
    segments
        Each segment's first piece, and then the number of pieces.
    lines, first_lines
        The effects of one column that are correlated within their segment; see `draw_jointly`.
        Then where each segment's begin, and their number.
    """

    linear: Array
    curvature: Array
    fitted_curvature: Array
    pieces: Array
    rotations: Array
    spectrum: Array
    segments: Array
    lines: Array
    first_lines: Array


@inner
def columns_of(sweep: Sweep, segment: int) -> tuple[int, int]:
    first, last = sweep.segments[segment], sweep.segments[segment + 1] - 1
    return sweep.pieces[first, FIRST], sweep.pieces[last, LAST]


@inner
def diagonalise(sweep: Sweep, piece: Array) -> None:
    """Renew a piece's rotation and spectrum, after its curvature has changed."""
    first, last = piece[FIRST], piece[LAST]
    values, vectors = np.linalg.eigh(sweep.curvature[first:last, first:last].copy())
    for i in range(len(values)):
        sweep.spectrum[first + i] = values[i] if values[i] > UNTOUCHED * abs(values[-1]) else 0.0
        for j in range(len(values)):
            sweep.rotations[piece[ROTATION] + i * len(values) + j] = vectors[j, i]


@inner
def _sweep(
    rng: Generator,
    sweep: Sweep,
    table: Array,
    segment: int,
    linear: Array,
    scale: float,
    coef: Array,
    variance: Array,
    omega: Array,
) -> None:
    """Draw each piece's tau2 and coefficients given the rest of the segment, in a random order."""
    (start, stop), pieces = columns_of(sweep, segment), sweep.pieces
    work, together = np.empty((4, stop - start)), coef[start:stop]
    gradient, score, information, shrinkage = work[0], work[1], work[2], work[3]
    for place in shuffled(rng, sweep.segments[segment + 1] - sweep.segments[segment]):
        piece = sweep.segments[segment] + place
        j, first = pieces[piece, EFFECT], pieces[piece, FIRST]
        mine, vectors = (
            coef[first : pieces[piece, LAST]],
            sweep.rotations[pieces[piece, ROTATION] :],
        )
        width = len(mine)

        # The piece's likelihood given the rest, in its eigenbasis.
        for i in range(width):
            gradient[i] = linear[first + i] - dot(together, sweep.curvature[first + i][start:])
        for i in range(width):
            vector = vectors[i * width : (i + 1) * width]
            information[i] = scale * sweep.spectrum[first + i]
            score[i] = 0.0
            if information[i] > 0:
                score[i] = scale * dot(vector, gradient) + information[i] * dot(vector, mine)
            shrinkage[i] = 1 / (1 + variance[j] * information[i])

        if pieces[piece, FREE]:
            chance = prior_inclusion(table, j, variance, omega)
            variance[j] = variance_collapsed(
                rng, variance[j], table[j], chance, score, information, shrinkage, width
            )

        # Given tau2 the directions are independent. Draw each, and rotate back.
        mine.fill(0.0)
        for i in range(width):
            spread = 1 / (information[i] + 1 / variance[j])
            drawn = score[i] * spread + math.sqrt(spread) * rng.standard_normal()
            add(mine, drawn, vectors[i * width :])


@inner
def propose(
    rng: Generator,
    sweep: Sweep,
    priors: Priors,
    segment: int,
    linear: Array,
    scale: float,
    sweeps: int,
    coef: Array,
    variance: Array,
    omega: Array,
) -> None:
    """Sweeps with a middle step between each two, which together are reversible.

    The middle step draws omega, and the strong columns jointly. `coef`, `variance` and `omega`
    change in place.
    """
    start, stop = columns_of(sweep, segment)
    lines = sweep.lines[sweep.first_lines[segment] : sweep.first_lines[segment + 1]]
    for left in range(sweeps - 1, -1, -1):
        _sweep(rng, sweep, priors.table, segment, linear, scale, coef, variance, omega)
        if left == 0:
            break
        draw_omega(rng, priors, variance, omega)
        draw_jointly(
            rng, priors, sweep.curvature, linear, scale, start, stop, lines, coef, variance, omega
        )
        if len(lines):  # variances have moved, so omega must mirror its first draw
            draw_omega(rng, priors, variance, omega)
