"""Kernels of the multinomial likelihood, whose categories' predictors are direct coefficients.

The data are each row's category, the counts, all the predictors' columns, their offsets, and where
each one's coefficients start. The last is the chain's memory: the predictors, and the coefficients
that they were computed from. Eta raises every category against the reference.
"""

from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._elementary import exp, log
from gamsel.core._kernel import inner, integers, reals
from gamsel.families.compiled._update import update_predictor

_CODES, _COUNTS, _COLUMNS, _OFFSETS, _STARTS, _MEMORY = range(6)


@inner
def _log_chances(data: Any, eta: Any, direct: Any) -> Array:
    """Of shape (categories, rows), with the reference first."""
    starts, memory, n = integers(data, _STARTS), reals(data, _MEMORY), len(reals(data, _COUNTS))
    columns, offsets = reals(data, _COLUMNS).reshape(-1, n), reals(data, _OFFSETS).reshape(-1, n)
    values, top, total = np.zeros((len(starts), n)), np.zeros(n), np.zeros(n)
    for k in range(len(offsets)):
        own, kept, mine = columns[starts[k] : starts[k + 1]], memory[k * n :], values[k + 1]
        update_predictor(kept, memory[offsets.size :], own, offsets[k], direct, starts[k])
        for i in range(n):
            mine[i] = kept[i] + eta[i]
            top[i] = mine[i] if mine[i] > top[i] else top[i]
    for mine in values:
        for i in range(n):
            total[i] += exp(mine[i] - top[i])
    for i in range(n):
        top[i] += log(total[i])
    for mine in values:
        for i in range(n):
            mine[i] -= top[i]
    return values


def rows(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    codes, counts, total = integers(data, _CODES), reals(data, _COUNTS), 0.0
    logs = _log_chances(data, eta, direct)
    for i in range(len(codes)):
        out[i] = counts[i] * logs[codes[i], i]
        total += out[i]
    return total


def gradient(data: Any, eta: Any, direct: Any, unused: float, out: Any) -> float:
    codes, counts, starts = integers(data, _CODES), reals(data, _COUNTS), integers(data, _STARTS)
    n, slopes = len(codes), _log_chances(data, eta, direct)
    columns = reals(data, _COLUMNS).reshape(-1, n)
    for k, mine in enumerate(slopes):
        for i in range(n):
            mine[i] = counts[i] * ((codes[i] == k) - exp(mine[i]))
    for i in range(n):
        out[i] = -slopes[0, i]
    for k in range(len(starts) - 1):
        for j in range(starts[k], starts[k + 1]):
            total = 0.0
            for i in range(n):
                total += columns[j, i] * slopes[k + 1, i]
            out[n + j] = total
    return 0.0
