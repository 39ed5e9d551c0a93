"""Harrell's C of a fit, with the errors of both the subjects and the posterior."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from gamsel.core._arrays import spaced
from gamsel.core._errors import DataError
from gamsel.design._fit import Fit
from gamsel.results._intervals import COLUMNS
from gamsel.results.predictions._predictor import mean_predictor, predictor_matrix

_DRAWS = 200  # each costs a sort of the rows


def concordance(fit: Fit, alpha: float) -> pd.Series:
    from gamsel.families.survival._concordance import Concordance  # imports numba

    fit.design.family.require_survival()
    training = fit.spec.data()
    score, chosen = Concordance(training.outcome), spaced(len(fit.draws), _DRAWS)
    risk = mean_predictor(fit, training.rows)
    estimate = score(risk)
    if np.isnan(estimate):
        raise DataError("No two rows can be compared: nobody outlives an event in its stratum.")
    drawn = np.array([score(eta) for eta in predictor_matrix(fit, training.rows, chosen)])
    mean, se = drawn.mean(), np.sqrt(score.variance(risk) + drawn.var(ddof=1))
    ends = np.sort([mean, estimate])
    if 0 < mean < 1:  # on the logit scale, so that the interval stays within 0 and 1
        reach = ndtri(1 - alpha / 2) * se / (mean * (1 - mean))
        ends = expit(logit(ends) + np.array([-reach, reach]))
    return pd.Series([estimate, mean, se, *ends], ["concordance", *COLUMNS])
