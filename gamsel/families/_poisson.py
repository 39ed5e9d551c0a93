"""The Poisson family with the log link."""

from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from gamsel.core._arrays import Array
from gamsel.families._counts import Counts, draw_counts
from gamsel.families.base._contract import Fitted
from gamsel.families.base._family import excess_dispersion
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._registry import FAMILIES


class Poisson(Counts):
    """Counts with the log link.

    Examples
    --------
    >>> counts = data.assign(n=np.random.default_rng(1).poisson(np.exp(1 + data["d2"])))
    >>> fitted = gamsel.fit("n ~ d2", counts, gamsel.Poisson(), seed=1)
    >>> fitted.params.round().to_dict()
    {'Intercept': 1.0, 'd2': 1.0}
    """

    name = _compiled_as = "poisson"

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return Poisson._kernel(self, y, eta, dispersion) - gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        mean = np.exp(eta)
        return y - mean, mean

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return draw_counts(rng, self.mean(eta))

    def _kernel(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return y * eta - np.exp(eta)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        y, mean = outcome.y, self.mean(eta)
        return np.where(y > 0, gammaincc(y.clip(1), mean), 0), gammainc(y + 1, mean)

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        ratio = excess_dispersion(self, outcome, fitted)
        if ratio is None:
            return None
        return (
            f"The counts are overdispersed: they vary {ratio:.1f} times as much as Poisson counts, "
            "so intervals are too narrow and effects too easily selected. Use family='negbin', or "
            "robust=True."
        )


FAMILIES.built_in["poisson"] = Poisson
