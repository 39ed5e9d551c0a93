"""Redraws an effect that is constant within a group's levels, with their sum held fixed.

Such are the covariates of a school, or the schools of a group of pupils. Given the sum, the data
say nothing about the effect, and the levels' prior acts as its Gaussian likelihood. That is the
centred parameterisation (Gelfand, Sahu and Carlin, 1995). In it, tau2 is drawn with the
coefficients integrated out, as in the sweep.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.sampler.steps._model import Chain, Priors
from gamsel.sampler.steps._variances import FIXED, KIND, variance_collapsed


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
def recentre(rng: Generator, nests: Nests, priors: Priors, chain: Chain) -> None:
    coef, variance, pointers = chain.coef, chain.variance, nests.pointers
    for nest, effect in enumerate(nests.outer):
        last, of_levels = priors.starts[effect + 1], 1 / variance[nests.inner[nest]]
        width, prior = last - priors.starts[effect], priors.table[effect]
        work = np.zeros((4, width))
        position, score, information, shrinkage = work[0], work[1], work[2], work[3]
        for a in range(width):
            along = pull = squares = 0.0
            for link in range(pointers[a], pointers[a + 1]):
                place, entry = nests.places[link], nests.entries[link]
                if priors.starts[effect] <= place < last:
                    along += entry * coef[place]
                else:
                    pull -= entry * coef[place]
                    squares += entry * entry
            position[a], information[a] = along, of_levels * squares
            score[a] = of_levels * pull + information[a] * along
            shrinkage[a] = 1 / (1 + variance[effect] * information[a])

        if prior[KIND] != FIXED:
            variance[effect] = variance_collapsed(
                rng, variance[effect], prior, chain.now.omega, score, information, shrinkage, width
            )
        for a in range(width):
            spread = 1 / (information[a] + 1 / variance[effect])
            step = score[a] * spread + math.sqrt(spread) * rng.standard_normal() - position[a]
            for link in range(pointers[a], pointers[a + 1]):
                coef[nests.places[link]] += step * nests.entries[link]
        pointers = pointers[width:]
