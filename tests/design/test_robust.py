"""robust=, cluster= and sampling_weights=, and the check that recommends them."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from scipy.signal import lfilter
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import caught, mixed_frame, quick, real_data

import gamsel
from gamsel import DataError, GamselError, GamselWarning
from gamsel.design.robust import _sandwich

POISSON, LOGISTIC = sm.families.Poisson(), sm.families.Binomial()
STUDIES = {
    "wages": ("AER", "CPS1985", "wage ~ education + experience + gender", None, None),
    "prices": ("AER", "HousePrices", "price ~ lotsize + bedrooms + aircon", None, None),
    "absence": ("MASS", "quine", "Days ~ Eth + Sex + Age", POISSON, None),
    "firms": ("sandwich", "PetersenCL", "y ~ x", None, "firm"),
    "seizures": ("MASS", "epil", "y ~ lage + V4", POISSON, "subject"),
    "wheeze": ("geepack", "ohio", "resp ~ age + smoke", LOGISTIC, "id"),
}


def fan(seed, n=600):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    return pd.DataFrame({"x": x, "z": z, "y": x + np.exp(0.7 * x) * rng.normal(size=n)})


@pytest.mark.parametrize("study", STUDIES)
def test_standard_errors_agree_with_statsmodels(study):
    package, name, formula, family, cluster = STUDIES[study]
    data = real_data(package, name)
    model = smf.glm(formula, data, family=family) if family else smf.ols(formula, data)
    if cluster:
        reference = model.fit(cov_type="cluster", cov_kwds={"groups": data[cluster]})
    else:
        reference = model.fit(cov_type="HC3")
    res, _ = caught(gamsel.fit, formula, data, family, robust=True, cluster=cluster, seed=1)
    names = reference.params.index
    np.testing.assert_allclose(res.bse[names], reference.bse, rtol=0.15)
    assert np.all(np.abs(res.params[names] - reference.params) < 0.3 * reference.bse)


def test_robust_fits_withdraw_false_curves_and_the_default_warns_of_them():
    bent = []
    for seed in range(10):
        usual, warnings = caught(quick, "y ~ sel(x) + sel(z)", fan(seed), draws=600)
        robust = quick("y ~ sel(x) + sel(z)", fan(seed), robust=True, draws=200)
        verdicts = [res.selection().verdict.x for res in (usual, robust)]
        bent.append([v == "nonlinear" for v in verdicts] + ["robust=True" in "".join(warnings)])
    usual, robust, warned = np.array(bent).T
    assert usual.sum() >= 3
    assert robust.sum() <= 1
    assert warned[usual].all()


def test_the_summary_names_the_units(frame):
    data = frame.assign(school=frame.index % 50)
    for options, units in (
        ({"robust": True}, "400 rows"),
        ({"cluster": "school"}, "50 clusters of school"),
        ({"sampling_weights": "e"}, "400 rows, with sampling weights"),
    ):
        assert f"by the sandwich, over {units}" in " ".join(
            quick("y ~ sel(x)", data, **options).summary().as_text().split()
        )


def test_sampling_weights_have_no_scale(frame):
    first, second = (
        quick("y ~ sel(x) + g", frame, sampling_weights=c * frame.e) for c in (1, 4096)
    )
    np.testing.assert_allclose(first.params, second.params)
    np.testing.assert_allclose(first.bse, second.bse)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ z + g", "gaussian"),
        ("hit ~ z + g", "binomial"),
        ("hit ~ z + g + strata(site, arm)", "binomial"),
        ("spread ~ z + g", "negbin"),
        ("Surv(t, d) ~ z + g", "weibull"),
        ("Surv(t, d) ~ z + g + tv(sex)", "cox"),
        ("Surv(t, d) ~ z + g + tv(sex)", gamsel.Cox(baseline="partial")),
    ],
)
def test_copies_within_a_cluster_add_no_information(formula, family):
    data = mixed_frame(600).assign(site=np.arange(600) % 60)
    data = data.assign(unit=data.site if "strata" in formula else data.index)
    copies = [data.assign(site=data.site + 100 * i) for i in range(3)]
    once, thrice = (
        caught(quick, formula, rows, family, cluster="unit", draws=1000)[0]
        for rows in (data, pd.concat(copies))
    )
    np.testing.assert_allclose(thrice.bse["z"], once.bse["z"], rtol=0.12)


def test_random_intercepts_are_integrated_out(rng):
    g = np.arange(1200) % 150
    data = pd.DataFrame({"g": g, "x": rng.normal(size=150)[g], "z": rng.normal(size=1200)})
    data["y"] = data.x + data.z + rng.normal(size=150)[g] + rng.normal(size=1200)
    usual = quick("y ~ x + z + re(g)", data, draws=1000)
    robust = quick("y ~ x + z + re(g)", data, cluster="g", draws=1000)
    np.testing.assert_allclose(robust.bse, usual.bse, rtol=0.2)


def test_few_clusters_warn_and_one_is_refused(frame):
    with pytest.warns(GamselWarning, match="only 8 clusters of site.*re"):
        quick("y ~ z", frame, cluster="site")
    with pytest.raises(DataError, match="same value in every row"):
        quick("y ~ z", frame, cluster=np.ones(400))
    with pytest.raises(DataError, match="one subject lie in different clusters"):
        quick("Surv(t, d) ~ z", frame, subject=frame.index // 2, cluster=frame.index)


def test_loo_is_refused(frame):
    with pytest.raises(GamselError, match="robust"):
        quick("y ~ sel(x)", frame, robust=True).loo()


def test_serial_correlation_warns_and_its_remedy_widens_the_slope(rng):
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=1000))
    data = pd.DataFrame({"t": np.linspace(0, 1, 1000), "y": noise}).sample(frac=1, random_state=1)
    usual, (message,) = caught(quick, "y ~ sel(t, k=10)", data, draws=500)
    assert "neighbours in t" in message
    blocks = eval(re.search(r"try blocks: cluster=(.*?\))\.", message)[1])
    mended = quick("y ~ s(t, k=4)", data, cluster=blocks, draws=500)
    exact = np.sqrt(0.36 / 0.2**2 * 12 / 1000)  # from the noise's long-run variance
    assert mended.bse["t"] == pytest.approx(exact, rel=0.35)
    assert usual.bse["t"] < exact / 2


def test_one_treated_cluster_warns(frame):
    data = frame.assign(school=frame.index % 50, treated=frame.index % 50 == 0)
    with pytest.warns(GamselWarning, match="Under 5 clusters hold nearly all.*treated"):
        quick("y ~ treated + z", data, cluster="school")


def test_a_curve_that_follows_the_clusters_warns(rng):
    g = np.arange(1000) % 50
    data = {
        "g": g,
        "x": rng.normal(size=50)[g],
        "y": rng.normal(size=50)[g] + rng.normal(size=1000),
    }
    with pytest.warns(GamselWarning, match="cluster="):
        quick("y ~ sel(x)", data)
    assert quick("y ~ sel(x)", data, cluster="g", draws=200).selection().verdict.x == "none"


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"robust": True}])
def test_a_true_logistic_mixed_model_keeps_its_estimates_and_errors(options, rng):
    """An expansion about the levels' means alone would shrink both by about a fifth."""
    g = np.repeat(np.arange(500), 4)
    x, z = rng.normal(size=2000), g % 2
    chance = 1 / (1 + np.exp(2 - x - z - 2 * rng.normal(size=500)[g]))
    data = {"g": g, "x": x, "z": z, "y": rng.random(2000) < chance}
    formula = "y ~ x + z + re(g, select=False)"
    usual, robust = (quick(formula, data, draws=800, warmup=100, **k) for k in ({}, options))
    assert np.all(np.abs(robust.params - usual.params) < 0.3 * usual.bse)
    np.testing.assert_allclose(robust.bse, usual.bse, rtol=0.17)


