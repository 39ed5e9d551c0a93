"""Small linear algebra, in place."""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner


@inner
def dot(a: Array, b: Array) -> float:
    """Over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def assign(target: Array, source: Array) -> None:
    """Over the length of `target`."""
    for i in range(len(target)):
        target[i] = source[i]


@inner
def add(target: Array, factor: float, source: Array) -> None:
    """Over the length of `target`."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def normals(rng: Generator, number: int) -> Array:
    drawn = np.empty(number)
    for i in range(number):
        drawn[i] = rng.standard_normal()
    return drawn


@inner
def shuffled(rng: Generator, number: int) -> Array:
    """The numbers below `number`, by Fisher and Yates's shuffle."""
    order = np.zeros(number, np.int64)
    for i in range(number):
        other = int(rng.random() * (i + 1))
        order[i] = order[other]
        order[other] = i
    return order


@inner
def factorise(matrix: Array) -> tuple[Array, bool]:
    """The lower Cholesky factor, and whether there is one."""
    if len(matrix) == 0:
        return matrix, False
    try:
        lower = np.linalg.cholesky(matrix)
    except Exception:
        return matrix, False
    return lower, abs(lower[-1, -1]) < math.inf  # the factorisation passes NaN through


@inner
def solve_lower(lower: Array, x: Array) -> None:
    for i in range(len(x)):
        x[i] = (x[i] - dot(x[:i], lower[i])) / lower[i, i]


@inner
def solve_upper(lower: Array, x: Array) -> None:
    """With the transpose of `lower`."""
    for i in range(len(x) - 1, -1, -1):
        x[i] /= lower[i, i]
        add(x[:i], -x[i], lower[i])


@inner
def draw_normal(rng: Generator, precision: Array, linear: Array) -> bool:
    """Replace `linear` by a draw of this precision and of mean precision^-1 linear, if it can."""
    lower, sound = factorise(precision)
    if not sound:
        return False
    solve_lower(lower, linear)
    add(linear, 1.0, normals(rng, len(linear)))
    solve_upper(lower, linear)
    return dot(linear, linear) < math.inf
