"""Ordered categories, by the cumulative logit: P(y <= k) = expit(cut k - eta)."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit, xlogy

from gamsel.core._arrays import Array
from gamsel.core._column import Level
from gamsel.core._effect import Effect
from gamsel.core._errors import DataError, GamselError, listing, quoted
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._family import Family
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._registry import FAMILIES
from gamsel.priors._prior import Prior

_MOST_CATEGORIES = 50
_SD_OF_CUTS = 10.0


@dataclass(frozen=True, eq=False)
class Cuts(ParameterBlock):
    """The cut points are `start` less the coefficients, so that those act like an intercept."""

    names: tuple[str, ...]
    start: Array

    replaces_intercept = True
    holds_thresholds = True

    def parameters(self, coef: Array) -> dict[str, Array]:
        cuts = np.sort(self.start - coef)  # a normal approximation may put two out of order
        return dict(zip(self.names, np.moveaxis(cuts, -1, 0), strict=True))


class Ordinal(Family):
    """Proportional odds. A positive coefficient means higher categories.

    The response is numbers, an ordered categorical, or `C(y, levels=[...])`. Means and draws are
    of its numbers, or of its levels numbered from 1.

    Attributes
    ----------
    levels : tuple
        In a fitted model, the categories that occur, in their order.
    declared : tuple
        If the response has a declared category that no row has, all of them. Such a category keeps
        its number, and has a probability of zero.

    Examples
    --------
    >>> graded = data.assign(grade=np.digitize(data["y"], [-1, 1]) + 1)
    >>> fitted = gamsel.fit("grade ~ d2", graded, gamsel.Ordinal(), seed=1)
    >>> fitted.predict(graded.head(), "prob").columns.tolist()
    [1, 2, 3]
    """

    name = "ordinal"
    scale_name = "log odds of a higher category"
    mean_name = "mean category"
    ratio_name = "odds ratio"
    _mean_needs_parameters = True
    _cuts: Array = np.array([-1.0, 1.0])
    declared: tuple[Level, ...] = ()

    def __init__(self) -> None:
        self.levels: tuple[Level, ...] = (1, 2, 3)
        self.declared = ()

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        return _log_chance(*self._ends(y), eta)

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        return _in_eta(*self._ends(y), eta)

    def mean(self, eta: Array) -> Array:
        return self._chances(eta) @ self._numbers

    def link(self, mean: Array) -> Array:
        grid = np.linspace(self._cuts.min() - 20, self._cuts.max() + 20, 40_001)
        return np.interp(mean, self.mean(grid), grid)

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        latent = eta + rng.logistic(size=eta.shape)
        return self._numbers[(latent[..., None] > self._cuts).sum(axis=-1)]

    @property
    def _observable(self) -> bool:
        return False

    @property
    def _numbers(self) -> Array:
        """What stands for each of `levels`. Numbers do so for themselves if they are in order."""
        if not any(isinstance(level, str) for level in self.levels):
            numbers = np.array(self.levels, dtype=float)
            if np.all(np.diff(numbers) > 0):
                return numbers
        return self._places + 1.0

    @property
    def _places(self) -> Array:
        """Of `levels` among all the categories."""
        return np.flatnonzero([level in self.levels for level in self._response_categories])

    @property
    def _response_categories(self) -> tuple[Level, ...]:
        return self.declared or self.levels

    def _category_of_rows(self, outcome: Outcome) -> Array:
        return self._places[np.searchsorted(self._numbers, outcome.y)]

    def _category_probabilities(self, eta: Array) -> Array:
        chances = self._chances(eta)
        every = np.zeros((*chances.shape[:-1], len(self._response_categories)))
        every[..., self._places] = chances
        return every

    def _chances(self, eta: Array) -> Array:
        """Of each of `levels`, on the last axis."""
        return np.diff(expit(self._cuts - eta[..., None]), prepend=0, append=1)

    def _ends(self, y: Array) -> tuple[Array, Array]:
        return _ends(self._cuts, np.searchsorted(self._numbers, y))

    def _for_response(self, response: Response) -> BaseFamily:
        self._refuse_other_forms(response, "")
        column = response.columns[0]
        levels = column.categories()
        if any(isinstance(level, str) for level in levels) and not response.order:
            raise DataError(
                f"The response {column.label!r} holds {listing(levels)}, in no stated order. Write "
                f"C({quoted(column.label)}, levels=[...]) from lowest to highest, or make it an "
                "ordered categorical. If they have no order, use family='multinomial'."
            )
        if not 1 < len(levels) <= _MOST_CATEGORIES:
            raise DataError(
                f"An ordinal response has 2 to {_MOST_CATEGORIES} categories, and "
                f"{column.label!r} has {len(levels):,}. For a measurement, use family='gaussian', "
                "'t' or 'gamma'."
            )
        family = copy(self)
        family.levels, family._cuts = levels, np.linspace(-1, 1, len(levels) - 1)
        family.declared = response.order if len(response.order) > len(levels) else ()
        return family

    def _read(self, response: Response) -> Outcome:
        y = self._numbers[response.columns[0].codes(self.levels)]
        return Outcome(y, response.weights, response.weights, np.zeros(len(y)), response.subject)

    def _totals(self, outcome: Outcome) -> Array:
        return np.bincount(np.searchsorted(self._numbers, outcome.y), outcome.weights)

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        totals = dict(zip(self.levels, self._totals(outcome), strict=True))
        each = (f"{level} ({totals.get(level, 0):,.10g})" for level in self._response_categories)
        return {"Order": " < ".join(each)}

    def _parameter_blocks(self, outcome: Outcome, setting: Setting) -> tuple[ParameterBlock, ...]:
        if setting.prior.intercept is not None:
            raise GamselError("Cut points take the place of the intercept that the prior sets.")
        shares = np.cumsum(self._totals(outcome))[:-1] / outcome.weights.sum()
        start = logit(shares) + np.average(outcome.offset, weights=outcome.weights)
        effect = Effect(
            "cuts", np.ones(len(start)), "normal", enters="likelihood", scale=_SD_OF_CUTS
        )
        return (Cuts((effect,), tuple(f"{a}|{b}" for a, b in pairwise(self.levels)), start),)

    def _given_parameters(self, values: Mapping[str, Array]) -> tuple[Any, Any]:
        family = copy(self)
        family._cuts = np.stack(list(values.values()), axis=-1)
        return family, 1.0

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        (cuts,) = blocks
        assert isinstance(cuts, Cuts)
        return _Cumulative(np.searchsorted(self._numbers, outcome.y), outcome.weights, cuts.start)

    def _open_side(self, outcome: Outcome) -> Array:
        return (outcome.y == self._numbers[-1]) * 1 - (outcome.y == self._numbers[0])

    def _saturated_kernel(self, y: Array, dispersion: Any) -> Array:
        return np.zeros(len(y))

    def _pearson(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        mean, square = (self._chances(eta) @ self._numbers**p for p in (1, 2))
        return (outcome.y - mean) / np.sqrt((square - mean**2).clip(1e-300))

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        lower, upper = self._ends(outcome.y)
        return expit(lower - eta), expit(eta - upper)

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        totals = self._totals(outcome)
        model = outcome.weights @ self.log_likelihood(outcome.y, fitted.eta, 1.0)
        return {
            "McFadden's R squared": float(1 - model / xlogy(totals, totals / totals.sum()).sum())
        }


def _ends(cuts: Array, codes: Array) -> tuple[Array, Array]:
    """The cut points (..., n) below and above each row's category, from `cuts` (..., K - 1)."""
    padded = np.empty((*cuts.shape[:-1], cuts.shape[-1] + 2))
    padded[..., 0], padded[..., 1:-1], padded[..., -1] = -np.inf, cuts, np.inf
    return padded.take(codes, axis=-1), padded.take(codes + 1, axis=-1)


