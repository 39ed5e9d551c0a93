"""What an expression evaluated to -> a checked Column."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import DATE_LIKE, Column, as_level, how_to_convert, least_numeric
from gamsel.core._errors import DataError, count, listing, quoted, warn
from gamsel.formula._frame import as_column, is_missing
from gamsel.formula._functions import Marked

_MOST_LEVELS = 100
_NUMBER_LIKE = re.compile(
    r"\s*[<>]?\s*[-+\u2212$€£]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%€]?\s*"
)
_IDENTIFIER = re.compile(r"(^|[\W_])(p?id|index)$|(?-i:[a-z]I[dD])$|^Unnamed: ", re.IGNORECASE)
CORRECT = "Correct or remove those rows."
_NINES = [10**digits - less for digits in range(2, 10) for less in range(1, 6)]
_CODES = (
    *_NINES,
    *(88, 888, 8888, 77, 777, 7777, 99.9, 999.9, 9999.9, 99.99, 999.99),
    *(-code for code in (*_NINES, *range(1, 10), 77, 88, 888, 99.9, 999.9, 99.99)),
)
_NO_VALUE = {"", "n/a", "na", "nan", "null", "none", "missing", "?", ".", "-", "#n/a"}


def to_column(value: Any, label: str, unit: str, index: pd.Index, remedy: str = CORRECT) -> Column:
    """Check that `value` has one finite entry for each row of `index`.

    `remedy` is the advice for minus infinity, which is what the logarithm of zero gives.
    """
    if isinstance(value, Marked):
        inner = to_column(value.values, label, "", index)
        levels = inner.categories()
        if value.levels is not None:
            listed = tuple(as_level(level) for level in value.levels)
            inner.codes(listed)
            levels = tuple(level for level in listed if level in levels)
        return Column(label, inner.codes(levels), levels)
    parts = _parts(value)
    if parts is not None:
        columns = [to_column(part, label, "", index).numbers() for part in parts.values()]
        return Column(label, np.column_stack(columns), parts=tuple(map(str, parts)))
    value = getattr(value, "__wrapped__", value)
    if np.shape(value) != (len(index),):
        raise DataError(f"{label!r} must give one value per row, but has shape {np.shape(value)}.")
    series = pd.Series(value)
    _refuse(is_missing(series), label, "not a number", index)
    column = as_column(series, label, unit)
    _refuse(column.values == -np.inf, label, "infinite", index, remedy)
    _refuse(~np.isfinite(column.values), label, "infinite", index)
    _refuse(np.abs(column.values) > 1e100, label, "beyond 1e100", index)
    return column


def _parts(value: Any) -> Mapping[Any, Any] | None:
    """The named columns of a value that has several, as poly() and bs() give."""
    names = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, pd.DataFrame | dict):
        return {key: value[key] for key in value if not str(key).startswith("__")}
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return dict(zip(names or range(value.shape[1]), value.T, strict=False))
    return None


def _refuse(bad: Array, label: str, what: str, index: pd.Index, remedy: str = CORRECT) -> None:
    if bad.any():
        raise DataError(
            f"{label!r} is {what} in {count(int(bad.sum()), 'row')}, first at index "
            f"{index[bad].tolist()[0]!r}. {remedy}"
        )


def check_factor(column: Column, declared: bool, rows: float) -> None:
    """Refuse text that was not meant as categories; `declared` means a categorical dtype."""
    levels, label = column.levels or (), column.label
    text = [level for level in levels if isinstance(level, str)]
    keep = f"If these are categories, write C({quoted(label)})."
    numeric = [level for level in levels if _NUMBER_LIKE.fullmatch(str(level))]
    words = [level for level in text if level not in numeric]
    mostly_numbers = len(numeric) > 10 and len(numeric) > len(levels) / 2
    if text and not declared:
        blank = [level for level in text if level.strip().casefold() in _NO_VALUE]
        fractional = any(re.search(r"[.,%]", str(level)) for level in numeric)
        dates = [level for level in text if DATE_LIKE.fullmatch(level)]
        if len(dates) > len(levels) / 2:
            raise DataError(
                f"{label!r} holds dates as text, such as {dates[0]!r}. Convert it with "
                f"pd.to_datetime(), giving the format. {keep}"
            )
        only_numbers = len(numeric) + len(blank) == len(levels) and len(numeric) > 1
        if mostly_numbers or (only_numbers and (fractional or blank)):
            raise DataError(
                f"{label!r} holds numbers as text, such as {least_numeric(words or text)!r}. "
                f"{how_to_convert([str(level) for level in levels])} {keep}"
            )
    warn_of_labels(column, f" {keep}", refuse=len(levels) > _MOST_LEVELS)
    if len(levels) > _MOST_LEVELS or len(levels) > max(10, 0.8 * rows):
        raise DataError(
            f"{label!r} has {len(levels):,} different values in {rows:,.0f} rows, such as "
            f"{listing(levels[:2])}, and looks like an identifier. Leave it out, or use "
            f"re({quoted(label)}) for a random intercept. {keep}"
        )


def warn_of_labels(column: Column, otherwise: str, refuse: bool = False) -> None:
    """A file's value labels, such as "89 or older", turn a column of numbers into categories."""
    levels = column.levels or ()
    words = [level for level in levels if isinstance(level, str)]
    if words and len(levels) - len(words) > max(10, len(words)):
        message = (
            f"{column.label!r} holds numbers beside {listing(words, 3)}, so it counts as "
            f"{len(levels)} categories. For a numeric covariate, replace each label by its number "
            "or by NaN; pd.read_stata keeps the numbers with convert_categoricals=False."
            + otherwise
        )
        if refuse:
            raise DataError(message)
        warn(message)


