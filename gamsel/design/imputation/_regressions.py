"""The distribution of one column given those before it, from which its candidates are drawn.

Each fit weights the units as in a Bayesian bootstrap, which allows for its own uncertainty.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, ndtr, ndtri, softmax

from gamsel.core._arrays import Array

_CANDIDATES, _REACH = 16, 4.0  # for each gap, over so many residual sds on either side
_LEAST_SD = 0.02  # of a normal score: a column that follows from the others must still move
_UNITS_PER_SD, _MOST_SDS, _POOLED_UNITS = 80, 8, 4  # of a residual sd that varies with the mean
_LOGIT_PRIOR_SD, _LOGIT_STEPS = 2.0, 30
_FIRST_VARIANCE, _LEAST_SQUARES = 0.2, 0.02  # of the groups' intercepts

Groups = Sequence[tuple[Array, Array | None]]
"""Each unit's group; and its loading, for a random slope."""


class Candidates(NamedTuple):
    """Of shape (candidates, units): places among the column's values, and their log weights."""

    codes: Array
    log_weights: Array


def _penalty(features: Array) -> float:
    """A ridge on standardised features, which counts only where they are many for the units."""
    units, width = features.shape
    return 1 + width**2 / units


class Intercepts:
    """Normal random intercepts for the groups that the units are in, of shape (groups, k).

    With a `loading` for each unit, they are slopes in that.
    `shrinkage` is the share of each that its units' data decide.
    """

    def __init__(self, group: Array, loading: Array | None, width: int) -> None:
        self.group, self.levels = group, np.zeros((group.max() + 1, width))
        self.is_slope = loading is not None
        self.loading = np.ones((len(group), 1)) if loading is None else loading[:, None]
        self.variances, self.shrinkage = np.full(width, _FIRST_VARIANCE), self.levels

    def draw(self, rng: np.random.Generator, scores: Array, curvatures: Array) -> Array:
        """From the units' derivatives (units, k). Returns the change in each unit's intercept."""
        score, curvature = (
            np.column_stack([np.bincount(self.group, column) for column in values.T])
            for values in (self.loading * scores, self.loading**2 * curvatures)
        )
        precision, before = curvature + 1 / self.variances, self.levels
        noise = rng.standard_normal(before.shape) / np.sqrt(precision)
        self.levels = (score + curvature * before) / precision + noise
        squares = _LEAST_SQUARES + np.sum(self.levels**2, axis=0)
        self.variances = squares / rng.chisquare(len(before) + 1, len(squares))
        self.shrinkage = curvature / precision
        return (self.levels - before)[self.group] * self.loading


class Regression(ABC):
    """Of a column whose distinct values were observed so often, on units in these `groups`.

    `predictor` has the shape (units, k), and `coef` (features, k).
    """

    def __init__(self, counts: Array, units: int, groups: Groups, width: int) -> None:
        self.values, self.intercepts = len(counts), [Intercepts(*one, width) for one in groups]
        self.predictor, self.coef = np.zeros((units, width)), np.zeros((0, width))

    def fit(self, rng: np.random.Generator, features: Array, codes: Array, weights: Array) -> None:
        """To the units' present values. A unit of weight zero takes no part."""
        drawn = weights * rng.standard_exponential(len(weights))
        offset = sum(
            (one.levels[one.group] * one.loading for one in self.intercepts), 0 * self.predictor
        )
        self._fit(rng, features, codes, drawn * np.count_nonzero(weights) / drawn.sum(), offset)
        self.predictor = features @ self.coef + offset
        for intercepts in self.intercepts:
            derivatives = (values * weights[:, None] for values in self._derivatives(codes))
            self.predictor += intercepts.draw(rng, *derivatives)

    @abstractmethod
    def candidates(self, rng: np.random.Generator, units: Array, codes: Array) -> Candidates:
        """For these units, whose present values are `codes`."""

    @abstractmethod
    def log_density(self, units: Array, codes: Array, change: Array) -> Array:
        """Of their present values, if their predictor were to `change` (candidates, units, k)."""

    @abstractmethod
    def carried(self, rng: np.random.Generator, units: Array, codes: Array, change: Array) -> Array:
        """The codes (candidates, units) that keep these units' noise under a `change`."""

    @abstractmethod
    def _fit(
        self, rng: np.random.Generator, features: Array, codes: Array, weights: Array, offset: Array
    ) -> None: ...

    @abstractmethod
    def _derivatives(self, codes: Array) -> tuple[Array, Array]:
        """Each unit's score and curvature in its predictor."""