@pytest.mark.parametrize("terms", ["treated", "lin(treated) + sel(u)"])
def test_a_dummy_for_each_cluster_leaves_the_treatments_error_right(terms, rng):
    unit, period = np.divmod(np.arange(1200), 12)
    data = pd.DataFrame({"unit": unit, "period": period, "u": rng.random(1200)})
    data["treated"] = 1.0 * ((unit < 50) & (period >= 6))
    data["y"] = 4 * data.treated + rng.normal(size=(100, 12)).cumsum(axis=1).ravel()
    dummies, groups = "C(unit) + C(period)", {"groups": unit, "use_correction": False}
    reference = smf.ols(f"y ~ treated + {dummies}", data).fit(cov_type="cluster", cov_kwds=groups)
    res, _ = caught(quick, f"y ~ {terms} + {dummies}", data, cluster="unit", draws=1000)
    assert 0.97 < res.bse["treated"] / reference.bse["treated"] < 1.15


@pytest.mark.slow
def test_a_barely_identified_predictor_gives_one_answer_under_any_seed():
    """One level has hardly any excess zeros, and another hardly anything else."""
    rng = np.random.default_rng(0)
    g, x = rng.integers(5, size=500), rng.integers(2, size=500)
    counts = rng.poisson(np.exp(0.8 - 1.5 * x + 0.2 * g) * rng.gamma(1.5, 1 / 1.5, 500))
    is_zero = rng.random(500) < special.expit(2.5 * x + np.array([-5, -3, -2, -1, 1])[g])
    data = {"g": g, "x": x, "y": counts * ~is_zero}
    fits = [
        caught(quick, ["y ~ x + C(g)", "zi ~ x + C(g)"], data, "zinb", draws=1000, **options)[0]
        for options in ({}, *({"robust": True, "seed": seed} for seed in range(4)))
    ]
    usual, *robust = (res.bse["x"] for res in fits)
    assert max(robust) < 1.25 * min(robust)
    assert max(robust) < 1.6 * usual


