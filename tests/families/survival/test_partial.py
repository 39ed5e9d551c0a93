"""The partial likelihood, and the choice between it and the spline baseline."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import logsumexp
from support import assert_same_posterior, caught, mcse, mixed_frame, quick

import gamsel
from gamsel import FormulaError, GamselError, GamselWarning
from gamsel.sampler import _plan

PARTIAL, SPLINE = gamsel.Cox(baseline="partial"), gamsel.Cox(baseline="spline")


def baseline_line(res):
    return dict(res.summary().tables[0].data)["Baseline"]


def pairs(rng, number=50):
    s, z = np.repeat(np.arange(number), 2), np.tile([0, 1], number)
    t = rng.exponential(size=2 * number) / np.exp(rng.normal(size=number)[s] + 0.7 * z)
    x = rng.normal(size=2 * number)
    return pd.DataFrame({"s": s, "z": z, "x": x, "t": np.minimum(t, 2), "d": 1 * (t < 2)})


def seasons(rng, n=800, months=60):
    """An exposure without effect, which like the events is commoner in winter."""
    winter = np.cos(2 * np.pi * (np.arange(months) + 0.5) / 12)
    exposed = rng.random((n, months)) < 0.35 + 0.3 * winter
    wait = rng.exponential(size=(n, months)) / (0.012 * np.exp(winter))
    who, month = np.nonzero((wait < 1).cumsum(axis=1) - (wait < 1) == 0)
    wait = wait[who, month]
    columns = {"a": month, "b": month + np.minimum(wait, 1), "d": wait < 1, "id": who}
    return pd.DataFrame(columns | {"z": 1 * exposed[who, month]})


def by_definition(data, eta_at):
    """Efron's log partial likelihood; `eta_at(t)` gives every row's predictor at a time."""
    total = 0.0
    for (stratum, t), failing in data[data.d == 1].groupby(["arm", "t"]):
        eta = pd.Series(eta_at(t), data.index)
        at_risk = eta[(data.arm == stratum) & (data.a < t) & (data.t >= t)]
        for step in range(len(failing)):
            shares = 1 - at_risk.index.isin(failing.index) * step / len(failing)
            total -= logsumexp(at_risk, b=shares)
        total += eta[failing.index].sum()
    return total


@pytest.mark.filterwarnings("ignore:Times are so coarse")
@pytest.mark.parametrize("spread", [0.5, 40])
@pytest.mark.parametrize("terms", ["z", "z + g + tv(z, k=4) + tv(g, k=4)"])
def test_it_equals_its_definition_on_the_expanded_rows(terms, spread, rng):
    """At a spread of 40, rows that enter late dwarf the rest beyond what subtraction can undo."""
    data = mixed_frame(80).assign(t=lambda d: np.ceil(8 * d.t), n=lambda d: 1 + d.site % 3)
    data["a"] = np.floor(data.t * data.u)
    fit = quick(f"Surv(a, t, d) ~ {terms} + strata(arm)", data, PARTIAL, weights="n")._fit
    eta, direct = rng.normal(0, spread, 80), rng.normal(0, 0.3, len(fit.direct(fit.mean)))
    parts, rows = fit.design.varying_parts(fit.spec.data().rows.columns), data.index.repeat(data.n)

    def eta_at(t):
        columns = [np.kron(m, basis(np.array([t]))) for m, basis in parts]
        return (eta + np.hstack([np.zeros((80, 0)), *columns]) @ direct)[rows]

    truth = by_definition(data.loc[rows].reset_index(drop=True), eta_at)
    assert fit.likelihood().total(eta, direct, 1.0) == pytest.approx(truth, rel=1e-8)


@pytest.mark.filterwarnings("ignore:Times are so coarse")
def test_thousands_of_tied_events_in_a_table_of_counts():
    table = pd.DataFrame({"z": [0, 1] * 3, "t": [1, 1, 2, 2, 2, 2], "d": [1, 1, 1, 1, 0, 0]})
    table["n"] = [300, 500, 250, 300, 900, 500]
    expanded = table.loc[table.index.repeat(table.n)]
    reference = smf.phreg("t ~ z", expanded, status=expanded.d.to_numpy(), ties="efron").fit()
    res = gamsel.fit("Surv(t, d) ~ z", table, PARTIAL, weights="n", seed=1, chains=2)
    assert res.params["z"] == pytest.approx(reference.params[0], abs=0.1 * reference.bse[0])


def test_a_weight_shared_by_each_pair_counts_pairs(rng):
    data = pairs(rng).assign(n=lambda d: 1 + d.s % 4)
    copies = data.loc[data.index.repeat(data.n)]
    copies = copies.assign(copy=copies.groupby(level=0).cumcount())
    weighted = quick("Surv(t, d) ~ sel(z) + strata(s)", data, weights="n", draws=600)
    repeated = quick("Surv(t, d) ~ sel(z) + strata(s, copy)", copies, draws=600)
    assert_same_posterior(weighted, repeated)
    assert weighted.loo().elpd == pytest.approx(repeated.loo().elpd, abs=0.3)


@pytest.mark.parametrize("sampler", ["surrogate", "iwls"])
def test_posterior_of_pairs_matches_integration(sampler, rng):
    data = pairs(rng, 14)
    prior = gamsel.Prior(scales={"lin(z)": (0.02, 4.0)})
    res = quick("Surv(t, d) ~ sel(z) + strata(s)", data, prior=prior, sampler=sampler, draws=3000)
    step = np.ptp(res.design["lin(z)"])
    first = data.sort_values("t").groupby("s").first().query("d == 1")
    coef, tau2 = np.linspace(-4, 4, 4001)[:, None], np.exp(np.linspace(-12, 5, 400))
    fit = np.exp(step * coef * first.z.sum()) / (1 + np.exp(step * coef)) ** len(first)
    fit = fit * stats.norm(0, np.sqrt(tau2)).pdf(coef)
    spike, slab = (fit * tau2 * stats.betaprime(0.5, 5, scale=c).pdf(tau2) for c in (0.02, 4.0))
    # The smallest variances, which the grid leaves out, all act like a coefficient of zero.
    at_zero = [stats.betaprime(0.5, 5, scale=c).cdf(tau2[0]) / 2 ** len(first) for c in (0.02, 4.0)]
    cell = (coef[1, 0] - coef[0, 0]) * np.log(tau2[1] / tau2[0])
    masses = np.array([spike.sum(), slab.sum()]) * cell + at_zero
    truth = masses[1] / masses.sum(), step * ((spike + slab) * coef).sum() * cell / masses.sum()
    draws = np.concatenate([res.posterior["inclusion"], res.posterior["params"]], axis=-1)
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))


def test_frailty_steps_agree_with_the_sweep(rng, monkeypatch):
    data = pairs(rng, 40).assign(t=lambda d: np.ceil(10 * d.t))
    fits = []
    for own_steps in (True, False):
        monkeypatch.setattr(_plan, "is_drawn_by_level", lambda *args, own=own_steps: own)
        fits.append(quick("Surv(t, d) ~ z + re(s)", data, PARTIAL, draws=1200, warmup=100))
    assert_same_posterior(*fits)
    sds = [np.sqrt(res.posterior["variance"]) for res in fits]
    assert abs(sds[0].mean() - sds[1].mean()) < 4 * np.hypot(*map(mcse, sds))


def test_pairs_switch_and_an_explicit_spline_warns(rng):
    data, formula = pairs(rng, 20), "Surv(t, d) ~ z + strata(s)"
    res = gamsel.fit(formula, data, seed=1, chains=2)
    assert "partial likelihood" in baseline_line(res)
    assert "20 strata" in baseline_line(res)
    for family, remedy in ((SPLINE, "baseline='partial'"), ("weibull", "family='cox'")):
        _, warnings = caught(quick, formula, data, family, draws=4, warmup=0, sampler="laplace")
        assert [text for text in warnings if "move the effect of z" in text and remedy in text]


def test_a_seasonal_baseline_switches_and_a_larger_spline_helps(rng):
    data, formula = seasons(rng), "Surv(a, b, d) ~ z"
    reference = smf.phreg("b ~ z", data, status=data.d.to_numpy(), entry=data.a + 1e-9).fit()

    def gap(res):
        return abs(res.params["z"] - reference.params[0]) / reference.bse[0]

    res = quick(formula, data, subject="id", draws=300)
    assert "because a spline would move the effect of z" in baseline_line(res)
    assert gap(res) < 0.2
    with pytest.warns(GamselWarning, match="move the effect of z by about"):
        small = quick(formula, data, SPLINE, subject="id", draws=100)
    assert "disagrees" in baseline_line(small)
    family = gamsel.Cox("linear", baseline="spline", k=40)
    large, _ = caught(quick, formula, data, family, subject="id", draws=100)
    assert "k = 40" in baseline_line(large)
    assert gap(large) < gap(small) / 3


def test_the_smoothed_hazard_shows_the_seasons(rng):
    res = quick("Surv(a, b, d) ~ z", seasons(rng, 3000), PARTIAL, draws=100)
    winters, summers = res.baseline([12, 24, 36])["mean"], res.baseline([18, 30, 42])["mean"]
    np.testing.assert_allclose(winters, 0.012 * np.e, rtol=0.3)
    assert summers.max() < winters.min() / 2


def test_ordinary_cohorts_keep_the_spline(leukemia):
    terms = "sel(sex) + sel(age) + sel(wbc) + sel(tpi) + spat(xcoord, ycoord)"
    models = [gamsel.GAM.from_formula(f"Surv(time, cens) ~ {terms}", leukemia)]
    for seed in range(5):
        data = gamsel.datasets.simulate("cox", 1000, seed=seed)
        models.append(gamsel.GAM.from_formula(data.attrs["formula"], data))
    assert all("spline, k = 10, which agrees" in repr(model) for model in models)


def test_what_the_partial_likelihood_cannot_fit_keeps_the_spline(frame):
    few = frame.assign(arm=np.where(frame.index < 8, "few", "rest"))
    for terms, prior in (
        ("strata(arm)", None),
        ("z + strata(arm)", gamsel.Prior(intercept=(0, 3))),
    ):
        assert "spline" in repr(gamsel.GAM.from_formula(f"Surv(t, d) ~ {terms}", few, prior=prior))
        with pytest.raises(FormulaError, match="Use baseline='spline'"):
            quick(f"Surv(t, d) ~ {terms}", few, PARTIAL, prior=prior)
    with pytest.raises(GamselError, match="always with Efron"):
        gamsel.Cox(ties="efron")
    with pytest.raises(GamselError, match="is for the spline"):
        gamsel.Cox(ties="interval", baseline="partial")


@pytest.mark.parametrize("term", ["m", "sel(m)", "C(m)", "re(m)"])
def test_a_matching_variable_is_refused_by_name(term, rng):
    data = pairs(rng, 120).assign(m=lambda d: d.s % 40)
    with pytest.raises(FormulaError, match=r"effect of .*m.* cannot be estimated"):
        quick(f"Surv(t, d) ~ z + {term} + strata(s)", data)


def test_a_covariate_that_follows_time_alone_is_refused(rng):
    data = seasons(rng, 100).assign(late=lambda d: 1 * (d.a >= 30))
    with pytest.raises(FormulaError, match="effect of late cannot be estimated"):
        quick("Surv(a, b, d) ~ z + late", data, PARTIAL)


def test_separation_within_pairs_is_named(rng):
    data = pairs(rng, 30)
    data["first"] = (
        1 * (data.t == data.groupby("s").t.transform("min")) + rng.normal(size=30)[data.s]
    )
    with pytest.warns(GamselWarning, match="separated by 'first'"):
        quick("Surv(t, d) ~ x + first + strata(s)", data)


@pytest.mark.parametrize("n", [60, 4000])
def test_curves_have_the_moments_of_their_gamma_jumps(n, rng):
    """At 4,000 rows, neighbouring event times share a draw."""
    data = pd.DataFrame({"t": rng.exponential(size=n), "z": rng.normal(size=n), "d": 1})
    held = gamsel.Prior(sd={"plain": 1e-6})
    res = quick("Surv(t, d) ~ z", data, PARTIAL, prior=held, draws=1000, sampler="laplace")
    ranks, at_risk = np.array([0, 2, n // 7, n // 2, n - 1]), np.arange(n, 0, -1)
    curve = res.cumulative_hazard({"z": 0}, np.sort(data.t)[ranks])
    mean, sd = np.cumsum(1 / at_risk)[ranks], np.sqrt(np.cumsum(1 / at_risk**2))[ranks]
    assert np.all(np.abs(curve["mean"] - mean) < 4 * sd / np.sqrt(2000))
    np.testing.assert_allclose(curve.mean_se, sd, rtol=4 * np.sqrt(2 / 2000))


def test_summaries_of_curves_follow_the_steps(frame):
    res, rows = quick("Surv(t, d) ~ z + sex + tv(sex, k=4)", frame[:120], PARTIAL), frame[:3]
    steps = np.sort(frame.t[:120][frame.d[:120] == 1])
    draws = res.survival_draws(rows, np.append(0, steps))
    areas = draws @ np.diff(np.concatenate([[0], steps, [2.5]]))
    np.testing.assert_allclose(res.restricted_mean(rows)["mean"], areas.mean(axis=0), rtol=1e-6)
    medians = np.median(steps[(draws[..., 1:] < 0.5).argmax(axis=-1)], axis=0)
    np.testing.assert_allclose(res.median_survival(rows)["median"], medians, rtol=1e-6)


def test_curves_say_where_they_are_not_estimates(frame, rng):
    short = frame.assign(t=frame.t.where(frame.arm == "old", frame.t / 2))
    res = quick("Surv(t, d) ~ z + strata(arm)", short, PARTIAL)
    with pytest.warns(GamselWarning, match="stratum arm=new ends at 1.25"):
        res.survival({"z": 0, "arm": "new"}, [2])
    res.survival({"z": 0, "arm": "old"}, [2])
    assert res.baseline().groupby("stratum").time.max()["arm=new"] <= 1.25
    matched = quick("Surv(t, d) ~ z + strata(s)", pairs(rng))
    with pytest.warns(GamselWarning, match="overstate survival"):
        matched.survival(standardize=True)
    assert np.isfinite(matched.predict({"z": 1, "s": 999})).all()


def test_the_overlay_holds_for_pairs(rng):
    res = quick("Surv(t, d) ~ z + strata(s)", pairs(rng, 600), draws=200)
    table = res.kaplan_meier([0.3, 1], by="z")
    assert table.z.tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(table["mean"], table.kaplan_meier, atol=0.025)


def test_loo_says_what_it_leaves_out(frame, rng):
    data = pairs(rng)
    res = quick("Surv(t, d) ~ z + strata(s)", data, draws=1000)
    loo, held = res.loo(), data.sort_values("t").query("d == 1").s.iloc[0]
    assert loo.unit == "stratum"
    assert "unit='stratum'" in repr(loo)
    coef = quick("Surv(t, d) ~ z + strata(s)", data[data.s != held], draws=1000).posterior["params"]
    chance = np.exp(coef * data[data.s == held].sort_values("t").z.iloc[0]) / (1 + np.exp(coef))
    assert loo.elpd_i[held] == pytest.approx(np.log(chance.mean()), abs=0.02)

    cohort = quick("Surv(t, d) ~ z", frame, PARTIAL, draws=200)
    assert cohort.loo().unit == "event"
    assert cohort.loo().elpd_i.index.equals(frame.index[frame.d == 1])
    table = gamsel.compare(cohort, quick("Surv(t, d) ~ z", frame, draws=200))
    assert table.elpd.tolist() == pytest.approx([cohort.loo().elpd] * 2, abs=0.5)
    with pytest.raises(GamselError, match="different strata"):
        gamsel.compare(cohort, quick("Surv(t, d) ~ z + strata(arm)", frame, PARTIAL))


def test_a_file_without_rows_says_when_it_lacks_the_jumps(frame, tmp_path, monkeypatch):
    monkeypatch.setattr("gamsel.results.predictions._jumps._MOST_SAVED", 10)
    res = quick("Surv(t, d) ~ z", frame, PARTIAL)
    with pytest.warns(GamselWarning, match="no survival curves"):
        res.save(tmp_path / "fit", remove_data=True)
    loaded = gamsel.load(tmp_path / "fit")
    assert loaded.predict(frame).equals(res.predict(frame))
    with pytest.raises(GamselError, match="need the training rows"):
        loaded.survival(frame[:1], [1])


def test_a_hazard_that_the_spline_misses_switches_though_no_effect_moves(rng):
    data = seasons(rng, 1500).assign(z=lambda d: d.id % 2)
    assert "miss the hazard" in baseline_line(quick("Surv(a, b, d) ~ z", data, subject="id"))
    with pytest.warns(GamselWarning, match=r"miss the hazard.*kaplan_meier\(\)"):
        gamsel.GAM.from_formula("Surv(a, b, d) ~ 1", data, subject="id")


def test_standardised_survival_is_unbiased_over_many_strata(rng):
    z = rng.normal(size=3000)
    data = pd.DataFrame({"t": rng.exponential(size=3000) / np.exp(z / 2), "z": z, "d": 1})
    res = quick("Surv(t, d) ~ z + strata(centre)", data.assign(centre=data.index % 150), draws=100)
    curve = res.survival(times=[0.3, 0.8], standardize=True)
    assert np.all(
        np.abs(curve["mean"] - [(data.t > t).mean() for t in curve.time]) < curve.mean_se / 2
    )


def test_rows_that_cover_only_the_event_times_switch(rng):
    t = np.ceil(1000 * rng.exponential(size=100))
    rows = [(i, s - 1, s, s == t[i]) for i in range(100) for s in np.unique(t[t <= t[i]])]
    data = pd.DataFrame(rows, columns=["id", "a", "b", "d"]).assign(z=lambda d: d.id % 2)
    res = quick("Surv(a, b, d) ~ z", data, subject="id", draws=200)
    assert "partial likelihood, Efron" in baseline_line(res)
    curve = res.survival({"z": 0.5}, [700])
    assert curve["mean"].item() == pytest.approx((t > 700).mean(), abs=curve.mean_se.item() / 2)


@pytest.mark.parametrize(("effect", "mean_time"), [(1, 15), (2, 100)])
def test_the_spline_is_not_blamed_for_the_bias_of_efron_s_ties(effect, mean_time, rng):
    """The truth is the complementary log-log model of the periods that each row lives through."""
    x = rng.normal(size=100_000).round(1)
    time = np.ceil(rng.exponential(mean_time * np.exp(-effect * x)))
    data = pd.DataFrame({"x": x, "t": time.clip(max=10), "d": time <= 10})
    counts = data.value_counts().reset_index(name="n")
    periods = counts.loc[counts.index.repeat(counts.t.astype(int))]
    periods = periods.assign(period=periods.groupby(level=0).cumcount() + 1)
    periods["fails"] = 1 * (periods.d & (periods.period == periods.t))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    truth = smf.glm("fails ~ x + C(period)", periods, family=family, freq_weights=periods.n).fit()
    res = gamsel.fit("Surv(t, d) ~ x", counts, weights="n", seed=1, chains=2)
    assert abs(res.params["x"] - truth.params["x"]) < 0.2 * truth.bse["x"]
