import html.parser

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import quick

import gamsel
from gamsel import ConvergenceWarning, GamselError


def test_verdicts_follow_the_probabilities(res):
    table = res.selection()
    assert list(table) == ["verdict", "p_linear", "p_nonlinear", "p_group"]
    assert list(table.verdict[["x", "z", "g"]]) == ["nonlinear", "none", "present"]
    assert table.p_nonlinear["x"] == res.inclusion["nonlin(x)"]
    assert np.isnan(table.p_linear["g"])
    np.testing.assert_allclose(res.posterior["inclusion"].mean(axis=(0, 1)), res.inclusion)


def test_anova(res):
    table, p = res.anova(), res.inclusion["lin(z)"]
    assert table.loc["lin(z)", "bayes_factor"] == pytest.approx(p / (1 - p))
    assert 2 < table.edf["nonlin(x)"] < 7
    assert table.edf["fac(g)"] == pytest.approx(2, abs=0.2)
    curves = res.posterior["coef"][..., res.coef_slices["nonlin(x)"]] @ res.design["nonlin(x)"].T
    assert table["size"]["nonlin(x)"] == pytest.approx(np.sqrt((curves**2).mean(axis=-1)).mean())
    assert 0 < table.mcse["lin(z)"] < 0.03


def test_design_and_draws_give_the_predictor(res, frame):
    mean = res.posterior["coef"].mean(axis=(0, 1))
    eta = sum(z @ mean[res.coef_slices[name]] for name, z in res.design.items() if name[:2] != "tv")
    offset = np.log(frame.e) if "offset" in res.model.formula else 0
    np.testing.assert_allclose(eta + offset, res.predict(which="linear"))
    parts = res.predict(frame, "terms").sum(axis=1) + res.params.get("Intercept", 0)
    np.testing.assert_allclose(parts, eta)


def test_params_and_companions(res):
    assert res.params.index.equals(res.conf_int().index)
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)
    draws = res.posterior["params"].reshape(-1, len(res.params))
    np.testing.assert_allclose(res.conf_int(0.2), np.quantile(draws, [0.1, 0.9], axis=0).T)
    line = res.effect("x", [40, 41], part="linear")["mean"]
    assert line[1] - line[0] == pytest.approx(res.params["x"])
    assert res.effect("g", reference="a")["mean"][2] == pytest.approx(res.params["g[T.c]"])
    assert res.effect("sex", reference="f")["mean"][1] == pytest.approx(res.params["sex[T.m]"])


def test_effect_is_the_sum_of_its_parts(res, frame):
    total, line, curve = (
        res.effect("x", frame.x, part)["mean"] for part in ("total", "linear", "nonlinear")
    )
    np.testing.assert_allclose(total, line + curve)
    np.testing.assert_allclose(total, res.predict(which="terms")["x"])
    assert res.effect("sel(x)").equals(res.effect("x", at=res.effect("x")[["x"]]))


def test_effect_of_an_expression_takes_raw_columns(fits):
    res = fits("gaussian")
    assert res.effect("np.log(w)", {"w": [1, 2]}).equals(res.effect("np.log(w)", np.log([1, 2])))


def test_ratio_is_transformed_draw_by_draw(fits):
    res = fits("poisson")
    ratio, link = (res.effect("x", [30, 50], reference=50, scale=s) for s in ("ratio", "link"))
    assert ratio.iloc[1, 1:].tolist() == [1, 0, 1, 1, 1]
    assert ratio["median"][0] == pytest.approx(np.exp(link["mean"][0]), rel=0.01)
    assert list(res.effect("x", scale="ratio", median=False)) == list(link)
    assert ratio.mean_ci_upper[0] == pytest.approx(np.exp(link.mean_ci_upper[0]), rel=1e-4)
    assert ratio["mean"][0] == pytest.approx(
        np.exp(link["mean"][0] + link.mean_se[0] ** 2 / 2), rel=1e-3
    )
    with pytest.raises(GamselError, match="no ratio scale"):
        fits("gaussian").effect("x", scale="ratio")


def test_probability_scale(frame):
    res = quick("hit ~ sel(x)", frame, "binomial")
    curve = res.effect("x", [30, 50], scale="response")
    np.testing.assert_allclose(
        curve.iloc[:, 1:], res.get_prediction({"x": [30, 50]}).summary_frame()
    )
    eta = res.posterior["coef"] @ np.hstack(list(res.design.values())).T
    np.testing.assert_allclose(res.fittedvalues, expit(eta).mean(axis=(0, 1)))


def test_simultaneous_band_holds_whole_curves_of_another_run(fits, frame):
    # Correlated draws need to be this many, to be worth the independent ones counted below.
    res, fresh = (fits("gaussian").model.fit(n, chains=2, seed=n) for n in (1500, 3000))
    curves = sum(
        fresh.posterior["coef"][..., res.coef_slices[name]] @ res.design[name].T
        for name in ("lin(x)", "nonlin(x)")
    )

    def held(**options):
        band = res.effect("x", frame.x, **options)
        return (curves == curves.clip(band.mean_ci_lower, band.mean_ci_upper)).all(axis=-1).mean()

    error = np.sqrt(0.95 * 0.05 * (1 / 1200 + 1 / 3000))
    assert held(simultaneous=True) == pytest.approx(0.95, abs=3 * error)
    assert held() < 0.85


