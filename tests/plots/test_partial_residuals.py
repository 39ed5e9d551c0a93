"""Partial residuals scatter about a correct curve, in every family and predictor."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import quick

import gamsel

ROWS = 2000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(11)
    x = rng.uniform(-1.5, 1.5, ROWS)
    mean, chance = np.exp(0.5 + 0.6 * x), expit(0.6 * x)
    latent = rng.exponential(1 / mean)
    utility = (0.6 * x + rng.gumbel(size=ROWS)).reshape(-1, 4)
    columns = {
        "x": x,
        "amount": rng.gamma(1.5, mean / 1.5),
        "count": rng.poisson(mean * rng.gamma(1, 1, ROWS)),
        "heavy": 0.6 * x + rng.standard_t(3, ROWS),
        "claim": rng.gamma(2 * rng.poisson(np.sqrt(mean)), np.sqrt(mean) / 2),
        "share": rng.beta(4 * chance, 4 * (1 - chance)),
        "grade": np.digitize(0.6 * x + rng.logistic(size=ROWS), [1, 2]),
        "hits": rng.binomial(5, 1 - np.exp(-mean / 4)),
        "spread": mean * rng.normal(size=ROWS),
        "zeros": rng.poisson(4, ROWS) * (rng.random(ROWS) > expit(x - 1)),
        "t": np.minimum(latent, 1),
        "d": latent < 1,
        "cause": np.where(latent < 1, rng.choice(["a", "b"], ROWS), "none"),
        "set": np.arange(ROWS) // 4,
        "case": (utility == utility.max(axis=1, keepdims=True)).ravel(),
    }
    return pd.DataFrame(columns).assign(misses=lambda rows: 5 - rows.hits)


def gaps(res, term):
    """Each point's x, and its height above the curve."""
    curve, points = res.plot(term, residuals=True).axes[0].lines[:2]
    x, y = points.get_data()
    return x, y - np.interp(x, *curve.get_data())


@pytest.mark.parametrize(
    ("formula", "family", "term"),
    [
        ("amount ~ x", "gamma", "x"),
        ("count ~ x", "negbin", "x"),
        ("heavy ~ x", "t", "x"),
        ("claim ~ x", "tweedie", "x"),
        ("share ~ x", "beta", "x"),
        ("grade ~ x", "ordinal", "x"),
        ("cbind(hits, misses) ~ x", gamsel.Binomial("cloglog"), "x"),
        (["spread ~ x", "sigma ~ x"], "gaussian", "x"),
        (["spread ~ x", "sigma ~ x"], "gaussian", "sigma~x"),
        (["zeros ~ x", "zi ~ x"], "zip", "x"),
        (["zeros ~ x", "zi ~ x"], "zip", "zi~x"),
        ("Surv(t, d) ~ x", "cox", "x"),
        ("Surv(t, d) ~ x", gamsel.Cox(baseline="partial"), "x"),
        ("Surv(t, d) ~ x", "weibull", "x"),
        ("Surv(t, cause) ~ x", gamsel.CompetingRisks("none"), "a~x"),
        ("case ~ x + strata(set)", "binomial", "x"),
    ],
)
def test_points_are_centred_on_a_correct_curve(data, formula, family, term):
    x, above = gaps(quick(formula, data, family, draws=100), term)
    for some in (above, above[x < 0], above[x > 0]):
        assert abs(some.mean()) < 3.5 * some.std() / np.sqrt(len(some))


def test_under_the_log_link_they_are_relative_errors(data):
    res = quick("amount ~ x", data, "gamma")
    expected = data.amount / np.exp(res.predict(which="linear")) - 1
    np.testing.assert_allclose(gaps(res, "x")[1], expected, atol=1e-9)


def test_under_t_they_keep_the_order_of_the_scores(data):
    """The observed curvature falls to zero and below, which threw moderate rows the farthest."""
    res = quick("heavy ~ x", data, gamsel.StudentT(df=3))
    error, sigma = res.residuals("response"), res.predict(which="sigma")
    np.testing.assert_allclose(gaps(res, "x")[1], error / (1 + (error / sigma) ** 2 / 3), atol=0.01)
