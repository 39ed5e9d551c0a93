"""Models with further parameters against numerical integration, each with one selectable line."""

import numpy as np
import pytest
from scipy import stats
from support import mcse, quick
from test_exact import norm_weights

import gamsel

SPIKE, SLAB = 0.02, 3.0
X = stats.zscore(np.linspace(0, 1, 40))
NORMS = np.geomspace(2e-5, 8, 120)
SLOPES = np.concatenate([-NORMS, NORMS])


def posterior_means(log_fit, *grids):
    """The inclusion probability, the slope (the first axis of `log_fit`), and each grid's mean."""
    fit = np.exp(log_fit - log_fit.max())
    spike, slab = (
        fit * np.tile(norm_weights("nbpss", 1, scale, NORMS), 2)[:, None, None]
        for scale in (SPIKE, SLAB)
    )
    mass = (spike + slab) / (spike + slab).sum()
    means = [(mass * values).sum() for values in (SLOPES[:, None, None], *grids)]
    return np.array([slab.sum() / (spike + slab).sum(), *means])


def assert_exact(res, draws, exact):
    draws = np.stack([res.posterior["inclusion"][..., 0], *draws], axis=-1)
    assert np.all(mcse(draws) < 0.06 * draws.std(axis=(0, 1))), "too noisy to show anything"
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - exact) < 4 * mcse(draws))


def coefficient(res, name, column=0):
    return res.posterior["coef"][..., res.coef_slices[name].start + column]


@pytest.mark.parametrize("sampler", ["surrogate", "iwls"])
@pytest.mark.slow
def test_location_and_scale(sampler):
    y = np.random.default_rng(2).normal(1, np.exp(0.3 * X))
    prior = gamsel.Prior(scales={"sigma~lin(x)": (SPIKE, SLAB)}, sd={"sigma~Intercept": 1000})
    res = quick(
        ["y ~ 1", "sigma ~ lin(x)"], {"x": X, "y": y}, prior=prior, draws=3000, sampler=sampler
    )
    mean, level = np.linspace(-0.2, 2.2, 61)[:, None], np.linspace(-1, 1, 61)
    log_fit = sum(
        stats.norm.logpdf(y_i, mean, np.exp(level + SLOPES[:, None, None] * x_i))
        for x_i, y_i in zip(X, y, strict=True)
    )
    draws = (coefficient(res, name) for name in ("sigma~lin(x)", "Intercept", "sigma~Intercept"))
    assert_exact(res, draws, posterior_means(log_fit, mean, level))


@pytest.mark.parametrize("sampler", ["surrogate", "iwls"])
@pytest.mark.slow
def test_ordinal(sampler):
    y = np.digitize(0.7 * X + np.random.default_rng(2).logistic(size=40), [-0.5, 0.3])
    prior = gamsel.Prior(scales={"lin(x)": (SPIKE, SLAB)}, sd={"cuts": 1000})
    res = quick("y ~ lin(x)", {"x": X, "y": y}, "ordinal", prior=prior, draws=3000, sampler=sampler)
    first, gap = np.linspace(-2.8, 1.6, 61)[:, None], np.linspace(0.01, 3, 80)
    cuts = [np.full((1, 1), -np.inf), first, first + gap, np.full((1, 1), np.inf)]
    log_fit = 0
    for x_i, y_i in zip(X, y, strict=True):
        low, high = (
            stats.logistic.cdf(cut - SLOPES[:, None, None] * x_i) for cut in cuts[y_i : y_i + 2]
        )
        log_fit = log_fit + np.log(high - low + 1e-300)
    start = stats.logistic.ppf([np.mean(y <= 0), np.mean(y <= 1)])
    drawn = [start[i] - coefficient(res, "cuts", i) for i in range(2)]
    assert_exact(
        res, [coefficient(res, "lin(x)"), *drawn], posterior_means(log_fit, first, first + gap)
    )
    np.testing.assert_allclose(res.auxiliary()["mean"], np.mean(drawn, axis=(1, 2)))
