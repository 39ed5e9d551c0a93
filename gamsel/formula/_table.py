"""Reads a formula's variables from the training frame, under one row mask."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Level, as_level, is_numeral
from gamsel.core._errors import DataError, count, listing, warn
from gamsel.formula import _frame
from gamsel.formula._functions import Marked
from gamsel.formula._interval import Interval, only_in_interval
from gamsel.formula._learn import learn
from gamsel.formula._parse import Formula
from gamsel.formula._reader import Reader, normalise_rows, raw_columns, unit_of
from gamsel.formula._rowwise import is_rowwise
from gamsel.formula._source import Source
from gamsel.formula._stack import Stack
from gamsel.formula._values import (
    CORRECT,
    check_factor,
    to_column,
    warn_of_identifier,
    warn_of_lookalikes,
)

_ZERO_EXPOSURE = (
    "A row without exposure says nothing: remove those rows, after checking that they hold no "
    "events. Adding a constant to the exposure would bias the effects."
)
_ZERO_RESPONSE = f"{CORRECT} Counts with zeros need no logarithm: use family='negbin'."
_ZERO_COVARIATE = "Correct or remove those rows, or use log1p() if they are zeros."


class PerRow(NamedTuple):
    """The arguments of fit() that name a column, or give a value for each row."""

    weights: Any = None
    subject: Any = None
    cluster: Any = None
    sampling_weights: Any = None
    sampling_strata: Any = None


class RowCounts(NamedTuple):
    """Of the rows `given`, those `used` and their total `weight`. The rest is as in `Table`."""

    given: int
    used: int
    weight: float
    missing: dict[str, int]
    empty: int
    recoverable: int


@dataclass
class Table:
    """The rows that a model uses. `evaluate` fills `columns`, `contrasts` and `declared`.

    Attributes
    ----------
    raw, data
        The frame's columns as they were given, and normalised on the rows used.
    kept, index
        Which rows of the frame those are, by position and by label.
    missing
        The number of missing values in each column that had any.
    empty
        The number of complete rows left out for having no weight or no trials.
    recoverable
        The number of rows that lack nothing but covariates.
    stack, frame
        How several completed frames make up the rows; and if they do, their columns as one frame.
    interval
        The response's columns under Surv(type="interval2").
    stands_for
        If the rows are a sample of a Dask frame's: how many of those each represents.
    contrasts
        For each variable written as C(...), its contrasts or None.
    declared
        The variables that came with a categorical dtype.
    """

    formula: Formula
    reader: Reader
    raw: dict[str, pd.Series]
    data: dict[str, pd.Series]
    kept: Array
    index: pd.Index
    weights: Array
    sampling: Array | None
    subject: Column | None
    cluster: Column | None
    sampling_strata: Column | None
    missing: dict[str, int]
    empty: int
    recoverable: int
    interval: tuple[Column, ...]
    stack: Stack
    frame: pd.DataFrame | None = None
    stands_for: Array | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    contrasts: dict[str, Any] = field(default_factory=dict)
    declared: set[str] = field(default_factory=set)

    def evaluate(self, labels: Collection[str], shares: Array) -> None:
        """Evaluate these variables. In a summary such as mean(x), rows count by `shares`."""
        for label in labels:
            if label in self.columns or label in self.formula.interval:
                continue
            expression = self.formula.expressions[label]
            value = learn(expression, self.data, shares)
            column = self.columns[label] = self.checked(label, value)
            if expression.computes:
                expression.rowwise = is_rowwise(expression, self.reader, self.data, column)
            if not expression.rowwise and self.stack.frames > 1:
                raise across_rows(label)
            warn_of_lookalikes(column)
            if isinstance(value, Marked):
                self.contrasts[label] = value.contrasts
            elif not expression.is_column or self.raw[label].dtype == "category":
                self.declared.add(label)
        for term in self.formula.terms:
            if term.from_dot and term.arguments[0] in labels:
                warn_of_identifier(self.columns[term.arguments[0]].take(self.stack.first))

    def checked(self, label: str, value: Any) -> Column:
        """What a variable has evaluated to, as a column."""
        unit = unit_of(self.formula.expressions[label], self.reader.units)
        return to_column(value, label, unit, self.index, self._remedy_for_zeros(label))

    def counts(self, weights: Array) -> RowCounts:
        """`weights` are those of the rows used."""
        used, total = len(weights), float(weights.sum())
        return RowCounts(len(self.kept), used, total, self.missing, self.empty, self.recoverable)

    def declared_order(self, label: str) -> tuple[Level, ...]:
        """The levels that the user has put in order, unused ones too; none if there is no order."""
        expression = self.formula.expressions[label]
        value = self.data[label] if expression.is_column else expression.evaluate(self.data)
        if isinstance(value, Marked):
            if value.levels is not None:
                return tuple(map(as_level, value.levels))
            value = value.values
        dtype = getattr(value, "dtype", None)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            return tuple(map(as_level, dtype.categories))
        return ()

    def inputs(self, labels: Iterable[str]) -> dict[str, Column]:
        """The data's columns that these variables are computed from."""
        return self.reader.inputs(labels, self.data)

    def check_factor(self, label: str, shares: Array) -> None:
        """Check a variable that will be coded as dummies unless it is numeric."""
        if label not in self.contrasts:
            rows = max(self.stack.rows, shares.sum())
            check_factor(self.columns[label], label in self.declared, rows)

    @contextmanager
    def naming_stray_text(self) -> Iterator[None]:
        """What made a column text may be in a row that was dropped, as a row of units often is."""
        try:
            yield
        except DataError as error:
            for name, series in self.raw.items():
                dropped = series[~self.kept].dropna()
                strays = [v for v in dropped if isinstance(v, str) and not is_numeral(v)]
                if strays and repr(name) in str(error) and self._holds_numerals(name):
                    raise DataError(
                        f"{name!r} holds numbers as text, because one row has {strays[0]!r}. If "
                        "that is a row of units, skip it when reading the file, as with "
                        "skiprows=[1]; or use pd.to_numeric(column, errors='coerce')."
                    ) from None
            raise

    def _holds_numerals(self, name: str) -> bool:
        return all(isinstance(v, str) and is_numeral(v) for v in self.data[name].unique())

    def _remedy_for_zeros(self, label: str) -> str:
        if label in self.formula.offsets:
            return _ZERO_EXPOSURE
        if "log" not in label or self.formula.expressions[label].is_column:
            return CORRECT
        return _ZERO_RESPONSE if label in self.formula.response else _ZERO_COVARIATE


