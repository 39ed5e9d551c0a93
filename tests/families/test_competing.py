"""Competing risks against R's coxph and survfit (reference/responses.R), and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_hess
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


def two_causes(rng, n):
    """x acts on the first cause alone, and g on the second. Nobody is censored before time 5."""
    x, g = rng.normal(size=n), rng.integers(2, size=n)
    first, second = rng.exponential(1 / np.array([0.4 * np.exp(0.7 * x), 0.3 * np.exp(0.8 * g)]))
    t = np.minimum(np.minimum(first, second), 5)
    return pd.DataFrame({"x": x, "g": g, "t": t, "c": (t < 5) * (1 + (second < first))})


def assert_matches_the_counts(res, data, times, within=1.0):
    curves = res.cumulative_incidence(None, times, standardize=True)
    shares = [np.mean((data.t <= t) & (data.c == c)) for c, t in curves[["cause", "time"]].values]
    assert np.all(np.abs(curves["mean"] - shares) <= within * curves.mean_se), (curves, shares)


@pytest.mark.parametrize("hazard", [None, gamsel.Weibull()])
def test_whole_years_lend_no_cause_the_others_effects(hazard, rng):
    data = two_causes(rng, 3000).assign(t=lambda rows: np.ceil(rows.t))
    res = quick("Surv(t, c) ~ lin(x) + sel(g)", data, gamsel.CompetingRisks(0, hazard), draws=300)
    assert res.selection().verdict.tolist() == ["linear", "none", "none", "linear"]
    assert np.all(np.abs(res.params - [0.7, 0, 0, 0.8]) < 3 * res.bse)
    assert_matches_the_counts(res, data, [1, 2, 4], within=1.5)


def test_whole_years_against_the_joint_likelihood(rng):
    """Maximum likelihood for two constant hazards, of which only the year of the first is known."""
    data = two_causes(rng, 2000).assign(t=lambda rows: 3 * np.ceil(rows.t / 3))
    data = data.assign(c=data.c * (data.t == 3), t=3.0)

    def rows(b):
        hazards = np.exp([b[0] + b[1] * data.x, b[2] + b[3] * data.x])
        total = hazards.sum(axis=0)
        own = np.where(data.c == 1, *hazards)
        return np.where(data.c == 0, -total, np.log(own / total * -np.expm1(-total)))

    best = optimize.minimize(lambda b: -rows(b).sum(), np.zeros(4))
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, lambda b: -rows(b).sum()))))
    res = quick("Surv(t, c) ~ x", data, "competing", draws=1000)
    assert np.all(np.abs(res.params - best.x[1::2]) < 0.2 * errors[1::2])
    np.testing.assert_allclose(res.bse, errors[1::2], rtol=0.15)
    assert res.loo().elpd == pytest.approx(-best.fun - 4, abs=1.5)


def students(rng, n=1500):
    """They can drop out in any year, and graduate only from the fourth."""
    x = rng.normal(size=n)
    leaves, graduates = rng.geometric(special.expit(0.5 * x - 2.2)), 3 + rng.geometric(0.6, n)
    t = np.minimum(leaves, graduates)
    return pd.DataFrame({"x": x, "t": t.clip(max=6), "c": (t <= 6) * (2 - (leaves < graduates))})


def test_a_late_cause_has_no_incidence_before_it_starts(rng, tmp_path):
    data = students(rng)
    res = quick("Surv(t, c) ~ x", data, "competing", draws=300)
    res.save(tmp_path / "fit")
    for fitted in (res, gamsel.load(tmp_path / "fit")):
        assert_matches_the_counts(fitted, data, [1, 3, 4, 6])
    assert all(ax.has_data() for ax in res.plot(kind="baseline").axes)
    alone = quick("Surv(t, c == 2) ~ x", data, draws=100)
    assert alone.survival(data[:1], [3])["mean"][0] == 1
    _, messages = caught(quick, "Surv(t, c) ~ x", data, gamsel.CompetingRisks(0, gamsel.Weibull()))
    assert any("No event falls between 0 and 3" in message for message in messages)


def test_a_late_cause_of_exact_times(rng):
    leaves, graduates = rng.exponential(10, 2000), 3 + rng.exponential(1.25, 2000)
    t = np.minimum(leaves, graduates)
    data = pd.DataFrame({"t": t.clip(max=8), "c": (t < 8) * (2 - (leaves < graduates))})
    data["x"] = rng.normal(size=2000)
    res = quick("Surv(t, c) ~ x", data, "competing", draws=300)
    assert_matches_the_counts(res, data, [2.9, 3.2, 5])


@pytest.mark.slow
def test_whole_years_in_one_stratum_and_exact_times_in_another(rng):
    data = two_causes(rng, 1500).assign(centre=rng.integers(2, size=1500))
    data["t"] = data.t.where(data.centre == 0, np.ceil(data.t))
    res, _ = caught(quick, "Surv(t, c) ~ x + g + strata(centre)", data, "competing", draws=300)
    yearly = data[data.centre == 1]
    curves = res.cumulative_incidence(yearly, [1, 2], standardize=True)
    shares = [
        np.mean((yearly.t <= t) & (yearly.c == c)) for c, t in curves[["cause", "time"]].values
    ]
    assert np.all(np.abs(curves["mean"] - shares) < 2 * curves.mean_se)


def test_many_strata_give_the_plain_shares(rng):
    data = two_causes(rng, 600).assign(centre=rng.integers(15, size=600))
    res = quick("Surv(t, c) ~ x + g + strata(centre)", data, "competing", draws=200)
    assert_matches_the_counts(res, data, [1, 2])
    assert np.isfinite(res.avg_comparisons("g", time=2)["mean"]).all()


def test_a_cause_of_exact_times_keeps_them_beside_one_found_at_visits(rng):
    data = two_causes(rng, 1500)
    data["t"] = data.t.where(data.c != 1, np.ceil(data.t))
    res, _ = caught(quick, "Surv(t, c) ~ x", data, "competing")
    assert ["Ties:" in res.cause(c).summary().as_text() for c in (1, 2)] == [True, False]


@pytest.mark.parametrize("name", ["linear", "mean", "terms", "", " ", "~other", "a~b", "Intercept"])
def test_a_cause_may_have_any_name(name, causes, tmp_path):
    usual = fit("Surv(t, cause) ~ x", causes.replace({"death": "zzz"}))
    renamed = causes.replace({"death": name})
    renamed["cause"] = pd.Categorical(renamed.cause, ["no", "relapse", name])
    fit("Surv(t, cause) ~ x", renamed).save(tmp_path / "fit")
    res, label = gamsel.load(tmp_path / "fit"), name if name.strip() else repr(name)
    for which in ("mean", "linear", "terms"):
        np.testing.assert_allclose(res.predict(causes, which), usual.predict(causes, which))
    np.testing.assert_allclose(res.predict(causes, f"{label}~mean"), usual.predict(causes, "zzz"))
    np.testing.assert_allclose(res.effect(f"{label}~x"), usual.effect("zzz~x"))
    np.testing.assert_allclose(res.cause(name).params, usual.cause("zzz").params)


def test_names_whose_labels_would_clash_are_refused(causes):
    with pytest.raises(DataError, match="'relapse' and 'relapse~late'"):
        fit("Surv(t, cause) ~ x", causes.replace({"death": "relapse~late"}))
