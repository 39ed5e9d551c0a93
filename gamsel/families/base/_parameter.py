"""A family's parameters besides the one that its first predictor sets.

Each is either a constant or has a predictor of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._links import LINKS, Link
from gamsel.families.base._outcome import Outcome, Response
from gamsel.priors._prior import Prior


class Parameter(NamedTuple):
    """`mean` and `sd` are those of the normal prior on its level, on the scale of its link.

    `meaning` is its line in the summary, when it has a formula. `scale` names that formula's
    predictor, if its link and name do not.
    """

    name: str
    link: Link
    mean: float
    sd: float
    meaning: str = ""
    scale: "ParameterScale | None" = None

    def as_constant(self) -> "Constant":
        effect = Effect(
            self.name, np.ones(1), "normal", enters="likelihood", mean=self.mean, scale=self.sd
        )
        return Constant((effect,), self.link.name)

    def as_family(self) -> "ParameterScale":
        return self.scale or ParameterScale(self.name, self.link.name)


@dataclass(frozen=True, eq=False)
class Constant(ParameterBlock):
    """A parameter that is the same in every row."""

    link: str

    may_lie_at_limit = True

    def parameters(self, coef: Array) -> dict[str, Array]:
        return {self.effects[0].name: LINKS[self.link].mean(coef[..., 0])}


@dataclass(eq=False)
class ParameterScale(BaseFamily):
    """Stands in for the family of a further predictor: it has a link and names, but no response."""

    parameter: str
    link: str

    def __post_init__(self) -> None:
        vars(self).update(
            name=self.parameter,
            scale_name=f"{self.link} {self.parameter}",
            mean_name=self.parameter,
            ratio_name=f"{'odds ratio' if self.link == 'logit' else 'ratio'} of {self.parameter}",
        )

    def mean(self, eta: Array) -> Array:
        return LINKS[self.link].mean(eta)

    def _read(self, response: Response) -> Outcome:
        raise TypeError("The response belongs to the whole model.")

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        raise TypeError("The likelihood belongs to the whole model.")

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        return {}

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        return {}
