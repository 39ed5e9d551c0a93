"""The likelihood of a family with one predictor and at most a dispersion."""

from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._slice import slice_step
from gamsel.families._likelihood import Likelihood
from gamsel.families._outcome import Outcome


class RowLikelihood(Likelihood):
    def __init__(self, family: Any, outcome: Outcome) -> None:
        self.family, self.outcome = family, outcome
        self.y, self.counts = outcome.y, outcome.counts
        self.dispersed = family.dispersion_name is not None
        self.can_collapse = family._has_density and self.dispersed and not self.quadratic

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.counts * self.family._kernel(self.y, eta, dispersion)

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        return self.family._kernel(self.y, eta, dispersion) @ self.counts

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        trials = 1.0 if self.outcome.trials is None else self.outcome.trials
        each = self.family.log_likelihood(self.y, eta, dispersion)
        return trials * each + self.family._constant(self.outcome)

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        score, curvature = self.family.derivatives(self.y, eta, dispersion)
        return self.counts * score, self.counts * curvature

    def best_dispersion(self, eta: Array, spent: float = 0.0) -> float:
        if not self.dispersed:
            return 1.0
        from scipy.optimize import minimize_scalar

        slope = spent / 2 * self.family._dispersion_as_power_of["dispersion"]
        best = minimize_scalar(
            lambda s: -self._log_dispersion(s, eta) - slope * s, bounds=self._log_bounds()
        )
        return float(np.exp(best.x))

    def draw_dispersion(self, rng: np.random.Generator, eta: Array, current: float) -> float:
        drawn = slice_step(rng, lambda s: self._log_dispersion(s, eta), np.log(current), 4, steps=1)
        return float(np.exp(drawn))

    def _log_bounds(self) -> tuple[float, float]:
        centre = 2 * np.log(self.family._response_scale(self.outcome))
        return centre - 25, centre + 25

    def _log_dispersion(self, log_dispersion: float, eta: Array) -> float:
        dispersion = float(np.exp(log_dispersion))
        return self._complete(eta, dispersion) + self.family.log_prior(dispersion) + log_dispersion

    def _complete(self, eta: Array, dispersion: float) -> float:
        return float(self.family.log_likelihood(self.y, eta, dispersion) @ self.counts)
