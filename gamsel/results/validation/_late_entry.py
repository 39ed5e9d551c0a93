"""Whether held-out rows that enter late can stand for their population at a horizon."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import warn
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._ties import follow_up
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._states import States

_BEYOND_CHANCE, _NOTABLE = 3.3, 0.1  # in standard errors, and in sds of the risks' ranks


def warn_of_late_entry(held: Held, states: States, fewest_rows: int) -> None:
    """Those who are at risk at a time stand for all who have not yet entered."""
    assert held.horizon is not None
    times = held.design.family.as_times(held.outcome)
    if times.start is None or not (times.start > held.horizon.start).any():
        return
    squares = (1 / times.unweighted().weights) @ states.seen**2
    effective = states.seen.sum(axis=0)[squares > 0] ** 2 / squares[squares > 0]
    if effective.min() < fewest_rows:
        warn(
            "So few rows are at risk early that their events decide the measures at the horizon: "
            f"the weights leave only {effective.min():.0f} effective rows. Start later, by moving "
            "the early entries to a time at which many are at risk, and dropping those who have "
            "left by then."
        )
    elif _entry_goes_with(1 - states.chances[:, 0], times, held.horizon.time):
        warn(
            "The time of entry goes with the predicted risk, and the weights for late entry assume "
            "that it does not. So the calibration plot and all measures but the concordance are "
            "biased. Leave out time=, or model the time since entry, with the age at entry as a "
            "covariate."
        )


def _entry_goes_with(risk: Array, times: Outcome, horizon: float) -> bool:
    """Otherwise, each row that enters is like a random one of those who are then at risk."""
    from scipy.stats import rankdata

    assert times.start is not None and times.stop is not None
    start, weights = times.start, times.weights
    enters = (start == follow_up(times).entry) & (start > start.min()) & (start < horizon)

    def summed_at_entries(values: Array, ends: Array) -> Array:
        order = np.argsort(ends)
        passed = np.searchsorted(ends[order], start[enters], side="right")
        return np.append(0, np.cumsum(values[order]))[passed]

    ranks = rankdata(risk) / len(risk) * np.sqrt(12)  # of unit variance
    total, number = (
        summed_at_entries(values, start) - summed_at_entries(values, times.stop)
        for values in (weights * ranks, weights)
    )
    gaps = weights[enters] * (ranks[enters] - total / number)
    error = np.sqrt(gaps**2 @ (1 / times.unweighted().weights[enters]))
    return bool(abs(gaps.sum()) > max(_BEYOND_CHANCE * error, _NOTABLE * weights[enters].sum()))
