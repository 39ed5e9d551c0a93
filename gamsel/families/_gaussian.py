"""The Gaussian family, whose likelihood needs one pass over the data."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from gamsel.core._arrays import Array
from gamsel.families._censored import CensoredNormal
from gamsel.families._location import Location
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._family import Family
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._registry import FAMILIES
from gamsel.families.base._row_likelihood import RowLikelihood
from gamsel.priors._prior import Prior


class Gaussian(Location):
    """A normal response with the identity link. Its dispersion is the variance, `sigma2`.

    With a `Surv()` response it gives way to `gamsel.families.CensoredNormal`.

    Examples
    --------
    >>> fitted = gamsel.fit("y ~ x2 + d2", data, gamsel.Gaussian(), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['sigma2']
    """

    name = _compiled_as = "gaussian"
    _takes_variance_prior = True
    _line_of_fit_name = "R squared"

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return Gaussian._kernel(self, y, eta, dispersion) - np.log(2 * np.pi * dispersion) / 2

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        return (y - eta) / dispersion, np.ones_like(eta) / dispersion

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return eta + np.sqrt(dispersion) * rng.standard_normal(eta.shape)

    def _for_response(self, response: Response) -> BaseFamily:
        return CensoredNormal() if response.form == "Surv" and type(self) is Gaussian else self

    def _kernel(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return (y - eta) ** 2 / (-2 * dispersion)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        z = (outcome.y - self.mean(eta)) / np.sqrt(dispersion)
        return ndtr(z), ndtr(-z)

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        # Under Jeffreys' prior alone, the posterior is improper once the columns interpolate y.
        shape, scale = prior.variance or (0.0, 1e-10 * self._response_scale(outcome) ** 2)
        return _Squares(self, outcome, shape + outcome.weights.sum() / 2, scale)


class _Squares(RowLikelihood):
    """The variance is inverse gamma, of `shape` and of `scale` plus half the sum of squares."""

    quadratic = True

    def __init__(self, family: Family, outcome: Outcome, shape: float, scale: float) -> None:
        super().__init__(family, outcome)
        self.shape, self.scale = self.variance_given_no_noise = shape, scale

    def precision(self, dispersion: float) -> float:
        return 1 / dispersion

    def best_dispersion(self, eta: Array, spent: float = 0.0) -> float:
        return self._posterior_scale(eta) / self.shape

    def _posterior_scale(self, eta: Array) -> float:
        return float(self.scale + self.counts @ (self.y - eta) ** 2 / 2)

    def condense(
        self, parts: Iterable[tuple[slice, Array]], offset: Array
    ) -> tuple[Array, Likelihood]:
        gram: Any = 0.0
        for rows, matrix in parts:
            joined = np.column_stack([matrix, self.y[rows] - offset[rows]])
            joined *= np.sqrt(self.counts[rows, None])
            gram = gram + joined.T @ joined
        return self.of_gram(gram)

    def of_gram(self, gram: Array) -> tuple[Array, Likelihood]:
        """Any square root of the Gram matrix has the same sums of squares as the rows."""
        lengths = np.sqrt(np.diag(gram))
        lengths[lengths == 0] = 1
        values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
        values[values < 1e-15 * values[-1]] = 0
        root = np.sqrt(values)[:, None] * vectors.T * lengths
        ones = np.ones(len(root))
        outcome = replace(self.outcome, y=root[:, -1].copy(), weights=ones, shares=ones)
        outcome = replace(outcome, offset=0 * ones, subject=None)
        return root[:, :-1], _Squares(self.family, outcome, self.shape, self.scale)


FAMILIES.built_in["gaussian"] = Gaussian
