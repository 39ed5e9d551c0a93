"""Finds the partition behind an error that shows only once its rows have been gathered."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, GamselError, in_partition, quietly

T = TypeVar("T")
_PARTICULARS = re.compile(r"'[^']*'|[-+]?\d[\d.,e+-]*|s\b|[, ]")  # values, counts and plurals


def naming_partition(attempt: Callable[[Array], T], partition: Array) -> T:
    """`attempt` takes a mask of the rows, and `partition` has each row's number."""
    try:
        return attempt(np.ones(len(partition), dtype=bool))
    except DataError as error:
        if (found := _culprit(attempt, partition, error)) is None:
            raise
    with in_partition(found[0]):
        raise found[1]


def _culprit(
    attempt: Callable[[Array], T], partition: Array, error: GamselError
) -> tuple[int, GamselError] | None:
    """By halving. None if no single partition has the error, or if every part has it."""

    def same_error(numbers: Array) -> GamselError | None:
        try:
            with quietly():
                attempt(np.isin(partition, numbers))
        except GamselError as other:
            wordings = {_PARTICULARS.sub("", str(one))[:40] for one in (error, other)}
            return other if len(wordings) == 1 else None
        return None

    suspects, is_local = np.unique(partition), False
    while len(suspects) > 1:
        halves = np.array_split(suspects, 2)
        guilty = [(half, own) for half in halves if (own := same_error(half)) is not None]
        if not guilty:
            return None
        (suspects, error), is_local = guilty[0], is_local or len(guilty) == 1
    return (int(suspects[0]), error) if is_local else None
