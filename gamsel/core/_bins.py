"""The distinct values or fine bins of covariates, which spare evaluating a basis row by row."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from gamsel.core._arrays import SMALL_ROWS, Array, chunks, spaced

_EDGES = 4096  # of each kind; a cubic spline then differs from its binned form in the fourth digit
_GRID = 2**17  # cells, most of which hold no edge
_SAMPLE = 200_000  # rows that the quantiles are taken from
_ROWS_PER_VALUE, _FEWEST_ROWS = 4, 1000  # with fewer, looking for repeats saves nothing


def distinct_rows(
    columns: Iterable[Array], rows: int, most: int = 2**15
) -> tuple[Array, Array] | None:
    """One row of each distinct combination of values, and which of those each row is.

    None if they are over `most`, or too many to save any work.
    """
    if rows < _FEWEST_ROWS:
        return None
    most, codes = min(most, rows // _ROWS_PER_VALUE), np.zeros(rows, np.intp)
    each = [x for column in columns for x in column.reshape(rows, -1).T]
    if any(len(pd.unique(x[spaced(rows, 2 * most)])) > most for x in each):
        return None  # which spares a pass over all the rows
    for x in each:
        own, values = pd.factorize(x, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0] if codes.any() else own
        if codes.max() >= most:
            return None
    one_row = np.zeros(codes.max() + 1, np.intp)
    one_row[codes] = np.arange(rows)
    return one_row, codes


def binned(x: Array) -> tuple[Array, Array]:
    """The mean of each bin, and each row's bin. An empty bin has its lower edge.

    Even edges keep the bins narrow in the tails, and quantiles do where the rows crowd.
    """
    sample = np.sort(x[spaced(len(x), _SAMPLE)])
    edges = np.union1d(np.linspace(x.min(), x.max(), _EDGES), sample[spaced(len(sample), _EDGES)])
    codes, (counts, excess) = np.empty(len(x), np.uint16), np.zeros((2, len(edges)))
    bins_of = _finder(edges)
    for some in chunks(len(x), 1, SMALL_ROWS):
        codes[some] = own = bins_of(x[some])
        counts += np.bincount(own, minlength=len(edges))
        excess += np.bincount(own, x[some] - edges[own], len(edges))
    return edges + excess / counts.clip(1), codes


def _finder(edges: Array) -> Callable[[Array], Array]:
    """Gives the last edge at or below each value. An even grid spares most values the search."""
    per_unit = _GRID / max(edges[-1] - edges[0], 1e-300)

    def cells(x: Array) -> Array:
        return ((x - edges[0]) * per_unit).astype(np.intp)

    own = cells(edges)
    of_cells = np.repeat(np.arange(len(edges), dtype=np.int16), np.diff(own, append=own[-1] + 1))
    of_cells[own] = -1

    def find(x: Array) -> Array:
        found = of_cells[cells(x)].astype(np.intp)
        unsure = np.flatnonzero(found < 0)
        found[unsure] = np.searchsorted(edges, x[unsure], side="right") - 1
        return found

    return find
