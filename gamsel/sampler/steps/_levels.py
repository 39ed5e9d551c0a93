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
_FLAT = 1e-13  # a mean square that rounding alone can leave


class LevelSteps:
    """Given everything else, a group's levels are independent, so one pass updates them all."""

    def __init__(self, target: Target, group: Group, centre: Array) -> None:
        self.target, self.group, self.centre = target, group, centre[group.part]
        # Each direction in the coefficients, with the pattern over the levels that undoes it.
        find = _constant_within_levels if group.loadings is None else _slopes_within_levels
        self.directions, self.patterns = find(target, group)
        self.overlap = self.patterns @ self.patterns.T
        self.all_directions = np.arange(len(self.patterns), dtype=np.int64)

    def draw_levels(self, rng: np.random.Generator, state: State) -> None:
        """Propose each level from a t about one Newton step from its warm-up centre."""
        group, direct = self.group, self.target.direct(state.coef)
        likelihood = self.target.likelihood.as_rows(rng, state.eta, direct)
        precision = 1 / state.variance[group.effect]
        old = state.coef[group.part]
        rest = state.eta - group.in_rows(old)
        score, weight = likelihood.derivatives(
            rest + group.in_rows(self.centre), direct, state.dispersion
        )
        sharpness = np.abs(group.curvatures(weight)) + precision
        mean = self.centre + (group.scores(score) - precision * self.centre) / sharpness
        new = mean + rng.standard_t(_TAIL, len(old)) / np.sqrt(sharpness)

        def log_weight(levels: Array) -> Array:
            fit = group.sums(
                likelihood.rows(rest + group.in_rows(levels), direct, state.dispersion)
            )
            proposal = -(_TAIL + 1) / 2 * np.log1p(sharpness * (levels - mean) ** 2 / _TAIL)
            return fit - precision * levels**2 / 2 - proposal

        accepted = log_weight(new) - log_weight(old) > -rng.exponential(size=len(old))
        state.coef[group.part] = np.where(accepted, new, old)
        state.eta = rest + group.in_rows(state.coef[group.part])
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


def _constant_within_levels(target: Target, group: Group) -> tuple[Array, Array]:
    """Such columns can trade against the levels at no cost in fit."""
    one_row = np.zeros(group.part.stop - group.part.start, dtype=np.intp)
    one_row[group.codes] = np.arange(len(group.codes))
    constant = [
        i
        for i, column in enumerate(target.columns)
        if np.abs(column - column[one_row][group.codes]).max() < 1e-12
    ]
    directions, patterns = np.eye(target.width)[constant], target.columns[:, one_row][constant]
    if len(target.likelihood.intercepts) or target.likelihood.ignores_level:
        together = np.zeros((1, target.width))
        together[0, target.dense + target.likelihood.intercepts] = 1
        directions = np.vstack([directions, together])
        patterns = np.vstack([patterns, np.ones(len(one_row))])
    return directions, patterns


def _slopes_within_levels(target: Target, group: Group) -> tuple[Array, Array]:
    """So can any sum of columns that is a multiple of the loadings within each level."""
    squares = group.curvatures(np.ones(len(group.codes))).clip(1e-300)
    slopes = np.array([group.scores(column) / squares for column in target.columns])
    slopes = slopes.reshape(target.dense, len(squares))
    rest = target.columns - group.in_rows(slopes)
    values, vectors = np.linalg.eigh(rest @ rest.T / len(group.codes))
    sums = vectors[:, values < _FLAT].T
    return np.pad(sums, ((0, 0), (0, target.width - target.dense))), sums @ slopes
