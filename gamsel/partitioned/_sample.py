"""The first pass: a sample of the rows that misses no level and no extreme.

Every row draws a random priority. The sample holds the rows of the lowest priorities overall, and
again within each of many cells, such as a factor's levels. A row's chance of being kept is then the
highest priority that any of its cells lets in (Cohen and Kaplan, 2007). Two such samples merge into
a third, so it takes one pass, and the order of the rows does not matter.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column, end_to_end, take
from gamsel.formula._frame import as_column
from gamsel.formula._learn import learn
from gamsel.formula._parse import Formula
from gamsel.formula._table import PerRow, RowCounts, Table, read_training
from gamsel.formula._transforms import LEARNS
from gamsel.partitioned._refusals import MOST_LEVELS, too_many_levels
from gamsel.terms._kinds import KINDS

_SEED = 7_000_003  # it is fixed: the bases must not depend on the user's
_ROWS_PER_LEVEL, _ROWS_PER_MAGNITUDE = 20, 10
_MOST_CLASSES, _SHARE_OF_CLASSES = 30, 0.1  # of the response; and of the size, for all together
_MOST_CELLS = 5000  # of the factors in one term


@dataclass(frozen=True)
class KeptRows:
    """The usable rows that are still in the sample, and the `counts` of all that were seen.

    `values` are the variables that make the cells. Those in `many_valued` have been seen to have
    too many values for that.
    """

    frame: pd.DataFrame
    values: dict[str, Column]
    priority: Array
    partition: Array
    counts: RowCounts
    many_valued: frozenset[str] = frozenset()

    def take(self, rows: Array) -> "KeptRows":
        return replace(
            self,
            frame=self.frame.iloc[rows],
            values=take(self.values, rows),
            priority=self.priority[rows],
            partition=self.partition[rows],
        )


@dataclass(frozen=True)
class Sampling:
    """How to draw about `size` rows for a `formula`, in which sel(.) skips no column."""

    formula: Formula
    given: PerRow
    missing: str
    size: int

    def of_partition(self, frame: pd.DataFrame, number: int) -> KeptRows:
        table = read_training(self.formula.copy(), frame, self.given, self.missing, fewest=0)
        rows = len(table.index)
        priority = np.random.default_rng([_SEED, number]).random(rows)
        usable = frame if table.kept.all() else frame[table.kept]
        values, counts = _variables(table) if rows else {}, table.counts(table.weights)
        return self._thinned(KeptRows(usable, values, priority, np.full(rows, number), counts))

    def merged(self, parts: Sequence[KeptRows]) -> KeptRows:
        filled = [part for part in parts if len(part.priority)] or parts[:1]
        shared = [key for key in filled[0].values if all(key in part.values for part in filled)]
        whole = KeptRows(
            joined_frames([part.frame for part in filled]),
            {key: end_to_end([part.values[key] for part in filled]) for key in shared},
            np.concatenate([part.priority for part in filled]),
            np.concatenate([part.partition for part in filled]),
            _added([part.counts for part in parts]),
            frozenset().union(*(part.many_valued for part in parts)),
        )
        return self._thinned(whole)

    def finished(self, drawn: KeptRows) -> tuple[KeptRows, Array]:
        """With each row's chance. A row that only marked a cell's limit is left out."""
        chances = self._chances(drawn, self._codes(drawn))
        rows = np.flatnonzero(drawn.priority < chances)
        return drawn.take(rows), chances[rows]

    def _thinned(self, drawn: KeptRows) -> KeptRows:
        if not len(drawn.priority):
            return drawn
        codes = self._codes(drawn)
        drawn = replace(drawn, many_valued=frozenset(drawn.values.keys() - codes.keys()))
        return drawn.take(drawn.priority <= self._chances(drawn, codes))

    def _codes(self, drawn: KeptRows) -> dict[str, Array]:
        """For each variable of few values, the number of each row's."""
        found, labels = {}, self._labels(drawn)
        for key, column in drawn.values.items():
            codes = None if key in drawn.many_valued else _numbered(column.values)
            if codes is not None:
                found[key] = codes
            elif key in labels:
                raise too_many_levels(key, column.take(slice(100)).categories())
        return found

    def _labels(self, drawn: KeptRows) -> set[str]:
        """The variables that the model takes as categories."""
        formula = self.formula
        groups = (term.arguments[0] for term in formula.terms if KINDS[term.kind].takes_labels)
        factors = (key for key, v in drawn.values.items() if v.levels is not None or v.boolean)
        return {*groups, *formula.strata, *factors} & formula.expressions.keys()

    def _chances(self, drawn: KeptRows, codes: dict[str, Array]) -> Array:
        priority = drawn.priority
        if len(priority) <= self.size:
            return np.ones(len(priority))
        usual = np.partition(priority, self.size)[self.size]
        chances, is_in = np.full(len(priority), usual), priority <= usual
        for cells, wanted in self._cells(drawn, codes):
            is_short = np.bincount(cells[is_in], minlength=cells.max() + 1) <= wanted
            rows = np.flatnonzero(is_short[cells])
            chances[rows] = np.maximum(chances[rows], _limits(priority[rows], cells[rows], wanted))
        for values, cells in self._ranges(drawn, codes):
            chances[_extremes(values, cells)] = 1.0
        return chances

    def _cells(self, drawn: KeptRows, codes: dict[str, Array]) -> Iterator[tuple[Array, int]]:
        """Each row's cell, and how many rows a cell is to keep."""
        classes, labels = self._classes(drawn, codes), self._labels(drawn)
        yield classes, max(int(_SHARE_OF_CLASSES * self.size / (classes.max() + 1)), 1)
        for own in codes.values():
            yield own, _ROWS_PER_LEVEL
            yield _crossed([own, classes]), 1  # or the sample would show a separation that is none
        for key in drawn.values.keys() - codes.keys():
            yield _magnitudes(drawn.values[key].values), _ROWS_PER_MAGNITUDE
        for variables in self._terms():
            factors = [codes[key] for key in variables if key in labels and key in codes]
            if len(factors) > 1 and (cells := _crossed(factors)).max() < _MOST_CELLS:
                yield cells, _ROWS_PER_LEVEL
                yield _crossed([cells, classes]), 1

    def _ranges(self, drawn: KeptRows, codes: dict[str, Array]) -> Iterator[tuple[Array, Any]]:
        """Numbers, each with the cells within which their extremes are kept; None for all rows."""
        labels = self._labels(drawn)
        numbers = {key: v.values for key, v in drawn.values.items() if v.levels is None}
        yield from ((values, None) for values in numbers.values())
        classes = self._classes(drawn, codes)
        yield from ((numbers[key], classes) for key in self._response(drawn) if key in numbers)
        for variables in self._terms():
            factors = [codes[key] for key in variables if key in labels and key in codes]
            amounts = [numbers[key] for key in variables if key in numbers and key not in labels]
            if factors and amounts and (cells := _crossed(factors)).max() < _MOST_CELLS:
                yield from ((values, cells) for values in amounts)

    def _classes(self, drawn: KeptRows, codes: dict[str, Array]) -> Array:
        """Of the response: its category or status, and which of its columns are zero."""
        response = self._response(drawn)
        columns = (drawn.values[key] for key in response)
        parts = [column.values == 0 for column in columns if column.levels is None]
        parts += [codes[k] for k in response[-1:] if k in codes and codes[k].max() < _MOST_CLASSES]
        return _crossed([np.zeros(len(drawn.priority), np.intp), *parts])

    def _response(self, drawn: KeptRows) -> list[str]:
        keys = [*self.formula.response, *[_KIND_OF_INTERVAL] * bool(self.formula.interval)]
        return [key for key in keys if key in drawn.values]

    def _terms(self) -> list[Sequence[str]]:
        formula = self.formula
        return [*formula.plain, *(term.variables for term in formula.terms), formula.strata]


