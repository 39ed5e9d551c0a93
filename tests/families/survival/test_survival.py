import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from statsmodels.duration.survfunc import SurvfuncRight
from support import assert_same_posterior, mixed_frame, quick, split_rows

import gamsel
from gamsel import DataError, GamselWarning
from gamsel.design.pilot._arrays import build_target
from gamsel.families.survival._baseline import Profiles


@pytest.fixture(params=["cox", "weibull"])
def res(request, fits):
    return fits(request.param)


@pytest.mark.parametrize("family", ["cox", gamsel.Cox("linear"), "weibull"])
@pytest.mark.parametrize("varying", ["", "sex", "z"])
def test_cumulative_hazard_matches_adaptive_quadrature(frame, family, varying):
    if varying and family == "weibull":
        with pytest.raises(gamsel.FormulaError, match="family='cox'"):
            quick("Surv(t, d) ~ tv(z)", frame, family)
        return
    terms = f"strata(arm) + tv({varying})" if varying else "strata(arm)"
    fit = quick(f"Surv(t * u * (v > 0.5), t, d) ~ {terms}", frame, family)._fit
    baseline, training, direct = fit.design.baseline, fit.spec.data(), fit.direct(fit.draws[-1:])
    profiles, outcome = fit.design.profiles(training.rows.columns, 400), training.outcome
    fast = baseline.integral(profiles, outcome.start, outcome.stop).value(direct[0])
    for i in range(6):
        one, ends = profiles.take([i]), np.array([outcome.start[i], outcome.stop[i]])
        truth = integrate.quad(
            lambda t, p=one: np.exp(baseline.log_hazard(direct, p, np.array([t]))).item(),
            *ends,
            epsrel=1e-9,
            limit=200,
        )[0]
        assert fast[i] == pytest.approx(truth, rel=1e-4)
        assert np.diff(baseline.cumulative(direct, one, ends)).item() == pytest.approx(
            truth, rel=1e-5
        )


COARSE = {
    "whole years": lambda d: np.ceil(2 * d.t),
    "whole years from zero": lambda d: np.floor(2 * d.t),
    "whole months": lambda d: np.ceil(12 * d.t),
    "a quarter at zero": lambda d: d.t * (d.t > d.t.quantile(0.25)),
    "a quarter at zero, then a gap": lambda d: d.t * (d.u > 0.25),
    "a heap among exact times": lambda d: d.t.where((d.t < 0.5) | (d.u > 0.4), 0.5),
    "a few very long times": lambda d: d.t.where(d.u > 0.01, 1000),
}


@pytest.mark.parametrize("times", COARSE)
def test_curve_follows_kaplan_meier(times):
    data = mixed_frame(1500).assign(t=COARSE[times])
    res = gamsel.fit("Surv(t, d) ~ 1", data, seed=1, chains=2)
    at = np.quantile(
        data.t[(data.t > 0) & (data.d == 1)], np.linspace(0.05, 0.95, 10), method="lower"
    )
    reference = SurvfuncRight(data.t, data.d)
    truth = reference.surv_prob[np.searchsorted(reference.surv_times, at, side="right") - 1]
    np.testing.assert_allclose(res.survival(data[:1], at)["mean"], truth, atol=0.025)
    np.testing.assert_allclose(res.kaplan_meier(at).kaplan_meier, truth)


def test_events_at_zero_do_not_bias_a_coefficient(rng):
    z = rng.normal(size=3000)
    t = rng.exponential(size=3000) * np.exp(-0.7 * z)
    exact = gamsel.fit("Surv(t, z < 9) ~ z", {"t": t, "z": z}, seed=1, chains=2)
    heaped = {"t": np.maximum(t - np.quantile(t, 0.25), 0), "z": z}
    res = gamsel.fit("Surv(t, z < 9) ~ z", heaped, seed=1, chains=2)
    assert res.params["z"] == pytest.approx(exact.params["z"], abs=0.5 * exact.bse["z"])


def test_a_level_whose_only_row_dies_at_time_zero(frame):
    data = frame[:40].assign(t=frame.t * (frame.index > 0), d=1, g=["lone", *frame.g[1:40]])
    res = quick("Surv(t, d) ~ sel(g)", data, draws=200)
    assert res.params.abs().max() < 30


def test_ties_can_be_overridden(frame):
    years = frame.assign(t=np.ceil(frame.t))
    assert (
        "coarse" not in quick("Surv(t, d) ~ z", years, gamsel.Cox(ties="exact")).summary().as_text()
    )
    assert (
        "coarse" in quick("Surv(t, d) ~ z", frame, gamsel.Cox(ties="interval")).summary().as_text()
    )


