"""Reads a formula's variables from a frame, under one row mask."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gamsel._arrays import Array
from gamsel._column import Column
from gamsel._errors import DataError, GamselError, count, listing, warn
from gamsel.formula import _frame
from gamsel.formula._expression import Expression
from gamsel.formula._functions import Marked
from gamsel.formula._parse import Formula
from gamsel.formula._values import check_factor, to_column, warn_of_identifier, warn_of_lookalikes


@dataclass
class Table:
    """The rows that a model uses.

    Attributes
    ----------
    kept
        Which rows of the frame those are, by position.
    missing
        The number of missing values in each column that had any.
    empty
        The number of complete rows left out for having no weight or no trials.
    units
        The unit of each column that was a date or a duration.
    contrasts
        For each variable written as C(...), its contrasts or None.
    declared
        The variables that came with a categorical dtype.
    """

    columns: dict[str, Column]
    kept: Array
    weights: Array
    subject: Column | None = None
    missing: dict[str, int] = field(default_factory=dict)
    empty: int = 0
    units: dict[str, str] = field(default_factory=dict)
    contrasts: dict[str, Any] = field(default_factory=dict)
    declared: set[str] = field(default_factory=set)

    def check_factor(self, label: str) -> None:
        """Check a variable that will be coded as dummies unless it is numeric."""
        if label not in self.contrasts:
            check_factor(self.columns[label], label in self.declared)


def read_training(
    formula: Formula, frame: pd.DataFrame, weights: Any, subject: Any, missing: str
) -> Table:
    """Mask the rows, then evaluate every variable on those that remain."""
    _skip_constants(formula, frame)
    raw = _raw(formula.expressions.values(), frame)
    extra = {
        name: _per_row(name, given, frame)
        for name, given in (("weights", weights), ("subject", subject))
        if given is not None
    }
    gaps = {name: _frame.is_missing(series) for name, series in raw.items()}
    gaps |= {str(series.name): _frame.is_missing(series) for series in extra.values()}
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    described = ", ".join(f"{number:,} in {name!r}" for name, number in counts.items())
    if counts and missing == "raise":
        raise DataError(f"Values are missing: {described}. Fill them, or use missing='drop'.")
    kept = ~np.any(list(gaps.values()), axis=0)
    complete = int(kept.sum())
    frequencies = np.ones(complete)
    if "weights" in extra:
        frequencies = _weights(extra["weights"][kept], frame.index[kept])
        kept[kept] = frequencies > 0
        frequencies = frequencies[frequencies > 0]
    if formula.form == "cbind" and kept.any():  # a row without trials says nothing
        tried = _has_trials(formula, raw, kept, frame.index[kept])
        kept[kept], frequencies = tried, frequencies[tried]
    if len(frequencies) < 2:
        cause = f" Values are missing: {described}." if counts else ""
        cause += " The other complete rows have zero weight." * (complete > len(frequencies))
        raise DataError(f"The data have {count(len(frequencies), 'usable row')}; too few.{cause}")

    index = frame.index[kept]
    data, units = _normalise(raw, kept)
    table = Table({}, kept, frequencies, missing=counts, empty=complete - len(index), units=units)
    if "subject" in extra:
        table.subject = to_column(extra["subject"][kept], "subject", "", index)
    for label, expression in formula.expressions.items():
        value = expression.learn(data)
        column = table.columns[label] = to_column(value, label, _unit(expression, units), index)
        expression.rowwise = expression.is_column or _is_rowwise(expression, data, column)
        warn_of_lookalikes(column)
        if isinstance(value, Marked):
            table.contrasts[label] = value.contrasts
        elif not expression.is_column or raw[label].dtype == "category":
            table.declared.add(label)
    for term in formula.terms:
        if term.from_dot:
            warn_of_identifier(table.columns[term.arguments[0]])
    return table


def read_new(
    expressions: Iterable[Expression], frame: pd.DataFrame, units: Mapping[str, str]
) -> tuple[dict[str, Column], Array]:
    """The variables on the complete rows of `frame`, and which rows those are."""
    expressions = list(expressions)
    raw = _raw(expressions, frame)
    kept = np.ones(len(frame), dtype=bool)
    for series in raw.values():
        kept &= ~_frame.is_missing(series)
    if not kept.any():
        return {}, kept
    data, found = _normalise(raw, kept)
    for name in found.keys() - units.keys():
        raise DataError(
            f"{name!r} holds dates or durations, but the model was fitted to plain numbers. "
            "Convert it to the same unit."
        )
    index = frame.index[kept]
    return {e.label: to_column(e.evaluate(data), e.label, "", index) for e in expressions}, kept


def _raw(expressions: Iterable[Expression], frame: pd.DataFrame) -> dict[str, pd.Series]:
    return {name: _frame.lookup(frame, name) for e in expressions for name in e.columns.values()}


def _normalise(
    raw: Mapping[str, pd.Series], kept: Array
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    data, units = {}, {}
    for name, series in raw.items():
        rows = series if kept.all() else series[kept].reset_index(drop=True)
        data[name], unit = _frame.normalise(rows, name)
        if unit:
            units[name] = unit
    return data, units


def _unit(expression: Expression, units: Mapping[str, str]) -> str:
    found = {units.get(name, "") for name in expression.columns.values()}
    if expression.is_column:
        return found.pop()
    node = ast.parse(expression.code, mode="eval").body
    difference = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub)
    simple = sum(isinstance(part, ast.operator | ast.Call) for part in ast.walk(node)) == 1
    return _frame.DURATION if difference and simple and len(found) == 1 and any(found) else ""


def _is_rowwise(expression: Expression, data: Mapping[str, pd.Series], full: Column) -> bool:
    """Whether a few rows, evaluated on their own, get the values that they had among all."""
    last = len(full) - 1
    for rows in ([0], [last], [last, last // 2, last // 3, 0]):
        few = {n: data[n].iloc[rows].reset_index(drop=True) for n in expression.columns.values()}
        try:
            alone = to_column(expression.evaluate(few), full.label, "", pd.Index(rows))
        except GamselError:
            return False
        if full.levels is not None or alone.levels is not None:
            same = alone.labels() == full.take(rows).labels()
        else:
            tolerance = 1e-9 * np.ptp(full.values)
            same = np.allclose(alone.values, full.values[rows], rtol=1e-12, atol=tolerance)
        if not same:
            return False
    return True


def _per_row(name: str, given: Any, frame: pd.DataFrame) -> pd.Series:
    if isinstance(given, str):
        return _frame.lookup(frame, given)
    series = _frame.vector(given, name).rename(name)
    if len(series) != len(frame):
        raise DataError(
            f"{name} has {len(series):,} values, but the data have {len(frame):,} rows."
        )
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        raise DataError(
            f"{name} is a Series whose index differs from the data's. Align them, or pass "
            f"{name}.to_numpy() to match them by position."
        )
    return series


def _has_trials(
    formula: Formula, raw: Mapping[str, pd.Series], kept: Array, index: pd.Index
) -> Array:
    expressions = [formula.expressions[label] for label in formula.response]
    data, _ = _normalise({n: raw[n] for e in expressions for n in e.columns.values()}, kept)
    counts = [to_column(e.evaluate(data), e.label, "", index).numbers() for e in expressions]
    return np.any(counts, axis=0)


def _weights(series: pd.Series, index: pd.Index) -> Array:
    weights = to_column(series, "weights", "", index).numbers()
    if ((weights < 0) | (weights > 1e15)).any():
        worst = weights.min() if weights.min() < 0 else weights.max()
        raise DataError(
            f"weights say how often each row occurs, so must be from 0 to 1e15; one is {worst:g}."
        )
    if weights.any() and weights[weights > 0].mean() < 0.1:
        warn(
            f"The weights add up to {weights.sum():.3g}, so the data count as that many rows: "
            "weights say how often each row occurs. If they are shares, scale them to mean 1."
        )
    return weights


def _skip_constants(formula: Formula, frame: pd.DataFrame) -> None:
    """Take out of sel(.) the columns that are empty, or constant on the complete rows."""
    dotted = {term.arguments[0] for term in formula.terms if term.from_dot}
    if not dotted:
        return
    raw = _raw(formula.expressions.values(), frame)

    def constant(rows: Any) -> set[str]:
        found = set()
        for name in dotted & raw.keys():
            values = raw[name][rows].dropna().reset_index(drop=True)
            if _frame.normalise(values, name)[0].nunique() < 2:
                found.add(name)
        return found

    skipped = constant(slice(None))
    gaps = [_frame.is_missing(series) for name, series in raw.items() if name not in skipped]
    complete = ~np.any(gaps, axis=0)
    if complete.sum() >= 2 and not complete.all():
        skipped |= constant(complete)
    if skipped:
        warn(f"sel(.) leaves out {listing(sorted(skipped))}: constant in the rows used.")
    formula.terms = [t for t in formula.terms if not (t.from_dot and t.arguments[0] in skipped)]
    for name in skipped:
        del formula.expressions[name]
