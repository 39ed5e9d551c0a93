"""The design matrix, with a table for each term whose covariates have few distinct values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks, dense
from gamsel.core._bins import binned, distinct_rows
from gamsel.core._column import Columns, take
from gamsel.core._options import room
from gamsel.design._design import Design
from gamsel.sampler._matrix import DesignMatrix, LookupTable

_MOST_VALUES = 2**14  # distinct rows in a table
_MOST_JOINED = 512  # combinations of two tables that become one, which saves a look-up
_CHUNK_CELLS, _WIDEST_CHUNK = 400_000, 200  # in the processor's cache, but at least 2,000 rows
_WORKING_COLUMNS = 40.0  # predictors, scores and proposals, each as long as a column


def in_chunks(design: Design, columns: Columns, rows: int) -> Iterator[tuple[slice, Array]]:
    """Runs of rows, each with its matrix of shape (rows, columns)."""
    for some in chunks(rows, min(design.width, _WIDEST_CHUNK), _CHUNK_CELLS):
        matrices = design.matrices(take(columns, some), some.stop - some.start)
        yield some, np.hstack([dense(matrix) for _, matrix in matrices])


def design_matrix(design: Design, columns: Columns, rows: int, storage: str) -> DesignMatrix:
    """In the order of `Design.matrices`. The planner has chosen the `storage`."""
    tables, whole, first = list[LookupTable](), list[Any](), int(design.intercept is not None)
    has_ones = design.intercept is not None and storage == "whole"
    if design.intercept is not None and not has_ones:
        tables.append(LookupTable(slice(0, 1), np.ones((1, 1)), np.zeros(rows, np.uint16)))
    for owner in filter(None, (design.plain, *design.static)):
        own = slice(first, first := first + sum(effect.width for effect in owner.effects))
        variables = {label: columns[label] for label in owner.variables}
        found = None if storage == "whole" else _distinct_rows(variables, rows)
        found = found or (_bins(variables, owner) if storage == "bins" else None)
        if found is None:
            whole.append(owner)
        else:
            tables[-1:] = _joined(
                tables[-1:], LookupTable(own, _matrix(owner, found[0]).T, found[1])
            )
    return DesignMatrix(_whole(whole, has_ones, columns, rows), tables)


def _matrix(owner: Any, columns: Columns) -> Array:
    return np.hstack([dense(matrix) for matrix in owner.matrices(columns)])


def _whole(owners: Sequence[Any], has_ones: bool, columns: Columns, rows: int) -> Array:
    width = has_ones + sum(effect.width for owner in owners for effect in owner.effects)
    size = f"A model of {rows:,} rows and {width:,} columns"
    remedy = "Use fewer terms, a lower k, or aggregate rows as weights."
    room(rows * (width + _WORKING_COLUMNS / (1 if width else 2)), size, remedy)
    values = np.ones((width, rows))
    for some in chunks(rows, min(width, _WIDEST_CHUNK), _CHUNK_CELLS) if owners else ():
        own = take(columns, some)
        values[int(has_ones) :, some] = np.hstack([_matrix(owner, own) for owner in owners]).T
    return values


def _distinct_rows(variables: Columns, rows: int) -> tuple[Columns, Array] | None:
    found = distinct_rows((column.values for column in variables.values()), rows, _MOST_VALUES)
    return found and (take(variables, found[0]), found[1].astype(np.uint16))


def _bins(variables: Columns, owner: Any) -> tuple[Columns, Array] | None:
    """For a term of one numeric covariate: the means of its bins, and each row's."""
    (key, column), *others = variables.items()
    if others or not hasattr(owner, "axes") or owner.axes[0].levels is not None:
        return None
    if column.values.ndim > 1 or column.levels is not None:
        return None
    means, codes = binned(column.values)
    return {key: replace(column, values=means)}, codes


def _joined(before: list[LookupTable], table: LookupTable) -> list[LookupTable]:
    """One table for both, if the one `before` is next to it, and they have few combinations."""
    for columns, values, codes in before:
        earlier, size = values.shape[1], table.values.shape[1]
        if columns.stop == table.columns.start and earlier * size <= max(_MOST_JOINED, size):
            both = np.vstack([values.repeat(size, axis=1), np.tile(table.values, earlier)])
            return [
                LookupTable(
                    slice(columns.start, table.columns.stop), both, codes * size + table.codes
                )
            ]
    return [*before, table]
