"""The exact conditional likelihood of matched sets, by a recursion over each set's members.

Given that k members are cases, a subset has a chance in proportion to the product of its odds.
The sum e(k) of those products follows a recursion (Gail, Lubin and Rubinstein, 1981), which is run
here on the ratios e(k) / e(k - 1), since they cannot overflow.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled
from gamsel.core._kernel import inner
from gamsel.families.base._coupled import CoupledLikelihood, factors_by_stratum
from gamsel.families.base._likelihood import Influence
from gamsel.families.base._outcome import Outcome
from gamsel.families.matched._sets import Sets


class ConditionalLikelihood(CoupledLikelihood):
    """Where a set has more cases than controls, its controls are chosen, with inverse odds."""

    separable = False

    def __init__(self, outcome: Outcome) -> None:
        assert outcome.strata is not None
        sets = Sets.of(outcome)
        super().__init__(outcome, factors_by_stratum(outcome, sets.informative))
        rows = self.factors.rows[np.argsort(self.factors.codes, kind="stable")]
        self.members = np.repeat(rows, sets.copies[rows])
        self.bounds = np.append(0, np.cumsum(sets.sizes[sets.informative]))
        self.chosen = sets.fewer[sets.informative]
        self.frequencies = self.factors.frequencies

        flipped = (sets.fewer < sets.cases)[outcome.strata]
        self.signs = np.where(flipped, -1.0, 1.0)[self.members]
        self.set_of_member = np.repeat(np.arange(len(self.chosen)), np.diff(self.bounds))
        # A row's cases are shared out over its copies, which have one predictor.
        self.observed = np.where(flipped, 1 - outcome.y, outcome.y)[self.members]
        self.repeats = self.frequencies[self.set_of_member]
        self.signed_counts = self.repeats * self.signs * self.observed

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        if eta.ndim == 2:
            return np.array([self.total(one, direct, dispersion) for one in eta])
        logits = eta[self.members]
        sums = _log_sums(self.signs * logits, self.bounds, self.chosen)
        return self.signed_counts @ logits - self.frequencies @ sums

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        """Each set's log-likelihood, in equal shares for the occurrences of its rows."""
        if eta.ndim == 2:
            return np.array([self.pointwise(one, direct, dispersion) for one in eta])
        logits, (_, rows, codes, _) = self.signs * eta[self.members], self.factors
        of_sets = np.bincount(self.set_of_member, self.observed * logits)
        of_sets -= _log_sums(logits, self.bounds, self.chosen)
        occurrences = np.bincount(codes, self.outcome.weights[rows]) / self.frequencies
        values = np.zeros(len(eta))
        values[rows] = (of_sets / occurrences)[codes]
        return values

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        chance = _chances(self.signs * eta[self.members], self.bounds, self.chosen)
        score, variance = self.signs * (self.observed - chance), chance * (1 - chance)
        return self._by_row(score), self._by_row(variance)

    def curvature(self, columns: Array, eta: Array, direct: Array) -> Array:
        logits, x = self.signs * eta[self.members], np.ascontiguousarray(columns.T[self.members])
        return _covariance(logits, self.bounds, self.chosen, self.frequencies, x)

    def influence(self, matrix: Array, eta: Array, direct: Array, dispersion: float) -> Influence:
        (score, weight), strata = self.derivatives(eta, direct, dispersion), self.outcome.strata
        assert strata is not None
        shares = weight / np.bincount(strata, weight).clip(1e-300)[strata]
        means = sparse.csr_array((shares, (strata, np.arange(len(strata))))) @ matrix
        centred = matrix - means[strata]
        return Influence(centred * score[:, None], centred, self.curvature(matrix.T, eta, direct))

    def _by_row(self, of_members: Array) -> Array:
        return np.bincount(self.members, self.repeats * of_members, len(self.outcome.y))


@Compiled
def _log_sums(logits: Array, bounds: Array, chosen: Array) -> Array:
    """log e(k) of each set."""
    sums, ratios = np.empty(len(chosen)), np.empty(chosen.max() + 1)
    for s in range(len(chosen)):
        members, k = logits[bounds[s] : bounds[s + 1]], chosen[s]
        top = members.max()
        ratios[0], ratios[1 : k + 1] = math.inf, 0.0
        for logit in members:
            _add_member(ratios, math.exp(logit - top), k)
        sums[s] = k * top
        for j in range(1, k + 1):
            sums[s] += math.log(ratios[j])
    return sums


@inner
def _add_member(ratios: Array, odds: float, k: int) -> None:
    """ratios[j] is e(j) / e(j - 1) among the members so far, and 0 while there are under j."""
    for j in range(k, 0, -1):
        ratios[j] = (ratios[j] + odds) / (1 + odds / ratios[j - 1])


@inner
def _walk(logits: Array, k: int) -> tuple[Array, Array]:
    """Choose k members by going through them in turn. Both tables are indexed [member, j].

    Returns the chance of coming to a member with j still to choose, and that of then choosing it.
    """
    odds, n = np.exp(logits - logits.max()), len(logits)
    reach, choose, ratios = np.zeros((n + 1, k + 1)), np.zeros((n, k + 1)), np.zeros(k + 1)
    ratios[0] = math.inf
    for i in range(n - 1, -1, -1):
        for j in range(1, k + 1):
            choose[i, j] = odds[i] / (odds[i] + ratios[j])
        _add_member(ratios, odds[i], k)
    reach[0, k] = 1.0
    for i in range(n):
        for j in range(1, k + 1):
            reach[i + 1, j] += reach[i, j] * (1 - choose[i, j])
            reach[i + 1, j - 1] += reach[i, j] * choose[i, j]
    return reach, choose


@Compiled
def _chances(logits: Array, bounds: Array, chosen: Array) -> Array:
    """That each member is among the chosen."""
    chances = np.zeros(len(logits))
    for s in range(len(chosen)):
        reach, choose = _walk(logits[bounds[s] : bounds[s + 1]], chosen[s])
        for i in range(len(choose)):
            for j in range(1, chosen[s] + 1):
                chances[bounds[s] + i] += reach[i, j] * choose[i, j]
    return chances


@Compiled
def _covariance(logits: Array, bounds: Array, chosen: Array, frequencies: Array, x: Array) -> Array:
    """Of the sum of `x` (members, p) over the chosen. Each decision of the walk adds its own."""
    p = x.shape[1]
    covariance, change = np.zeros((p, p)), np.empty(p)
    for s in range(len(chosen)):
        reach, choose = _walk(logits[bounds[s] : bounds[s + 1]], chosen[s])
        to_come = np.zeros((chosen[s] + 1, p))  # the expected sum over later members, by j
        for i in range(len(choose) - 1, -1, -1):
            for j in range(chosen[s], 0, -1):
                for a in range(p):
                    change[a] = x[bounds[s] + i, a] + to_come[j - 1, a] - to_come[j, a]
                    to_come[j, a] += choose[i, j] * change[a]
                variance = frequencies[s] * reach[i, j] * choose[i, j] * (1 - choose[i, j])
                for a in range(p if variance > 0 else 0):
                    for b in range(p):
                        covariance[a, b] += variance * change[a] * change[b]
    return covariance
