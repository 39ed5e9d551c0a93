"""Finds the effects that are constant within a group's levels."""

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.sampler._target import Group, Target
from gamsel.sampler.steps._recentre import Nests


def find_nests(target: Target) -> Nests:
    """A map or a slope holds none, since its levels' prior would couple the directions."""
    intercepts = [g for g in target.groups if g.loadings is None and g.map is None]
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


def _moves(
    target: Target, effect: int, directions: Array, group: Group, patterns: Array
) -> sparse.csr_array:
    """The effect moves by a row of `directions`, and the levels against that of `patterns`."""
    places = sparse.eye_array(target.size, format="csr")
    in_effect = sparse.csr_array(directions) @ places[target.part(effect)]
    return in_effect - sparse.csr_array(patterns) @ places[group.part]
