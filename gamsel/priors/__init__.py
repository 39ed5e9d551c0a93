"""The spike and slab priors: their settings, and their densities in closed form."""

from gamsel.priors._nbpss import (
    nbpss_density,
    nbpss_expected_norm,
    nbpss_norm_density,
    variance_density,
)
from gamsel.priors._prior import Prior
from gamsel.priors._ssgl import ssgl_density, ssgl_expected_norm, ssgl_norm_density

__all__ = [
    "Prior",
    "nbpss_density",
    "nbpss_expected_norm",
    "nbpss_norm_density",
    "ssgl_density",
    "ssgl_expected_norm",
    "ssgl_norm_density",
    "variance_density",
]
