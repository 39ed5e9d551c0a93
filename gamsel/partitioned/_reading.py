"""A partition -> training rows, under the design that the sample has settled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, chunks, spaced
from gamsel.core._column import end_to_end
from gamsel.design._assembled import Assembled
from gamsel.design._design import Design
from gamsel.design._observed import response_in, variables_of
from gamsel.design._rows import Rows, Training
from gamsel.families.base._outcome import Outcome, Response
from gamsel.formula._parse import Formula
from gamsel.formula._table import PerRow, choose_rows, read_training

_CELLS, _FEWEST_ROWS = 40_000_000, 5000  # of a slice; the first keeps it to some 300 MB
_WORKING_COLUMNS = 40
_ROWS_TO_BIN = 30_000  # with fewer, the bins would be as many as the rows
_ANCHORS = 60


@dataclass(frozen=True)
class PartitionReader:
    """`formula` says which rows are usable, as it did for the sample.

    A partition of sorted rows may hold no event, or one category alone. So its response is read
    behind the `anchors`, which are some rows of the sample's. Sampling weights are multiplied by
    `per_sampling_weight`.
    """

    design: Design
    formula: Formula
    given: PerRow
    anchors: Response
    per_sampling_weight: float

    @classmethod
    def of(
        cls, sample: Assembled, formula: Formula, given: PerRow, per_sampling_weight: float
    ) -> "PartitionReader":
        assert sample.response is not None
        anchors = _anchors(sample.response, sample.training.outcome)
        return cls(sample.design, formula, given, anchors, per_sampling_weight)

    def slices(self, frame: pd.DataFrame) -> Iterator[Training]:
        """The usable rows, so few at a time that a worker's memory is safe."""
        kept = choose_rows(self.formula.copy(), frame, self.given, "drop", fewest=0).kept
        usable, design = frame if kept.all() else frame[kept], self.design
        direct = sum(effect.width for effect in design.direct_effects)
        width = min(design.width + 4 * direct + _WORKING_COLUMNS, _CELLS // _FEWEST_ROWS)
        for some in chunks(len(usable), width, _CELLS) if len(usable) else ():
            yield self._read(usable.iloc[some])

    def _read(self, frame: pd.DataFrame) -> Training:
        design, number = self.design, len(frame)
        columns, complete = design.reader.read(variables_of(design), frame)
        outcome = self._outcome(frame)
        outcome = replace(outcome, offset=outcome.offset + design.offset(columns, number))
        if design.strata:
            outcome = replace(outcome, strata=design.profiles(columns, number).strata)
        return Training(Rows(columns, frame.index, complete), outcome, ())

    def _outcome(self, frame: pd.DataFrame) -> Outcome:
        own = {label: self.design.expressions[label].copy() for label in self.formula.response}
        formula = replace(self.formula, terms=[], expressions=own)
        table = read_training(formula, frame, self.given, "drop", fewest=0)
        response, anchors = response_in(self.design, formula, table, frame), self.anchors
        pairs = zip(anchors.columns, response.columns, strict=True)
        weights = np.append(anchors.weights, response.weights)
        both = replace(anchors, columns=tuple(map(end_to_end, pairs)), weights=weights)
        outcome = self.design.family.read(both).take(np.arange(len(anchors.weights), len(weights)))
        if table.sampling is None:
            return outcome
        return outcome.weighted(table.sampling * self.per_sampling_weight)


def storage_for(training: Training) -> str:
    """As a local fit of very many rows holds its design."""
    return "bins" if training.rows.number >= _ROWS_TO_BIN else "tables"


def _anchors(response: Response, outcome: Outcome) -> Response:
    """Each category of the response, or some of its values; and each column's extremes."""
    firsts = np.unique(outcome.y, return_index=True)[1]
    ends = [end(column.values) for column in response.columns for end in (np.argmin, np.argmax)]
    rows: Array = np.union1d(firsts[spaced(len(firsts), _ANCHORS)], ends)
    columns = tuple(column.take(rows) for column in response.columns)
    return replace(response, columns=columns, weights=response.weights[rows])
