"""Steps for effects with many levels and few rows in each, which no single quadratic fits.

Each level gets an independence Metropolis-Hastings step with a heavy-tailed proposal (Tierney,
1994). A second, exact step shifts all levels against the columns that they are confounded with,
which does for mixing what hierarchical centring does (Gelfand, Sahu and Carlin, 1995).
"""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler._state import State
from gamsel.sampler._target import Group, Target
from gamsel.sampler.steps import _kernels

_TAIL = 6  # degrees of freedom of the proposal


class LevelSteps:
    """Given everything else, a group's levels are independent, so one pass updates them all."""

    def __init__(self, target: Target, group: Group, centre: Array) -> None:
        self.target, self.group, self.centre = target, group, centre[group.part]
        # Columns that are constant within levels can trade against the levels at no cost in fit.
        one_row = np.zeros(len(self.centre), dtype=np.intp)
        one_row[group.codes] = np.arange(len(group.codes))
        constant = [
            i
            for i, column in enumerate(target.columns)
            if np.abs(column - column[one_row][group.codes]).max() < 1e-12
        ]
        # Each direction in the coefficients, with the pattern over the levels that undoes it.
        self.directions = np.eye(target.width)[constant]
        self.patterns = target.columns[:, one_row][constant]
        if len(target.likelihood.intercepts) or target.likelihood.ignores_level:
            together = np.zeros((1, target.width))
            together[0, target.dense + target.likelihood.intercepts] = 1
            self.directions = np.vstack([self.directions, together])
            self.patterns = np.vstack([self.patterns, np.ones(len(one_row))])
        self.overlap = self.patterns @ self.patterns.T
        self.all_directions = np.arange(len(self.patterns), dtype=np.int64)

    def draw_levels(self, rng: np.random.Generator, state: State) -> None:
        """Propose each level from a t about one Newton step from its warm-up centre."""
        group, direct = self.group, self.target.direct(state.coef)
        likelihood = self.target.likelihood.as_rows(rng, state.eta, direct)
        precision = 1 / state.variance[group.effect]
        old = state.coef[group.part]
        rest = state.eta - old[group.codes]
        score, weight = likelihood.derivatives(
            rest + self.centre[group.codes], direct, state.dispersion
        )
        sharpness = np.abs(group.sums(weight)) + precision
        mean = self.centre + (group.sums(score) - precision * self.centre) / sharpness
        new = mean + rng.standard_t(_TAIL, len(old)) / np.sqrt(sharpness)

        def log_weight(levels: Array) -> Array:
            fit = group.sums(likelihood.rows(rest + levels[group.codes], direct, state.dispersion))
            proposal = -(_TAIL + 1) / 2 * np.log1p(sharpness * (levels - mean) ** 2 / _TAIL)
            return fit - precision * levels**2 / 2 - proposal

        accepted = log_weight(new) - log_weight(old) > -rng.exponential(size=len(old))
        state.coef[group.part] = np.where(accepted, new, old)
        state.eta = rest + state.coef[group.part][group.codes]
        state.value = self.target.value(state.eta, state.coef, state.dispersion)

    def trade(self, rng: np.random.Generator, state: State) -> None:
        """Draw exactly along the directions in which the likelihood is flat."""
        target, part, m = self.target, self.group.part, len(self.patterns)
        precision = target.per_column(1 / state.variance)
        pulled = self.directions * precision[: target.width]
        curvature = pulled @ self.directions.T + precision[part.start] * self.overlap
        linear = precision[part.start] * (self.patterns @ state.coef[part])
        linear -= pulled @ state.coef[: target.width]
        mean, noise, sound = _kernels.gaussian(
            rng, np.zeros(m), linear, curvature, 1.0, self.all_directions, np.zeros(m)
        )
        if sound:
            state.coef[: target.width] += (mean + noise) @ self.directions
            state.coef[part] -= (mean + noise) @ self.patterns
            state.eta = target.predictor(state.coef)
            state.value = target.value(state.eta, state.coef, state.dispersion)
