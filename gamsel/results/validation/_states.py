"""A response as one of a few states, each with its forecast chance."""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families._competing import name_of
from gamsel.results.validation._calibration import OfChances
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._horizon import Masses


class States(NamedTuple):
    """`chances` and `seen` have a column for each state; `seen` is how much a row counts in it.

    `names` are those of the last states. A binary response has one, "", and before it the failure.
    """

    names: list[str]
    chances: Array
    seen: Array
    link: str
    masses: Masses | None = None

    @classmethod
    def of(cls, held: Held) -> "States | None":
        """None for a response that has no states."""
        family, outcome, expected = held.design.family, held.outcome, held.forecast.expected
        if held.horizon is not None:
            chances = np.column_stack([(1 - expected.sum(axis=1)).clip(0), expected])
            masses, names = (
                Masses(family.as_times(outcome), held.horizon.time),
                list(map(name_of, family.causes)),
            )
            return cls(names or [""], chances, masses.by_state(chances.shape[1]), "cloglog", masses)
        if family.categories:
            is_in = family.category_of_rows(outcome)[:, None] == np.arange(expected.shape[1])
            names = list(map(name_of, family.categories))
            return cls(names, expected, outcome.counts[:, None] * is_in, "logit")
        if not family.is_binary or family.is_relative:
            return None
        seen = outcome.counts[:, None] * np.column_stack([1 - outcome.y, outcome.y])
        return cls([""], np.column_stack([1 - expected, expected]), seen, "logit")

    def against_the_rest(self, name: str) -> tuple[Array, Array, Array]:
        """A state's chances, its cases and its controls."""
        place = self.names.index(name) - len(self.names)
        cases = self.seen[:, place]
        return self.chances[:, place], cases, self.seen.sum(axis=1) - cases

    def whole(self, influence: Array) -> Array:
        """The rows' influence on a statistic of `seen`, with what they do to the others' counts."""
        return influence if self.masses is None else self.masses.whole(influence)

    def calibration(self, name: str) -> OfChances:
        return OfChances(*self.against_the_rest(name), self.link)
