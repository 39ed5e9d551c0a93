"""What the warm-up chooses, once for all chains."""

from dataclasses import dataclass

from gamsel.core._arrays import Array

GOOD_ACCEPTANCE = 0.8  # from here the quadratic fits well enough to need little help in its tails
LONGEST_MAP_LEAP = 0.75  # two leaps make a trajectory


@dataclass(frozen=True)
class Tuning:
    """What the warm-up has chosen.

    Attributes
    ----------
    parts, damping
        The segments, and how far each one's steps are shortened.
    precision
        A typical prior precision of each coefficient, relative to the likelihood's.
    acceptance
        The lowest acceptance rate that the warm-up saw last.
    leap, period
        The size of a leapfrog step, or 0 for none; and the iterations between Hamiltonian steps.
    loose
        For each effect, the share of the rescaling steps that go to it; None for no such steps.
    map_leap
        The size of a leapfrog step for the regions of a map.
    spread
        The sd of each effect's log variance, once it is known.
    sweeps
        The most in a proposal.
    reweights
        The mean has segments of its own, whose curvature follows the spread.
    """

    parts: list[slice]
    damping: list[float]
    precision: Array
    acceptance: float = 1.0
    leap: float = 0.0
    period: int = 1
    loose: Array | None = None
    map_leap: float = LONGEST_MAP_LEAP
    spread: Array | None = None
    sweeps: int = 2
    reweights: bool = False