@pytest.mark.parametrize(
    ("family", "terms", "coarse"),
    [
        ("cox", "strata(arm)", False),
        ("cox", "tv(sex)", False),
        ("cox", "1", True),
        ("weibull", "1", False),
    ],
)
def test_splitting_rows_changes_nothing(frame, rng, family, terms, coarse):
    data = frame.assign(t=np.ceil(3 * frame.t)) if coarse else frame
    right, options = f"sel(x, k=6) + sel(g) + sex + {terms}", {"family": family, "draws": 1000}
    whole = quick(f"Surv(t, d) ~ {right}", data, **options)
    split = quick(f"Surv(start, stop, d) ~ {right}", split_rows(data, rng), subject="id", **options)
    targets = [
        build_target(r._fit.design, r._fit.spec.data(), r.model.prior)[1] for r in (whole, split)
    ]
    coef = rng.normal(0, 0.1, (3, targets[0].size))
    np.testing.assert_allclose(*(t.value(t.predictor(coef), coef, 1.0) for t in targets), rtol=1e-9)
    np.testing.assert_allclose(split.prior_scales, whole.prior_scales, rtol=1e-6)
    assert_same_posterior(whole, split)
    assert split.concordance()["concordance"] == pytest.approx(
        whole.concordance()["concordance"], abs=0.005
    )
    assert split.loo().elpd_i.index.tolist() == list(range(400))
    assert split.loo().elpd == pytest.approx(whole.loo().elpd, abs=1.5)


def test_overlapping_rows_of_a_subject(frame):
    with pytest.raises(DataError, match="overlap"):
        quick("Surv(t / 2, t, d) ~ z", frame, subject="site")


