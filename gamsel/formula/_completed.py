"""Reads a list of completed frames, which may differ in nothing but their covariates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, count, listing
from gamsel.core._rounding import SAME
from gamsel.formula import _frame
from gamsel.formula._parse import Formula
from gamsel.formula._stack import Stack
from gamsel.formula._table import PerRow, Table, per_row, read_training


def as_frames(data: Any) -> list[pd.DataFrame]:
    """One frame, or several that have the same rows and columns."""
    if isinstance(data, Mapping) and any(isinstance(v, pd.DataFrame) for v in data.values()):
        raise DataError("The data are a dict of frames. To pool those, pass list(data.values()).")
    if isinstance(data, list | tuple) and not data:
        raise DataError("The data are an empty list.")
    if not isinstance(data, list | tuple) or all(map(_is_record, data)):
        return [_frame.as_frame(data)]
    frames = []
    for place, one in enumerate(data):
        try:
            frames.append(_frame.as_frame(one))
        except DataError as error:
            raise DataError(f"Frame {place} of the list cannot be read. {error}") from None
        _require_same_shape(frames[0], frames[-1], place)
    return frames


def _is_record(item: Any) -> bool:
    return isinstance(item, Mapping) and not (item and all(map(np.ndim, item.values())))


def _require_same_shape(first: pd.DataFrame, other: pd.DataFrame, place: int) -> None:
    for (a, has), (b, lacks) in (((0, first), (place, other)), ((place, other), (0, first))):
        if names := [name for name in has.columns if name not in lacks.columns]:
            raise DataError(
                f"The frames differ in their columns: frame {a} has {listing(names)}, and frame "
                f"{b} does not. Each must be a completed copy of the same data."
            )
    if len(other) != len(first):
        raise DataError(
            f"The frames differ in their rows: frame {place} has {len(other):,}, and frame 0 has "
            f"{len(first):,}. Choose the rows by columns that were not imputed."
        )
    if not other.index.equals(first.index):
        pairs = enumerate(zip(first.index.tolist(), other.index.tolist(), strict=True))
        row, (ours, theirs) = next(((i, p) for i, p in pairs if p[0] != p[1]), (0, ("", "")))
        raise DataError(
            f"The frames differ in their rows: at position {row}, frame {place} has the index "
            f"{theirs!r}, and frame 0 has {ours!r}. Put them in one order. If they are in it "
            "already, use reset_index(drop=True) on each."
        )


def read_completed(
    formula: Formula,
    frames: Sequence[pd.DataFrame],
    given: PerRow,
    missing: str,
    helpers: Collection[str] = (),
) -> Table:
    """As `read_training`, with the rows that differ once for each frame.

    `helpers` are further columns that the table is to hold.
    """
    first = read_training(formula, frames[0], given, missing)
    if len(frames) == 1:
        return first
    named = {name: argument for argument, name in given._asdict().items() if isinstance(name, str)}
    used = {name for e in formula.expressions.values() for name in e.columns.values()}
    response = {name for label in formula.response for name in formula.expressions[label].inputs}
    names = [name for name in frames[0].columns if name in {*used, *named, *helpers}]
    for name in names:
        _frame.lookup(frames[0], name)  # refuses a name that occurs twice
    versions = {name: [frame[name] for frame in frames] for name in names}
    differs = np.zeros(len(frames[0]), dtype=bool)
    for name, each in versions.items():
        role = "the response" if name in response else named.get(name, "")
        differs |= _differences(name, each, role, frames[0].index)

    kept, differing = np.flatnonzero(first.kept), np.flatnonzero(differs & first.kept)
    rows = np.append(kept, np.tile(differing, len(frames) - 1))
    stacked = pd.DataFrame(
        {
            name: _joined([ours.take(kept), *(theirs.take(differing) for theirs in others)])
            for name, (ours, *others) in versions.items()
        }
    ).set_axis(frames[0].index[rows])
    arrays = {
        argument: per_row(argument, value, frames[0]).iloc[rows].set_axis(stacked.index)
        for argument, value in given._asdict().items()
        if value is not None and not isinstance(value, str)
    }
    table = read_training(formula, stacked, given._replace(**arrays), missing)
    stack = Stack(len(kept), len(frames), np.searchsorted(kept, differing))
    as_first = ("raw", "kept", "missing", "empty", "recoverable")
    return replace(table, stack=stack, frame=stacked, **{k: getattr(first, k) for k in as_first})


def _differences(name: str, each: Sequence[pd.Series], role: str, index: pd.Index) -> Array:
    """The rows in which a column differs. `role` is what it is for, if it is no covariate."""
    first, *others = each
    is_gap, differs = _frame.is_missing(first), np.zeros(len(first), dtype=bool)
    kind, ours = _comparable(first, is_gap, name)
    for place, other in enumerate(others, 1):
        if other.equals(first):
            continue
        unequal = _frame.is_missing(other) != is_gap
        if unequal.any():
            raise DataError(
                f"{name!r} is missing in only one of the frames 0 and {place}, "
                f"{_where(unequal, index)}. Fill it in every frame, or in none."
            )
        their_kind, theirs = _comparable(other, is_gap, name)
        if their_kind != kind:
            raise DataError(
                f"{name!r} holds {kind} in frame 0, and {their_kind} in frame {place}. Give it "
                "the same type in each."
            )
        unequal[~is_gap] = ours != theirs
        if role and ours.dtype == float:  # rounding is no difference, but a zero is exact
            unequal[~is_gap] = ~np.isclose(ours, theirs, rtol=SAME, atol=0)
        if role == "sampling_weights":
            _refuse_zeros(name, (ours == 0) != (theirs == 0), place, index[~is_gap])
        elif role and unequal.any():
            remedy = "Each frame must hold the same rows, in the same order."
            if role == "the response":
                remedy += (
                    " If the response was imputed too, set it back to NaN in every frame: those "
                    "rows say nothing about the model, and are then dropped."
                )
            raise DataError(
                f"The frames differ in {role}: {name!r} is not the same in frame {place} as in "
                f"frame 0, {_where(unequal, index)}. {remedy}"
            )
        differs |= unequal
    return differs


def _refuse_zeros(name: str, unequal: Array, place: int, index: pd.Index) -> None:
    if unequal.any():
        raise DataError(
            f"The weight {name!r} is zero in only one of the frames 0 and {place}, "
            f"{_where(unequal, index)}, so they would differ in their rows. Use weights that are "
            "all positive."
        )


def _comparable(series: pd.Series, is_gap: Array, name: str) -> tuple[str, Array]:
    """What kind of values a Series holds, and those."""
    if series.dtype == float:
        return "numbers", series.to_numpy()[~is_gap]
    normal, unit = _frame.normalise(series[~is_gap].reset_index(drop=True), name)
    if isinstance(normal.dtype, pd.CategoricalDtype):
        return "categories", normal.to_numpy(dtype=object)
    kind = "True and False" if normal.dtype == bool else "times" if unit else "numbers"
    return kind, normal.to_numpy(dtype=float)


def _where(rows: Array, index: pd.Index) -> str:
    return f"in {count(int(rows.sum()), 'row')}, first at index {index[rows].tolist()[0]!r}"


def _joined(parts: list[pd.Series]) -> pd.Series:
    """End to end. Declared levels keep the first frame's order, and any others follow."""
    joined, dtype = pd.concat(parts, ignore_index=True), parts[0].dtype
    if not isinstance(dtype, pd.CategoricalDtype) or joined.dtype == dtype:
        return joined
    levels = list(dict.fromkeys([*dtype.categories, *joined.dropna().unique()]))
    return joined.astype(object).astype(pd.CategoricalDtype(levels, dtype.ordered))
