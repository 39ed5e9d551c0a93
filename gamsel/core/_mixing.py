"""Effective sample sizes and R-hat (Vehtari et al., 2021), for many quantities at once.

They equal those of arviz-stats, which takes longer over them than a small model takes to sample.
Draws have shape (quantities, chains, draws).
"""

import numpy as np
from scipy.special import ndtri

from gamsel.core._arrays import Array

FEWEST = 4  # draws in a chain, for any of these to have a value


def split(draws: Array) -> Array:
    """Each chain's halves as chains of their own, which shows a drift."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., draws.shape[-1] - half :]], axis=1)


def effective_size(draws: Array) -> Array:
    """Of the mean, by Geyer's (1992) sum over pairs of lags: while positive, and never rising."""
    _, chains, length = draws.shape
    means, padded = draws.mean(axis=-1), 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = np.fft.irfft(power, padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    overall = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    with np.errstate(all="ignore"):
        correlations = 1 - (within - covariances) / overall
    correlations[:, 0] = 1

    number = max((length - 1) // 2, 1)
    even = correlations[:, : 2 * number : 2]
    pairs = even + correlations[:, 1 : 2 * number : 2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted)
    # The even lag of the first pair that is left out counts once, which steadies the estimate.
    beyond = np.arange(len(draws)), counted.sum(axis=1)
    last = np.where(pairs[beyond] >= 0, even[beyond], np.fmax(even[beyond], 0))
    size = chains * length
    return size / np.where(
        overall[:, 0] == 0, 1, np.maximum(2 * total - 1 + last, 1 / np.log10(size))
    )


def r_hat(draws: Array) -> Array:
    length, within = draws.shape[-1], draws.var(axis=-1, ddof=1).mean(axis=1)
    return np.sqrt(draws.mean(axis=-1).var(axis=1, ddof=1) / within + (length - 1) / length)


def normal_scores(draws: Array) -> Array:
    """The normal quantile of each draw's rank within its quantity. Ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    size, order = flat.shape[1], flat.argsort(axis=1)
    order = (order + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    is_new[::size] = True
    first = np.flatnonzero(is_new)
    runs = np.diff(first, append=flat.size)
    table = ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))  # by twice the rank
    scores = np.empty(flat.size)
    scores[order] = np.repeat(table[2 * (first % size) + runs - 1], runs)
    return scores.reshape(draws.shape)
