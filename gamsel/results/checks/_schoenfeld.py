"""Schoenfeld's (1982) residuals, which show whether an effect changes over time."""

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.design._fit import Fit
from gamsel.results.predictions._predictor import mean_predictor
from gamsel.results.tables import _parameters

KINDS = ("schoenfeld", "scaled-schoenfeld")


def schoenfeld(fit: Fit, scaled: bool) -> pd.DataFrame:
    """A row for each event, by stratum and then time, and a column for each of `params`.

    Scaled, they are the coefficient plus the residual over the mean covariance of the risk sets,
    whose mean at each time is about the coefficient at that time (Grambsch and Therneau, 1994).
    """
    fit.require_one_frame("A Schoenfeld residual", "plot(kind='schoenfeld')")
    training = fit.spec.data()
    outcome, estimates = training.outcome, _parameters.parameters(fit)
    assert outcome.stop is not None and outcome.strata is not None
    if outcome.last_seen is not None:
        raise GamselError(
            "Schoenfeld residuals need the risk set at each event, which interval censoring "
            "hides. tv(x) tests whether the effect of x changes over time."
        )
    if not estimates:
        raise GamselError("Schoenfeld residuals belong to coefficients, and the model has none.")
    likelihood, columns = fit.design.partial_likelihood(training), _covariates(fit)
    at = mean_predictor(fit, training.rows), fit.direct(fit.mean)
    values, events = likelihood.schoenfeld(columns, *at), likelihood.events
    if scaled:
        spread = columns.std(axis=1)
        information = likelihood.curvature(columns / spread[:, None], *at)[
            : len(spread), : len(spread)
        ]
        values = (values / spread) @ np.linalg.pinv(information, hermitian=True) / spread
        values = values * outcome.weights[events].sum() + [d.mean() for d in estimates.values()]
    order = np.lexsort((outcome.stop[events], outcome.strata[events]))
    times = pd.Index(outcome.stop[events][order], name="time")
    return pd.DataFrame(values[order], times, list(estimates))


def event_weights(fit: Fit) -> Array:
    """In the order of the residuals."""
    outcome = fit.spec.data().outcome
    events = outcome.y == 1
    assert outcome.stop is not None and outcome.strata is not None
    return outcome.weights[events][np.lexsort((outcome.stop[events], outcome.strata[events]))]


def _covariates(fit: Fit) -> Array:
    """The centred columns (params, n) that `params` are the coefficients of."""
    design, columns = fit.design, fit.spec.data().rows.columns
    found = [] if design.plain is None else [(design.plain.raw(columns) - design.plain.centre).T]
    for term in design.terms:
        if slopes := term.slopes():
            found.append(
                np.linalg.pinv(np.array(list(slopes.values()))).T @ term.matrices(columns)[0].T
            )
    return np.vstack(found)
