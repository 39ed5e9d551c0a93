"""A formula for each parameter."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from support import caught, quick, real_data

import gamsel
from gamsel import FormulaError, GamselError

BOTH = ["y ~ sel(x) + z", "sigma ~ sel(x) + sel(z)"]


@pytest.fixture(scope="module")
def fan():
    rng = np.random.default_rng(7)
    x, z = rng.normal(size=(2, 600))
    return pd.DataFrame({"x": x, "z": z, "y": x + np.exp(0.5 * x) * rng.normal(size=600)})


@pytest.fixture(scope="module")
def res(fan):
    return gamsel.fit(BOTH, fan, seed=1, chains=2, draws=500)


def test_each_predictor_has_verdicts_and_coefficients(res):
    assert res.selection().verdict.to_dict() == {
        "x": "linear",
        "sigma~x": "linear",
        "sigma~z": "none",
    }
    assert {"sigma~lin(x)", "sigma~nonlin(x)"} <= set(res.inclusion.index) & set(res.design)
    assert abs(res.params["sigma~x"] - 0.5) < 3 * res.bse["sigma~x"]
    assert res.bse["sigma~x"] == pytest.approx(1 / np.sqrt(2 * 600), rel=0.25)
    assert list(res.k_check().index) == ["x", "sigma~x", "sigma~z"]
    assert res.model.formula == BOTH


def test_curves_and_predictions_agree(res):
    new = pd.DataFrame({"x": [-1.0, 1.0], "z": 0.0})
    sigma = res.predict(new, "sigma")
    np.testing.assert_allclose(sigma, np.exp(0.5 * new.x), rtol=0.15)
    curve = res.effect("sigma~x", new.x, reference=-1.0)["mean"]
    assert curve[1] == pytest.approx(np.log(sigma[1] / sigma[0]), abs=0.005)
    frame = res.get_prediction(new).summary_frame()
    np.testing.assert_allclose(frame.obs_ci_upper - frame.obs_ci_lower, 3.92 * sigma, rtol=0.05)
    titles = [ax.get_title().partition(":")[0] for ax in res.plot().axes]
    assert titles[:4] == ["x", "z", "sigma~x", "sigma~z"]


def test_loo_prefers_the_model_of_the_spread(res, fan):
    plain, _ = caught(gamsel.fit, BOTH[0], fan, seed=1, chains=2, draws=500)
    table, _ = caught(gamsel.compare, both=res, plain=plain)
    assert table.elpd_diff["plain"] < -4 * table.se_diff["plain"]


def test_the_scales_follow_each_predictors_own_information(res, fan):
    scaled = gamsel.GAM.from_formula(BOTH, fan.assign(y=1000 * fan.y)).prior_scales
    units = np.where(scaled.index.str.startswith("sigma~"), 1, 1e6)
    np.testing.assert_allclose(scaled, res.prior_scales.mul(units, axis=0), rtol=0.02)


def test_the_warning_of_uneven_noise_offers_formulas_that_work(fan):
    data = fan.assign(y=fan.x + (fan.y - fan.x) * np.exp(0.4 * fan.x))
    _, (message,) = caught(quick, "y ~ sel(x)", data, draws=300)
    formulas = ast.literal_eval(re.search(r"model the spread too: (\[.*\])", message)[1])
    assert quick(formulas, data, draws=300).selection().verdict["sigma~x"] == "linear"


def test_predictive_bands_follow_the_crash_helmets():
    data = real_data("MASS", "mcycle")
    res = quick(["accel ~ sel(times)", "sigma ~ sel(times)"], data, draws=400, warmup=100)
    band = res.get_prediction().summary_frame()
    inside = data.accel.between(band.obs_ci_lower, band.obs_ci_upper)
    assert inside.groupby(data.times < 15).mean().min() >= 0.9
    widths = (band.obs_ci_upper - band.obs_ci_lower).groupby(data.times < 12).mean()
    assert widths[True] < widths[False] / 8


@pytest.mark.parametrize(
    ("family", "name", "sign"), [("gamma", "phi", 1), ("negbin", "alpha", 1), ("beta", "phi", -1)]
)
def test_a_dispersion_under_each_of_its_names(family, name, sign, rng):
    x = rng.normal(size=1500)
    spread = np.exp(-1.5 + 0.6 * x)
    amounts = rng.gamma(1 / spread, 20 * spread)
    y = {"gamma": amounts, "negbin": rng.poisson(amounts), "beta": rng.beta(*[2 / spread] * 2)}
    data, family = {"x": x, "y": y[family]}, gamsel.Gamma() if family == "gamma" else family
    for written, slope in ((name, 0.6 * sign), ("dispersion", 0.6)):
        res = quick(["y ~ 1", f"{written} ~ x"], data, family, draws=200)
        assert abs(res.params[f"{written}~x"] - slope) < 3.5 * res.bse[f"{written}~x"]


def test_the_mean_of_inflated_counts_moves_with_both_predictors(rng):
    x = rng.normal(size=2000)
    y = rng.poisson(np.exp(1 + 0.3 * x)) * (rng.logistic(size=2000) > x - 1)
    res, at = quick(["y ~ x", "zi ~ x"], {"x": x, "y": y}, "zip", draws=200), np.array([-1.0, 2.0])
    truth = np.exp(1 + 0.3 * at) / (1 + np.exp(at - 1))
    frame = res.effect("x", at, scale="response")
    assert np.all(np.abs(frame["mean"] - truth) < 3.5 * frame.mean_se)
    np.testing.assert_allclose(frame["mean"], res.predict({"x": at}))


def test_a_row_missing_in_one_formula_is_dropped_from_all(fan):
    data = fan.assign(z=fan.z.where(fan.index > 9))
    assert quick(["y ~ x", "sigma ~ x + z"], data).nobs == 590


def test_the_prior_names_a_further_effect(fan):
    prior = gamsel.Prior(scales={"sigma~lin(z)": (0.001, 2.0)})
    scales = gamsel.GAM.from_formula(BOTH, fan, prior=prior).prior_scales
    assert list(scales.loc["sigma~lin(z)"]) == [0.001, 2.0]


@pytest.mark.parametrize(
    ("formulas", "family", "message"),
    [
        (["count ~ x", "sigma ~ x"], "poisson", "one predictor"),
        (["y ~ x", "zi ~ x"], None, "no parameter 'zi'.*'sigma'"),
        (["y ~ x", "~ x"], None, "names a parameter"),
        (["y ~ x", "y ~ z"], None, "response in one formula"),
        (["y ~ x", "sigma ~ x", "sigma2 ~ z"], None, "one parameter twice"),
        (["y ~ x", "sigma ~ y"], None, "both sides"),
    ],
)
def test_formulas_that_name_nothing(frame, formulas, family, message):
    with pytest.raises(FormulaError, match=message):
        quick(formulas, frame, family)


def test_a_term_of_another_predictor_is_pointed_to(fan):
    with pytest.raises(GamselError, match="Name its predictor: 'sigma~x'"):
        quick(["y ~ z", "sigma ~ x"], fan).effect("x")


def test_terms_add_up_in_each_predictor(res, fan):
    for prefix in ("", "sigma~"):
        total = res.predict(fan, f"{prefix}terms").sum(axis=1) + res.params[f"{prefix}Intercept"]
        np.testing.assert_allclose(total, res.predict(fan, f"{prefix}linear"))


def test_precision_weights_by_an_offset(fan):
    import statsmodels.formula.api as smf

    data = fan.assign(w=np.exp(-fan.x))
    res = quick(["y ~ x", "sigma ~ offset(-log(w) / 2)"], data, draws=1000)
    np.testing.assert_allclose(
        res.bse[:2], smf.wls("y ~ x", data, weights=data.w).fit().bse, rtol=0.08
    )


def test_a_formula_for_zeros_that_the_prior_shapes_warns():
    data = real_data("pscl", "bioChemists")
    _, warnings = caught(
        quick, ["art ~ fem + kid5 + ment", "zi ~ mar + ment"], data, "zinb", draws=190
    )
    assert any("plain terms of zi" in text for text in warnings)


@pytest.mark.parametrize(
    ("formulas", "family"),
    [
        ("y ~ sel(.)", "t"),
        ("y ~ sel(.)", gamsel.StudentT(df=4)),
        ("exp(y / 4) ~ sel(.)", gamsel.Gamma()),
        ("expit(y / 4) ~ sel(.)", "beta"),
        (["y ~ sel(.)", "sigma ~ lin(a)"], None),
    ],
)
def test_the_spread_does_not_collapse_with_more_columns_than_rows(formulas, family):
    rng = np.random.default_rng(0)
    data = dict(zip("abce", rng.normal(size=(4, 20)), strict=True))
    res, _ = caught(
        quick, formulas, data | {"y": 3 * data["a"] + rng.normal(size=20)}, family, draws=100
    )
    assert res.inclusion["lin(a)"] > 0.9
    assert res.inclusion.drop("lin(a)").mean() < 0.4
