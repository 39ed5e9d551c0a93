"""Student's t family, for a response with outliers."""

from typing import Any

import numpy as np
from scipy.special import betaln, stdtr

from gamsel.core._arrays import Array
from gamsel.core._options import between
from gamsel.families._links import ABOVE_ONE
from gamsel.families._location import Location
from gamsel.families._outcome import Outcome
from gamsel.families._parameter import Parameter
from gamsel.families._registry import FAMILIES

_TYPICAL_DF, _SD_OF_LOG_DF = 8.0, 1.5  # of df - 1: a priori 95% of df lie between 1.4 and 130


class StudentT(Location):
    """The predictor plus sigma times a t variable. Its dispersion is sigma squared.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, above 1. By default they are sampled.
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
