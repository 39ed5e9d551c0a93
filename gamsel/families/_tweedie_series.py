"""The part of Tweedie's density that is free of the mean (Dunn and Smyth, 2005)."""

import math
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled

_NEGLIGIBLE = 34.0  # a term this far below the largest, in logarithms, is lost to rounding
_TABLED = 400  # terms whose gamma functions serve all rows
_WIDE = 6.0  # an sd of the terms from which one in sd / 1.5 stands for all, exactly to rounding
_MOST_AMOUNTS = 1e12  # beyond this, rounding swamps the terms


def log_normaliser(y: Array, dispersion: Any, power: Any) -> Array:
    """Of the shape that the three broadcast to."""
    arrays = np.broadcast_arrays(y, dispersion, power)
    flat = (np.array(values, dtype=float).ravel() for values in arrays)
    return _log_sums(*flat).reshape(arrays[0].shape)


@Compiled
def _log_sums(y: Array, dispersion: Array, power: Array) -> Array:
    """Term j is z^j / (j! Gamma(j shape)). They are summed outwards from the largest."""
    found, table = np.zeros(len(y)), np.zeros(_TABLED)
    tabled_at = np.zeros(_TABLED)
    for i in range(len(y)):
        if y[i] == 0:
            continue
        p, log_y = power[i], math.log(y[i])
        shape, log_rate = (2 - p) / (p - 1), math.log(dispersion[i] * (2 - p))
        log_z = shape * (log_y - math.log(dispersion[i] * (p - 1))) - log_rate
        likeliest = math.exp((2 - p) * log_y - log_rate)
        if not (likeliest < _MOST_AMOUNTS and abs(log_z) < math.inf):
            found[i] = -math.inf
            continue
        sd = math.sqrt(likeliest / (1 + shape))
        stride, first = int(sd / 1.5) if sd >= _WIDE else 1, max(int(likeliest + 0.5), 1)
        top, total = -math.inf, 0.0
        for step in (stride, -stride):
            j = first if step > 0 else first + step
            while j >= 1:
                if j < _TABLED and tabled_at[j] == p:
                    gammas = table[j]
                else:
                    gammas = math.lgamma(j + 1.0) + math.lgamma(j * shape)
                    if j < _TABLED:
                        table[j], tabled_at[j] = gammas, p
                term = j * log_z - gammas
                if term > top:
                    top, total = term, total * math.exp(top - term) + 1
                elif term > top - _NEGLIGIBLE:
                    total += math.exp(term - top)
                else:
                    break
                j += step
        found[i] = top + math.log(stride * total) - log_y
    return found
