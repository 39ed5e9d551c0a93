"""Baselines with coefficients of their own, which are sampled under the full likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from gamsel.core._arrays import Array
from gamsel.families.base._likelihood import Likelihood
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._baseline import Baseline, EventHazard, Integral, Profiles
from gamsel.families.survival._hazard import HazardLikelihood
from gamsel.families.survival._ties import exposure


@dataclass(frozen=True, eq=False)
class ParametricBaseline(Baseline, ABC):
    """The coefficients are each stratum's in turn, level first.

    Attributes
    ----------
    censoring_in_grid
        Censored times bound the events' windows too, as in fits of format version 1.
    """

    censoring_in_grid: bool = field(default=False, kw_only=True)

    tolerance = 0.5
    """The standard errors by which it may move a coefficient; a 95% interval then covers 92%."""

    @property
    def size(self) -> int:
        return sum(effect.width for effect in self.effects)

    @property
    @abstractmethod
    def description(self) -> str:
        """What the summary calls it."""

    @property
    @abstractmethod
    def remedy(self) -> str:
        """What to do when it cannot follow the data."""

    @abstractmethod
    def integral(self, profiles: Profiles, lower: Array, upper: Array) -> Integral: ...

    @abstractmethod
    def at_events(self, profiles: Profiles, times: Array, weights: Array) -> EventHazard: ...

    def likelihood(self, outcome: Outcome, profiles: Profiles) -> Likelihood:
        rows = exposure(outcome, self.coarse, self.censoring_in_grid)
        survived = self.integral(profiles, rows.start, rows.until)
        at_events = self.at_events(
            profiles.take(rows.exact), rows.until[rows.exact], outcome.weights[rows.exact]
        )
        window = None
        if len(rows.windowed):
            window = self.integral(profiles.take(rows.windowed), rows.left, rows.right)
        levels = range(0, self.size, self.size // len(self.strata))
        return HazardLikelihood(outcome, rows, survived, at_events, window, levels)

    def facts(self, outcome: Outcome) -> dict[str, str]:
        facts = {"Baseline": self.description}
        if self.coarse:
            facts["Ties"] = (
                "times are coarse, so each event lies between the previous event time and its own"
            )
            assert outcome.stop is not None
            if (outcome.stop[outcome.y == 1] == 0).any():
                facts["Ties"] += ". If times were rounded down, as 0 suggests, add one unit"
        return facts
