"""What a fit predicts for rows whose response is known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gamsel.core._arrays import Array, spaced
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.design._observed import strata_among
from gamsel.design._rows import Rows, Training
from gamsel.design._units import units_and_groups
from gamsel.families.base._outcome import Outcome
from gamsel.results.predictions import _incidence, _survival
from gamsel.results.predictions._distribution import distribution_at_mean, distribution_draws
from gamsel.results.predictions._predict import predict
from gamsel.results.predictions._predictor import mean_predictor
from gamsel.results.validation._horizon import Horizon

_MOST_DRAWS = 1000  # behind a density or an incidence, whose error is then far below the rows'


class Forecast(NamedTuple):
    """Every array has a first axis for the rows.

    Attributes
    ----------
    predictors
        The posterior mean of each predictor that sets the response's level: one, or one for each
        cause or category.
    expected
        The mean response; or the chance of each category, or of each cause by the horizon.
    log_density, parameters
        Of a measurement or a count: its log predictive density, and its family's further
        parameters, with the dispersion under the name "".
    """

    predictors: Array
    expected: Array
    log_density: Array
    parameters: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence["Forecast"]) -> "Forecast":
        *arrays, parameters = zip(*parts, strict=True)
        predictors, expected, log_density = map(np.concatenate, arrays)
        by_name = {
            name: np.concatenate([own[name] for own in parameters]) for name in parameters[0]
        }
        return cls(predictors, expected, log_density, by_name)


class Held(NamedTuple):
    """Rows that were held out, with their response and its forecast.

    Attributes
    ----------
    unit, frequencies
        Each row's independent unit, and how often each occurs.
    fold
        The refit that each row's forecast comes from.
    instability
        The share of the predictor's variance that a new sample of training rows would change.
    """

    design: Design
    rows: Rows
    outcome: Outcome
    forecast: Forecast
    horizon: Horizon | None
    unit: Array
    frequencies: Array
    fold: Array
    instability: float = 0.0

    @classmethod
    def of(cls, fit: Fit, new: Training, horizon: Horizon | None) -> "Held":
        found, fold = forecast(fit, new, horizon), np.zeros(new.rows.number, np.intp)
        units = units_and_groups(fit.design, new)
        return cls(fit.design, new.rows, new.outcome, found, horizon, *units, fold)

    def within_strata(self, design: Design, outcome: Outcome) -> Outcome:
        """Rows are compared only with those of their own stratum and refit."""
        return replace(outcome, strata=strata_among(design, self.rows.columns, self.fold))


def levels_of_response(fit: Fit, rows: Rows) -> Array:
    """As `Forecast.predictors`."""
    family = fit.design.family
    parts = fit.further.values() if family.causes or family.modelled_categories else [fit]
    return np.column_stack([mean_predictor(part, rows) for part in parts])


def forecast(fit: Fit, new: Training, horizon: Horizon | None) -> Forecast:
    family, rows = fit.design.family, new.rows
    nothing = np.zeros((rows.number, 0))
    found = Forecast(levels_of_response(fit, rows), nothing, nothing, {})
    if horizon is not None:
        return found._replace(expected=_risks(fit, rows, horizon))
    if family.is_relative:
        return found
    expected = predict(fit, rows, "prob" if family.categories else "mean").to_numpy()[rows.kept]
    found = found._replace(expected=expected.reshape(rows.number, -1))
    if family.categories or family.is_binary:
        return found
    at_mean = distribution_at_mean(fit, rows)
    values = at_mean.values | {"": at_mean.dispersion}
    parameters = {name: np.broadcast_to(own, rows.number) for name, own in values.items()}
    return found._replace(log_density=_log_density(fit, new), parameters=parameters)


def _risks(fit: Fit, rows: Rows, horizon: Horizon) -> Array:
    times = np.array(horizon)
    risks = np.empty((rows.number, len(fit.models), len(times)))
    if fit.design.family.causes:
        for some, draws in _incidence.incidence(fit, rows, times, None, _MOST_DRAWS):
            risks[some] = draws.mean(axis=-1)
    else:
        for some, cumulative in _survival.hazards(fit, rows, times):
            risks[some, 0] = -np.expm1(-cumulative).mean(axis=-1)
    before, by_then = np.moveaxis(risks, -1, 0)
    return (by_then - before) / (1 - before.sum(axis=1, keepdims=True)).clip(1e-300)


def _log_density(fit: Fit, new: Training) -> Array:
    chosen, found = spaced(len(fit.draws), _MOST_DRAWS), np.empty(new.rows.number)
    for some, distribution in distribution_draws(fit, new.rows, chosen):
        by_draw = distribution.changed(np.transpose)
        family, dispersion = by_draw.given()
        outcome = new.outcome.take(np.arange(some.start, some.stop))
        with np.errstate(all="ignore"):
            logs = family.log_density(outcome, by_draw.eta, dispersion)
        found[some] = logsumexp(logs, axis=0) - np.log(len(chosen))
    return found
