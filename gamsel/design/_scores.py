"""Each independent unit's score, with the random intercepts integrated out."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._options import room
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.design._strata import is_constant_within
from gamsel.sampler._mode import solver
from gamsel.sampler._target import semidefinite

_LEVERAGE_STEPS = 20  # of the series for 1 / (1 - h), which they also keep finite at h = 1


class Scores:
    """The log-likelihood about the posterior mean, in the coefficients of `effects`.

    Those are all but the groups' levels, which follow them as the model says. Each level's prior
    then acts like one more row.

    Attributes
    ----------
    centre
        The coefficients less their prior means.
    of_units : (units, width)
        Scaled so that their squares count each unit as often as it occurs.
    roots : (rows, width)
        The outer product of each is that row's curvature.
    following : (levels, width)
        The levels fall by this times a change in the coefficients.
    """

    def __init__(self, fit: Fit, at: Expansion) -> None:
        design, rows = fit.design, at.training.rows.number
        self.expansion = at
        self.groups = [effect for effect in design.effects if effect.is_grouped]
        dense = [effect for effect in at.matrices if not effect.is_grouped]
        self.effects = [*dense, *design.direct_effects]
        self.widths = [effect.width for effect in self.effects]
        room(6.0 * rows * sum(self.widths), "The sandwich", "Use fewer terms, or fewer rows.")
        means = np.repeat([effect.mean for effect in self.effects], self.widths)
        self.centre = at.coef[design.positions(self.effects)] - means
        self.precision = _typical_precision(fit, self.effects)

        matrix = np.hstack([np.zeros((rows, 0)), *(at.matrices[effect] for effect in dense)])
        with np.errstate(all="ignore"):
            scores, directions, curvature = at.likelihood.influence(
                matrix, at.eta, at.direct, at.dispersion
            )
        self.unit, self.frequencies = at.unit, at.frequencies
        self.roots = directions * np.sqrt(np.abs(at.derivatives[1]))[:, None]
        self.following = np.zeros((0, len(self.centre)))
        if self.groups:
            scores, curvature = self._without_levels(fit, at, scores, directions, curvature)
        self.curvature, self.gradient = semidefinite(curvature), scores.sum(axis=0)
        entries = np.ones(len(self.unit)), (self.unit, np.arange(len(self.unit)))
        self.by_unit = sparse.csr_array(entries)
        self.of_units = (self.by_unit @ scores) / np.sqrt(self.frequencies)[:, None]
        self.is_sample = rows < fit.spec.nobs
        if self.is_sample:
            self._scale_up(fit.spec.data().outcome.counts.sum() / at.training.outcome.counts.sum())

    def _scale_up(self, factor: float) -> None:
        """From a sample to all rows. At their mean, the prior's pull balances the gradient."""
        self.curvature, self.gradient = factor * self.curvature, self.precision * self.centre
        self.of_units, self.roots = np.sqrt(factor) * self.of_units, np.sqrt(factor) * self.roots

    def _without_levels(
        self, fit: Fit, at: Expansion, scores: Array, directions: Array, curvature: Array
    ) -> tuple[Array, Array]:
        score, weight = at.derivatives[0], np.abs(at.derivatives[1])
        indicators = sparse.hstack([at.matrices[effect] for effect in self.groups], format="csr")
        precision, levels = (
            _typical_precision(fit, self.groups),
            at.coef[fit.design.positions(self.groups)],
        )
        within = indicators.T @ sparse.diags_array(weight) @ indicators + sparse.diags_array(
            precision
        )
        across = indicators.T @ (directions * weight[:, None])
        self.following = splu(sparse.csc_array(within)).solve(across)
        taken = indicators @ self.following
        self.roots = np.vstack(
            [
                self.roots - taken * np.sqrt(weight)[:, None],
                self.following * np.sqrt(precision)[:, None],
            ]
        )
        for effect in self.groups:
            self._add_units(at.unit, at.matrices[effect].indices, effect.width)
        of_priors = self.following * (precision * levels)[:, None]
        scores = np.vstack([scores - taken * score[:, None], of_priors])
        return scores, curvature - across.T @ self.following

    def _add_units(self, unit: Array, level: Array, levels: int) -> None:
        """A level belongs to the unit that holds all its rows, and else is a unit of its own."""
        own = np.zeros(levels, dtype=np.intp)
        own[level] = unit
        if not (is_constant_within(unit, level) and np.all(self.frequencies[unit] == 1)):
            own = len(self.frequencies) + np.arange(levels)
            self.frequencies = np.append(self.frequencies, np.ones(levels))
        self.unit = np.append(self.unit, own)

    @cached_property
    def covariance(self) -> Array:
        """The posterior's, at the median prior variances."""
        return solver(self.curvature, self.precision)(np.eye(len(self.centre)))

    def left_out(self) -> Array:
        """`of_units` as they would be had each unit not pulled the fit towards itself.

        That is (I - H_u C)^-1 times a unit's score, with H_u its curvature and C the `covariance`.
        """
        roots = self.roots / np.sqrt(self.frequencies.clip(1))[self.unit, None]
        pulls, corrected = roots @ self.covariance, self.of_units
        for _ in range(_LEVERAGE_STEPS):
            moved = np.einsum("ij,ij->i", pulls, corrected[self.unit])
            corrected = self.of_units + self.by_unit @ (roots * moved[:, None])
        return corrected


def _typical_precision(fit: Fit, effects: list[Effect]) -> Array:
    variances = [np.median(fit.variance_of(effect)) for effect in effects]
    return np.repeat(1 / np.array(variances), [effect.width for effect in effects])
