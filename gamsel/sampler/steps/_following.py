"""Lets the groups' levels follow the columns that they could stand in for.

When those columns move by d, the levels move by -s P'd, which keeps the predictor nearly as it is.
So the sweep sees about what it would with the levels integrated out. That is the partially centred
parameterisation of Papaspiliopoulos, Roberts and Sköld (2003). The share s depends on the groups'
variances alone, which the step holds fixed.
"""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain
from gamsel.sampler.steps._rows import RowArrays, gradient, sums_by_level, try_out
from gamsel.sampler.steps._sweep import FIRST, Sweep, diagonalise
from gamsel.sampler.steps._vectors import add, assign, dot


class Following(NamedTuple):
    """For k `columns`, which make up whole effects.

    Attributes
    ----------
    patterns, pulls : (k, levels)
        P, and P times the levels' prior precision at tau2 = 1.
    curvature, across, within
        The likelihood's: in the sweep's coefficients, between P and those, and in P.
    pairs, penalties : (pairs, 2), (pairs, k, k)
        The groups that the prior joins, each with itself too; and its curvature in P between them,
        at a precision of 1.
    origin, coupling : (columns + k,), (columns + k, coefficients)
        The likelihood's gradient in all the columns and then in P is about `origin` less `coupling`
        times the coefficients. They are empty where that is too rough.
    """

    columns: Array
    patterns: Array
    pulls: Array
    curvature: Array
    across: Array
    within: Array
    pairs: Array
    penalties: Array
    origin: Array
    coupling: Array

    @classmethod
    def none(cls, curvature: Array) -> "Following":
        columns, pairs, empty = np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros((0, 0))
        prior = pairs, np.zeros((0, 0, 0))
        return cls(columns, empty, empty, curvature, empty, empty, *prior, np.zeros(0), empty)


@inner
def refit_sweep(following: Following, sweep: Sweep, chain: Chain, scale: float) -> float:
    """Give the sweep its curvature at the groups' present variances. Returns s."""
    columns, across, within = following.columns, following.across, following.within.copy()
    for pair, penalty in enumerate(following.penalties):
        precision = chain.precisions[following.pairs[pair, 0], following.pairs[pair, 1]] / scale
        for a in range(len(columns)):
            add(within[a], precision, penalty[a])
    gain = cost = 0.0
    is_moved = np.zeros(len(sweep.linear))
    for a, column in enumerate(columns):  # s minimises their curvatures, each relative to its own
        own, is_moved[column] = following.curvature[column, column] + 1e-300, 1.0
        gain, cost = gain + across[a, column] / own, cost + within[a, a] / own
    share = gain / cost if cost > 0 else 0.0

    for a, column in enumerate(columns):
        row = sweep.curvature[column]
        assign(row, following.curvature[column])
        add(row, -share, across[a])
        for b, other in enumerate(columns):
            row[other] += share * (share * within[a, b] - across[b, column])
        for other in range(len(row)):
            sweep.curvature[other, column] = row[other]
    for piece in sweep.pieces:
        if is_moved[piece[FIRST]]:
            diagonalise(sweep, piece)
    return share


@inner
def follow(following: Following, share: float, old: Array, new: Array) -> None:
    """Set the levels of `new`, from how its columns differ from those of `old`."""
    levels = new[len(following.curvature) :]
    assign(levels, old[len(following.curvature) :])
    for a, column in enumerate(following.columns):
        add(levels, share * (old[column] - new[column]), following.patterns[a])


@inner
def _add_prior_slopes(
    following: Following, rows: RowArrays, chain: Chain, factor: float, coef: Array, slopes: Array
) -> None:
    """Add `factor` times the gradient, in the columns, of the levels' log prior at s = 1."""
    for pair in following.pairs:
        g, h = pair[0], pair[1]
        levels, first = coef[rows.bounds[h] : rows.bounds[h + 1]], rows.bounds[g] - rows.bounds[0]
        precision = chain.precisions[g, h]
        for a, column in enumerate(following.columns):
            slopes[column] += factor * precision * dot(levels, following.pulls[a][first:])


@inner
def prior_gain(
    following: Following, rows: RowArrays, chain: Chain, share: float, coef: Array
) -> float:
    """The change in the levels' log prior, which is quadratic, as they follow to `coef`."""
    slopes, gain = np.zeros(len(following.curvature)), 0.0
    for at in (chain.coef, coef):
        _add_prior_slopes(following, rows, chain, share / 2, at, slopes)
    for column in following.columns:
        gain += slopes[column] * (coef[column] - chain.coef[column])
    return gain


@inner
def slopes_with_levels(
    following: Following,
    rows: RowArrays,
    chain: Chain,
    share: float,
    scale: float,
    coef: Array,
    first: int,
    last: int,
) -> Array:
    """The gradient at `coef` in the columns `first` to `last`, as the levels follow them."""
    width = len(following.curvature)
    slopes = np.zeros(width + len(following.columns))
    if len(following.coupling):
        for i in range(len(slopes)):
            slopes[i] = scale * (following.origin[i] - dot(coef, following.coupling[i]))
    else:
        try_out(rows, chain, coef)
        assign(slopes[:width], gradient(rows, chain, coef, first, last))
        for g in range(len(rows.slopes) if len(following.columns) else 0):
            scores = sums_by_level(rows, g, chain.out, np.int64(1))[rows.bounds[0] :]
            for a in range(len(following.columns)):
                slopes[width + a] += dot(scores, following.patterns[a])
    for a, column in enumerate(following.columns):
        slopes[column] -= share * slopes[width + a]
    _add_prior_slopes(following, rows, chain, share, coef, slopes)
    return slopes[:width]
