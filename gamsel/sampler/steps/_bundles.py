"""Steps for a bundle: groups with the same levels, such as each subject's intercept and slope.

Given everything else, the levels are independent of one another, and each has a small likelihood in
its coefficients b. With the covariance F F', b is F z. A quadratic makes z normal, so that
z = L'^-1 (u + e) with e standard normal. The covariance then moves while e stays. That is as good
as integrating the levels out, to the extent that the quadratic holds, and it is exact regardless.

Arrays have the levels on their last axis, so that the loops over them vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._elementary import log
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, Priors, evaluate
from gamsel.sampler.steps._covariance import (
    FIRST_GROUP,
    FIRST_MOVE,
    GROUPS,
    MOVES,
    TIED,
    Bundles,
    factor_of,
    inverse_of,
    log_prior_of,
)
from gamsel.sampler.steps._levels import gain_by_level
from gamsel.sampler.steps._rows import RowArrays, predict, try_out
from gamsel.sampler.steps._slice import MOST_SHRINKS, bracket_for, log_uniform, open_slice, shrunk
from gamsel.sampler.steps._vectors import add, assign, dot, normals, shuffled

_WIDEST, _OF_SHAPES, _GIVEN_LEVELS = 16.0, 4.0, 2.0  # brackets
_WIDE_SHARE = 0.2  # of the steps, which look beyond the spread that the warm-up has seen


class Work(NamedTuple):
    """The quadratic c'b - b'Hb / 2 of each level; L, u and e; and z, at the last covariance."""

    linear: Array
    curvature: Array
    lower: Array
    mean: Array
    noise: Array
    standard: Array


@inner
def _add_products(target: Array, factor: float, a: Array, b: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * a[i] * b[i]


@inner
def _divide(target: Array, by: Array) -> None:
    for i in range(len(target)):
        target[i] /= by[i]


@inner
def _levels(rows: RowArrays, span: Array, coef: Array) -> Array:
    """A view of shape (groups, levels)."""
    first, last = rows.bounds[span[FIRST_GROUP]], rows.bounds[span[FIRST_GROUP] + span[GROUPS]]
    return coef[first:last].reshape((span[GROUPS], -1))


@inner
def _expand(rows: RowArrays, chain: Chain, span: Array) -> Work:
    """The quadratic about the levels' warm-up centres, so that it is free of their state."""
    coef, group, n = chain.coef.copy(), span[FIRST_GROUP], len(chain.eta)
    centre = _levels(rows, span, rows.centre)
    assign(_levels(rows, span, coef).ravel(), centre.ravel())
    try_out(rows, chain, coef)
    evaluate(chain, chain.kernels.derivatives, chain.trial, chain.coef)
    width, number = centre.shape
    vectors, matrices = np.zeros((4, width, number)), np.zeros((2, width, width, number))
    work = Work(vectors[0], matrices[0], matrices[1], vectors[1], vectors[2], vectors[3])
    slots, first, ones = (
        rows.slots[len(rows.tables) + group],
        np.uint64(rows.bounds[group]),
        np.ones(n),
    )
    weighted = np.empty(n)
    for k in range(width):
        own = rows.loadings[rows.slopes[group + k]] if rows.slopes[group + k] >= 0 else ones
        for i in range(n):
            work.linear[k, slots[i] - first] += own[i] * chain.out[i]
            weighted[i] = own[i] * abs(chain.out[n + i])
        for m in range(k + 1):
            other = rows.loadings[rows.slopes[group + m]] if rows.slopes[group + m] >= 0 else ones
            sums = work.curvature[k, m]
            for i in range(n):
                sums[slots[i] - first] += weighted[i] * other[i]
            assign(work.curvature[m, k], sums)
    for k in range(width):
        for m in range(width):
            _add_products(work.linear[k], 1.0, work.curvature[k, m], centre[m])
    return work


@inner
def _condition(work: Work, factor: Array) -> float:
    """Find L and u, from L L' = I + F'HF and L u = F'c. Returns the sum of log |L|."""
    lower, mean, (width, number) = work.lower, work.mean, work.mean.shape
    product = np.ones(number)
    for k in range(width):
        mean[k].fill(0.0)
        for m in range(k + 1):
            lower[k, m].fill(1.0 * (k == m))
        for a in range(k, width):
            if factor[a, k] != 0:
                add(mean[k], factor[a, k], work.linear[a])
                for m in range(k + 1):
                    for b in range(m, width):
                        if factor[b, m] != 0:
                            add(lower[k, m], factor[a, k] * factor[b, m], work.curvature[a, b])
        for m in range(k + 1):
            for a in range(m):
                _add_products(lower[k, m], -1.0, lower[k, a], lower[m, a])
            if m < k:
                _divide(lower[k, m], lower[m, m])
                _add_products(mean[k], -1.0, lower[k, m], mean[m])
        diagonal = lower[k, k]
        for i in range(number):
            diagonal[i] = math.sqrt(max(diagonal[i], 1.0))  # only rounding can take it below
            product[i] *= diagonal[i]
        _divide(mean[k], diagonal)
    total = 0.0
    for i in range(number):
        total += log(min(product[i], 1e300))
    return total


