"""What the families with a log link share, and those of counts among them."""

from typing import ClassVar

import numpy as np
from scipy.special import betainc

from gamsel.core._arrays import Array
from gamsel.core._rounding import is_fractional
from gamsel.families.base._family import Family
from gamsel.families.base._links import LOG
from gamsel.families.base._outcome import Outcome


class LogLinked(Family):
    """What families with the log link share."""

    scale_name = "log mean"
    ratio_name: ClassVar[str | None] = "mean ratio"

    def mean(self, eta: Array) -> Array:
        return LOG.mean(eta)

    def link(self, mean: Array) -> Array:
        return LOG.predictor(mean)

    def _start(self, outcome: Outcome) -> float:
        top = outcome.offset.max()
        exposure = outcome.weights @ np.exp(outcome.offset - top)
        return float(np.log(outcome.weights @ outcome.y / exposure) - top)


class Counts(LogLinked):
    """What families of counts share."""

    scale_name = "log rate"
    mean_name = "rate"
    ratio_name = "rate ratio"
    _sd_of_log_dispersion = 2.5  # the data cannot tell a small dispersion from none

    def check(self, y: Array) -> str | None:
        return not_counts(y)

    def _open_side(self, outcome: Outcome) -> Array:
        return -1 * (outcome.y == 0)


def draw_counts(rng: np.random.Generator, mean: Array) -> Array:
    # NumPy refuses means near 2**63; that far up, a count equals its mean to nine digits.
    return np.where(mean < 1e18, rng.poisson(np.minimum(mean, 1e18)), mean)


def binomial_tails(outcome: Outcome, chance: Array) -> tuple[Array, Array]:
    """The chances of fewer successes than each row has, and of more."""
    trials = np.ones(len(chance)) if outcome.trials is None else outcome.trials
    successes, failures = np.round(trials * outcome.y), np.round(trials * (1 - outcome.y))
    below = betainc(failures + 1, successes.clip(1), 1 - chance) * (successes > 0)
    return below, betainc(successes + 1, failures.clip(1), chance) * (failures > 0)


def not_counts(y: Array) -> str | None:
    if y.min() < 0:
        return f"counts cannot be negative, and one is {y.min():g}. Correct or remove those rows."
    fractional = is_fractional(y)
    if fractional.any():
        return (
            f"counts are whole numbers, and one is {y[fractional][0]:.10g}. For a rate, model the "
            "count and add offset(log(exposure)). For amounts, use family='gamma', or 'tweedie' if "
            "there are zeros."
        )
    return f"counts must be below 1e12, and one is {y.max():g}." if y.max() >= 1e12 else None
