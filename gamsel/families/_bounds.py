"""Surv() as a censored measurement: the bounds that each row's value lies between."""

from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, FormulaError, count
from gamsel.core._rounding import SAME
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.survival._response import read_events
from gamsel.formula._frame import is_date


def read_bounds(response: Response, family: str) -> Outcome:
    *values, status = response.columns
    for column in values:
        if is_date(column.unit):
            raise DataError(
                f"{column.label!r} holds dates. Subtract the date of entry, as in "
                f"Surv({column.label} - entry, ...)."
            )
    if response.censoring == "interval2":
        lower, upper = _of_intervals(response)
    elif len(values) == 1:
        value = values[0].numbers()
        is_exact = read_events(status, values[0].label, response.censoring) == 1
        lower = np.where(is_exact | (response.censoring == "right"), value, -np.inf)
        upper = np.where(is_exact | (response.censoring == "left"), value, np.inf)
    else:
        raise FormulaError(
            f"The {family} family has no delayed entry and no covariates that change over time, "
            f"so it cannot take {response.label}. Use family='weibull' or 'cox'. For a value "
            "between two bounds, write Surv(left, right, type='interval2')."
        )
    y = (np.where(np.isinf(lower), upper, lower) + np.where(np.isinf(upper), lower, upper)) / 2
    outcome = Outcome(y, response.weights, response.weights, np.zeros(len(y)), response.subject)
    return replace(outcome, lower=lower, upper=upper)


def _of_intervals(response: Response) -> tuple[Array, Array]:
    left, right, kind = response.columns
    lower = np.where(kind.numbers() == 2, -np.inf, left.numbers())
    upper = np.where(kind.numbers() == 0, np.inf, right.numbers())
    upper = np.where(np.isclose(lower, upper, rtol=SAME, atol=0), lower, upper)
    if (wrong := upper < lower).any():
        raise DataError(
            f"{right.label!r} cannot be below {left.label!r}, and is in "
            f"{count(int(wrong.sum()), 'row')}, such as {lower[wrong][0]:g} to "
            f"{upper[wrong][0]:g}. An open end must be missing or infinite."
        )
    return lower, upper


def refuse_unbounded(lower: Array, upper: Array, label: str) -> None:
    """If one value lies within the bounds of every row, the spread would fall to zero at it."""
    for side, ends in (("right", upper), ("left", lower)):
        if np.isinf(ends).all():
            raise DataError(
                f"Every row of {label} is {side}-censored, so the data do not bound the response "
                "on that side. Check which value of the indicator means that it was seen."
            )
    if lower.max() <= upper.min():
        raise DataError(
            f"Every row of {label} allows one and the same value, so the data say nothing of its "
            "spread. If all rows share one limit, model which side they lie on, with "
            "family=gamsel.Binomial('probit')."
        )


def censoring_facts(lower: Array, upper: Array, weights: Array) -> dict[str, str]:
    is_exact, is_right = lower == upper, np.isinf(upper)
    is_left = np.isinf(lower) & ~is_right
    kinds = {"exact": is_exact, "left-censored": is_left, "right-censored": is_right}
    kinds["within an interval"] = ~(is_exact | is_left | is_right)
    counts = {kind: weights @ rows for kind, rows in kinds.items()}
    return {"Values": ", ".join(f"{n:,.10g} {kind}" for kind, n in counts.items() if n)}


def as_times(outcome: Outcome, lower: Array, upper: Array) -> Outcome:
    """As a survival family would hold these bounds, of which none is negative."""
    is_event = np.isfinite(upper)
    stop = np.where(is_event, upper, lower)
    return replace(
        outcome,
        y=1.0 * is_event,
        start=np.zeros(len(stop)),
        stop=stop,
        strata=np.zeros(len(stop), np.intp) if outcome.strata is None else outcome.strata,
        last_seen=None if np.array_equal(lower, stop) else lower,
        lower=None,
        upper=None,
    )


def as_ranked_times(outcome: Outcome) -> Outcome:
    """Times in the order of any response's values, for a concordance."""
    ends = [outcome.y if one is None else one for one in (outcome.lower, outcome.upper)]
    values = np.concatenate(ends)
    ranks = np.unique(np.append(-np.inf, values), return_inverse=True)[1][1:]
    return as_times(outcome, *np.split(np.where(values == np.inf, np.inf, ranks), 2))
