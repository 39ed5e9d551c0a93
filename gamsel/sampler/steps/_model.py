"""What the compiled steps know of the model and of a chain, and their passes over the rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._jit import inner
from gamsel.core._kernel import call
from gamsel.sampler.steps._vectors import assign


class Rows(NamedTuple):
    """The design. Products with it are of distances from `centre`, so single precision does.

    Attributes
    ----------
    tiles : (tiles, dense, rows)
        The columns, in runs of rows that stay in the processor's cache. Zeros fill the last.
    at_centre
        The predictor at `centre`, without the groups.
    codes, loadings : (groups, n)
        Each row's coefficient in each group, and what multiplies it.
    """

    tiles: Array
    centre: Array
    at_centre: Array
    codes: Array
    loadings: Array


class Addresses(NamedTuple):
    """Of the likelihood's data and of its `Kernels`; zero for a kernel that it has no use for."""

    data: int
    total: int
    gradient: int
    rows: int
    derivatives: int
    dispersion: int
    separate: int


class Priors(NamedTuple):
    """`omega` are the parameters of a global omega's prior, and `variance` the shape and scale
    that a quadratic likelihood's variance has without its sum of squares. Either may be empty."""

    starts: Array
    table: Array
    omega: Array
    variance: Array


class Chain(NamedTuple):
    """A `State`, with its numbers in the record `now`, and room to work.

    Attributes
    ----------
    trial
        For the predictor of a proposal.
    out
        For what a kernel writes.
    """

    coef: Array
    variance: Array
    eta: Array
    now: Any
    trial: Array
    out: Array
    direct_mean: Array
    dense: int
    kernels: Addresses


NOW = np.dtype([("omega", float), ("dispersion", float), ("value", float)])


@inner
def evaluate(chain: Chain, kernel: int, eta: Array, coef: Array) -> float:
    """Run a kernel at the chain's dispersion. An overflow gives -inf."""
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
def prior_precisions(priors: Priors, variance: Array, number: int) -> Array:
    """Of the first so many coefficients."""
    precisions = np.empty(number)
    for j in range(len(variance)):
        for i in range(priors.starts[j], min(priors.starts[j + 1], number)):
            precisions[i] = 1 / variance[j]
    return precisions


@inner
def add_columns(tiles: Array, first: int, last: int, new: Array, old: Array, eta: Array) -> None:
    """Add to `eta` what the coefficients `first` to `last` change in going from `old` to `new`."""
    last, length = min(last, tiles.shape[1]), tiles.shape[2]
    if last <= first:
        return
    change, product = np.empty(last - first, np.float32), np.empty(length, np.float32)
    for j in range(len(change)):
        change[j] = new[first + j] - old[first + j]
    for b in range(len(tiles)):
        np.dot(change, tiles[b][first:last], product)
        own = eta[b * length : (b + 1) * length]
        for i in range(len(own)):
            own[i] += product[i]


@inner
def add_levels(codes: Array, loadings: Array, coef: Array, eta: Array) -> None:
    for i in range(len(eta)):
        eta[i] += loadings[i] * coef[codes[i]]


@inner
def predict(rows: Rows, coef: Array, eta: Array) -> None:
    assign(eta, rows.at_centre)
    add_columns(rows.tiles, np.int64(0), len(coef), coef, rows.centre, eta)
    for g in range(len(rows.codes)):
        add_levels(rows.codes[g], rows.loadings[g], coef, eta)


@inner
def gradient(tiles: Array, chain: Chain, eta: Array, coef: Array, first: int, last: int) -> Array:
    """Of the log-likelihood, in the columns and direct coefficients; zero outside first to last."""
    evaluate(chain, chain.kernels.gradient, eta, coef)
    found, length = np.zeros(chain.dense + len(chain.direct_mean)), tiles.shape[2]
    for j in range(max(first, chain.dense), last):
        found[j] = chain.out[len(eta) + j - chain.dense]
    own = found[first : min(last, chain.dense)]
    scores, product = np.zeros(length, np.float32), np.empty(len(own), np.float32)
    for b in range(len(tiles) if len(own) else 0):
        exact = chain.out[b * length : min((b + 1) * length, len(eta))]
        for i in range(len(exact)):
            scores[i] = exact[i]
        np.dot(tiles[b][first : first + len(own)], scores, product)
        for j in range(len(own)):
            own[j] += product[j]
    return found
