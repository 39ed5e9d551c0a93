"""The measures as a frame, with standard errors over the independent units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from gamsel.core._arrays import Array
from gamsel.results._intervals import COLUMNS
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._measures import measures

_SHARES = "concordance", "auc"


def variance(held: Held, influence: Array) -> float:
    """Of an estimate on which the rows have this influence.

    In folds, each row has also trained the others' forecasts. Where those are noise, that doubles
    the variance, and where they are stable it adds nothing.
    """
    totals, units = np.bincount(held.unit, influence, len(held.frequencies)), max(_units(held), 2)
    return float(
        np.sum(totals**2 / held.frequencies) * units / (units - 1) * (1 + held.instability)
    )


def reach(held: Held, alpha: float) -> float:
    """Of an interval, in standard errors."""
    return float(stdtrit(max(_units(held) - 1, 1), 1 - alpha / 2))


def _units(held: Held) -> float:
    return float(held.frequencies.sum())


def table(each: Sequence[Held], alpha: float) -> pd.DataFrame:
    """Of one set of rows; or of several completions of them, pooled by Rubin's rules."""
    found = [measures(held) for held in each]
    values = np.array([[one.value for one in own.values()] for own in found])
    variances = [
        [variance(held, one.influence) for one in own.values()]
        for held, own in zip(each, found, strict=True)
    ]
    between = values.var(axis=0, ddof=1) * (1 + 1 / len(each)) if len(each) > 1 else 0.0
    mean, se = values.mean(axis=0), np.sqrt(np.mean(variances, axis=0) + between)
    sides = reach(each[0], alpha) * np.array([-1, 1])
    rows = [
        [value, error, *_interval(key.name, value, sides * error)]
        for key, value, error in zip(found[0], mean, se, strict=True)
    ]
    return pd.DataFrame(rows, pd.Index([key.text for key in found[0]], name="measure"), COLUMNS)


def _interval(measure: str, value: float, sides: Array) -> Array:
    """On a scale that keeps it within the measure's range."""
    if measure in _SHARES and 0 < value < 1:
        return expit(logit(value) + sides / (value * (1 - value)))
    if measure == "brier" and value > 0:
        return value * np.exp(sides / value)
    if measure == "r_squared" and value < 1:
        return 1 - (1 - value) * np.exp(-sides / (1 - value))
    return value + sides
