"""A covariate gets no more columns than its distinct values can inform."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gamsel.smooths import smooth


@pytest.mark.parametrize("counts", [(30, 30, 30), (270, 30, 18), (9, 20, 40, 20, 9), (5,) * 9])
def test_the_dropped_columns_change_nothing_at_the_rows(counts):
    x = np.repeat(np.arange(len(counts), dtype=float), counts)
    default = smooth(x, bs="auto", k=None)
    whole = smooth(x, bs="auto", k=len(default.transition))
    assert default.nonlinear(x).shape[1] == len(counts) - 2 < whole.nonlinear(x).shape[1]
    fewer, every = (basis.nonlinear(x) for basis in (default, whole))
    np.testing.assert_allclose(fewer @ fewer.T, every @ every.T, atol=1e-7)


def test_between_the_values_the_curve_is_close_to_the_natural_spline():
    values, grid = np.arange(5.0), np.linspace(0, 4, 41)
    basis = smooth(np.repeat(values, 10), bs="auto", k=None)
    natural = CubicSpline(values, basis.nonlinear(values), bc_type="natural")(grid)
    assert np.abs(basis.nonlinear(grid) - natural).max() < 0.05 * np.abs(natural).max()


def test_values_that_appear_late_in_the_rows_count():
    x = np.append(np.tile([0.0, 1, 2], 400), [3.0, 4] * 200)
    assert smooth(x, bs="auto", k=None).nonlinear(x).shape[1] == 3
