"""What the formula says of the complete covariates, beyond a curve in each.

An exposure may follow the seasons, the map or each subject's trend as much as the response does.
Imputed without those, it would vary where it should not, and its effect would be diluted.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array, dense
from gamsel.core._column import Columns
from gamsel.design._design import Design
from gamsel.terms._random import RandomIntercept

_FINE = 20  # columns of a term; a broken line can follow one that has fewer


class Slope(NamedTuple):
    """Each row's group, and what multiplies that group's coefficient there."""

    codes: Array
    loading: Array


class Structure(NamedTuple):
    """`features` has a centred matrix for each term, whose columns' mean squares add up to one."""

    features: list[Array]
    slopes: list[Slope]

    @classmethod
    def of(cls, design: Design, columns: Columns, lacking: Collection[str]) -> "Structure":
        matrices, slopes = dict[str, Array](), dict[str, list[Slope]]()
        for own in design.predictors.values():
            matrices |= dict(_matrices(own, columns, lacking))
            for term in own.static:
                is_complete = not any(own.depends_on(v, lacking) for v in term.variables)
                if isinstance(term, RandomIntercept) and term.is_random_slope and is_complete:
                    codes = term.codes(columns)
                    slopes[term.label] = [Slope(codes, x) for x in term.loadings(columns).T]
        centred = (matrix - matrix.mean(axis=0) for matrix in matrices.values())
        features = [one / np.sqrt(np.mean(one**2, axis=0).sum()) for one in centred if one.any()]
        return cls(features, [slope for own in slopes.values() for slope in own])


def _matrices(
    design: Design, columns: Columns, lacking: Collection[str]
) -> Iterator[tuple[str, Array]]:
    """Of the interactions, surfaces, cycles and fine curves that have no gaps."""

    def is_complete(variables: Collection[str]) -> bool:
        return not any(design.depends_on(variable, lacking) for variable in variables)

    for term in design.static:
        is_fine = term.axes[0].levels is None and sum(e.width for e in term.effects) > _FINE
        is_beyond_a_curve = len(term.variables) > 1 or term.axes[0].repeats or is_fine
        if is_beyond_a_curve and term.spread_name is None and is_complete(term.variables):
            yield term.label, np.hstack([dense(matrix) for matrix in term.matrices(columns)])
    for product in () if design.plain is None else design.plain.products:
        if len(product.variables) > 1 and is_complete(product.variables):
            yield product.key, product.matrix(columns)


def partners_of(design: Design, names: Collection[str]) -> list[str]:
    """The variables that interact with any of these columns."""
    products = () if design.plain is None else design.plain.products
    together = [one.variables for one in products] + [term.variables for term in design.static]
    involved = [own for own in together if any(design.depends_on(v, names) for v in own)]
    return list(
        dict.fromkeys(v for own in involved for v in own if not design.depends_on(v, names))
    )
