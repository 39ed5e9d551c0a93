"""What the Gaussian, t and censored families share."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._errors import DataError
from gamsel.families.base._family import Family
from gamsel.families.base._links import IDENTITY
from gamsel.families.base._outcome import Outcome, Response

_TOO_FEW_ROWS = 3  # even the mean then has no finite posterior variance


class Location(Family):
    """The predictor is the response's centre, and `sigma` its spread."""

    scale_name = "response"
    dispersion_name = "sigma2"
    _identity_link = True
    _has_scale = True
    _has_density = True

    def mean(self, eta: Array) -> Array:
        return IDENTITY.mean(eta)

    def link(self, mean: Array) -> Array:
        return IDENTITY.predictor(mean)

    def log_prior(self, dispersion: float) -> float:
        """Jeffreys' prior, which does not depend on the response's units."""
        return float(-np.log(dispersion))

    @property
    def _dispersion_as_power_of(self) -> dict[str, float]:
        return {"sigma": 2.0, self.dispersion_name or "sigma2": 1.0, "dispersion": 1.0}

    def _read(self, response: Response) -> Outcome:
        self._refuse_slight_weights(response)
        return super()._read(response)

    def _refuse_slight_weights(self, response: Response) -> None:
        total = response.weights.sum()
        if total <= _TOO_FEW_ROWS and response.weights.min() < 1:
            raise DataError(
                f"The weights add up to {total:.3g}, so the {len(response.weights):,} rows count "
                "as that many, which is too few to measure the noise: weights say how often each "
                "row occurs. Pass relative weights as sampling_weights= instead."
            )

    def _response_scale(self, outcome: Outcome) -> float:
        sd = moments(outcome.y - outcome.offset, outcome.weights)[1]
        if not sd > 1e-100:
            raise DataError("The response, less any offset, is constant: nothing to explain.")
        return sd
