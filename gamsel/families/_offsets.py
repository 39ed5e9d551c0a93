"""Finds an exposure that was given as an offset without its logarithm."""

import re
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from scipy.special import logsumexp

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import DataError, quoted, warn
from gamsel.core._rounding import SAME
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._parameter import ParameterScale

_WIDEST = 50  # as logarithms, two exposures this far apart differ 1e21-fold
_HOPELESS = 20  # an offset of this range leaves nearly every row without weight in the fit
_BETTER = 10  # in log-likelihood, at the response's own dispersion
_MOST_LEVELS, _MOST_LINES = 20, 50  # of the covariates that the comparison allows for
_LOGGED = re.compile(r"(?<![a-z])(log|ln)|(log|ln)(?![a-z])", re.IGNORECASE)


def check_offsets(
    family: BaseFamily, offsets: Sequence[Column], covariates: Sequence[Column], outcome: Outcome
) -> None:
    """It goes by the link, so that it serves every family, the user's own too."""
    if not offsets or _is_linear(family):
        return
    is_chance = _is_logarithm(family, of_hazard=True)
    # A further predictor's offset says nothing of the response's mean.
    scales_the_mean = (is_chance or _is_logarithm(family)) and not isinstance(
        family, ParameterScale
    )
    lines = cache(partial(_lines, covariates, len(outcome.y)))
    for column in offsets:
        x, remedy = column.numbers(), f"offset(log({quoted(column.label)}))"
        if np.ptp(x) > _WIDEST:
            raise DataError(
                f"offset({column.label}) runs from {x.min():g} to {x.max():g}, and is added to "
                f"the {family.scale_name} as it stands. For an exposure, write {remedy}."
            )
        if not scales_the_mean or _LOGGED.search(column.label) or x.min() < 0:
            continue
        if _log_suits_better(x, outcome, lines(), is_chance):
            message = (
                f"offset({column.label}) is added to the {family.scale_name} as it stands, and its "
                f"logarithm suits the response far better. If it is an exposure, write {remedy}."
            )
            if np.ptp(x) > _HOPELESS:
                raise DataError(message)
            warn(message)


def _is_linear(family: BaseFamily) -> bool:
    with np.errstate(all="ignore"):
        return bool(abs(np.diff(family.mean(np.array([1.0, 2.0, 3.0])), 2)[0]) < SAME)


def _is_logarithm(family: BaseFamily, of_hazard: bool = False) -> bool:
    """Of the mean; or of a cumulative hazard, as under the complementary log-log link."""
    with np.errstate(all="ignore"):
        means = family.mean(np.array([-2.0, -1.0]))
        low, high = -np.log1p(-means) if of_hazard else means
        return bool(np.isclose(high, np.e * low))


def _log_suits_better(x: Array, outcome: Outcome, lines: Array, is_chance: bool) -> bool:
    """By the likelihood of a plain regression: cloglog for chances, else quasi-Poisson."""
    used = x > 0
    if outcome.y.min() < 0 or not outcome.y[used].any():
        return False
    offset = outcome.offset
    if outcome.start is not None and outcome.stop is not None:  # events accrue with time at risk
        used &= outcome.stop > outcome.start
        offset = offset + np.log(np.where(used, outcome.stop - outcome.start, 1))
    y, weights, raw = outcome.y[used], outcome.counts[used], offset[used]
    y = y if is_chance else y / np.average(y, weights=weights)
    as_given, _ = _best_fit(y, weights, raw, lines[used], is_chance)
    with_log, mean = _best_fit(y, weights, raw - x[used] + np.log(x[used]), lines[used], is_chance)
    dispersion = 1 if is_chance else np.average((y - mean) ** 2, weights=weights)
    return bool(with_log - as_given > _BETTER * dispersion)


def _best_fit(
    y: Array, weights: Array, offset: Array, lines: Array, is_chance: bool
) -> tuple[float, Array]:
    """The log-likelihood and the rates. A raw offset can be too wild for statsmodels' steps."""
    from scipy.optimize import minimize

    shares = weights / weights.sum()
    offset = offset - logsumexp(offset, b=shares)

    def loss(coef: Array) -> tuple[float, Array]:
        eta = np.clip(offset + lines @ coef, -_WIDEST * 2, _WIDEST)
        rate = np.exp(eta)
        rows, slopes = y * eta - rate, y - rate
        if is_chance:
            chance = -np.expm1(-rate)
            rows, slopes = y * np.log(chance) - (1 - y) * rate, rate * (y / chance - 1)
        return -shares @ rows, -(shares * slopes) @ lines

    best = minimize(loss, np.zeros(lines.shape[1]), jac=True, method="L-BFGS-B")
    return -best.fun * weights.sum(), np.exp(offset + lines @ best.x)


def _lines(covariates: Sequence[Column], rows: int) -> Array:
    """An intercept, and the covariates standardised. An offset may well follow one of them."""
    columns = []
    for column in covariates:
        if column.levels is None:
            columns += list(column.values.reshape(rows, -1).T)
        elif len(column.levels) <= _MOST_LEVELS:
            columns += [column.values == code for code in range(1, len(column.levels))]
    scaled = [(x - x.mean()) / x.std() for x in columns[:_MOST_LINES] if x.std() > 0]
    return np.column_stack([np.ones(rows), *scaled])
