"""Finds the effects that are constant within a group's levels."""

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.sampler._target import Group, Target
from gamsel.sampler.steps._recentre import Nests


def find_nests(target: Target) -> Nests:
    """A map or a slope holds none, since its levels' prior would couple the directions."""
    intercepts = _intercepts(target)
    pairs, moves = [], [sparse.csr_array((0, target.size))]
    for group in intercepts:
        for effect in np.flatnonzero(target.starts[1:] <= target.dense).tolist():
            if (patterns := group.by_level(target.columns[target.part(effect)])) is not None:
                _, rotation = np.linalg.eigh(patterns @ patterns.T)
                pairs.append((effect, group.effect))
                moves.append(_moves(target, effect, rotation.T, group, rotation.T @ patterns))
        for other in intercepts:
            if other is not group and (parents := group.by_level(other.codes)) is not None:
                identity = sparse.eye_array(other.part.stop - other.part.start, format="csr")
                pairs.append((other.effect, group.effect))
                moves.append(_moves(target, other.effect, identity, group, identity[parents].T))
    outer, inner = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
    rows = sparse.vstack(moves, format="csr")
    return Nests(
        outer, inner, rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data
    )


def within_regions(target: Target) -> tuple[int, Array]:
    """The coarsest random intercept that is nested in the map: its effect, and each level's region.

    A finer one is nested in that in turn, as a rule.
    """
    for group in sorted(_intercepts(target), key=lambda g: g.part.stop - g.part.start):
        if (parents := group.by_level(target.groups[-1].codes)) is not None:
            return group.effect, parents
    return 0, np.zeros(0)


def _intercepts(target: Target) -> list[Group]:
    return [group for group in target.groups if group.loadings is None and group.map is None]


def _moves(
    target: Target, effect: int, directions: Array, group: Group, patterns: Array
) -> sparse.csr_array:
    """The effect moves by a row of `directions`, and the levels against that of `patterns`."""
    places = sparse.eye_array(target.size, format="csr")
    in_effect = sparse.csr_array(directions) @ places[target.part(effect)]
    return in_effect - sparse.csr_array(patterns) @ places[group.part]
