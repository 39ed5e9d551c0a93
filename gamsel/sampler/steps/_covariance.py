"""The covariance of a bundle's groups, and the prior of its parameters.

Each effect's tau2 is its groups' mean variance, as without a bundle. The first groups are tied.
Their correlation matrix is uniform a priori (Lewandowski, Kurowicka and Joe, 2009), and is built
from partial correlations tanh(y). Those y, row by row, are followed by a log weight for each tied
group, by which the groups of one effect share its variance. These are the bundle's `shapes`.
"""

import math
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, Priors, chance_of_slab
from gamsel.sampler.steps._variances import log_prior
from gamsel.sampler.steps._vectors import assign, dot, solve_lower

FIRST_GROUP, GROUPS, TIED, FIRST_SHAPE, FIRST_MOVE, MOVES = range(6)
_WEIGHT_SHAPE = 1.5  # of each weight's gamma prior, so that the shares are Dirichlet
_LARGEST = 12.0  # of a shape; a correlation is then one but for 1e-10


class Bundles(NamedTuple):
    """`spans` has a row for each. A move is a direction in the log variances and in the shapes."""

    spans: Array
    in_variances: Array
    in_shapes: Array


@inner
def factor_of(span: Array, effects: Array, variance: Array, shapes: Array) -> Array:
    """The lower Cholesky factor of the covariance. `effects` has each group's effect."""
    own, tied, place = effects[span[FIRST_GROUP] :], span[TIED], span[FIRST_SHAPE]
    factor, weights = (
        np.zeros((span[GROUPS], span[GROUPS])),
        shapes[place + tied * (tied - 1) // 2 :],
    )
    for k in range(len(factor)):
        share = 1.0
        if k < tied:
            total = count = 0.0
            for other in range(tied):
                if own[other] == own[k]:
                    total, count = total + math.exp(weights[other] - weights[k]), count + 1
            share = count / total
        left = math.sqrt(share * variance[own[k]])
        for other in range(k if k < tied else 0):
            factor[k, other] = left * math.tanh(shapes[place])
            left, place = left / math.cosh(shapes[place]), place + 1
        factor[k, k] = left
    return factor


@Compiled
def factors_of(span: Array, effects: Array, variances: Array, shapes: Array) -> Array:
    """For each row of `variances` and `shapes`."""
    factors = np.empty((len(shapes), span[GROUPS] ** 2))
    for i in range(len(shapes)):
        assign(factors[i], factor_of(span, effects, variances[i], shapes[i]).ravel())
    return factors


@inner
def log_prior_of(
    span: Array, effects: Array, priors: Priors, chain: Chain, variance: Array, shapes: Array
) -> float:
    """Of the log variances and the shapes, up to a constant."""
    total, tied, place, last = 0.0, span[TIED], span[FIRST_SHAPE], -1
    for j in effects[span[FIRST_GROUP] : span[FIRST_GROUP] + span[GROUPS]]:
        if j != last:
            chance, last = chance_of_slab(priors, chain, j), j
            total += log_prior(math.log(variance[j]), priors.table[j], chance)
    for shape in shapes[place : place + tied * (tied + 1) // 2]:
        if abs(shape) > _LARGEST:
            return -math.inf
    for k in range(tied):
        for other in range(k):
            total, place = total - (tied - other) * math.log(math.cosh(shapes[place])), place + 1
    for weight in shapes[place : place + tied]:
        total += _WEIGHT_SHAPE * weight - math.exp(weight)
    return total


@inner
def inverse_of(factor: Array) -> Array:
    """Of the covariance."""
    columns, inverse = np.zeros(factor.shape), np.empty(factor.shape)
    for k in range(len(factor)):
        columns[k, k] = 1.0
        solve_lower(factor, columns[k])
        for other in range(k + 1):
            inverse[k, other] = inverse[other, k] = dot(columns[k], columns[other])
    return inverse


@inner
def note_precisions(bundles: Bundles, effects: Array, chain: Chain) -> None:
    """Bring `chain.precisions` up to date."""
    for group, j in enumerate(effects):
        chain.precisions[group, group] = 1 / chain.variance[j]
    for span in bundles.spans:
        inverse, first = inverse_of(factor_of(span, effects, chain.variance, chain.shapes)), span[0]
        for k in range(len(inverse)):
            assign(chain.precisions[first + k][first : first + len(inverse)], inverse[k])
