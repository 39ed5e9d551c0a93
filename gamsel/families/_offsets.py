"""Finds an exposure that was given as an offset without its logarithm."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import DataError, quoted, warn
from gamsel.families._base import BaseFamily
from gamsel.families._outcome import Outcome
from gamsel.families._parameter import ParameterScale

_WIDEST = 50  # as logarithms, two exposures this far apart differ 1e21-fold
_HOPELESS = 20  # an offset of this range leaves nearly every row without weight in the fit
_BETTER = 10  # in log-likelihood, at the response's own dispersion
_LOGGED = re.compile(r"(?<![a-z])(log|ln)|(log|ln)(?![a-z])", re.IGNORECASE)


def check_offsets(family: BaseFamily, offsets: Sequence[Column], outcome: Outcome) -> None:
    """It goes by the link, so that it serves every family, the user's own too."""
    if not offsets or _is_linear(family):
        return
    # A further predictor's offset says nothing of the response's mean.
    scales_the_mean = _is_logarithm(family) and not isinstance(family, ParameterScale)
    for column in offsets:
        x, remedy = column.numbers(), f"offset(log({quoted(column.label)}))"
        if np.ptp(x) > _WIDEST:
            raise DataError(
                f"offset({column.label}) runs from {x.min():g} to {x.max():g}, and is added to "
                f"the {family.scale_name} as it stands. For an exposure, write {remedy}."
            )
        if scales_the_mean and not _LOGGED.search(column.label) and _log_suits_better(x, outcome):
            message = (
                f"offset({column.label}) is added to the {family.scale_name} as it stands, and its "
                f"logarithm suits the response far better. If it is an exposure, write {remedy}."
            )
            if np.ptp(x) > _HOPELESS:
                raise DataError(message)
            warn(message)


def _is_linear(family: BaseFamily) -> bool:
    with np.errstate(all="ignore"):
        return bool(abs(np.diff(family.mean(np.array([1.0, 2.0, 3.0])), 2)[0]) < 1e-9)


def _is_logarithm(family: BaseFamily) -> bool:
    """Of the mean, or of a cumulative hazard as under the complementary log-log link."""
    with np.errstate(all="ignore"):
        means = family.mean(np.array([-2.0, -1.0]))
        return any(np.isclose(high, np.e * low) for low, high in (means, -np.log1p(-means)))


def _log_suits_better(x: Array, outcome: Outcome) -> bool:
    """By the quasi-Poisson likelihood of an intercept alone, which holds in any units."""
    used = x > 0
    if x.min() < 0 or outcome.y.min() < 0 or not outcome.y[used].any():
        return False
    offset = outcome.offset
    if outcome.start is not None and outcome.stop is not None:  # events accrue with time at risk
        used &= outcome.stop > outcome.start
        offset = offset + np.log(np.where(used, outcome.stop - outcome.start, 1))
    y, weights, raw = outcome.y[used], outcome.counts[used], offset[used]
    logged = raw - x[used] + np.log(x[used])
    # Each row's share of the total, on the log scale.
    as_given, with_log = (o - logsumexp(o, b=weights) for o in (raw, logged))
    total = weights @ y
    dispersion = weights @ (y - total * np.exp(with_log)) ** 2 / total
    return bool(weights @ (y * (with_log - as_given)) > _BETTER * dispersion)
