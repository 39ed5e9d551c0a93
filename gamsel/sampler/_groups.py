"""Finds the effects that the groups' levels could stand in for, exactly or nearly."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.priors._scaling import Hyper
from gamsel.sampler._map import Map
from gamsel.sampler._matrix import DesignMatrix
from gamsel.sampler._mode import solver
from gamsel.sampler._plan import is_coupled_to_levels
from gamsel.sampler._state import Trace
from gamsel.sampler._target import Group, Target, semidefinite
from gamsel.sampler.steps._following import Following
from gamsel.sampler.steps._recentre import Nests

_INFLATED = 2.0  # the factor by which the levels raise a column's variance
_PROBES = 64


def find_nests(target: Target) -> Nests:
    """A map or a slope holds none, since its levels' prior would couple the directions."""
    intercepts = _intercepts(target)
    pairs, moves = [], [sparse.csr_array((0, target.size))]
    for group in intercepts:
        for effect in np.flatnonzero(target.starts[1:] <= target.dense).tolist():
            if (patterns := _within_levels(target, effect, group)) is not None:
                _, rotation = np.linalg.eigh(patterns @ patterns.T)
                pairs.append((effect, group.effect))
                moves.append(_moves(target, effect, rotation.T, group, rotation.T @ patterns))
        for other in intercepts:
            if other is not group and (parents := group.by_level(other.codes)) is not None:
                identity = sparse.eye_array(other.size, format="csr")
                pairs.append((other.effect, group.effect))
                moves.append(_moves(target, other.effect, identity, group, identity[parents].T))
    outer, inner = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
    rows = sparse.vstack(moves, format="csr")
    return Nests(
        outer, inner, rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data
    )


def _within_levels(target: Target, effect: int, group: Group) -> Array | None:
    """Its columns once for each level, if they are constant there; as a random sum of them is."""
    part = target.part(effect)
    probe = np.random.default_rng(0).random(part.stop - part.start)
    if group.by_level(target.shift(probe / len(probe), part)) is None:
        return None
    return target.columns.at(group.one_row_of_each())[part]


def find_following(target: Target, hyper: Hyper, states: Trace, nests: Nests) -> Following | None:
    """How the levels bear on the columns, at these `states`."""
    centre, dispersion = states.coef.mean(axis=0), float(np.median(states.dispersion))
    at = target.predictor(centre), target.direct(centre), dispersion
    weights = np.abs(target.likelihood.derivatives(*at)[1])
    levels = LevelSystem(
        target, weights, *(np.median(v, axis=0) for v in (states.variance, states.shapes))
    )
    columns, patterns = _patterns(target, hyper, nests, levels, weights)
    is_coupled = is_coupled_to_levels(target, float(weights.sum()))
    if not (len(columns) or is_coupled):
        return None

    own = [patterns[:, target.among_levels(group)] for group in target.groups]
    pulls = [group.penalised(part) for group, part in zip(target.groups, own, strict=True)]
    in_rows = sum(group.in_rows(part) for group, part in zip(target.groups, own, strict=True))
    extended = DesignMatrix(np.vstack([target.columns.whole, in_rows]), target.columns.tables)
    gradient, joint = target.mean_derivatives(extended, states.coef, states.dispersion)
    joint, added = semidefinite(joint), np.arange(target.dense, extended.width)
    swept = np.delete(np.arange(len(joint)), added)
    origin, coupling = np.zeros(0), np.zeros((0, 0))
    if is_coupled:
        with_levels = np.vstack([levels.across.T, patterns @ levels.within])
        coupling = np.hstack(
            [joint[:, swept], with_levels / target.likelihood.precision(dispersion)]
        )
        origin = gradient + coupling @ centre
    is_joined = np.eye(len(target.groups), dtype=bool)
    for bundle in target.bundles:
        tied = bundle.groups[: bundle.tied]
        is_joined[np.ix_(tied, tied)] = True
    pairs = np.argwhere(is_joined)
    return Following(
        columns=columns,
        patterns=patterns,
        pulls=np.hstack(pulls),
        curvature=joint[np.ix_(swept, swept)],
        across=joint[np.ix_(added, swept)],
        within=joint[np.ix_(added, added)],
        pairs=pairs,
        penalties=np.array([own[g] @ pulls[h].T for g, h in pairs]),
        origin=origin,
        coupling=coupling,
    )


