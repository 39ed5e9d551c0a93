"""Keeps a predictor of the direct coefficients up to date, within a kernel."""

from typing import Any

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner

_LARGE = 1e3  # taking such coefficients out again would lose digits


@inner
def update_predictor(
    kept: Array, known: Array, columns: Array, offset: Array, direct: Any, first: int
) -> None:
    """Make `kept` the predictor of the coefficients of `direct` from `first` on.

    Most steps change few coefficients, so it starts from its value at those that are `known`.
    """
    changed = size = 0.0
    for j in range(first, first + len(columns)):
        changed, size = changed + (direct[j] != known[j]), size + abs(known[j])
    if not (changed < len(columns) and size < _LARGE):
        known[first : first + len(columns)].fill(0.0)
        for i in range(len(offset)):
            kept[i] = offset[i]
    for j in range(len(columns)):
        change, column = direct[first + j] - known[first + j], columns[j]
        known[first + j] = direct[first + j]
        for i in range(len(offset) if change != 0 else 0):
            kept[i] += change * column[i]
