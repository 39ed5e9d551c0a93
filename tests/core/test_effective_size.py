import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from gamsel.core import _mixing


@pytest.mark.parametrize("shape", [(4, 1000), (1, 301), (2, 9), (3, 24)])
def test_measures_of_mixing_equal_those_of_arviz(shape, rng):
    noise = rng.normal(size=shape)
    draws = [lfilter([1], [1, -rho], noise) for rho in (-0.6, 0, 0.5, 0.9, 0.999)]
    draws = np.array([*draws, noise.round(), 1e6 + noise + np.arange(shape[0])[:, None]])
    halves = _mixing.split(draws)
    scores, of_distances = _mixing.normal_scores(halves)
    np.testing.assert_allclose(_mixing.effective_size(scores), array_stats.ess(draws))
    of_mean = array_stats.ess(draws, method="mean")
    np.testing.assert_allclose(_mixing.effective_size(halves), of_mean, rtol=1e-6)
    np.testing.assert_allclose(_mixing.r_hat(scores), array_stats.rhat(scores, method="identity"))
    if len(noise) > 1:  # arviz has no such R-hat for one chain
        larger = np.fmax(_mixing.r_hat(scores), _mixing.r_hat(of_distances))
        np.testing.assert_allclose(larger, array_stats.rhat(draws, method="rank"))
