"""Each independent unit's score, with the random intercepts integrated out."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gamsel.core._arrays import Array, spaced
from gamsel.core._effect import Effect
from gamsel.core._options import room
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.design._strata import is_constant_within
from gamsel.design.robust._levels import GroupLevels, drawn_together
from gamsel.families.base._likelihood import Influence
from gamsel.sampler._mode import solver
from gamsel.sampler._target import semidefinite

# Only what is not linear in the draws is left as noise, and that falls with the rows.
_FEWEST_DRAWS, _MOST_DRAWS, _ROWS_TO_AVERAGE = 48, 400, 200_000
_LEAST_LEFT = 1e-8  # of a score's variance; with less, the score is rounding
_UNSEEN = 0.1  # a curvature, as a share of the prior's
_VAGUE = 0.35  # a constant's posterior sd, on its log or logit scale
_LEVERAGE_STEPS = 20  # of the series for 1 / (1 - h), which they also keep finite at h = 1


class Scores:
    """The log-likelihood about the posterior mean, in the coefficients of `effects`.

    Those are all but the groups' levels, which follow them as the model says. Each level's prior
    then acts like one more row. That is rough where a level has little data. With `around`, which
    are draws less their mean, the derivatives are means over the posterior, and so those of the
    marginal likelihood (Fisher's identity).

    Attributes
    ----------
    held
        Constants that are taken as known, and so are not among `effects`.
    centre
        The coefficients less their prior means.
    of_units : (units, width)
        Scaled so that their squares count each unit as often as it occurs.
    roots : (rows, width)
        The outer product of each is that row's curvature.
    following : (levels, width)
        The levels fall by this times a change in the coefficients.
    """

    def __init__(
        self, fit: Fit, at: Expansion, around: Array | None = None, held: list[Effect] | None = None
    ) -> None:
        design, rows = fit.design, at.training.rows.number
        self.expansion = at
        self.groups = [term.effects[0] for terms in drawn_together(design) for term in terms]
        dense = [effect for effect in at.matrices if not effect.is_grouped]
        self.held = _vague_constants(fit) if held is None else held
        every = [*dense, *design.direct_effects]
        self.effects = [effect for effect in every if effect not in self.held]
        self.widths = [effect.width for effect in self.effects]
        room(6.0 * rows * sum(self.widths), "The sandwich", "Use fewer terms, or fewer rows.")
        means = np.repeat([effect.mean for effect in self.effects], self.widths)
        self.centre = at.coef[design.positions(self.effects)] - means
        self.precision = typical_precision(fit, self.effects)

        matrix = np.hstack([np.zeros((rows, 0)), *(at.matrices[effect] for effect in dense)])
        points = [at] if around is None else [at.moved_to(at.coef + step) for step in around]
        score, weight, influence = _mean_influence(matrix, points)
        scores, curvature = influence.scores, influence.curvature
        self.unit, self.frequencies = at.unit, at.frequencies
        self.roots = influence.directions * np.sqrt(np.abs(weight))[:, None]
        self.following = np.zeros((0, len(curvature)))
        self._left_by_levels = np.ones(rows)
        if self.groups:
            scores, curvature = self._without_levels(fit, matrix, score, weight, influence)
        if self.held:
            free = np.repeat([e not in self.held for e in every], [e.width for e in every])
            scores, self.roots, self.following = (
                m[:, free] for m in (scores, self.roots, self.following)
            )
            curvature = curvature[np.ix_(free, free)]
        self.curvature, self.gradient = semidefinite(curvature), scores.sum(axis=0)
        entries = np.ones(len(self.unit)), (self.unit, np.arange(len(self.unit)))
        self.by_unit = sparse.csr_array(entries)
        self.of_units = (self.by_unit @ scores) / np.sqrt(self.frequencies)[:, None]
        self._restored = self.of_units
        if self._left_by_levels.min() < 1:
            restored = scores / np.sqrt(self._left_by_levels.clip(_LEAST_LEFT))[:, None]
            self._restored = (self.by_unit @ restored) / np.sqrt(self.frequencies)[:, None]
        self.is_sample = rows < fit.spec.rows_used
        if self.is_sample:
            share = at.training.outcome.counts.sum() / fit.spec.data().outcome.counts.sum()
            self._scale_up(1 / (share * fit.spec.kept_share))

    def _scale_up(self, factor: float) -> None:
        """From a sample to all rows. At their mean, the prior's pull balances the gradient.

        The sample can miss the few rows that inform a direction, as in a curve's tail. A gradient
        there, with no curvature, would have no maximum. So it fades with the curvature.
        """
        self.curvature = factor * self.curvature
        solve = solver(self.curvature, _UNSEEN * self.precision)
        self.gradient = self.curvature @ solve(self.precision * self.centre)
        self.of_units, self.roots = np.sqrt(factor) * self.of_units, np.sqrt(factor) * self.roots
        self._restored = np.sqrt(factor) * self._restored

    def _without_levels(
        self, fit: Fit, dense: Array, score: Array, weight: Array, influence: Influence
    ) -> tuple[Array, Array]:
        """The scores and the curvature. A row's `weight` can be negative, as an outlier's is."""
        at, (scores, directions, curvature, of_direct) = self.expansion, influence
        each = [GroupLevels.of(fit, at, terms) for terms in drawn_together(fit.design)]
        indicators = sparse.hstack([one.matrix for one in each], format="csr")
        precision, levels = (
            np.concatenate([getattr(one, n) for one in each]) for n in ("precision", "values")
        )
        lacking = (indicators.power(2).T @ -weight).clip(0)  # a level adds no negative curvature
        within = indicators.T @ sparse.diags_array(weight) @ indicators
        within += sparse.diags_array(precision + lacking)
        if of_direct is None:
            across = indicators.T @ (directions * weight[:, None])
        else:
            across = indicators.T @ np.hstack([dense * weight[:, None], of_direct])
        self.following = splu(sparse.csc_array(within)).solve(across)
        taken = indicators @ self.following
        self.roots = np.vstack(
            [
                self.roots - taken * np.sqrt(np.abs(weight))[:, None],
                self.following * np.sqrt(precision)[:, None],
            ]
        )
        # A level that is a unit of its own has absorbed some of its rows' noise, and they of its.
        of_one_row, left_of_priors = weight.clip(0) / at.frequencies[at.unit].clip(1), []
        ends = np.cumsum([len(one.values) for one in each])
        for one, end in zip(each, ends, strict=True):
            span = slice(end - len(one.values), end)
            is_own_unit = self._add_units(at.unit, one.codes, one.groups, len(one.values))
            variances = one.variances(within[span, span]) * is_own_unit
            self._left_by_levels *= 1 - of_one_row * (one.matrix @ variances * one.matrix).sum(
                axis=1
            )
            left_of_priors.append(1 - precision[span] * variances.diagonal())
        self._left_by_levels = np.concatenate([self._left_by_levels, *left_of_priors])
        of_priors = self.following * (precision * levels)[:, None]
        scores = np.vstack([scores - taken * score[:, None], of_priors])
        curvature = curvature - across.T @ self.following
        self.following = sparse.block_diag([one.to_coefficients for one in each]) @ self.following
        return scores, curvature

    def _add_units(self, unit: Array, level: Array, levels: int, coefficients: int) -> bool:
        """A level belongs to the unit that holds all its rows. Says if it is its own instead."""
        owners = np.zeros(levels, dtype=np.intp)
        owners[level] = unit
        is_own = not (is_constant_within(unit, level) and np.all(self.frequencies[unit] == 1))
        if is_own:
            owners = len(self.frequencies) + np.arange(levels)
            self.frequencies = np.append(self.frequencies, np.ones(levels))
        self.unit = np.append(self.unit, np.resize(owners, coefficients))
        return is_own

    @cached_property
    def covariance(self) -> Array:
        """The posterior's, at the median prior variances."""
        return solver(self.curvature, self.precision)(np.eye(len(self.centre)))

    def left_out(self) -> Array:
        """`of_units` as they would be had each unit not pulled the fit towards itself.

        That is (I - H_u C)^-1 times a unit's score, with H_u its curvature and C a covariance.
        What the groups' levels have absorbed is first restored, as in HC2.
        """
        roots = self.roots / np.sqrt(self.frequencies.clip(1))[self.unit, None]
        pulls = roots @ self._covariance_for_leverage()
        scores = self._within_strata(self._without_sampling_error())
        if len(self.unit) == len(scores):  # each unit is one row, whose series is geometric
            leverages = np.einsum("ij,ij->i", pulls, roots)
            moved = np.einsum("ij,ij->i", pulls, scores[self.unit])
            moved *= np.polyval(np.ones(_LEVERAGE_STEPS), leverages)
            return scores + self.by_unit @ (roots * moved[:, None])
        corrected = scores
        for _ in range(_LEVERAGE_STEPS):
            moved = np.einsum("ij,ij->i", pulls, corrected[self.unit])
            corrected = scores + self.by_unit @ (roots * moved[:, None])
        return corrected

    def _within_strata(self, of_units: Array) -> Array:
        """A survey fixes how many units each stratum has, so only their spread within it is noise.

        A stratum of one unit shows no such spread, and keeps its distance from the whole sample.
        """
        at = self.expansion
        if (of_rows := at.training.outcome.sampling_strata) is None:
            return of_units
        stratum, roots = np.zeros(len(at.frequencies), np.intp), np.sqrt(at.frequencies)[:, None]
        stratum[at.unit] = of_rows
        sizes = np.bincount(stratum, at.frequencies)[stratum, None]
        own, centred = of_units[: len(stratum)], of_units.copy()  # levels of re() may follow
        sums = sparse.csr_array((roots[:, 0], (stratum, np.arange(len(stratum))))) @ own
        within = (own - roots * sums[stratum] / sizes) * np.sqrt(sizes / (sizes - 1).clip(1))
        centred[: len(stratum)] = np.where(sizes >= 2, within, own)
        return centred

    def _covariance_for_leverage(self) -> Array:
        """`covariance`, lowered where the rows' `roots` overstate the curvature.

        They do so where it is negative in some rows, and a leverage could then pass one.
        """
        values, vectors = np.linalg.eigh(self.covariance)
        root = vectors * np.sqrt(values.clip(0))
        held, vectors = np.linalg.eigh(root.T @ (self.roots.T @ self.roots) @ root)
        root = root @ vectors / np.sqrt(held.clip(1))
        return root @ root.T

    def _without_sampling_error(self) -> Array:
        """The units' scores, a Newton step from here to where the plain columns' add up rightly.

        The correction for leverage would otherwise magnify the Monte Carlo error of the mean.
        """
        plain = np.repeat([effect.prior == "normal" for effect in self.effects], self.widths)
        if not plain.any():
            return self._restored
        excess = (self.gradient - self.precision * self.centre)[plain]
        roots = self.roots[:, plain]  # by these, and not the curvature, which they can overstate
        step = solver(roots.T @ roots, self.precision[plain])(excess)
        taken = self.by_unit @ (self.roots * (roots @ step)[:, None])
        return self._restored - taken / np.sqrt(self.frequencies)[:, None]


def draws_to_average(fit: Fit, at: Expansion) -> Array | None:
    """Some draws less their mean, for a model that one point would misrepresent.

    That is one with levels of little data, or whose likelihood need not be concave.
    """
    has_levels = any(effect.is_grouped for effect in fit.design.effects)
    if at.likelihood.quadratic or not (has_levels or fit.further or at.derivatives[1].min() < 0):
        return None
    number = int(np.clip(_ROWS_TO_AVERAGE // len(at.eta), _FEWEST_DRAWS, _MOST_DRAWS))
    draws = fit.draws[spaced(len(fit.draws), number)]
    return draws - draws.mean(axis=0)


def _vague_constants(fit: Fit) -> list[Effect]:
    """Those whose likelihood no quadratic can follow, as that of zi levels off towards zero."""
    blocks = [block.effects for block in fit.design.blocks if block.may_lie_at_limit]
    alone = [own[0] for own in (*blocks, *fit.design.effects_of.values()) if len(own) == 1]
    constants = [effect for effect in alone if effect.width == 1 and effect.prior == "normal"]
    return [effect for effect in constants if fit.draws[:, fit.design.part(effect)].std() > _VAGUE]


def _mean_influence(matrix: Array, points: list[Expansion]) -> tuple[Array, Array, Influence]:
    """After the rows' mean scores and weights in the predictor."""
    sums: list[Any] = [0.0] * 7
    for at in points:
        score, weight = at.derivatives
        with np.errstate(all="ignore"):
            found = at.likelihood.influence(matrix, at.eta, at.direct, at.dispersion)
        if len(points) == 1:
            return score, weight, found
        size, across = np.abs(weight)[:, None], 0.0 if found.across is None else found.across
        terms = score, weight, size, found.scores, found.directions * size, found.curvature, across
        sums = [total + term / len(points) for total, term in zip(sums, terms, strict=True)]
    score, weight, size, scores, weighted, curvature, across = sums
    directions = weighted / size.clip(1e-300)
    return (
        score,
        weight,
        Influence(scores, directions, curvature, None if found.across is None else across),
    )


def typical_precision(fit: Fit, effects: list[Effect]) -> Array:
    variances = [np.median(fit.variance_of(effect)) for effect in effects]
    return np.repeat(1 / np.array(variances), [effect.width for effect in effects])
