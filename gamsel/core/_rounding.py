"""What counts as mere rounding: one tolerance for each purpose."""

import numpy as np

from gamsel.core._arrays import Array

SAME = 1e-9
"""Two computed values differ by no more, relative to their scale."""

SINGULAR = 1e-12
"""An eigenvalue of the products of columns of unit length, if they depend on each other."""

SPANNED = 1e-10
"""The share of a whole effect's curvature that is left, if other columns span it."""

UNINFORMED = 1e-9
"""A relative eigenvalue too small for a variance to be estimated in its direction."""

_FROM_WHOLE = 1e-4  # counts are often computed from rounded shares


def is_fractional(values: Array) -> Array:
    return np.abs(values - values.round()) > _FROM_WHOLE


def is_whole(values: Array) -> bool:
    return not is_fractional(values).any()
