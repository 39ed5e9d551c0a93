"""Conditional logistic regression: what the binomial family becomes under strata()."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from gamsel.core._arrays import Array
from gamsel.core._errors import FormulaError, GamselError, count
from gamsel.families._counts import binomial_tails
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._coupled import weight_cautions, weight_facts
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._links import LOG
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._registry import FAMILIES
from gamsel.families.matched._sets import Sets
from gamsel.priors._prior import Prior


@dataclass(frozen=True, eq=False)
class MatchedSets(ParameterBlock):
    """The sets' levels, which are conditioned away and so have no coefficients."""

    replaces_intercept = True

    @property
    def is_matched(self) -> bool:
        return True

    def facts(self, outcome: Outcome) -> dict[str, str]:
        sets = Sets.of(outcome.unweighted())
        used = sets.frequencies[sets.informative].sum()
        text = f"exact, given the number of cases in each of {count(used, 'set')}"
        if idle := sets.frequencies[~sets.informative].sum():
            text += f"; {idle:,.10g} more lack a case or a control, and add nothing"
        return {"Likelihood": text} | weight_facts(outcome.unweighted())

    def cautions(self, outcome: Outcome) -> list[str]:
        return weight_cautions(outcome.unweighted())


class ConditionalLogistic(BaseFamily):
    """Cases are compared with the controls of their own set, so there are no probabilities."""

    name = "conditional logistic"
    scale_name = "log odds ratio"
    mean_name = "odds ratio"
    ratio_name = "odds ratio"
    _takes_strata = True
    _is_relative = True

    def mean(self, eta: Array) -> Array:
        """The odds ratio."""
        return LOG.mean(eta)

    def _read(self, response: Response) -> Outcome:
        return FAMILIES.built_in["binomial"]()._read(response)

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        return FAMILIES.built_in["binomial"]()._facts(response, outcome)

    def _parameter_blocks(self, outcome: Outcome, setting: Setting) -> tuple[ParameterBlock, ...]:
        if outcome.strata is None:
            raise FormulaError("Conditional logistic regression needs strata() of the matched set.")
        if setting.prior.intercept is not None:
            raise GamselError("Matched sets have no intercept for Prior(intercept=...) to set.")
        Sets.of(outcome).check()
        return (MatchedSets(()),)

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        return _likelihood_of(outcome)

    def _replicate(
        self, rng: np.random.Generator, eta: Array, dispersion: Any, trials: Array | None
    ) -> Array:
        raise GamselError(
            "The design fixes how many cases each matched set has, so the model gives no row a "
            "probability of its own to draw from. predict() gives odds ratios."
        )

    def _open_side(self, outcome: Outcome) -> Array:
        return (outcome.y == 1) * 1 - (outcome.y == 0)

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        """Against each row's chance of being a case, given the number of cases in its set."""
        y, trials = outcome.y, outcome.counts / outcome.weights
        gap = fitted.score / outcome.counts
        chance = np.clip(y - gap, 1e-15, 1 - 1e-15)
        squares = 2 * (xlogy(y, y / chance) + xlogy(1 - y, (1 - y) / (1 - chance)))
        return {
            "deviance": np.sign(gap) * np.sqrt(trials * np.maximum(squares, 0)),
            "pearson": gap * np.sqrt(trials / (chance * (1 - chance))),
            "response": gap,
        }

    def _tail_chances(self, outcome: Outcome, fitted: Fitted) -> tuple[Array, Array]:
        return binomial_tails(outcome, np.clip(outcome.y - fitted.score / outcome.counts, 0, 1))

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        etas = np.stack([fitted.eta, outcome.offset])
        model, null = _likelihood_of(outcome).total(etas, np.zeros(0), 1.0)
        return {"McFadden's R squared": float(1 - model / null)}


def _likelihood_of(outcome: Outcome) -> Likelihood:
    from gamsel.families.matched._likelihood import ConditionalLikelihood  # imports numba

    return ConditionalLikelihood(outcome)
