"""Plain terms against statsmodels and R; reference/make.R has the R calls."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import assert_agrees, caught, from_r, mixed_frame, r_data

import gamsel

TERMS = "x + z + g + sex + z:sex + np.log(w)"


@pytest.fixture(scope="module")
def data():
    return mixed_frame(1500).assign(x=lambda d: np.cos((d.x - 50) / 10))


def test_ols(data):
    reference, res = smf.ols(f"y ~ {TERMS}", data).fit(), gamsel.fit(f"y ~ {TERMS}", data, seed=1)
    assert_agrees(res, reference.params, reference.bse)
    ours = res.get_prediction(data[:20]).summary_frame()
    theirs = reference.get_prediction(data[:20]).summary_frame()
    assert list(ours) == list(theirs)
    np.testing.assert_allclose(
        ours.iloc[:, :4], theirs.iloc[:, :4], atol=0.3 * theirs.mean_se.min()
    )
    np.testing.assert_allclose(
        ours.iloc[:, 4:], theirs.iloc[:, 4:], atol=0.12
    )  # 4 errors of a quantile


@pytest.mark.parametrize("formula", ["y ~ 0 + g + z", "y ~ 0 + w + z", "y ~ 0 + z + g:sex"])
def test_formulas_without_an_intercept(data, formula):
    shifted = data.assign(y=data.y + 1000)
    reference = smf.ols(formula, shifted).fit()
    res, _ = caught(gamsel.fit, formula, shifted, seed=1)  # no line through zero fits these
    assert set(res.params.index) == set(reference.params.index)
    assert_agrees(res, reference.params, reference.bse)


@pytest.mark.parametrize("response", ["hit", "count"])
def test_glm(data, response):
    family = sm.families.Binomial() if response == "hit" else sm.families.Poisson()
    offset = np.log(data.e)
    reference = smf.glm(f"{response} ~ {TERMS}", data, family=family, offset=offset).fit()
    res = gamsel.fit(f"{response} ~ {TERMS} + offset(log(e))", data, family, seed=1)
    assert_agrees(res, reference.params, reference.bse)
    for kind in ("deviance", "pearson", "response"):
        np.testing.assert_allclose(
            res.residuals(kind), getattr(reference, f"resid_{kind}"), atol=0.1
        )


def test_negbin(data):
    reference = smf.negativebinomial(f"spread ~ {TERMS}", data).fit(disp=0, maxiter=200)
    res = gamsel.fit(f"spread ~ {TERMS}", data, "negbin", seed=1, chains=2)
    assert_agrees(res, reference.params[:-1], reference.bse[:-1])
    alpha = res.auxiliary().loc["alpha"]
    assert alpha["mean"] == pytest.approx(
        reference.params["alpha"], abs=0.3 * reference.bse["alpha"]
    )


def test_phreg(data):
    reference = smf.phreg("t ~ x + z + g + np.log(w)", data, status=data.d).fit()
    names = reference.model.exog_names
    res = gamsel.fit("Surv(t, d) ~ x + z + g + np.log(w)", data, seed=1)
    assert_agrees(res, pd.Series(reference.params, names), pd.Series(reference.bse, names))


@pytest.mark.parametrize("source", ["simulated", "leukemia"])
def test_whole_years_against_cloglog(data, leukemia, source):
    terms, rows = "x + sex + np.log(w)", data.assign(year=np.ceil(3 * data.t).astype(int))
    if source == "leukemia":
        years = np.ceil(leukemia.time / 365.25).astype(int)
        terms, rows = "sex + age + wbc + tpi", leukemia.assign(year=years, d=leukemia.cens)
    periods = rows.loc[rows.index.repeat(rows.year)]
    periods = periods.assign(period=periods.groupby(level=0).cumcount() + 1).reset_index()
    periods["died"] = periods.d * (periods.period == periods.year)
    periods = periods[periods.groupby("period").died.transform("sum") > 0]
    link = sm.families.Binomial(sm.families.links.CLogLog())
    reference = smf.glm(f"died ~ C(period) + {terms}", periods, family=link).fit()
    res = gamsel.fit(f"Surv(year, d) ~ {terms}", rows, seed=1)
    assert_agrees(res, reference.params[res.params.index], reference.bse[res.params.index])
    assert "times are coarse" in res.summary().as_text()


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        ("plain", "Surv(time, event) ~ x + z"),
        ("strata", "Surv(time_strata, event_strata) ~ x + z + strata(arm)"),
        ("intervals", "Surv(start, stop, event) ~ x + z + treated"),
        ("frailty", "Surv(time_frail, event_frail) ~ x + z + re(centre, select=False)"),
    ],
)
def test_coxph(model, formula):
    res = gamsel.fit(formula, r_data(model if model == "intervals" else "cohort"), seed=1, chains=2)
    r = from_r(model)
    assert_agrees(res, r.estimate[res.params.index], r.se[res.params.index])
    assert res.concordance()["concordance"] == pytest.approx(r.estimate["concordance"], abs=0.002)
    if model == "frailty":
        sd = res.auxiliary().loc["sd(centre)"]
        assert sd["mean"] == pytest.approx(r.estimate["sd"], abs=0.5 * sd["mean_se"])
    if model == "plain":
        # R's baseline is a step function, so the cumulative hazards differ by its noise.
        expected = r_data("cohort").event[:50] - from_r("martingale").estimate.to_numpy()
        np.testing.assert_allclose(res.residuals("cox-snell")[:50], expected, rtol=0.1, atol=0.03)
        curve, r = res.survival({"x": 1, "z": 1}, [0.5, 1, 2]), from_r("survfit")
        assert np.all(np.abs(curve["mean"] - r.estimate.to_numpy()) < 0.6 * r.se.to_numpy())
        np.testing.assert_allclose(curve["mean_se"], r.se, rtol=0.15)


def test_survreg():
    res = gamsel.fit("Surv(time, event) ~ x + z", r_data("cohort"), "weibull", seed=1)
    r = from_r("weibull")
    assert_agrees(res, r.estimate[["x", "z"]], r.se[["x", "z"]])
    for name, row in res.auxiliary().iterrows():
        assert row["mean"] == pytest.approx(r.estimate[name], abs=0.3 * r.se[name])
        assert row["mean_se"] == pytest.approx(r.se[name], rel=0.1)


def test_mgcv_curve():
    res, r = gamsel.fit("y ~ s(u) + x", r_data("cohort"), seed=1), from_r("mgcv")
    curve = res.effect("u", at=r.index.astype(float))
    assert np.all(np.abs(curve["mean"] - r.estimate.to_numpy()) < 0.3 * r.se.to_numpy())
    np.testing.assert_allclose(curve["mean_se"], r.se, rtol=0.15)