def test_the_models_prior_is_the_same_after_saving(tmp_path):
    res = quick("y ~ sel(x)", fan(0), robust=True)
    res.save(tmp_path / "fit")
    loaded = gamsel.load(tmp_path / "fit")
    assert loaded.model.prior_scales.equals(res.model.prior_scales)
    assert loaded.prior_scales.equals(res.prior_scales)
    assert not res.prior_scales.equals(res.model.prior_scales)


def test_the_band_beside_kaplan_meier_allows_for_clusters_under_the_partial_likelihood(rng):
    cluster = np.repeat(np.arange(60), 40)
    x = rng.integers(2, size=len(cluster))
    t = rng.exponential(10 * np.exp(-x / 2 - rng.normal(size=60)[cluster]))
    data = {"id": cluster, "x": x, "t": np.minimum(t, 8), "d": t < 8}
    res = quick("Surv(t, d) ~ x", data, gamsel.Cox(baseline="partial"), cluster="id", draws=200)
    # Nobody is censored before 4, so the curve there is a mean over the clusters.
    error = (t > 4).reshape(60, 40).mean(axis=1).std(ddof=1) / np.sqrt(60)
    assert res.kaplan_meier([4]).mean_se.item() == pytest.approx(error, rel=0.15)


def test_a_warning_from_a_sample_of_the_rows_gives_the_robust_fits_widths():
    """The sample misses the few rows that inform the tails of these curves."""
    data = real_data("ggplot2", "diamonds")
    formula = "log(price) ~ sel(carat) + sel(depth) + sel(table) + cut + color + clarity"
    usual, said = caught(gamsel.fit, formula, data, seed=1)
    ratios = quick(formula, data, robust=True, draws=500).bse / usual.bse
    claims = re.findall(r"interval of (\S+) would be ([\d.]+) times", " ".join(map(str, said)))
    assert claims
    for name, ratio in claims:
        assert float(ratio) == pytest.approx(ratios[name], rel=0.25)


