"""Competing risks against R's coxph and survfit (reference/responses.R), and closed forms."""

import numpy as np
import pandas as pd
import pytest
from support import caught, from_r, quick, real_data, split_rows

import gamsel
from gamsel import DataError, FormulaError, GamselError, GamselWarning
from gamsel.families.survival._nonparametric import observed_incidence

PARTIAL = gamsel.Cox(baseline="partial")


def gammopathy():
    data = real_data("survival", "mgus2")
    time = data.ptime.where(data.pstat == 1, data.futime)
    return data.assign(time=time, cause=np.where(data.pstat == 1, 1, 2 * data.death))


@pytest.fixture
def causes(frame):
    return frame.assign(cause=np.where(frame.d, np.where(frame.u < 0.4, "relapse", "death"), "no"))


def fit(formula, data, hazard=None, **options):
    return quick(formula, data, gamsel.CompetingRisks("no", hazard), **options)


@pytest.mark.parametrize("hazard", [None, PARTIAL])
def test_hazards_and_incidence_agree_with_r(hazard):
    family = gamsel.CompetingRisks(hazard=hazard)
    res, _ = caught(
        gamsel.fit,
        "Surv(time, cause) ~ sex + age",
        gammopathy(),
        family,
        seed=1,
        chains=2,
        draws=500,
    )
    r = from_r("competing", "responses")
    assert list(res.params.index) == ["1~sex[T.M]", "1~age", "2~sex[T.M]", "2~age"]
    assert np.all(np.abs(res.params.to_numpy() - r.estimate) < 0.3 * r.se)
    r = pd.concat([from_r(f"incidence {cause}", "responses") for cause in (1, 2)])
    times = r.index[:5].astype(float)
    curves = res.cumulative_incidence(None, times, standardize=True)
    assert list(curves.cause) == [1] * 5 + [2] * 5
    np.testing.assert_allclose(curves["mean"], r.estimate, atol=0.02)
    outcome = res._fit.spec.data().outcome
    seen = observed_incidence(outcome, np.arange(res.nobs), times.to_numpy(), 2)
    np.testing.assert_allclose(seen.ravel(), r.estimate)


def test_incidence_against_the_closed_form_for_constant_hazards(rng):
    x = rng.integers(2, size=4000)
    first, second = rng.exponential(1 / np.array([0.5 * np.exp(x), np.ones(4000)]))
    data = {"x": x, "t": np.minimum(first, second), "cause": 1 + (second < first)}
    family = gamsel.CompetingRisks(None, gamsel.Weibull())
    res, times = quick("Surv(t, cause) ~ x", data, family, draws=300), np.array([0.2, 1.0])
    frame = res.cumulative_incidence({"x": [1]}, times)
    rates = np.array([[0.5 * np.e], [1.0]])
    truth = rates / rates.sum() * -np.expm1(-rates.sum() * times)
    assert np.all(np.abs(frame["mean"] - truth.ravel()) < 3.5 * frame.mean_se)
    free = res.survival({"x": [1]}, times)["mean"]
    np.testing.assert_allclose(free, 1 - frame.groupby("time")["mean"].sum())


def test_a_cause_is_the_cox_model_with_the_others_censored(causes):
    part = fit("Surv(t, cause) ~ sel(x) + sex", causes).cause("relapse")
    alone = quick("Surv(t, cause == 'relapse') ~ sel(x) + sex", causes, seed=part.seed)
    np.testing.assert_allclose(part.params, alone.params)
    np.testing.assert_allclose(part.concordance(), alone.concordance())
    with pytest.warns(GamselWarning, match="overstates the risk"):
        part.survival(causes[:1], [1])


def test_each_cause_can_have_its_own_formula(causes):
    named = fit(["Surv(t, cause) ~ x", "relapse ~ z + strata(arm)"], causes)
    in_order = fit(["Surv(t, cause) ~ x", "Surv(t, cause) ~ z + strata(arm)"], causes)
    assert list(named.params.index) == ["death~x", "relapse~z"]
    assert named.params.equals(in_order.params)
    assert named.baseline([1.0]).cause.tolist() == ["death", "relapse", "relapse"]
    with pytest.raises(FormulaError, match="Did you mean 'relapse'"):
        fit(["Surv(t, cause) ~ x", "relaps ~ z"], causes)


@pytest.mark.parametrize("hazard", [None, PARTIAL])
@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_fits_give_the_same(causes, hazard, remove_data, tmp_path):
    res = fit("Surv(t, cause) ~ sel(x) + sex * z + re(site)", causes, hazard)
    res.save(tmp_path / "fit", remove_data)
    loaded = gamsel.load(tmp_path / "fit")
    assert loaded.summary().as_text() == res.summary().as_text()
    for result in (
        lambda one: one.cumulative_incidence(causes[:3], [0.5, 1]),
        lambda one: one.effect("relapse~z"),
        lambda one: one.predict(causes[:3]),
    ):
        pd.testing.assert_frame_equal(result(loaded), result(res))


def test_split_rows_and_standardising(causes, rng):
    split = split_rows(causes, rng)
    split["cause"] = split.cause.where(split.d == 1, "no")
    whole = fit("Surv(t, cause) ~ sex", causes, draws=200)
    parts = fit("Surv(start, stop, cause) ~ sex", split, subject="id", draws=200)
    mean, other = (res.cumulative_incidence(None, [1.0], True) for res in (whole, parts))
    assert np.all(np.abs(mean["mean"] - other["mean"]) < 0.4 * mean.mean_se)
    each = whole.cumulative_incidence(causes, [1.0])
    np.testing.assert_allclose(each.groupby("cause")["mean"].mean(), mean["mean"])
    scores, _ = caught(lambda: [whole.loo(), *(whole.cause(c).loo() for c in ("death", "relapse"))])
    assert scores[0].elpd == pytest.approx(scores[1].elpd + scores[2].elpd, abs=1.5)


def test_plots_and_residuals(causes):
    res = fit("Surv(t, cause) ~ sel(x) + sex", causes)
    assert len(res.plot(kind="incidence").axes) == 1
    assert len(res.plot(kind="incidence", by="sex").axes) == 2
    assert "relapse~x" in [ax.get_title().partition(":")[0] for ax in res.plot().axes]
    assert list(res.residuals("quantile").columns) == ["death", "relapse"]
    assert list(caught(res.prior_sensitivity)[0].index) == list(res.inclusion.index)


def test_refusals_name_the_remedy(causes):
    with pytest.raises(DataError, match=r"never 0.*CompetingRisks\(censored="):
        quick("Surv(t, cause) ~ x", causes, "competing")
    with pytest.raises(DataError, match="family='competing'"):
        quick("Surv(t, cause) ~ x", causes)
    with pytest.raises(DataError, match="family='cox'"):
        quick("Surv(t, d) ~ x", causes, "competing")
    with pytest.raises(GamselError, match=r"res.cause\('death'\)"):
        fit("Surv(t, cause) ~ x", causes).median_survival()
    with pytest.raises(GamselError, match="family='competing'"):
        quick("Surv(t, d) ~ x", causes).cumulative_incidence()
