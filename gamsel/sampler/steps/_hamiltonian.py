"""A Hamiltonian step on the strong columns, into and out of tails that the quadratic lacks.

Where the likelihood is flat on one side, as for a level without events or a row far out on its
own, it has a far heavier tail than the quadratic, and proposals from the quadratic stick.

The step is split (Shahbaba, Lan, Johnson and Neal, 2014): motion under the quadratic's Gaussian is
an exact rotation, and only the force of l - q is integrated by leapfrog steps.
"""

import math

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import (
    Chain,
    Priors,
    evaluate,
    likelihood_precision,
    move_to,
    prior_precisions,
)
from gamsel.sampler.steps._joint import strong_columns
from gamsel.sampler.steps._rows import RowArrays, gradient, try_out
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._sweep import Sweep
from gamsel.sampler.steps._vectors import (
    add,
    assign,
    dot,
    factorise,
    normals,
    solve_lower,
    solve_upper,
)

_LENGTH = 2.0  # of a trajectory; a quarter turn, pi / 2, would give an independent Gaussian draw
_MOST_STEPS = 12  # each costs two passes over the data
_SHORTEST, _LONGEST = 0.4, 1.4  # times the step's size, so that some suit the sharpest parts


@inner
def _energy(coef: Array, columns: Array, precisions: Array, momentum: Array) -> float:
    """Without the likelihood's part."""
    total = dot(momentum, momentum)
    for column in columns:
        total += precisions[column] * coef[column] ** 2
    return total / 2


@inner
def rotate(position: Array, momentum: Array, angle: float, origin: Array, moved: Array) -> None:
    """The exact motion under a standard normal. `moved` is then the distance from `origin`."""
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(len(position)):
        x, p = position[i], momentum[i]
        position[i], momentum[i] = cos * x + sin * p, cos * p - sin * x
        moved[i] = position[i] - origin[i]


@inner
def trajectory(rng: Generator, size: float, length: float) -> tuple[int, float]:
    """The number of leapfrog steps, and a random size for them."""
    steps = min(math.ceil(length / size), _MOST_STEPS)
    return steps, size * (_SHORTEST + (_LONGEST - _SHORTEST) * rng.random())


@inner
def decide(rng: Generator, chain: Chain, coef: Array, value: float, log_ratio: float) -> float:
    """Accept or reject `coef`, whose predictor is `chain.trial`. Returns the chance it had."""
    if log_ratio > log_uniform(rng):
        move_to(chain, coef, chain.trial, value)
    return math.exp(min(log_ratio, 0.0)) if log_ratio > -math.inf else 0.0


@inner
def hamiltonian_step(
    rng: Generator, rows: RowArrays, sweep: Sweep, priors: Priors, chain: Chain, size: float
) -> float:
    """With leapfrog steps of about `size`. Returns its chance of being accepted."""
    scale, width = likelihood_precision(priors, chain), len(sweep.linear)
    precisions = prior_precisions(priors, chain.variance, width)
    columns, matrix = strong_columns(
        precisions, sweep.fitted_curvature, scale, np.int64(0), width, sweep.lines[:0]
    )
    lower, sound = factorise(matrix)
    if not sound:
        return 1.0  # a shorter step would not help

    # `position` is in coordinates in which the quadratic's posterior is standard normal.
    coef, position, work = chain.coef.copy(), np.empty(len(columns)), np.empty(len(columns))
    for i, column in enumerate(columns):
        slope = scale * (sweep.linear[column] - dot(sweep.fitted_curvature[column], coef))
        position[i] = precisions[column] * coef[column] - slope
    solve_lower(lower, position)
    origin, momentum = position.copy(), normals(rng, len(columns))
    before = chain.now.value - _energy(coef, columns, precisions, momentum)

    steps, size = trajectory(rng, size, _LENGTH)
    assign(chain.trial, chain.eta)
    for step in range(steps + 1):
        if step:
            rotate(position, momentum, size, origin, work)
            solve_upper(lower, work)
            for i, column in enumerate(columns):
                coef[column] = chain.coef[column] + work[i]
            try_out(rows, chain, coef)
        slopes = gradient(rows, chain, coef, np.int64(0), width)
        for i, column in enumerate(columns):
            work[i] = slopes[column] - precisions[column] * coef[column]
        solve_lower(lower, work)
        add(work, 1.0, position)
        add(momentum, size if 0 < step < steps else size / 2, work)

    value = evaluate(chain, chain.kernels.total, chain.trial, coef)
    after = value - _energy(coef, columns, precisions, momentum)
    return decide(rng, chain, coef, value, after - before)
