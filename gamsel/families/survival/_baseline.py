"""The contract for a baseline hazard, which the survival likelihood and curves are built on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._follow_up import FollowUp
from gamsel.priors._prior import Prior

VAGUE_SD = 10.0


@dataclass(frozen=True)
class Profiles:
    """All that the shape of each row's hazard depends on."""

    strata: Array
    varying: Sequence[Varying] = ()

    def take(self, rows: Any) -> "Profiles":
        return Profiles(self.strata[rows], [Varying(m[rows], basis) for m, basis in self.varying])

    def distinct(self) -> tuple["Profiles", Array]:
        """The different profiles, and which one each row has."""
        keys, axis = self.strata, None
        if self.varying:
            keys, axis = np.column_stack([keys, *(part.multipliers for part in self.varying)]), 0
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True, axis=axis)
        return self.take(first), codes.ravel()


class Integral(ABC):
    """The hazard at eta = 0, integrated over one interval per row, as a function of `direct`."""

    @abstractmethod
    def value(self, direct: Array) -> Array:
        """Shape (..., n)."""

    @abstractmethod
    def jacobian(self, direct: Array) -> Array:
        """Shape (n, q)."""

    @abstractmethod
    def gradient(self, direct: Array, weights: Array) -> Array:
        """Of the weighted sum over rows; shape (q,)."""

    @abstractmethod
    def hessian(self, direct: Array, weights: Array) -> Array:
        """Of the weighted sum over rows; shape (q, q)."""

    def packed(self) -> list[Array] | None:
        """Its arrays for the compiled hazard, if that can take it."""
        return None


class EventHazard(ABC):
    """The log hazard at eta = 0 at exactly known event times, and its weighted sum."""

    @abstractmethod
    def values(self, direct: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, direct: Array) -> Array: ...

    @abstractmethod
    def total(self, direct: Array) -> Any: ...

    @abstractmethod
    def gradient(self, direct: Array) -> Array: ...

    @abstractmethod
    def hessian(self, direct: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Baseline(FollowUp, ABC):
    """A baseline hazard per stratum.

    Its curves take `direct` coefficients: its own `size`, and then the varying parts'.
    """

    replaces_intercept = True
    allows_varying = True
    after_follow_up = "the log hazard continues as a straight line"

    @property
    @abstractmethod
    def size(self) -> int: ...

    def strata_to_show(self, most: int) -> list[int]:
        return list(range(len(self.strata)))[:most]

    @abstractmethod
    def likelihood(self, outcome: Outcome, profiles: Profiles) -> Likelihood: ...

    @abstractmethod
    def log_hazard(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        """Shape (draws, profiles, times)."""

    @abstractmethod
    def cumulative(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        """Shape (draws, profiles, times). It never falls with time."""


def typical_exits(outcome: Outcome) -> Array:
    """When each row leaves: for an event within an interval, the middle of that."""
    assert outcome.stop is not None
    return outcome.stop if outcome.last_seen is None else (outcome.last_seen + outcome.stop) / 2


def positive_event_times(outcome: Outcome) -> tuple[Array, Array]:
    """With their weights. If every event is at time zero, the censored times stand in."""
    exits = typical_exits(outcome)
    rows = (exits > 0) & (outcome.y == 1)
    rows = rows if rows.any() else exits > 0
    return exits[rows], outcome.weights[rows]


def level_effects(
    outcome: Outcome, strata: Sequence[str], prior: Prior, shift: float = 0.0
) -> list[Effect]:
    """Each stratum's level, whose prior centres on its crude log rate plus `shift`."""
    assert outcome.stop is not None and outcome.start is not None and outcome.strata is not None
    top = outcome.offset.max()
    at_risk = (
        outcome.weights * (typical_exits(outcome) - outcome.start) * np.exp(outcome.offset - top)
    )
    exposure = np.bincount(outcome.strata, at_risk)
    exposure = np.where(exposure > 0, exposure, exposure.mean())
    events = np.bincount(outcome.strata, outcome.weights * outcome.y)
    rates = np.log(np.where(events > 0, events, 0.5) / exposure) - top + shift
    priors = [prior.intercept or (float(rate), VAGUE_SD) for rate in rates]
    return [
        Effect(
            named("level", name),
            np.ones(1),
            "normal",
            enters="likelihood",
            mean=mean,
            scale=sd,
            is_level=True,
            described_as="the strata",
        )
        for name, (mean, sd) in zip(strata, priors, strict=True)
    ]


def named(part: str, stratum: str) -> str:
    return f"baseline {part}[{stratum}]" if stratum else f"baseline {part}"
