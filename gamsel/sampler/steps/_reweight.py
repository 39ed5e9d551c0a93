"""Fits the mean's part of the quadratic anew to the current spread.

A row's weight in the mean is one over its variance, so no fixed quadratic suits a row whose
variance is in doubt. The new one depends on the direct coefficients alone, and so leaves the step
for the mean exact.
"""

import math
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled
from gamsel.sampler.steps._chain import Chain, evaluate
from gamsel.sampler.steps._sweep import LAST, Sweep, diagonalise


class Reweighting(NamedTuple):
    """The `rows` whose weights follow the spread, and their `columns` (rows, dense).

    Weights are taken at the predictor `eta`. The other rows add the curvature `of_the_rest`.
    """

    rows: Array
    columns: Array
    eta: Array
    of_the_rest: Array


@Compiled
def reweight(of: Reweighting, sweep: Sweep, chain: Chain) -> None:
    """Changes `sweep` in place."""
    evaluate(chain, chain.kernels.derivatives, of.eta, chain.coef)
    scaled = np.empty(of.columns.shape)
    for place, row in enumerate(of.rows):
        weight = chain.out[len(of.eta) + row]
        root = math.sqrt(weight) if 0 < weight < math.inf else 0.0
        for j in range(chain.dense):
            scaled[place, j] = root * of.columns[place, j]
    gram = np.dot(scaled.T, scaled)
    for i in range(chain.dense):
        for j in range(chain.dense):
            sweep.curvature[i, j] = gram[i, j] + of.of_the_rest[i, j]
    for piece in sweep.pieces:
        if piece[LAST] <= chain.dense:
            diagonalise(sweep, piece)
