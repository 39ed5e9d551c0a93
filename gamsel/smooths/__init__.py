"""Spline bases, usable on their own, and the decomposition of an effect."""

from gamsel.smooths import _mixed, _osullivan, _pspline, _random_walk, _skewed  # noqa: F401  (each registers its bases)
from gamsel.smooths._basis import Basis, register_basis, registered_bases
from gamsel.smooths._decompose import Decomposition, decompose
from gamsel.smooths._reparam import demmler_reinsch
from gamsel.smooths._smooth import Smooth, smooth

__all__ = [
    "Basis",
    "Decomposition",
    "Smooth",
    "decompose",
    "demmler_reinsch",
    "register_basis",
    "registered_bases",
    "smooth",
]
