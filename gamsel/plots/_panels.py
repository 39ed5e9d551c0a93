"""What there is to draw. Frames hold their covariates first, and then the `mean*` columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gamsel.core._arrays import Array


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


@dataclass(frozen=True)
class Curves(Panel):
    """`series` names each row's curve. `comparable` panels share a least vertical range.

    For dates, `epoch` is the day that the first column counts from, in days since 1970-01-01.
    With `shift`, time runs as log(t + shift). `points` has residuals `x`, `y`.
    """

    series: pd.Series | None = None
    rug: Array | None = None
    logarithmic: bool = False
    comparable: bool = False
    epoch: float | None = None
    shift: float | None = None
    points: pd.DataFrame | None = None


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


@dataclass(frozen=True)
class Surface(Panel):
    """A full grid, with the first covariate varying slowest."""

    label: str
    equal_aspect: bool

    @property
    def width(self) -> float:
        return 1.15


@dataclass(frozen=True)
class Regions(Panel):
    outlines: Mapping[Any, list[Array]]


@dataclass(frozen=True)
class Bars(Panel):
    """Names, then probabilities."""

    @property
    def width(self) -> float:
        return min(0.7 + self.frame.iloc[:, 0].str.len().max() / 45, 1.6)


@dataclass(frozen=True)
class Trace(Panel):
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


@dataclass(frozen=True)
class OverTime(Scatter):
    """Residuals at the event times, of which the binned means matter more than the farthest."""


@dataclass(frozen=True)
class Diagonal(Panel):
    """Points `x`, `y`, which should lie on the diagonal."""


def _room_for(levels: int) -> float:
    return min(0.5 + 0.07 * levels, 1.3)
