"""Finds the directions in which a group's levels can trade against other coefficients."""

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array, chunks
from gamsel.sampler._target import Group, Target
from gamsel.sampler.steps._levels import Trades

_FLAT = 1e-13  # a mean square that rounding alone can leave


def find_trades(target: Target) -> Trades:
    found = [_of_group(target, group) for group in target.groups]
    bounds = np.cumsum([0, *(len(lifts) for _, _, lifts in found)])
    total, most = bounds[-1], np.diff(bounds).max(initial=0)
    levels = max((patterns.shape[1] for _, patterns, _ in found), default=0)
    trades = Trades(
        bounds=bounds,
        directions=np.zeros((total, target.width)),
        patterns=np.zeros((total, levels)),
        pulls=np.zeros((total, levels)),
        overlap=np.zeros((total, most)),
        lifts=np.zeros(total),
    )
    for g, (directions, patterns, lifts) in enumerate(found):
        span, pulls = slice(bounds[g], bounds[g + 1]), target.groups[g].penalised(patterns)
        trades.directions[span], trades.lifts[span] = directions, lifts
        trades.patterns[span, : pulls.shape[1]], trades.pulls[span, : pulls.shape[1]] = (
            patterns,
            pulls,
        )
        trades.overlap[span, : len(pulls)] = patterns @ pulls.T
    return trades


def _of_group(target: Target, group: Group) -> tuple[Array, Array, Array]:
    """The directions, patterns and lifts."""
    if group.loadings is not None:
        return _slopes_within_levels(target, group)
    directions, patterns, lifts = _constant_within_levels(target, group)
    if group.map is None or np.abs(means := patterns @ group.map.shares).max(initial=0) < _FLAT:
        return directions, patterns, lifts
    sums = linalg.null_space(means[None]).T  # a map's effects keep their mean of zero
    return sums @ directions, sums @ patterns, sums @ lifts


def _constant_within_levels(target: Target, group: Group) -> tuple[Array, Array, Array]:
    """Such columns, or sums of columns, can trade against the levels at no cost in fit."""
    levels = group.part.stop - group.part.start
    is_constant = np.array([group.by_level(column) is not None for column in target.columns], bool)
    means, within = _regress_within_levels(target, group)
    # A constant column is a direction by itself: its prior may be far tighter than the others'.
    varying = np.eye(target.dense)[~is_constant]
    sums = np.vstack(
        [np.eye(target.dense)[is_constant], _null(varying @ within @ varying.T) @ varying]
    )
    directions = np.pad(sums, ((0, 0), (0, target.width - target.dense)))
    patterns, lifts = sums @ means, np.zeros(len(sums))
    if len(target.likelihood.intercepts) or target.likelihood.ignores_level:
        together = np.zeros((1, target.width))
        together[0, target.dense + target.likelihood.intercepts] = 1
        directions = np.vstack([directions, together])
        patterns = np.vstack([patterns, np.ones(levels)])
        lifts = np.append(lifts, -1.0)
    return directions, patterns, lifts


def _slopes_within_levels(target: Target, group: Group) -> tuple[Array, Array, Array]:
    """So can any sum of columns that is a multiple of the loadings within each level."""
    slopes, within = _regress_within_levels(target, group)
    sums = _null(within)
    directions = np.pad(sums, ((0, 0), (0, target.width - target.dense)))
    return directions, sums @ slopes, np.zeros(len(sums))


def _regress_within_levels(target: Target, group: Group) -> tuple[Array, Array]:
    """Each column's coefficients on the group's own, and the mean products of what is left."""
    n, squares = len(group.codes), group.curvatures(np.ones(len(group.codes))).clip(1e-300)
    slopes = np.array([group.scores(column) / squares for column in target.columns])
    slopes, within = slopes.reshape(target.dense, len(squares)), np.zeros((target.dense,) * 2)
    for rows in chunks(n, target.dense):
        loadings = 1.0 if group.loadings is None else group.loadings[rows]
        rest = target.columns[:, rows] - slopes[:, group.codes[rows]] * loadings
        within += rest @ rest.T / n
    return slopes, within


def _null(within: Array) -> Array:
    values, vectors = np.linalg.eigh(within)
    return vectors[:, values < _FLAT].T
