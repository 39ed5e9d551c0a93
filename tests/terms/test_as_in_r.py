"""Cycles, slopes and always-in interactions, beside mgcv and lme4 (reference/terms.R)."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_posterior, caught, from_r, quick, real_data

import gamsel
from gamsel import DataError, FormulaError, GamselError, GamselWarning
from gamsel.sampler import _plan

SLEEP = "Reaction ~ Days + re(Subject) + re(Subject, slope=Days, correlated=False)"
STUDIES = {
    "cycle": ("value ~ s(month, period=12)", "datasets nottem", None),
    "cycle, counts": ("value ~ s(month, period=12)", "datasets UKDriverDeaths", "negbin"),
    "by a factor": ("Gas ~ Insul + s(Temp, by=Insul)", "MASS whiteside", None),
    "by a number": ("log(Ozone) ~ s(Temp) + s(Temp, by=Wind)", "datasets airquality", None),
    "slopes": (SLEEP, "lme4 sleepstudy", None),
    "slopes, counts": (
        "y ~ lbase + period + re(subject, select=False)"
        " + re(subject, slope=period, select=False, correlated=False)",
        "MASS epil",
        "poisson",
    ),
}


def fit(study, **options):
    formula, name, family = STUDIES[study]
    data = real_data(*name.split())
    data["month"] = data.index % 12 + 1
    return caught(gamsel.fit, formula, data, family, seed=1, chains=2, **options)[0]


@pytest.mark.parametrize("study", STUDIES)
def test_predictors_agree(study):
    r = from_r(study, "terms")
    ours = fit(study, draws=500).predict(which="linear").to_numpy()[r.index.astype(int)]
    assert np.sqrt(np.mean(((ours - r.estimate) / r.se) ** 2)) < 0.5


def test_the_sleep_study():
    res, r = fit("slopes"), from_r("sleepstudy", "terms")
    assert res.bse["Days"] == pytest.approx(r.se["Days"], rel=0.12)
    sd = res.auxiliary().loc["sd(Subject, Days)"]
    assert abs(sd["mean"] - r.estimate["sd(Subject, Days)"]) < 0.3 * sd.mean_se

    days = {"Days": [0, 4.5, 30]}
    with pytest.warns(GamselWarning, match="beyond the training range"):
        typical = res.get_prediction(days, exclude=["re(Subject)", "re(Subject, Days)"])
        new = res.get_prediction(days | {"Subject": 1}).summary_frame()
    line = res.params["Intercept"] + res.params["Days"] * np.array(days["Days"])
    np.testing.assert_allclose(typical.predicted_mean, line)
    squares = res.auxiliary()["mean"] ** 2 + res.auxiliary()["mean_se"] ** 2
    added = squares["sd(Subject)"] + (np.array(days["Days"]) - 4.5) ** 2 * squares[sd.name]
    np.testing.assert_allclose(
        new.mean_se**2, typical.summary_frame().mean_se ** 2 + added, rtol=0.15
    )

    two_days = res.predict({"Days": [0, 1], "Subject": 308})
    own = res.effect("re(Subject, Days)", [308])["mean"][0]
    assert two_days.diff()[1] == pytest.approx(res.params["Days"] + own)
    with pytest.raises(GamselError, match="no term 're.Subjet.' to exclude.*Did you mean"):
        res.predict(exclude="re(Subjet)")


def test_the_steps_for_many_slopes_have_the_same_posterior(monkeypatch, frame):
    data = frame.assign(y=frame.y + frame.z * np.cos(frame.site))
    formula, options = "y ~ z + x + re(site, slope=z)", {"draws": 1500, "warmup": 100}
    swept = quick(formula, data, **options)
    monkeypatch.setattr(_plan, "_MOST_SWEPT_LEVELS", 2)
    stepped = quick(formula, data, **options)
    assert_same_posterior(swept, stepped)
    np.testing.assert_allclose(stepped.bse, swept.bse, rtol=0.12)
    assert stepped.diagnostics().ess_bulk["z"] > 500


def test_a_cycle_is_smooth_all_the_way_round(frame):
    data = frame.assign(hour=24 * frame.u, y=frame.y + np.sin(2 * np.pi * frame.u))
    res = quick("y ~ sel(hour, period=24) + sel(v, period=1) + s(x) + g", data, draws=200)
    assert res.selection().verdict.to_dict() == {"hour": "present", "v": "none"}
    at = np.array([-1e-3, 1e-3, 24 - 1e-3, 48 + 1e-3])
    for options in ({}, {"derivative": True}):
        values = res.effect("hour", at, **options)["mean"]
        np.testing.assert_allclose(values, values[0], atol=1e-3)
    columns = res.design["cyc(hour)"]
    gram = columns.T @ columns / len(columns)
    np.testing.assert_allclose(columns.mean(axis=0), 0, atol=1e-10)
    np.testing.assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-10)
    assert np.trace(gram) == pytest.approx(1)


@pytest.mark.parametrize("term", ["sel(u, by=sex)", "sel(u, v)"])
def test_an_interaction_keeps_the_period(frame, term):
    res, row = quick(f"y ~ sel(u, period=1) + s(x) + g + {term}", frame), frame[:1]
    assert res.predict(row.assign(u=row.u + 1))[0] == pytest.approx(res.predict(row)[0])


def test_a_numeric_by_is_a_slope_that_varies(rng):
    x, z = rng.random(800), 10 + 3 * rng.normal(size=800)
    data = pd.DataFrame({"x": x, "z": z, "y": np.sin(6 * x) * (z - 10) + rng.normal(size=800)})
    res, at = quick("y ~ sel(x, by=z)", data, draws=200), np.array([0.1, 0.4, 0.8])
    assert res.selection().verdict["x:z"] == "nonlinear"
    slopes = res.effect("x:z", at)
    assert np.all(np.abs(slopes["mean"] - np.sin(6 * at)) < 4 * slopes.mean_se)


def test_mgcvs_spellings_are_one_model(frame):
    written = [
        "s(u) + s(v) + s(u, v)",
        "s(u) + s(v) + ti(u, v)",
        "ti(u) + ti(v) + ti(u, v)",
        "te(u, v)",
    ]
    first, *others = (quick(f"y ~ s(x) + g + {terms}", frame) for terms in written)
    assert first.selection().empty
    for other in others:
        np.testing.assert_allclose(
            other.prior_scales.slab[first.prior_scales.index], first.prior_scales.slab, rtol=0.1
        )


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ("s(site, period=1)", DataError, "same point of a cycle"),
        ("s(x, period=-1)", FormulaError, "period"),
        ("s(x, z, period=1)", FormulaError, "period to the main effect"),
        ("re(g, slope=C(x // 0.05))", FormulaError, "a slope takes 12"),
        ("re(site, slope=I(2 * site))", FormulaError, "same throughout each site"),
        ("sel(u, v) + te(u, v)", FormulaError, "twice"),
    ],
)
def test_refusals(frame, terms, error, message):
    with pytest.raises(error, match=message):
        quick(f"y ~ {terms}", frame)


def test_a_period_in_other_units_warns(frame):
    with pytest.warns(GamselWarning, match="same units"):
        quick("y ~ s(u, period=24)", frame)
