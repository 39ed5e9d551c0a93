"""Draws -> the four `mean*` columns."""

from collections.abc import Callable

import numpy as np

from gamsel._arrays import Array

COLUMNS = ("mean", "mean_se", "mean_ci_lower", "mean_ci_upper")


def interval(draws: Array, alpha: float) -> Array:
    """The equal-tailed interval over the last axis, which becomes one of length two."""
    ordered = np.sort(draws, axis=-1)
    position = np.array([alpha / 2, 1 - alpha / 2]) * (draws.shape[-1] - 1)
    below, above = (ordered[..., f(position).astype(int)] for f in (np.floor, np.ceil))
    share = position % 1
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(below - above), below + share * (above - below), above)


def summarise(draws: Array, alpha: float) -> Array:
    """(..., draws) -> (..., 4), in the order of COLUMNS."""
    with np.errstate(over="ignore", invalid="ignore"):
        moments = np.stack([draws.mean(axis=-1), draws.std(axis=-1, ddof=1)], axis=-1)
    return np.concatenate([moments, interval(draws, alpha)], axis=-1)


def band(
    draws: Array, alpha: float, simultaneous: bool, transform: Callable[[Array], Array]
) -> Array:
    """As `summarise` for draws (points, draws) after a rising `transform`.

    A simultaneous band is the narrowest pointwise band that holds 1 - alpha of the whole curves.
    """
    if simultaneous:
        varying, total = draws[np.ptp(draws, axis=1) > 0], draws.shape[1]
        if len(varying):
            ranks = varying.argsort(axis=1).argsort(axis=1)
            depth = np.minimum(ranks, total - 1 - ranks).min(axis=0)
            alpha = min(2 * np.quantile(depth, alpha, method="lower") / (total - 1), alpha)
    with np.errstate(over="ignore"):
        return summarise(transform(draws), alpha)
