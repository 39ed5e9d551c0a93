"""Slopes by finite differences, and the refusal of them where the model has none."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column, Columns, take
from gamsel.core._errors import GamselError
from gamsel.design._design import Design
from gamsel.results.predictions._counterfactual import variables_of
from gamsel.terms._axis import Axis

_OF_RANGE, _OF_SMALLEST, _LEAST = 1e-6, 1e-4, 1e-11
_AGREEING = 0.02  # of a slope's size and its sd
_POINTS, _ZOOMS, _ROWS_TRIED = 1001, 4, 10
_JUMP = 1e-3  # of a variable's range, within 1e-12 of its covariate's


def slopes(over: Callable[[float], Array], axis: Axis) -> Array:
    """`over(step)` gives the difference quotients, with the draws on the last axis."""
    width = axis.upper - axis.lower
    step = _OF_RANGE * width
    if axis.lower > 0:  # a logarithm changes fastest there
        step = float(np.clip(_OF_SMALLEST * axis.lower, _LEAST * width, step))
    coarse, fine = over(4 * step), over(step)
    size = np.abs(fine.mean(axis=-1)) + fine.std(axis=-1)
    if np.any(np.abs((coarse - fine).mean(axis=-1)) > _AGREEING * (size + size.mean())):
        raise _no_slope(axis.label)
    return fine


def refuse_jumps(design: Design, name: str, x: Array, rows: Columns) -> None:
    """Of any variable made from the column `name`, over the range of x and for some `rows`.

    Differences at the rows would miss a jump between them, and give a step a slope of zero.
    """
    if x.min() == x.max():
        return
    for label in variables_of(design):
        expression = design.expressions[label]
        others = [key for key in expression.inputs if key != name]
        if name in expression.inputs and expression.computes and set(others) <= rows.keys():
            tried = spaced(len(rows[others[0]]), _ROWS_TRIED) if others else [0]
            held = ({key: rows[key].take([i]) for key in others} for i in tried)
            if any(_jumps(partial(_along, design, label, name, row), x) for row in held):
                raise _no_slope(name)


def _along(design: Design, label: str, name: str, row: Columns, x: Array) -> Array:
    """The variable `label` as `name` runs over x and all else stays as in `row`; (x, columns)."""
    columns = take(row, np.zeros(len(x), dtype=np.intp)) | {name: Column(name, x)}
    try:
        return design.reader.compute(label, columns).values.reshape(len(x), -1).astype(float)
    except GamselError:  # it is undefined for this row, or needs a function that a file lacks
        return np.zeros((len(x), 1))


def _jumps(function: Callable[[Array], Array], x: Array) -> bool:
    """Zoom in on the most abrupt change, and see whether any of it is left."""
    lower, upper, size = x.min(), x.max(), None
    for _ in range(_ZOOMS):
        grid = np.linspace(lower, upper, _POINTS)
        values = function(grid)
        size = np.ptp(values, axis=0).clip(1e-300) if size is None else size
        changes = np.diff(values, axis=0) / size
        abrupt = np.abs(changes - np.median(changes, axis=0)).max(axis=1)
        if abrupt.max() < _JUMP:
            return False
        lower, upper = grid[abrupt.argmax() :][:2]
    return True


def _no_slope(name: str) -> GamselError:
    return GamselError(
        f"The model jumps or is infinitely steep at some values of {name!r}, as a threshold or "
        "the root of zero is, so it has no slope there. Use avg_comparisons(), or differences of "
        "effect()."
    )
