"""Correlated intercepts and slopes, and a curve for each group."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from support import caught, from_r, quick, real_data

import gamsel
from gamsel import FormulaError


def always_in(group, x):
    return f"re({group}, select=False) + re({group}, slope={x}, select=False)"


STUDIES = {
    "chicks": ("datasets", "ChickWeight", "weight ~ Time + C(Diet)", "Chick", "Time", None),
    "sleep": ("lme4", "sleepstudy", "Reaction ~ Days", "Subject", "Days", None),
    "teeth": ("nlme", "Orthodont", "distance ~ age + Sex", "Subject", "age", None),
    "contraception": ("mlmRev", "Contraception", "use ~ age + urban", "district", "urban", None),
    "seizures": ("MASS", "epil", "y ~ lbase + trt + period", "subject", "period", "poisson"),
}


@pytest.mark.parametrize("study", STUDIES)
def test_fixed_effects_agree_with_lme4(study):
    package, name, fixed, group, x, family = STUDIES[study]
    formula = f"{fixed} + {always_in(group, x)}"
    res = caught(gamsel.fit, formula, real_data(package, name), family, seed=1)[0]
    theirs = from_r(study, "growth")
    assert res.converged
    assert np.abs((res.params.to_numpy() - theirs.estimate) / theirs.se).max() < 0.3
    # The chicks' diets hang on a correlation of 0.99, which lme4 takes as known.
    np.testing.assert_allclose(res.bse, theirs.se, rtol=0.27 if study == "chicks" else 0.2)
    names = [f"sd({group}) at zero", f"sd({group}, {x})", f"cor({group}, {x}) at zero"]
    ours, theirs = (
        res.auxiliary().loc[names],
        from_r(f"{study} spreads", "growth").estimate.to_numpy(),
    )
    assert np.all((ours.mean_ci_lower < theirs) & (theirs < ours.mean_ci_upper))


def test_a_new_chick_hatches_at_a_possible_weight():
    chicks = real_data("datasets", "ChickWeight")
    new = {"Time": [0], "Diet": [1], "Chick": [999]}

    def width(option):
        formula = f"weight ~ Time + C(Diet) + re(Chick) + re(Chick, slope=Time{option})"
        res = caught(gamsel.fit, formula, chicks, seed=1, draws=300)[0]
        row = res.get_prediction(new).summary_frame().iloc[0]
        return (row.obs_ci_upper - row.obs_ci_lower) / (2 * 1.96), list(res.auxiliary().index)

    (sd, _), (released, names) = width(""), width(", correlated=False")
    assert sd == pytest.approx(18, rel=0.1) and released > 45
    assert names == ["sigma2", "sd(Chick)", "sd(Chick, Time)"]


def test_the_common_curve_is_that_of_a_typical_group():
    chicks = real_data("datasets", "ChickWeight")
    res = caught(quick, f"weight ~ Time + {always_in('Chick', 'Time')}", chicks, draws=200)[0]
    shown = res.effect("Time", [0, 21], scale="response")
    typical = res.get_prediction({"Time": [0, 21]}, exclude=["re(Chick)", "re(Chick, Time)"])
    columns = ["mean", "mean_se"]
    np.testing.assert_allclose(shown[columns], typical.summary_frame()[columns])
    assert shown.mean_se[1] > 4 * shown.mean_se[0]


CURVES = {
    "chicks' curves": ("datasets", "ChickWeight", "weight", "Time", "Chick"),
    "sleep curves": ("lme4", "sleepstudy", "Reaction", "Days", "Subject"),
    "trees' curves": ("MASS", "Sitka", "size", "Time", "tree"),
}


@pytest.mark.parametrize("model", CURVES)
def test_curves_agree_with_mgcv(model):
    package, name, y, x, group = CURVES[model]
    res = caught(gamsel.fit, f"{y} ~ re({group}, curve={x})", real_data(package, name), seed=1)[0]
    theirs = from_r(model, "growth")
    gaps = (res.predict().to_numpy()[theirs.index.astype(int)] - theirs.estimate) / theirs.se
    assert res.converged and np.sqrt(np.mean(gaps**2)) < 0.5
    added = f"s({x}), re({group}), re({group}, slope={x}), which"
    assert added in " ".join(str(res.summary()).split())


def subjects(rng, number=150, visits=8):
    """Each has a level, slopes in x and in two contrasts, all correlated; and a bend."""
    g, x = np.repeat(np.arange(number), visits), rng.uniform(0, 4, number * visits)
    kind = rng.choice(list("abc"), number * visits)
    factor = np.array([[1, 0, 0, 0], [-0.3, 0.4, 0, 0], [0.6, 0, 0.8, 0], [0, 0, 0.3, 0.3]])
    coef = (rng.normal(size=(number, 4)) @ factor.T)[g]
    y = np.sum(coef * np.column_stack([x**0, x, kind == "b", kind == "c"]), axis=1)
    data = pd.DataFrame({"g": g, "x": x, "kind": kind, "bend": rng.normal(size=number)[g]})
    return data.assign(y=y + 0.3 * rng.normal(size=len(g))), factor @ factor.T


def test_several_slopes_and_contrasts_recover_their_covariance(rng, tmp_path):
    data, covariance = subjects(rng)
    res = quick("y ~ re(g) + re(g, slope=x) + re(g, slope=kind)", data, draws=300, warmup=100)
    sds, table = np.sqrt(np.diag(covariance)), res.auxiliary()
    truth = {
        "sd(g) at zero": sds[0],
        "sd(g, x)": sds[1],
        "sd(g, kind[T.b])": sds[2],
        "sd(g, kind[T.c])": sds[3],
        "cor(g, x) at zero": covariance[0, 1] / (sds[0] * sds[1]),
        "cor(g, kind[T.b]) at zero": covariance[0, 2] / (sds[0] * sds[2]),
        "cor(g, kind[T.b], kind[T.c])": covariance[2, 3] / (sds[2] * sds[3]),
    }
    assert np.abs((table["mean"] - pd.Series(truth)) / table.mean_se).dropna().max() < 3.5
    assert set(truth) <= set(table.index) and table.mean_se.max() < 0.15

    new = pd.DataFrame({"g": -1, "x": [0.1, 1.2, 3.9, 3.9], "kind": list("aabc")})
    loadings = np.column_stack([new.x**0, new.x, new.kind == "b", new.kind == "c"])
    expected = np.sqrt(np.diag(loadings @ covariance @ loadings.T))
    np.testing.assert_allclose(res.get_prediction(new).summary_frame().mean_se, expected, rtol=0.2)

    contrasts = res.effect("re(g, kind)").set_index(["g", "kind"])["mean"]
    b, a = res.predict(pd.DataFrame({"g": 7, "x": 1, "kind": ["b", "a"]}))
    assert contrasts[7, "b"] + res.params["kind[T.b]"] == pytest.approx(b - a)
    res.save(tmp_path / "fit", remove_data=True)
    pd.testing.assert_frame_equal(gamsel.load(tmp_path / "fit").auxiliary(), table)
    assert res.plot("re(g, kind)").axes[0].get_legend()


def test_the_groups_curves_are_found_drawn_and_predicted(rng, tmp_path):
    data = subjects(rng, 60, 10)[0]
    data["y"] = np.sin(data.x) + data.bend * np.cos(1.5 * data.x) + 0.3 * rng.normal(size=600)
    res = quick("y ~ sel(x) + re(g, curve=x)", data, draws=300, warmup=100)
    assert res.selection().verdict[["x", "re(g, curve=x)"]].tolist() == ["nonlinear", "present"]

    def thin_lines(figure):
        (found,) = (c for c in figure.axes[0].collections if isinstance(c, LineCollection))
        return found.get_segments()

    res.save(tmp_path / "bare", remove_data=True)
    for fit, rows in ((res, data[data.g == 3]), (gamsel.load(tmp_path / "bare"), data)):
        lines = thin_lines(fit.plot("re(g, curve=x)", scale="response"))
        x, y = lines[3].T
        assert len(lines) == 60 and x.min() == rows.x.min()
        np.testing.assert_allclose(y, res.predict({"g": [3] * len(x), "x": x}), atol=1e-6)
    assert len(thin_lines(res.plot("x", by="g"))) == 60

    new = {"g": [-1, -1], "x": [2.1, 2.1]}
    typical = res.get_prediction(new, exclude=res.selection().index[1:]).summary_frame()
    assert res.get_prediction(new).summary_frame().mean_se[0] > 4 * typical.mean_se[0]
    together = res.posterior_predictive(new)
    assert np.corrcoef(together.T)[0, 1] > 0.8


def test_the_curves_are_drawn_over_dates(rng):
    data = subjects(rng, 12)[0]
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * data.x, "D")
    ax = caught(quick, "y ~ re(g, curve=day)", data)[0].plot("re(g, curve=day)").axes[0]
    (thin,) = (c for c in ax.collections if isinstance(c, LineCollection))
    first = ax.convert_xunits(data.day[data.g == 0].min())
    assert thin.get_segments()[0][0, 0] == pytest.approx(first, abs=1e-3)


def test_a_slope_brings_its_level_unless_it_is_uncorrelated(frame):
    def labels(option):
        return list(quick(f"y ~ s(x) + z + re(site, slope=z{option})", frame).selection().index)

    assert labels("") == ["re(site, z)", "re(site)"]
    assert labels(", correlated=False") == ["re(site, z)"]


def test_two_visits_cannot_show_a_slope_beside_the_noise(rng):
    data, formula = subjects(rng, 40, 2)[0], "y ~ x + re(g, slope=x)"
    for x, is_warned in ((np.arange(80) % 2, True), (data.x, False)):
        warnings = caught(gamsel.GAM.from_formula, formula, data.assign(x=x))[1]
        assert any("Leave out re(g, x)" in text for text in warnings) == is_warned


def test_an_average_over_new_groups_draws_each_by_itself(rng):
    res = quick("y ~ x + re(g, slope=x)", subjects(rng, 40)[0], draws=500)
    typical = res.get_prediction({"x": [3]}, exclude=["re(g)", "re(g, x)"]).summary_frame().mean_se
    one = res.avg_predictions({"x": [3] * 25, "g": [-1] * 25}).mean_se
    many = res.avg_predictions({"x": [3] * 25, "g": -1 - np.arange(25)}).mean_se
    expected = np.sqrt(typical**2 + (one**2 - typical**2) / 25)
    np.testing.assert_allclose(many, expected, rtol=0.1)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "groups", [" + re(g, slope=t)", " + re(g) + re(g, slope=t, correlated=False)"]
)
def test_the_spike_is_sized_by_what_the_groups_leave(rng, family, groups):
    """It reaches to 1.25 standard errors, so the spikes' ratios are those of the variances."""
    g, t = np.divmod(np.arange(600), 10)
    data = pd.DataFrame({"g": g, "t": t / 9, "arm": g % 3, "z": rng.normal(size=600)})
    eta = rng.normal(size=60)[g] + rng.normal(size=60)[g] * (data.t - 0.5)
    data["y"] = rng.normal(eta, 0.1) if family == "gaussian" else rng.poisson(np.exp(3 + eta))
    options, names = {"draws": 500, "warmup": 100}, ["arm", "t", "z"]
    plain = caught(quick, f"y ~ arm + t + z{groups}", data, family, **options)[0]
    selected = quick(f"y ~ lin(arm) + lin(t) + lin(z){groups}", data, family, **options)
    errors = (plain.bse * data.std())[names].to_numpy()
    spikes = np.sqrt(selected.prior_scales.spike[[f"lin({name})" for name in names]].to_numpy())
    assert errors[0] > 10 * errors[2]
    np.testing.assert_allclose(spikes / spikes[2], errors / errors[2], rtol=0.3)
    assert selected.bse["arm"] > 0.3 * plain.bse["arm"]


