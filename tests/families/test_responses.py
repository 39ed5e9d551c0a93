"""Each kind of response against R (reference/responses.R), scipy, and its own errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from support import caught, from_r, quick, real_data

import gamsel
from gamsel import DataError, FormulaError, GamselError

SATISFACTION = "C(Sat, levels=['Low', 'Medium', 'High']) ~ I(Infl == 'High') + I(Cont == 'High')"
ARTICLES = "art ~ kid5 + ment"
STUDIES = {
    "probit": ("type ~ glu + bmi + age", "MASS Pima.te", gamsel.Binomial("probit")),
    "cloglog": (
        "type ~ glu + bmi + age",
        "MASS Pima.te",
        sm.families.Binomial(sm.families.links.CLogLog()),
    ),
    "gamma": ("Hwt ~ Sex + Bwt", "MASS cats", sm.families.Gamma(sm.families.links.Log())),
    "t": ("medv ~ lstat + rm + ptratio", "MASS Boston", "t"),
    "beta": ("I(lstat / 100) ~ rm + age + dis", "MASS Boston", "beta"),
    "beta, few rows": ("accuracy ~ dyslexia + iq", "betareg ReadingSkills", "beta"),
    "tweedie": ("Days ~ Eth + Sex + Lrn", "MASS quine", "tweedie"),
    "ordinal": (SATISFACTION, "MASS housing", "ordinal"),
    "location and scale": (["medv ~ lstat + rm", "sigma ~ lstat + rm"], "MASS Boston", None),
    "zip": ([ARTICLES, "zi ~ ment"], "pscl bioChemists", "zip"),
    "zip, constant": (ARTICLES, "pscl bioChemists", "zip"),
    "zinb": (
        ["visits ~ hospital + chronic + school", "zi ~ chronic + school"],
        "AER NMES1988",
        "zinb",
    ),
}


def fit(study):
    formula, name, family = STUDIES[study]
    data = real_data(*name.split())
    weights = "Freq" if "Freq" in data else None
    draws = 10_000 if study == "zip" else 1000  # its skewed zi~ment is 0.24 errors from the maximum
    res, _ = caught(
        gamsel.fit, formula, data, family, weights=weights, seed=1, chains=2, draws=draws
    )
    assert res.converged
    return res


@pytest.mark.parametrize("study", STUDIES)
def test_plain_terms_agree_with_r(study):
    res, r = fit(study), from_r(study, "responses")
    estimates, errors = res.params, res.bse
    if study == "ordinal":
        estimates, errors = (
            pd.concat([ours, res.auxiliary()[name]])
            for ours, name in ((estimates, "mean"), (errors, "mean_se"))
        )
    if study == "zip, constant":
        zi = res.posterior["coef"][..., res.coef_slices["zi"]]
        estimates, errors = np.append(estimates, zi.mean()), np.append(errors, zi.std())
    assert np.all(np.abs(np.asarray(estimates) - r.estimate) < 0.3 * r.se), estimates
    if study != "t":  # mgcv's are from the expected information, which heavy tails do not match
        np.testing.assert_allclose(errors, r.se, rtol=0.3)


def test_the_t_family_against_maximum_likelihood():
    from statsmodels.miscmodels.tmodel import TLinearModel

    res, data = fit("t"), real_data("MASS", "Boston")
    model = TLinearModel(data.medv, sm.add_constant(data[["lstat", "rm", "ptratio"]]))
    best = model.fit(np.append(res.params, [3, 3]), method="newton", disp=False)
    np.testing.assert_allclose(res.bse, best.bse[:4], rtol=0.15)
    df = res.auxiliary().loc["df"]
    assert abs(df["mean"] - best.params[4]) < df.mean_se / 2


def test_tweedies_power():
    power = fit("tweedie").auxiliary().loc["power"]
    assert (
        abs(power["mean"] - from_r("tweedie's", "responses").estimate.iloc[0]) < power.mean_se / 2
    )


def test_ordinal_probabilities_follow_from_the_cut_points_and_the_predictor():
    res, row = fit("ordinal"), real_data("MASS", "housing")[:1]
    probabilities = res.predict(row, "prob").iloc[0]
    assert list(probabilities.index) == ["Low", "Medium", "High"]
    np.testing.assert_allclose(probabilities, from_r("ordinal's", "responses").estimate, atol=0.003)
    below = stats.logistic.cdf(res.auxiliary()["mean"] - res.predict(row, "linear").iloc[0])
    np.testing.assert_allclose(probabilities.cumsum()[:2], below, atol=0.002)
    assert res.predict(row).iloc[0] == pytest.approx(probabilities @ [1, 2, 3])
    frame = res.get_prediction(row, "prob").summary_frame()
    np.testing.assert_allclose(frame["mean"], probabilities)


def test_a_numeric_ordinal_response_keeps_its_numbers(frame):
    data = frame.assign(score=10 * np.minimum(frame["count"], 3) ** 2)
    res = quick("score ~ x", data, "ordinal")
    assert set(res.posterior_predictive().ravel()) == {0, 10, 40, 90}
    assert res.fittedvalues.mean() == pytest.approx(data.score.mean(), rel=0.05)


def test_densities_against_scipy():
    y, eta = np.array([0.1, 0.5, 0.93]), np.array([-0.4, 0.2, 1.0])
    mean = stats.logistic.cdf(eta)
    for family, theirs in (
        (gamsel.Gamma(), stats.gamma(1 / 0.3, scale=0.3 * np.exp(eta))),
        (gamsel.StudentT(df=3), stats.t(3, eta, np.sqrt(0.3))),
        (gamsel.Beta(), stats.beta(0.3 * mean, 0.3 * (1 - mean))),
    ):
        np.testing.assert_allclose(family.log_likelihood(y, eta, 0.3), theirs.logpdf(y))


@pytest.mark.parametrize(("power", "phi"), [(1.2, 1.0), (1.5, 0.001), (1.9, 0.5)])
def test_tweedies_density_has_the_right_moments(power, phi):
    family = gamsel.Tweedie(power)
    y = np.geomspace(1e-30, 200, 200_001)
    density = np.exp(family.log_likelihood(y, np.log(2), phi))
    zero = np.exp(family.log_likelihood(np.zeros(1), np.log(2), phi))[0]
    total, mean, square = (integrate.simpson(density * y**m, x=y) for m in range(3))
    np.testing.assert_allclose([total + zero, mean, square - 4], [1, 2, phi * 2**power], rtol=1e-4)


def simulated(name, rng, n=1500):
    """From NumPy's generators, and not from the family's own sample()."""
    x = rng.normal(size=n)
    mean, chance = np.exp(0.5 + 0.5 * x), stats.logistic.cdf(x)
    times, ends = rng.weibull(1.5, n) / mean ** (1 / 1.5), rng.uniform(0, 2, n)
    y = {
        "gaussian": x + rng.normal(size=n),
        "t": x + rng.standard_t(3, n),
        "gamma": rng.gamma(2, mean / 2),
        "beta": rng.beta(8 * chance, 8 * (1 - chance)),
        "tweedie": rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
        "binomial": rng.binomial(1, chance),
        "ordinal": np.digitize(x + rng.logistic(size=n), [-1, 0, 2]),
        "poisson": rng.poisson(mean),
        "negbin": rng.poisson(mean * rng.gamma(2, 0.5, n)),
        "zip": rng.poisson(mean) * (rng.random(n) > 0.3),
        "zinb": rng.poisson(4 * mean * rng.gamma(2, 0.5, n)) * (rng.random(n) > 0.3),
    }.get(name, x)
    data = {"x": x, "y": y, "s": rng.binomial(6, chance), "set": np.arange(n) // 4}
    return data | {"t": np.minimum(times, ends), "d": times < ends, "visit": np.ceil(3 * times) / 3}


ROWS = ["gaussian", "t", "gamma", "beta", "tweedie", "binomial", "ordinal", "poisson", "negbin"]
QUANTILES = [(name, "y ~ x") for name in (*ROWS, "zip", "zinb")]
QUANTILES += [("binomial", "cbind(s, 6 - s) ~ x"), ("binomial", "y ~ x + strata(set)")]
QUANTILES += [("cox", "Surv(t, d) ~ x"), ("weibull", "Surv(visit, visit > 0) ~ x")]
QUANTILES += [("weibull", "Surv(visit - 1 / 3, visit, type='interval2') ~ x")]


@pytest.mark.parametrize(("name", "formula"), QUANTILES)
def test_quantile_residuals_are_standard_normal_and_a_true_model_is_quiet(name, formula, rng):
    family = gamsel.Gamma() if name == "gamma" else name
    residuals = quick(formula, simulated(name, rng), family, draws=100).residuals("quantile")
    assert stats.kstest(residuals, "norm").pvalue > 0.001


def test_quantile_residuals_show_a_wrong_family(rng):
    res, _ = caught(quick, "y ~ x", simulated("zinb", rng), "poisson")
    assert stats.kstest(res.residuals("quantile"), "norm").pvalue < 1e-10


def test_a_users_family_gets_them_by_simulation(rng):
    from saved.extensions import Gamma

    data = simulated("gamma", rng)
    theirs, ours = (quick("y ~ x", data, f()).residuals("quantile") for f in (Gamma, gamsel.Gamma))
    assert np.corrcoef(theirs, ours)[0, 1] > 0.98


@pytest.mark.parametrize(
    ("response", "family", "advice"),
    [
        ("count", gamsel.Gamma(), "zeros. family='tweedie'"),
        ("y", gamsel.Gamma(), "family='gaussian' or 't'"),
        ("y", "tweedie", "family='gaussian' or 't'"),
        ("hit", "beta", "exact 0 or 1.*family='binomial'"),
        ("x", "beta", "percentage"),
        ("g", "ordinal", r"no stated order.*C\(g, levels=.*family='multinomial'"),
        ("x", "ordinal", "2 to 50 categories"),
        ("g", "binomial", "family='multinomial', or 'ordinal'"),
        ("u", "binomial", "family='beta'"),
        ("w", "poisson", "family='gamma'"),
        ("count + 1", "zinb", "no zeros. Use family='negbin'"),
    ],
)
def test_a_response_outside_the_support_is_sent_to_its_family(frame, response, family, advice):
    with pytest.raises(DataError, match=advice):
        quick(f"{response} ~ z", frame, family)


def test_ordered_text_is_ordinal_by_default(frame):
    data = frame.assign(g=pd.Categorical(frame.g, ["c", "a", "b"], ordered=True))
    assert quick("g ~ z", data).model.family.levels == ("c", "a", "b")
    with pytest.raises(DataError, match="no stated order"):
        quick("g ~ z", frame.astype({"g": "category"}), "ordinal")


def test_links_are_saved_and_named(frame, tmp_path):
    res = quick("hit ~ z", frame, gamsel.Binomial("probit"))
    res.save(tmp_path / "fit")
    loaded = gamsel.load(tmp_path / "fit")
    np.testing.assert_allclose(loaded.predict(frame), res.predict(frame))
    assert "odds ratio" not in loaded.summary().as_text()
    with pytest.raises(FormulaError, match="Only under the logit link"):
        quick("hit ~ z + strata(site)", frame, gamsel.Binomial("probit"))
    with pytest.raises(GamselError, match="Give it the log link"):
        quick("w ~ z", frame, sm.families.Gamma())


def test_tweedie_on_counts_warns_and_is_not_compared_with_them():
    data = real_data("pscl", "bioChemists")
    amounts, warnings = caught(quick, ARTICLES, data, "tweedie", draws=60)
    assert any("looks like counts" in text for text in warnings)
    with pytest.raises(GamselError, match="different scales"):
        gamsel.compare(amounts, caught(quick, ARTICLES, data, "negbin", draws=60)[0])