def across_rows(label: str) -> DataError:
    return DataError(
        f"{label!r} depends on the other rows, so it cannot be computed across imputations. Make "
        "it a column of the data; if it uses an imputed one, do so in each of a list of frames."
    )


class ChosenRows(NamedTuple):
    """`extra` holds the arguments in `PerRow`. The other fields are those of `Table`."""

    raw: dict[str, pd.Series]
    extra: dict[str, pd.Series]
    interval: Interval | None
    kept: Array
    missing: dict[str, int]
    empty: int
    recoverable: int


def choose_rows(
    formula: Formula, frame: pd.DataFrame, given: PerRow, missing: str, fewest: int = 2
) -> ChosenRows:
    """Under missing="impute", rows that lack only covariates are kept."""
    _skip_constants(formula, frame, missing != "impute")
    raw = raw_columns(formula.expressions.values(), frame)
    interval = Interval.read(formula, raw, len(frame)) if formula.interval else None
    for name in only_in_interval(formula):
        del raw[name]
    extra = {
        name: per_row(name, value, frame)
        for name, value in given._asdict().items()
        if value is not None
    }
    gaps = {name: _frame.is_missing(series) for name, series in raw.items()}
    gaps |= {str(series.name): _frame.is_missing(series) for series in extra.values()}
    if interval is not None:
        gaps[" and ".join(formula.interval)] = interval.missing
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    if counts and missing == "raise":
        raise DataError(
            f"{_gaps_in_words(counts)} Fill them, or use missing='drop' or 'impute' in gamsel.fit."
        )
    needed = {n for label in formula.response for n in formula.expressions[label].columns.values()}
    covariates = raw.keys() - needed - {str(series.name) for series in extra.values()}
    answered = ~np.any([gap for name, gap in gaps.items() if name not in covariates], axis=0)
    kept = answered.copy() if missing == "impute" else ~np.any(list(gaps.values()), axis=0)
    complete = int(kept.sum())
    for name in ("weights", "sampling_weights"):
        if name in extra:
            kept[kept] = read_weights(extra[name][kept], frame.index[kept], name) > 0
    if formula.form == "cbind" and kept.any():  # a row without trials says nothing
        kept[kept] = _has_trials(formula, raw, kept, frame.index[kept])
    if (usable := int(kept.sum())) < fewest:
        raise too_few_rows(usable, counts, complete - usable)
    recoverable = int(answered.sum()) - complete
    return ChosenRows(raw, extra, interval, kept, counts, complete - usable, recoverable)


