"""The distinct values or fine bins of covariates, which spare evaluating a basis row by row."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, chunks, spaced

_EDGES = 4096  # of each kind; a cubic spline then differs from its binned form in the fourth digit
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
    for some in chunks(len(x), 1, 200_000):
        codes[some] = own = np.searchsorted(edges, x[some], side="right") - 1
        counts += np.bincount(own, minlength=len(edges))
        excess += np.bincount(own, x[some] - edges[own], len(edges))
    return edges + excess / counts.clip(1), codes
