"""Unordered categories: each has a predictor of its log odds against the first."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax, xlogy

from gamsel.core._arrays import Array
from gamsel.core._column import Level
from gamsel.core._errors import DataError, FormulaError
from gamsel.families._competing import name_of, refuse_nested_names
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._likelihood import FurtherPredictor, Kernels, Likelihood, Varying
from gamsel.families.base._links import IDENTITY
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._parameter import Parameter, ParameterScale
from gamsel.families.base._registry import FAMILIES
from gamsel.priors._prior import Prior

_MOST_CATEGORIES = 30
_SD_OF_INTERCEPTS = 10.0
_FEW_ROWS, _SMALL_SHARE = 50, 0.1  # in the reference; the latter of the largest category's


class Multinomial(BaseFamily):
    """The multinomial logit. Each category has its own terms, labelled as in `Labour~age`.

    The first category is the reference. To choose another, write the response as
    `C(y, Treatment("name"))`.

    Attributes
    ----------
    levels : tuple
        In a fitted model, the categories that occur, with the reference first.

    Examples
    --------
    >>> fitted = gamsel.fit("cause ~ d2", cohort, gamsel.Multinomial(), seed=1)
    >>> fitted.params.index.tolist()
    ['none~Intercept', 'none~d2', 'relapse~Intercept', 'relapse~d2']
    >>> fitted.predict(cohort.head()).columns.tolist()
    ['death', 'none', 'relapse']
    """

    name = "multinomial"
    scale_name = "log odds"
    mean_name = "probability"
    ratio_name = "odds ratio"
    _mean_needs_parameters = True
    _log_odds: Sequence[Array] = ()

    def __init__(self) -> None:
        self.levels: tuple[Level, ...] = ()

    def mean(self, eta: Array) -> Array:
        """The probability of any category but the reference."""
        return 1 - self._category_probabilities(eta)[..., 0]

    @property
    def _response_categories(self) -> tuple[Level, ...]:
        return self.levels

    @property
    def _modelled_categories(self) -> tuple[str, ...]:
        return tuple(map(name_of, self.levels[1:]))

    def _category_of_rows(self, outcome: Outcome) -> Array:
        return outcome.y.astype(np.intp)

    def _category_probabilities(self, eta: Array) -> Array:
        each = np.broadcast_arrays(0.0, *(eta + own for own in self._log_odds))
        return softmax(np.stack(each, axis=-1), axis=-1)

    def _given_parameters(self, values: Mapping[str, Array]) -> tuple[Any, Any]:
        family = copy(self)
        family._log_odds = [values[name] for name in self._modelled_categories]
        return family, 1.0

    def _for_response(self, response: Response) -> BaseFamily:
        if response.form:
            raise FormulaError(
                f"The multinomial family takes one column of categories, not {response.label}. "
                "For a table of counts, give each category a row, and pass the counts as weights. "
                "Surv() needs family='cox', 'weibull', 'competing', 'lognormal' or 'gaussian'."
            )
        column, family = response.columns[0], copy(self)
        family.levels = column.categories()
        if not 1 < len(family.levels) <= _MOST_CATEGORIES:
            raise DataError(
                f"A multinomial response has 2 to {_MOST_CATEGORIES} categories, and "
                f"{column.label!r} has {len(family.levels):,}. Merge rare ones. For a measurement, "
                "use family='gaussian', 't' or 'gamma'."
            )
        refuse_nested_names(family.levels, column.label, "category", "categories")
        return family

    def _read(self, response: Response) -> Outcome:
        y = 1.0 * response.columns[0].codes(self.levels)
        return Outcome(y, response.weights, response.weights, np.zeros(len(y)), response.subject)

    def _totals(self, outcome: Outcome) -> Array:
        return np.bincount(self._category_of_rows(outcome), outcome.weights, len(self.levels))

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        pairs = zip(map(name_of, self.levels), self._totals(outcome), strict=True)
        first, *others = (f"{name} ({total:,.10g})" for name, total in pairs)
        return {"Categories": ", ".join(others), "Reference": first}

    def _further_parameter(self, name: str, outcome: Outcome) -> Parameter:
        totals = self._totals(outcome)
        crude = np.log(totals[1 + self._modelled_categories.index(name)] / totals[0])
        scale = CategoryScale(name, IDENTITY.name, name_of(self.levels[0]))
        return Parameter(name, IDENTITY, float(crude), _SD_OF_INTERCEPTS, scale=scale)

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        raise TypeError("The likelihood needs the categories' predictors.")

    def _joint_likelihood(
        self,
        outcome: Outcome,
        blocks: Sequence[ParameterBlock],
        further: Sequence[FurtherPredictor],
    ) -> Likelihood:
        return _Softmax(self._category_of_rows(outcome), outcome.counts, further)

    def _replicate(
        self, rng: np.random.Generator, eta: Array, dispersion: Any, trials: Array | None
    ) -> Array:
        running = self._category_probabilities(eta).cumsum(axis=-1)[..., :-1]
        return 1.0 * (rng.random((*eta.shape, 1)) > running).sum(axis=-1)

    def _tail_chances(self, outcome: Outcome, fitted: Fitted) -> tuple[Array, Array]:
        """Any fixed order of the categories gives normal quantile residuals."""
        chances, places = self._category_probabilities(fitted.eta), np.arange(len(self.levels))
        own = outcome.y[:, None]
        return np.sum(chances * (places < own), axis=1), np.sum(chances * (places > own), axis=1)

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        """With a column for each category, as if it were compared with the rest."""
        seen, chances = outcome.y[:, None] == np.arange(len(self.levels)), fitted.mean
        gaps, own = seen - chances, np.where(seen, chances, 1 - chances).clip(1e-300)
        return {
            "deviance": np.sign(gaps) * np.sqrt(-2 * np.log(own)),
            "pearson": gaps / np.sqrt((chances * (1 - chances)).clip(1e-300)),
            "response": gaps,
        }

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        totals = self._totals(outcome.unweighted())
        if len(totals) == 2 or totals[0] >= min(_FEW_ROWS, _SMALL_SHARE * totals.max()):
            return None
        return (
            f"The reference category {self.levels[0]!r} has only {totals[0]:,.10g} rows. Every "
            "coefficient and verdict is a comparison with those, so clear differences between the "
            "other categories can be missed. Wrap the response as in "
            f"C(y, Treatment({self.levels[self._totals(outcome).argmax()]!r}))."
        )

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        chances, totals = self._category_probabilities(fitted.eta), self._totals(outcome)
        own = chances[np.arange(len(chances)), self._category_of_rows(outcome)]
        null = xlogy(totals, totals / totals.sum()).sum()
        return {
            "McFadden's R squared": float(1 - outcome.weights @ np.log(own.clip(1e-300)) / null)
        }


@dataclass(eq=False)
class CategoryScale(ParameterScale):
    """Stands in for the family of one category's predictor."""

    reference: str

    def __post_init__(self) -> None:
        vars(self).update(
            name=Multinomial.name,
            scale_name=f"log odds against {self.reference}",
            mean_name=f"probability of {self.parameter}",
            ratio_name=Multinomial.ratio_name,
        )


