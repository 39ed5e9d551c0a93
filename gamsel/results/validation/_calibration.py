"""Regressions of the response on its forecast, which would be a line of slope one."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._rounding import SAME
from gamsel.families._binomial import Binomial
from gamsel.families.base._likelihood import Likelihood
from gamsel.results.predictions._distribution import Distribution
from gamsel.results.validation._estimates import Estimate, maximum
from gamsel.results.validation._forecast import Held

_STEP = 1e-4
SUREST = 1e-15  # no forecast is taken to be nearer to 0 or 1


class Recalibration(ABC):
    """`x` is the forecast on the scale of a link, on which `unit` is a large change.

    The slope leaves its `offset` as it is.
    """

    x: Array
    weights: Array
    unit = 1.0
    offset: Array | float = 0.0

    @abstractmethod
    def fit(self, columns: Array) -> tuple[Array, Array]:
        """The coefficients by which `columns` best add to `x`, and the rows' influence on those."""

    @property
    def levels(self) -> Array:
        """The columns of the intercepts."""
        return np.ones((len(self.x), 1))

    def intercept(self) -> Estimate:
        """With the slope held at one."""
        coef, influence = self.fit(self.unit * self.levels)
        return Estimate(coef[0], influence[:, 0]).rescaled(0, self.unit)

    def slope(self) -> Estimate:
        free = self.x - self.offset
        mean, sd = moments(free, self.weights)
        if not sd > SAME * (abs(mean) + self.unit):
            return Estimate.undefined(len(self.x))
        coef, influence = self.fit(self.unit * np.column_stack([(free - mean) / sd, self.levels]))
        return Estimate(coef[0], influence[:, 0]).rescaled(1, self.unit / sd)


class OfChances(Recalibration):
    """Each row counts as so many cases and controls. Rows of one of the `groups` share a level."""

    def __init__(
        self, chances: Array, cases: Array, controls: Array, link: str, groups: Array | None = None
    ) -> None:
        self.family, self.weights, self._groups = Binomial(link), cases + controls, groups
        self.x = self.family.link(chances.clip(SUREST, 1 - SUREST))
        self.y = cases / self.weights.clip(1e-300)

    @property
    def levels(self) -> Array:
        if self._groups is None:
            return super().levels
        return 1.0 * (self._groups[:, None] == np.unique(self._groups))

    def mean(self, x: Array) -> Array:
        return self.family.mean(x)

    def fit(self, columns: Array) -> tuple[Array, Array]:
        def value(coef: Array) -> float:
            eta = self.x + columns @ coef
            return float(self.weights @ self.family.log_likelihood(self.y, eta, 1.0))

        def derivatives(coef: Array) -> tuple[Array, Array]:
            each = self.family.derivatives(self.y, self.x + columns @ coef, 1.0)
            score, curvature = self.weights * np.array(each)
            return columns * score[:, None], (columns.T * curvature) @ columns

        return maximum(value, derivatives, columns.shape[1])


class OfMeans(Recalibration):
    """Under the fit's own family. Censored rows need a spread that fits, so that is free too."""

    def __init__(self, held: Held) -> None:
        values = dict(held.forecast.parameters)
        each = Distribution(held.design.family, np.zeros(0), values.pop(""), values)
        (self.family, self.dispersion), self.outcome = each.given(), held.outcome
        self.x, self.weights = self.family.link(held.forecast.expected[:, 0]), held.outcome.weights
        self.unit = float(np.sqrt(np.mean(self.dispersion))) if self.family.has_scale else 1.0
        self.offset = held.design.offset(held.rows.columns, held.rows.number)
        self._typical = each.changed(lambda own: np.median(own) if len(own) else own).given()[0]

    def mean(self, x: Array) -> Array:
        """With the further parameters at their typical values."""
        return self._typical.mean(x)

    def fit(self, columns: Array) -> tuple[Array, Array]:
        from statsmodels.tools.numdiff import approx_fprime, approx_hess3

        width = columns.shape[1]

        def rows(coef: Array) -> Array:
            eta, spread = self.x + columns @ coef[:width], np.exp(coef[width:].sum())
            return self.weights * self.family.log_density(
                self.outcome, eta, spread * self.dispersion
            )

        def value(coef: Array) -> float:
            return float(rows(coef).sum())

        def derivatives(coef: Array) -> tuple[Array, Array]:
            scores = approx_fprime(coef, rows, _STEP, centered=True).reshape(len(self.x), -1)
            return scores, -approx_hess3(coef, value, 10 * _STEP)

        coef, influence = maximum(value, derivatives, width + (self.outcome.lower is not None))
        return coef[:width], influence[:, :width]


class OfComparisons(Recalibration):
    """Under a partial or conditional likelihood, which has no level."""

    def __init__(self, likelihood: Likelihood, x: Array, weights: Array) -> None:
        self._likelihood, self.x, self.weights = likelihood, x, weights

    @property
    def levels(self) -> Array:
        return np.zeros((len(self.x), 0))

    def fit(self, columns: Array) -> tuple[Array, Array]:
        def at(coef: Array) -> tuple[Any, ...]:
            return self.x + columns @ coef, np.zeros(0), 1.0

        def derivatives(coef: Array) -> tuple[Array, Array]:
            found = self._likelihood.influence(columns, *at(coef))
            return found.scores, found.curvature

        return maximum(lambda c: self._likelihood.total(*at(c)), derivatives, columns.shape[1])
