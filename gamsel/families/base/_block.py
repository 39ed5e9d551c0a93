"""Coefficients that belong to a family rather than to a term."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.families.base._outcome import Outcome
from gamsel.priors._prior import Prior


class Setting(NamedTuple):
    """What a family may know of the model when it makes its blocks.

    Attributes
    ----------
    strata
        Their names; a model without strata has one, named "".
    modelled
        The parameters that have formulas of their own.
    """

    strata: tuple[str, ...]
    prior: Prior
    has_covariates: bool
    modelled: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ParameterBlock:
    """Effects that enter the likelihood directly, as a baseline hazard's do.

    The design places them, gives them priors and saves them like any others. The likelihood gets
    the coefficients of its family's blocks first among its direct coefficients, in order.
    """

    effects: tuple[Effect, ...]

    replaces_intercept: ClassVar[bool] = False
    may_lie_at_limit: ClassVar[bool] = False
    """The end of its range is a simpler model, where no wider prior would change a result."""
    holds_thresholds: ClassVar[bool] = False
    """Its parameters are points on the predictor's scale, and move with that scale's zero."""

    @property
    def is_matched(self) -> bool:
        """Whether the strata are matched sets: many, small, and of no interest in themselves."""
        return False

    def facts(self, outcome: Outcome) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}

    def cautions(self, outcome: Outcome) -> list[str]:
        """What the user must hear before the model is sampled."""
        return []

    def parameters(self, coef: Array) -> dict[str, Array]:
        """From the block's coefficients (..., width), the parameters that are reported by name."""
        return {}
