"""Cross-validation, predictive draws, the check of k, prior sensitivity and ArviZ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import caught, mcse, quick

import gamsel
from gamsel import GamselError, Prior
from gamsel.results.checks._loo import _left_out


@pytest.mark.filterwarnings("ignore:loo.. is unreliable for 1 of")
def test_loo_agrees_with_exact_refitting(frame):
    """Each refit keeps the columns and the prior; a tiny weight takes the row out."""
    data, prior = frame[:16], Prior(scales={"lin(z)": (0.05, 3.0)})

    def fit(weights):
        return quick(
            "count ~ lin(z)", data, "negbin", prior=prior, weights=weights, draws=4000, warmup=50
        )

    loo = fit(np.ones(16)).loo()
    for i in range(0, 16, 2):
        res = fit(np.where(np.arange(16) == i, 1e-9, 1))
        eta = res.posterior["coef"] @ np.hstack(list(res.design.values()))[i]
        size = 1 / res.posterior["dispersion"]
        density = stats.nbinom.pmf(data["count"][i], size, size / (size + np.exp(eta)))
        error = mcse(density) / density.mean()
        assert loo.elpd_i[i] == pytest.approx(
            np.log(density.mean()), abs=4 * np.sqrt(2) * error + 0.02
        )


def test_loo_agrees_with_the_closed_form(rng):
    y = rng.normal(size=30)
    loo = gamsel.fit("y ~ 1", {"y": y}, seed=1).loo()
    rest = np.array([np.delete(y, i) for i in range(30)])
    exact = stats.t(28, rest.mean(axis=1), rest.std(axis=1, ddof=1) * np.sqrt(30 / 29)).logpdf(y)
    np.testing.assert_allclose(loo.elpd_i, exact, atol=0.04)
    assert loo.se == pytest.approx(np.sqrt(30) * exact.std(), rel=0.03)


def test_loo_counts_weighted_rows_as_often_as_they_occur(frame):
    data = frame[:100].assign(n=frame.site % 3 + 1)
    weighted = quick("y ~ z + g", data, weights="n", draws=1000).loo()
    expanded = quick("y ~ z + g", data.loc[data.index.repeat(data.n)], draws=1000).loo()
    assert (weighted.elpd, weighted.se) == pytest.approx((expanded.elpd, expanded.se), abs=0.4)


def test_binomial_likelihood_includes_its_constant(frame):
    data = frame[:50].assign(s=frame.site, f=9 - frame.site)
    with pytest.warns(gamsel.GamselWarning, match="vary .* times as much"):
        res = quick("cbind(s, f) ~ 1", data, draws=100)
    ours = res.to_arviz().log_likelihood["y"].to_numpy()
    chance = 1 / (1 + np.exp(-res.posterior["coef"]))
    np.testing.assert_allclose(ours, stats.binom.logpmf(data.s.to_numpy(), 9, chance))


def test_loo_warns_of_a_row_that_carries_a_coefficient(frame):
    data = frame[:40].assign(y=frame.y.where(frame.index > 0, 40))
    with pytest.warns(gamsel.GamselWarning, match="unreliable for 1 of 40") as caught:
        assert quick("y ~ z", data, draws=500).loo().pareto_k.idxmax() == 0
    assert caught[0].filename == __file__


def test_compare(frame):
    line, curve = (quick(f"y ~ {term} + g", frame, draws=300) for term in ("x", "sel(x)"))
    table = gamsel.compare(line, curve)
    assert list(table.index) == ["model 2", "model 1"]
    gaps = line.loo().elpd_i - curve.loo().elpd_i
    assert table.iloc[1][["elpd_diff", "se_diff"]].tolist() == pytest.approx(
        [gaps.sum(), 20 * gaps.std(ddof=0)]
    )
    for others, message in (
        ([], "two or more"),
        ([quick("y ~ x", frame[1:])], "400 rows.*399 rows"),
        ([quick("w ~ x", frame)], "response"),
    ):
        with pytest.raises(GamselError, match=message):
            gamsel.compare(line, *others)
    ties = (quick("Surv(t, d) ~ z", frame, gamsel.Cox(ties=t)) for t in ("exact", "interval"))
    with pytest.raises(GamselError, match="different scales"):
        gamsel.compare(*ties)


def test_cox_and_weibull_densities_are_on_one_scale(frame):
    fits = (quick("Surv(t, d) ~ sel(x) + g", frame, f, draws=300) for f in ("cox", "weibull"))
    assert gamsel.compare(*fits).elpd_diff.min() > -6


@pytest.mark.filterwarnings("ignore:.*(Pareto|invalid value|divide by zero)")
def test_arviz_accepts_the_draws(res):
    import arviz

    exported = res.to_arviz()
    table = arviz.summary(exported, var_names=["params"], round_to=8)
    np.testing.assert_allclose(table["mean"].astype(float), res.params, atol=1e-6)
    theirs = arviz.loo(exported)
    elpd = theirs.elpd_loo if hasattr(theirs, "elpd_loo") else theirs.elpd
    assert elpd == pytest.approx(res.loo().elpd, abs=0.3)
    fitted = logsumexp(exported.log_likelihood["y"].to_numpy(), axis=(0, 1), b=1 / 1200).sum()
    assert fitted - elpd == pytest.approx(res.loo().p, abs=0.3)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "negbin"])
def test_predictive_draws_centre_on_the_fit(fits, family):
    res = fits(family)
    draws = res.posterior_predictive(seed=3)
    assert draws.shape == (1200, 400)
    assert np.all(
        np.abs(draws.mean(axis=0) - res.fittedvalues) < 5 * draws.std(axis=0) / np.sqrt(1200)
    )
    np.testing.assert_array_equal(draws, res.posterior_predictive(seed=3))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_k_check_finds_a_basis_that_is_too_small(rng, family):
    x, z = rng.random((2, 1500))
    data = {"x": x, "z": z} | gamsel.datasets._simulate.respond(
        rng, family, 0.5 * np.sin(40 * x) + z
    )
    response = "Surv(time, event)" if family == "cox" else "y"
    small, large = (
        caught(quick, f"{response} ~ sel(x, k={k}) + sel(z)", data, family, draws=100)[0]
        for k in (8, 35)
    )
    assert small.k_check().too_small.to_dict() == {"x": True, "z": False}
    assert "k is too small for 'x'" in small.summary().as_text()
    assert not large.k_check().too_small.any()


def test_k_check_is_calibrated_under_unequal_variances(rng):
    data = pd.DataFrame(rng.random((600, 30)), columns=[f"x{j}" for j in range(30)])
    data["y"] = rng.normal(size=600) * (0.3 + 2 * data.x0)
    p = caught(quick, "y ~ sel(., k=6)", data)[0].k_check().p_value
    assert p.min() > 0.001
    assert abs(p.mean() - 0.5) < 4 / np.sqrt(12 * 30)


def test_prior_sensitivity_equals_refitting_with_other_scales(frame):
    res = gamsel.fit("y ~ sel(x) + lin(z)", frame, seed=1, chains=2)
    table = res.prior_sensitivity()
    assert table.fitted.equals(res.inclusion)
    assert table.wide_slab["lin(z)"] < table.fitted["lin(z)"] < table.narrow_slab["lin(z)"]
    assert table.stable["nonlin(x)"]
    scales = {name: (spike, 4 * slab) for name, (spike, slab) in res.prior_scales.iterrows()}
    refit = gamsel.fit("y ~ sel(x) + lin(z)", frame, prior=Prior(scales=scales), seed=2, chains=2)
    assert np.all(np.abs(table.wide_slab - refit.inclusion) < 6 * refit.anova().mcse + 1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_loo_survives_a_draw_repeated_at_the_edge_of_the_tail():
    log_likelihood = np.linspace(0, 1, 100)
    log_likelihood[11:21] = log_likelihood[20]
    elpd, _ = _left_out(log_likelihood.reshape(2, 50), 1.0)
    assert elpd == pytest.approx(np.log(stats.hmean(np.exp(log_likelihood))), abs=0.02)
