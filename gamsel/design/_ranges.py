"""The training range of each plain variable, and the warning for new rows beyond a range."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Columns
from gamsel.core._errors import count, warn
from gamsel.core._rounding import SAME
from gamsel.formula._expression import Expression
from gamsel.terms._axis import Axis
from gamsel.terms._term import Term

_MOST_LEVELS = 100  # of a column that is only computed with; more are names or free text
_LINE_MARGIN = 0.5  # the user chose a straight line, so only far extrapolation is remarked on

Beyond = Iterable[tuple[Axis, Array]]


def axes_of(
    plain: Sequence[str],
    special: Iterable[str],
    expressions: Mapping[str, Expression],
    columns: Columns,
) -> dict[str, Axis]:
    """An axis for each `plain` variable, and for the inputs of those and the `special` ones."""
    inputs = [name for label in (*plain, *special) for name in expressions[label].inputs]
    axes = {}
    for key in dict.fromkeys([*plain, *inputs]):
        column = columns.get(key)
        if column is None or column.parts or column.values.min() == column.values.max():
            continue
        if key in plain or len(column.levels or ()) <= _MOST_LEVELS:
            axes[key] = Axis.describing(column)
    return axes


def beyond_terms(terms: Iterable[Term], columns: Columns) -> Beyond:
    return beyond_axes((axis for term in terms for axis in term.axes), columns)


def beyond_axes(axes: Iterable[Axis], columns: Columns) -> Beyond:
    for axis in axes:
        if axis.key in columns:
            yield axis, axis.beyond(columns[axis.key])


def beyond_plain(
    expressions: Iterable[Expression], axes: Mapping[str, Axis], columns: Columns
) -> Beyond:
    """A function of one column is extrapolated where both it and that column are out of range.

    So neither (x - 50)^2 at 50 nor the sine of a later date counts.
    """
    for expression in expressions:
        label, inputs = expression.label, expression.inputs
        if label not in columns:
            continue
        keys = [label, *inputs] if len(inputs) == 1 or columns[label].parts else [label]
        margin = _LINE_MARGIN if expression.is_column else SAME
        found = [
            (axes[key], axes[key].beyond(columns[key], margin))
            for key in keys
            if key in axes and key in columns
        ]
        if columns[label].parts:
            yield from found
        elif found:
            yield found[-1][0], np.all([rows for _, rows in found], axis=0)


def warn_if_beyond(special: Beyond, plain: Beyond) -> bool:
    """One warning for all. Returns whether it was given."""
    smooth, formula = ([pair for pair in pairs if pair[1].any()] for pairs in (special, plain))
    if not (smooth or formula):
        return False
    axes, rows = zip(*smooth, *formula, strict=True)
    ranges = dict.fromkeys(f"{a.label!r} ({a.lower:g} to {a.upper:g})" for a in axes)
    text = f"{count(int(np.any(rows, axis=0).sum()), 'row')} beyond the training range of "
    text += f"{', '.join(ranges)}."
    if smooth:
        text += (
            " There a curve continues as a straight line, and a surface keeps its value at the "
            "nearest edge."
        )
    if formula:
        text += " A plain term follows its formula there, and a polynomial soon runs wild."
    warn(text)
    return True
