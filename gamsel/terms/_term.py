"""The contract for a fitted term."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns, Level
from gamsel.core._effect import Effect
from gamsel.core._graph import Graph
from gamsel.core._options import flag
from gamsel.smooths._clock import Clock
from gamsel.smooths._smooth import Smooth
from gamsel.terms._axis import Axis, default_grid

# Terms that modify another effect check the model's assumptions, so should be about as sensitive as
# a test at the 5% level. With this factor on the prior's sizes, an absent term is selected about 5%
# of the time in a normal means model with an information of 1,000.
MODIFIER_SIZE = 0.55


@dataclass(frozen=True)
class Sample:
    """What a term may know about the training rows, besides its own columns.

    Attributes
    ----------
    weights
        How much each row counts in an average.
    clock, event_times, event_weights
        For families whose effects can vary over time.
    splines
        The spline options of each variable's main effect.
    no_correlation
        Where slopes cannot be correlated: why not, as words that can follow that.
    """

    weights: Array
    clock: Clock | None = None
    event_times: Array | None = None
    event_weights: Array | None = None
    time_unit: str = ""
    splines: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    no_correlation: str = ""

    def shares(self, codes: Array, levels: int) -> Array:
        return np.bincount(codes, self.weights, levels) / self.weights.sum()


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A fitted term. One method gives its matrices, for training and prediction alike."""

    label: str
    axes: tuple[Axis, ...]
    effects: tuple[Effect, ...]

    varies_in_time: ClassVar[bool] = False
    """It changes the hazard over follow-up, and adds nothing to the predictor."""

    is_random_slope: ClassVar[bool] = False
    """Its groups differ in the effect of a covariate, by a slope or by a curve."""

    @abstractmethod
    def matrices(self, columns: Columns) -> list[Any]:
        """One matrix of shape (n, d) per effect."""

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(axis.key for axis in self.axes)

    @property
    def modifies(self) -> Axis | None:
        """The variable whose effect this term lets vary."""
        return None

    @property
    def is_modifier(self) -> bool:
        """Whether it lets another term's effect vary, as an interaction does."""
        return self.modifies is not None or self.is_random_slope

    @property
    def is_selectable(self) -> bool:
        return any(effect.prior == "select" for effect in self.effects)

    @property
    def is_map(self) -> bool:
        """Whether both axes are lengths on one scale."""
        return False

    def slopes(self) -> dict[str, Array]:
        """Coefficients in the user's units, as weights on those of the first effect."""
        return {}

    @property
    def spread_name(self) -> str | None:
        """For a term whose levels are a sample from a population, the name of their sd."""
        return None

    @property
    def on_graph(self) -> tuple[Graph, Array] | None:
        """For a map: its graph, and its matrix's row for each region."""
        return None

    @property
    def per_unit(self) -> tuple[str, float]:
        """If its levels are slopes: their covariate, and the factor to that one's units."""
        return "", 1.0

    @property
    def is_main_effect(self) -> bool:
        """Whether it stands for its variable in effect() and plot(), as its label then shows."""
        return self.variables == (self.label,)

    @property
    def is_curve(self) -> bool:
        return any(effect.part == "nonlinear" for effect in self.effects)

    def grid(self) -> list[Column]:
        """The default values along each axis."""
        return default_grid(self.axes)

    def compared(self, points: Columns) -> tuple[Columns, Columns | None]:
        """The rows that show the term at `points`, and those that they are measured against."""
        return points, None

    def supported(self, points: Columns) -> Array | None:
        """Which points lie near the data, for terms where some may not."""
        return None

    def outlines(self) -> Mapping[Level, list[Array]] | None:
        """The rings that draw each level on a map."""
        return None

    def richer(self, columns: Columns) -> Array | None:
        """A larger basis for the same term, to check that this one is large enough."""
        return None

    def left_to_others(self, columns: Columns) -> list[Array]:
        """Columns that `richer` may span, but that are no part of this term."""
        return []

    def options_for_detail(self, columns: Columns) -> str:
        """What to write in the term, so that it follows a pattern that `richer` has found."""
        return ""

    @property
    def warped(self) -> list[str]:
        """The variables whose curves are built on a log-like scale."""
        return []

    @property
    def first_smooth(self) -> Smooth | None:
        """The basis of its curve along the first axis, if it has one."""
        return None

    def contrast_columns(self, columns: Columns) -> list[tuple[str, Array]]:
        """Described columns along which the likelihood might rise without limit."""
        return []


def selectable(select: Any) -> Literal["select", "slab"]:
    return "select" if flag("select", select) else "slab"
