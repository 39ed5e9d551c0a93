"""Default fits of the models that are hardest to sample."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import assert_same_posterior, quick

import gamsel


def intercepts(rng, groups, size, sd):
    """Scaled to exactly `sd`, so that the test is of the sampler and not of the seed."""
    values = rng.normal(size=groups)
    g = np.repeat(np.arange(groups), size)
    return g, (sd * values / values.std())[g], rng.normal(size=len(g))


def assert_recovers(res, sd):
    assert res.diagnostics().loc["sd(g)", "ess_bulk"] > 200
    lower, upper = res.auxiliary().loc["sd(g)", ["mean_ci_lower", "mean_ci_upper"]]
    assert lower < sd < upper
    assert res.selection().verdict["re(g)"] == "present"


def test_logistic_clusters_of_four(rng):
    g, u, x = intercepts(rng, 300, 4, 2)
    data = {"g": g, "x": x, "y": rng.random(1200) < expit(u + x / 2)}
    assert_recovers(gamsel.fit("y ~ x + re(g)", data, seed=1), 2)


def test_cox_pairs(rng):
    g, u, x = intercepts(rng, 150, 2, 1)
    t = rng.exponential(size=300) * np.exp(-u - x / 2)
    data = {"g": g, "x": x, "t": np.minimum(t, 4), "d": t < 4}
    assert_recovers(gamsel.fit("Surv(t, d) ~ x + re(g)", data, seed=1), 1)


def test_gaussian_with_many_large_groups_and_a_group_level_covariate(rng):
    g, u, _ = intercepts(rng, 350, 10, 3)
    x = rng.normal(size=350)[g]
    data = {"g": g, "x": x, "y": u + x + rng.normal(0, 0.3, len(g))}
    res = gamsel.fit("y ~ lin(x) + re(g)", data, seed=1, chains=2, draws=500)
    assert res.bse["x"] == pytest.approx(3 / np.sqrt(350) / x.std(), rel=0.2)


def test_counts_with_three_nested_intercepts(rng):
    """The inner levels can stand in for the outer ones, so the outer variance reaches zero."""
    chick = np.arange(400)
    data = {"chick": chick, "brood": chick // 3, "site": chick // 6}
    eta = 1.5 + sum(
        rng.normal(0, sd, 400)[data[g]] for g, sd in zip(data, (0.5, 0.8, 0.4), strict=True)
    )
    data["y"] = rng.poisson(np.exp(eta))
    res = gamsel.fit("y ~ re(site) + re(brood) + re(chick)", data, "poisson", seed=1)
    assert res.diagnostics().loc[["sd(site)", "sd(brood)"], "ess_bulk"].min() > 200


def test_plain_covariates_of_schools_and_of_rows(rng):
    """Made orthonormal together, neither of their columns is constant within a school."""
    pupil = np.arange(1600) // 4
    school, x = pupil // 20, rng.normal(size=1600)
    z, of_school = rng.normal(size=(2, 20))[:, school]
    y = x + z + of_school + rng.normal(size=400)[pupil] + rng.normal(0, 0.3, 1600)
    data = {"y": y, "x": x, "z": z, "school": school, "pupil": pupil}
    res = gamsel.fit("y ~ x + z + re(school) + re(pupil)", data, seed=1, chains=2, draws=500)
    assert res.diagnostics().loc["z", "ess_bulk"] > 300


def test_a_map_beside_a_random_intercept_of_its_regions(rng):
    """With counts this large, the data fix the sum of the two."""
    side, region = 12, np.arange(144)
    edges = [(i, i + step) for i in range(side**2) for step in (1, side)]
    edges = [(a, b) for a, b in edges if b < side**2 and (b - a == side or b % side)]
    eta = 6 + 0.4 * np.sin(region // side / 2) + rng.normal(0, 0.25, side**2)
    data = {"region": region, "y": rng.poisson(np.exp(eta))}
    res = gamsel.fit("y ~ mrf(region, neighbors=edges) + re(region)", data, "poisson", seed=1)
    assert res.diagnostics().loc["sd(region)", "ess_bulk"] > 200


def test_many_small_regions(rng):
    side = 12
    edges = [(i, i + step) for i in range(side**2) for step in (1, side)]
    edges = [(a, b) for a, b in edges if b < side**2 and (b - a == side or b % side)]
    region = np.repeat(np.arange(side**2), 4)
    truth = 2 * np.sin(region // side / 2) + 1.5 * np.cos(region % side / 2)
    data = {"region": region, "y": rng.random(len(region)) < expit(truth)}
    res = gamsel.fit("y ~ mrf(region, neighbors=edges)", data, seed=1, chains=2)
    assert np.corrcoef(res.predict(which="linear"), truth)[0, 1] > 0.9


def test_group_lasso_keeps_the_amplitude_of_a_surface():
    data = gamsel.datasets.simulate("cox", 1000, seed=1, surface=0.5)
    res = gamsel.fit(data.attrs["formula"], data, prior=gamsel.Prior("ssgl"), seed=1, chains=2)
    truth = np.sin(2 * np.pi * data.sx) * np.cos(np.pi * data.sy)
    fitted = res.predict(which="terms")["spat(sx, sy)"]
    assert np.polyfit(truth, fitted, 1)[0] == pytest.approx(1, abs=0.2)
    assert res.anova().loc["spat(sx, sy)", "size"] == pytest.approx(0.5, abs=0.1)


def test_strongly_correlated_covariates(rng):
    x = rng.normal(size=(500, 1)) + 0.2 * rng.normal(size=(500, 3))
    data = pd.DataFrame(x, columns=list("abc")).assign(y=rng.poisson(np.exp(x[:, 0] / 2)))
    res = gamsel.fit("y ~ sel(.)", data, "poisson", seed=1)
    assert res.diagnostics().ess_bulk.min() > 400


def test_wide_model_runs_in_blocks_and_reads_well():
    data = gamsel.datasets.simulate("binomial", 600, seed=1, p=55).drop(columns=["sx", "sy"])
    res = quick("y ~ sel(.)", data, "binomial", draws=100)
    text = res.summary().as_text()
    assert len(res.acceptance) > 1
    assert len(text.splitlines()) < 80  # the three tables would take over 170 in full
    assert "omega learned" in text
    assert res.selection().verdict["x2"] != "none"


def test_slow_chains_run_on_and_are_thinned(frame, monkeypatch):
    formula, options = "Surv(t, d) ~ sel(x) + sel(z) + sel(g)", {"draws": 201, "chains": 1}
    plain = quick(formula, frame[:40], **options)
    monkeypatch.setattr(gamsel.sampler._chains, "_is_slow", lambda *args: True)
    longer = quick(formula, frame[:40], **options)
    assert longer.posterior["coef"].shape == plain.posterior["coef"].shape
    np.testing.assert_array_equal(longer.posterior["coef"][:, :51], plain.posterior["coef"][:, ::4])
    assert "one in 4 kept" in longer.summary().as_text()


def test_laplace_is_close_on_many_rows_and_says_what_it_is():
    data = gamsel.datasets.simulate("poisson", 5000, seed=1)
    formula = "y ~ sel(x1) + sel(x2) + sel(x3) + s(x4) + s(x5) + s(x6) + sel(x7) + d2"
    rough = gamsel.fit(formula, data, "poisson", sampler="laplace", seed=1, chains=2, draws=500)
    exact = gamsel.fit(formula, data, "poisson", seed=2, chains=2, draws=500)
    assert_same_posterior(rough, exact)
    assert "laplace (approximate)" in rough.summary().as_text()
    assert "approximate" not in exact.summary().as_text()


def test_laplace_warns_when_it_is_poor():
    data = gamsel.datasets.simulate("cox", 60, seed=1)
    with pytest.warns(gamsel.ConvergenceWarning, match="approximation is poor.*default sampler"):
        res = gamsel.fit(data.attrs["formula"], data, sampler="laplace", seed=1)
    assert not res.converged


def test_laplace_refuses_many_small_groups(rng):
    data = {"g": np.arange(400) // 2, "y": rng.random(400) < 0.5}
    with pytest.raises(gamsel.GamselError, match="default sampler"):
        quick("y ~ re(g)", data, sampler="laplace")


@pytest.mark.filterwarnings("ignore:Near-copies")
def test_gaussian_chains_run_on_among_correlated_covariates():
    rng = np.random.default_rng(3)
    common = rng.normal(size=200)
    data = {f"x{j}": common + 0.07 * rng.normal(size=200) for j in range(4)}
    data["y"] = np.sin(2 * common) + common + 0.25 * rng.normal(size=200)
    res = gamsel.fit("y ~ sel(.)", data, seed=1, chains=2)
    assert res.converged
    assert "kept)" in res.summary().as_text()
