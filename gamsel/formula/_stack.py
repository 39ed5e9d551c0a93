"""Several completed frames as one table, from which the bases and levels of all are learnt."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns, take
from gamsel.core._imputed import Imputed


@dataclass(frozen=True, eq=False)
class Stack:
    """The `rows` of the first frame, and then the `differing` ones of each other frame in turn."""

    rows: int
    frames: int = 1
    differing: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @classmethod
    def of(
        cls, columns: Columns, imputed: Mapping[str, Imputed]
    ) -> tuple["Stack", dict[str, Column]]:
        """The reverse of `split`."""
        differing = np.unique(np.concatenate([own.rows for own in imputed.values()]))
        rows, frames = len(next(iter(columns.values()))), len(next(iter(imputed.values())).values)
        stack = cls(rows, frames, differing)
        stacked = take(columns, stack.origin)
        for label, own in imputed.items():
            firsts = rows + len(differing) * np.arange(frames - 1)[:, None]
            stacked[label].values[firsts + np.searchsorted(differing, own.rows)] = own.values[1:]
        return stack, stacked

    @property
    def first(self) -> slice:
        return slice(0, self.rows)

    @property
    def origin(self) -> Array:
        """For each stacked row, its place within its own frame."""
        return np.append(np.arange(self.rows), np.tile(self.differing, self.frames - 1))

    def repeated(self, of_rows: Array) -> Array:
        return of_rows if self.frames == 1 else of_rows[self.origin]

    def shared(self, weights: Array) -> Array:
        """Each row's weight, divided among its versions."""
        if self.frames == 1:
            return weights
        divided = weights.astype(float)
        divided[self.differing] /= self.frames
        return divided[self.origin]

    def imputed(self, stacked: Array) -> Imputed | None:
        shape = self.frames, len(self.differing), *stacked.shape[1:]
        versions = np.concatenate([stacked[self.differing], stacked[self.rows :]])
        return Imputed.among(self.differing, versions.reshape(shape))

    def split(self, columns: Columns) -> tuple[dict[str, Column], dict[str, Imputed]]:
        """The first frame's columns, and where the others differ from them."""
        if self.frames == 1:
            return dict(columns), {}
        found = {label: self.imputed(column.values) for label, column in columns.items()}
        first = take(columns, self.first)  # copied below, so that the stack can be freed
        first = {label: replace(c, values=c.values.copy()) for label, c in first.items()}
        return first, {label: own for label, own in found.items() if own is not None}