def warn_of_codes(column: Column, least_count: int, mentioned: str) -> None:
    """Surveys mark a missing answer by a number such as 999 or -9, far from the real ones.

    A code must occur `least_count` times, and not be `mentioned` in the formula.
    """
    if column.levels is not None or column.unit:
        return
    x = column.values
    if not np.isin([x.min(), x.max()], (*_CODES, 7, 8, 9)).any():
        return
    codes_here = (*_CODES, 7, 8, 9) if np.isin(x, (0, 1, 2, 7, 8, 9)).all() else _CODES
    coded = np.isin(x, codes_here)
    if coded.all() or not (coded[x.argmin()] or coded[x.argmax()]):
        return
    lower, upper = x[~coded].min(), x[~coded].max()
    values, counts = np.unique(x[coded], return_counts=True)
    # A repeated code is suspect nearer to the real values than a single one, and a negative code
    # among values that are otherwise never negative nearer still.
    reach = np.where(counts > 1, 1.0, 3.0)
    reach = np.where((values < 0) & (lower >= 0) & (counts > 1), 0.25, reach) * (upper - lower)
    far = ((values > upper + reach) | (values < lower - reach)) & (counts >= least_count)
    if -1 in values and lower <= 1:  # a scale that runs on through zero
        far &= np.abs(values) > 9
    codes = [as_level(v) for v in values[far] if not re.search(rf"\b{abs(v):g}\b", mentioned)]
    if codes and upper > lower:
        warn(
            f"{column.label!r} is {' or '.join(map(str, codes))} in "
            f"{count(int(np.isin(x, codes).sum()), 'row')}, far from its other values "
            f"({lower:g} to {upper:g}). If that is a code for a missing answer, use "
            f"data[{column.label!r}].replace({codes}, np.nan)."
        )


def warn_of_lookalikes(column: Column) -> None:
    groups = defaultdict(list)
    for level in column.levels or ():
        for look in _looks(str(level)):
            groups[look].append(level)
    alike = next((group for group in groups.values() if len(group) > 1), None)
    if alike:
        same_in_print = len({unicodedata.normalize("NFC", repr(v)) for v in alike}) < len(alike)
        shown = ", ".join(map(ascii, alike[:6])) if same_in_print else listing(alike)
        warn(
            f"{column.label!r} has the levels {shown}, which differ only in case, spacing, Unicode "
            "form or type, and are fitted as different levels. If they are one, clean the column."
        )


def _looks(text: str) -> set[str]:
    """How it reads, with a tab or a line break taken as a space, and as nothing."""
    text = unicodedata.normalize("NFKC", text).casefold()
    spaced = "".join(c for c in text if c.isprintable() or c.isspace())
    joined = "".join(c for c in text if c.isprintable())
    return {" ".join(spaced.split()), " ".join(joined.split())}


def warn_of_identifier(column: Column) -> None:
    """For a column that '.' has swept in. Only its name can tell an identifier from a count."""
    if column.levels is not None or not _IDENTIFIER.search(column.label):
        return
    values = column.values
    if np.all(values == values.round()) and len(np.unique(values)) == len(values) > 10:
        warn(
            f"sel(.) includes {column.label!r} ({values[0]:.0f}, {values[1]:.0f}, ...), which "
            f"looks like an identifier. If it is one, add '- `{column.label}`' to the formula."
        )
