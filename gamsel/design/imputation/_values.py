"""The values that a column can take while it is imputed, and their features."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gamsel.core._arrays import Array
from gamsel.core._rounding import is_whole

_FEWEST_DISTINCT, _IN_A_TAIL = 20, 0.1  # values, for a column to have tails; and their share
_BEYOND, _STEP = 24, 0.125  # values on each side, and the normal scores between them
# Such a value may well be impossible, so it needs odds of a thousand to one from the response.
_LOG_DOUBT = -np.log(1000)


class Values(NamedTuple):
    """A column as each row's place among its values, which were observed so often.

    The values `below` and `above` continue its tails, and are the first and the last of them.
    """

    codes: Array
    counts: Array
    is_categorical: bool
    below: Array = np.zeros(0)
    above: Array = np.zeros(0)

    @classmethod
    def of(cls, values: Array, is_categorical: bool, seen: Array | slice = slice(None)) -> "Values":
        """The rows `seen` are counted, and hold every value."""
        codes = np.unique(values, return_inverse=True)[1]
        return cls(codes, np.bincount(codes[seen]), is_categorical or codes.max() < 2)

    def with_tails(self, values: Array) -> "Values":
        """For a column of measurements. A tied extreme is a bound, and a sign is kept."""
        distinct, total = np.unique(values), self.counts.sum()
        if self.is_categorical or len(distinct) < _FEWEST_DISTINCT or is_whole(distinct):
            return self
        scores, tail = self._scores(), max(int(_IN_A_TAIL * len(distinct)), 5)
        edge, steps = -ndtri(0.5 / total), _STEP * np.arange(_BEYOND + 1)
        found = []
        for side, outer in ((-1, slice(0, tail)), (1, slice(-1, -tail - 1, -1))):
            x, is_open = distinct[outer], self.counts[outer][0] == 1 and distinct[outer][0] != 0
            nears_zero = bool(np.all(side * x < 0))
            slope = np.polyfit(scores[outer], np.log(np.abs(x)) if nears_zero else x, 1)[0]
            moves = side * slope * steps[1:] if is_open else steps[:0]
            found.append(x[0] * np.exp(moves) if nears_zero else x[0] + moves)
        below, above, counts = found[0][::-1], found[1], -total * np.diff(ndtr(-edge - steps))
        every = np.concatenate([counts[: len(below)][::-1], self.counts, counts[: len(above)]])
        return Values(self.codes + len(below), every, False, below, above)

    @property
    def log_doubts(self) -> Array:
        """Of each value."""
        logs = np.full(len(self.counts), _LOG_DOUBT)
        logs[len(self.below) : len(logs) - len(self.above)] = 0
        return logs

    def table(self, knots: int) -> Array:
        """A row of features for each value: indicators, or a broken line in its normal score."""
        shares = self.counts / self.counts.sum()
        if self.is_categorical:
            table = np.eye(len(shares))[:, 1:] - shares[1:]
            return table / np.sqrt(shares @ table**2)
        scores = self._scores()
        scores = (scores - shares @ scores) / np.sqrt(np.cov(scores, aweights=shares, ddof=0))
        wanted = 1.3 * ndtri(np.arange(1, knots + 1) / (knots + 1))
        at = np.unique(scores[np.searchsorted(scores, wanted).clip(1, len(scores) - 2)])
        bends = np.maximum((scores[:, None] - at) * np.where(at < 0, -1, 1), 0)
        table = np.column_stack([scores, bends])
        return table - shares @ table

    def in_rows(self, knots: int) -> Array:
        return self.table(knots)[self.codes]

    def _scores(self) -> Array:
        shares = self.counts / self.counts.sum()
        return ndtri(shares.cumsum() - shares / 2)
