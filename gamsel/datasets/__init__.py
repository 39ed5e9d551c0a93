"""Data to try gamsel on."""

from gamsel.datasets._leuksurv import load_leuksurv
from gamsel.datasets._simulate import simulate

__all__ = ["load_leuksurv", "simulate"]
