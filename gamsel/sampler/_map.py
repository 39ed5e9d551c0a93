"""A large map, whose regions' effects are sampled as they are, under their sparse precision."""

import numpy as np
from scipy import linalg, sparse

from gamsel.core._arrays import Array, chunks
from gamsel.core._graph import Graph

_RIDGE = 1e-9  # of the Laplacian's largest entry, so that a connected map's can be factorised


class Map:
    """The regions in an order that keeps neighbours close, so that the precision is banded.

    Parameters
    ----------
    rows : array of shape (regions, regions - 1)
        The effects are these times coefficients whose prior is N(0, tau2).

    Attributes
    ----------
    place
        Of each of the graph's regions, in this order.
    laplacian, tie
        As in `Graph`, but scaled so that the prior precision is the penalty over tau2.
    band : (regions, bandwidth + 1)
        Row i holds column i of the Laplacian, from the diagonal down.
    ridge
        On the Laplacian's diagonal, it stands in for the tie and makes a definite matrix.
    """

    def __init__(self, graph: Graph, rows: Array) -> None:
        from scipy.sparse import csgraph

        size = len(graph.shares)
        links = sparse.csr_array((graph.weights, graph.pairs.T.astype(np.int32)), (size, size))
        links = sparse.csr_array(links + links.T)
        order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
        links = links[order][:, order]
        self.place, self.shares, self.rows = order.argsort(), graph.shares[order], rows
        self.component = csgraph.connected_components(links, directed=False)[1].astype(np.int64)
        self._members = sparse.csr_array((np.ones(size), (self.component, np.arange(size))))
        self.laplacian, self.tie = sparse.csr_array(csgraph.laplacian(links)), graph.tie
        smoothest = rows[order, 0]
        scale = float(smoothest @ self.penalised(smoothest))
        self.laplacian, self.tie = self.laplacian / scale, self.tie / scale
        below = sparse.tril(self.laplacian, format="coo")
        self.band = np.zeros((size, (below.row - below.col).max() + 1))
        self.band[below.col, below.row - below.col] = below.data
        self.ridge = self.tie + _RIDGE * self.band.max()

    def penalised(self, effects: Array) -> Array:
        """The penalty times `effects` (..., regions)."""
        found = (self.laplacian @ effects.T).T
        if self.tie:
            means = (self._members @ effects.T).T / self._members.sum(axis=1)
            found += self.tie * (means[..., self.component] - effects.mean(axis=-1, keepdims=True))
        return found

    def coefficients(self, effects: Array) -> Array:
        """(..., regions) -> (..., regions - 1)."""
        flat = effects.reshape(-1, len(self.place))
        found = np.empty((len(flat), len(self.place) - 1))
        for some in chunks(len(flat), len(self.place)):
            found[some] = self.penalised(flat[some])[:, self.place] @ self.rows
        return found.reshape(*effects.shape[:-1], -1)

    def spectrum(self, curvatures: Array) -> Array:
        """The likelihood's curvature in each coefficient, from that in each region."""
        return np.einsum("r,rc,rc->c", curvatures[self.place], self.rows, self.rows)

    def newton_step(self, curvatures: Array, precision: float, pull: Array) -> Array:
        """It keeps the effects' mean at zero."""
        band = precision * self.band
        band[:, 0] += curvatures + precision * self.ridge
        step, back = linalg.solveh_banded(band.T, np.array([pull, self.shares]).T, lower=True).T
        return step - back * (self.shares @ step) / (self.shares @ back)
