"""The neighbours of a map's regions, which make the precision of their effects sparse."""

from dataclasses import dataclass

from gamsel.core._arrays import Array


@dataclass(frozen=True, eq=False)
class Graph:
    """The penalty is the Laplacian, plus `tie` times the squares of the components' levels.

    Attributes
    ----------
    pairs, weights
        Each pair of neighbours once, by position, of shape (links, 2); and its weight.
    shares
        Each region's share of the rows. Under these, the effects have a mean of zero.
    """

    pairs: Array
    weights: Array
    tie: float
    shares: Array