@pytest.mark.parametrize("omega", ["effect", "learned"])
def test_absent_terms_leave_the_other_estimates_alone(omega, rng):
    """Few clusters of skewed counts, whose scores' chance correlations lean one way."""
    g = np.repeat(np.arange(60), 4)
    data = pd.DataFrame(rng.normal(size=(len(g), 12))).add_prefix("n")
    data = data.assign(x=rng.normal(size=60)[g], g=g)
    data["y"] = rng.poisson(np.exp(1.5 + 0.7 * data.x + 0.8 * rng.normal(size=60)[g]))
    options = {"cluster": "g", "draws": 400, "prior": gamsel.Prior(omega=omega)}
    alone, beside = (
        caught(quick, formula, data, "poisson", **options)[0]
        for formula in ("y ~ x", "y ~ x + sel(.)")
    )
    assert beside.params["x"] == pytest.approx(alone.params["x"], abs=alone.bse["x"] / 2)
    assert 0.65 < beside.bse["x"] / alone.bse["x"] < 1.35
    assert beside.predict().mean() == pytest.approx(alone.predict().mean(), rel=0.07)


@pytest.mark.parametrize("terms", ["", " + sel(.)"])
def test_a_contrast_within_clusters_keeps_its_small_error_beside_absent_terms(terms, rng):
    """The model's own error is four times the sandwich's."""
    g, after = np.divmod(np.arange(600), 6)
    data = pd.DataFrame(rng.normal(size=(600, 8))).add_prefix("n").assign(g=g, after=after % 2)
    data["y"] = 0.3 * data.after + 4 * rng.normal(size=100)[g] + rng.normal(size=600)
    reference = smf.ols("y ~ after", data).fit(cov_type="cluster", cov_kwds={"groups": g})
    res = quick(f"y ~ after{terms}", data, cluster="g", draws=800)
    assert res.bse["after"] == pytest.approx(reference.bse["after"], rel=0.25)


def test_noise_that_passes_for_a_random_effect_warns_and_each_remedy_works(rng):
    data = pd.DataFrame({"g": np.arange(1500) % 75, "w": np.exp(rng.normal(size=1500))})
    data["y"], data["count"] = rng.normal(size=1500), rng.poisson(3 * rng.gamma(1, 1, 1500))
    for response, options, cause in (
        ("y", {"sampling_weights": "w"}, "Uneven sampling weights"),
        ("count", {"family": "poisson", "robust": True}, "There is more noise"),
    ):
        with pytest.warns(GamselWarning, match=rf"sd of re\(g\) are not robust. {cause}"):
            res = quick(f"{response} ~ re(g)", data, draws=400, **options)
        assert "not those of re(g)" in " ".join(res.summary().as_text().split())
    for formula, options in (
        ("y ~ re(g)", {}),
        ("y ~ sel(C(g))", {"sampling_weights": "w"}),
        ("count ~ re(g)", {"family": "negbin", "robust": True}),
    ):
        assert quick(formula, data, draws=400, **options).selection().p_group.item() < 0.6


def test_a_random_effect_that_dwarfs_the_weights_noise_is_quiet(rng):
    g = np.arange(1500) % 30
    data = {"g": g, "y": rng.normal(size=30)[g] + rng.normal(size=1500)}
    weights = np.exp(0.8 * rng.normal(size=1500))
    _, warnings = caught(quick, "y ~ re(g)", data, sampling_weights=weights, draws=400)
    assert not any("not robust" in text for text in warnings)


