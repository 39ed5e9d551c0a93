"""The rows that a model is fitted to, or that it scores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column, Level, take
from gamsel.families.base._outcome import Outcome

_RUN = 20  # neighbouring rows that a sample keeps together, so that their correlation shows


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows to score: the variables of those that are complete, and where they are in `index`."""

    columns: dict[str, Column]
    index: pd.Index
    kept: Array

    @property
    def number(self) -> int:
        return int(self.kept.sum())

    def take(self, chosen: Array) -> "Rows":
        """Some of the complete rows, by their places among those."""
        return Rows(take(self.columns, chosen), self.index[self.kept][chosen], chosen >= 0)

    def spread(self, values: Array) -> Array:
        """`values` (number, ...) with a row of NaN for each incomplete row."""
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.kept] = values
        return full


@dataclass(frozen=True, eq=False)
class Training:
    """Everything that is known about single rows, and so all that `remove_data` removes.

    Under competing risks, `causes` has what each cause's model was fitted to.
    """

    rows: Rows
    outcome: Outcome
    subjects: tuple[Level, ...]
    causes: tuple[Outcome, ...] = ()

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
