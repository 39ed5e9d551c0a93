"""Neighbours and polygons, in the forms that users have them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gamsel._arrays import Array
from gamsel._column import Level, as_level
from gamsel._errors import DataError

_FORMS = (
    "a dict from each region to its neighbours, a list or two-column frame of pairs, a square "
    "frame labelled by region, or libpysal weights"
)


def read_neighbors(neighbors: Any) -> tuple[list[Level], list[tuple[Level, Level]]]:
    """The regions, and the pairs of them that touch. One direction of a pair is enough."""
    if not isinstance(neighbors, pd.DataFrame):
        neighbors = getattr(neighbors, "neighbors", neighbors)
    try:
        if isinstance(neighbors, Mapping | pd.Series):
            regions = list(neighbors.keys())
            if any(isinstance(others, str) for _, others in neighbors.items()):
                raise TypeError
            pairs = [(region, other) for region, others in neighbors.items() for other in others]
        elif isinstance(neighbors, pd.DataFrame) and _is_labelled(neighbors):
            regions = list(neighbors.index)
            by_name = neighbors.rename(columns=str)[[str(region) for region in regions]]
            touching = np.nonzero(by_name.fillna(0).to_numpy(dtype=float))
            pairs = [(regions[i], regions[j]) for i, j in zip(*touching, strict=True)]
        else:
            rows = neighbors.to_numpy(object) if isinstance(neighbors, pd.DataFrame) else neighbors
            if any(isinstance(row, str) for row in rows):
                raise TypeError
            regions, pairs = [], [(a, b) for a, b in rows]
    except (TypeError, ValueError):
        raise DataError(f"neighbors must be {_FORMS}.") from None
    if any(pd.isna(region) for pair in pairs for region in pair):
        raise DataError("neighbors names a missing region. Remove that entry.")
    edges = [(as_level(a), as_level(b)) for a, b in pairs]
    named = [*map(as_level, regions), *(region for edge in edges for region in edge)]
    return list(dict.fromkeys(named)), [(a, b) for a, b in edges if a != b]


def _is_labelled(frame: pd.DataFrame) -> bool:
    return len(frame) == frame.shape[1] and set(map(str, frame.index)) == set(map(str, frame))


def read_polygons(polygons: Any) -> dict[Level, list[Array]]:
    """The rings of each region, each of shape (vertices, 2)."""
    shapes = getattr(polygons, "geometry", polygons)
    try:
        rings = {as_level(region): _rings(shape) for region, shape in shapes.items()}
    except (AttributeError, TypeError, ValueError, KeyError, IndexError):
        raise DataError(
            "polygons must map each region to a ring of (x, y) points, a list of rings, or an "
            "object with __geo_interface__."
        ) from None
    return rings


def _rings(shape: Any) -> list[Array]:
    shape = getattr(shape, "__geo_interface__", shape)
    if isinstance(shape, Mapping):
        return _rings(shape["geometry"] if "geometry" in shape else shape["coordinates"])
    if isinstance(shape, str):
        raise TypeError
    if isinstance(shape, pd.DataFrame) or np.isscalar(shape[0][0]):
        ring = np.asarray(shape, dtype=float)[:, :2]
        return [ring[np.isfinite(ring).all(axis=1)]]
    return [ring for part in shape for ring in _rings(part)]
