"""What the warm-up measures, and the sizes of the Hamiltonian steps."""

import math
from dataclasses import dataclass

from gamsel.core._arrays import Array
from gamsel.sampler.steps._following import Following

# Two steps make the trajectory of a map, and four that of the columns.
LONGEST_STEPS = 0.75, 0.5
_WANTED = 0.75  # the rate of acceptance
_GAMMA, _T0, _KAPPA = 0.2, 10, 0.75  # Hoffman and Gelman's, but for a calmer gamma


@dataclass(frozen=True)
class Tuning:
    """None stands for what is not yet known.

    Attributes
    ----------
    precision
        A typical prior precision of each coefficient, relative to the likelihood's.
    step_sizes
        Of the leapfrog steps OF_MAP and OF_COLUMNS.
    spread
        The posterior sd of each effect's log variance, or more; and then of the log dispersion.
    rescaling
        Each effect's share of the tail steps that rescale one.
    """

    precision: Array
    step_sizes: tuple[float, ...] = LONGEST_STEPS
    spread: Array | None = None
    rescaling: Array | None = None
    following: Following | None = None


class DualAveraging:
    """Finds a step size (Hoffman and Gelman, 2014, section 3.2), up to the `longest`."""

    def __init__(self, longest: float) -> None:
        self.longest = self.to_try = self.best = longest
        self._count, self._shortfall = 0, 0.0

    def update(self, acceptance: float) -> None:
        self._count += 1
        self._shortfall += (_WANTED - acceptance - self._shortfall) / (self._count + _T0)
        self._shortfall = max(self._shortfall, 0.0)
        self.to_try = self.longest * math.exp(-math.sqrt(self._count) / _GAMMA * self._shortfall)
        self.best *= (self.to_try / self.best) ** (self._count**-_KAPPA)
