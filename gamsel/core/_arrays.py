"""Array types, and small numerical helpers that several layers share."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

SMALL_ROWS = 16_000  # so few numbers that the allocator reuses their memory, which stays in cache


def chunks(length: int, width: int, cells: int = 2_000_000) -> Iterator[slice]:
    """Slices of `length` items, such that items times `width` stays near `cells`."""
    step = max(1, cells // max(width, 1))
    for start in range(0, max(length, 1), step):
        yield slice(start, min(start + step, length))


def spaced(length: int, most: int) -> Array:
    """At most `most` evenly spaced positions out of `length`."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)


def row_products(a: Array, b: Array) -> Array:
    """Every column of `a` (n, j) times every column of `b` (n, k); `b` varies fastest."""
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])


def dense(matrix: Any) -> Array:
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
