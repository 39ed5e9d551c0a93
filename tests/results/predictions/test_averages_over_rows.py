"""avg_predictions, avg_comparisons, avg_slopes, curves by group, derivatives and tidy()."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import caught, mixed_frame, quick, real_data

import gamsel
from gamsel import GamselError, GamselWarning


@pytest.fixture(scope="module")
def logistic():
    formula = "hit ~ sel(x) + sel(x, by=sex) + sex + C(g) * log(w) + re(site)"
    return quick(formula, mixed_frame(), "binomial", draws=100)


@pytest.mark.parametrize(
    ("model", "family", "formula"),
    [
        (smf.logit, "binomial", "inlf ~ educ + age + nwifeinc + kidslt6"),
        (smf.probit, gamsel.Binomial("probit"), "inlf ~ educ + age + nwifeinc + kidslt6"),
        (smf.poisson, "poisson", "kidsge6 ~ educ + age + nwifeinc"),
    ],
)
def test_average_slopes_agree_with_statsmodels(model, family, formula):
    data = real_data("wooldridge", "mroz")
    theirs = model(formula, data).fit(disp=False).get_margeff().summary_frame()
    res, _ = caught(gamsel.fit, formula, data, family, seed=1, chains=2)
    ours = pd.concat(res.avg_slopes(name) for name in theirs.index)
    errors = theirs["Std. Err."].to_numpy()
    assert np.all(np.abs(ours["mean"].to_numpy() - theirs["dy/dx"]) < 0.15 * errors)
    np.testing.assert_allclose(ours.mean_se, errors, rtol=0.1)


def test_averages_are_those_of_predictions(logistic, frame):
    def mean(**values):
        return logistic.predict(frame.assign(**values)).groupby(frame.arm).mean().to_numpy()

    for data, by in ((None, frame.arm), (frame, "arm")):
        found = logistic.avg_predictions(data, by, {"w": [1, 2], "g": "c"})
        assert list(found.columns[:3]) == ["w", "g", "arm"]
        np.testing.assert_allclose(found["mean"], [*mean(w=1, g="c"), *mean(w=2, g="c")])
        levels = logistic.avg_comparisons("g", data=data, by=by)
        assert list(levels.contrast) == ["b - a", "b - a", "c - a", "c - a"]
        np.testing.assert_allclose(levels["mean"][2:], mean(g="c") - mean(g="a"))
    held = logistic.avg_comparisons("g", ["a", "c"], by=frame.arm, at={"w": 2})
    np.testing.assert_allclose(held["mean"], mean(g="c", w=2) - mean(g="a", w=2))
    moved, _ = caught(lambda: mean(w=frame.w + 1) - mean())
    np.testing.assert_allclose(logistic.avg_comparisons("w", by=frame.arm)["mean"], moved)
    slope, _ = caught(lambda: (mean(x=frame.x + 1e-4) - mean(x=frame.x - 1e-4)) / 2e-4)
    np.testing.assert_allclose(logistic.avg_slopes("x", by=frame.arm)["mean"], slope, atol=1e-6)


def test_a_risk_ratio_in_a_saturated_model_is_that_of_the_table(rng):
    table = {"treated": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [700, 300, 850, 150]}
    res = quick("y ~ treated", table, "binomial", weights="n", draws=2000)
    ratio = res.avg_comparisons("treated", comparison="ratio").iloc[0]
    error = np.sqrt(0.85 / 150 + 0.7 / 300)
    expected = 0.5 * np.exp(np.array([0, -1.96, 1.96]) * error)
    np.testing.assert_allclose(
        ratio[["median", "mean_ci_lower", "mean_ci_upper"]].tolist(), expected, rtol=0.02
    )
    difference = res.avg_comparisons("treated").iloc[0]
    assert difference.mean_se == pytest.approx(np.sqrt((0.21 + 0.1275) / 1000), rel=0.06)


@pytest.mark.filterwarnings("ignore:This leaves out tv")
def test_survival_risks_at_a_time(fits, frame):
    res = fits("cox")
    curves = res.survival_difference(frame.assign(sex="f"), frame.assign(sex="m"), [1.0])
    risks = res.avg_comparisons("sex", time=1.0)
    np.testing.assert_allclose(risks.iloc[:, 2:], curves.iloc[:, 1:])
    with pytest.warns(GamselWarning, match="pass time="):
        res.avg_comparisons("g")
    with pytest.warns(GamselWarning, match="leaves out tv"):
        ratio = res.avg_comparisons("g", comparison="ratio")["median"][1]
    assert ratio == pytest.approx(np.exp(res.params["g[T.c]"]), rel=0.02)


def test_each_cause_and_each_category(frame):
    data = frame.assign(cause=frame.d * (1 + (frame.u > 0.5)))
    res = quick("Surv(t, cause) ~ sex", data, "competing")
    risks = res.avg_predictions(time=1.0)
    pd.testing.assert_frame_equal(
        risks, res.cumulative_incidence(None, [1.0], True).drop(columns="time")
    )
    res = quick("minimum(count, 2) ~ z + sex", frame, "ordinal")
    changes = res.avg_comparisons("sex", which="prob")
    assert list(changes.category) == [0, 1, 2]
    assert changes["mean"].sum() == pytest.approx(0, abs=1e-12)


def test_curves_by_group_are_differences_of_predictions(logistic, frame):
    curves = logistic.effect("x", [30, 60], by="sex")
    predicted = [
        logistic.predict(frame.assign(x=x, sex=sex), "linear").mean()
        for x, sex in zip(curves.x, curves.sex, strict=True)
    ]
    np.testing.assert_allclose(np.diff(curves["mean"]), np.diff(predicted), atol=1e-9)
    from_30 = logistic.effect("x", [60], reference=30, by="sex")["mean"]
    np.testing.assert_allclose(from_30, np.subtract(predicted[2:], predicted[:2]), atol=1e-9)


def test_derivatives_against_a_closed_form(frame):
    res, at = (
        quick("count ~ z + I(z^2) + s(x) + g + offset(log(e))", frame, "poisson"),
        np.array([-1.0, 0.5]),
    )
    slopes = res.params["z"] + 2 * at * res.params["I(z ** 2)"]
    np.testing.assert_allclose(res.effect("z", at, derivative=True)["mean"], slopes, atol=1e-7)
    means = [res.effect("x", [x], scale="response")["mean"][0] for x in (39.99, 40.01)]
    slope = res.effect("x", [40], scale="response", derivative=True)["mean"][0]
    assert slope == pytest.approx(np.diff(means)[0] / 0.02, rel=1e-4)


def test_tidy_holds_what_the_summary_prints(fits):
    res = fits("poisson")
    table = res.tidy()
    np.testing.assert_allclose(table["mean"], res.params)
    assert table.ratio[["Intercept", "x"]].isna().all()
    assert table.ratio_ci_upper["g[T.c]"] == pytest.approx(np.exp(res.conf_int()[1]["g[T.c]"]))
    assert table.inclusion["z"] == res.inclusion["lin(z)"]
    assert table.verdict[["sex[T.m]", "z"]].tolist() == ["always in", "none"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.avg_slopes("xx"), "no column 'xx'.*Did you mean 'x'"),
        (lambda res: res.avg_comparisons("g", ["a", "d"]), "level 'd'"),
        (lambda res: res.avg_comparisons("g", "b"), "two or more values"),
        (lambda res: res.avg_comparisons("x", float("inf")), "finite number"),
        (lambda res: res.avg_comparisons("g", at={"g": "a"}), "Leave it out of `at`"),
        (lambda res: res.cause(1), "is for competing risks"),
        (lambda res: res.avg_predictions(time=1), "survival models"),
        (lambda res: res.effect("x", by="w"), "by must name a factor"),
        (lambda res: res.effect("sex", derivative=True), "no derivative"),
    ],
)
def test_refusals(logistic, call, message):
    with pytest.raises(GamselError, match=message):
        call(logistic)


def test_a_value_beyond_the_data_warns_and_a_threshold_has_no_slope(logistic, frame):
    with pytest.warns(GamselWarning, match="beyond the training range of 'x'"):
        logistic.avg_predictions(at={"x": 200})
    with pytest.raises(GamselError, match="jumps"):
        quick("y ~ I(site > 4)", frame).avg_slopes("site")
    with pytest.raises(GamselError, match="infinitely steep"):
        quick("y ~ sqrt(count)", frame).avg_slopes("count")


def test_slopes_of_a_logarithm_over_many_orders_of_magnitude():
    data = real_data("MASS", "mammals")
    res = quick("log(brain) ~ log(body)", data)
    slope, at = res.params["log(body)"], np.array([0.005, 0.1, 1000])
    np.testing.assert_allclose(
        res.effect("body", at, derivative=True)["mean"], slope / at, rtol=1e-3
    )
    assert res.avg_slopes("body")["mean"][0] == pytest.approx(slope * (1 / data.body).mean(), 1e-3)


def test_binomial_rows_count_by_their_trials():
    data = real_data("datasets", "esoph")
    res, trials = (
        quick("cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp", data),
        data.ncases + data.ncontrols,
    )
    expected = np.average(res.predict(data), weights=trials)
    for rows in (None, data):
        for weights in (None, trials):
            assert res.avg_predictions(rows, weights=weights)["mean"][0] == pytest.approx(expected)


def test_a_typical_centres_risk_keeps_the_whole_models_baseline(frame):
    data = frame.assign(t=frame.t * np.exp(np.cos(frame.site)))
    res, _ = caught(quick, "Surv(t, d) ~ sex + re(site)", data, gamsel.Cox(baseline="partial"))
    risk = res.avg_predictions({"sex": ["f"]}, time=1, exclude="re(site)")["mean"][0]
    levels = res.posterior["coef"][..., res.coef_slices["re(site)"]][..., 0].ravel()
    in_first = res.survival_draws({"sex": ["f"], "site": 1}, [1]).ravel()
    assert risk == pytest.approx(1 - np.mean(in_first ** np.exp(-levels)))
