"""A checked variable: what the formula layer hands to terms and families."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, suggest
from gamsel.core._imputed import Imputed

Level: TypeAlias = str | int | float | bool
DATE_LIKE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_BELOW_LIMIT = re.compile(r"\s*([<>]\D*|n\.?d\.?|bdl|blq|l+o[dq]|trace)\s*", re.IGNORECASE)
_NUMERAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one variable, with nothing missing or infinite.

    Attributes
    ----------
    values
        Floats of shape (n,), or (n, k) when `parts` names k columns; or, when `levels` is set,
        positions in `levels`.
    boolean
        The values were True and False.
    """

    label: str
    values: Array
    levels: tuple[Level, ...] | None = None
    unit: str = ""
    boolean: bool = False
    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, label: str, items: Sequence[Any]) -> "Column":
        """A categorical column, from its labels."""
        levels = tuple(dict.fromkeys(as_level(item) for item in items))
        position = {level: i for i, level in enumerate(levels)}
        return cls(label, np.array([position[as_level(i)] for i in items], np.intp), levels)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Any) -> "Column":
        return replace(self, values=self.values[rows])

    def numbers(self) -> Array:
        """The values as floats of shape (n,)."""
        self._require_single()
        if self.levels is None:
            return self.values
        text = [level for level in self.levels if isinstance(level, str)]
        if text:
            raise DataError(
                f"{self.label!r} must be numeric here, but holds text such as "
                f"{least_numeric(text)!r}. {how_to_convert(text)}"
            )
        return np.array(self.levels, dtype=float)[self.values]

    def categories(self) -> tuple[Level, ...]:
        """The distinct values, in order."""
        return self._factorise()[0]

    def labels(self) -> list[Level]:
        levels, codes = self._factorise()
        return [levels[code] for code in codes]

    def codes(self, levels: Sequence[Level], allow_new: bool = False) -> Array:
        """Each row's position in `levels`, matched by value; -1 for a new one, if allowed."""
        present, codes = self._factorise()
        position = {level: i for i, level in enumerate(levels)}
        spelt = {str(level) for level in levels}
        for level in present:
            if level in position:
                continue
            if str(level) in spelt:
                raise DataError(
                    f"{self.label!r} holds {level!r}, but the model knows that level as "
                    f"{'a number' if isinstance(level, str) else 'text'}. Give it the same type."
                )
            if not allow_new:
                raise DataError(
                    f"{self.label!r} has the level {level!r}, which the model has not seen. "
                    + suggest(level, levels)
                )
        return np.array([position.get(level, -1) for level in present], dtype=np.intp)[codes]

    def with_first(self, level: Level) -> "Column":
        """The same values, with `level` moved to the front of the levels."""
        levels = (level, *(other for other in self.categories() if other != level))
        return Column(self.label, self.codes(levels), levels)

    def _factorise(self) -> tuple[tuple[Level, ...], Array]:
        self._require_single()
        if self.levels is not None:
            return self.levels, self.values
        distinct = np.unique(self.values)
        levels = tuple(bool(v) if self.boolean else as_level(v) for v in distinct)
        return levels, np.searchsorted(distinct, self.values)

    def _require_single(self) -> None:
        if self.parts:
            raise DataError(
                f"{self.label!r} gives several columns, and one is needed here. "
                "Use it as a plain term."
            )


Columns: TypeAlias = Mapping[str, Column]


def take(columns: Columns, rows: Any) -> dict[str, Column]:
    return {label: column.take(rows) for label, column in columns.items()}


def completed(
    columns: Columns, imputed: Mapping[str, Imputed], imputation: int
) -> dict[str, Column]:
    return dict(columns) | {
        label: replace(columns[label], values=own.into(columns[label].values, imputation))
        for label, own in imputed.items()
    }


def as_level(value: Any) -> Level:
    """A label as a plain Python value, so that 2, 2.0 and np.int8(2) are one level."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() else float(value)
    return str(value)


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(text) is not None


def least_numeric(texts: Sequence[str]) -> str:
    """The text most likely to have kept a column from being read as numbers."""
    return next((text for text in texts if not is_numeral(text)), texts[0])


def how_to_convert(texts: Sequence[str]) -> str:
    """Coercing is advised only for text without digits: it would turn '1,5' into a gap."""
    odd = [text for text in texts if not is_numeral(text)]
    with_digits = [text for text in odd if re.search(r"\d", text) and text != "#DIV/0!"]
    if not odd:
        return "Convert it with pd.to_numeric()."
    if all(DATE_LIKE.fullmatch(text) for text in texts):
        return "If these are dates, convert them with pd.to_datetime()."
    if limits := [text for text in odd if _BELOW_LIMIT.fullmatch(text)]:
        return f"{limits[0]!r} is not missing at random: give it a value, then use pd.to_numeric()."
    if any(re.fullmatch(r"\s*[-+]?[\d.]*\d,[\d,.]+\s*", text) for text in with_digits):
        return (
            "Read the file with decimal=',' if the comma is a decimal mark, or with thousands=',' "
            "if it groups digits."
        )
    if with_digits:
        return f"Rewrite {with_digits[0]!r} and its like as bare numbers, then use pd.to_numeric()."
    if len(odd) == len(texts) > 1:
        return "If these are categories, sel() and plain terms take them as they are."
    return (
        "If that marks a missing value or a row of units, convert the column with "
        "pd.to_numeric(column, errors='coerce')."
    )


def end_to_end(columns: Sequence[Column]) -> Column:
    """One variable's values in several sets of rows. The first set's levels keep their order."""
    if all(column.levels is None for column in columns):
        return replace(columns[0], values=np.concatenate([column.values for column in columns]))
    levels = tuple(dict.fromkeys(level for column in columns for level in column.categories()))
    codes = np.concatenate([column.codes(levels) for column in columns])
    return Column(columns[0].label, codes, levels)
