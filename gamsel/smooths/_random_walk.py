"""bs="rw": a P-spline with a first-difference penalty, for a curve of many cycles.

Under second differences, a wave's prior variance falls with the fourth power of its frequency, so
twenty cycles pass for noise. Here it falls with the square.
"""

from gamsel.core._arrays import Array
from gamsel.smooths._basis import BASES
from gamsel.smooths._bspline import difference_penalty
from gamsel.smooths._pspline import PSpline


class RandomWalk(PSpline):
    def penalty(self) -> Array:
        return difference_penalty(self.k, 1)


BASES.built_in["rw"] = RandomWalk
