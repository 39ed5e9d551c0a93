"""The negative binomial family with the log link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betainc, betaln

from gamsel.core._arrays import Array
from gamsel.families._counts import Counts, draw_counts
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._family import Family
from gamsel.families.base._likelihood import Kernels, Likelihood, Varying
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._registry import FAMILIES
from gamsel.families.base._row_likelihood import RowLikelihood
from gamsel.priors._prior import Prior


class NegativeBinomial(Counts):
    """Counts of variance mu + alpha mu^2, with the log link and sqrt(alpha) ~ Exponential(1).

    Examples
    --------
    >>> counts = gamsel.datasets.simulate("negbin", n=200, seed=1)
    >>> fitted = gamsel.fit("y ~ d2", counts, gamsel.NegativeBinomial(), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['alpha']
    """

    name = _compiled_as = "negbin"
    dispersion_name = "alpha"

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return NegativeBinomial._kernel(self, y, eta, dispersion) + _normaliser(y, dispersion)

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        mean = np.exp(eta)
        inflation = 1 + dispersion * mean
        return (y - mean) / inflation, mean / inflation * (1 + dispersion * y) / inflation

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return draw_counts(rng, rng.gamma(1 / dispersion, dispersion * np.exp(eta)))

    def _kernel(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return y * eta - (y + 1 / dispersion) * np.log1p(dispersion * np.exp(eta))

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        y, size, odds = outcome.y, 1 / dispersion, dispersion * self.mean(eta)
        below = np.where(y > 0, betainc(size, y.clip(1), 1 / (1 + odds)), 0)
        return below, betainc(y + 1, size, odds / (1 + odds))

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        return _Tabled(self, outcome)


class _Tabled(RowLikelihood):
    """Evaluates the gamma functions once per distinct count."""

    def __init__(self, family: Family, outcome: Outcome) -> None:
        super().__init__(family, outcome)
        self.distinct, codes = np.unique(self.y, return_inverse=True)
        self.frequencies = np.bincount(codes, self.counts)

    def kernels(self) -> Kernels | None:
        plain, table = super().kernels(), [self.distinct.astype(float), self.frequencies]
        return plain and plain._replace(data=[*plain.data, *table])

    def _complete(self, eta: Array, dispersion: float) -> float:
        kernel = self.total(eta, eta[:0], dispersion)
        return float(kernel + self.frequencies @ _normaliser(self.distinct, dispersion))


def _normaliser(y: Array, alpha: Any) -> Array:
    """Through betaln, which keeps its digits as alpha nears zero."""
    shared = np.ndim(y) == 1 and np.shape(alpha)[-1:] == (1,)
    if shared and 4 * y.max(initial=0) < len(y) - 4:  # once for each count, and not for each row
        return _normaliser(np.arange(y.max() + 1), alpha)[..., y.round().astype(np.intp)]
    return y * np.log(alpha) - betaln(y + 1, 1 / alpha) - np.log(y + 1 / alpha)


FAMILIES.built_in["negbin"] = NegativeBinomial
