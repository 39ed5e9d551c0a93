"""What there is to draw. Frames hold their covariates first, and then the `mean*` columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array


class LogLike(NamedTuple):
    """The scale asinh((x - centre) / width): straight near the centre, and logarithmic far off."""

    centre: float
    width: float

    def forward(self, x: Array) -> Array:
        return np.arcsinh((x - self.centre) / self.width)

    def inverse(self, places: Array) -> Array:
        return self.centre + self.width * np.sinh(places)


@dataclass(frozen=True)
class Panel:
    """`neutral` is the value that means no effect."""

    title: str
    xlabel: str
    ylabel: str
    frame: pd.DataFrame
    neutral: float | None

    @property
    def width(self) -> float:
        """The room that it needs, where a curve needs 1."""
        return 1.0

    @property
    def names_on_x(self) -> bool:
        """Whether the ticks of its x axis name levels, of which none can be left out."""
        return False


@dataclass(frozen=True)
class Curves(Panel):
    """`series` names each row's curve. `comparable` panels share a least vertical range.

    For dates, `epoch` is the day that the first column counts from, in days since 1970-01-01.
    With `shift`, time runs as log(t + shift); a covariate runs on its `xscale`, if it has one.
    `points` has residuals `x`, `y`, and `thin` the values `x`, `y` of each `group`'s own curve.
    """

    series: pd.Series | None = None
    rug: Array | None = None
    logarithmic: bool = False
    comparable: bool = False
    epoch: float | None = None
    shift: float | None = None
    points: pd.DataFrame | None = None
    xscale: LogLike | None = None
    thin: pd.DataFrame | None = None


@dataclass(frozen=True)
class Survival(Curves):
    """With the steps of the column `kaplan_meier`, if the frame has it.

    `at_risk` has a row for each curve, and a column for each time at which it is printed.
    `top` ends the vertical axis; None leaves that to the curves.
    """

    at_risk: pd.DataFrame | None = None
    top: float | None = 1.02


@dataclass(frozen=True)
class Levels(Panel):
    series: pd.Series | None = None
    comparable: bool = False
    logarithmic: bool = False

    @property
    def width(self) -> float:
        return _room_for(self.frame.iloc[:, 0].nunique())

    @property
    def names_on_x(self) -> bool:
        return True


@dataclass(frozen=True)
class SurfacePanel(Panel):
    """A full grid, with the first covariate varying slowest."""

    label: str
    equal_aspect: bool

    @property
    def width(self) -> float:
        return 1.15


@dataclass(frozen=True)
class RegionsPanel(Panel):
    outlines: Mapping[Any, list[Array]]


@dataclass(frozen=True)
class Bars(Panel):
    """Names, then probabilities."""

    @property
    def width(self) -> float:
        return min(0.7 + self.frame.iloc[:, 0].str.len().max() / 45, 1.6)


@dataclass(frozen=True)
class Shares(Bars):
    """Names, then the columns of importance()."""

    @property
    def width(self) -> float:
        return super().width + 0.4


@dataclass(frozen=True)
class TracePanel(Panel):
    """A column per chain."""


@dataclass(frozen=True)
class Scatter(Panel):
    """Points `x`, `y`; and `binned` has `x`, `mean` and `error`.

    For a factor, `x` is about the place of a row's level among `levels`.
    """

    binned: pd.DataFrame
    levels: tuple[str, ...] = ()

    @property
    def width(self) -> float:
        return _room_for(len(self.levels)) if self.levels else 1.0

    @property
    def names_on_x(self) -> bool:
        return bool(self.levels)


@dataclass(frozen=True)
class OverTime(Scatter):
    """Residuals at the event times, of which the binned means matter more than the farthest."""


@dataclass(frozen=True)
class Diagonal(Panel):
    """Points `x`, `y`, which should lie on the diagonal."""


@dataclass(frozen=True)
class Calibration(Panel):
    """A curve along `x`, which should be the diagonal. `groups` has x, mean, lower and upper."""

    groups: pd.DataFrame | None
    rug: Array


def _room_for(levels: int) -> float:
    return min(0.5 + 0.07 * levels, 1.3)