class OnNormalScores(Regression):
    """For numbers. A value stands for its interval of a normal score, which is what is regressed.

    The intervals follow the observed values, so those may be skewed, bounded or tied. The residual
    sd is a broken line in the mean.
    """

    def __init__(self, counts: Array, units: int, groups: Groups) -> None:
        super().__init__(counts, units, groups, 1)
        self.edges, self.scores = (
            ndtri(np.append(0, counts.cumsum() / counts.sum())),
            np.zeros(units),
        )
        self._means, self._sds = np.zeros(1), np.ones(1)

    def candidates(self, rng: np.random.Generator, units: Array, codes: Array) -> Candidates:
        """One from each of a row of equal cells. The present value stands for its own cell, which
        makes the choice among them a valid step, however sharp the likelihood is."""
        width, shift = 2 * _REACH / (_CANDIDATES - 1), rng.random(len(units))
        cells, mean = np.arange(_CANDIDATES)[:, None], self.predictor[units, 0]
        points = width * (cells - shift + rng.random((_CANDIDATES, len(units)))) - _REACH
        found = self.codes_of(mean + self._sd(mean) * points)
        present = (self._draw_scores(rng, mean, codes) - mean) / self._sd(mean)
        is_own = cells == np.floor((present + _REACH) / width + shift).clip(0, _CANDIDATES - 1)
        points = np.where(is_own, present, points)
        return Candidates(np.where(is_own, codes, found), points**2 / -2)

    def log_density(self, units: Array, codes: Array, change: Array) -> Array:
        mean = self.predictor[units, 0] + change[..., 0]
        sd = self._sd(mean)
        return ((self.scores[units] - mean) / sd) ** 2 / -2 - np.log(sd)

    def following(self, units: Array, change: Array) -> Array:
        """The scores that keep these units' standardised residuals under that `change`."""
        before = self.predictor[units, 0]
        after = before + change[..., 0]
        return after + (self.scores[units] - before) * self._sd(after) / self._sd(before)

    def carried(self, rng: np.random.Generator, units: Array, codes: Array, change: Array) -> Array:
        return self.codes_of(self.following(units, change))

    def codes_of(self, scores: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], scores)

    def redraw(self, rng: np.random.Generator, units: Array, codes: Array) -> None:
        """The scores of units that have new values."""
        self.scores[units] = self._draw_scores(rng, self.predictor[units, 0], codes)

    @property
    def typical_sd(self) -> float:
        return float(np.median(self._sds))

    def _fit(
        self, rng: np.random.Generator, features: Array, codes: Array, weights: Array, offset: Array
    ) -> None:
        mean = self.predictor[:, 0]
        self.scores, precision = self._draw_scores(rng, mean, codes), self._sd(mean) ** -2
        weighted, width = features.T * (weights * precision), features.shape[1]
        gram = weighted @ features + _penalty(features) * np.eye(width)
        inverse = np.linalg.inv(gram)
        self.coef = inverse @ (weighted @ (self.scores[:, None] - offset))
        spent = width - _penalty(features) * np.trace(inverse)
        used = np.flatnonzero(weights)
        mean, weights = (features @ self.coef + offset)[used, 0], weights[used]
        # The bootstrap takes as many degrees of freedom again as the fit does.
        squares = (self.scores[used] - mean) ** 2 / max(1 - 2 * spent / len(used), 0.25)
        bins = min(max(len(used) // _UNITS_PER_SD, 1), _MOST_SDS) if width > 1 else 1
        place = np.empty(len(used), dtype=np.intp)
        place[mean.argsort()] = np.arange(len(used)) * bins // len(used)
        sizes, sums = np.bincount(place, weights), np.bincount(place, weights * squares)
        self._means = np.bincount(place, mean) / np.bincount(place)
        # Each is drawn towards the others' geometric mean, which one wide bin hardly moves.
        typical = np.exp(np.log((sums / sizes).clip(_LEAST_SD**2)).mean())
        self._sds = np.sqrt((sums + _POOLED_UNITS * typical) / (sizes + _POOLED_UNITS)).clip(
            _LEAST_SD
        )

    def _derivatives(self, codes: Array) -> tuple[Array, Array]:
        precision = self._sd(self.predictor) ** -2
        return precision * (self.scores[:, None] - self.predictor), precision

    def _sd(self, mean: Array) -> Array:
        return np.interp(mean, self._means, self._sds)

    def _draw_scores(self, rng: np.random.Generator, mean: Array, codes: Array) -> Array:
        """Within each value's interval; from the nearer tail, which keeps its digits."""
        lower, upper = self.edges[codes], self.edges[codes + 1]
        step = np.where(lower > mean, -1.0, 1.0) * self._sd(mean)
        first, last = (ndtr((end - mean) / step) for end in (lower, upper))
        chance = (first + rng.random(len(mean)) * (last - first)).clip(1e-300, 1 - 1e-16)
        return np.clip(mean + step * ndtri(chance), lower, upper)


class OnCategories(Regression):
    """For categories, and for numbers with two values: a logistic regression."""

    def __init__(self, counts: Array, units: int, groups: Groups) -> None:
        super().__init__(counts, units, groups, len(counts))

    def candidates(self, rng: np.random.Generator, units: Array, codes: Array) -> Candidates:
        every = np.repeat(np.arange(self.values)[:, None], len(units), axis=1)
        return Candidates(every, self.predictor[units].T)

    def log_density(self, units: Array, codes: Array, change: Array) -> Array:
        return log_softmax(self.predictor[units] + change, axis=-1)[:, np.arange(len(units)), codes]

    def carried(self, rng: np.random.Generator, units: Array, codes: Array, change: Array) -> Array:
        """The noise is a uniform number, and the category that in whose share it falls."""
        chances, at = softmax(self.predictor[units], axis=1), (np.arange(len(units)), codes)
        noise = chances.cumsum(axis=1)[at] - rng.random(len(units)) * chances[at]
        ends = softmax(self.predictor[units] + change, axis=-1).cumsum(axis=-1)[..., :-1]
        return np.sum(noise[:, None] > ends, axis=-1)

    def _fit(
        self, rng: np.random.Generator, features: Array, codes: Array, weights: Array, offset: Array
    ) -> None:
        from scipy.optimize import minimize

        seen = np.eye(self.values)[codes]
        ridge = np.full(features.shape[1], _penalty(features) / _LOGIT_PRIOR_SD**2)
        ridge[0] /= 100  # the level of a rare category is far from zero
        # In these coordinates the loss is nearly round, and so takes few steps.
        root = np.linalg.cholesky((features.T * weights) @ features / self.values + np.diag(ridge))
        back = np.linalg.inv(root).T

        def loss(whitened: Array) -> tuple[float, Array]:
            coef = back @ whitened.reshape(-1, self.values)
            logs, pull = log_softmax(features @ coef + offset, axis=1), ridge[:, None] * coef
            gradient = features.T @ (weights[:, None] * (np.exp(logs) - seen)) + pull
            value = np.sum(pull * coef) / 2 - weights @ np.sum(logs * seen, axis=1)
            return float(value), (back.T @ gradient).ravel()

        start = root.T @ self.coef if len(self.coef) else np.zeros((len(root), self.values))
        options = {"maxiter": _LOGIT_STEPS, "gtol": 0.02}
        found = minimize(loss, start.ravel(), method="L-BFGS-B", jac=True, options=options)
        self.coef = back @ found.x.reshape(-1, self.values)

    def _derivatives(self, codes: Array) -> tuple[Array, Array]:
        """All the categories' intercepts move at once, so each takes twice its curvature."""
        chances = softmax(self.predictor, axis=1)
        return np.eye(self.values)[codes] - chances, 2 * chances * (1 - chances)