def test_a_slope_that_the_levels_hide_has_a_wider_spike(rng):
    """Each subject is seen for two years, at any age from 20 to 80."""
    g, visit = np.divmod(np.arange(400), 4)
    data = pd.DataFrame({"g": g, "age": rng.uniform(20, 80, 100)[g] + visit / 2, "visit": visit})
    data["y"] = 3 * rng.normal(size=100)[g] + rng.normal(size=400)
    age, visit = (
        gamsel.GAM.from_formula(f"y ~ re(g, slope={x})", data).prior_scales.spike[f"re(g, {x})"]
        for x in ("age", "visit")
    )
    assert age > 10 * visit


def test_a_treatment_of_subjects_who_fan_out_should_be_plain():
    chicks = real_data("datasets", "ChickWeight").astype({"Diet": str})

    def fitted(diet):
        formula = f"weight ~ s(Time) + {diet} + sel(Time, by=Diet) + re(Chick, slope=Time)"
        res, warnings = caught(quick, formula, chicks, draws=500, warmup=100)
        return res, any("Make Diet a plain term" in text for text in warnings)

    (_, is_warned), (plain, is_still_warned) = fitted("sel(Diet)"), fitted("Diet")
    assert is_warned and not is_still_warned
    gain = plain.avg_comparisons("Diet", data=chicks[chicks.Time == 21]).iloc[1]
    means = chicks[chicks.Time == 21].groupby("Diet").weight.mean()
    assert abs(gain["mean"] - (means["3"] - means["1"])) < gain.mean_se


