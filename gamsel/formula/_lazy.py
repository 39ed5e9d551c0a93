"""Data whose rows have not been read: Dask frames, and what can be made into one."""

import os
from collections.abc import Collection
from typing import Any

from gamsel.core._errors import DataError

_WITH_DASK = "If the rows are too many for memory, import dask.dataframe as dd and pass"


def is_dask_frame(data: Any) -> bool:
    return _is(data, "dask", "DataFrame")


def only_columns(frame: Any, names: Collection[str]) -> Any:
    """Dask then reads no others from Parquet."""
    return frame[[column for column in frame.columns if str(column) in names]]


def refuse_lazy(data: Any) -> None:
    if is_dask_frame(data):
        raise DataError(
            "A Dask frame is taken by gamsel.fit and by predict(), and must stand alone. Here, "
            "pass rows that fit in memory, as in data.sample(frac=0.01, random_state=1).compute()."
        )
    if isinstance(data, str | os.PathLike):
        path = os.fspath(data)
        read = f"read_{'csv' if '.csv' in str(path).lower() else 'parquet'}({path!r})"
        raise DataError(
            f"The data are a path, and gamsel reads no files. Pass pd.{read}. "
            f"{_WITH_DASK} dd.{read}."
        )
    if _is(data, "polars", "LazyFrame"):
        raise DataError(
            f"The data are a polars LazyFrame. Pass data.collect(). {_WITH_DASK} "
            "dd.read_parquet('rows.parquet'), after data.sink_parquet('rows.parquet')."
        )
    for kind, method in (("Dataset", "to_table"), ("ParquetDataset", "read")):
        if _is(data, "pyarrow", kind):
            raise DataError(
                f"The data are a pyarrow dataset. Pass data.{method}(). {_WITH_DASK} "
                "dd.read_parquet(path), with the path that you opened."
            )


def _is(data: Any, package: str, name: str) -> bool:
    """Without importing the package."""
    kinds = type(data).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith(package) for kind in kinds)
