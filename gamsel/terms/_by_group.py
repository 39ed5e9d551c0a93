"""sel(x, by=g): how the effect of x differs between groups, or the slope of a numeric g along x."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, row_products
from gamsel.core._column import Column, Columns, take
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.smooths._reparam import diagonal, second_moments
from gamsel.terms._axis import Axis, grid_by_group, in_first_group
from gamsel.terms._curve import on_ranks, options_for_waves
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
from gamsel.terms._term import MODIFIER_SIZE, Sample, selectable

_MOST_GROUPS = 30
_MOST_TESTED = 200  # columns, in the check of the basis and in the larger one that it advises


@dataclass(frozen=True, eq=False)
class ByGroup(Interaction):
    @classmethod
    def fit(
        cls,
        sample: Sample,
        x: Column,
        by: Column,
        options: dict[str, Any],
        orthogonal: bool,
        select: bool,
    ) -> "ByGroup":
        if not is_continuous(by) and len(by.categories()) > _MOST_GROUPS:
            raise FormulaError(
                f"by= takes at most {_MOST_GROUPS} groups. For a slope in each of many, write "
                f"re({by.label}) + re({by.label}, slope={x.label})."
            )
        mains = (Margin.main(sample, x, options["bs"]), Margin.main(sample, by, None))
        across = Margin.line(sample, by) if is_continuous(by) else mains[1]
        margins = (Margin.fit(sample, x, options), across)
        columns, label = {x.label: x, by.label: by}, f"{x.label}:{by.label}"
        gram, first = raw_moments(mains, margins, columns, sample.weights)
        curves = [] if orthogonal else curve_positions(mains, columns)
        products = np.zeros((len(gram), len(gram) - first))
        if curves:
            products = _centred_products(mains, margins, columns, sample.weights)
        effects: list[Effect] = []
        transitions = []
        for prefix, part, start, stop in _parts(x, margins, first, len(gram)):
            transition = what_is_added(
                gram, start, stop, curves, products[:, start - first : stop - first]
            )
            if transition is not None:
                # The term as a whole is to be as sensitive as a 5% test, so only its first part is.
                size = 1.0 if effects else MODIFIER_SIZE
                moment = diagonal(transition, gram)
                effects.append(
                    Effect(
                        f"{prefix}({label})", moment, selectable(select), part, relative_size=size
                    )
                )
                transitions.append(transition)
        if not effects:
            raise redundant(x, by)
        axes = tuple(margin.axis for margin in margins[: 1 if is_continuous(by) else 2])
        return cls(label, axes, tuple(effects), mains, margins, tuple(transitions))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(margin.axis.key for margin in self.margins)

    @property
    def modifies(self) -> Axis | None:
        return self.margins[1].axis

    def grid(self) -> list[Column]:
        return super().grid() if len(self.axes) == 1 else grid_by_group(*self.axes)

    def richer(self, columns: Columns) -> Array | None:
        along, groups = self.margins
        if along.smooth is None:
            return None
        curves = on_ranks(columns[along.axis.key].numbers(), 2 * len(along.smooth.transition))
        contrasts = groups.matrix(columns)
        if curves.shape[1] * contrasts.shape[1] > _MOST_TESTED:
            return None
        return row_products(curves, contrasts)

    def options_for_detail(self, columns: Columns) -> str:
        along, groups = self.margins
        if along.smooth is None:
            return ""
        most = _MOST_TESTED // max(len(groups.axis.levels or ()), 3)
        return options_for_waves(columns[along.axis.key], len(along.smooth.transition), most)

    def compared(self, points: Columns) -> tuple[Columns, Columns | None]:
        """A group against the first, or one unit more of a number."""
        across = self.margins[1]
        if across.smooth is None:
            return points, in_first_group(across.axis, points)
        key, mean = across.axis.key, np.full(len(points[self.axes[0].key]), across.smooth.mean)
        return {**points, key: Column(key, mean + 1)}, {**points, key: Column(key, mean)}


def _centred_products(
    mains: tuple[Margin, Margin], margins: tuple[Margin, Margin], columns: Columns, weights: Array
) -> Array:
    """The transition to the columns of x times the contrasts less their means.

    This takes out the main effect of x as if every group had the same values of x. Taking out all
    that it explains would, where the groups overlap little, leave columns that are tiny on the data
    and huge for any other row; and a straight main effect would have to bend.
    """
    main, one = mains[0], take(columns, [0])
    known, other, along, across = (m.matrix(one).shape[1] for m in (*mains, *margins))

    def factors(rows: slice) -> Array:
        blocks = [margin.matrix(take(columns, rows)) for margin in (main, *margins)]
        return np.hstack([np.ones((len(blocks[0]), 1)), *blocks])

    gram = second_moments(factors, weights, 1 + known + along + across)
    of_main, of_x = slice(0, 1 + known), slice(1 + known, 1 + known + along)
    inverse = gram_inverse(gram[of_main, of_main])
    averaged = np.kron(inverse @ gram[of_main, of_x], gram[0, -across:])
    return np.vstack([-averaged, np.zeros((other, along * across)), np.eye(along * across)])


def _parts(
    x: Column, margins: tuple[Margin, Margin], first: int, end: int
) -> list[tuple[str, Any, int, int]]:
    """Each effect's prefix and part, and where its products start and stop in the raw columns."""
    if x.levels is not None and len(x.levels) > 2:
        return [("fac", "group", first, end)]
    if not is_continuous(x):
        return [("lin", "linear", first, end)]
    if margins[0].cycle is not None:
        return [("cyc", "group", first, end)]
    groups = margins[1].axis.levels
    curves = first + (
        1 if groups is None else len(groups) - 1
    )  # after a line for each contrast between groups
    return [("lin", "linear", first, curves), ("nonlin", "nonlinear", curves, end)]
