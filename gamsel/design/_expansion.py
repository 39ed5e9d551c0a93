"""The model on some training rows, at one value of its coefficients."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design._units import independent_units
from gamsel.priors._prior import Prior


class Expansion:
    """`coef` is in the design's order. With `most_rows`, a larger data set is sampled by units."""

    def __init__(
        self,
        design: Design,
        training: Training,
        prior: Prior,
        coef: Array,
        dispersion: float,
        most_rows: int | None = None,
    ) -> None:
        if most_rows is not None:
            training = training.sample(most_rows, independent_units(design, training.outcome)[0])
        self.design, self.training, self.coef, self.dispersion = design, training, coef, dispersion
        self.columns, self.direct = (
            training.rows.columns,
            coef[design.positions(design.direct_effects)],
        )
        self._prior = prior
        unit, frequencies = independent_units(design, training.outcome)
        used, self.unit = np.unique(unit, return_inverse=True)
        self.frequencies = frequencies[used]

    def moved_to(self, coef: Array) -> "Expansion":
        other = Expansion(self.design, self.training, self._prior, coef, self.dispersion)
        other.matrices, other.likelihood = self.matrices, self.likelihood
        return other

    @property
    def has_events(self) -> bool:
        """A sample of rows can miss every one of a rare event."""
        return bool(self.training.outcome.y.any())

    @cached_property
    def matrices(self) -> dict[Effect, Any]:
        return dict(self.design.matrices(self.columns, self.training.rows.number))

    @cached_property
    def eta(self) -> Array:
        parts = (m @ self.coef[self.design.part(effect)] for effect, m in self.matrices.items())
        return sum(parts, self.training.outcome.offset)

    @cached_property
    def likelihood(self) -> Any:
        return self.design.likelihood(self.training, self._prior)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.likelihood.derivatives(self.eta, self.direct, self.dispersion)

    @cached_property
    def by_unit(self) -> sparse.csr_array:
        """Sums a unit's rows, scaled so that their squares count it as often as it occurs."""
        rows = np.arange(len(self.unit))
        return sparse.csr_array((1 / np.sqrt(self.frequencies[self.unit]), (self.unit, rows)))

    def predictors(self) -> dict[str, "Expansion"]:
        """Itself, and the same point in each further predictor."""
        return {"": self} | {one.name: _InFurther(self, one) for one in self.design.further}


class _InFurther(Expansion):
    """Its matrices and derivatives are those of one further predictor."""

    def __init__(self, whole: Expansion, design: Design) -> None:
        coef = whole.coef[whole.design.positions(whole.design.effects_of[design.name])]
        super().__init__(design, whole.training, whole._prior, coef, whole.dispersion)
        with np.errstate(all="ignore"):
            self.derivatives = whole.likelihood.derivatives_in(design.name, whole.eta, whole.direct)