def _patterns(
    target: Target, hyper: Hyper, nests: Nests, levels: "LevelSystem", weights: Array
) -> tuple[Array, Array]:
    """Some columns, and how the levels' conditional means move with each.

    They are those of the effects outside the `nests` whose variance the levels inflate. A nest
    moves a bundle's intercept alone, which does not serve if that is tied to a slope.
    """
    effect_of = target.per_column(np.arange(len(target.starts) - 1))[: target.dense]
    free = np.flatnonzero(~np.isin(effect_of, nests.outer[nests.inner < target.alone]))
    if not len(free):
        return free, np.zeros((0, len(levels.across)))
    patterns = levels.solve(levels.across[:, free])
    alone = target.columns.gram(weights)[free][:, free]
    before, after = (
        np.diag(solver(curvature, 1 / hyper.slab[effect_of[free]])(np.eye(len(free))))
        for curvature in (alone, alone - levels.across[:, free].T @ patterns)
    )
    chosen = np.isin(effect_of[free], effect_of[free][after > _INFLATED * before])
    return free[chosen], patterns.T[chosen]


class LevelSystem:
    """The curvature in all the groups' levels, for rows of these `weights`.

    Attributes
    ----------
    within, across
        The likelihood's, in the levels, and between them and the columns.
    priors
        Each group's precision, were it independent of the others.
    """

    def __init__(self, target: Target, weights: Array, variance: Array, shapes: Array) -> None:
        joined = sparse.hstack([group.indicators() for group in target.groups], format="csr")
        self.within = sparse.csr_array(joined.T @ sparse.diags_array(weights) @ joined)
        self.across = np.vstack(
            [
                target.columns.sums_by_level(group.codes, group.size, weights * group.loadings)
                for group in target.groups
            ]
        )
        self.priors = [_prior_matrix(group) / variance[group.effect] for group in target.groups]
        precisions = target.level_precisions(variance, shapes)
        blocks: list[list[Any]] = [[None] * len(precisions) for _ in precisions]
        for g, h in np.argwhere(precisions):
            blocks[g][h] = _prior_matrix(target.groups[g]) * precisions[g, h]
        self._prior, self._map = sparse.block_array(blocks), target.map

    @cached_property
    def solve(self) -> Callable[[Array], Array]:
        """Solves a system in the levels' posterior precision."""
        return level_solver(self.within + self._prior, self._map)


def _prior_matrix(group: Group) -> sparse.csr_array:
    identity = sparse.eye_array(group.size, format="csr")
    if group.map is None:
        return identity
    return group.map.laplacian + group.map.ridge * identity


def level_solver(precision: sparse.csr_array, last: Map | None) -> Callable[[Array], Array]:
    """If the `last` levels are a map's, their mean stays at zero."""
    from scipy.sparse.linalg import splu

    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}  # as for a Cholesky factor
    solve = splu(sparse.csc_array(precision), **options).solve
    if last is None:
        return solve
    shares = np.pad(last.shares, (precision.shape[0] - len(last.shares), 0))
    back = solve(shares)
    return lambda y: solve(y) - np.outer(back, back @ y) / (back @ shares)


def probes_of_trace(size: int) -> Array:
    """Vectors whose quadratic forms add up to a multiple of a trace (Hutchinson, 1990)."""
    if size <= _PROBES:
        return np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES))


def within_regions(target: Target) -> tuple[int, Array]:
    """The coarsest random intercept that is nested in the map: its effect, and each level's region.

    A finer one is nested in that in turn, as a rule.
    """
    alone = (group for group in _intercepts(target) if group.effect < target.alone)
    for group in sorted(alone, key=lambda group: group.size):
        if (parents := group.by_level(target.groups[-1].codes)) is not None:
            return group.effect, parents
    return 0, np.zeros(0)


def _intercepts(target: Target) -> list[Group]:
    return [group for group in target.groups if group.is_intercept]


def _moves(
    target: Target, effect: int, directions: Array, group: Group, patterns: Array
) -> sparse.csr_array:
    """The effect moves by a row of `directions`, and the levels against that of `patterns`."""
    places = sparse.eye_array(target.size, format="csr")
    in_effect = sparse.csr_array(directions) @ places[target.part(effect)]
    return in_effect - sparse.csr_array(patterns) @ places[group.part]
