"""Predictions, worked in chunks of rows."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamsel.core._arrays import Array, chunks
from gamsel.core._column import Columns, take
from gamsel.core._options import level, room
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.results._intervals import COLUMNS, interval, summarise
from gamsel.results.tables import _parameters

# Seeds of their own, so that a new group's intercept and its noise are independent.
_GROUP_STREAM, _NOISE_STREAM = 7_000_001, 7_000_002
_RESPONSES = 12_000  # behind an interval for a new response: its width is then good to about 1%


def rows_of(fit: Fit, data: Any, also: tuple[str, ...] = ()) -> Rows:
    """The training rows, or the covariates of `data` and the variables `also`."""
    if data is None:
        return fit.spec.data().rows
    fit.check_functions()
    return fit.design.read(data, list(dict.fromkeys([*fit.design.covariates, *also])))


def predictor(fit: Fit, columns: Columns, rows: int, coef: Array) -> Array:
    """(rows,) for coefficients (width,), or (rows, draws) for (draws, width). New groups are 0."""
    design = fit.design
    matrices = dict(design.matrices(columns, rows))
    held = [effect for effect in matrices if not effect.is_grouped]
    matrix = np.hstack([np.zeros((rows, 0)), *(matrices.pop(effect) for effect in held)])
    eta = matrix @ coef[..., design.positions(held)].T
    for effect, indicators in matrices.items():
        seen = np.unique(indicators.indices)
        eta += indicators[:, seen] @ coef.take(design.part(effect).start + seen, axis=-1).T
    offset = design.offset(columns, rows)
    return eta + (offset if coef.ndim == 1 else offset[:, None])


def mean_predictor(fit: Fit, rows: Rows) -> Array:
    parts = [
        predictor(fit, take(rows.columns, some), some.stop - some.start, fit.mean)
        for some in chunks(rows.number, min(fit.design.width, 500))
        if some.stop
    ]
    return np.concatenate([np.zeros(0), *parts])


def predictor_draws(
    fit: Fit, rows: Rows, cells: int = 1, chosen: Any = slice(None), joint: bool = False
) -> Iterator[tuple[slice, Array]]:
    """Chunks of the predictor, of shape (rows, draws), with `cells` numbers to come from each.

    A new group of re() gets an intercept drawn from the fitted distribution. Each gets the same
    draws, so that a row's result does not depend on its batch, unless the rows are used `joint`ly.
    """
    coef = fit.draws[chosen]
    # Building matrices has a fixed cost, so build for many rows and hand out few at a time.
    for some in chunks(rows.number, len(coef), 4_000_000):
        if not some.stop:
            return
        columns = take(rows.columns, some)
        eta = predictor(fit, columns, some.stop - some.start, coef)
        for row, group in new_groups(fit, columns, chosen, joint).items():
            eta[row] += group.intercept
        for few in chunks(len(eta), len(coef) * cells, 4_000_000):
            yield slice(some.start + few.start, some.start + few.stop), eta[few]


def predictor_matrix(fit: Fit, rows: Rows, chosen: Array) -> Array:
    """The predictor under the draws `chosen`, of shape (draws, rows)."""
    room(1.5 * rows.number * len(chosen), "The predictor's draws", "Fit a sample of the rows.")
    values = np.empty((len(chosen), rows.number))
    for some, eta in predictor_draws(fit, rows, chosen=chosen):
        values[:, some] = eta.T
    return values


class NewGroup(NamedTuple):
    """For each draw: a row's intercept from the groups that are new, and its variance."""

    intercept: Array
    variance: Array


def new_groups(fit: Fit, columns: Columns, chosen: Any, joint: bool) -> dict[int, NewGroup]:
    """By row, for the rows that have a new group. The arguments are those of `predictor_draws`."""
    found: dict[int, NewGroup] = {}
    for j, term in enumerate(fit.design.static):
        if term.spread_name is None:
            continue
        column = columns[term.variables[0]]
        new = np.flatnonzero(np.diff(term.matrices(columns)[0].indptr) == 0)
        variance = fit.variance_of(term.effects[0]).ravel()[chosen]
        for row, name in zip(new.tolist(), column.take(new).labels(), strict=True):
            rng = np.random.default_rng([_GROUP_STREAM, j, *(str(name).encode() if joint else ())])
            # Evenly spaced quantiles in a random order have far less Monte Carlo error.
            drawn = np.sqrt(variance) * ndtri(
                (rng.permutation(len(variance)) + 0.5) / len(variance)
            )
            drawn = drawn if joint else drawn - drawn.mean()
            earlier = found.get(row, NewGroup(0 * drawn, 0 * drawn))
            found[row] = NewGroup(earlier.intercept + drawn, earlier.variance + variance)
    return found


