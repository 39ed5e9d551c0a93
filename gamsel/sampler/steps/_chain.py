"""What the compiled steps know of a chain, its priors and its likelihood."""

import math
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._kernel import Addresses, call, inner
from gamsel.sampler.steps._variances import prior_inclusion
from gamsel.sampler.steps._vectors import assign


class Priors(NamedTuple):
    """`omega` is as in `Hyper.omega_priors`, and `variance` has the shape and scale that a
    quadratic likelihood's variance has without its sum of squares. Either may be empty."""

    starts: Array
    table: Array
    omega: Array
    variance: Array


class Chain(NamedTuple):
    """A `State`, with its numbers in the record `now`, and room to work.

    Attributes
    ----------
    precisions
        The levels' prior precision between each two groups.
    trial
        For the predictor of a proposal.
    out
        For what a kernel writes.
    """

    coef: Array
    variance: Array
    omega: Array
    shapes: Array
    precisions: Array
    eta: Array
    now: Any
    trial: Array
    out: Array
    direct_mean: Array
    dense: int
    kernels: Addresses


NOW = np.dtype([("dispersion", float), ("value", float)])


@inner
def evaluate(chain: Chain, kernel: int, eta: Array, coef: Array) -> float:
    """Run a kernel at the chain's dispersion. An overflow gives -inf."""
    if not kernel:  # there are no rows
        return 0.0
    direct = np.empty(len(chain.direct_mean))
    for j in range(len(direct)):
        direct[j] = coef[chain.dense + j] + chain.direct_mean[j]
    value = call(kernel, chain.kernels.data, eta, direct, chain.now.dispersion, chain.out)
    return value if value < math.inf else -math.inf


@inner
def move_to(chain: Chain, coef: Array, eta: Array, value: float) -> None:
    assign(chain.coef, coef)
    assign(chain.eta, eta)
    chain.now.value = value


@inner
def likelihood_precision(priors: Priors, chain: Chain) -> float:
    """The factor by which the dispersion scales the whole log-likelihood."""
    return 1 / chain.now.dispersion if len(priors.variance) else 1.0


@inner
def chance_of_slab(priors: Priors, chain: Chain, effect: int) -> float:
    return prior_inclusion(priors.table, effect, chain.variance, chain.omega)


@inner
def prior_precisions(priors: Priors, variance: Array, number: int) -> Array:
    """Of the first so many coefficients."""
    precisions = np.empty(number)
    for j in range(len(variance)):
        for i in range(priors.starts[j], min(priors.starts[j + 1], number)):
            precisions[i] = 1 / variance[j]
    return precisions
