"""A checked variable: what the formula layer hands to terms and families."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from gamsel._arrays import Array
from gamsel._errors import DataError, suggest
from gamsel._stored import Stored

Level: TypeAlias = str | int | float | bool


@dataclass(frozen=True, eq=False)
class Column(Stored, tag="column"):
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
                f"{least_numeric(text)!r}. Convert it, for example with pd.to_numeric()."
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
        own, codes = self._factorise()
        position = {level: i for i, level in enumerate(levels)}
        spelt = {str(level) for level in levels}
        for level in own:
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
        return np.array([position.get(level, -1) for level in own], dtype=np.intp)[codes]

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


def as_level(value: Any) -> Level:
    """A label as a plain Python value, so that 2, 2.0 and np.int8(2) are one level."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() else float(value)
    return str(value)


def least_numeric(texts: Sequence[str]) -> str:
    """The text most likely to have kept a column from being read as numbers."""
    number = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
    return next((text for text in texts if not number.fullmatch(text)), texts[0])
