"""Any table -> pandas columns of three kinds: float, bool and categorical."""

import datetime
import decimal
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column, as_level
from gamsel.core._errors import DataError
from gamsel.formula._hints import no_column
from gamsel.formula._lazy import refuse_lazy
from gamsel.formula._precision import as_written, is_short

DATE = "days since 1970-01-01"
DURATION = "days"


def as_frame(data: Any) -> pd.DataFrame:
    """View `data` as a DataFrame with text column names, leaving `data` as it is."""
    refuse_lazy(data)
    if isinstance(data, pd.Series):
        frame = pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    elif isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    elif (isinstance(data, np.ndarray) and data.dtype.names) or (
        isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    ):
        frame = pd.DataFrame(data)
    elif hasattr(data, "to_pandas"):
        frame = _from_foreign(data)
    else:
        raise DataError(
            "The data must be a pandas or polars DataFrame, a pyarrow Table or a dict of arrays, "
            f"not {type(data).__name__}."
        )
    frame.columns = [str(name) for name in frame.columns]
    return frame


def _from_foreign(data: Any) -> pd.DataFrame:
    """A dictionary's levels are in the order of first appearance, so are sorted as text is."""
    try:
        frame = pd.DataFrame(data.to_pandas())
    except ImportError:  # polars converts through pyarrow, which it does not require
        frame = pd.DataFrame(data.to_dict(as_series=False))
    for name, order in _declared_orders(data).items():
        frame[name] = pd.Categorical(frame[name], order, ordered=True)
    kept = _categorical_in_pandas(data)
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered and name not in kept:
            order = sorted(dtype.categories, key=_sort_key)
            frame.isetitem(position, frame.iloc[:, position].cat.reorder_categories(order))
    return frame


def _declared_orders(data: Any) -> dict[str, list[str]]:
    """The levels of each polars Enum."""
    schema = getattr(data, "schema", None)
    dtypes = schema.items() if isinstance(schema, Mapping) else ()
    return {name: list(t.categories) for name, t in dtypes if type(t).__name__ == "Enum"}


