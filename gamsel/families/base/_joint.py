"""The likelihood of a family whose further parameters are among the direct coefficients.

Derivatives in those are central differences, so any family can have them. They guide the sampler's
proposals, which the likelihood itself then corrects.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._likelihood import FurtherPredictor, Influence, Kernels, Likelihood
from gamsel.families.base._links import LINKS
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._parameter import Constant, ParameterScale

_STEP = 2e-4  # on the scale of a link; second differences then have about eight digits
_NOISE = 0.1  # a guess at its share of the response's sd, which only sizes a step


class _PseudoRows(NamedTuple):
    """Normal rows of these `weights`, whose squared residuals are exp(`log_squares`)."""

    weights: Array
    log_squares: Array

    def ratios(self, log_variances: Array) -> Array:
        return np.exp(self.log_squares - log_variances)

    def log_density(self, log_variances: Array) -> Any:
        return (log_variances - self.log_squares + self.ratios(log_variances)) @ self.weights / -2


class JointLikelihood(Likelihood):
    """The direct coefficients are those of the constants, and then of each further predictor."""

    def __init__(
        self,
        family: Any,
        outcome: Outcome,
        blocks: Sequence[ParameterBlock],
        further: Sequence[FurtherPredictor],
    ) -> None:
        self.family, self.y, self.counts = family, outcome.y, outcome.counts
        constants = [
            FurtherPredictor(
                ParameterScale(b.effects[0].name, b.link), np.ones((1, 1)), np.zeros(1)
            )
            for b in blocks
            if isinstance(b, Constant)
        ]
        self.further = [*constants, *further]
        self.names = [one.scale.parameter for one in self.further]
        self.links = [LINKS[one.scale.link] for one in self.further]
        ends = np.cumsum([len(one.columns) for one in self.further]).tolist()
        self.parts = [
            slice(end - len(one.columns), end) for one, end in zip(self.further, ends, strict=True)
        ]
        self.outcome, self.can_collapse = outcome, family._has_density
        self.is_costly = family._has_costly_density
        self.models_spread = any(j >= len(constants) for j, _ in self._of_spread())
        self.pseudo = _PseudoRows(np.zeros(0), np.zeros(0))

    def with_pseudo_rows(self, weights: Array, direct: Array) -> "JointLikelihood":
        other = copy(self)
        other.pseudo = _PseudoRows(weights, self._log_variances(direct))
        return other

    def with_prior_of(self, other: Likelihood) -> "JointLikelihood":
        assert isinstance(other, JointLikelihood)
        both = copy(self)
        both.pseudo = other.pseudo
        return both

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.counts * self.pointwise(eta, direct, dispersion)

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        total = self.pointwise(eta, direct, dispersion) @ self.counts
        if len(self.pseudo.weights):
            total = total + self.pseudo.log_density(self._log_variances(direct))
        return total

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        return self._density(eta, self._predictors(direct), {})

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        return self._in_eta(eta, self._predictors(direct), {})

    def kernels(self) -> Kernels | None:
        from gamsel.families.compiled import _joint  # imports numba

        family, ones = self.family, np.ones(len(self.y))
        if family._compiled_as not in _joint.DENSITIES:
            return None
        # Each is columns, an offset and a first place: for the log dispersion, and for the other.
        dispersion = [np.zeros(0), 0 * ones, [0]]
        other = [np.zeros(0), family._fixed_parameter * ones, [0]]
        for j, (name, one) in enumerate(zip(self.names, self.further, strict=True)):
            power = family._dispersion_as_power_of.get(name)
            (other if power is None else dispersion)[:] = (
                (power or 1.0) * self._columns(j),
                (power or 1.0) * one.offset * ones,
                [self.parts[j].start],
            )
        step = _STEP * (_NOISE * family._response_scale(self.outcome) if family._has_scale else 1.0)
        data = [self.y * ones, self.counts * ones, [step], *dispersion, *other]
        data += [*self.pseudo, [family._dispersion_as_power_of.get("dispersion", 1.0)]]
        density = _joint.DENSITIES[family._compiled_as]
        memory = 2 * len(self.y) + self.parts[-1].stop
        kernels = _joint.rows, _joint.derivatives, _joint.gradient
        return Kernels(data, *kernels, helper=density, memory=memory)

    def derivatives_in(self, name: str, eta: Array, direct: Array) -> tuple[Array, Array]:
        j, others = self.names.index(name), self._predictors(direct)
        return self._score(eta, others, j), self._curvature(eta, others, j)

    def spread_gradient(self, weights: Array, direct: Array) -> Array:
        gradient = np.zeros(len(direct))
        for j, factor in self._of_spread():
            gradient[self.parts[j]] = factor * self._columns(j) @ weights
        return gradient

    def _of_spread(self) -> list[tuple[int, float]]:
        """The predictor of the dispersion, if any, and what takes it to the log variance."""
        powers = self.family._dispersion_as_power_of  # the dispersion may itself be a precision
        named = enumerate(self.names)
        return [(j, powers["dispersion"] * powers[name]) for j, name in named if name in powers]

    def _log_variances(self, direct: Array) -> Array:
        ((j, factor),) = self._of_spread()
        return factor * (direct[..., self.parts[j]] @ self._columns(j) + self.further[j].offset)

    def typical_dispersion(self, direct: Array, dispersion: float) -> float:
        _, each = self._bound(self._predictors(direct), {})
        return float(np.exp(np.average(np.log(each) + 0 * self.y, weights=self.counts)))

    def direct_score(self, eta: Array, direct: Array, dispersion: float) -> Array:
        others = self._predictors(direct)
        scores = (self._columns(j) @ self._score(eta, others, j) for j in range(len(others)))
        score = np.concatenate(list(scores))
        if len(self.pseudo.weights):
            ratios = self.pseudo.ratios(self._log_variances(direct))
            score += self.spread_gradient(self.pseudo.weights * (ratios - 1) / 2, direct)
        return score

    def direct_scores(self, eta: Array, direct: Array, dispersion: float) -> Array:
        others = self._predictors(direct)
        scores = (self._columns(j) * self._score(eta, others, j) for j in range(len(others)))
        return np.vstack(list(scores)).T

    def direct_curvature(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        others = self._predictors(direct)
        across, within = np.empty((len(direct), len(eta))), np.empty((len(direct), len(direct)))
        for j, part in enumerate(self.parts):
            below, above = (self._in_eta(eta, others, {j: s})[0] for s in (-_STEP, _STEP))
            columns = self._columns(j)
            across[part] = columns * (below - above) / (2 * _STEP)
            within[part, part] = (columns * self._curvature(eta, others, j)) @ columns.T
        for j, k in combinations(range(len(others)), 2):
            corners = ((a, b) for a in (-_STEP, _STEP) for b in (-_STEP, _STEP))
            mixed = sum(
                np.sign(a * b) * self._density(eta, others, {j: a, k: b}) for a, b in corners
            )
            block = (self._columns(j) * self.counts * mixed / (-4 * _STEP**2)) @ self._columns(k).T
            within[self.parts[j], self.parts[k]] = block
            within[self.parts[k], self.parts[j]] = block.T
        for j, factor in self._of_spread() if len(self.pseudo.weights) else ():
            weights = self.pseudo.weights * self.pseudo.ratios(self._log_variances(direct)) / 2
            columns = factor * self._columns(j)
            within[self.parts[j], self.parts[j]] += (columns * weights) @ columns.T
        return across.T, within

    def influence(self, matrix: Array, eta: Array, direct: Array, dispersion: float) -> Influence:
        """A row's one direction has the right length in each predictor, if not the right angle."""
        found = super().influence(matrix, eta, direct, dispersion)
        others, weight = self._predictors(direct), self.derivatives(eta, direct, dispersion)[1]
        directions = found.directions[:, matrix.shape[1] :]
        for j, part in enumerate(self.parts):
            ratio = np.abs(self._curvature(eta, others, j)) / np.abs(weight).clip(1e-300)
            columns = self._columns(j).T
            signs = np.where(directions[:, part] * columns < 0, -1, 1)
            directions[:, part] = signs * columns * np.sqrt(ratio)[:, None]
        return found

    def _columns(self, j: int) -> Array:
        """Of shape (d, n)."""
        columns = self.further[j].columns
        return np.broadcast_to(columns, (len(columns), len(self.y)))

    def _predictors(self, direct: Array) -> list[Array]:
        """Each of shape (..., n), or (..., 1) for a constant."""
        pairs = zip(self.further, self.parts, strict=True)
        return [direct[..., part] @ one.columns + one.offset for one, part in pairs]

    def _bound(self, others: list[Array], steps: Mapping[int, float]) -> tuple[Any, Any]:
        """The family and its dispersion, with some predictors moved by a step."""
        moved = (eta + steps[j] if j in steps else eta for j, eta in enumerate(others))
        values = zip(self.names, self.links, moved, strict=True)
        return self.family._given_parameters({name: link.mean(eta) for name, link, eta in values})

    def _density(self, eta: Array, others: list[Array], steps: Mapping[int, float]) -> Array:
        family, dispersion = self._bound(others, steps)
        return family.log_likelihood(self.y, eta, dispersion)

    def _in_eta(
        self, eta: Array, others: list[Array], steps: Mapping[int, float]
    ) -> tuple[Array, Array]:
        family, dispersion = self._bound(others, steps)
        score, curvature = family.derivatives(self.y, eta, dispersion)
        return self.counts * score, self.counts * curvature

    def _score(self, eta: Array, others: list[Array], j: int) -> Array:
        below, above = (self._density(eta, others, {j: step}) for step in (-_STEP, _STEP))
        return self.counts * (above - below) / (2 * _STEP)

    def _curvature(self, eta: Array, others: list[Array], j: int) -> Array:
        below, at, above = (self._density(eta, others, {j: step}) for step in (-_STEP, 0.0, _STEP))
        return self.counts * (2 * at - above - below) / _STEP**2
