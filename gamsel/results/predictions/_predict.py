"""Predictions: of the mean, the predictor, its terms, and the family's other parameters."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, chunks
from gamsel.core._column import take
from gamsel.core._errors import GamselError
from gamsel.core._key import Key
from gamsel.core._options import choice, level
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.families._competing import name_of
from gamsel.results._intervals import COLUMNS, interval, summarise
from gamsel.results.predictions._distribution import Distribution, constants, distribution_draws
from gamsel.results.predictions._predictor import mean_predictor, predictor_draws
from gamsel.results.tables import _parameters

_NOISE_STREAM = 7_000_002  # a seed of its own, so that noise is independent of a new group's level
_RESPONSES = 12_000  # behind an interval for a new response: its width is then good to about 1%


def choose(fit: Fit, which: Any, *also: str) -> tuple[Fit, str]:
    """Check `which`. One such as "sigma~linear" is about a part of the fit, which is returned."""
    design, family = fit.design, fit.design.family
    if family.modelled_categories:
        return _choose_category(fit, which, *also)
    part, within = fit.owner_of(str(which))
    if part is not fit:
        return choose(part, within, *also)
    names = ["mean", "linear", *also, *fit.further, *family.dispersion_powers]
    if family.categories:
        names.append("prob")
    elif not family.is_survival:
        names += constants(design, fit.mean)
    return fit, choice("which", which, list(dict.fromkeys(names)))


def _choose_category(fit: Fit, which: Any, *also: str) -> tuple[Fit, str]:
    """As `choose`, for unordered categories. Our words win over categories of the same names."""
    ours, names = ["mean", "prob", "linear", *also], _category_names(fit)
    if which in ours:
        return fit, "prob" if which == "mean" else which
    part, within = fit.owner_of(name_of(which))
    if part is fit:
        return fit, choice("which", within, [*ours, *names])
    return part, choice("which", within, ["linear", *also])


def _category_names(fit: Fit) -> list[str]:
    """Of those that `which` can name."""
    family = fit.design.family
    return list(map(name_of, family.categories)) if family.modelled_categories else []


def require_one_predictor(fit: Fit, which: str) -> None:
    if which == "linear" and fit.design.family.modelled_categories:
        raise GamselError(f"Name a category, as in which='{next(iter(fit.further))}~linear'.")


def draws_of(
    fit: Fit, rows: Rows, which: str, joint: bool = False
) -> Iterator[tuple[slice, Array]]:
    """Chunks of shape (rows, draws); for "prob", (rows, categories, draws).

    For `joint`, see `predictor_draws`.
    """
    family, predictors = fit.design.family, predictor_draws(fit, rows, joint=joint)
    if which not in ("prob", "linear") and which in (names := _category_names(fit)):
        for some, chances in draws_of(fit, rows, "prob", joint):
            yield some, chances[:, names.index(which)]
    elif which in fit.further and not family.modelled_categories:
        yield from draws_of(fit.further[which], rows, "mean", joint)
    elif which == "linear":
        zero = _parameters.zero_of_thresholds(fit).ravel()
        yield from ((some, eta - zero) for some, eta in predictors)
    elif which == "mean" and not family.mean_needs_parameters:
        yield from ((some, family.mean(eta)) for some, eta in predictors)
    else:
        for some, distribution in distribution_draws(fit, rows, joint=joint):
            if which == "prob":
                yield some, distribution.probabilities().swapaxes(1, 2)
            else:
                yield (
                    some,
                    distribution.mean() if which == "mean" else distribution.parameter(which),
                )


def predict(fit: Fit, rows: Rows, which: str) -> pd.Series | pd.DataFrame:
    family = fit.design.family
    if family.modelled_categories and which in ("linear", "terms"):
        return of_each_part(fit, rows, which)
    if which == "terms":
        return pd.DataFrame(_terms(fit, rows), rows.index)
    if which == "linear" or (which == "mean" and family.identity_link):
        values = mean_predictor(fit, rows) - _parameters.zero_of_thresholds(fit).mean()
    else:
        values = np.empty((rows.number, len(family.categories)) if which == "prob" else rows.number)
        with np.errstate(over="ignore"):
            for some, draws in draws_of(fit, rows, which):
                values[some] = draws.mean(axis=-1)
    if which == "prob":
        return pd.DataFrame(rows.spread(values), rows.index, list(family.categories))
    return pd.Series(rows.spread(values), rows.index, name=which)


def of_each_part(fit: Fit, rows: Rows, which: str) -> pd.DataFrame:
    """With a column for each cause or category, or for each of its terms."""
    each = {name: predict(part, rows, which) for name, part in fit.further.items()}
    if which == "terms":
        labelled = [terms.add_prefix(Key(name, "").text) for name, terms in each.items()]
        return pd.concat(labelled, axis=1)
    return pd.DataFrame(each)


def _terms(fit: Fit, rows: Rows) -> dict[str, Array]:
    if rows.imputed:
        each = [_terms(one, rows.completed(k)) for k, one in enumerate(fit.each_imputation())]
        return {name: np.mean([own[name] for own in each], axis=0) for name in each[0]}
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
    return {name: rows.spread(values) for name, values in found.items()}


class Prediction:
    """Predictions with their uncertainty. `Results.get_prediction` makes one.

    Examples
    --------
    >>> prediction = res.get_prediction(data.head(3))
    >>> prediction.predicted_mean.shape
    (3,)
    """

    def __init__(self, _fit: Fit, _rows: Rows, _which: str) -> None:
        require_one_predictor(_fit, _which)
        self._fit, self._rows, self._which = _fit, _rows, _which

    @property
    def predicted_mean(self) -> pd.Series:
        """The posterior mean for each row: a Series, or for "prob" a frame by category."""
        return predict(self._fit, self._rows, self._which)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the credible interval of each row's mean.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            It has the index of `summary_frame`, and the lower and upper ends in the columns 0 and
            1.

        Examples
        --------
        >>> res.get_prediction(data.head(3)).conf_int(alpha=0.1).shape
        (3, 2)
        """
        return self._frame(level(alpha), False).iloc[:, 2:].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each row's prediction, with its posterior standard deviation and interval.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            It has the index of the data, and the columns `mean`, `mean_se`, `mean_ci_lower` and
            `mean_ci_upper`. For "mean", families of measurements and counts add `obs_ci_lower` and
            `obs_ci_upper`, the interval for one new response. For "prob", each row has a line for
            each category, and the index has the levels `row` and `category`.

        Examples
        --------
        >>> res.get_prediction(data.head(3)).summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper', 'obs_ci_lower', 'obs_ci_upper']
        """
        observed = self._which == "mean" and self._fit.design.family.predicts_responses
        return self._frame(level(alpha), observed)

    def _frame(self, alpha: float, observed: bool) -> pd.DataFrame:
        fit, rows, categories = self._fit, self._rows, self._fit.design.family.categories
        names = [*COLUMNS, *(["obs_ci_lower", "obs_ci_upper"] if observed else [])]
        each = (len(categories),) if self._which == "prob" else ()
        values = np.empty((rows.number, *each, len(names)))
        with np.errstate(over="ignore"):
            for some, draws in draws_of(fit, rows, self._which):
                values[some, ..., :4] = summarise(draws, alpha)
            for some, distribution in distribution_draws(fit, rows) if observed else ():
                values[some, 4:] = _response_intervals(distribution, alpha)
        index = rows.index
        if each:
            index = pd.MultiIndex.from_product(
                [index.to_flat_index(), categories], names=["row", "category"]
            )
        return pd.DataFrame(rows.spread(values).reshape(-1, len(names)), index, names)


def _response_intervals(distribution: Distribution, alpha: float) -> Array:
    """Every row starts from one random state, so that none depends on its batch."""
    rows, draws = distribution.eta.shape
    repeats, rng = math.ceil(_RESPONSES / draws), np.random.default_rng(_NOISE_STREAM)
    start, ends = rng.bit_generator.state, np.empty((rows, 2))
    for i in range(rows):

        def of_row(values: Array, i: int = i) -> Array:
            return np.tile(values[min(i, len(values) - 1)], repeats)

        rng.bit_generator.state = start
        ends[i] = interval(distribution.changed(of_row).sample(rng), alpha)
    return ends
