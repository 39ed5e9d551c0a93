"""The rows that a model is fitted to, or that it scores."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column, Level, completed, take
from gamsel.core._imputed import Imputed
from gamsel.families.base._outcome import Outcome
from gamsel.formula._kept_frames import KeptFrames
from gamsel.formula._stack import Stack

_RUN = 20  # neighbouring rows that a sample keeps together, so that their correlation shows


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows to score: the variables of those that are complete, and where they are in `index`.

    A pooled fit's training rows have the first imputation in `columns`, and the rest in `imputed`.
    """

    columns: dict[str, Column]
    index: pd.Index
    kept: Array
    imputed: dict[str, Imputed] = field(default_factory=dict)

    @property
    def number(self) -> int:
        return int(self.kept.sum())

    def take(self, chosen: Array) -> "Rows":
        """Some of the complete rows, by their places among those."""
        imputed = {label: own.take(chosen) for label, own in self.imputed.items()}
        return Rows(take(self.columns, chosen), self.index[self.kept][chosen], chosen >= 0, imputed)

    def completed(self, imputation: int) -> "Rows":
        return Rows(completed(self.columns, self.imputed, imputation), self.index, self.kept)

    def changed(self, change: Callable[["Rows"], "Rows"]) -> "Rows":
        """With a `change` of the columns made in every imputation."""
        if not self.imputed:
            return change(self)
        stack, stacked = Stack.of(self.columns, self.imputed)
        after = change(Rows(stacked, self.index[stack.origin], self.kept[stack.origin]))
        columns, imputed = stack.split(after.columns)
        return Rows(columns, self.index, self.kept, imputed)

    def spread(self, values: Array) -> Array:
        """`values` (number, ...) with a row of NaN for each incomplete row."""
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.kept] = values
        return full


@dataclass(frozen=True, eq=False)
class Training:
    """Everything that is known about single rows, and so all that `remove_data` removes.

    Under competing risks, `causes` has what each cause's model was fitted to. A pooled fit also
    keeps its `frames`.
    """

    rows: Rows
    outcome: Outcome
    subjects: tuple[Level, ...]
    causes: tuple[Outcome, ...] = ()
    frames: KeptFrames | None = None

    def completed(self, imputation: int) -> "Training":
        outcome, *causes = (one.completed(imputation) for one in (self.outcome, *self.causes))
        return Training(self.rows.completed(imputation), outcome, self.subjects, tuple(causes))

    def sample(self, most: int, unit: Array) -> "Training":
        """At most about `most` rows: evenly spaced runs of whole units, in their order."""
        if self.rows.number <= most:
            return self
        is_own = unit[0] == 0 and (np.diff(unit) == 1).all()
        place = unit if is_own else pd.factorize(unit)[0]  # in the order of first appearance
        run = place // max(_RUN * (place.max() + 1) // self.rows.number, 1)
        wanted = max((run.max() + 1) * most // self.rows.number, 1)
        is_chosen = np.zeros(run.max() + 1, dtype=bool)
        is_chosen[spaced(len(is_chosen), wanted)] = True
        chosen = np.flatnonzero(is_chosen[run])
        return Training(self.rows.take(chosen), self.outcome.take(chosen), ())

    def evened(self) -> "Training":
        """Each row kept as often as its sampling weight says, up to 1, and then unweighted."""
        assert self.outcome.sampling is not None
        passed = np.floor(np.cumsum(self.outcome.sampling.clip(max=1)))
        chosen = np.flatnonzero(np.diff(passed, prepend=0))
        return Training(self.rows.take(chosen), self.outcome.unweighted().take(chosen), ())