@pytest.mark.parametrize("seed", range(3, 8))
def test_excess_zeros_that_are_not_there_leave_a_clustered_fits_mean_alone(seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(100), 8)
    data = pd.DataFrame({"g": g, "x": rng.normal(size=800)})
    data["y"] = rng.poisson(np.exp(0.5 + 0.3 * data.x) * rng.gamma(2, 0.5, 100)[g])
    poisson = smf.glm("y ~ x", data, family=POISSON)
    reference = poisson.fit(cov_type="cluster", cov_kwds={"groups": g})
    res = quick("y ~ x", data, "zinb", cluster="g", draws=500, warmup=200)
    assert res.predict().mean() == pytest.approx(data.y.mean(), rel=0.03)
    np.testing.assert_allclose(res.bse, reference.bse, rtol=0.3)


def test_the_clusters_dummies_do_not_hide_a_treatment_that_few_have(rng):
    g, time = np.divmod(np.arange(240), 6)
    data = {"g": g, "treated": 1.0 * (g < 2) * (time > 2), "y": rng.normal(size=240)}
    with pytest.warns(GamselWarning, match="nearly all the variation in 'treated', "):
        quick("y ~ C(g) + lin(treated)", data, cluster="g")


def mixed_responses(rng):
    """A true model of each kind, with a random intercept and an arm that is constant within it."""
    g, n = np.repeat(np.arange(80), 10), 800
    arm, x = g % 2, rng.normal(size=n)
    eta = 0.5 + 0.5 * arm + 0.3 * x + 0.6 * rng.normal(size=80)[g]
    share, amounts = special.expit(eta - 1), rng.poisson(2 * np.exp(eta / 2))
    responses = {
        "heavy": eta + 0.5 * rng.standard_t(3, n),
        "uneven": eta + np.exp(0.4 * x - 0.5) * rng.normal(size=n),
        "zeros": rng.poisson(np.exp(eta)) * (rng.random(n) > special.expit(0.3 - 1.5 * arm)),
        "amount": rng.gamma(amounts + 1e-300, np.exp(eta / 2) / 2) * (amounts > 0),
        "share": rng.beta(8 * share, 8 * (1 - share)),
        "grade": np.digitize(eta + rng.logistic(size=n), [0, 1, 2]),
        "t": rng.exponential(np.exp(-eta)),
    }
    return pd.DataFrame({"g": g, "arm": arm, "x": x, "d": 1} | responses)


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"robust": True}])
@pytest.mark.parametrize(
    ("family", "response", "further"),
    [
        ("t", "heavy", []),
        ("gaussian", "uneven", ["sigma ~ x"]),
        ("tweedie", "amount", []),
        ("beta", "share", ["phi ~ arm"]),
        ("ordinal", "grade", []),
        ("weibull", "Surv(t, d)", []),
    ],
)
@pytest.mark.slow
def test_a_true_mixed_model_with_further_parameters_keeps_its_errors(
    family, response, further, options, rng
):
    """A sandwich over 80 groups has a relative error of about 8%."""
    formula, data = [f"{response} ~ arm + x + re(g)", *further], mixed_responses(rng)
    usual, robust = (
        caught(quick, formula, data, family, draws=300, warmup=150, **k)[0] for k in ({}, options)
    )
    np.testing.assert_allclose(robust.bse, usual.bse, rtol=0.3)


