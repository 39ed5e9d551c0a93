"""Likelihoods that compare rows with one another, and so are no sum over rows."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._rounding import SAME
from gamsel.families.base._likelihood import Likelihood
from gamsel.families.base._outcome import Outcome

_STEEP = (250.0, 500.0)  # ranges of the predictor, near the widest that exp() can span
_FLAT = 1e-7  # a change in the log-likelihood, per event, that rounding alone can leave


class Factors(NamedTuple):
    """The likelihood as a product, of which cross-validation leaves out one factor at a time.

    Attributes
    ----------
    name
        What a factor stands for, such as "event" or "stratum".
    rows, codes
        The rows that have a share in `pointwise`, and the factor of each.
    frequencies
        How often each factor occurs.
    """

    name: str
    rows: Array
    codes: Array
    frequencies: Array


class CoupledLikelihood(Likelihood):
    """A constant added to the predictor within a stratum changes nothing.

    `derivatives` gives the exact scores. Its curvatures are those that the rows would have if each
    stratum's level were known, so they overstate what `curvature` gives.
    """

    ignores_level = True

    def __init__(self, outcome: Outcome, factors: Factors) -> None:
        self.outcome, self.factors = outcome, factors

    @abstractmethod
    def curvature(self, columns: Array, eta: Array, direct: Array) -> Array:
        """In the coefficients of `columns` (dense, n), and then the direct ones."""

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        raise TypeError("A coupled likelihood is no sum over rows.")

    def rises_for_ever(self, x: Array, direct: Array) -> bool:
        """Whether the likelihood has no maximum in the coefficient of `x`."""
        ranks = np.unique(x, return_inverse=True)[1]  # only their order matters to that
        ranks = ranks / max(ranks.max(), 1)
        flat = _FLAT * (self.outcome.counts @ self.outcome.y)

        slope = ranks @ self.derivatives(0.0 * ranks, direct, 1.0)[0]
        with np.errstate(all="ignore"):
            near, far = (self.total(np.sign(slope) * s * ranks, direct, 1.0) for s in _STEEP)
        return bool(abs(slope) > flat and far > near - flat)


def stratum_frequencies(outcome: Outcome) -> Array:
    """How often each stratum occurs: its rows' weight if every stratum has a single one, else once.

    A matched pair with a weight of ten stands for ten pairs, and not for one set of twenty.
    """
    assert outcome.strata is not None
    weight = np.ones(outcome.strata.max() + 1)
    weight[outcome.strata] = outcome.weights
    counts_strata = len(weight) > 1 and np.all(weight[outcome.strata] == outcome.weights)
    return weight if counts_strata else np.ones(len(weight))


def weight_facts(outcome: Outcome) -> dict[str, str]:
    if np.all(outcome.weights == 1) or outcome.strata is None or not outcome.strata.any():
        return {}
    if np.all(stratum_frequencies(outcome) == 1):
        return {"Weights": "count the rows within each stratum"}
    return {"Weights": "count whole strata, since each stratum has a single one"}


def weight_cautions(outcome: Outcome) -> list[str]:
    """Where weights seem meant to count whole strata, but a few strata keep them from it."""
    assert outcome.strata is not None
    rows, total = np.bincount(outcome.strata), np.bincount(outcome.strata, outcome.weights)
    spread = np.bincount(outcome.strata, np.abs(outcome.weights - (total / rows)[outcome.strata]))
    uneven = spread > SAME * total
    repeated = ~uneven & (rows > 1) & (total != rows)
    if not uneven.any() or repeated.sum() <= uneven.sum():
        return []
    return [
        f"Most weighted strata have a single weight, but {uneven.sum():,} of {len(rows):,} have "
        "several. So the weights count rows, and a pair of weight 10 is one stratum of 20. If it "
        "stands for ten pairs, give every stratum a single weight, repeating rows where needed."
    ]


def factors_by_stratum(outcome: Outcome, informative: Array) -> Factors:
    """`informative` says which strata the likelihood depends on."""
    assert outcome.strata is not None
    rows = np.flatnonzero(informative[outcome.strata])
    codes = (np.cumsum(informative) - 1)[outcome.strata[rows]]
    return Factors("stratum", rows, codes, stratum_frequencies(outcome)[informative])
