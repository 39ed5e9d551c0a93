"""tv(), by= and the smooth interaction."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import quick
from SurvSet.data import SurvLoader

import gamsel


def test_karnofsky_score_fades_with_time():
    veteran = SurvLoader().load_dataset("veteran")["df"]
    formula = (
        "Surv(time, event) ~ sel(num_karno) + fac_celltype + fac_trt + tv(num_karno) + tv(fac_trt)"
    )
    res = gamsel.fit(formula, veteran, seed=1)
    assert res.selection().verdict["tv(num_karno)"] == "present"
    early, late = res.effect("tv(num_karno)", [10, 200], scale="ratio").itertuples()
    assert early.mean_ci_upper < 0.98
    assert early.mean < late.mean_ci_lower


@pytest.fixture(scope="module")
def crossing():
    """Weibull shapes 1 and 2, so that the hazard ratio is 2t."""
    rng = np.random.default_rng(5)
    arm = rng.integers(2, size=1500)
    t = rng.weibull(1 + arm)
    data = pd.DataFrame({"arm": arm, "t": np.minimum(t, 2), "d": t < 2})
    formulas = "Surv(t, d) ~ arm + tv(arm)", "Surv(t, d) ~ arm"
    return data, *(gamsel.fit(formula, data, seed=1, chains=2) for formula in formulas)


def test_time_varying_ratio_and_curves_are_recovered(crossing):
    data, res, _ = crossing
    times = np.array([0.25, 0.5, 1, 1.5])
    curve = res.effect("tv(arm)", times)
    assert np.all(np.abs(curve["mean"] - np.log(2 * times)) < 3 * curve.mean_se)
    survival = res.survival({"arm": [0, 1]}, times)
    assert np.all(
        np.abs(survival["mean"] - np.exp(-np.append(times, times**2))) < 3 * survival.mean_se
    )
    at_events = res.effect("tv(arm)", data.t[data.d])["mean"]
    assert at_events.mean() == pytest.approx(res.params["arm"])  # centred over the event times


def test_residuals_and_loo_know_of_the_varying_effect(crossing):
    data, varying, constant = crossing
    early = (data.arm == 1) & (data.t < 0.3)
    assert varying.residuals("cox-snell")[early].mean() == pytest.approx(
        (data.t[early] ** 2).mean(), rel=0.3
    )
    table = gamsel.compare(varying=varying, constant=constant)
    assert table.elpd_diff["constant"] < -4 * table.se_diff["constant"] < 0


@pytest.mark.parametrize(
    ("difference", "verdict"),
    [(lambda x: 0 * x, "none"), (lambda x: x, "linear"), (lambda x: np.cos(3 * x), "nonlinear")],
)
def test_difference_between_groups(rng, difference, verdict):
    x = rng.uniform(-1, 1, 2000)
    treated = rng.random(2000) < 0.5 + 0.2 * x
    y = 3 * np.sin(3 * x) + treated * (1 + difference(x)) + rng.normal(size=2000)
    data = {"x": x, "arm": np.where(treated, "new", "control"), "y": y}
    res = gamsel.fit("y ~ sel(x) + arm + sel(x, by=arm)", data, seed=1, chains=2)
    assert res.selection().verdict["x:arm"] == verdict
    curve = res.effect("x:arm", [-0.7, 0, 0.7])
    assert np.all(np.abs(curve["mean"] - 1 - difference(curve.x)) < 3 * curve.mean_se)
    new, control = (res.predict({"x": curve.x, "arm": arm}) for arm in ("new", "control"))
    np.testing.assert_allclose(curve["mean"], new - control)


@pytest.mark.parametrize("size", [0, 1])
def test_smooth_interaction(rng, size):
    a, b = np.tile(rng.uniform(-1, 1, (2, 1000)), 2)
    noise = np.outer([1, -1], rng.normal(size=1000)).ravel()  # mirrored, so no pattern by chance
    b = (b + a / 2) / 1.5
    truth = 3 * np.sin(3 * a) + 4 * b**2 + size * np.sin(3 * a) * b
    res = gamsel.fit(
        "y ~ sel(a) + sel(b) + sel(a, b)",
        {"a": a, "b": b, "y": truth + noise},
        seed=1,
        chains=2,
    )
    assert res.selection().verdict["a:b"] == ("present" if size else "none")
    assert np.std(res.fittedvalues - truth) < 0.1


@pytest.mark.parametrize(("term", "partner"), [("sel(x, by=w)", np.sign), ("sel(x, w)", np.sinh)])
def test_straight_lines_with_correlated_covariates_bend_no_main_effect(rng, term, partner):
    w = np.tile(partner(rng.uniform(-1, 1, 500)), 2)
    x = np.tile(rng.normal(size=500), 2) + w
    noise = np.outer([1, -1], rng.normal(size=500)).ravel()  # mirrored, so no pattern by chance
    data = {"x": x, "w": w, "y": x + w + x * w + noise}
    res = gamsel.fit(f"y ~ sel(x) + sel(w) + {term}", data, seed=1, chains=2)
    verdicts = res.selection().verdict
    assert (verdicts["x"], verdicts["w"]) == ("linear", "linear")
    assert verdicts["x:w"] in ("linear", "present")
    assert np.std(res.fittedvalues - (x + w + x * w)) < 0.1


def test_groups_that_overlap_little_can_be_compared_on_all_rows(rng):
    g = np.tile(np.arange(500) % 2, 2)
    x = np.tile(rng.uniform(size=500), 2) + 0.8 * g
    noise = np.outer([1, -1], rng.normal(size=500)).ravel()
    data = pd.DataFrame({"x": x, "g": g, "y": x + g + noise})
    res = gamsel.fit("y ~ sel(x) + g + sel(x, by=g)", data, seed=1, chains=2)
    swapped = data.assign(g=1 - g)
    ours = res.get_prediction(swapped).summary_frame()
    lines = smf.ols("y ~ x * g", data).fit().get_prediction(swapped).summary_frame()
    assert np.abs(ours["mean"] - lines["mean"]).max() < lines.mean_se.max()
    assert ours.mean_se.mean() < 2 * lines.mean_se.mean()


def test_by_is_centred_and_orthogonal_to_the_lines(frame):
    data = frame.assign(x=frame.x + frame.x.std() * pd.factorize(frame.g)[0])
    design = quick("y ~ sel(x) + sel(g) + sel(x, by=g)", data).design
    before = ["Intercept", "lin(x)", "fac(g)"]
    for name in ("lin(x:g)", "nonlin(x:g)"):
        known = np.hstack([design[earlier] for earlier in before])
        np.testing.assert_allclose(known.T @ design[name] / len(data), 0, atol=1e-8)
        before.append(name)


def test_orthogonal_needs_an_interaction(frame):
    with pytest.raises(gamsel.FormulaError, match="goes with an interaction"):
        quick("y ~ sel(x, orthogonal=True)", frame)


def test_interaction_stays_calm_between_sparse_values():
    veteran = SurvLoader().load_dataset("veteran")["df"]  # the score takes twelve values
    res = quick("Surv(time, event) ~ sel(num_age, num_karno)", veteran, draws=200)
    spread = res.effect("num_age:num_karno", {"num_age": 60, "num_karno": range(10, 100)}).mean_se
    assert spread.max() < 1.2 * spread[veteran.num_karno - 10].max()


def test_missing_main_effects_are_added_and_reported(frame):
    res = quick("Surv(t, d) ~ sel(x, by=g) + tv(z) + C(g)", frame)
    assert list(res.selection().index) == ["x:g", "tv(z)", "x", "z"]
    assert "Added:    sel(x), sel(z)" in res.summary().as_text()


def test_plain_and_smooth_interaction_share_a_column_of_terms(frame):
    res = quick("y ~ x:z + sel(x, z)", frame)
    total = res.predict(which="terms").sum(axis=1) + res.params["Intercept"]
    np.testing.assert_allclose(total, res.fittedvalues)


def test_two_valued_covariate_by_group(frame):
    res = quick("y ~ sel(sex, by=arm) + sel(g, by=arm)", frame)
    assert {"lin(sex:arm)", "fac(g:arm)"} < set(res.inclusion.index)
    assert res.effect("g:arm")[["g", "arm"]].to_numpy().tolist() == [[g, "old"] for g in "abc"]
