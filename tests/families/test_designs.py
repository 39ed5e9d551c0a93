"""Real studies against R's coxph, clogit and survreg; reference/designs.R has the R calls."""

import numpy as np
import pandas as pd
import pytest
from support import HERE, caught, quick, real_data

import gamsel

PARTIAL = gamsel.Cox(baseline="partial")


def case_cohort():
    everyone = real_data("survival", "nwtco")
    sampled = everyone[(everyone.rel == 1) | everyone["in.subcohort"]]
    inverse_fraction = (everyone.rel == 0).sum() / (sampled.rel == 0).sum()
    return sampled.assign(w=np.where(sampled.rel == 1, 1, inverse_fraction))


def survival(name):
    return lambda: real_data("survival", name)


STUDIES = {
    "diabetic": ("Surv(time, status) ~ trt + risk + strata(id)", survival("diabetic"), {}),
    "rats": (
        "Surv(time, tumor) ~ trt + strata(litter)",
        lambda: real_data("KMsurv", "rats"),
        {},
    ),
    "lung": (
        "Surv(time, status == 2) ~ age + sex + ph.ecog + strata(inst)",
        survival("cancer"),
        {},
    ),
    "veteran": (
        "Surv(time, status) ~ trt + karno + age + strata(celltype)",
        survival("veteran"),
        {},
    ),
    "cgd": (
        "Surv(tstart, tstop, status) ~ treat + age + strata(enum)",
        survival("cgd"),
        {"subject": "id"},
    ),
    "bladder2": (
        "Surv(start, stop, event) ~ rx + number + size + strata(enum)",
        survival("bladder2"),
        {},
    ),
    "heart": (
        "Surv(start, stop, event) ~ age + year + surgery + transplant",
        survival("heart"),
        {},
    ),
    "flchain": (
        "Surv(age, age + (futime + 0.5) / 365.25, death) ~ sex + log(kappa)",
        survival("flchain"),
        {},
    ),
    "nwtco": ("Surv(edrel, rel) ~ histol + stage + age", case_cohort, {"weights": "w"}),
    "infert": (
        "case ~ spontaneous + induced + strata(stratum)",
        lambda: real_data("datasets", "infert"),
        {},
    ),
    "infert by age": (
        "case ~ spontaneous + induced + strata(age)",
        lambda: real_data("datasets", "infert"),
        {},
    ),
    "esoph": (
        "cbind(ncases, ncontrols) ~ I(alcgp != '0-39g/day') + I(tobgp != '0-9g/day')"
        " + strata(agegp)",
        lambda: real_data("datasets", "esoph"),
        {},
    ),
    "bcdeter": (
        "Surv(lower, upper, type='interval2') ~ treat",
        lambda: real_data("KMsurv", "bcdeter"),
        {"family": "weibull"},
    ),
    "veteran left": (
        "Surv(maximum(time, 30), time > 30, type='left') ~ karno + age",
        lambda: real_data("survival", "veteran").query("status == 1"),
        {"family": "weibull"},
    ),
}


def from_r(model):
    table = pd.read_csv(HERE / "reference" / "designs.csv", dtype={"name": str})
    return table[table.model == model].set_index("name")


def fit(study, **changes):
    formula, data, options = STUDIES[study]
    res, warnings = caught(gamsel.fit, formula, data(), seed=1, chains=2, **options | changes)
    assert [text for text in warnings if "weights" not in text] == []
    return res


def gaps(study, res):
    """The largest gap in standard errors, and the largest relative gap between standard errors."""
    r = from_r(study)
    # R keeps the formula's order; gamsel's names differ, so match by the column that each is of.
    order = [next(n for n in res.params.index if same_column(n, name)) for name in r.index]
    estimates, errors = res.params[order].to_numpy(), res.bse[order].to_numpy()
    return np.abs((estimates - r.estimate) / r.se).max(), np.abs(errors / r.se - 1).max()


def same_column(ours, theirs):
    stem = ours.partition("[")[0].partition(" ")[0]
    return theirs.startswith(stem)