def predict(fit: Fit, rows: Rows, which: str) -> pd.Series | pd.DataFrame:
    if which == "terms":
        return _terms(fit, rows)
    family = fit.design.family
    if which == "linear" or family.identity_link:
        values = mean_predictor(fit, rows)
    else:
        values = np.empty(rows.number)
        with np.errstate(over="ignore"):
            for some, eta in predictor_draws(fit, rows):
                values[some] = family.mean(eta).mean(axis=1)
    return pd.Series(rows.spread(values), rows.index, name=which)


def _terms(fit: Fit, rows: Rows) -> pd.DataFrame:
    design, plain, columns = fit.design, fit.design.plain, rows.columns
    found: dict[str, Array] = {}
    if plain is not None:
        means = {name: draws.mean() for name, draws in _parameters.parameters(fit).items()}
        for product, part in plain.positions():
            name = ":".join(factor.variable for factor in product.factors)
            found.setdefault(name, np.zeros(rows.number))
            if rows.number:
                centre = plain.centre[part] if design.family.is_relative else 0.0
                found[name] += (product.matrix(columns) - centre) @ [
                    means[n] for n in product.names
                ]
    for term in design.static:
        found.setdefault(term.label, np.zeros(rows.number))  # x:z can be plain as well
        for some in chunks(rows.number, 100) if rows.number else ():
            for effect, matrix in zip(
                term.effects, term.matrices(take(columns, some)), strict=True
            ):
                found[term.label][some] += matrix @ fit.mean[design.part(effect)]
    return pd.DataFrame({name: rows.spread(values) for name, values in found.items()}, rows.index)


class Prediction:
    """Predictions with their uncertainty. `Results.get_prediction` makes one."""

    def __init__(self, _fit: Fit, _rows: Rows, _which: str) -> None:
        self._fit, self._rows, self._which = _fit, _rows, _which

    @property
    def predicted_mean(self) -> pd.Series:
        """The posterior mean for each row."""
        return predict(self._fit, self._rows, self._which)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The credible interval of the mean, in the columns 0 and 1."""
        return self._frame(level(alpha), False).iloc[:, 2:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper` for each row.

        Families of measurements and counts add `obs_ci_lower` and `obs_ci_upper`, the interval
        for one new response.
        """
        observed = self._which == "mean" and self._fit.design.family.predicts_responses
        return self._frame(level(alpha), observed)

    def _frame(self, alpha: float, observed: bool) -> pd.DataFrame:
        fit, rows = self._fit, self._rows
        names = [*COLUMNS, *(["obs_ci_lower", "obs_ci_upper"] if observed else [])]
        values = np.empty((rows.number, len(names)))
        with np.errstate(over="ignore"):
            for some, eta in predictor_draws(fit, rows):
                means = fit.design.family.mean(eta) if self._which == "mean" else eta
                values[some, :4] = summarise(means, alpha)
                if observed:
                    values[some, 4:] = self._response_intervals(eta, alpha)
        return pd.DataFrame(rows.spread(values), rows.index, names)

    def _response_intervals(self, eta: Array, alpha: float) -> Array:
        """Every row starts from one random state, so that none depends on its batch."""
        family = self._fit.design.family
        repeats = math.ceil(_RESPONSES / eta.shape[1])
        rng = np.random.default_rng(_NOISE_STREAM)
        start, dispersion = rng.bit_generator.state, np.tile(self._fit.dispersion.ravel(), repeats)
        ends = np.empty((len(eta), 2))
        for i, row in enumerate(eta):
            rng.bit_generator.state = start
            ends[i] = interval(
                family.replicate(rng, np.tile(row, repeats), dispersion, None), alpha
            )
        return ends
