"""The full likelihood of proportional hazards, for any baseline."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families.base._likelihood import Kernels, Likelihood
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._baseline import EventHazard, Integral
from gamsel.families.survival._ties import CERTAIN, SLIGHT, Exposure


class HazardLikelihood(Likelihood):
    """A row contributes its survival, times its hazard at an exact event, or times the chance of
    an event within its window.

    With the hazard h over the window, and that of rival causes making H in all, the chance is
    (h / H) (1 - exp(-H)). For a row that fails of a rival, only (1 - exp(-H)) / H depends on h.
    """

    def __init__(
        self,
        outcome: Outcome,
        rows: Exposure,
        survived: Integral,
        at_events: EventHazard,
        window: Integral | None,
        levels: Sequence[int],
    ) -> None:
        self.weights, self.events = outcome.weights, float(outcome.weights @ outcome.y)
        self.survived, self.at_events, self.window = survived, at_events, window
        self.intercepts = np.array(levels)
        self.exact, self.windowed = rows.exact, rows.windowed
        self.exact_weights = np.zeros(len(outcome.y))
        self.exact_weights[rows.exact] = self.weights[rows.exact]
        self.window_weights = self.weights[rows.windowed]
        self.has_intervals = outcome.last_seen is not None
        self.is_own = outcome.y[rows.windowed]
        rival = np.zeros(len(outcome.y)) if outcome.rival_hazard is None else outcome.rival_hazard
        self.rival = rival[rows.windowed]

    def beside_rivals(self, rival_hazard: Array) -> "HazardLikelihood":
        """A copy with another `Outcome.rival_hazard`."""
        other = copy(self)
        other.rival = rival_hazard[self.windowed]
        return other

    def hazard_at_exit(self, eta: Array, direct: Array) -> Array:
        """Over each row's window; zero for a row that has none."""
        hazards = np.zeros(len(eta))
        hazards[self.windowed] = self._within_window(eta, direct)
        return hazards

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        expected = np.exp(eta)
        expected *= self.survived.value(direct)
        total = eta @ self.exact_weights - expected @ self.weights + self.at_events.total(direct)
        if self.window is not None:
            total = total + self._log_chance(eta, direct) @ self.window_weights
        return total

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.weights * self._but_exact(eta, direct) + self.exact_weights * eta

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        rows = self._but_exact(eta, direct)
        rows[..., self.exact] += eta[..., self.exact] + self.at_events.values(direct)
        return rows

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        curvature = self.weights * np.exp(eta) * self.survived.value(direct)
        score = self.exact_weights - curvature
        if self.window is not None:
            _, first, second = self._window_derivatives(eta, direct)
            score[self.windowed] += first
            curvature[self.windowed] += second
        return score, curvature

    def direct_score(self, eta: Array, direct: Array, dispersion: float) -> Array:
        score = self.at_events.gradient(direct) - self.survived.gradient(
            direct, self.weights * np.exp(eta)
        )
        if self.window is not None:
            integral, first, _ = self._window_derivatives(eta, direct)
            score += self.window.gradient(direct, first / integral)
        return score

    def direct_scores(self, eta: Array, direct: Array, dispersion: float) -> Array:
        scores = self.survived.jacobian(direct) * -(self.weights * np.exp(eta))[:, None]
        scores[self.exact] += self.weights[self.exact, None] * self.at_events.jacobian(direct)
        if self.window is not None:
            integral, first, _ = self._window_derivatives(eta, direct)
            scores[self.windowed] += self.window.jacobian(direct) * (first / integral)[:, None]
        return scores

    def direct_curvature(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        risk = self.weights * np.exp(eta)
        across = self.survived.jacobian(direct)
        across *= risk[:, None]
        within = self.survived.hessian(direct, risk) - self.at_events.hessian(direct)
        if self.window is not None:
            integral, first, second = self._window_derivatives(eta, direct)
            slope = self.window.jacobian(direct) / integral[:, None]
            across[self.windowed] += second[:, None] * slope
            within += (slope.T * (first + second)) @ slope
            within -= self.window.hessian(direct, first / integral)
        return across, within

    def kernels(self) -> Kernels | None:
        from gamsel.families.survival import _hazard_kernels as compiled  # imports numba

        if (survived := self.survived.packed()) is None:
            return None
        sums = self.at_events.gradient(np.zeros(0))  # the log hazard is linear
        window = (self.window and self.window.packed()) or []
        data = [
            1.0 * self.weights,
            self.exact_weights,
            sums,
            self.windowed,
            1.0 * self.window_weights,
            1.0 * self.is_own,
            1.0 * self.rival,
        ]
        data += survived + window
        return Kernels(data, compiled.rows, compiled.derivatives, compiled.gradient)

    def information(self, eta: Array, direct: Array, dispersion: float) -> float:
        """An event in a wide interval says much less than one at a known time."""
        return super().information(eta, direct, dispersion) if self.has_intervals else self.events

    def _but_exact(self, eta: Array, direct: Array) -> Array:
        rows = -np.exp(eta) * self.survived.value(direct)
        if self.window is not None:
            rows[..., self.windowed] += self._log_chance(eta, direct)
        return rows

    def _log_chance(self, eta: Array, direct: Array) -> Array:
        hazard = self._within_window(eta, direct)
        total = hazard + self.rival
        return np.log(np.where(self.is_own, hazard, 1.0) / total * -np.expm1(-total))

    def _within_window(self, eta: Array, direct: Array) -> Array:
        return np.clip(np.exp(eta[..., self.windowed]) * self._window(direct), 1e-300, CERTAIN)

    def _window(self, direct: Array) -> Array:
        assert self.window is not None
        return np.maximum(self.window.value(direct), 1e-300)

    def _window_derivatives(self, eta: Array, direct: Array) -> tuple[Array, Array, Array]:
        """The window's integral, and the weighted score and curvature in its logarithm."""
        hazard = self._within_window(eta, direct)
        lived, variance = _time_of_failure(hazard + self.rival)
        first = self.is_own - hazard * lived
        second = np.maximum(hazard * (lived - hazard * variance), 0)
        return self._window(direct), self.window_weights * first, self.window_weights * second


def _time_of_failure(total: Array) -> tuple[Array, Array]:
    """Its mean and variance as a share of a window of this hazard, given a failure within it."""
    usual = total.clip(SLIGHT)
    odds = 1 / np.expm1(usual.clip(max=700))
    mean = np.where(total < SLIGHT, 1 / 2 - total / 12, 1 / usual - odds)
    return mean, 1 / usual**2 - odds * (1 + odds)
