"""re(g): a random intercept or frailty, as uncentred sparse indicators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gamsel._column import Column, Columns
from gamsel._effect import Effect
from gamsel.smooths._term import Axis, Sample, Term, kind, selectable


@dataclass(frozen=True, eq=False)
class RandomIntercept(Term, tag="random"):
    def matrices(self, columns: Columns) -> list[Any]:
        """A row of a new group is empty."""
        levels = self.axes[0].levels or ()
        codes = columns[self.axes[0].key].codes(levels, allow_new=True)
        rows = np.flatnonzero(codes >= 0)
        entries = np.ones(len(rows)), (rows, codes[rows])
        return [sparse.csr_array(entries, shape=(len(codes), len(levels)))]

    @property
    def spread_name(self) -> str | None:
        return f"sd({self.axes[0].key})"


@kind("re")
def re(sample: Sample, group: Column, /, *, select: bool = True) -> Term:
    axis, label = Axis.listing(group), f"re({group.label})"
    levels = axis.levels or ()
    shares = sample.shares(group.codes(levels), len(levels))
    return RandomIntercept(
        label, (axis,), (Effect(label, shares, selectable(select), layout="levels"),)
    )
