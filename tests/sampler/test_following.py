"""Levels that follow the columns, against integration and against the plain sweep."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import assert_same_posterior, mcse, quick

import gamsel
from gamsel.sampler import _plan


def panel(rng, subjects, visits):
    """Age varies little within a subject."""
    g = np.repeat(np.arange(subjects), visits)
    age = rng.normal(size=subjects)[g] + rng.normal(0, 0.15, len(g))
    data = pd.DataFrame(
        {"g": g, "age": (age - age.mean()) / age.std(), "z": rng.normal(size=len(g))}
    )
    return data, 0.4 * data.age + rng.normal(size=subjects)[g]


def test_a_line_that_the_levels_nearly_span_matches_integration(rng, monkeypatch):
    """With known noise, only the two variances are left to integrate."""
    monkeypatch.setattr(_plan, "is_drawn_by_level", lambda *args: True)
    data, eta = panel(rng, 12, 8)
    data["y"] = y = eta + rng.normal(size=96)
    scales = dict.fromkeys(["lin(age)", "re(g)"], (0.2, 10.0))
    prior = gamsel.Prior(scales=scales, variance=(1e8, 1e8), intercept=(0, 3))
    res = quick("y ~ lin(age) + re(g)", data, prior=prior, draws=4000, warmup=100)
    assert res.plan["followed_columns"] == 1

    grid, x, same = (
        np.exp(np.linspace(-18, 4, 60)),
        data.age.values,
        data.g.values[:, None] == data.g.values,
    )
    logs, means = np.empty((2, 60, 60))
    for i, j in np.ndindex(60, 60):
        covariance = np.eye(96) + 9 + grid[i] * np.outer(x, x) + grid[j] * same
        solved = np.linalg.solve(covariance, y)
        logs[i, j] = -(np.linalg.slogdet(covariance)[1] + y @ solved) / 2
        means[i, j] = grid[i] * x @ solved
    each = np.array([grid * stats.betaprime(0.5, 5, scale=c).pdf(grid) for c in (0.2, 10.0)])
    weight = np.einsum("gi,j,ij->gij", each, each.sum(axis=0), np.exp(logs - logs.max()))
    weight /= weight.sum()
    truth = [weight[1].sum(), (weight * means).sum(), (weight * np.sqrt(grid)).sum()]
    posterior = res.posterior
    found = (
        posterior["inclusion"][..., 0],
        posterior["coef"][..., 1],
        posterior["variance"][..., -1] ** 0.5,
    )
    draws = np.stack(found, axis=-1)
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("hit ~ sel(age, k=5) + z + re(g)", "binomial"),
        ("y ~ sel(age, k=5) + z + re(g) + re(g, slope=z, correlated=False)", "gaussian"),
        (["y ~ sel(age, k=5) + re(g)", "sigma ~ z"], "gaussian"),
        ("Surv(t, d) ~ sel(age, k=5) + z + re(g)", gamsel.Cox(baseline="spline")),
        ("Surv(t, d) ~ sel(age, k=5) + z + re(g)", gamsel.Cox(baseline="partial")),
    ],
)
def test_following_levels_have_the_posterior_of_swept_ones(formula, family, rng, monkeypatch):
    data, eta = panel(rng, 20, 20)
    data["hit"], data["y"] = rng.random(400) < expit(eta), rng.normal(eta + data.z * np.sin(data.g))
    data["t"], data["d"] = rng.exponential(np.exp(-eta)), True
    monkeypatch.setattr(_plan, "is_drawn_by_level", lambda *args: False)
    swept = quick(formula, data, family, draws=1500, warmup=100)
    scales = {name: (row.spike, row.slab) for name, row in swept.prior_scales.iterrows()}
    prior = gamsel.Prior(scales={name: scales[name] for name in swept.inclusion.index})
    monkeypatch.setattr(_plan, "is_drawn_by_level", lambda *args: True)
    followed = quick(formula, data, family, prior=prior, draws=1500, warmup=100, seed=2)
    assert swept.plan["levels"] == 0 < followed.plan["followed_columns"]
    assert_same_posterior(swept, followed)


def test_a_curve_of_age_mixes_in_a_large_panel(rng):
    data, eta = panel(rng, 400, 40)
    data["hit"] = rng.random(len(data)) < expit(eta + 0.2 * np.sin(2 * data.age))
    res = gamsel.fit("hit ~ sel(age) + re(g)", data, seed=1, chains=2, draws=500)
    assert "kept)" not in res.summary().as_text()
    assert res.diagnostics()["ess_bulk"].min() > 200
