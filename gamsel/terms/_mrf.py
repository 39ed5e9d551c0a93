"""mrf(region): region indicators with the graph Laplacian as penalty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Level
from gamsel.core._effect import Effect
from gamsel.core._errors import DataError, listing, warn
from gamsel.core._graph import Graph
from gamsel.smooths._reparam import fix_signs
from gamsel.terms._axis import Axis
from gamsel.terms._factor import Lookup
from gamsel.terms._kinds import kind
from gamsel.terms._neighbors import read_neighbors, symmetric
from gamsel.terms._polygons import read_polygons
from gamsel.terms._term import Sample, Term, selectable

_MOST_REGIONS = 5000
_SMALL_SHARE = 1e-4  # of the largest; dividing by less would cost digits
_MOSTLY = 0.9  # with rows in this share of the regions, region 0 is unlikely to lack them by chance


@dataclass(frozen=True, eq=False)
class Regions(Lookup):
    polygons: dict[Level, list[Array]] | None
    graph: Graph | None = None

    @property
    def on_graph(self) -> tuple[Graph, Array] | None:
        return None if self.graph is None else (self.graph, self.rows)

    def outlines(self) -> Mapping[Level, list[Array]] | None:
        return self.polygons


@kind("mrf", takes_labels=True)
def mrf(
    sample: Sample, region: Column, /, *, neighbors: Any, polygons: Any = None, select: bool = True
) -> Term:
    named, links = read_neighbors(neighbors)
    observed = Axis.listing(region).levels or ()
    # Files of neighbours and polygons often spell as text the regions that the data number.
    spelling = {str(level): level for level in observed}

    def respell(level: Level) -> Level:
        return spelling.get(str(level), level)

    regions = sorted({*map(respell, named)}, key=lambda level: (isinstance(level, str), level))
    position = {level: i for i, level in enumerate(regions)}
    _check_regions(regions, observed)
    if len(regions) > _MOST_REGIONS:
        raise DataError(
            f"There are {len(regions):,} regions; the limit is {_MOST_REGIONS:,}. Merge regions, "
            "or use spat() of their centres."
        )
    if not links:
        raise DataError("No region has a neighbour. Use re() for unrelated regions.")
    touching = np.zeros((len(regions), len(regions)))
    for link in links:
        touching[position[respell(link.region)], position[respell(link.other)]] = link.weight
    touching = symmetric(touching)

    outlines = None
    if polygons is not None:
        outlines = {
            respell(level): rings
            for level, rings in read_polygons(polygons, region.label, observed).items()
        }
        if absent := [level for level in observed if level not in outlines]:
            raise DataError(f"polygons has no shape for the regions {listing(absent)}. Add them.")
    shares, (penalty, tie) = sample.shares(region.codes(regions), len(regions)), _penalty(touching)
    rows, pairs = _demmler_reinsch(shares, penalty), np.argwhere(np.triu(touching, 1))
    graph = Graph(pairs, touching[tuple(pairs.T)], tie, shares)
    label = f"mrf({region.label})"
    effect = Effect(label, shares @ rows**2, selectable(select))
    axis = Axis(region.label, levels=tuple(regions))
    return Regions(label, (axis,), (effect,), rows, outlines, graph)


def _demmler_reinsch(shares: Array, penalty: Array) -> Array:
    """As `demmler_reinsch` gives for indicators, by a single eigendecomposition.

    The constant is itself an eigenvector, so all the others have a weighted mean of zero.
    """
    if shares.min() > _SMALL_SHARE * shares.max():
        root = np.sqrt(shares)
        values, vectors = np.linalg.eigh(penalty / np.outer(root, root))
        rows = vectors[:, 1:] / np.outer(root, np.sqrt(values[1:]))
    else:  # the penalty takes the place of the definite matrix, once it covers the constant too
        level = np.outer(shares, shares)
        definite = penalty + np.trace(penalty) * level
        rows = linalg.eigh(np.diag(shares) - 2 * level, definite)[1][:, :0:-1]
    rows -= shares @ rows
    return fix_signs(rows) / np.sqrt(np.sum(shares @ rows**2))


def _check_regions(regions: Sequence[Level], observed: Sequence[Level]) -> None:
    listed = set(regions)
    absent = [level for level in observed if level not in listed]
    by_position = list(regions) == list(range(len(regions)))
    shifted = by_position and set(observed) <= set(range(1, len(regions) + 1))
    relabel = (
        f"neighbors numbers its regions 0 to {len(regions) - 1}, as libpysal does by position. "
        "Label them as the data do, as with Queen.from_dataframe(shapes, ids='column')."
    )
    if absent:
        islands = "List each one; give one that truly has no neighbours an empty list."
        raise DataError(
            f"neighbors does not list the regions {listing(absent)}; it has {listing(regions, 3)}. "
            + (relabel if by_position and 0 not in observed else islands)
        )
    if shifted and len(observed) > _MOSTLY * len(regions):
        warn(f"The data have no region 0, so they may count from 1, whereas {relabel}")


def _penalty(touching: Array) -> tuple[Array, float]:
    """The Laplacian, with components' levels penalised like its weakest direction; and by what."""
    from scipy.sparse.csgraph import connected_components

    laplacian = np.diag(touching.sum(axis=1)) - touching
    components, member = connected_components(touching, directed=False)
    if components == 1:
        return laplacian, 0.0
    levels = (member[:, None] == member) / np.bincount(member)[member] - 1 / len(member)
    tie = float(np.linalg.eigvalsh(laplacian)[components])
    return laplacian + tie * levels, tie
