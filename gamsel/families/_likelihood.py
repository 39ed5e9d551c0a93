"""A family bound to its rows: all that the sampler knows about the data's distribution."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from gamsel._arrays import Array


class Likelihood(ABC):
    """A function of the predictor `eta` (..., n), of `own` (..., q) and of a dispersion.

    `own` are coefficients that do not act through the predictor, such as a baseline hazard's.
    Curvatures are minus the second derivatives. Frequency weights are applied everywhere except
    in `pointwise`.
    """

    quadratic = False
    """The log-likelihood is `precision` times a quadratic in eta."""

    dispersed = False
    """There is a dispersion to sample."""

    levels: Array = np.zeros(0, dtype=np.intp)
    """The own coefficients that, raised together by one, act like raising eta by one."""

    @abstractmethod
    def rows(self, eta: Array, own: Array, dispersion: float) -> Array:
        """Each row's log-likelihood, up to terms that are free of eta."""

    @abstractmethod
    def pointwise(self, eta: Array, own: Array, dispersion: Any) -> Array:
        """The whole log-likelihood of one occurrence of each row."""

    @abstractmethod
    def derivatives(self, eta: Array, own: Array, dispersion: float) -> tuple[Array, Array]:
        """Each row's score and curvature in eta."""

    def total(self, eta: Array, own: Array, dispersion: float) -> Any:
        """The log-likelihood, up to terms that are free of eta and own."""
        return self.rows(eta, own, dispersion).sum(axis=-1)

    def own_score(self, eta: Array, own: Array, dispersion: float) -> Array:
        return np.zeros(0)

    def own_curvature(self, eta: Array, own: Array, dispersion: float) -> tuple[Array, Array]:
        """The curvature across eta and own, (n, q), and within own, (q, q)."""
        return np.zeros((len(eta), 0)), np.zeros((0, 0))

    def precision(self, dispersion: float) -> float:
        """The factor by which the dispersion scales the whole log-likelihood."""
        return 1.0

    def information(self, eta: Array, own: Array, dispersion: float) -> float:
        """The curvature along a constant shift of the predictor."""
        return float(self.derivatives(eta, own, dispersion)[1].sum())

    def best_dispersion(self, eta: Array) -> float:
        return 1.0

    def draw_dispersion(self, rng: np.random.Generator, eta: Array, current: float) -> float:
        return current

    def condense(
        self, parts: Iterable[tuple[slice, Array]], offset: Array
    ) -> tuple[Array, "Likelihood"]:
        """For a quadratic likelihood: a few rows, and their likelihood, that stand for all."""
        raise TypeError("Only a quadratic likelihood can be condensed.")
