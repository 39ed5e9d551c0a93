"""Finds the directions in which a group's levels can trade against other coefficients."""

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array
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
    """Such columns can trade against the levels at no cost in fit."""
    levels = group.part.stop - group.part.start
    each = {i: group.by_level(column) for i, column in enumerate(target.columns)}
    constant = {i: pattern for i, pattern in each.items() if pattern is not None}
    directions = np.eye(target.width)[list(constant)]
    patterns = np.reshape(list(constant.values()), (len(constant), levels))
    lifts = np.zeros(len(constant))
    if len(target.likelihood.intercepts) or target.likelihood.ignores_level:
        together = np.zeros((1, target.width))
        together[0, target.dense + target.likelihood.intercepts] = 1
        directions = np.vstack([directions, together])
        patterns = np.vstack([patterns, np.ones(levels)])
        lifts = np.append(lifts, -1.0)
    return directions, patterns, lifts


def _slopes_within_levels(target: Target, group: Group) -> tuple[Array, Array, Array]:
    """So can any sum of columns that is a multiple of the loadings within each level."""
    squares = group.curvatures(np.ones(len(group.codes))).clip(1e-300)
    slopes = np.array([group.scores(column) / squares for column in target.columns])
    slopes = slopes.reshape(target.dense, len(squares))
    rest = target.columns - group.in_rows(slopes)
    values, vectors = np.linalg.eigh(rest @ rest.T / len(group.codes))
    sums = vectors[:, values < _FLAT].T
    directions = np.pad(sums, ((0, 0), (0, target.width - target.dense)))
    return directions, sums @ slopes, np.zeros(len(sums))