@inner
def _from_noise(work: Work, factor: Array, noise: Array, levels: Array) -> None:
    """Set z, and the `levels`."""
    z, width = work.standard, len(factor)
    for k in range(width - 1, -1, -1):
        assign(z[k], work.mean[k])
        add(z[k], 1.0, noise[k])
        for m in range(k + 1, width):
            _add_products(z[k], -1.0, work.lower[m, k], z[m])
        _divide(z[k], work.lower[k, k])
    for k in range(width):
        levels[k].fill(0.0)
        for m in range(k + 1):
            if factor[k, m] != 0:
                add(levels[k], factor[k, m], z[m])


@inner
def _to_noise(work: Work, factor: Array, levels: Array) -> None:
    """Set z and e."""
    z, width = work.standard, len(factor)
    for k in range(width):
        z[k].fill(0.0)
        add(z[k], 1 / factor[k, k], levels[k])
        for m in range(k):
            add(z[k], -factor[k, m] / factor[k, k], z[m])
    for k in range(width):
        work.noise[k].fill(0.0)
        add(work.noise[k], -1.0, work.mean[k])
        for m in range(k, width):
            _add_products(work.noise[k], 1.0, work.lower[m, k], z[m])


@inner
def _squares(values: Array) -> Array:
    """For each level."""
    squares = np.zeros(values.shape[1])
    for k in range(len(values)):
        _add_products(squares, 1.0, values[k], values[k])
    return squares


@inner
def _draw_levels(
    rng: Generator, rows: RowArrays, chain: Chain, span: Array, work: Work, factor: Array
) -> None:
    """An independence Metropolis-Hastings step for each level, with e from a t. Keeps e current."""
    new, (width, number) = chain.coef.copy(), work.noise.shape
    old, proposed = _levels(rows, span, chain.coef), _levels(rows, span, new)
    _to_noise(work, factor, old)
    tail, noise = 4 + 2 * width, normals(rng, width * number).reshape((width, number))
    roots = np.empty(number)
    for i in range(number):
        roots[i] = math.sqrt(2 * rng.standard_gamma(tail / 2) / tail)
    for k in range(width):
        _divide(noise[k], roots)
    prior_before, before, after = _squares(work.standard), _squares(work.noise), _squares(noise)
    _from_noise(work, factor, noise, proposed)
    prior_after = _squares(work.standard)
    gain = gain_by_level(rows, chain, span[FIRST_GROUP], new)[rows.bounds[span[FIRST_GROUP]] :]
    for i in range(number):
        log_ratio = (tail + width) / 2 * math.log((tail + after[i]) / (tail + before[i]))
        is_taken = log_ratio + gain[i] + (prior_before[i] - prior_after[i]) / 2 > log_uniform(rng)
        for k in range(width):
            if is_taken:
                work.noise[k, i] = noise[k, i]
            else:
                proposed[k, i] = old[k, i]
    predict(rows, new, chain.coef, chain.eta, chain.eta)
    assign(chain.coef, new)


@inner
def _height(
    rows: RowArrays, chain: Chain, span: Array, work: Work, factor: Array, is_exact: bool
) -> float:
    """The log density of e and the data at this covariance. If `is_exact`, that of the data."""
    height = -_condition(work, factor)
    if is_exact:
        return height + dot(work.mean.ravel(), work.mean.ravel()) / 2
    coef = chain.coef.copy()
    _from_noise(work, factor, work.noise, _levels(rows, span, coef))
    try_out(rows, chain, coef)
    height -= dot(work.standard.ravel(), work.standard.ravel()) / 2
    if not chain.kernels.separate:
        return height + evaluate(chain, chain.kernels.total, chain.trial, coef)
    evaluate(chain, chain.kernels.rows, chain.trial, coef)
    for value in chain.out[: len(chain.eta)]:
        height += value
    return height


@inner
def _given_levels(factor: Array, products: Array, number: int) -> float:
    """The log density of so many levels, whose outer products add up to `products`."""
    height = -dot(inverse_of(factor).ravel(), products.ravel()) / 2
    for k in range(len(factor)):
        height -= number * math.log(factor[k, k])
    return height


