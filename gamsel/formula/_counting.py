"""How much each row of a frame counts, when a result is averaged over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._averages import follow_up_shares
from gamsel.core._errors import DataError
from gamsel.formula._parse import Formula
from gamsel.formula._reader import Reader
from gamsel.formula._table import PerRow, per_row, read_weights
from gamsel.formula._values import to_column


@dataclass(frozen=True)
class Counting:
    """Where the training frame held its weights, subjects and clusters; None if not in a column.

    Attributes
    ----------
    follow_up
        The variables at which a row starts and stops, if subjects are split into such rows.
    trials
        The variables of a binomial row's successes and failures.
    """

    weights: str | None = None
    subject: str | None = None
    follow_up: tuple[str, ...] = ()
    sampling: str | None = None
    trials: tuple[str, ...] = ()
    cluster: str | None = None
    sampling_strata: str | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, given: PerRow, formula: Formula) -> "Counting":
        """From the arguments of fit(). A Series counts as the frame's column if it equals that."""

        def column(value: Any) -> str | None:
            if isinstance(value, pd.Series) and str(value.name) in frame.columns:
                return str(value.name) if value.equals(frame[str(value.name)]) else None
            return value if isinstance(value, str) else None

        times, trials = formula.times, formula.response if formula.form == "cbind" else ()
        follow_up = times if given.subject is not None and len(times) == 2 else ()
        weights, subject, cluster, sampling, strata = map(column, given)
        return cls(weights, subject, follow_up, sampling, trials, cluster, strata)

    def columns_in(self, frame: pd.DataFrame) -> PerRow:
        """The fit's own columns that `frame` has too."""
        own = self.weights, self.subject, self.cluster, self.sampling, self.sampling_strata
        return PerRow(*(name if name in frame.columns else None for name in own))

    def weights_in(self, frame: pd.DataFrame, given: Any, kept: Array) -> Array | None:
        """Of the rows `kept`: those `given`, or else the fit's own columns that the frame has."""
        given = np.full(len(frame), given) if isinstance(given, int | float) else given
        own = [name for name in (self.weights, self.sampling) if name in frame.columns]
        factors = [
            read_weights(per_row("weights", one, frame)[kept], frame.index[kept])
            for one in (own if given is None else [given])
        ]
        return np.prod(factors, axis=0) if factors else None

    def trials_in(self, frame: pd.DataFrame, reader: Reader, kept: Array) -> Array | None:
        """Each kept row's trials, if the frame has its successes and failures."""
        inputs = [name for label in self.trials for name in reader.expressions[label].inputs]
        if not inputs or not all(name in frame.columns for name in inputs):
            return None
        columns, complete = reader.read(self.trials, frame[kept])
        if not complete.all():
            raise DataError(
                "Rows count by their trials, which some lack. Pass weights= with how much each "
                "counts, or weights=1 for once."
            )
        return np.sum([columns[label].numbers() for label in self.trials], axis=0)

    def parts_in(self, frame: pd.DataFrame, reader: Reader, kept: Array) -> Array | None:
        """Each kept row's part of its subject, if the frame names subjects."""
        if not self.follow_up or self.subject not in frame.columns:
            return None
        frame = frame[kept]
        subjects = to_column(frame[self.subject], str(self.subject), "", frame.index)
        lengths = np.ones(len(frame))
        inputs = [name for label in self.follow_up for name in reader.expressions[label].inputs]
        if all(name in frame.columns for name in inputs):
            columns, complete = reader.read(self.follow_up, frame)
            if complete.all():
                lengths = np.diff([columns[label].numbers() for label in self.follow_up], axis=0)[0]
            if not (complete.all() and (lengths > 0).all()):
                raise DataError(
                    f"A subject's rows count by their length, so {self.follow_up[1]!r} must be "
                    f"later than {self.follow_up[0]!r} in each. Drop those columns to count them "
                    "equally."
                )
        return follow_up_shares(subjects.codes(subjects.categories()), lengths)
