"""The entries of an array that differ between imputations."""

from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array


@dataclass(frozen=True, eq=False)
class Imputed:
    """`values` has the shape (imputations, len(rows), ...). The `rows` are in rising order."""

    rows: Array
    values: Array

    @classmethod
    def among(cls, rows: Array, values: Array) -> "Imputed | None":
        """Those of these `rows` whose `values` differ; None if none does."""
        differs = (values != values[0]) & ~(np.isnan(values) & np.isnan(values[0]))
        chosen = differs.any(axis=(0, *range(2, values.ndim)))
        return cls(rows[chosen], values[:, chosen]) if chosen.any() else None

    def into(self, whole: Array, imputation: int) -> Array:
        """A copy of `whole`, with that imputation's values."""
        completed = whole.copy()
        completed[self.rows] = self.values[imputation]
        return completed

    def take(self, chosen: Array) -> "Imputed":
        """For the rows at the positions `chosen`."""
        place = np.searchsorted(self.rows, chosen)
        found = np.append(self.rows, -1)[place] == chosen
        return Imputed(np.flatnonzero(found), self.values[:, place[found]])
