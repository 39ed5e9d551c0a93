"""The times over which a model of times to an event was fitted."""

from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families.base._block import ParameterBlock
from gamsel.smooths._clock import Clock


@dataclass(frozen=True, eq=False)
class FollowUp(ParameterBlock):
    """A model that has no baseline hazard has only this.

    Attributes
    ----------
    coarse
        Events are taken to lie between the previous event time and their own.
    """

    clock: Clock
    strata: tuple[str, ...]
    coarse: bool

    after_follow_up = "the curves rest on the family's shape alone"

    @property
    def span(self) -> tuple[float, float]:
        """The times over which the data inform the hazard; it is integrated from the first."""
        return self.clock.first, self.clock.last

    @property
    def ends(self) -> Array:
        """For each stratum, the time up to which its curves are estimated."""
        return np.full(len(self.strata), self.span[1])

    @property
    def breaks(self) -> Array:
        """The times that a grid must have, to follow the jumps in its curves."""
        return np.zeros(0)

    @property
    def blind_spells(self) -> Array:
        """Windows (m, 2) in which the data say nothing of the hazard's shape, and it is flat."""
        return np.zeros((0, 2))
