"""The distribution of one column given the other covariates, from which candidates are drawn.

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
_LOGIT_PRIOR_SD, _LOGIT_STEPS = 2.0, 30
_FIRST_VARIANCE, _LEAST_SQUARES = 0.2, 0.02  # of the groups' intercepts


class Candidates(NamedTuple):
    """Of shape (candidates, units): places among the column's values, and their log weights."""

    codes: Array
    log_weights: Array


def penalty(features: Array) -> float:
    """A ridge on standardised features, which counts only where they are many for the units."""
    units, width = features.shape
    return 1 + width**2 / units


def least_squares(features: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
    """The coefficients, and the residuals' covariance. `targets` have the shape (units, k)."""
    weighted, (units, width) = features.T * weights, features.shape
    gram = weighted @ features + penalty(features) * np.eye(width)
    coef = np.linalg.solve(gram, weighted @ targets)
    residuals = targets - features @ coef
    # The bootstrap takes as many degrees of freedom again as the fit does.
    return coef, (residuals.T * weights) @ residuals / max(units - 2 * width, units / 4)


class Intercepts:
    """Normal random intercepts for the groups that the units are in, of shape (groups, k)."""

    def __init__(self, group: Array, width: int) -> None:
        self.group, self.levels = group, np.zeros((group.max() + 1, width))
        self.variances = np.full(width, _FIRST_VARIANCE)

    def draw(self, rng: np.random.Generator, scores: Array, curvatures: Array) -> Array:
        """From the units' derivatives (units, k). Returns the change in each unit's intercept."""
        score, curvature = (
            np.column_stack([np.bincount(self.group, column) for column in values.T])
            for values in (scores, curvatures)
        )
        precision, before = curvature + 1 / self.variances, self.levels
        noise = rng.standard_normal(before.shape) / np.sqrt(precision)
        self.levels = (score + curvature * before) / precision + noise
        squares = _LEAST_SQUARES + np.sum(self.levels**2, axis=0)
        self.variances = squares / rng.chisquare(len(before) + 1, len(squares))
        return (self.levels - before)[self.group]


class Regression(ABC):
    """Of a column with so many distinct `values`, on units that have these sampling `weights`."""

    def __init__(self, values: int, weights: Array, groups: Sequence[Array], width: int) -> None:
        self.values, self.weights = values, weights / weights.mean()
        self.intercepts = [Intercepts(group, width) for group in groups]
        self.offset = np.zeros((len(weights), width))
        self.coef: Array | None = None

    @abstractmethod
    def fit(self, rng: np.random.Generator, features: Array, codes: Array) -> None:
        """To every unit's present value, imputed ones too."""

    @abstractmethod
    def candidates(self, rng: np.random.Generator, units: Array, codes: Array) -> Candidates:
        """For these units, whose present values are `codes`."""

    def bootstrap(self, rng: np.random.Generator) -> Array:
        weights = self.weights * rng.standard_exponential(len(self.weights))
        return weights / weights.mean()


class OnNormalScores(Regression):
    """For numbers. A value stands for its interval of a normal score, which is linear in the rest.

    The intervals follow the column's own distribution, so it may be skewed, bounded or tied.
    """

    def __init__(self, values: int, weights: Array, groups: Sequence[Array]) -> None:
        super().__init__(values, weights, groups, 1)
        self.mean, self.sd, self.edges = np.zeros(len(weights)), 1.0, np.zeros(values + 1)

    def fit(self, rng: np.random.Generator, features: Array, codes: Array) -> None:
        shares = np.bincount(codes, self.weights, self.values).cumsum()
        self.edges = ndtri(np.append(0, shares / shares[-1]))
        if self.coef is not None:
            self.mean = (features @ self.coef + self.offset)[:, 0]
        scores = self._scores(rng, slice(None), codes)[:, None]
        self.coef, variance = least_squares(features, scores - self.offset, self.bootstrap(rng))
        self.sd, fitted = max(float(variance[0, 0]) ** 0.5, _LEAST_SD), features @ self.coef
        for intercepts in self.intercepts:
            precision = np.full(scores.shape, self.sd**-2)
            pulls = precision * (scores - fitted - self.offset)
            self.offset = self.offset + intercepts.draw(rng, pulls, precision)
        self.mean = (fitted + self.offset)[:, 0]

    def candidates(self, rng: np.random.Generator, units: Array, codes: Array) -> Candidates:
        """One from each of a row of equal cells. The present value stands for its own cell, which
        makes the choice among them a valid step, however sharp the likelihood is."""
        width, shift = 2 * _REACH / (_CANDIDATES - 1), rng.random(len(units))
        cells = np.arange(_CANDIDATES)[:, None]
        points = width * (cells - shift + rng.random((_CANDIDATES, len(units)))) - _REACH
        found = np.searchsorted(self.edges[1:-1], self.mean[units] + self.sd * points)
        present = (self._scores(rng, units, codes) - self.mean[units]) / self.sd
        is_own = cells == np.floor((present + _REACH) / width + shift).clip(0, _CANDIDATES - 1)
        return Candidates(
            np.where(is_own, codes, found), np.where(is_own, present, points) ** 2 / -2
        )

    def _scores(self, rng: np.random.Generator, units: Array | slice, codes: Array) -> Array:
        """Drawn within each value's interval, from the nearer tail, which keeps its digits."""
        mean, lower, upper = self.mean[units], self.edges[codes], self.edges[codes + 1]
        side = np.where(lower > mean, -1.0, 1.0)
        first, last = (ndtr(side * (end - mean) / self.sd) for end in (lower, upper))
        chance = (first + rng.random(len(mean)) * (last - first)).clip(1e-300, 1 - 1e-16)
        return np.clip(mean + side * self.sd * ndtri(chance), lower, upper)


class Multinomial(Regression):
    """For categories, and for numbers with two values: a logistic regression."""

    def __init__(self, values: int, weights: Array, groups: Sequence[Array]) -> None:
        super().__init__(values, weights, groups, values)
        self.logits = self.offset

    def fit(self, rng: np.random.Generator, features: Array, codes: Array) -> None:
        from scipy.optimize import minimize

        weights, seen = self.bootstrap(rng), np.eye(self.values)[codes]
        ridge = np.full(features.shape[1], penalty(features) / _LOGIT_PRIOR_SD**2)
        ridge[0] /= 100  # the level of a rare category is far from zero
        # In these coordinates the loss is nearly round, and so takes few steps.
        root = np.linalg.cholesky((features.T * weights) @ features / self.values + np.diag(ridge))
        back = np.linalg.inv(root).T

        def loss(whitened: Array) -> tuple[float, Array]:
            coef = back @ whitened.reshape(-1, self.values)
            logs, pull = log_softmax(features @ coef + self.offset, axis=1), ridge[:, None] * coef
            gradient = features.T @ (weights[:, None] * (np.exp(logs) - seen)) + pull
            value = np.sum(pull * coef) / 2 - weights @ np.sum(logs * seen, axis=1)
            return float(value), (back.T @ gradient).ravel()

        start = np.zeros((len(root), self.values)) if self.coef is None else root.T @ self.coef
        options = {"maxiter": _LOGIT_STEPS, "gtol": 0.02}
        found = minimize(loss, start.ravel(), method="L-BFGS-B", jac=True, options=options)
        self.coef = back @ found.x.reshape(-1, self.values)
        fitted = features @ self.coef
        for intercepts in self.intercepts:
            # Every category has an intercept, and all move at once: twice the curvature allows
            # for the others' moves.
            chances = softmax(fitted + self.offset, axis=1)
            self.offset = self.offset + intercepts.draw(
                rng, seen - chances, 2 * chances * (1 - chances)
            )
        self.logits = fitted + self.offset

    def candidates(self, rng: np.random.Generator, units: Array, codes: Array) -> Candidates:
        every = np.repeat(np.arange(self.values)[:, None], len(units), axis=1)
        return Candidates(every, self.logits[units].T)