def _log_chance(lower: Array, upper: Array, eta: Array) -> Array:
    return log_expit(upper - eta) + log_expit(eta - lower) + np.log(-np.expm1(lower - upper))


def _in_eta(lower: Array, upper: Array, eta: Array) -> tuple[Array, Array]:
    below, above = expit(lower - eta), expit(eta - upper)
    return below - above, below * (1 - below) + above * (1 - above)


class _Cumulative(Likelihood):
    """Cut points that are out of order give NaN, and so are rejected."""

    def __init__(self, codes: Array, weights: Array, start: Array) -> None:
        self.codes, self.weights, self.start = codes, weights, start
        self.intercepts = np.arange(len(start))
        # Which cut point is below each row's category, and which above.
        self.is_lower = codes[:, None] == self.intercepts + 1
        self.is_upper = codes[:, None] == self.intercepts
        self.inner_totals = np.bincount(codes, weights, len(start) + 1)[1:-1]

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.weights * self.pointwise(eta, direct, dispersion)

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        return _log_chance(*_ends(self.start - direct, self.codes), eta)

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        """With one logarithm for each row, and the gaps' terms once for each category."""
        cuts = self.start - direct
        lower, upper = _ends(cuts, self.codes)
        rows = np.log((1 + np.exp(eta - upper)) * (1 + np.exp(lower - eta)))
        return np.log(-np.expm1(-np.diff(cuts))) @ self.inner_totals - rows @ self.weights

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        score, curvature = _in_eta(*_ends(self.start - direct, self.codes), eta)
        return self.weights * score, self.weights * curvature

    def direct_score(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.direct_scores(eta, direct, dispersion).sum(axis=0)

    def direct_scores(self, eta: Array, direct: Array, dispersion: float) -> Array:
        lower, upper = _ends(self.start - direct, self.codes)
        apart = 1 / np.expm1(upper - lower)
        return self._by_cut(expit(lower - eta) + apart, -expit(eta - upper) - apart)

    def direct_curvature(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        lower, upper = _ends(self.start - direct, self.codes)
        below, above, apart = expit(lower - eta), expit(eta - upper), 1 / np.expm1(upper - lower)
        across = self._by_cut(below * (1 - below), above * (1 - above))
        gap = 1.0 * self.is_upper - self.is_lower
        within = np.diag(across.sum(axis=0)) + (gap.T * self.weights * apart * (1 + apart)) @ gap
        return across, within

    def _by_cut(self, of_lower: Array, of_upper: Array) -> Array:
        both = self.is_lower * of_lower[:, None] + self.is_upper * of_upper[:, None]
        return self.weights[:, None] * both


FAMILIES.built_in["ordinal"] = Ordinal
