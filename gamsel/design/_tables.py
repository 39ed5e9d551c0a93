"""Tables of a very large design's terms, over their covariates' distinct values or fine bins."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, chunks, dense, spaced
from gamsel.core._bins import binned
from gamsel.core._column import Column, Columns, take
from gamsel.core._options import room
from gamsel.design._design import Design
from gamsel.sampler._tabled import TabledColumns, TermTable

_MOST_VALUES = 2**14  # distinct ones that are kept as they are


def tabled_columns(design: Design, columns: Columns, rows: int) -> TabledColumns:
    """In the order of `Design.matrices`. Terms of several covariates are held whole."""
    tables = []
    if design.intercept is not None:
        tables.append(TermTable(np.ones((1, 1)), np.broadcast_to(np.uint16(0), rows)))
    if design.plain is not None:
        tables.append(_whole(design.plain, columns, rows))
    for term in design.static:
        key, *others = term.variables
        if others or (found := _few_values(columns[key], term.axes[0].levels is None)) is None:
            tables.append(_whole(term, columns, rows))
        else:
            tables.append(TermTable(_matrix(term, {key: found[0]}), found[1]))
    return TabledColumns(tables, rows)


def _matrix(owner: Any, columns: Columns) -> Array:
    return np.hstack([dense(matrix) for matrix in owner.matrices(columns)])


def _whole(owner: Any, columns: Columns, rows: int) -> TermTable:
    width = sum(effect.width for effect in owner.effects)
    size = f"The {width:,} columns of {owner.effects[0].name} on {rows:,} rows"
    room(float(rows) * width, size, "Use a lower k, or aggregate rows as weights.")
    values = np.empty((rows, width))
    for some in chunks(rows, width):
        values[some] = _matrix(owner, take(columns, some))
    return TermTable(values, None)


def _few_values(column: Column, may_bin: bool) -> tuple[Column, Array] | None:
    """The column's distinct values or the means of its bins, and which of them each row has."""
    x = column.values
    if x.ndim > 1:
        return None
    if len(np.unique(x[spaced(len(x), 2 * _MOST_VALUES)])) <= _MOST_VALUES:
        codes, distinct = pd.factorize(x)
        if len(distinct) <= _MOST_VALUES:
            return replace(column, values=distinct), codes.astype(np.uint16)
    if not may_bin or column.levels is not None:
        return None
    means, codes = binned(x)
    return replace(column, values=means), codes