def test_a_zero_inflated_mixed_model_has_the_errors_of_its_marginal_likelihood(rng):
    data, nodes = mixed_responses(rng), np.linspace(-5, 5, 61)
    y, arm, x = (data[[name]].to_numpy() for name in ("zeros", "arm", "x"))

    def of_groups(b):
        mean, zi = (
            np.exp(b[0] + b[1] * arm + b[2] * x + b[5] * nodes),
            special.expit(b[3] + b[4] * arm),
        )
        rows = np.log(zi * (y == 0) + (1 - zi) * stats.poisson.pmf(y, mean) + 1e-300)
        return special.logsumexp(rows.reshape(80, 10, -1).sum(axis=1) - nodes**2 / 2, axis=1)

    best = optimize.minimize(lambda b: -of_groups(b).sum(), [0.5, 0.5, 0.3, 0.3, -1.5, 0.6]).x
    covariance = np.linalg.inv(approx_hess(best, lambda b: -of_groups(b).sum()))
    pulls = approx_fprime(best, of_groups, centered=True) @ covariance
    formula = ["zeros ~ arm + x + re(g)", "zi ~ arm"]
    for options, variances in (
        ({"cluster": "g"}, (pulls**2).sum(axis=0)),
        ({"robust": True}, np.diag(covariance)),
    ):
        res = quick(formula, data, "zip", draws=300, warmup=150, **options)
        np.testing.assert_allclose(res.bse, np.sqrt(variances[:5]), rtol=0.25)


def test_a_random_effect_in_the_spread_survives_clustering_by_its_groups(rng):
    g, x, log_sds = np.repeat(np.arange(60), 12), rng.normal(size=720), rng.normal(0, 0.5, 60)
    data = {"g": g, "x": x, "y": x + np.exp(log_sds)[g] * rng.normal(size=720)}
    res = quick(["y ~ x", "sigma ~ re(g)"], data, cluster="g", draws=400, warmup=200)
    assert res.auxiliary().loc["sigma~sd(g)", "mean"] == pytest.approx(log_sds.std(), rel=0.25)
    assert res.selection().p_group.item() > 0.99


def test_a_map_clustered_by_its_regions_still_adjusts_a_covariate(rng):
    g, trend = np.repeat(np.arange(48), 6), rng.normal(size=48).cumsum()
    data = pd.DataFrame({"g": g, "x": trend[g] + rng.normal(size=288)})
    data["y"] = 2 * trend[g] - 0.5 * data.x + rng.normal(size=288)
    chain = {i: [j for j in (i - 1, i + 1) if 0 <= j < 48] for i in range(48)}
    options = {"cluster": "g", "draws": 400, "context": {"chain": chain}}
    res = quick("y ~ x + mrf(g, neighbors=chain)", data, **options)
    within = smf.ols("y ~ x + C(g)", data).fit()
    assert res.params["x"] == pytest.approx(within.params["x"], abs=2 * within.bse["x"])
    assert 0.9 < res.bse["x"] / within.bse["x"] < 1.8  # the manual says that it errs wide
    assert np.std(data.y - res.predict()) < 1.1


def test_uneven_weights_that_pass_for_a_random_effect_in_the_spread_warn(rng):
    data = {"g": np.arange(1500) % 30, "y": rng.normal(size=1500)}
    weights = np.exp(1.2 * rng.normal(size=1500))
    with pytest.warns(GamselWarning, match=r"sd of sigma~re\(g\) are not robust"):
        quick(["y ~ 1", "sigma ~ re(g)"], data, sampling_weights=weights, draws=400, warmup=200)


def test_a_robust_mean_at_which_the_likelihood_is_zero_is_passed_over(frame, monkeypatch):
    """The quadratic knows no bounds, and can put a small stratum's Weibull shape below zero."""
    first_chain = _sandwich._first_chain

    def astray(*given):
        fit = first_chain(*given)
        (shape,) = (e for e in fit.design.effects if e.name == "baseline shape[kind=small]")
        fit.coef[..., fit.design.part(shape)] = -0.1
        return fit

    data = frame.assign(kind=np.where(frame.index < 10, "small", "large"))
    arguments = "Surv(t, d) ~ sel(z) + sex + strata(kind)", data, "weibull"
    usual = caught(quick, *arguments, robust=True, draws=500)[0]
    monkeypatch.setattr(_sandwich, "_first_chain", astray)
    found = caught(quick, *arguments, robust=True, draws=500)[0]
    assert found.bse["sex[T.m]"] == pytest.approx(usual.bse["sex[T.m]"], rel=0.15)
