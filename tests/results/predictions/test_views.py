"""Curves and panels say what the model says."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from saved import variety
from support import HERE, quick, real_data

import gamsel
from gamsel import GamselError, GamselWarning


@pytest.fixture(scope="module")
def wage():
    return real_data("ISLR", "Wage")


def titles(res, *args, **options):
    return [ax.get_title() for ax in res.plot(*args, **options).axes]


@pytest.mark.parametrize(
    ("terms", "column", "at"),
    [
        ("year * jobclass", "jobclass", ["1. Industrial", "2. Information"]),
        ("age + I(age ** 2) + education", "age", [20, 45, 80]),
        ("0 + age + year", "age", [20, 80]),
    ],
)
def test_mean_wages_are_those_of_least_squares(wage, terms, column, at):
    ols, res = smf.ols(f"wage ~ {terms}", wage).fit(), quick(f"wage ~ {terms}", wage, draws=500)
    shown = res.effect(column, at, scale="response")
    expected = [ols.predict(wage.assign(**{column: value})).mean() for value in at]
    assert np.all(np.abs(shown["mean"] - expected) < 0.2 * shown.mean_se)


@pytest.mark.parametrize(
    ("terms", "panels"),
    [
        ("x + I(x^2)", ["x"]),
        ("poly(x, 3) + cc(u, df=4) + bs(v, df=4)", ["x", "u", "v"]),
        ("log(w) * sex", ["log(w)", "sex", "log(w):sex"]),
        ("(x + I(x^2)) * C(g)", ["x", "C(g)", "x:C(g)"]),
        ("x * z", ["x", "z", "x:z"]),
        ("x + z + I(x * z)", ["x", "z", "x:z"]),
        ("I(w / e) + e", ["I(w / e)", "e"]),
        ("lin(x) + lin(x^2)", ["x", "inclusion probabilities"]),
    ],
)
def test_a_panel_for_each_covariate(frame, terms, panels):
    shown = [title for title in titles(quick(f"y ~ {terms}", frame)) if "uncertainty" not in title]
    assert [title.split(": ")[0] for title in shown] == panels


def test_titles_say_what_moves_and_what_does_not(frame):
    res = quick("y ~ sel(x) + I(x > 50) + x:sex + sex + sel(x, by=g)", frame)
    lines = titles(res, "x")[0].split("\n")
    assert lines[2:] == ["with I(x > 50)", "averaged over sex", "without x:g"]
    parts = [res.effect("x", part=part)["mean"] for part in ("total", "linear", "nonlinear")]
    np.testing.assert_allclose(parts[0], parts[1] + parts[2])
    total, line = (res.effect("x", frame.x, part)["mean"] for part in ("total", "linear"))
    best = np.polyval(np.polyfit(frame.x, total, 1), frame.x)
    np.testing.assert_allclose(line - line.mean(), best - best.mean(), atol=0.01 * total.std())
    assert "The tables give x at sex = f, and apart from I(x > 50)" in res.summary().as_text()
    with pytest.warns(GamselWarning, match="'sex' in at is not used"):
        res.effect("x", {"x": [30], "sex": ["m"]})


def test_a_column_that_cannot_move_alone_says_so(frame):
    res = quick("y ~ x + I(x^2)", frame)
    with pytest.warns(GamselWarning, match=r"alone.*effect\('x'\)"):
        line = res.effect("I(x^2)", [1000, 1001])["mean"]
    assert line[1] - line[0] == pytest.approx(res.params["I(x ** 2)"])


def test_a_jump_is_not_interpolated_once_the_rows_are_gone(frame, tmp_path):
    res = quick("y ~ x + z + I((x > 50) * z)", frame)
    res.save(tmp_path / "fit", remove_data=True)
    loaded = gamsel.load(tmp_path / "fit")
    for at in (None, [30.3, 71.7]):
        pd.testing.assert_frame_equal(loaded.effect("x", at), res.effect("x", at))
    with pytest.raises(GamselError, match="needs the training rows"):
        loaded.effect("x", [50.01])


def test_released_file_without_rows_averages_its_interaction():
    res = gamsel.load(HERE / "saved" / "version1" / "variety" / "removed.gamsel")
    data = variety.frame("removed")
    for column, at in (("z", [-1, 1]), ("sex", ["f", "m"])):
        low, high = (res.predict(data.assign(**{column: v}), "linear").mean() for v in at)
        assert res.effect(column, at, reference=at[0])["mean"][1] == pytest.approx(high - low)


@pytest.mark.parametrize(
    "main", ["C(site)", "site + I(site^2)", "sel(site, k=5)", "site * sex", "poly(site, 2)"]
)
def test_time_varying_effect_includes_the_average_trend(frame, main):
    res = quick(f"Surv(t, d) ~ {main} + tv(site, k=4)", frame)
    constant = res.effect("tv(site)", frame.t[frame.d == 1])["mean"].mean()
    trend = np.polyfit(frame.site, res.effect("site", frame.site)["mean"], 1)[0]
    assert constant == pytest.approx(trend)
    assert any(title.startswith("tv(site)") for title in titles(res))


def test_baseline_has_every_effect_at_its_mean(frame):
    res = quick("Surv(t, d) ~ sel(x) + g", frame)
    logs = np.log(-np.log(res.survival_draws(frame, [1]))).mean(axis=1)
    baseline = res.baseline([1], "cumulative_hazard")["mean"][0]
    assert np.exp(logs).mean() == pytest.approx(baseline)


def test_time_varying_function_includes_the_plain_term_of_its_input(frame):
    res = quick("Surv(t, d) ~ site + tv(log(site), k=4)", frame)
    constant = res.effect("tv(log(site))", frame.t[frame.d == 1])["mean"].mean()
    whole = res.effect("site", frame.site)["mean"]
    assert constant == pytest.approx(np.polyfit(np.log(frame.site), whole, 1)[0])


def test_an_interaction_is_found_in_either_order_and_without_its_coding(frame):
    res = quick("y ~ x * C(g, Treatment('b'))", frame)
    assert res.effect("g:x").equals(res.effect("x:C(g, Treatment('b'))"))
