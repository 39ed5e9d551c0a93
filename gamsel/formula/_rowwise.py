"""Whether an expression gives a row the same value whichever rows come with it, and whenever."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column, Columns
from gamsel.core._errors import DataError, GamselError
from gamsel.core._rounding import SAME
from gamsel.formula._expression import Expression
from gamsel.formula._reader import Reader
from gamsel.formula._values import to_column

_BATCH = 200


def is_rowwise(
    expression: Expression, reader: Reader, data: Mapping[str, pd.Series], full: Column
) -> bool:
    """Read some training rows as new data, and compare with the values `full` among all rows."""
    inputs = {name: data[name] for name in expression.inputs}
    for rows in _batches(inputs, full):
        batch = {name: _alone(series.iloc[rows]) for name, series in inputs.items()}
        try:
            conformed = reader.conform(batch, np.ones(len(rows), dtype=bool))
            alone = to_column(expression.evaluate(conformed), full.label, "", pd.Index(rows))
        except GamselError:
            return False
        if not _same(alone, full, rows):
            return False
    return True


def check_unchanged(reader: Reader, training: Columns) -> None:
    """Refuse a function of the user's that no longer gives the training rows their values."""
    for label, expression in reader.expressions.items():
        can_run = expression.borrows and expression.is_supplied and expression.rowwise
        if can_run and all(name in training for name in expression.inputs):
            rows = spaced(len(training[label]), _BATCH)
            inputs = {name: training[name].take(rows) for name in expression.inputs}
            if not _same(reader.compute(label, inputs), training[label], rows):
                raise DataError(
                    f"{label!r} no longer gives the values that the model was fitted to: your "
                    "function, or a variable that it reads, has changed. Restore it, or fit again "
                    "with that variable as an argument in the formula."
                )


def _batches(inputs: Mapping[str, pd.Series], full: Column) -> Iterator[Array]:
    """Batches as unlike the whole as can be, since a hidden summary shows only in those."""
    yield spaced(len(full), _BATCH)[::-1]
    keys = [s.cat.codes if s.dtype == "category" else s for s in inputs.values()]
    for key in (*keys, full.values.reshape(len(full), -1)[:, 0]):
        order = np.argsort(np.asarray(key), kind="stable")
        yield from (order[:1], order[-1:])
        for half in np.array_split(order, 2):
            yield half[spaced(len(half), _BATCH)]


def _alone(series: pd.Series) -> pd.Series:
    """As a user would pass these rows: on their own index, and without the other levels."""
    series = series.reset_index(drop=True)
    return series.astype(object) if series.dtype == "category" else series


def _same(alone: Column, full: Column, rows: Array) -> bool:
    if full.levels is not None or alone.levels is not None:
        return not alone.parts and not full.parts and alone.labels() == full.take(rows).labels()
    expected, tolerance = full.values[rows], SAME * np.ptp(full.values)
    same_shape = alone.values.shape == expected.shape
    return same_shape and np.allclose(alone.values, expected, rtol=1e-12, atol=tolerance)