def test_bad_requests(fits):
    res = fits("gaussian")
    for call, message in (
        (lambda: res.effect("sexx"), "Did you mean 'sex'"),
        (lambda: res.effect("g", part="linear"), "no linear part"),
        (lambda: res.effect("g", reference="d"), "level 'd'"),
        (lambda: res.effect("re(site)", at=[99]), "level 99"),
        (lambda: res.effect("x", at=[np.nan]), "missing"),
        (lambda: res.effect("x", at=[]), "empty"),
        (lambda: res.effect("spat(u, v)", reference=0.5), "one value for each"),
        (lambda: res.conf_int(95), "alpha.*below 1"),
        (lambda: res.summary(alpha=0), "alpha"),
        (lambda: res.predict(which="response"), "which"),
        (lambda: res.residuals("martingale"), "deviance"),
        (lambda: res.top_models(0), "n must be"),
        (res.baseline, "survival models"),
        (res.concordance, "survival models"),
    ):
        with pytest.raises(GamselError, match=message):
            call()


def test_results_cannot_be_changed_through_what_they_return(fits):
    with pytest.raises(ValueError, match="read-only"):
        fits("gaussian").posterior["coef"][0] = 0


def test_summary(res):
    text = res.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert str(res.summary()) == text
    for expected in (
        "400 used",
        "sex[T.m]",
        "have converged",
        res.model.family.ratio_name or "",
    ):
        assert expected in text
    verdicts = text.partition("Verdicts")[2].partition("Coefficients")[0].splitlines()
    shown = {line.split()[0]: line.split()[1:] for line in verdicts[3:-1]}
    assert [shown[term][0] for term in "xzg"] == ["nonlinear", "none", "present"]
    assert shown["z"][1:3] == [f"{res.inclusion[e]:.2f}" for e in ("lin(z)", "nonlin(z)")]
    assert "nonlin(x)" in repr(res.model)


def test_users_text_stays_text(frame):
    name, level = "<b>a&b</b> $x_1$ 5%", r"{\alpha} #1 <script>"
    data = frame.assign(**{name: frame.g.replace({"b": level}), "long " * 30: frame.z})
    summary = quick(f"y ~ `{name}` + sel(`{'long ' * 30}`)", data).summary()
    assert f"{name}[T.{level}]" in summary.as_text()
    assert max(map(len, summary.as_text().splitlines())) <= 80
    shown, parser = [], html.parser.HTMLParser()
    parser.handle_data = shown.append
    parser.feed(summary.as_html())
    assert f"{name}[T.{level}]" in shown
    assert r"a\&b\textless{}/b\textgreater{} \$x\_1\$ 5\%" in summary.as_latex()
    assert r"\{\textbackslash{}alpha\} \#1" in summary.as_latex()


def test_diagnostics_are_those_of_arviz(fits):
    from arviz_stats.base import array_stats

    res = fits("cox")
    table, draws = res.diagnostics(), np.array(res.posterior["params"][..., 0])
    row = table.loc[res.params.index[0]]
    assert row.ess_bulk == pytest.approx(array_stats.ess(draws, method="bulk"))
    assert row.r_hat == pytest.approx(array_stats.rhat(draws, method="rank"))
    assert row.mcse == pytest.approx(array_stats.mcse(draws))
    assert np.isnan(table.ess_bulk["P(nonlin(x))"])  # constantly 1, which is healthy
    assert res.converged


@pytest.mark.parametrize(("draws", "chains"), [(4, 1), (15, 2)])
def test_short_chains_warn_and_say_what_to_do(frame, draws, chains):
    with pytest.warns(ConvergenceWarning, match="Fit again with draws=1000") as caught:
        res = gamsel.fit("y ~ sel(x)", frame, draws=draws, chains=chains, seed=1)
    assert caught[0].filename == __file__
    assert "have not converged" in res.summary().as_text()
    assert len(res.diagnostics()) > 10


def test_always_in_terms_have_no_verdict(frame):
    res = quick("y ~ s(x) + spat(u, v, select=False) + re(site, select=False)", frame)
    assert res.selection().empty
    assert res.inclusion.empty
    assert res.anova().selected.all()
    assert res.prior_scales.spike.isna().all()


def test_names_and_contrasts_are_formulaics(frame):
    import formulaic

    terms = (
        "C(g, contr.sum) * sex + poly(z, 2):arm + C(site, Treatment(3)) + bs(x, df=4) + scale(u)"
    )
    data = frame.astype({"g": object, "sex": object, "arm": object})
    expected, res = formulaic.model_matrix(terms, data), quick(f"y ~ {terms}", frame)
    assert list(res.params.index) == list(expected)
    np.testing.assert_allclose(res.predict(frame[:7]), (expected @ res.params)[:7])


def test_random_intercept_alone(frame):
    res = quick("y ~ 0 + re(id)", frame.assign(id=np.arange(400) % 350))
    assert res.params.empty
    assert np.isfinite(res.fittedvalues).all()


def test_cox_drops_the_intercept_however_it_is_written(frame):
    assert quick("Surv(t, d) ~ 0 + g", frame).params.equals(quick("Surv(t, d) ~ g", frame).params)


def test_two_values_give_a_slope_per_unit(frame):
    res = quick("y ~ sel(dose)", frame.assign(dose=10 + 5 * frame.hit, y=frame.hit + frame.u / 9))
    assert list(res.inclusion.index) == ["lin(dose)"]
    assert res.params["dose"] == pytest.approx(0.2, abs=0.005)


def test_simulated_truth_is_found():
    data = gamsel.datasets.simulate("gaussian", 5000, seed=1, surface=0.3)
    res = gamsel.fit(data.attrs["formula"], data, seed=1, chains=2)
    assert res.selection().verdict.to_dict() == data.attrs["verdict"]
    assert res.params[["x1", "x2", "x3", "x4", "x6"]].tolist() == pytest.approx(
        [1, -2, 0, 0, -6 / np.pi], abs=0.2
    )
    pd.testing.assert_frame_equal(
        data, gamsel.datasets.simulate("gaussian", 5000, seed=1, surface=0.3)
    )