class _Softmax(Likelihood):
    """The direct coefficients are each category's in turn. Eta raises all against the reference."""

    def __init__(self, codes: Array, counts: Array, further: Sequence[FurtherPredictor]) -> None:
        self.codes, self.counts, self.further = codes, counts, further
        self.starts = np.cumsum([0, *(len(one.columns) for one in further)])
        self.parts = [slice(*ends) for ends in zip(self.starts, self.starts[1:], strict=False)]

    def _log_chances(self, eta: Array, direct: Array) -> Array:
        """Of shape (categories, ..., n)."""
        pairs = zip(self.further, self.parts, strict=True)
        each = [eta + direct[..., part] @ one.columns + one.offset for one, part in pairs]
        return log_softmax(np.array([np.zeros_like(each[0]), *each]), axis=0)

    def _gaps(self, eta: Array, direct: Array) -> tuple[Array, Array]:
        """By category and row: the weighted residuals, and the chances."""
        chances = np.exp(self._log_chances(eta, direct))
        return self.counts * ((self.codes == np.arange(len(chances))[:, None]) - chances), chances

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.counts * self.pointwise(eta, direct, dispersion)

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        logs = np.moveaxis(self._log_chances(eta, direct), 0, -2)
        return logs[..., self.codes, np.arange(len(self.codes))]

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        gaps, chances = self._gaps(eta, direct)
        return -gaps[0], self.counts * chances[0] * (1 - chances[0])

    def derivatives_in(self, name: str, eta: Array, direct: Array) -> tuple[Array, Array]:
        gaps, chances = self._gaps(eta, direct)
        k = 1 + [one.scale.parameter for one in self.further].index(name)
        return gaps[k], self.counts * chances[k] * (1 - chances[k])

    def direct_score(self, eta: Array, direct: Array, dispersion: float) -> Array:
        pairs = zip(self.further, self._gaps(eta, direct)[0][1:], strict=True)
        return np.concatenate([one.columns @ gaps for one, gaps in pairs])

    def direct_scores(self, eta: Array, direct: Array, dispersion: float) -> Array:
        pairs = zip(self.further, self._gaps(eta, direct)[0][1:], strict=True)
        return np.vstack([one.columns * gaps for one, gaps in pairs]).T

    def direct_curvature(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        of_reference, *chances = np.exp(self._log_chances(eta, direct))
        across, within = np.empty((len(direct), len(eta))), np.empty((len(direct), len(direct)))
        for j, k in combinations_with_replacement(range(len(chances)), 2):
            weighted = self.further[j].columns * (self.counts * chances[j])
            block = (weighted * ((j == k) - chances[k])) @ self.further[k].columns.T
            within[self.parts[j], self.parts[k]] = block
            within[self.parts[k], self.parts[j]] = block.T
            if j == k:
                across[self.parts[j]] = weighted * of_reference
        return across.T, within

    def kernels(self) -> Kernels | None:
        from gamsel.families.compiled import _categories  # imports numba

        columns = np.vstack([one.columns for one in self.further])
        offsets = np.array([one.offset for one in self.further])
        data = [self.codes, 1.0 * self.counts, columns, offsets, self.starts]
        kernels = _categories.rows, None, _categories.gradient
        return Kernels(data, *kernels, memory=offsets.size + len(columns))


FAMILIES.built_in["multinomial"] = Multinomial
