"""The completed frames in a form that can be saved."""

from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from gamsel.core._column import Column, completed
from gamsel.core._imputed import Imputed
from gamsel.formula._frame import as_column, is_date
from gamsel.formula._stack import Stack

_ORDERED = "ordered"


@dataclass(frozen=True, eq=False)
class KeptFrames:
    """The first frame's `columns` that the fit has read, and the names of their `dtypes`."""

    columns: dict[str, Column]
    imputed: dict[str, Imputed]
    dtypes: dict[str, str]

    @classmethod
    def of(cls, stacked: pd.DataFrame, stack: Stack) -> "KeptFrames":
        each = {str(name): series.reset_index(drop=True) for name, series in stacked.items()}
        columns, imputed = stack.split({name: as_column(s, name) for name, s in each.items()})
        dtypes = {
            name: _ORDERED if getattr(series.dtype, "ordered", False) else str(series.dtype)
            for name, series in each.items()
        }
        return cls(columns, imputed, dtypes)

    def frame(self, imputation: int, index: pd.Index) -> pd.DataFrame:
        columns = completed(self.columns, self.imputed, imputation)
        series = {name: _series(column, self.dtypes[name]) for name, column in columns.items()}
        return pd.DataFrame(series).set_axis(index)


def _series(column: Column, dtype: str) -> pd.Series:
    """With its own dtype, where pandas can give it that."""
    series = pd.Series(column.values, copy=True)
    if column.levels is not None:
        levels = list(column.levels)
        series = pd.Series(pd.Categorical.from_codes(column.values, levels, dtype == _ORDERED))
    elif column.unit:
        series = pd.to_timedelta(series, "D").dt.round("us")
        series = series + pd.Timestamp("1970-01-01") if is_date(column.unit) else series
    elif column.boolean:
        series = series.astype(bool)
    with suppress(TypeError, ValueError, ImportError):
        series = series.astype(dtype)
    return series
