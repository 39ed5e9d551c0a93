"""The members and cases of matched sets."""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError
from gamsel.core._rounding import is_whole
from gamsel.families.base._coupled import stratum_frequencies
from gamsel.families.base._outcome import Outcome

_MOST_WORK = 5e6  # members times cases, over all sets: about ten milliseconds a pass


class Sets(NamedTuple):
    """`copies` are the members that each row stands for; the rest have an entry for each set."""

    copies: Array
    sizes: Array
    cases: Array
    frequencies: Array

    @classmethod
    def of(cls, outcome: Outcome) -> "Sets":
        assert outcome.strata is not None
        frequencies = stratum_frequencies(outcome)
        copies = outcome.counts / frequencies[outcome.strata]
        if not is_whole(copies):
            raise DataError(
                "The conditional likelihood counts the ways to choose each set's cases, so weights "
                "must be whole numbers, or equal within every set; sampling weights must be the "
                "latter."
            )
        sizes, cases = (np.bincount(outcome.strata, v) for v in (copies, copies * outcome.y))
        return cls(_whole(copies), _whole(sizes), _whole(cases), frequencies)

    @property
    def fewer(self) -> Array:
        """Each set's cases, or its controls if those are fewer."""
        return np.minimum(self.cases, self.sizes - self.cases)

    @property
    def informative(self) -> Array:
        return self.fewer > 0

    def check(self) -> None:
        if not self.informative.any():
            raise DataError(
                "No stratum holds both a case and a control, so there is nothing to compare. "
                "strata() must name the matched set, and not the person."
            )
        if self.fewer.astype(float) @ self.sizes > _MOST_WORK:
            raise DataError(
                f"The largest stratum has {self.sizes.max():,} members, too many for the exact "
                "conditional likelihood. Strata that large need no conditioning: write C(g) as a "
                "plain term in place of strata(g)."
            )


def _whole(values: Array) -> Array:
    return values.round().astype(np.int64)
