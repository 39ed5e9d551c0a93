"""Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import exprel, logsumexp

from gamsel.core._arrays import Array, chunks, spaced
from gamsel.core._errors import GamselError, warn
from gamsel.design._fit import Fit
from gamsel.design._rows import Training
from gamsel.families.base._coupled import CoupledLikelihood, Factors
from gamsel.families.base._likelihood import Likelihood
from gamsel.results.predictions._predictor import predictor_matrix

_GOOD_K = 0.7  # above it, smoothed importance weights are unreliable (Vehtari et al., 2024)
_FEWEST_DRAWS = 100  # to fit a Pareto tail at all
_MOST_CELLS, _ENOUGH_DRAWS = 1e8, 1000  # draws are thinned to 800 MB of likelihoods, but no further
_CONSTANT = 1e-10  # a unit whose log-likelihood varies less does not move the posterior


@dataclass(frozen=True, eq=False)
class Loo:
    """The estimated fit to new data. `Results.loo` makes one.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density, summed over the units, and its standard error.
    p : float
        The effective number of parameters.
    elpd_i, pareto_k : Series
        For one occurrence of each unit. Where k is above 0.7, that unit's estimate is unreliable.
    weights : Series
        How often each unit occurs.
    unit : str
        What is left out: a "row", or a "subject" in order of its label. For matched sets, a whole
        "stratum". Otherwise under the partial likelihood an "event": the chance that it fell on its
        row, of those at risk. The row stays in the other events' risk sets.

    Examples
    --------
    >>> score = res.loo()
    >>> score.unit, score.elpd_i.shape
    ('row', (500,))
    >>> print((score.pareto_k > 0.7).sum())
    0
    """

    elpd: float
    se: float
    p: float
    elpd_i: pd.Series = field(repr=False)
    pareto_k: pd.Series = field(repr=False)
    weights: pd.Series = field(repr=False)
    unit: str = "row"


class Pointwise(NamedTuple):
    """Each unit's log-likelihood, of shape (chain, draw, unit); their weights; and their name."""

    values: Array
    weights: pd.Series
    unit: str


def log_likelihood(fit: Fit, most: int, likelihood: Likelihood | None = None) -> Pointwise:
    """Under at most `most` draws per chain."""
    if len(fit.models) > 1:
        return _over_causes(fit, most)
    training, (chains, draws) = fit.spec.data(), fit.dispersion.shape
    likelihood = likelihood or fit.likelihood()
    outcome, n = training.outcome, training.rows.number
    chosen = (draws * np.arange(chains)[:, None] + spaced(draws, most)).ravel()
    values = predictor_matrix(fit, training.rows, chosen)
    direct, dispersion = fit.direct(fit.draws[chosen]), fit.dispersion.ravel()[chosen, None]
    with np.errstate(all="ignore"):
        for some in chunks(len(chosen), n, 100_000):
            values[some] = likelihood.pointwise(values[some], direct[some], dispersion[some])
    name, rows, codes, frequencies = _factors(training, likelihood)
    if name != "row":
        within = outcome.weights[rows] / frequencies[codes]
        values = (sparse.csr_array((within, (codes, rows)), (len(frequencies), n)) @ values.T).T
    first_rows = rows[np.unique(codes, return_index=True)[1]]
    weights = pd.Series(frequencies, _labels(fit, name, first_rows))
    return Pointwise(values.reshape(chains, -1, len(weights)), weights, name)


def _over_causes(fit: Fit, most: int) -> Pointwise:
    if any(part.likelihood().ignores_level for part in fit.further.values()):
        raise GamselError(
            "A cause has the partial likelihood, whose units are its own events. Score each cause "
            f"by itself, as in res.cause({next(iter(fit.further))!r}).loo()."
        )
    first, *others = (log_likelihood(part, most) for part in fit.further.values())
    values = sum((other.values for other in others), first.values)
    return first._replace(values=values - _counted_too_often(fit.spec.data()))


def _counted_too_often(training: Training) -> Array | float:
    """By unit. Every rival cause's likelihood has a shared window's (1 - exp(-H)) / H."""
    rivals = [one.rival_hazard for one in training.causes if one.rival_hazard is not None]
    if not rivals:
        return 0.0
    total = np.sum(rivals, axis=0) / (len(rivals) - 1)
    unit, _, within = training.outcome.units()
    return np.bincount(unit, within * (len(rivals) - 1) * np.log(exprel(-total)))


