"""Student's t family, for a response with outliers."""

import math
from typing import Any

import numpy as np
from scipy.special import betaln, stdtr

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError
from gamsel.core._options import between
from gamsel.families._location import Location
from gamsel.families.base._links import ABOVE_ONE
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._parameter import Parameter
from gamsel.families.base._registry import FAMILIES

_TYPICAL_DF, _SD_OF_LOG_DF = 8.0, 1.5  # of df - 1: a priori 95% of df lie between 1.4 and 130


class StudentT(Location):
    """The predictor plus sigma times a t variable. Its dispersion is sigma squared.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, above 1. By default they are sampled.

    Examples
    --------
    >>> fitted = gamsel.fit("y ~ x2 + d2", data, gamsel.StudentT(df=4), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['sigma2']
    """

    name = _compiled_as = "t"
    _mean_response_is_best_level = False
    df: float | None = None
    _df: Any = _TYPICAL_DF

    def __init__(self, df: float | None = None) -> None:
        self.df = None if df is None else between("df", df, 1, 1e6)

    @property
    def _freedom(self) -> Any:
        return self._df if self.df is None else self.df

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        df = self._freedom
        normaliser = betaln(df / 2, 0.5) + np.log(df * dispersion) / 2
        return (df + 1) / -2 * np.log1p((y - eta) ** 2 / (df * dispersion)) - normaliser

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        df, gap = self._freedom, y - eta
        total = df * dispersion + gap**2
        return (df + 1) * gap / total, (df + 1) * (1 - 2 * gap**2 / total) / total

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return eta + np.sqrt(dispersion) * rng.standard_t(self._freedom, eta.shape)

    @property
    def _sampled_constants(self) -> tuple[str, ...]:
        return ("df",) if self.df is None else ()

    @property
    def _fixed_parameter(self) -> float:
        return 0.0 if self.df is None else float(np.log(self.df - 1))

    def _read(self, response: Response) -> Outcome:
        """Above a share of df / (df + 1), ties raise the likelihood for ever as sigma falls."""
        outcome = super()._read(response)
        values, codes = np.unique(outcome.y, return_inverse=True)
        shares = np.bincount(codes, outcome.weights) / outcome.weights.sum()
        value, share, least_df = values[shares.argmax()], shares.max(), self.df or 1.0
        if share > least_df / (least_df + 1):
            enough = max(4, math.ceil(2 * share / (1 - share)))
            raise DataError(
                f"The response {response.label!r} is tied at {value:g} in {share:.0%} of the rows, "
                "and the t family would shrink its scale to zero around those. Fix its tails with "
                f"family=gamsel.StudentT(df={enough}). For amounts with many zeros, use "
                "family='tweedie'; for counts, 'zinb'."
            )
        return outcome

    def _further_parameter(self, name: str, outcome: Outcome) -> Parameter:
        if name == "df":
            return Parameter(name, ABOVE_ONE, float(np.log(_TYPICAL_DF - 1)), _SD_OF_LOG_DF)
        return super()._further_parameter(name, outcome)

    def _pearson(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        """In units of sigma, since the variance may be infinite."""
        return (outcome.y - self.mean(eta)) / np.sqrt(dispersion)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        t = self._pearson(outcome, eta, dispersion)
        return stdtr(self._freedom, t), stdtr(self._freedom, -t)


FAMILIES.built_in["t"] = StudentT
