"""The design matrix, in which a term with few distinct rows is a table of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamsel.core._arrays import SMALL_ROWS, Array, chunks

_CHUNK = 400_000  # cells that stay in the processor's cache


class LookupTable(NamedTuple):
    """In row i, the `columns` are `values[:, codes[i]]`."""

    columns: slice
    values: Array
    codes: Array


class DesignMatrix:
    """The columns that no table has are held `whole`, with shape (columns, rows).

    `places` are their numbers among all the columns.
    """

    def __init__(self, whole: Array, tables: Sequence[LookupTable] = ()) -> None:
        self.whole, self.tables = whole, tables
        self.width, self.rows = len(whole) + sum(len(t.values) for t in tables), whole.shape[1]
        is_whole = np.ones(self.width, bool)
        for table in tables:
            is_whole[table.columns] = False
        self.places = np.flatnonzero(is_whole)

    def at(self, rows: slice | Array = slice(None)) -> Array:
        """Of shape (columns, rows)."""
        whole = self.whole[:, rows]
        if not self.tables:
            return whole
        found = np.empty((self.width, whole.shape[1]))
        found[self.places] = whole
        for columns, values, codes in self.tables:
            found[columns] = values.take(codes[rows], axis=1)
        return found

    def times(self, coef: Array) -> Array:
        """(..., columns) -> (..., rows). Further coefficients are ignored."""
        product = coef[..., self.places] @ self.whole
        for columns, values, codes in self.tables:
            if coef[..., columns].any():
                table = coef[..., columns] @ values
                for rows in chunks(self.rows, 1, SMALL_ROWS):
                    product[..., rows] += table.take(codes[rows], axis=-1)
        return product

    def products(self, of_rows: Array) -> Array:
        """Each column's inner product with `of_rows`: (rows, ...) -> (columns, ...)."""
        found = np.empty((self.width, *of_rows.shape[1:]))
        found[self.places] = self.whole @ of_rows
        for columns, values, codes in self.tables:
            sums = np.zeros((values.shape[1], *of_rows.shape[1:]))
            for rows in chunks(self.rows, 1, _CHUNK) if of_rows.size else ():
                ones = np.ones(rows.stop - rows.start)
                sums += _indicators(codes[rows], len(sums), ones) @ of_rows[rows]
            found[columns] = values @ sums
        return found

    def sums_by_level(
        self, codes: Array, levels: int, weights: Array, tables: Sequence[LookupTable] | None = None
    ) -> Array:
        """The weighted sums of the columns, of shape (levels, columns); zero outside `tables`."""
        sums = np.zeros((levels, self.width))
        for rows in chunks(self.rows, len(self.whole), 10 * _CHUNK):
            own, weight = codes[rows].astype(np.int32), weights[rows]
            sums[:, self.places] += _indicators(own, levels, weight) @ self.whole[:, rows].T
            for columns, values, places in self.tables if tables is None else tables:
                cells = sparse.coo_array((weight, (own, places[rows])), (levels, values.shape[1]))
                sums[:, columns] += cells @ values.T
        return sums

    def gram(self, weights: Array) -> Array:
        """The weighted sums of products of the columns."""
        gram, by_width = (
            np.zeros((self.width,) * 2),
            sorted(self.tables, key=lambda t: len(t.values)),
        )
        for place, (columns, values, codes) in enumerate(by_width):
            size = values.shape[1]
            across = values @ self.sums_by_level(codes, size, weights, by_width[:place])
            gram[columns] += across
            gram[:, columns] += across.T
            gram[columns, columns] = (values * np.bincount(codes, weights, size)) @ values.T
        of_whole, is_convex = np.zeros((len(self.whole),) * 2), weights.min() < 0
        for rows in chunks(self.rows, min(len(self.whole), 100), _CHUNK // 4):
            whole = self.whole[:, rows]
            if is_convex:
                of_whole += (whole * weights[rows]) @ whole.T
            else:  # a matrix times its own transpose takes half the work
                scaled = whole * np.sqrt(weights[rows])
                of_whole += scaled @ scaled.T
        gram[np.ix_(self.places, self.places)] = of_whole
        return gram


def _indicators(codes: Array, levels: int, entries: Array) -> sparse.csc_array:
    return sparse.csc_array((entries, codes, np.arange(len(codes) + 1)), (levels, len(codes)))
