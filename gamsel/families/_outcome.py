"""The response, before and after a family has checked it."""

from dataclasses import dataclass

import numpy as np

from gamsel._arrays import Array
from gamsel._column import Column
from gamsel._stored import Stored


@dataclass(frozen=True)
class Response:
    """What the formula gave. `form` is "Surv", "cbind" or "" for a single column."""

    form: str
    columns: tuple[Column, ...]
    weights: Array
    offset: Array
    subject: Array | None = None
    strata: Array | None = None

    @property
    def label(self) -> str:
        inner = ", ".join(column.label for column in self.columns)
        return f"{self.form}({inner})" if self.form else inner


@dataclass(frozen=True, eq=False)
class Outcome(Stored, tag="outcome"):
    """The checked response; every array has one entry per row.

    Attributes
    ----------
    y
        The response: a share of `trials` for the binomial, the event indicator for survival.
    weights
        How often the row occurs.
    shares
        How much the row counts in averages over rows.
    subject, strata
        Integer codes.
    """

    y: Array
    weights: Array
    shares: Array
    offset: Array
    subject: Array | None = None
    trials: Array | None = None
    start: Array | None = None
    stop: Array | None = None
    strata: Array | None = None

    @property
    def counts(self) -> Array:
        """How many observations' worth of likelihood each row holds."""
        return self.weights if self.trials is None else self.weights * self.trials

    @property
    def at_risk_after(self) -> Array:
        """A row is at risk at the times after this. Rows that start at zero are so at zero too."""
        assert self.start is not None
        return np.where(self.start > 0, self.start, -1.0)
