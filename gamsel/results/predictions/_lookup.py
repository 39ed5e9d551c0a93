"""A table of a curve, saved where a loaded fit could not compute the curve again."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import GamselError
from gamsel.core._rounding import SAME
from gamsel.terms._axis import GRID, Axis

_STEPS = 4  # between two points of the default grid; a quartic runs through their five nodes
_ROUGH = 1e-5  # a fourth difference above this share of a column's range is a jump or a kink


def nodes(axis: Axis) -> Column:
    """Where a table along `axis` holds its rows."""
    return axis.points((GRID - 1) * _STEPS + 1)


def look_up(table: Array, axis: Axis, column: Column, name: str) -> Array:
    """The rows of `table` at `column`. Between nodes, only where the table is smooth."""
    if axis.levels is not None:
        return table[column.codes(axis.levels)]
    position = (column.numbers() - axis.lower) / (axis.upper - axis.lower) * (len(table) - 1)
    first = np.clip(position // _STEPS, 0, GRID - 2).astype(int) * _STEPS
    around = table[first[:, None] + np.arange(_STEPS + 1)]
    roughness = np.abs(np.diff(around, _STEPS, axis=1)[:, 0])
    smooth = (roughness <= _ROUGH * np.ptp(table, axis=0) + 1e-12 * np.abs(table).max()).all(axis=1)
    known = (smooth | (np.abs(position - position.round()) < SAME)) & ~axis.beyond(column)
    if not known.all():
        raise GamselError(
            f"{name!r} at {axis.label} = {column.numbers()[~known][0]:g} needs the training rows "
            "or your functions, and this fit was loaded without. Use the default grid; or save it "
            "without remove_data=True, and load it with your functions as context."
        )
    powers = np.polynomial.polynomial.polyvander
    weights = powers(position - first, _STEPS) @ np.linalg.inv(
        powers(np.arange(_STEPS + 1), _STEPS)
    )
    return np.einsum("pn,pnc->pc", weights, around)
