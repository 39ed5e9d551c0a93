"""Surv() -> the checked times and events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._averages import follow_up_shares
from gamsel.core._column import Column
from gamsel.core._errors import DataError, count, listing, quoted
from gamsel.families.base._outcome import Outcome, Response, comparison
from gamsel.families.survival._ties import without_rounding

_MOST_CODES = 5  # a column with more values is hardly a status


def read_surv(response: Response) -> Outcome:
    *times, status = response.columns
    n = len(status)
    outcome = Outcome(
        y=np.ones(n),
        weights=response.weights,
        shares=response.weights,
        offset=np.zeros(n),
        subject=response.subject,
        start=np.zeros(n),
        strata=np.zeros(n, np.intp),
    )
    for column in times:
        _check_time(column, may_be_date=len(times) == 2 and response.censoring == "right")
    if response.censoring == "interval2":
        return _within_intervals(outcome, *response.columns)
    y = read_events(status, ", ".join(column.label for column in times), response.censoring)
    start, stop = _start_and_stop(times)
    if response.censoring == "left":
        return _with_last_seen(outcome, np.where(y == 1, stop, 0.0), stop)
    if len(times) == 2 and response.subject is not None:
        _refuse_overlaps(response.subject, start, stop)
        shares = outcome.shares * follow_up_shares(response.subject, stop - start)
        outcome = replace(outcome, shares=shares)
    return replace(outcome, y=y, start=start, stop=stop)


def _within_intervals(outcome: Outcome, left: Column, right: Column, kind: Column) -> Outcome:
    closed = np.sign(kind.numbers())
    last_seen, stop = without_rounding(left.numbers(), right.numbers())
    if (wrong := stop < last_seen).any():
        raise DataError(
            f"{right.label!r} cannot be earlier than {left.label!r}, and is in "
            f"{count(int(wrong.sum()), 'row')}, such as {last_seen[wrong][0]:g} to "
            f"{stop[wrong][0]:g}. Where no event was seen, {right.label!r} must be missing or inf."
        )
    if not closed.any():
        raise DataError(
            f"There are no events: {right.label!r} is missing or inf in every row used."
        )
    return _with_last_seen(replace(outcome, y=closed), last_seen, stop)


def _with_last_seen(outcome: Outcome, last_seen: Array, stop: Array) -> Outcome:
    """If no event lies within an interval, the data are merely right-censored."""
    if not last_seen.any():
        raise DataError(
            "Every row is left-censored: nobody is known to have been without an event at any "
            "time, so the hazard has no upper limit."
        )
    is_exact = np.array_equal(last_seen, stop)
    return replace(outcome, stop=stop, last_seen=None if is_exact else last_seen)


def read_events(status: Column, times: str, censoring: str) -> Array:
    codes = status.categories()
    if not set(codes) <= {0, 1}:
        template = f"Surv({times}, {{}})"
        example = comparison(status, template)
        if codes == (1, 2):
            example = (
                template.format(f"{quoted(status.label)} == 2") + ", which is how R reads 1 and 2"
            )
        if 2 < len(codes) <= _MOST_CODES:
            example += ". For several kinds of event, use family='competing'"
        if len(codes) > _MOST_CODES and status.levels is None and "," not in times:
            example += (
                f". If it is the end of an interval, write Surv({times}, {quoted(status.label)}, "
                "type='interval2')"
            )
        raise DataError(
            f"The event indicator {status.label!r} must be 0 or 1, but holds {listing(codes)}. "
            f"Say which value is the event, as in {example}."
        )
    y = status.numbers()
    if not y.any() and censoring == "right":
        raise DataError(
            f"There are no events: {status.label!r} is 0 in every row used. "
            f"In Surv({times}, event), event is 1 for an event and 0 for censoring."
        )
    return y


def _check_time(column: Column, may_be_date: bool) -> None:
    if column.unit.startswith("days since") and not may_be_date:
        raise DataError(
            f"{column.label!r} holds dates, and Surv() needs the time under observation. "
            f"Subtract the date of entry, as in Surv({column.label} - entry, ...)."
        )
    if column.numbers().min() < 0:
        raise DataError(
            f"Times cannot be negative, and {column.label!r} holds {column.numbers().min():g}. "
            "Correct or remove those rows."
        )


def _start_and_stop(columns: Sequence[Column]) -> tuple[Array, Array]:
    entry, end = columns if len(columns) == 2 else (None, columns[0])
    stop = end.numbers()
    start = np.zeros(len(stop)) if entry is None else entry.numbers()
    if entry is not None and (wrong := stop <= start).any():
        raise DataError(
            f"{end.label!r} must be later than {entry.label!r}, and is not in "
            f"{count(int(wrong.sum()), 'row')}, such as {start[wrong][0]:g} to {stop[wrong][0]:g}. "
            "Remove them, or add a fraction of a time unit to their stop."
        )
    if not stop.max() > 1e-100:
        raise DataError(f"{end.label!r} is 0 in every row used: nobody was followed up.")
    equal_start, equal_stop = without_rounding(start, stop)
    if np.any((equal_stop == equal_start) & (stop > start)):  # a row that short was meant to be
        return start, stop
    return equal_start, equal_stop


def _refuse_overlaps(subject: Array, start: Array, stop: Array) -> None:
    order = np.lexsort((start, subject))
    subject, start, stop = subject[order], start[order], stop[order]
    overlap = (subject[1:] == subject[:-1]) & (start[1:] < stop[:-1] * (1 - 1e-12))
    if overlap.any():
        i = int(overlap.argmax())
        raise DataError(
            f"Two rows of one subject overlap in time: {start[i]:g} to {stop[i]:g}, and "
            f"{start[i + 1]:g} to {stop[i + 1]:g}. Check subject=; for clusters, use re()."
        )
