"""Spline bases, usable on their own, and the decomposition of an effect."""

# Importing a module registers its bases and terms.
from gamsel.smooths import (  # noqa: F401
    _interaction,
    _mixed,
    _mrf,
    _osullivan,
    _random,
    _select,
    _surface,
    _varying,
)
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
