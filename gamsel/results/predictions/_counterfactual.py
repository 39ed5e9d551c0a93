"""Rows with some of the data's columns set to other values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gamsel.core._column import Column
from gamsel.core._errors import GamselError, suggest
from gamsel.design._design import Design
from gamsel.design._rows import Rows
from gamsel.formula._frame import in_unit, read_values
from gamsel.terms._axis import Axis


def variables_of(design: Design) -> list[str]:
    """All that any result for a row can depend on."""
    found: list[str] = []
    for one in design.predictors.values():
        found += [*one.covariates, *(v for term in one.varying for v in term.variables)]
        found += one.strata if one.family.is_survival else ()
    return list(dict.fromkeys(found))


def check_column(design: Design, name: Any) -> str:
    """That the model uses this column of the data."""
    inputs = [n for label in variables_of(design) for n in design.expressions[label].inputs]
    if name not in inputs:
        hint = suggest(name, dict.fromkeys(inputs))
        raise GamselError(f"The model uses no column {name!r} as a covariate. {hint}")
    return str(name)


def axis_of(design: Design, name: str) -> Axis | None:
    """Its training values; as levels, if any term takes it as a factor."""
    axes = [axis for _, term in design.all_terms for axis in term.axes]
    axes += [term.modifies for _, term in design.all_terms if term.modifies is not None]
    for one in design.predictors.values():
        axes += one.axes.values()
        for label, levels in zip(one.strata, zip(*one.strata_levels, strict=True), strict=True):
            axes.append(Axis(label, levels=tuple(dict.fromkeys(levels))))
    own = [axis for axis in axes if design.covariate_of(axis.key) == name]
    return next((axis for axis in own if axis.is_categorical), own[0] if own else None)


def constant(design: Design, name: str, value: Any, rows: int) -> Column:
    column = in_unit(read_values(value, name), design.reader.units.get(name, ""))
    return column.take(np.zeros(rows, dtype=np.intp))


def with_columns(design: Design, rows: Rows, changed: Mapping[str, Column]) -> Rows:
    """Every variable that is made from them is computed again."""
    columns = {**rows.columns, **changed}
    for label in variables_of(design):
        inputs = design.expressions[label].inputs
        if label in rows.columns and label not in changed and changed.keys() & set(inputs):
            if lacking := [name for name in inputs if name not in columns]:
                raise GamselError(f"The fit does not hold the column {lacking[0]!r}. Pass data.")
            columns[label] = design.reader.compute(label, columns)
    return Rows(columns, rows.index, rows.kept)
