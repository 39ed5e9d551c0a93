"""A design too large to hold, as a small table for each term and each row's place in it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array, chunks

_CACHED_ROWS = 65_536


class TermTable(NamedTuple):
    """Row i of some columns is `values[codes[i]]`; without codes, `values[i]`."""

    values: Array
    codes: Array | None

    def at(self, values: Array, rows: slice) -> Array:
        """Of `values`, which are as long as its own."""
        return values[rows] if self.codes is None else values.take(self.codes[rows], axis=0)


class TabledColumns:
    """Stands in for an array of shape (columns, rows), in products and under slices.

    A slice of the columns alone is tabled again, and one of the rows too is an array.
    """

    __array_ufunc__ = None  # so that an array on the left of @ leaves the product to this class

    def __init__(self, tables: Sequence[TermTable], rows: int) -> None:
        self.tables, self.rows = tables, rows
        self.starts = np.cumsum([0, *(table.values.shape[1] for table in tables)])
        self.size = len(self) * rows

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, index: slice | tuple[slice, slice]) -> Any:
        if isinstance(index, tuple):
            whole = np.hstack([table.at(table.values, index[1]) for table in self.tables])
            return whole.T[index[0]]
        first, last, _ = index.indices(len(self))
        cut = (
            TermTable(values[:, max(first - start, 0) : max(last - start, 0)], codes)
            for (values, codes), start in zip(self.tables, self.starts, strict=False)
        )
        return TabledColumns([table for table in cut if table.values.size], self.rows)

    def __rmatmul__(self, coef: Array) -> Array:
        """(..., columns) -> (..., rows)."""
        parts = np.split(coef, self.starts[1:-1], axis=-1)
        sums = [table.values @ part.T for part, table in zip(parts, self.tables, strict=False)]
        product = np.zeros((self.rows, *coef.shape[:-1]))
        for rows in chunks(self.rows, 1, _CACHED_ROWS):
            for values, table in zip(sums, self.tables, strict=True):
                product[rows] += table.at(values, rows)
        return product.T

    def __matmul__(self, of_rows: Array) -> Array:
        """(rows, ...) -> (columns, ...)."""
        if of_rows.ndim == 2:
            return np.reshape([self @ one for one in of_rows.T], (of_rows.shape[1], len(self))).T
        return np.concatenate([_sums(table, of_rows) @ table.values for table in self.tables])


def _sums(table: TermTable, of_rows: Array) -> Array:
    if table.codes is None:
        return of_rows
    sums = np.zeros(len(table.values))
    for rows in chunks(len(of_rows), 1, _CACHED_ROWS):  # bincount copies its codes
        sums += np.bincount(table.codes[rows], of_rows[rows], len(sums))
    return sums
