"""The strata that a formula names."""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Level
from gamsel.core._errors import FormulaError
from gamsel.families._interface import FamilyInterface
from gamsel.formula._parse import Formula, TermSpec
from gamsel.formula._table import Table


class Strata(NamedTuple):
    """Each row's stratum, if there are any; and each stratum's values and name."""

    codes: Array | None = None
    levels: tuple[tuple[Level, ...], ...] = ()
    names: tuple[str, ...] = ()


def read_strata(formula: Formula, table: Table, family: FamilyInterface) -> Strata:
    if not formula.strata:
        return Strata()
    if not family.takes_strata:
        raise FormulaError(
            "strata() is for survival models, and for matched cases and controls under the "
            f"binomial family; the family here is {family.name!r}. For a few large groups, use the "
            "column as a plain term, and for many, re()."
        )
    columns = [table.columns[label] for label in formula.strata]
    levels = [column.categories() for column in columns]
    codes = np.column_stack([c.codes(listed) for c, listed in zip(columns, levels, strict=True)])
    distinct, strata = np.unique(codes, axis=0, return_inverse=True)
    values = tuple(
        tuple(listed[i] for listed, i in zip(levels, row, strict=True)) for row in distinct
    )
    names = (", ".join(map("{}={}".format, formula.strata, stratum)) for stratum in values)
    return Strata(strata.ravel(), values, tuple(names))


def absorbed_by(strata: Strata, formula: Formula, table: Table) -> tuple[str, ...]:
    """The model's variables that are the same throughout each stratum: matching variables."""
    if strata.codes is None:
        return ()
    used = [v for labels in (*formula.plain, *(t.variables for t in formula.terms)) for v in labels]
    return tuple(
        label
        for label in dict.fromkeys(used)
        if is_constant_within(table.columns[label].values, strata.codes)
    )


def leave_to_strata(
    formula: Formula, added: list[TermSpec], absorbed: tuple[str, ...]
) -> list[str]:
    """Take out the main effects of `absorbed` variables that are there for an interaction's sake.

    Returns those that the user wrote, as in x * g.
    """
    formula.terms = [t for t in formula.terms if not (t in added and t.arguments[0] in absorbed)]
    products = (*formula.plain, *(term.variables for term in formula.terms))
    modifiers = {v for labels in products if not set(labels) <= set(absorbed) for v in labels}
    idle = [labels for labels in formula.plain if set(labels) <= modifiers.intersection(absorbed)]
    formula.plain = [labels for labels in formula.plain if labels not in idle]
    return [":".join(labels) for labels in idle]


def is_constant_within(values: Array, strata: Array) -> bool:
    one_row = np.zeros(strata.max() + 1, dtype=np.intp)
    one_row[strata] = np.arange(len(strata))
    return np.array_equal(values, values[one_row][strata])
