"""Harrell's C of a fit, with the errors of both the subjects and the posterior."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from gamsel.core._arrays import spaced
from gamsel.core._errors import DataError
from gamsel.design._fit import Fit
from gamsel.families._bounds import as_ranked_times
from gamsel.results._intervals import COLUMNS
from gamsel.results.predictions._predictor import mean_predictor, predictor_matrix

_DRAWS = 200  # each costs a sort of the rows


def concordance(fit: Fit, alpha: float) -> pd.Series:
    if fit.spec.data().outcome.lower is None:
        fit.design.family.require_survival()
    draws = max(_DRAWS // (fit.spec.imputations or 1), 2)
    estimates, variances, drawn = zip(
        *(_of(one, draws) for one in fit.each_imputation()), strict=True
    )
    estimate, mean = np.mean(estimates), np.mean(drawn)
    se = np.sqrt(np.mean(variances) + np.var(drawn, ddof=1))
    ends = np.sort([mean, estimate])
    if 0 < mean < 1:  # on the logit scale, so that the interval stays within 0 and 1
        reach = ndtri(1 - alpha / 2) * se / (mean * (1 - mean))
        ends = expit(logit(ends) + np.array([-reach, reach]))
    return pd.Series([estimate, mean, se, *ends], ["concordance", *COLUMNS])


def _of(fit: Fit, draws: int) -> tuple[float, float, list[float]]:
    """The estimate, its variance over the subjects, and its value under so many draws."""
    from gamsel.families.survival._concordance import Concordance  # imports numba

    training = fit.spec.data()
    outcome, sign = training.outcome, 1.0
    if outcome.lower is not None:  # a higher predictor means a later event
        outcome, sign = as_ranked_times(outcome), -1.0
    score, risk = Concordance(outcome), sign * mean_predictor(fit, training.rows)
    estimate = score(risk)
    if np.isnan(estimate):
        raise DataError("No two rows can be compared: nobody outlives an event in its stratum.")
    etas = predictor_matrix(fit, training.rows, spaced(len(fit.draws), draws))
    return estimate, score.variance(risk), [score(sign * eta) for eta in etas]