def _factors(training: Training, likelihood: Likelihood) -> Factors:
    if isinstance(likelihood, CoupledLikelihood):
        return likelihood.factors
    codes, frequencies, _ = training.outcome.units()
    name = "row" if training.outcome.subject is None else "subject"
    return Factors(name, np.arange(len(codes)), codes, frequencies)


def _labels(fit: Fit, unit: str, first_rows: Array) -> pd.Index:
    training, design = fit.spec.data(), fit.design
    if unit == "subject":
        return pd.Index(training.subjects, name="subject")
    if unit == "stratum" and training.outcome.strata is not None:
        levels = [design.strata_levels[i] for i in training.outcome.strata[first_rows]]
        index = pd.MultiIndex.from_tuples(levels, names=design.strata)
        return index if index.nlevels > 1 else index.get_level_values(0)
    return training.rows.index[first_rows]


def refuse_if_pooled(fit: Fit, what: str) -> None:
    if fit.is_pooled:
        raise GamselError(
            f"{what} has no meaning for a pooled fit: a row's imputed values come from its own "
            "response, so it cannot be left out. Go by the verdicts, or score on complete rows."
        )


def loo(fit: Fit, likelihood: Likelihood | None = None) -> Loo:
    """By default under the fit's own likelihood."""
    refuse_if_pooled(fit, "loo()")
    fit.spec.require_all_rows("loo()")
    if fit.spec.robust:
        raise GamselError(
            "loo() reweights the posterior of a likelihood, but a robust fit has no such draws. "
            "Compare the models without robust, cluster and sampling_weights, or cross-validate."
        )
    if fit.dispersion.size < _FEWEST_DRAWS:
        raise GamselError(f"loo() needs at least {_FEWEST_DRAWS} draws in all. Fit with more.")
    most = max(int(_MOST_CELLS / fit.spec.nobs), _ENOUGH_DRAWS) // fit.settings.chains + 1
    values, weights, name = log_likelihood(fit, most, likelihood)
    elpd, fitted, shape = np.empty((3, len(weights)))
    for i in range(len(weights)):
        unit = np.ascontiguousarray(values[..., i])
        elpd[i] = fitted[i] = logsumexp(unit) - np.log(unit.size)
        shape[i] = 0.0
        if np.ptp(unit) > _CONSTANT:
            with np.errstate(all="ignore"):
                elpd[i], shape[i] = _left_out(unit, min(weights.iloc[i], 1.0))
    if poor := unreliable(shape):
        warn(
            f"loo() is unreliable for {poor:,} of {len(shape):,} units, whose Pareto k is above "
            f"{_GOOD_K}: each moves the posterior too far. Look at them in `pareto_k`, or "
            "cross-validate by refitting."
        )
    total, se = total_and_error(elpd, weights.to_numpy())
    elpd_i, pareto_k = (pd.Series(values, weights.index) for values in (elpd, shape))
    p = float(weights.to_numpy() @ (fitted - elpd))
    return Loo(total, se, p, elpd_i, pareto_k, weights, name)


def _left_out(log_likelihood: Array, held: float) -> tuple[float, float]:
    """A unit's elpd and Pareto k, once the share `held` of one occurrence has left the posterior.

    With likelihood L, that is log E[L^(1 - held)] - log E[L^-held]. The second needs smoothing.
    """
    from arviz_stats.base import array_stats

    try:
        left, shape, _ = array_stats.loo(held * log_likelihood)
    except ValueError:  # one repeated draw fills the whole tail
        left = shape = np.nan
    if not np.isfinite(left):  # repeated draws can defeat the tail's fit, so leave it unsmoothed
        left, shape = np.log(log_likelihood.size) - logsumexp(-held * log_likelihood), np.inf
    rest = logsumexp((1 - held) * log_likelihood) - np.log(log_likelihood.size) if held < 1 else 0
    return float(left + rest), float(shape)


def unreliable(pareto_k: Array) -> int:
    """How many units' estimates cannot be trusted; a k of NaN counts."""
    return int(np.sum(~(pareto_k <= _GOOD_K)))


def total_and_error(values: Array, weights: Array) -> tuple[float, float]:
    total = float(weights @ values)
    return total, float(np.sqrt(weights @ (values - total / weights.sum()) ** 2))
