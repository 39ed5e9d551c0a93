"""Intervals and diagnostics mean what they say."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import integrate, stats
from support import from_r, quick, r_data, split_rows

import gamsel
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._concordance import Concordance


@pytest.mark.parametrize(
    ("model", "formula", "name"),
    [
        ("plain", "Surv(time, event) ~ x + z", "cohort"),
        ("strata", "Surv(time_strata, event_strata) ~ x + z + strata(arm)", "cohort"),
        ("intervals", "Surv(start, stop, event) ~ x + z + treated", "intervals"),
    ],
)
def test_concordance_has_the_standard_error_of_coxph(model, formula, name):
    found = quick(formula, r_data(name), draws=200).concordance()
    assert found.mean_se == pytest.approx(from_r(model).se["concordance"], rel=0.03)


def test_concordance_varies_over_samples_as_its_error_says(rng):
    def sample(n):
        risk = rng.normal(size=n)
        t, ones = rng.exponential(np.exp(-0.7 * risk)), np.ones(n)
        outcome = Outcome(1.0 * (t < 1), ones, ones, 0 * t, None, None, 0 * t, t.clip(max=1), 0 * t)
        return Concordance(outcome)(risk), np.sqrt(Concordance(outcome).variance(risk))

    truth, (estimates, errors) = sample(200_000)[0], np.array([sample(200) for _ in range(600)]).T
    held = np.mean(np.abs(estimates - truth) < 1.96 * errors)
    assert held == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 600))


def test_split_rows_do_not_shrink_the_error_of_the_concordance(frame, rng):
    whole = quick("Surv(t, d) ~ x + g", frame, draws=200).concordance()
    split = quick("Surv(start, stop, d) ~ x + g", split_rows(frame, rng), subject="id", draws=200)
    assert split.concordance().mean_se == pytest.approx(whole.mean_se, rel=0.05)


@pytest.mark.parametrize("terms", ["x + re(g)", "re(g) + lin(x)", "lin(x) + re(g)"])
def test_new_groups_interval_adds_the_two_variances(rng, terms):
    g, x = np.repeat(np.arange(80), 6), rng.normal(size=480)
    data = {"g": g, "x": x, "y": x + rng.normal(size=80)[g] + rng.normal(size=480)}
    res = quick(f"y ~ {terms}", data, draws=500)
    row = res.get_prediction({"g": -1, "x": 0}).summary_frame().iloc[0]
    means = res.auxiliary()["mean"]
    spread = np.sqrt(means["sd(g)"] ** 2 + means["sigma2"] + res.bse["Intercept"] ** 2)
    assert row.obs_ci_upper - row.obs_ci_lower == pytest.approx(3.92 * spread, rel=0.04)


def test_interval_for_a_new_response_is_the_classical_one(frame):
    import statsmodels.formula.api as smf

    data, ends = frame[:25], ["obs_ci_lower", "obs_ci_upper"]
    ols = smf.ols("y ~ x + z", data).fit().get_prediction(data).summary_frame(0.1)
    ours = quick("y ~ x + z", data, draws=2000).get_prediction().summary_frame(0.1)
    spread = (ols.obs_ci_upper - ols.obs_ci_lower) / 3.43
    error = 2.3 * spread / np.sqrt(2000)  # of a 5% quantile, from at least 2,000 effective draws
    assert np.all((ours[ends] - ols[ends]).abs().max(axis=1) < 3 * error)


def test_simultaneous_band_over_many_levels_holds_fresh_draws(rng):
    g = np.repeat(np.arange(150), 4)
    data = {"g": g, "y": rng.normal(size=150)[g] + rng.normal(size=600)}
    res, fresh = (quick("y ~ re(g)", data, draws=n, seed=n) for n in (250, 1500))
    band = res.effect("re(g)", simultaneous=True)
    levels = fresh.posterior["coef"][..., fresh.coef_slices["re(g)"]]
    inside = (levels >= band.mean_ci_lower.to_numpy()) & (levels <= band.mean_ci_upper.to_numpy())
    error = np.sqrt(0.95 * 0.05 * (1 / 500 + 1 / 3000))
    assert inside.all(axis=-1).mean() == pytest.approx(0.95, abs=3 * error)


@pytest.mark.parametrize("standardize", [False, True])
def test_survivors_of_a_new_group_are_less_frail(rng, standardize):
    g = np.repeat(np.arange(100), 8)
    data = {"g": g, "t": rng.exponential(np.exp(1.3 * rng.normal(size=100))[g]), "d": 1}
    res = quick("Surv(t, d) ~ re(g)", data, "weibull", draws=300, warmup=100)
    sds = np.sqrt(res.posterior["variance"][..., 0].ravel())
    level, shape = (res._fit.direct(res._fit.draws)[:, i] for i in (0, 1))

    def marginal(time):
        accrued = np.exp(level) * (time / res._fit.design.baseline.typical) ** shape
        return integrate.quad_vec(
            lambda z: stats.norm.pdf(z) * np.exp(-accrued * np.exp(sds * z)), -9, 9
        )[0]

    found = res.survival({"g": [-1]}, [2], given=1, standardize=standardize)
    assert found["mean"][0] == pytest.approx((marginal(2) / marginal(1)).mean(), abs=0.005)


def test_bayes_factor_does_not_reflect_how_many_others_are_real(rng):
    """The columns are orthogonal, so that the evidence on one is the same in every model."""
    columns = (
        np.linalg.qr(np.column_stack([np.ones(300), rng.normal(size=(300, 21))]))[0] * 300**0.5
    )
    data = pd.DataFrame(columns[:, 2:]).add_prefix("x")
    scales = {f"lin({name})": (0.01, 0.7) for name in data}
    factors = [
        quick(
            "y ~ lin(.)",
            data.assign(y=columns[:, 1] + size * data.iloc[:, 1:].sum(axis=1)),
            prior=gamsel.Prior(omega=omega, scales=scales),
            draws=2500,
        )
        .anova()
        .bayes_factor["lin(x0)"]
        for size in (0, 0.5)
        for omega in ("effect", "global")
    ]
    np.testing.assert_allclose(factors, factors[0], rtol=0.25)


def test_r_hat_sees_a_chain_that_is_too_narrow(frame):
    res = quick("y ~ z", frame, draws=300)
    coef = res._fit.coef.copy()
    coef[0] = coef.mean(axis=(0, 1)) + (coef[0] - coef.mean(axis=(0, 1))) / 5
    narrowed = gamsel.Results(replace(res._fit, coef=coef), res.model)
    expected = array_stats.rhat(np.array(narrowed.posterior["params"][..., 1]))
    assert narrowed.diagnostics().r_hat["z"] == pytest.approx(expected)
    assert res.converged
    assert not narrowed.converged
