"""Effective sample sizes and R-hat (Vehtari et al., 2021), for many quantities at once.

They equal those of arviz-stats, which takes longer over them than a small model takes to sample.
Draws have shape (quantities, chains, draws).
"""

from functools import lru_cache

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


def normal_scores(halves: Array) -> tuple[Array, Array]:
    """The normal quantile of each draw's rank within its quantity; and the same for its distance
    from the median. Ties share their mean rank. The number of draws must be even."""
    flat = halves.reshape(len(halves), -1)
    size, firsts = flat.shape[1], flat.shape[1] * np.arange(len(flat))[:, None]
    order = flat.argsort(axis=1) + firsts
    ordered = flat.take(order)

    # Outwards from the median, the distances are two sorted runs, which a stable sort only merges.
    outwards = np.concatenate([np.arange(size // 2)[::-1], np.arange(size // 2, size)])
    median = ordered[:, size // 2 - 1 : size // 2 + 1].mean(axis=1, keepdims=True)
    distances = np.abs(ordered.take(outwards, axis=1) - median)
    merged = distances.argsort(axis=1, kind="stable") + firsts

    scores = np.empty((2, flat.size))
    scores[0][order] = _scores_of_sorted(ordered)
    scores[1][order.take(outwards, axis=1).take(merged)] = _scores_of_sorted(distances.take(merged))
    return scores[0].reshape(halves.shape), scores[1].reshape(halves.shape)


def _scores_of_sorted(ordered: Array) -> Array:
    size = ordered.shape[1]
    by_twice_the_rank = _normal_quantiles(size)
    scores = np.tile(by_twice_the_rank[::2], len(ordered))
    as_next = np.zeros(ordered.size + 1, dtype=bool)
    np.equal(ordered[:, 1:], ordered[:, :-1], out=as_next[1:].reshape(ordered.shape)[:, :-1])
    first, last = np.flatnonzero(as_next[1:] != as_next[:-1]).reshape(-1, 2).T  # of each tied run
    shared = by_twice_the_rank[first % size + last % size]
    scores[as_next[1:] | as_next[:-1]] = np.repeat(shared, last - first + 1)
    return scores.reshape(ordered.shape)


@lru_cache(1)
def _normal_quantiles(size: int) -> Array:
    """Blom's, for the ranks 1, 1.5, 2 and so on."""
    return ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))
