"""Counts with excess zeros: with the chance zi a row is zero, and otherwise a count."""

from typing import Any, ClassVar

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families._counts import Counts, not_counts
from gamsel.families._negbin import NegativeBinomial
from gamsel.families._poisson import Poisson
from gamsel.families.base._contract import Fitted
from gamsel.families.base._family import excess_dispersion
from gamsel.families.base._links import LOGIT
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._parameter import Parameter
from gamsel.families.base._registry import FAMILIES

_TYPICAL_LOGIT, _SD_OF_LOGIT = -1.0, 2.0  # a priori 95% of zi lie between 0.007 and 0.95


class _ZeroInflated(Counts):
    """The predictor is the log mean of the counts. The response's mean is 1 - zi times theirs."""

    mean_name = "mean"
    _mean_needs_parameters = True
    _mean_response_is_best_level = False
    _counts: ClassVar[Counts]
    _zi: Any = 0.25

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        counted = np.log1p(-self._zi) + self._counts.log_likelihood(y, eta, dispersion)
        return np.where(y > 0, counted, np.log(self._zi + np.exp(counted)))

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        score, curvature = self._counts.derivatives(y, eta, dispersion)
        counted = (1 - self._zi) * np.exp(self._counts._kernel(0 * y, eta, dispersion))
        share = np.where(y > 0, 1.0, counted / (self._zi + counted))  # that the row is a count
        return share * score, share * (curvature - (1 - share) * score**2)

    def mean(self, eta: Array) -> Array:
        return (1 - self._zi) * np.exp(eta)

    def link(self, mean: Array) -> Array:
        return np.log(mean / (1 - self._zi))

    def check(self, y: Array) -> str | None:
        if not_counts(y) is None and y.min() > 0:
            return f"it has no zeros. Use family={self._counts.name!r}."
        return not_counts(y)

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return self._counts.sample(rng, eta, dispersion) * (rng.random(eta.shape) >= self._zi)

    @property
    def _sampled_constants(self) -> tuple[str, ...]:
        return ("zi",)

    @property
    def _names_for_formulas(self) -> dict[str, str]:
        return {"zi": "zi"} | super()._names_for_formulas

    def _further_parameter(self, name: str, outcome: Outcome) -> Parameter:
        if name == "zi":
            return Parameter(
                name,
                LOGIT,
                _TYPICAL_LOGIT,
                _SD_OF_LOGIT,
                "the chance of an excess zero, with the logit link",
            )
        return super()._further_parameter(name, outcome)

    def _saturated_kernel(self, y: Array, dispersion: Any) -> Array:
        return self._counts.log_likelihood(y, np.log(y.clip(1e-300)), dispersion)

    def _pearson(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        alpha = 0.0 if self.dispersion_name is None else dispersion
        variance = self.mean(eta) * (1 + np.exp(eta) * (self._zi + alpha))
        return (outcome.y - self.mean(eta)) / np.sqrt(variance)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        below, above = self._counts._chances_beyond(outcome, eta, dispersion)
        return self._zi * (outcome.y > 0) + (1 - self._zi) * below, (1 - self._zi) * above


class ZeroInflatedPoisson(_ZeroInflated):
    """Poisson counts with the log link, and excess zeros with the chance `zi`.

    The predictor is the log mean of the counts, and `predict()` gives 1 - `zi` times that mean.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> counts = {"n": rng.poisson(5, 200) * (rng.random(200) > 0.3)}
    >>> fitted = gamsel.fit("n ~ 1", counts, gamsel.ZeroInflatedPoisson(), seed=1)
    >>> fitted.auxiliary()["mean"].round(1).to_dict()
    {'zi': 0.3}
    """

    name = _compiled_as = "zip"
    _counts = Poisson()

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        if (ratio := excess_dispersion(self, outcome, fitted)) is None:
            return None
        return (
            f"The counts are overdispersed: they vary {ratio:.1f} times as much as this family "
            "allows, so intervals are too narrow and effects too easily selected. Use "
            "family='zinb'."
        )


class ZeroInflatedNegativeBinomial(_ZeroInflated):
    """Negative binomial counts with the log link, and excess zeros with the chance `zi`.

    The counts have the mean mu and the variance mu + alpha mu^2. The predictor is log mu, and
    `predict()` gives (1 - `zi`) mu.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> counts = {"n": rng.negative_binomial(4, 0.3, 200) * (rng.random(200) > 0.3)}
    >>> fitted = gamsel.fit("n ~ 1", counts, gamsel.ZeroInflatedNegativeBinomial(), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['alpha', 'zi']
    """

    name = _compiled_as = "zinb"
    dispersion_name = "alpha"
    _counts = NegativeBinomial()


FAMILIES.built_in["zip"] = ZeroInflatedPoisson
FAMILIES.built_in["zinb"] = ZeroInflatedNegativeBinomial
