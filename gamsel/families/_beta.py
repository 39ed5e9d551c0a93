"""The beta family with the logit link."""

from typing import Any

import numpy as np
from scipy.special import betainc, digamma, expit, gammaln, logit, zeta

from gamsel.core._arrays import Array
from gamsel.families.base._family import Family
from gamsel.families.base._links import LOGIT
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._registry import FAMILIES


class Beta(Family):
    """Shares strictly between 0 and 1, with the logit link.

    The variance is mu (1 - mu) / (1 + phi), so phi is a precision, as in R's betareg.

    Examples
    --------
    >>> shares = {"share": np.random.default_rng(1).beta(2, 6, 100)}
    >>> fitted = gamsel.fit("share ~ 1", shares, gamsel.Beta(), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['phi']
    """

    name = _compiled_as = "beta"
    scale_name = "logit mean"
    ratio_name = "odds ratio"
    dispersion_name = "phi"
    _has_density = True
    _has_costly_density = True
    _mean_response_is_best_level = False

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        a, b = _shapes(eta, dispersion)
        normaliser = gammaln(dispersion) - gammaln(a) - gammaln(b)
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) + normaliser

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        a, b = _shapes(eta, dispersion)
        slope = a * b / dispersion  # of a, in eta
        score = slope * (logit(y) - digamma(a) + digamma(b))
        return score, slope**2 * (zeta(2, a) + zeta(2, b)) - score * (b - a) / dispersion

    def mean(self, eta: Array) -> Array:
        return LOGIT.mean(eta)

    def link(self, mean: Array) -> Array:
        return LOGIT.predictor(mean)

    def check(self, y: Array) -> str | None:
        if y.min() < 0 or y.max() > 1:
            odd = y.min() if y.min() < 0 else y.max()
            return f"it must lie between 0 and 1, and holds {odd:g}. Divide a percentage by 100."
        if y.min() == 0 or y.max() == 1:
            return (
                "it holds an exact 0 or 1. If it is successes over trials, write "
                "cbind(successes, failures) with family='binomial'. If it was rounded, move those "
                "values inwards by half a unit of rounding. family='tweedie' allows true zeros."
            )
        return None

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return rng.beta(*_shapes(eta, dispersion)).clip(1e-300, 1 - 1e-16)

    def log_prior(self, dispersion: float) -> float:
        return float(-1 / np.sqrt(dispersion) - 1.5 * np.log(dispersion))

    @property
    def _dispersion_as_power_of(self) -> dict[str, float]:
        return {"phi": 1.0, "dispersion": -1.0, "sigma": -1.0}

    def _pearson(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        mean = self.mean(eta)
        return (outcome.y - mean) / np.sqrt(mean * (1 - mean) / (1 + dispersion))

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        a, b = _shapes(eta, dispersion)
        return betainc(a, b, outcome.y), betainc(b, a, 1 - outcome.y)


def _shapes(eta: Array, precision: Any) -> tuple[Array, Array]:
    return expit(eta) * precision, expit(-eta) * precision


FAMILIES.built_in["beta"] = Beta
