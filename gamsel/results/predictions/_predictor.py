"""The predictor on any rows, worked in chunks."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gamsel.core._arrays import Array, chunks
from gamsel.core._column import Columns, take
from gamsel.core._options import room
from gamsel.design._bundles import Terms, by_grouping, roots_of
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows

_GROUP_STREAM = 7_000_001


def rows_of(fit: Fit, data: Any, also: tuple[str, ...] = ()) -> Rows:
    """The training rows, or the covariates of `data` and the variables `also`."""
    if data is None:
        fit.spec.warn_of_sample()
        return fit.spec.data().rows
    fit.check_functions()
    covariates = (label for design in fit.design.predictors.values() for label in design.covariates)
    return fit.design.read(data, list(dict.fromkeys([*covariates, *also])))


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
    each = (_at(fit, own, fit.draws[places].mean(axis=0)) for own, places in with_draws(fit, rows))
    return sum(each) / fit.spec.imputations if rows.imputed else _at(fit, rows, fit.mean)  # type: ignore[return-value]


def with_draws(fit: Fit, rows: Rows, chosen: Any = slice(None)) -> Iterator[tuple[Rows, Array]]:
    """Each imputation of the rows, with the places among the draws `chosen` that belong to it."""
    imputation = fit.imputation_of(chosen)
    for place in np.unique(imputation).tolist():
        yield rows.completed(place), np.flatnonzero(imputation == place)


def _at(fit: Fit, rows: Rows, coef: Array) -> Array:
    parts = [
        predictor(fit, take(rows.columns, some), some.stop - some.start, coef)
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
        if rows.imputed:
            eta = np.empty((some.stop - some.start, len(coef)))
            for own, places in with_draws(fit, rows.take(np.arange(rows.number)[some]), chosen):
                eta[:, places] = predictor(fit, own.columns, own.number, coef[places])
        else:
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
    for terms in by_grouping(fit.design):
        new = np.flatnonzero(terms[0].codes(columns) < 0)
        if not len(new):
            continue
        own = take(columns, new)
        covariance = fit.covariance_of(terms).reshape(
            len(fit.draws), -1, sum(t.width for t in terms)
        )
        factors = roots_of(covariance[chosen])
        loadings = np.hstack([term.loadings(own) for term in terms])
        names = own[terms[0].variables[0]].labels()
        standard = cache(partial(_standard_draws, fit, terms, len(factors)))
        for row, name, x in zip(new.tolist(), names, loadings, strict=True):
            weights = x @ factors
            drawn = np.sum(weights * standard(str(name) if joint else ""), axis=1)
            drawn = drawn if joint else drawn - drawn.mean()
            earlier = found.get(row, NewGroup(0 * drawn, 0 * drawn))
            variance = earlier.variance + np.sum(weights**2, axis=1)
            found[row] = NewGroup(earlier.intercept + drawn, variance)
    return found


def _standard_draws(fit: Fit, terms: Terms, number: int, name: str) -> Array:
    """For one new group, of shape (draws, coefficients).

    Evenly spaced quantiles in a random order have far less Monte Carlo error.
    """
    orders = []
    for term in terms:
        stream = _GROUP_STREAM, fit.design.static.index(term), *fit.design.shown(name).encode()
        rng = np.random.default_rng(stream)
        orders += [rng.permutation(number) for _ in range(term.width)]
    return ndtri((np.column_stack(orders) + 0.5) / number)
