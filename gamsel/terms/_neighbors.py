"""The neighbours of regions, in the forms that users have them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._column import Level, as_level
from gamsel.core._errors import DataError

_FORMS = (
    "a dict from each region to its neighbours, a list or frame of pairs, a square frame labelled "
    "by region, or libpysal weights"
)


class Border(NamedTuple):
    """Two regions that touch, and how strongly."""

    region: Level
    other: Level
    weight: float


def read_neighbors(neighbors: Any) -> tuple[list[Level], list[Border]]:
    """The regions, and the links between them. One direction of a link is enough."""
    try:
        regions, entries = _entries(neighbors)
        links = [Border(as_level(a), as_level(b), float(weight)) for a, b, weight in entries]
    except (TypeError, ValueError):
        raise DataError(f"neighbors must be {_FORMS}.") from None
    if any(pd.isna(region) for entry in entries for region in entry[:2]):
        raise DataError("neighbors names a missing region. Remove that entry.")
    if odd := [
        link for link in links if link.region != link.other and not 0 <= link.weight < np.inf
    ]:
        raise DataError(
            f"neighbors gives {odd[0].region!r} and {odd[0].other!r} the weight {odd[0].weight:g}. "
            "Weights must be finite and not negative."
        )
    named = [*map(as_level, regions), *(region for link in links for region in link[:2])]
    return list(dict.fromkeys(named)), [k for k in links if k.region != k.other and k.weight > 0]


def _entries(neighbors: Any) -> tuple[list[Any], list[tuple[Any, ...]]]:
    if not isinstance(neighbors, pd.DataFrame | pd.Series) and hasattr(neighbors, "neighbors"):
        sizes = getattr(neighbors, "weights", None)  # libpysal keeps them beside the neighbours
        neighbors = {
            region: others if sizes is None else dict(zip(others, sizes[region], strict=True))
            for region, others in neighbors.neighbors.items()
        }
    if isinstance(neighbors, Mapping | pd.Series):
        if any(isinstance(others, str) for _, others in neighbors.items()):
            raise TypeError
        return list(neighbors.keys()), [
            (region, other, others[other] if isinstance(others, Mapping) else 1)
            for region, others in neighbors.items()
            for other in others
        ]
    if isinstance(neighbors, pd.DataFrame) and _is_labelled(neighbors):
        regions = list(neighbors.index)
        by_name = neighbors.rename(columns=str)[[str(region) for region in regions]]
        matrix = by_name.fillna(0).to_numpy(dtype=float)
        return regions, [(regions[i], regions[j], matrix[i, j]) for i, j in np.argwhere(matrix)]
    rows = list(neighbors.to_numpy(object) if isinstance(neighbors, pd.DataFrame) else neighbors)
    if any(isinstance(row, str) for row in rows):
        raise TypeError
    return [], [(*row, 1) if len(row) == 2 else tuple(row) for row in rows]


def symmetric(weights: Array) -> Array:
    """Weights that are the same in both directions, from those as they were given.

    Row-standardised weights are first scaled back, row by row: their sizes only say how many
    neighbours a region has.
    """
    from scipy.sparse.csgraph import breadth_first_order

    sums = weights.sum(axis=1)
    if np.allclose(sums[sums > 0], 1):
        largest = weights.max(axis=1, keepdims=True)
        weights = weights / np.where(largest > 0, largest, 1)
        mutual, done = sparse.csr_array((weights > 0) & (weights.T > 0)), sums == 0
        while not done.all():
            order, parents = breadth_first_order(mutual, int(np.argmin(done)), directed=False)
            for region in order[1:]:
                parent = parents[region]
                weights[region] *= weights[parent, region] / weights[region, parent]
            done[order] = True
    return np.maximum(weights, weights.T)


def _is_labelled(frame: pd.DataFrame) -> bool:
    return len(frame) == frame.shape[1] and set(map(str, frame.index)) == set(map(str, frame))
