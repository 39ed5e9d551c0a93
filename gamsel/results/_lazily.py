"""Predictions for a Dask frame, which are made partition by partition when they are computed."""

from dataclasses import replace
from typing import Any

from gamsel.core._errors import in_partition
from gamsel.design._fit import Fit
from gamsel.design._observed import variables_of
from gamsel.formula._lazy import only_columns


def predicted_lazily(results: Any, fit: Fit, data: Any, which: str, exclude: Any) -> Any:
    """`fit` is that of the `results`. Bad arguments and absent columns are refused at once."""
    from dask.dataframe.utils import make_meta
    from dask.delayed import delayed

    expressions = fit.design.expressions
    data = only_columns(data, [n for v in variables_of(fit.design) for n in expressions[v].inputs])
    meta = results.predict(make_meta(data), which, exclude=exclude)
    without_rows = type(results)(replace(fit, spec=replace(fit.spec, training=None)), None)
    held = delayed(without_rows, traverse=False)  # so the graph holds it only once
    return data.map_partitions(_of_partition, held, which, exclude, meta=meta)


def _of_partition(
    frame: Any, results: Any, which: str, exclude: Any, partition_info: Any = None
) -> Any:
    with in_partition(partition_info["number"]):
        return results.predict(frame, which, exclude=exclude)