def _categorical_in_pandas(data: Any) -> set[str]:
    """The columns of an Arrow table that came from pandas with an order of their own."""
    metadata = getattr(getattr(data, "schema", None), "pandas_metadata", None) or {}
    return {c["name"] for c in metadata.get("columns", ()) if c["pandas_type"] == "categorical"}


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {name: vector(value, name) for name, value in data.items() if _shape(value)}
    lengths = {name: len(value) for name, value in columns.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns must be equally long, but their lengths are {lengths}.")
    indexes = [value.index for value in data.values() if isinstance(value, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise DataError("The Series in the dict have different indexes. Join them in a DataFrame.")
    rows = range(max(lengths.values(), default=1))
    frame = pd.DataFrame({name: columns.get(name, data[name]) for name in data}, index=rows)
    return frame.set_axis(indexes[0]) if indexes else frame


def vector(value: Any, name: str) -> pd.Series:
    """An array-like as a Series indexed by position."""
    if len(shape := _shape(value)) != 1:
        raise DataError(f"{name!r} must have one value per row, but has shape {shape}.")
    if hasattr(value, "to_frame") and not isinstance(value, pd.Series | pd.Index):  # polars
        return _from_foreign(value.to_frame()).iloc[:, 0]
    return pd.Series(value).reset_index(drop=True)


def _shape(value: Any) -> tuple[Any, ...]:
    try:
        return np.shape(value)
    except ValueError:
        return len(value), "uneven"


def lookup(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise DataError(no_column(name, frame))
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise DataError(f"The data have {found.shape[1]} columns named {name!r}. Rename them.")
    return found.reset_index(drop=True)


def is_missing(series: pd.Series) -> Array:
    missing = np.array(series.isna(), dtype=bool)
    if pd.api.types.is_float_dtype(series.dtype):  # Arrow keeps NaN apart from null
        missing |= np.isnan(series.to_numpy(dtype=float, na_value=np.nan))
    return missing


def normalise(series: pd.Series, name: str) -> tuple[pd.Series, str]:
    """A complete Series as float, bool or categorical, with its unit if it was a time."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.categories
        levels = as_written(levels.to_numpy()) if is_short(levels.dtype) else levels
        return categorical(series.cat.codes, levels, series.cat.ordered), ""
    if is_short(series.dtype):
        short = getattr(series.dtype, "numpy_dtype", series.dtype)
        return pd.Series(as_written(series.to_numpy(dtype=short))), ""
    if getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", False):
        return normalise(series.array.__arrow_array__().to_pandas(), name)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    kind = series.dtype.kind
    if kind == "b":
        return pd.Series(series.to_numpy(dtype=bool)), ""
    # Integers beyond 2**53 are labels: as floats, neighbours would merge.
    if kind == "f" or (kind in "iu" and not (series.astype(float).abs() >= 2**53).any()):
        return pd.Series(series.to_numpy(dtype=float), copy=False), ""
    if kind in "Mm":
        return _days(series, kind == "M")
    if kind == "c":
        raise DataError(f"{name!r} holds complex numbers. Take their real part or modulus.")
    return _from_objects(series.astype(object), name)


def _from_objects(series: pd.Series, name: str) -> tuple[pd.Series, str]:
    types = set(map(type, series.to_numpy()))

    def all_are(*kinds: type) -> bool:
        return all(issubclass(found, kinds) for found in types)

    if types and all_are(bool, np.bool_):
        return series.astype(bool), ""
    if types and all_are(np.float32):
        return normalise(series.astype(np.float32), name)
    if all_are(numbers.Real, decimal.Decimal, np.bool_):
        values = series.astype(float)
        if not (all_are(numbers.Integral) and (values.abs() >= 2**53).any()):
            return values, ""
    if all_are(datetime.date, np.datetime64):
        return _days(series, True)
    if all_are(datetime.timedelta, np.timedelta64):
        return _days(series, False)
    try:
        codes, levels = pd.factorize(series)
    except TypeError:
        raise DataError(
            f"{name!r} holds values such as {series.iloc[0]!r}; each must be a number or text."
        ) from None
    order = sorted(range(len(levels)), key=lambda i: _sort_key(levels[i]))
    return categorical(np.argsort(order)[codes], levels[order], False), ""


def _sort_key(value: Any) -> tuple[bool, Any]:
    level = as_level(value)
    return isinstance(level, str), level


def categorical(codes: Any, levels: Any, ordered: bool) -> pd.Series:
    merged = Column.of("", list(levels))
    categories = pd.Index(merged.levels, dtype=object)
    return pd.Series(
        pd.Categorical.from_codes(merged.values[np.asarray(codes)], categories, ordered)
    )


def _days(series: pd.Series, dates: bool) -> tuple[pd.Series, str]:
    if isinstance(series.dtype, pd.ArrowDtype):
        series = pd.Series(series.tolist())
    if dates:
        # Read aware times on their own clock, so that a date is the same day in every time zone.
        try:
            stamps = pd.to_datetime(series)
        except ValueError:  # several time zones, which only UTC can order
            stamps = pd.to_datetime(series, utc=True)
        stamps = stamps.dt.tz_localize(None)
        spans = np.asarray(stamps.to_numpy(), "datetime64[us]") - np.datetime64("1970-01-01")
    else:
        spans = np.asarray(pd.to_timedelta(series).to_numpy(), "timedelta64[us]")
    return pd.Series(spans / np.timedelta64(1, "D")), DATE if dates else DURATION


def as_column(series: pd.Series, label: str, unit: str = "") -> Column:
    """A complete Series as a Column."""
    series, found_unit = normalise(series, label)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_unused_categories()
        return Column(label, series.cat.codes.to_numpy(np.intp), tuple(series.cat.categories))
    values = np.array(series, dtype=float)
    return Column(label, values, unit=unit or found_unit, boolean=series.dtype == bool)


def from_origin(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Dates as days since New Year of the earliest one, if that is before 1970."""
    earliest = min(column.values.min() for column in columns)
    if earliest >= 0 or any(column.unit != DATE for column in columns):
        return tuple(columns)
    new_year = np.datetime64(int(np.floor(earliest)), "D").astype("datetime64[Y]")
    unit = f"days since {new_year}-01-01"
    return tuple(replace(c, values=c.values - origin(unit), unit=unit) for c in columns)


def is_date(unit: str) -> bool:
    return unit.startswith("days since ")


def origin(unit: str) -> float:
    """The day from which a unit of dates counts, in days since 1970-01-01."""
    return float(np.datetime64(unit.removeprefix("days since "), "D").astype(int))


def number_or_date(value: float, unit: str) -> str:
    return str(np.datetime64(int(value + origin(unit)), "D")) if is_date(unit) else f"{value:g}"


def in_unit(column: Column, unit: str) -> Column:
    """Dates or durations on the scale of a variable with this `unit`. Numbers stay as they are."""
    if not column.unit:
        return column
    check_unit(column.label, column.unit, unit)
    shift = origin(unit) if is_date(unit) else 0.0
    return replace(column, values=column.values - shift, unit=unit)


def check_unit(name: str, given: str, fitted: str) -> None:
    def kind(unit: str) -> str:
        return "dates" if is_date(unit) else "durations" if unit else "plain numbers"

    if given and kind(given) != kind(fitted):
        raise DataError(
            f"{name!r} holds {kind(given)}, but the model was fitted to {kind(fitted)}. "
            "Convert it to the same unit."
        )


def read_values(values: Any, label: str) -> Column:
    """A scalar or array given as an argument, such as `at` or `times`."""
    series = vector(values if _shape(values) else [values], label)
    if is_missing(series).any():
        raise DataError(f"The values given for {label!r} include a missing one.")
    column = as_column(series, label)
    if not np.isfinite(column.values).all():
        raise DataError(f"The values given for {label!r} must be finite.")
    return column
