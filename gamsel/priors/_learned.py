"""The learned prior: how many terms matter, and how many of those bend, is left to the data.

A term matters with a chance that the terms of its predictor share. Modifiers, such as `by=` and
`tv()`, share another. A term that matters is curved with a third. Each is a *rate*.
"""

from collections.abc import Mapping
from typing import NamedTuple

from gamsel.core._arrays import Array

# The range of each rate's uniform prior. The caps keep a dense model from taking in every term.
RATES = {"matters": (0.0, 0.7), "modifies": (0.0, 0.7), "curved": (0.1, 0.7)}
LINE_IF_CURVED = 0.8  # the chance that a curved term has its line in the slab too
SPIKE_FACTOR = 0.06  # on the spike's scale; wide spikes would soak up real effects between them
MANY_TERMS = 15  # selectable ones in a predictor, from which omega="auto" is "learned"


class Candidate(NamedTuple):
    """An effect under the learned prior: its `rate` by number, and whether it is the curve of the
    effect before it."""

    rate: int
    has_line: bool


Candidates = Mapping[str, Candidate]
"""By the effects' names."""


def rate_number(predictor: int, name: str) -> int:
    """They count from 1, since 0 is the global omega's."""
    return 1 + predictor * len(RATES) + list(RATES).index(name)


def rate_name(number: int) -> str:
    return list(RATES)[(number - 1) % len(RATES)]


def term_density(matters: Array, curved: Array, line: Array | float, curve: Array | float) -> Array:
    """The prior density of a term's two variances, up to a factor that is free of the rates.

    `line` and `curve` are each effect's chance of the slab at even odds, given its variance. At 0
    and 1 this is the prior probability of a pair of indicators.
    """
    if_curved = curve * (LINE_IF_CURVED * line + (1 - LINE_IF_CURVED) * (1 - line))
    if_matters = (1 - curved) * line * (1 - curve) + curved * if_curved
    return (1 - matters) * (1 - line) * (1 - curve) + matters * if_matters
