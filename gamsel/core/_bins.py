"""Fine bins of a covariate, for data so many that its bases cannot be evaluated row by row."""

import numpy as np

from gamsel.core._arrays import Array, chunks, spaced

_EDGES = 4096  # of each kind; a cubic spline then differs from its binned form in the fourth digit
_SAMPLE = 200_000  # rows that the quantiles are taken from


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
