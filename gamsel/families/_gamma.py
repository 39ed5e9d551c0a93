"""The gamma family with the log link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from gamsel.core._arrays import Array
from gamsel.families._counts import LogLinked
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._likelihood import Kernels, Likelihood, Varying
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._registry import FAMILIES
from gamsel.families.base._row_likelihood import RowLikelihood
from gamsel.priors._prior import Prior


class Gamma(LogLinked):
    """Positive amounts of variance phi mu^2, with the log link and sqrt(phi) ~ Exponential(1).

    Examples
    --------
    >>> costs = data.assign(cost=np.random.default_rng(1).gamma(2, np.exp(data["d2"])))
    >>> fitted = gamsel.fit("cost ~ d2", costs, gamsel.Gamma(), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['phi']
    """

    name = _compiled_as = "gamma"
    dispersion_name = "phi"
    _has_density = True

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        shape, log_y = 1 / dispersion, np.log(y)
        normaliser = shape * np.log(shape) - gammaln(shape)
        return Gamma._kernel(self, y, eta, dispersion) + (shape - 1) * log_y + normaliser

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        ratio = y * np.exp(-eta)
        return (ratio - 1) / dispersion, ratio / dispersion

    def check(self, y: Array) -> str | None:
        if y.min() < 0:
            return f"it must be positive, and holds {y.min():g}. Use family='gaussian' or 't'."
        if y.min() == 0:
            return "it must be positive, and holds zeros. family='tweedie' allows those."
        return None

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return rng.gamma(1 / dispersion, dispersion * np.exp(eta))

    def _kernel(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return (eta + y * np.exp(-eta)) / -dispersion

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        shape, scaled = 1 / dispersion, outcome.y / (dispersion * self.mean(eta))
        return gammainc(shape, scaled), gammaincc(shape, scaled)

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        return _Summed(self, outcome)


class _Summed(RowLikelihood):
    """Draws of phi need only two sums over the rows."""

    def __init__(self, family: Gamma, outcome: Outcome) -> None:
        super().__init__(family, outcome)
        self.sums = [float(self.counts.sum()), float(self.counts @ np.log(self.y))]

    def kernels(self) -> Kernels | None:
        plain = super().kernels()
        return plain and plain._replace(data=[*plain.data, self.sums], divides_total=True)

    def _complete(self, eta: Array, dispersion: float) -> float:
        (rows, sum_of_logs), shape = self.sums, 1 / dispersion
        normaliser = rows * (shape * np.log(shape) - gammaln(shape))
        return float(self.total(eta, eta[:0], dispersion) + (shape - 1) * sum_of_logs + normaliser)


FAMILIES.built_in["gamma"] = Gamma
