"""The likelihood of a family with one predictor and at most a dispersion."""

from copy import copy
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks
from gamsel.core._slice import slice_step
from gamsel.families.base._likelihood import Kernels, Likelihood
from gamsel.families.base._outcome import Outcome

_CACHED_ROWS = 100_000
# The kernels that are linear in the response, but for terms that are free of the predictor.
_LINEAR_IN_Y = "logit", "probit", "cloglog", "poisson", "negbin", "gamma"


class RowLikelihood(Likelihood):
    def __init__(self, family: Any, outcome: Outcome) -> None:
        self.family, self.outcome = family, outcome
        self.y, self.counts = outcome.y, outcome.counts
        self.dispersed = family.dispersion_name is not None
        self.can_collapse = family._has_density and self.dispersed and not self.quadratic
        self.can_merge = family._compiled_as in _LINEAR_IN_Y

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.counts * self.family._kernel(self.y, eta, dispersion)

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        return self.family._kernel(self.y, eta, dispersion) @ self.counts

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        trials = 1.0 if self.outcome.trials is None else self.outcome.trials
        each = self.family.log_likelihood(self.y, eta, dispersion)
        return trials * each + self.family._constant(self.outcome)

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        if len(self.y) <= _CACHED_ROWS or self.family._compiled_as is None:
            score, curvature = self.family.derivatives(self.y, eta, dispersion)
            return self.counts * score, self.counts * curvature
        # In parts, to save memory. A user's family may hold an array with a value for each row.
        scores, curvatures = np.empty((2, *np.shape(eta)))
        for rows in chunks(len(self.y), 1, _CACHED_ROWS):
            score, curvature = self.family.derivatives(self.y[rows], eta[..., rows], dispersion)
            scores[..., rows] = self.counts[rows] * score
            curvatures[..., rows] = self.counts[rows] * curvature
        return scores, curvatures

    def kernels(self) -> Kernels | None:
        from gamsel.families.compiled._rows import BY_NAME  # imports numba

        if self.family._compiled_as not in BY_NAME:
            return None
        rows, derivatives, dispersion = BY_NAME[self.family._compiled_as]
        data = [np.asarray(self.y, float), np.asarray(self.counts, float)]
        return Kernels(data, rows, derivatives, dispersion=dispersion)

    def merged(self, codes: Array) -> Likelihood:
        other = copy(self)
        other.counts = np.bincount(codes, self.counts)
        other.y = np.bincount(codes, self.counts * self.y) / other.counts.clip(1e-300)
        return other

    def dispersion_density(self, eta: Array, dispersion: float) -> float:
        prior = self.family.log_prior(dispersion) + np.log(dispersion)
        return self._complete(eta, dispersion) + prior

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
        drawn = slice_step(rng, lambda s: self._log_dispersion(s, eta), np.log(current), 4)
        return float(np.exp(drawn))

    def _log_bounds(self) -> tuple[float, float]:
        centre = 2 * np.log(self.family._response_scale(self.outcome))
        return centre - 25, centre + 25

    def _log_dispersion(self, log_dispersion: float, eta: Array) -> float:
        return self.dispersion_density(eta, float(np.exp(log_dispersion)))

    def _complete(self, eta: Array, dispersion: float) -> float:
        return float(self.family.log_likelihood(self.y, eta, dispersion) @ self.counts)
