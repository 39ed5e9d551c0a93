"""A joint draw of the columns that can be strongly correlated, under the sweep's quadratic.

The sweep draws each tau2 given the other effects. So where two covariates can stand in for each
other, one leaves the slab only as fast as the other takes its place. Here, the variances of such
lines are drawn with all of these columns integrated out.
"""

import numpy as np
from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Priors, prior_precisions
from gamsel.sampler.steps._variances import prior_inclusion, variance_collapsed
from gamsel.sampler.steps._vectors import (
    add,
    assign,
    dot,
    draw_normal,
    factorise,
    normals,
    shuffled,
    solve_lower,
    solve_upper,
)

_STRONG = 0.1  # the data's precision over the prior's, above which a column is drawn jointly
_MOST_STRONG = 300  # the joint draw's cost grows with the cube of its columns
_RAISED = 1.3  # times the threshold, until few enough pass it
_STAND_IN = 1e-3  # of a line's curvature, for its prior precision while that is being drawn


@inner
def strong_columns(
    precisions: Array, curvature: Array, scale: float, start: int, stop: int, last: Array
) -> tuple[Array, Array]:
    """The columns on which the data outweigh the prior most, and their posterior precision.

    Only these can be strongly correlated. The choice depends on tau2 alone, so a step that holds
    tau2 fixed may use it. They lie from `start` to `stop`, and the columns `last` follow them.
    """
    columns, strength = np.empty(len(curvature), np.int64), np.zeros(len(curvature))
    for i in range(start, stop):
        strength[i] = min(scale * curvature[i, i] / precisions[i], 1e100)
    for column in last:
        strength[column] = 0.0
    least = _STRONG
    while True:
        count = 0
        for i in range(len(columns)):
            if strength[i] > least:
                columns[count] = i
                count += 1
        if count <= _MOST_STRONG:
            break
        least *= _RAISED
    for column in last:
        columns[count] = column
        count += 1
    matrix = np.empty((count, count))
    for i in range(count):
        row = curvature[columns[i]]
        for k in range(count):
            matrix[i, k] = scale * row[np.uint64(columns[k])]
        matrix[i, i] += precisions[columns[i]]
    return columns[:count], matrix


@inner
def draw_jointly(
    rng: Generator,
    priors: Priors,
    curvature: Array,
    linear: Array,
    scale: float,
    start: int,
    stop: int,
    lines: Array,
    coef: Array,
    variance: Array,
    omega: Array,
) -> None:
    """A segment's strong columns, and its effects `lines` with their variances, given the rest."""
    precisions, last = prior_precisions(priors, variance, len(linear)), lines.copy()
    for i, effect in enumerate(lines):
        last[i] = priors.starts[effect]
        precisions[last[i]] = _STAND_IN * scale * curvature[last[i], last[i]]
    columns, matrix = strong_columns(precisions, curvature, scale, start, stop, last)
    lower, sound = factorise(matrix)
    if not sound:
        return
    rest, drawn = coef.copy(), np.empty(len(columns))
    for column in columns:
        rest[column] = 0.0
    for i, column in enumerate(columns):
        drawn[i] = scale * (linear[column] - dot(rest[start:stop], curvature[column][start:]))
    solve_lower(lower, drawn)
    first, variances = len(columns) - len(lines), variance.copy()
    add(drawn[:first], 1.0, normals(rng, first))

    if len(lines):
        # The factor's last rows give the lines' likelihood, with the other columns integrated out.
        of_lines, slopes = np.empty((len(lines), len(lines))), np.empty(len(lines))
        for i in range(len(lines)):
            row = lower[first + i][first:]
            slopes[i] = dot(drawn[first:], row)
            for k in range(len(lines)):
                of_lines[i, k] = dot(lower[first + k][first:], row)
            of_lines[i, i] -= precisions[last[i]]
        if not _draw_lines(rng, priors.table, lines, of_lines, slopes, variances, omega):
            return
        drawn[first:].fill(0.0)
        for i in range(len(lines)):  # so that solving gives the slopes back
            add(drawn[first:], slopes[i], lower[first + i][first:])

    solve_upper(lower, drawn)
    if dot(drawn, drawn) < np.inf:
        assign(variance, variances)
        for i, column in enumerate(columns):
            coef[column] = drawn[i]


@inner
def _with_priors(curvature: Array, lines: Array, variance: Array) -> Array:
    precision = curvature.copy()
    for i, effect in enumerate(lines):
        precision[i, i] += 1 / variance[effect]
    return precision


@inner
def _draw_lines(
    rng: Generator,
    table: Array,
    lines: Array,
    curvature: Array,
    linear: Array,
    variance: Array,
    omega: Array,
) -> bool:
    """Each variance with all slopes integrated out, and then the slopes in place of `linear`."""
    lower, sound = factorise(_with_priors(curvature, lines, variance))
    if not sound:
        return False
    covariance, work = np.zeros((len(lines), len(lines))), np.empty((3, 1))
    for i in range(len(lines)):
        covariance[i, i] = 1.0
        solve_lower(lower, covariance[i])
        solve_upper(lower, covariance[i])

    score, information, shrinkage, follows = work[0], work[1], work[2], np.empty(len(lines))
    for i in shuffled(rng, len(lines)):
        effect, before = lines[i], covariance[i, i]
        for k in range(len(lines)):  # how far each slope follows this one
            follows[k] = covariance[i, k] / before
        score[0], information[0] = dot(follows, linear), max(dot(follows, curvature[i]), 0.0)
        shrinkage[0] = 1 / (1 + variance[effect] * information[0])
        chance = prior_inclusion(table, effect, variance, omega)
        variance[effect] = variance_collapsed(
            rng, variance[effect], table[effect], chance, score, information, shrinkage, len(score)
        )
        after = 1 / (information[0] + 1 / variance[effect])
        for k in range(len(lines)):
            add(covariance[k], (after - before) * follows[k], follows)
    return draw_normal(rng, _with_priors(curvature, lines, variance), linear)
