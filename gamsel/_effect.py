"""An effect: one block of columns whose coefficients share a prior variance."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gamsel._arrays import Array
from gamsel._stored import Stored


@dataclass(frozen=True, eq=False)
class Effect(Stored, tag="effect"):
    """What the priors and the sampler need to know about a block of columns Z.

    Attributes
    ----------
    gram
        Z'Z / n, of shape (d, d), or its diagonal of shape (d,) when the rest is zero.
    prior
        "select" for spike and slab, "slab" for the slab alone, "given" for a beta prime variance
        of scale `scale`, and "normal" for N(`mean`, `scale` ** 2), flat when `scale` is infinite.
    part
        The column of the selection table that the effect belongs to.
    layout
        "rows" for a matrix, "levels" for one indicator per row, and "time" for an effect that
        varies over follow-up, which the family evaluates.
    relative_size
        A factor on the default sizes of the spike and the slab.
    """

    name: str
    gram: Array = field(repr=False)
    prior: Literal["select", "slab", "given", "normal"]
    part: Literal["linear", "nonlinear", "group"] = "group"
    layout: Literal["rows", "levels", "time"] = "rows"
    scale: float = 0.0
    mean: float = 0.0
    relative_size: float = 1.0

    @property
    def width(self) -> int:
        return len(self.gram)

    @property
    def has_slab(self) -> bool:
        return self.prior in ("select", "slab")

    def spectrum(self) -> Array:
        """The eigenvalues of Z'Z / n, largest first."""
        values = self.gram if self.gram.ndim == 1 else np.linalg.eigvalsh(self.gram)
        return np.sort(np.maximum(values, 0))[::-1]

    def size(self, coef: Array) -> Array:
        """Root mean square of Z coef over the rows, for coef of shape (..., d)."""
        weighted = coef * self.gram if self.gram.ndim == 1 else coef @ self.gram
        return np.sqrt(np.maximum((weighted * coef).sum(axis=-1), 0))
