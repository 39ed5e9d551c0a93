"""Redraws an effect that is constant within a group's levels, with their sum held fixed.

Such are the covariates of a school, or the schools of a group of pupils. Given the sum, the data
say nothing about the effect, and the levels' prior acts as its Gaussian likelihood. That is the
centred parameterisation (Gelfand, Sahu and Carlin, 1995). In it, tau2 is drawn with the
coefficients integrated out, as in the sweep. So is the levels' own tau2, if the effect could take
much of their place.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._elementary import log
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, Priors, chance_of_slab
from gamsel.sampler.steps._slice import MOST_SHRINKS, open_slice, shrunk
from gamsel.sampler.steps._variances import FIXED, KIND, log_prior, variance_collapsed
from gamsel.sampler.steps._vectors import dot

_NOTABLE = 0.1  # the effect's coefficients for each level; with fewer, the levels fix their tau2
_BRACKET = 10.0  # on the log scale
_NO_LENGTH = 1e-18  # squared: a direction of the effect that vanishes on the data, but for rounding


class Nests(NamedTuple):
    """Moves that leave the predictor as it is. An effect has one for each of its coefficients.
    Those are orthonormal in the effect, and orthogonal in the levels.

    Attributes
    ----------
    outer, inner
        The effect and the group of each nest, by their numbers among the effects.
    pointers, places, entries
        The moves over all the coefficients, nest after nest, as compressed sparse rows.
    """

    outer: Array
    inner: Array
    pointers: Array
    places: Array
    entries: Array


@inner
def recentre(rng: Generator, nests: Nests, priors: Priors, chain: Chain, free: int) -> None:
    """Only the first so many effects are `free`. The others' variances stay as they are."""
    coef, variance, pointers = chain.coef, chain.variance, nests.pointers
    for nest, effect in enumerate(nests.outer):
        first, last, group = priors.starts[effect], priors.starts[effect + 1], nests.inner[nest]
        levels, width = coef[priors.starts[group] : priors.starts[group + 1]], last - first

        # Along each move: the effect's position, the levels' pull on it, and their squared length.
        work = np.zeros((6, width))
        position, pull, squares = work[0], work[1], work[2]
        for a in range(width):
            along = against = length = 0.0
            for link in range(pointers[a], pointers[a + 1]):
                place, entry = nests.places[link], nests.entries[link]
                if first <= place < last:
                    along += entry * coef[place]
                else:
                    against -= entry * coef[place]
                    length += entry * entry
            position[a], pull[a], squares[a] = along, against, length
        if width > _NOTABLE * len(levels) and group < free and priors.table[group, KIND] != FIXED:
            chance = chance_of_slab(priors, chain, group)
            variance[group] = _variance_of_levels(
                rng, variance[group], priors.table[group], chance, variance[effect], levels, work
            )

        score, information, shrinkage = work[3], work[4], work[5]
        for a in range(width):
            information[a] = squares[a] / variance[group]
            score[a] = pull[a] / variance[group] + information[a] * position[a]
            shrinkage[a] = 1 / (1 + variance[effect] * information[a])
        if effect < free and priors.table[effect, KIND] != FIXED:
            variance[effect] = variance_collapsed(
                rng,
                variance[effect],
                priors.table[effect],
                chance_of_slab(priors, chain, effect),
                score,
                information,
                shrinkage,
                width,
            )
        for a in range(width):
            spread = 1 / (information[a] + 1 / variance[effect])
            step = score[a] * spread + math.sqrt(spread) * rng.standard_normal() - position[a]
            for link in range(pointers[a], pointers[a + 1]):
                coef[nests.places[link]] += step * nests.entries[link]
        pointers = pointers[width:]


@inner
def _variance_of_levels(
    rng: Generator,
    old: float,
    prior: Array,
    chance: float,
    outer: float,
    levels: Array,
    moves: Array,
) -> float:
    """Slice-sample it with the effect, whose variance is `outer`, integrated out.

    The sum's component along a move has the variance tau2 + outer * squares, and the rest tau2.
    `moves` has the rows position, pull and squares, as in `recentre`.
    """
    position, pull, squares = moves[0], moves[1], moves[2]
    components, added, count, rest = (
        np.empty(len(pull)),
        np.empty(len(pull)),
        0,
        dot(levels, levels),
    )
    for a in range(len(pull)):
        if squares[a] > _NO_LENGTH:
            components[count] = (pull[a] + squares[a] * position[a]) ** 2 / squares[a]
            added[count] = outer * squares[a]
            rest -= pull[a] ** 2 / squares[a]
            count += 1
    others, current = len(levels) - count, math.log(old)
    rest = max(rest, 0.0) if others else 0.0

    floor, left, right = open_slice(rng, current, log_prior(current, prior, chance), _BRACKET)
    for _ in range(MOST_SHRINKS):
        log_new = left + (right - left) * rng.random()
        new = math.exp(log_new)
        change = others * (current - log_new) + rest * (1 / old - 1 / new)
        for a in range(count):
            before, after = old + added[a], new + added[a]
            change += log(before / after) + components[a] * (new - old) / (before * after)
        if log_prior(log_new, prior, chance) + change / 2 > floor:
            return new
        left, right = shrunk(left, right, log_new, current)
    return old