def test_a_bend_that_all_groups_share_is_warned_of(rng):
    data = subjects(rng, 60)[0].assign(y=lambda d: (d.x - 2) ** 2 + rng.normal(size=480))
    for main, is_warned in (("x", True), ("s(x)", False)):
        warnings = caught(quick, f"y ~ {main} + re(g, curve=x)", data, draws=200)[1]
        assert any("all bend one way" in text for text in warnings) == is_warned


def test_the_sandwich_matches_the_model_where_that_holds(rng):
    data = subjects(rng)[0].assign(kind="a")
    data["y"] = data.bend * data.x + 0.5 * rng.normal(size=len(data))  # all start alike
    data["arm"], formula = data.g % 2, "y ~ arm * x + re(g) + re(g, slope=x)"
    plain = quick(formula, data, draws=500, warmup=100)
    for options in ({"cluster": "g"}, {"robust": True}):
        robust = quick(formula, data, draws=500, warmup=100, **options)
        np.testing.assert_allclose(robust.bse, plain.bse, rtol=0.2)


def test_where_slopes_cannot_be_correlated_the_fit_says_so(frame):
    terms = "x + re(site) + re(site, slope=z{})"
    for formula, where in (
        (["y ~ x", f"sigma ~ {terms}"], "in a further formula"),
        ([f"hit ~ {terms} + strata(g)"], "within matched sets"),
    ):
        res = caught(quick, [text.format("") for text in formula], frame)[0]
        assert f"as always {where}" in " ".join(str(res.summary()).split())
        with pytest.raises(FormulaError, match=f"cannot be correlated {where}"):
            quick([text.format(", correlated=True") for text in formula], frame)
    res, warnings = caught(quick, f"hit ~ {terms.format('')}", frame, "binomial", sampler="laplace")
    assert "default sampler draws this fit" in warnings[0] and "surrogate" in str(res.summary())


