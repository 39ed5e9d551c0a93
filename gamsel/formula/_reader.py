"""Evaluates a fitted formula's variables on new data."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns
from gamsel.formula import _frame
from gamsel.formula._expression import Expression
from gamsel.formula._precision import is_short
from gamsel.formula._source import Source
from gamsel.formula._values import to_column


@dataclass(frozen=True, eq=False)
class Reader:
    """The formula's variables by label, and what their columns were in training.

    Attributes
    ----------
    units
        The unit of each column that was a date or a duration.
    sources
        Each column's type. Files of format version 1 have none, and take new data as they come.
    """

    expressions: dict[str, Expression]
    units: dict[str, str]
    sources: dict[str, Source]

    @property
    def knows_sources(self) -> bool:
        return bool(self.sources)

    def read(self, labels: Iterable[str], frame: pd.DataFrame) -> tuple[dict[str, Column], Array]:
        """The variables and their inputs on the complete rows, and which rows those are."""
        expressions = [self.expressions[label] for label in labels]
        raw = {name: _frame.lookup(frame, name) for e in expressions for name in e.inputs}
        kept = np.ones(len(frame), dtype=bool)
        for series in raw.values():
            kept &= ~_frame.is_missing(series)
        if not kept.any():
            return {}, kept
        data, index = self.conform(raw, kept), frame.index[kept]
        matched = {e.covariate for e in expressions if not e.computes}  # these refuse a new level
        for name in data.keys() & self.sources.keys() - matched:
            self.sources[name].warn_of_unseen(data[name], name)
        variables = {e.label: to_column(e.evaluate(data), e.label, "", index) for e in expressions}
        return self.inputs(variables, data) | variables, kept

    def conform(self, raw: Mapping[str, pd.Series], kept: Array) -> dict[str, pd.Series]:
        """The rows `kept`, with the training types, levels and order of levels."""
        if (
            not self.knows_sources
        ):  # fitted to single-precision numbers as they were, not as written
            raw = {n: s.astype(float) if is_short(s.dtype) else s for n, s in raw.items()}
        data, units = normalise_rows(raw, kept)
        for name, unit in units.items():
            _frame.check_unit(name, unit, self.units.get(name, ""))
        for name in data.keys() & self.sources.keys():
            data[name] = self.sources[name].conform(data[name], name)
        return data

    def inputs(self, labels: Iterable[str], data: Mapping[str, pd.Series]) -> dict[str, Column]:
        """The columns that these variables are computed from, where they are finite."""
        computed = (self.expressions[label] for label in labels)
        names = dict.fromkeys(name for e in computed if not e.is_column for name in e.inputs)
        columns = (_frame.as_column(data[name], name, self.units.get(name, "")) for name in names)
        return {
            column.label: column
            for column in columns
            if np.isfinite(column.values).all() and not self._names_an_expression(column.label)
        }

    def compute(self, label: str, inputs: Columns) -> Column:
        """A variable from checked values of its inputs."""
        expression, unknown = self.expressions[label], Source("any")
        if not expression.computes:
            return inputs[expression.covariate]
        data = {n: self.sources.get(n, unknown).series(inputs[n]) for n in expression.inputs}
        rows = pd.RangeIndex(len(inputs[expression.inputs[0]]))
        return to_column(expression.evaluate(data), label, "", rows)

    def _names_an_expression(self, name: str) -> bool:
        return name in self.expressions and not self.expressions[name].is_column


def raw_columns(expressions: Iterable[Expression], frame: pd.DataFrame) -> dict[str, pd.Series]:
    return {name: _frame.lookup(frame, name) for e in expressions for name in e.columns.values()}


def normalise_rows(
    raw: Mapping[str, pd.Series], kept: Array
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """The rows `kept` as floats, booleans or categoricals, and the unit of each time."""
    data, units = {}, {}
    for name, series in raw.items():
        rows = series if kept.all() else series[kept].reset_index(drop=True)
        data[name], unit = _frame.normalise(rows, name)
        if unit:
            units[name] = unit
    return data, units


def unit_of(expression: Expression, units: Mapping[str, str]) -> str:
    """That of a column of times, or of the difference of two."""
    found = {units.get(name, "") for name in expression.columns.values()}
    if expression.is_column:
        return found.pop()
    node = ast.parse(expression.code, mode="eval").body
    difference = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub)
    simple = sum(isinstance(part, ast.operator | ast.Call) for part in ast.walk(node)) == 1
    return _frame.DURATION if difference and simple and len(found) == 1 and any(found) else ""
