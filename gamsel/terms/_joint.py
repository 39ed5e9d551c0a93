"""sel(x, z): a smooth interaction of two numeric covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, row_products
from gamsel.core._column import Column, Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.core._options import whole
from gamsel.smooths._reparam import diagonal
from gamsel.terms._curve import on_ranks
from gamsel.terms._interaction import (
    Interaction,
    Margin,
    curve_positions,
    is_continuous,
    raw_moments,
    redundant,
    what_is_added,
)
from gamsel.terms._support import Support
from gamsel.terms._term import MODIFIER_SIZE, Sample, selectable

_SPLINES, _FIXED_SPLINES, _MOST_SPLINES = 7, 5, 30


@dataclass(frozen=True, eq=False)
class Joint(Interaction):
    support: Support

    @classmethod
    def fit(
        cls,
        sample: Sample,
        x: Column,
        y: Column,
        options: dict[str, Any],
        orthogonal: bool,
        select: bool,
    ) -> "Joint":
        for one, other in ((y, x), (x, y)):
            if not is_continuous(one):
                raise FormulaError(
                    f"{one.label!r} is two-valued or categorical. "
                    f"Write sel({other.label}, by={one.label})."
                )
        usual = max(_SPLINES if options["bs"] is None else _FIXED_SPLINES, options["degree"] + 1)
        options = options | {"k": whole("k", options["k"] or usual, 3, _MOST_SPLINES)}
        mains = (Margin.main(sample, x, options["bs"]), Margin.main(sample, y, options["bs"]))
        margins = (Margin.fit(sample, x, options), Margin.fit(sample, y, options))
        columns, label = {x.label: x, y.label: y}, f"{x.label}:{y.label}"
        gram, first = raw_moments(mains, margins, columns, sample.weights)
        curves = [] if orthogonal else curve_positions(mains, columns)
        # The products share a part with the main effects' curves, by correlation or by chance.
        # Were that removed, a straight main effect would have to bend to supply it.
        products = np.eye(len(gram))[:, first:]
        transition = what_is_added(gram, first, len(gram), curves, products)
        if transition is None:
            raise redundant(x, y)
        name, moment = f"ti({x.label}, {y.label})", diagonal(transition, gram)
        effect = Effect(name, moment, selectable(select), relative_size=MODIFIER_SIZE)
        axes = tuple(margin.axis for margin in margins)
        return cls(
            label, axes, (effect,), mains, margins, (transition,), Support.fit(axes, columns)
        )

    @property
    def is_modifier(self) -> bool:
        return True

    def supported(self, points: Columns) -> Array | None:
        return self.support.covers(self.axes, points)

    def richer(self, columns: Columns) -> Array | None:
        """Detail along each covariate, times the broad shapes of the other."""
        if self._has_cycle:
            return None
        (x, y), k = (columns[axis.key].numbers() for axis in self.axes), self._k
        fine = [on_ranks(values, min(2 * k, _MOST_SPLINES)) for values in (x, y)]
        broad = [margin.matrix(columns)[:, :3] for margin in self.margins]
        return np.hstack([row_products(fine[0], broad[1]), row_products(broad[0], fine[1])])

    def options_for_detail(self, columns: Columns) -> str:
        return f"k={min(3 * (self._k - 1), _MOST_SPLINES)}, bs='rw'"

    @property
    def _has_cycle(self) -> bool:
        return any(margin.cycle is not None for margin in self.margins)

    @property
    def _k(self) -> int:
        return max(len(m.smooth.transition) for m in self.margins if m.smooth is not None)