@pytest.mark.parametrize(
    ("written", "advised"),
    [
        ("x + (1 | site)", "re(site)"),
        ("x + (x | site)", "re(site) + re(site, slope=x)"),
        ("(1 + x + log(w) | site)", "re(site) + re(site, slope=x) + re(site, slope=log(w))"),
        ("(x || site)", "re(site) + re(site, slope=x, correlated=False)"),
        ("(1 | site) + (0 + x | site)", "re(site, slope=x, correlated=False)"),
        ("(0 + g | site)", "re(site) + re(site, slope=g)"),
        ("s(site, bs='re')", "re(site, select=False)"),
        ("s(site, x, bs='re')", "re(site) + re(site, slope=x)"),
        ("s(site, by=x, bs='re')", "re(site) + re(site, slope=x)"),
        ("s(x, site, bs='fs')", "re(site, curve=x)"),
    ],
)
def test_the_hints_give_the_term(frame, written, advised):
    with pytest.raises(FormulaError, match=f"Write {re.escape(advised)}(,|\\.| for| if)"):
        quick(f"y ~ {written}", frame)
    assert gamsel.GAM.from_formula(f"y ~ {advised}", frame).nobs == 400


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1 | g / site)", r"groupby\(\['g', 'site'\]\).*re\(g\) \+ re\(both\)"),
        ("(poly(x, 2) | site)", r"re\(site, slope=I\(x\^2\)\)"),
        ("s(site, x, bs='fs')", r"re\(site, curve=x\) if site does"),
        ("re(site, curve=g)", "Write slope=g"),
        ("re(site, slope=x, curve=z)", "one slope or one curve"),
        ("re(site, correlated=False)", "goes with a slope"),
        ("re(site, slope=x, k=5)", "go with a curve"),
        ("re(site, curve=x) + re(site, curve=x, k=5)", "twice"),
    ],
)
def test_mistakes_are_named(frame, terms, message):
    with pytest.raises(FormulaError, match=message):
        quick(f"y ~ {terms}", frame)
