"""Passes over a Dask frame: a task on each partition, and the results combined in a fixed order."""

import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gamsel.core._blas import single_blas_thread
from gamsel.core._errors import count, in_partition, quietly
from gamsel.formula._frame import as_frame
from gamsel.formula._lazy import only_columns
from gamsel.sampler._progress import Progress

T = TypeVar("T")
_FAN_IN = 8  # results that are combined in one task


class Partitions:
    """The columns `names` of a Dask frame. It runs on whichever scheduler Dask is set to use."""

    def __init__(self, frame: Any, names: Collection[str], progress: bool | None) -> None:
        # Dask's further optimisation would merge partitions, and change their numbers.
        self._parts = only_columns(frame, names).simplify().to_delayed(optimize_graph=False)
        self.progress, self.passes = progress, 0

    def __len__(self) -> int:
        return len(self._parts)

    def total(
        self, task: Callable[[pd.DataFrame, int], T], combine: Callable[[Sequence[T]], T], what: str
    ) -> T:
        """`task` takes a partition and its number. `what` names the pass in the progress bar.

        Which worker does what changes neither the terms of a sum nor their order.
        """
        from dask.delayed import delayed

        held = delayed(_Job(task, combine), traverse=False)  # so the graph holds it only once
        results = [delayed(_run)(held, part, number) for number, part in enumerate(self._parts)]
        while len(results) > 1:
            firsts = range(0, len(results), _FAN_IN)
            results = [delayed(_combine)(held, *results[i : i + _FAN_IN]) for i in firsts]
        self.passes += 1
        name = f"Pass {self.passes} over {count(len(self), 'partition')}: {what}"
        # Threads that evaluate a formula side by side can leave the warnings' filters changed.
        with closing(Progress(1, self.progress, name, False)) as tick, warnings.catch_warnings():
            found = results[0].compute()
            tick(1)
        return found


class _Job:
    def __init__(self, task: Callable[..., Any], combine: Callable[..., Any]) -> None:
        self.task, self.combine = task, combine


def _run(job: _Job, partition: Any, number: int) -> Any:
    with quietly(), single_blas_thread(), np.errstate(all="ignore"), in_partition(number):
        return job.task(as_frame(partition), number)


def _combine(job: _Job, *results: Any) -> Any:
    with np.errstate(all="ignore"):
        return job.combine(results)
