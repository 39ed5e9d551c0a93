"""The response's distribution in each row, from every predictor and parameter of a fit."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.families._interface import FamilyInterface
from gamsel.results.predictions._predictor import mean_predictor, predictor_draws


class Distribution(NamedTuple):
    """`dispersion` and the further parameters' `values` broadcast against `eta`."""

    family: FamilyInterface
    eta: Array
    dispersion: Array
    values: dict[str, Array]

    def given(self) -> tuple[FamilyInterface, Any]:
        """The family with its further parameters set, and the dispersion."""
        if not self.values:
            return self.family, self.dispersion
        family, factor = self.family.given(self.values)
        return family, factor * self.dispersion

    def changed(self, change: Callable[[Array], Array]) -> "Distribution":
        values = {name: change(value) for name, value in self.values.items()}
        return Distribution(self.family, change(self.eta), change(self.dispersion), values)

    def mean(self) -> Array:
        return self.given()[0].mean(self.eta)

    def probabilities(self) -> Array:
        return self.given()[0].probabilities(self.eta)

    def parameter(self, name: str) -> Array:
        if name in self.values:
            return np.broadcast_to(self.values[name], self.eta.shape)
        power = 1 / self.family.dispersion_powers[name]
        return np.broadcast_to(self.given()[1] ** power, self.eta.shape)

    def sample(self, rng: np.random.Generator, trials: Array | None = None) -> Array:
        family, dispersion = self.given()
        return family.replicate(rng, self.eta, dispersion, trials)


def constants(design: Design, coef: Array) -> dict[str, Array]:
    """The parameters of the family's blocks, of the shape (...) of `coef` (..., width)."""
    found: dict[str, Array] = {}
    for block in design.blocks:
        found |= block.parameters(coef[..., design.positions(block.effects)])
    return found


def distribution_draws(
    fit: Fit, rows: Rows, chosen: Any = slice(None), joint: bool = False, cells: int = 1
) -> Iterator[tuple[slice, Distribution]]:
    """Chunks of shape (rows, draws). The arguments are those of `predictor_draws`."""
    family, dispersion = fit.design.family, fit.dispersion.ravel()[chosen][None]
    fixed, cells = (
        constants(fit.design, fit.draws[chosen][None]),
        max(len(family.categories), cells),
    )
    each = (predictor_draws(part, rows, cells, chosen, joint) for part in fit.predictors.values())
    for (some, eta), *others in zip(*each, strict=True):
        pairs = zip(fit.design.further, others, strict=True)
        values = {design.name: design.family.mean(other) for design, (_, other) in pairs}
        yield some, Distribution(family, eta, dispersion, fixed | values)


def distribution_at_mean(fit: Fit, rows: Rows) -> Distribution:
    """At the posterior mean of the coefficients, with arrays of shape (rows,) or ()."""
    values = constants(fit.design, fit.mean)
    for name, part in fit.further.items():
        values[name] = part.design.family.mean(mean_predictor(part, rows))
    eta, dispersion = mean_predictor(fit, rows), np.asarray(fit.dispersion.mean())
    return Distribution(fit.design.family, eta, dispersion, values)