def test_every_drawn_curve_starts_at_one_and_never_rises(res, frame):
    draws = res.survival_draws(frame[:5], np.linspace(0, 2.5, 200))
    assert draws.shape == (1200, 5, 200)
    assert np.all(draws[..., 0] == 1)
    assert np.all(np.diff(draws) <= 0)
    curves = res.survival(frame[:5], np.linspace(0, 2.5, 200))
    assert list(curves) == ["row", "time", "mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    np.testing.assert_allclose(curves["mean"], draws.mean(axis=0).ravel())


def test_conditional_standardised_and_differences(res, frame):
    men, women, times = frame[:30].assign(sex="m"), frame[:30].assign(sex="f"), [2, 0.5, 0.2]
    draws, others = res.survival_draws(men, times), res.survival_draws(women, times)
    conditional = res.survival(men, times, given=0.5)["mean"].to_numpy().reshape(30, 3)
    np.testing.assert_allclose(conditional[:, 0], (draws[..., 0] / draws[..., 1]).mean(axis=0))
    assert np.all(conditional[:, 1:] == 1)
    mean = draws.mean(axis=1)
    np.testing.assert_allclose(
        res.survival(men, times, standardize=True).mean_se, mean.std(axis=0, ddof=1)
    )
    later = res.survival(men, [2], given=0.5, standardize=True)
    assert later["mean"][0] == pytest.approx((mean[:, 0] / mean[:, 1]).mean())
    gap = res.survival_difference(men, women, times)
    np.testing.assert_allclose(
        gap.mean_ci_upper, np.quantile(mean - others.mean(axis=1), 0.975, axis=0)
    )


def test_hazard_median_and_restricted_mean_agree_with_the_curves(res, frame):
    rows, times = frame[:3].assign(x=50), np.linspace(0, 2, 801)
    draws = res.survival_draws(rows, times)
    cumulative = res.cumulative_hazard(rows[:1], times)["mean"]
    np.testing.assert_allclose(cumulative, -np.log(draws[:, 0]).mean(axis=0), atol=1e-9)
    hazard = res.hazard(rows[:1], times)["mean"]
    np.testing.assert_allclose(hazard[20:-1], np.gradient(cumulative, times)[20:-1], rtol=1e-3)
    areas = integrate.trapezoid(draws, times)
    np.testing.assert_allclose(res.restricted_mean(rows, 2)["mean"], areas.mean(axis=0), rtol=1e-3)
    gap = res.restricted_mean(rows[:2], 2, versus=rows[2:])
    assert gap.mean_se[0] == pytest.approx(
        (areas[:, :2].mean(axis=1) - areas[:, 2]).std(), rel=5e-3
    )
    medians = np.quantile(times[(draws < 0.5).argmax(axis=-1)], [0.5, 0.025, 0.975], axis=0)
    np.testing.assert_allclose(res.median_survival(rows), medians.T, atol=0.004)
    pooled = times[(draws.mean(axis=1) < 0.5).argmax(axis=-1)]
    assert res.median_survival(rows, standardize=True)["median"][0] == pytest.approx(
        np.median(pooled), abs=0.004
    )


def test_median_that_is_not_reached(frame):
    res = quick("Surv(minimum(t, 0.1), t < 0.1) ~ z", frame)
    assert np.isinf(res.median_survival(frame[:2])).all(axis=None)


def test_baseline_is_the_curve_at_the_covariates_means(frame):
    res, times = quick("Surv(t, d) ~ z + lin(u)", frame), [0.5, 1]
    average = frame[["z", "u"]].mean()
    pd.testing.assert_frame_equal(
        res.baseline(times, "survival"), res.survival(average, times).iloc[:, 1:]
    )
    pd.testing.assert_frame_equal(res.baseline(times), res.hazard(average, times).iloc[:, 1:])
    assert res.predict(average, "linear").item() == pytest.approx(0, abs=1e-12)


def test_strata_missing_rows_and_late_times(fits, frame):
    res = fits("cox")
    assert list(res.baseline([1]).stratum) == ["arm=new", "arm=old"]
    for method in (res.survival, res.predict):
        with pytest.raises(DataError, match="'arm' has the level 'third'"):
            method(frame.assign(arm="third"))
    with pytest.raises(DataError, match="negative"):
        res.survival(frame, [-1])
    gaps = res.survival(frame[:2].assign(arm=[None, "new"]).set_axis(["p", "q"]), [1])
    assert gaps["mean"].isna().tolist() == [True, False]
    assert gaps.row.tolist() == ["p", "q"]
    assert res.survival(frame[:0], [1]).empty
    with pytest.warns(GamselWarning, match="3 times beyond") as caught:
        times = np.exp([1, 2, 3]) - res._fit.design.baseline.clock.shift
        late = res.baseline(times, "log_hazard")["mean"][:3]
    assert len(caught) == 1
    assert np.diff(late, 2) == pytest.approx(0, abs=1e-9)


def test_delayed_entry_follows_its_kaplan_meier(rng):
    t, entry = rng.weibull(1.5, 3000), rng.uniform(0, 1, 3000) * rng.integers(2, size=3000)
    data = pd.DataFrame({"t": t, "entry": entry, "d": 1})[t > entry]
    table = gamsel.fit("Surv(entry, t, d) ~ 1", data, seed=1, chains=2).kaplan_meier(
        [0.3, 0.8, 1.5]
    )
    np.testing.assert_allclose(table.kaplan_meier, np.exp(-(table.time**1.5)), atol=0.03)
    np.testing.assert_allclose(table["mean"], table.kaplan_meier, atol=0.015)


def test_overlay_meets_kaplan_meier_at_coarse_times_despite_covariates(leukemia):
    data = leukemia.assign(year=np.ceil(leukemia.time / 365.25))
    table = quick("Surv(year, cens) ~ age + wbc", data, draws=200).kaplan_meier([0, 1, 2, 5])
    np.testing.assert_allclose(table["mean"], table.kaplan_meier, atol=0.015)


def test_concordance_counts_pairs(frame):
    data = frame[:150].assign(
        t=np.ceil(frame.t * 10), start=lambda d: np.floor(d.t * d.u), n=frame.site
    )
    res = quick("Surv(start, t, d) ~ g + sex + strata(arm)", data, weights="n")
    first, second = (
        {
            k: v.to_numpy()[index]
            for k, v in data.assign(risk=res.predict(which="linear").round(9)).items()
        }
        for index in (np.s_[:, None], np.s_[None])
    )
    later = (second["t"] > first["t"]) | ((second["t"] == first["t"]) & (second["d"] == 0))
    pairs = first["d"] * later * (second["start"] < first["t"]) * (first["arm"] == second["arm"])
    pairs = pairs * first["n"] * second["n"]
    truth = (pairs * (1 + np.sign(first["risk"] - second["risk"]))).sum() / 2 / pairs.sum()
    assert res.concordance()["concordance"] == pytest.approx(truth)


def test_residuals(res, frame):
    martingale, expected = res.residuals(), res.residuals("cox-snell")
    np.testing.assert_allclose(martingale, frame.d - expected, atol=1e-12)
    assert abs(martingale.sum()) < 4 * np.sqrt(frame.d.sum() / 300)  # 300 effective draws
    direct = res.cumulative_hazard(frame[:5], frame.t[:5])["mean"][::6]
    np.testing.assert_allclose(expected[:5], direct, rtol=1e-3)
    assert np.all(np.sign(res.residuals("deviance")) == np.sign(martingale))


def test_predictive_times_follow_the_curve(res, frame):
    times = res.posterior_predictive(frame.loc[[0] * 20], seed=1)
    curve = res.survival(frame[:1], [0.3, 1, 2.5])["mean"]
    np.testing.assert_allclose(
        (times.reshape(-1, 1) > [0.3, 1, 2.5]).mean(axis=0),
        curve,
        atol=4 * 0.5 / np.sqrt(times.size),
    )


def test_profiles_are_shared_between_equal_rows():
    distinct, codes = Profiles(np.array([2, 0, 2, 1])).distinct()
    assert distinct.strata[codes].tolist() == [2, 0, 2, 1]
    assert len(distinct.strata) == 3
