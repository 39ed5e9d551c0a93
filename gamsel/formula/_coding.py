"""Plain terms: formulaic decides their coding once, and the coding is kept as arrays."""

import inspect
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core import _averages as averages
from gamsel.core._arrays import Array, row_products
from gamsel.core._column import Column, Columns, Level
from gamsel.core._errors import DataError, FormulaError, warn
from gamsel.core._options import room
from gamsel.core._rounding import SAME
from gamsel.formula._table import Table

_MOST_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Coding:
    """How one variable enters a product: as it is, or through a row of `contrasts` per level.

    For a variable of several columns, `contrasts` leaves one out, as it would a level.
    Numbers are measured from `origin`, if there is one.
    """

    variable: str
    names: tuple[str, ...]
    levels: tuple[Level, ...] | None = None
    contrasts: Array | None = None
    origin: Array | None = None

    def matrix(self, column: Column) -> Array:
        if self.levels is not None and self.contrasts is not None:
            return self.contrasts[column.codes(self.levels)]
        values = column.values if column.parts else column.numbers()[:, None]
        values = values if self.contrasts is None else values @ self.contrasts
        return values if self.origin is None else values - self.origin


@dataclass(frozen=True, eq=False)
class Product:
    """The columns of one plain term. The first factor varies fastest, as in formulaic."""

    factors: tuple[Coding, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(factor.variable for factor in self.factors)

    @property
    def names(self) -> list[str]:
        names = list(self.factors[0].names)
        for factor in self.factors[1:]:
            names = [f"{before}:{name}" for name in factor.names for before in names]
        return names

    @property
    def key(self) -> str:
        """Tells apart the products of one model, in the names of their saved averages."""
        names, centred = self.names, [f.variable for f in self.factors if f.origin is not None]
        key = f"{len(names)} columns from {names[0]} to {names[-1]}"
        return f"{key}, centring {centred}" if centred else key

    def matrix(self, columns: Columns) -> Array:
        first, *rest = (factor.matrix(columns[factor.variable]) for factor in self.factors)
        for matrix in rest:
            first = row_products(matrix, first)
        return first


def code_plain(
    terms: Sequence[tuple[str, ...]], implied: Sequence[str], intercept: bool, table: Table
) -> list[Product]:
    """Code `terms` as if the main effects `implied` were in the formula too."""
    if not terms:
        return []
    from formulaic import Formula

    labels = list(dict.fromkeys(label for term in terms for label in term))
    stand_in = {label: f"v{i}" for i, label in enumerate(labels)}
    # Only the kind of each variable decides which factors lose a level, so two rows will do.
    sample = pd.DataFrame(
        {
            stand_in[label]: pd.Categorical(["a", "b"])
            if _spans_constant(table.columns[label])
            else [0.0, 1.0]
            for label in labels
        }
    )
    ghosts = [stand_in[label] for label in implied if label in labels and (label,) not in terms]
    written = [":".join(stand_in[label] for label in term) for term in terms]
    text = " + ".join(["1" if intercept else "0", *ghosts, *written])
    products = []
    for entry in Formula(text).get_model_matrix(sample).model_spec.structure:
        if str(entry.term) in ("1", *ghosts):
            continue
        for scoped in entry.scoped_terms:
            factors = [(labels[int(f.factor.expr[1:])], f.reduced) for f in scoped.factors]
            _check_width([label for label, _ in factors], table)
            if factors:
                products.append(Product(tuple(_coding(*factor, table) for factor in factors)))
    width = sum(math.prod(len(f.names) for f in product.factors) for product in products)
    room(4.0 * width * len(table.weights), f"{width:,} plain columns", "Use fewer, or re().")
    return products


def centre_partners(
    products: Sequence[Product], special: Collection[str], columns: Columns, shares: Array
) -> list[Product]:
    """Centre the numbers that multiply a variable whose main effect is a `special` term.

    In sel(g) + x:g, the main effect of g is that where x is zero, which may be far from the data.
    Its prior and its verdict must not depend on that. A variable of two values starts at the first.
    """
    present = {frozenset(product.variables) for product in products}
    present |= {frozenset([label]) for label in special} | {frozenset()}

    def origin(coding: Coding) -> Array:
        values = coding.matrix(columns[coding.variable])
        return values.min(axis=0) if len(np.unique(values)) == 2 else averages.mean(values, shares)

    def centred(product: Product) -> Product:
        variables = frozenset(product.variables)
        numbers = [f.variable for f in product.factors if f.levels is None]
        chosen = [label for label in numbers if (variables - {label}) & set(special)]
        # Centring adds products of lower order, so those must be in the model already.
        subsets = (c for size in range(len(chosen)) for c in combinations(chosen, size + 1))
        if any(variables - set(subset) not in present for subset in subsets):
            return product
        factors = (
            replace(f, origin=origin(f)) if f.variable in chosen else f for f in product.factors
        )
        return Product(tuple(factors))

    return [centred(product) for product in products]


def with_reference_first(label: str, table: Table) -> Column:
    """A variable for a special term or a response, which measure against the first level."""
    column = table.columns[label]
    if table.contrasts.get(label) is None:
        return column
    coding = _coding(label, True, table)
    assert coding.levels is not None and coding.contrasts is not None
    zeros = np.flatnonzero(~coding.contrasts.any(axis=1))
    if len(zeros) == 1 and np.isin(coding.contrasts, (0, 1)).all():
        return column.with_first(coding.levels[zeros[0]])
    warn(
        f"The contrasts of {label!r} apply to plain terms only. Here its levels are measured "
        f"against the first, {coding.levels[0]!r}."
    )
    return column


def _spans_constant(column: Column) -> bool:
    """Whether its columns add up to one, as a factor's indicators and those of cr() do."""
    several = len(column.parts) > 1 and np.allclose(column.values.sum(axis=1), 1, rtol=0, atol=SAME)
    return column.levels is not None or bool(several)


def _check_width(labels: list[str], table: Table) -> None:
    columns = [table.columns[label] for label in labels]
    width = math.prod(len(column.levels or column.parts) or 1 for column in columns)
    if width > _MOST_COLUMNS:
        raise FormulaError(
            f"{':'.join(labels)} would make {width:,} columns; the limit for a plain term is "
            f"{_MOST_COLUMNS:,}. Merge levels, or use re()."
        )


def _coding(label: str, reduced: bool, table: Table) -> Coding:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    column = table.columns[label]
    if column.levels is None:
        names = tuple(f"{label}[{part}]" for part in column.parts) or (label,)
        if reduced and _spans_constant(column):
            return Coding(label, names[1:], None, np.eye(len(names))[:, 1:])
        return Coding(label, names)
    levels, chosen = list(column.levels), table.contrasts.get(label)
    if len(levels) < 2:
        raise DataError(
            f"{label!r} is {levels[0]!r} in every row used. Remove it from the formula."
        )
    try:
        contrasts: Any = TreatmentContrasts() if chosen is None else chosen
        contrasts = contrasts() if inspect.isclass(contrasts) else contrasts
        contrasts = contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts)
        matrix = np.asarray(contrasts.get_coding_matrix(levels, reduced), dtype=float)
        fields = contrasts.get_coding_column_names(levels, reduced)
        template = contrasts.get_factor_format(levels, reduced)
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise FormulaError(f"The contrasts of {label!r} do not fit its levels: {error}") from None
    names = tuple(template.format(name=label, field=field) for field in fields)
    return Coding(label, names, column.levels, matrix)