@pytest.mark.parametrize("study", STUDIES)
def test_the_defaults_agree_with_r(study):
    estimates, errors = gaps(study, fit(study))
    assert estimates < 0.3
    assert errors < 0.15


@pytest.mark.parametrize("study", ["veteran", "heart", "flchain", "nwtco"])
def test_the_partial_likelihood_agrees_where_the_default_is_the_spline(study):
    estimates, errors = gaps(study, fit(study, family=PARTIAL))
    assert estimates < 0.3
    assert errors < 0.15


def test_schoenfeld_residuals():
    res = fit("veteran", family=PARTIAL)
    raw, scaled = (res.residuals(kind) for kind in ("schoenfeld", "scaled_schoenfeld"))
    assert raw.shape == (128, 3)
    squamous = np.arange(128) >= 128 - 31  # R's first level is the last here
    np.testing.assert_allclose(
        np.sort(raw.karno[squamous][:15]), np.sort(from_r("schoenfeld").estimate), atol=0.3
    )
    np.testing.assert_allclose(
        np.sort(scaled.karno[squamous][:15]),
        np.sort(from_r("scaled schoenfeld").estimate),
        atol=0.002,
    )


def test_martingale_residuals_and_curves():
    res = fit("heart", family=PARTIAL)
    np.testing.assert_allclose(res.residuals()[:15], from_r("martingale").estimate, atol=0.05)
    new, r = {"age": 0, "year": 3, "surgery": 0, "transplant": 1}, from_r("cumulative hazard")
    curve = res.cumulative_hazard(new, r.index.astype(float))
    assert np.all(np.abs(curve["mean"] - r.estimate.to_numpy()) < 0.3 * r.se.to_numpy())
    np.testing.assert_allclose(curve.mean_se, r.se, rtol=0.15)


def test_turnbull_and_the_spline_under_interval_censoring():
    res, r = fit("bcdeter", family="cox"), from_r("turnbull")
    table = res.kaplan_meier(r.index.astype(float))
    np.testing.assert_allclose(table.kaplan_meier, r.estimate, atol=0.003)
    assert np.all(np.abs(table["mean"] - r.estimate.to_numpy()) < 2 * table.mean_se)
    assert gaps("bcdeter", res)[0] < 0.3


@pytest.mark.parametrize("family", ["cox", PARTIAL])
def test_the_sandwich_over_recurrent_events(family):
    formula = "Surv(tstart, tstop, status) ~ treat + age + inherit"
    res = gamsel.fit(formula, real_data("survival", "cgd"), family, cluster="id", seed=1, chains=2)
    estimates, errors = gaps("cgd robust", res)
    assert estimates < 0.3
    assert errors < 0.15


@pytest.mark.parametrize("family", ["cox", PARTIAL])
def test_a_case_cohort_study(family):
    formula, r = "Surv(edrel, rel) ~ C(stage) + histol + I(age / 12)", from_r("nwtco cch")
    res = gamsel.fit(formula, case_cohort(), family, sampling_weights="w", seed=1, chains=2)
    assert np.all(np.abs(res.params.to_numpy() - r.estimate) < 0.3 * r.se)
    np.testing.assert_allclose(res.bse, r.se, rtol=0.15)


@pytest.mark.parametrize("response", ["Surv(t, d)", "hit"])
def test_a_matching_variable_modifies_a_covariate_that_is_far_from_zero(response, frame):
    data = frame.assign(male=1 * (frame.sex == "m"))
    near, far = (
        caught(
            quick,
            f"{response} ~ z + z:male + strata(male, arm)",
            data.assign(z=data.z + shift),
            draws=400,
        )[0]
        for shift in (0, 2000)
    )
    np.testing.assert_allclose(far.params, near.params, atol=near.bse.min() / 4)
    np.testing.assert_allclose(far.bse, near.bse, rtol=0.15)
    np.testing.assert_allclose(far.importance()["mean"], near.importance()["mean"], atol=0.15)