def too_few_rows(usable: int, missing: Mapping[str, int], empty: int) -> DataError:
    cause = f" {_gaps_in_words(missing)}" if missing else ""
    cause += " The other complete rows have zero weight." * bool(empty)
    return DataError(f"The data have {count(usable, 'usable row')}; too few.{cause}")


def _gaps_in_words(missing: Mapping[str, int]) -> str:
    each = (f"{number:,} in {name!r}" for name, number in missing.items())
    return f"Values are missing: {', '.join(each)}."


def read_training(
    formula: Formula, frame: pd.DataFrame, given: PerRow, missing: str, fewest: int = 2
) -> Table:
    """Choose the rows. No variable is evaluated yet."""
    raw, extra, interval, kept, counts, empty, recoverable = choose_rows(
        formula, frame, given, missing, fewest
    )
    index = frame.index[kept]
    data, units = normalise_rows(raw, kept)
    computed = {n for e in formula.expressions.values() if e.computes for n in e.columns.values()}
    sources = {name: Source.of(raw[name], data[name], name in computed) for name in raw}
    reader = Reader(formula.expressions, units, sources)
    numbers, labels = {}, {}
    for name, series in extra.items():
        if name.endswith("weights"):
            numbers[name] = read_weights(series[kept], index, name)
        else:
            labels[name] = to_column(series[kept], str(series.name), "", index)
    return Table(
        formula=formula,
        reader=reader,
        raw=raw,
        data=data,
        kept=kept,
        index=index,
        weights=numbers.get("weights", np.ones(len(index))),
        sampling=numbers.get("sampling_weights"),
        subject=labels.get("subject"),
        cluster=labels.get("cluster"),
        sampling_strata=labels.get("sampling_strata"),
        missing=counts,
        empty=empty,
        recoverable=recoverable,
        stack=Stack(len(index)),
        interval=() if interval is None else interval.columns(kept),
    )


def per_row(name: str, given: Any, frame: pd.DataFrame) -> pd.Series:
    if isinstance(given, str):
        return _frame.lookup(frame, given)
    series = _frame.vector(given, name).rename(name)
    if 0 < len(series) != len(frame) and all(isinstance(v, str) and v in frame for v in series[:9]):
        raise DataError(
            f"{name} takes one column. To combine several, pass "
            f"data.groupby({series.tolist()}).ngroup()."
        )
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
    data, _ = normalise_rows({n: raw[n] for e in expressions for n in e.columns.values()}, kept)
    counts = [to_column(e.evaluate(data), e.label, "", index).numbers() for e in expressions]
    return np.any(counts, axis=0)


def read_weights(series: pd.Series, index: pd.Index, name: str = "weights") -> Array:
    weights = to_column(series, name, "", index).numbers()
    if ((weights < 0) | (weights > 1e15)).any():
        worst = weights.min() if weights.min() < 0 else weights.max()
        meaning = (
            "how often each row occurs" if name == "weights" else "how many each row stands for"
        )
        raise DataError(f"{name} say {meaning}, so must be from 0 to 1e15; one is {worst:g}.")
    return weights


def _skip_constants(formula: Formula, frame: pd.DataFrame, drops_rows: bool) -> None:
    """Take out of sel(.) the columns that are empty, or constant on the complete rows."""
    dotted = {term.arguments[0] for term in formula.terms if term.from_dot}
    dotted -= {name for term in formula.terms if not term.from_dot for name in term.variables}
    dotted -= {name for term in formula.plain for name in term}  # another formula may name one
    if not dotted:
        return
    raw = raw_columns(formula.expressions.values(), frame)

    def constant(rows: Any) -> set[str]:
        found = set()
        for name in dotted & raw.keys():
            values = raw[name][rows].dropna().reset_index(drop=True)
            if _frame.normalise(values, name)[0].nunique() < 2:
                found.add(name)
        return found

    skipped = constant(slice(None))
    may_lack, complete = skipped | only_in_interval(formula), np.ones(len(frame), dtype=bool)
    for name in raw.keys() - may_lack:
        complete &= ~_frame.is_missing(raw[name])
    if drops_rows and complete.sum() >= 2 and not complete.all():
        skipped |= constant(complete)
    if skipped:
        warn(f"sel(.) leaves out {listing(sorted(skipped))}: constant in the rows used.")
    formula.terms = [t for t in formula.terms if not (t.from_dot and t.arguments[0] in skipped)]
    for name in skipped:
        del formula.expressions[name]