_KIND_OF_INTERVAL = "~kind"  # no label can look like this


def _variables(table: Table) -> dict[str, Column]:
    """The frame's columns, and each variable that learns nothing from the other rows."""
    formula, ones = table.formula, np.ones(len(table.index))
    found = {
        "~weights": Column("", table.weights * (1 if table.sampling is None else table.sampling))
    }
    found |= dict(zip((*formula.interval, _KIND_OF_INTERVAL), table.interval, strict=False))
    for label, expression in formula.expressions.items():
        if label not in found and not set(expression.functions.values()) & set(LEARNS):
            constants = len(expression.constants)
            column = table.checked(label, learn(expression, table.data, ones))
            if len(expression.constants) == constants and not column.parts:
                found[label] = column
    inputs = table.data.keys() - found.keys()
    return found | {name: as_column(table.data[name], name) for name in sorted(inputs)}


def _numbered(values: Array) -> Array | None:
    """None if there are too many different ones."""
    if len(pd.unique(values[spaced(len(values), 3 * MOST_LEVELS)])) > MOST_LEVELS:
        return None
    codes, distinct = pd.factorize(values)
    return codes if len(distinct) <= MOST_LEVELS else None


def _magnitudes(values: Array) -> Array:
    """Four cells to each doubling, which cover a long tail alike in every partition."""
    return (np.ascontiguousarray(values, float).view(np.uint64) >> np.uint64(50)).astype(np.intp)


def _crossed(parts: Sequence[Array]) -> Array:
    codes = parts[0]
    for part in parts[1:]:
        codes = pd.factorize(codes * (int(part.max()) + 1) + part)[0]
    return codes


def _limits(priority: Array, cells: Array, wanted: int) -> Array:
    """For each row, the priority below which its cell has the `wanted` rows, or else 1."""
    order = np.lexsort((priority, cells))
    ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    limits, marks = np.ones(cells.max(initial=0) + 1), order[ranks == wanted]
    limits[cells[marks]] = priority[marks]
    return limits[cells]


def _extremes(values: Array, cells: Array | None) -> Array:
    if cells is None:
        return np.array([values.argmin(), values.argmax()])
    groups = pd.Series(values).groupby(cells)
    return np.append(groups.idxmin(), groups.idxmax())


def _added(each: Sequence[RowCounts]) -> RowCounts:
    given, used, weight, missing, empty, recoverable = zip(*each, strict=True)
    gaps = dict(sum(map(Counter, missing), Counter[str]()))
    return RowCounts(sum(given), sum(used), sum(weight), gaps, sum(empty), sum(recoverable))


def joined_frames(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A column of categories stays one. If they differ between the frames, they are sorted."""
    joined = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and joined[name].dtype != "category":
            joined[name] = joined[name].astype("category")
    return joined
