"""sel(x, by=g): how the effect of x differs between groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, row_products
from gamsel.core._column import Column, Columns, take
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.smooths._reparam import diagonal, second_moments
from gamsel.terms._axis import Axis, grid_by_group, in_first_group
from gamsel.terms._curve import finer, on_ranks
from gamsel.terms._interaction import (
    Interaction,
    Margin,
    curve_positions,
    gram_inverse,
    is_continuous,
    raw_moments,
    redundant,
    what_is_added,
)
from gamsel.terms._term import MODIFIER_SIZE, Sample

_MOST_GROUPS = 30
_MOST_TESTED = 200  # columns, in the check of the basis and in a basis that is enlarged unasked


@dataclass(frozen=True, eq=False)
class ByGroup(Interaction):
    @classmethod
    def fit(
        cls, sample: Sample, x: Column, by: Column, options: dict[str, Any], orthogonal: bool
    ) -> "ByGroup":
        if is_continuous(by) or len(by.categories()) > _MOST_GROUPS:
            raise FormulaError(
                f"by= needs a two-valued or categorical column of at most {_MOST_GROUPS} levels. "
                f"Write by=C({by.label}) for numbered groups, or sel({x.label}, {by.label})."
            )
        mains = (Margin.main(sample, x, options["bs"]), Margin.main(sample, by, None))
        margins = (Margin.fit(sample, x, options), mains[1])
        columns, label = {x.label: x, by.label: by}, f"{x.label}:{by.label}"
        gram, first = raw_moments(mains, margins, columns, sample.weights)
        curves = [] if orthogonal else curve_positions(mains, columns)
        products = np.zeros((len(gram), len(gram) - first))
        if curves:
            products = _centred_products(mains[0], margins, columns, sample.weights)
        effects: list[Effect] = []
        transitions = []
        for prefix, part, start, stop in _parts(x, by, first, len(gram)):
            transition = what_is_added(
                gram, start, stop, curves, products[:, start - first : stop - first]
            )
            if transition is not None:
                # The term as a whole is to be as sensitive as a 5% test, so only its first part is.
                size = 1.0 if effects else MODIFIER_SIZE
                moment = diagonal(transition, gram)
                effects.append(
                    Effect(f"{prefix}({label})", moment, "select", part, relative_size=size)
                )
                transitions.append(transition)
        if not effects:
            raise redundant(x, by)
        axes = tuple(margin.axis for margin in margins)
        return cls(label, axes, tuple(effects), mains, margins, tuple(transitions))

    @property
    def modifies(self) -> Axis | None:
        return self.axes[1]

    def grid(self) -> list[Column]:
        return grid_by_group(*self.axes)

    def richer(self, columns: Columns) -> Array | None:
        along, groups = self.margins
        if along.smooth is None:
            return None
        curves = on_ranks(columns[along.axis.key].numbers(), 2 * len(along.smooth.transition))
        contrasts = groups.matrix(columns)
        if curves.shape[1] * contrasts.shape[1] > _MOST_TESTED:
            return None
        return row_products(curves, contrasts)

    @property
    def larger_k(self) -> int | None:
        along, groups = self.margins
        if along.smooth is None:
            return None
        return finer(
            len(along.smooth.transition), _MOST_TESTED // max(len(groups.axis.levels or ()), 3)
        )

    def compared(self, points: Columns) -> tuple[Columns, Columns | None]:
        return points, in_first_group(self.axes[1], points)


def _centred_products(
    main: Margin, margins: tuple[Margin, Margin], columns: Columns, weights: Array
) -> Array:
    """The transition to the columns of x times the contrasts less their means.

    This takes out the main effect of x as if every group had the same values of x. Taking out all
    that it explains would, where the groups overlap little, leave columns that are tiny on the data
    and huge for any other row; and a straight main effect would have to bend.
    """
    one = take(columns, [0])
    known, along, across = (m.matrix(one).shape[1] for m in (main, *margins))

    def factors(rows: slice) -> Array:
        blocks = [margin.matrix(take(columns, rows)) for margin in (main, *margins)]
        return np.hstack([np.ones((len(blocks[0]), 1)), *blocks])

    gram = second_moments(factors, weights, 1 + known + along + across)
    of_main, of_x = slice(0, 1 + known), slice(1 + known, 1 + known + along)
    inverse = gram_inverse(gram[of_main, of_main])
    averaged = np.kron(inverse @ gram[of_main, of_x], gram[0, -across:])
    return np.vstack([-averaged, np.zeros((across, along * across)), np.eye(along * across)])


def _parts(x: Column, by: Column, first: int, end: int) -> list[tuple[str, Any, int, int]]:
    """Each effect's prefix and part, and where its products start and stop in the raw columns."""
    if x.levels is not None and len(x.levels) > 2:
        return [("fac", "group", first, end)]
    if not is_continuous(x):
        return [("lin", "linear", first, end)]
    curves = first + len(by.categories()) - 1  # after a line for each contrast between groups
    return [("lin", "linear", first, curves), ("nonlin", "nonlinear", curves, end)]
