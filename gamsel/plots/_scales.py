"""Axes that are not linear. Each has round ticks in the data's units, and a label that says so."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gamsel.core._arrays import Array
from gamsel.plots._panels import LogLike
from gamsel.plots._text import TEXT
from gamsel.plots._ticks import round_ticks, roundest

_BULK = 0.025  # the share of residuals at each end that may count as a few
_FLATTENED = 0.25  # of a linear axis, below which the others cannot be read
_REACH = 1.3  # times the farthest residual, within which the last tick lies


class _ShiftedLog(NamedTuple):
    shift: float

    def forward(self, times: Array) -> Array:
        return np.log(np.maximum(times + self.shift, self.shift / 100))

    def inverse(self, places: Array) -> Array:
        return np.exp(places) - self.shift


def log_time(ax: Axes, shift: float, first: float, last: float) -> None:
    """The x axis as log(t + shift)."""
    log_like(ax, _ShiftedLog(shift), first, last)


def log_like(ax: Axes, scale: LogLike | _ShiftedLog, first: float, last: float) -> None:
    ax.set_xscale("function", functions=(scale.forward, scale.inverse))
    # A margin, in which a round tick just beyond the data can lie; but none across zero.
    ends = scale.forward(np.array([first, last], dtype=float))
    lower, upper = scale.inverse(ends + 0.02 * np.ptp(ends) * np.array([-1, 1]))
    ax.set_xlim(max(lower, 0) if first >= 0 else lower, upper)
    round_ticks(ax.xaxis)
    ax.set_xlabel(_with_note(ax.get_xlabel(), "log-like scale"), **TEXT)


def compress_if_flattened(ax: Axes, residuals: Array) -> None:
    """Draw in the y axis's ends, if a few residuals lie far beyond the spread of the rest."""
    residuals = np.sort(residuals[np.isfinite(residuals)])
    few = int(np.ceil(_BULK * len(residuals)))
    bulk = np.append(residuals[few:-few], 0)
    if not 0 < np.ptp(bulk) < _FLATTENED * np.ptp(np.append(residuals, 0)):
        return
    scale = LogLike(0.0, np.ptp(bulk) / 4)
    lowest, highest = min(residuals[0], -scale.width), max(residuals[-1], scale.width)
    ends = np.array([roundest(_REACH * lowest, lowest), roundest(highest, _REACH * highest)])
    ax.set_yscale("function", functions=(scale.forward, scale.inverse))
    ax.set_ylim(*scale.inverse(scale.forward(ends) + np.array([-0.1, 0.1])))
    round_ticks(ax.yaxis, [0, *ends])
    ax.set_ylabel(f"{ax.get_ylabel()}\n(compressed axis)", **TEXT)


def _with_note(label: str, note: str) -> str:
    """Beside a unit, as in "time (days, log-like scale)"; but not within a call such as log(x)."""
    name, _, unit = label.rpartition(" (")
    has_unit = name and unit.endswith(")") and unit[:-1].isalpha()
    return f"{label[:-1]}, {note})" if has_unit else f"{label} ({note})"