@inner
def _slice_along(
    rng: Generator,
    rows: RowArrays,
    bundles: Bundles,
    priors: Priors,
    chain: Chain,
    span: Array,
    work: Work,
    products: Array,
    move: int,
    bracket: float,
    height: float,
) -> float:
    """With the levels held if there are `products`, and else with e. Returns the new `height`."""
    variance, shapes = chain.variance.copy(), chain.shapes.copy()
    prior = log_prior_of(span, rows.effects, priors, chain, variance, shapes)
    floor, left, right = open_slice(rng, 0.0, height + prior, bracket)
    for _ in range(MOST_SHRINKS):
        step = left + (right - left) * rng.random()
        for j in range(len(variance)):
            variance[j] = chain.variance[j] * math.exp(step * bundles.in_variances[move, j])
        assign(shapes, chain.shapes)
        add(shapes, step, bundles.in_shapes[move])
        prior = log_prior_of(span, rows.effects, priors, chain, variance, shapes)
        if prior > -math.inf:
            factor = factor_of(span, rows.effects, variance, shapes)
            if len(products):
                found = _given_levels(factor, products, work.mean.shape[1])
            else:
                found = _height(rows, chain, span, work, factor, len(priors.variance) > 0)
            if found + prior > floor:
                assign(chain.variance, variance)
                assign(chain.shapes, shapes)
                return found
        left, right = shrunk(left, right, step, 0.0)
    return height


@inner
def _bracket(rng: Generator, in_variances: Array, spread: Array) -> float:
    least = math.inf
    for j in range(len(in_variances)):
        if in_variances[j]:
            least = min(least, spread[j], _WIDEST)
    if least == math.inf:
        return _OF_SHAPES
    return _WIDEST if rng.random() < _WIDE_SHARE else bracket_for(least, _WIDEST)


@inner
def draw_bundle(
    rng: Generator,
    rows: RowArrays,
    bundles: Bundles,
    priors: Priors,
    chain: Chain,
    span: Array,
    spread: Array,
) -> None:
    """Its levels; half of its covariance's moves with e held; and all of them with the levels held.

    The last follow the ridges that well-measured levels give the covariance's posterior.
    """
    is_exact, first, moves = len(priors.variance) > 0, span[FIRST_MOVE], span[MOVES]
    if chain.kernels.separate:
        evaluate(chain, chain.kernels.separate, chain.eta, chain.coef)
    work, factor = (
        _expand(rows, chain, span),
        factor_of(span, rows.effects, chain.variance, chain.shapes),
    )
    if not is_exact:
        _condition(work, factor)
        _draw_levels(rng, rows, chain, span, work, factor)
    height, none = _height(rows, chain, span, work, factor, is_exact), np.empty((0, 0))
    for place in shuffled(rng, moves)[: (moves + 1) // 2]:
        move = first + place
        bracket = _bracket(rng, bundles.in_variances[move], spread)
        height = _slice_along(
            rng, rows, bundles, priors, chain, span, work, none, move, bracket, height
        )

    new, factor = chain.coef.copy(), factor_of(span, rows.effects, chain.variance, chain.shapes)
    levels = _levels(rows, span, new)
    if is_exact:
        assign(work.noise.ravel(), normals(rng, levels.size))
    _condition(work, factor)
    _from_noise(work, factor, work.noise, levels)
    predict(rows, new, chain.coef, chain.eta, chain.eta)
    assign(chain.coef, new)
    chain.now.value = evaluate(chain, chain.kernels.total, chain.eta, new)

    products = np.empty(factor.shape)
    for k in range(len(levels)):
        for m in range(len(levels)):
            products[k, m] = dot(levels[k], levels[m]) if k == m or max(k, m) < span[TIED] else 0.0
    height = _given_levels(factor, products, levels.shape[1])
    for move in range(first, first + moves):
        height = _slice_along(
            rng, rows, bundles, priors, chain, span, work, products, move, _GIVEN_LEVELS, height
        )


@inner
def untie_first_groups(rows: RowArrays, bundles: Bundles, chain: Chain, sign: float) -> None:
    """With a `sign` of 1, take from each bundle's first group what the others predict of it, and
    give it its conditional variance. Steps for independent levels can then move it. A `sign` of -1
    restores the levels.
    """
    for span in bundles.spans:
        levels, group = _levels(rows, span, chain.coef), span[FIRST_GROUP]
        own = chain.precisions[group][group:]
        for k in range(1, span[TIED]):
            add(levels[0], sign * own[k] / own[0], levels[k])
        if sign > 0:
            chain.variance[rows.effects[group]] = 1 / own[0]
