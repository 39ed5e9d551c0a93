"""The planner's record, and the manual's table of it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import HERE, assert_same_posterior, quick

import gamsel
from gamsel.families.base._registry import FAMILIES
from gamsel.sampler import _plan


def manual():
    text = (HERE.parent / "docs" / "method.md").read_text()
    return dict(
        re.findall(r"^\| `(\w+)` \|(.*)$", text[text.index("### The plan") :], re.MULTILINE)
    )


def test_the_manual_has_a_line_for_each_choice_with_the_planners_numbers(frame):
    lines = manual()
    assert list(lines) == list(quick("y ~ sel(x)", frame).plan.index)
    numbers = {
        "rows": [_plan.MOST_MERGED],
        "coupled_columns": [_plan._INFORMATION_PER_LEVEL],
        "tables": [_plan._CACHED_CELLS, int(_plan._MOST_CELLS)],
        "levels": [_plan._MOST_SWEPT_LEVELS, _plan._FEW_LEVELS, _plan._INFORMATION_PER_LEVEL],
        "regions": [_plan._MOST_SWEPT_LEVELS, _plan._WIDEST_BAND],
        "segments": [_plan._WIDEST, _plan._FAIR, _plan._POOR, _plan._MOST_SPLITS],
        "reweighted_rows": [_plan._REWEIGHTED, _plan._FAIR],
        "rescaled": [_plan._FEWEST_RESCALED],
        "sweeps": [_plan._MOST_SWEEPS],
        "lookahead": [_plan._MOST_AHEAD, _plan._CACHED_CELLS],
        "tail_period": [
            _plan._SHORTEST_PERIOD,
            _plan._LONGEST_PERIOD,
            _plan._PERIOD_IF_REWEIGHTED,
            _plan._TAIL_TIME,
        ],
    }
    for entry, values in numbers.items():
        assert {f"{value:,}" for value in values} <= set(
            re.findall(r"\d(?:[\d,.]*\d)?", lines[entry])
        )


def test_the_plan_is_saved_and_each_cause_has_its_own(frame, tmp_path):
    res = quick("Surv(t, d * (1 + (z > 0))) ~ sel(x)", frame, "competing")
    res.save(tmp_path / "fit.gamsel")
    pd.testing.assert_series_equal(gamsel.load(tmp_path / "fit.gamsel").plan, res.plan)
    assert res.plan["1~rows"] == res.plan["2~rows"] == len(frame)
    assert gamsel.load(HERE / "saved" / "version2" / "cox.gamsel").plan.empty


def test_tables_and_looking_ahead_change_no_posterior(rng, monkeypatch):
    n = 14_000
    data = {
        "age": rng.integers(20, 80, n),
        "g": rng.integers(5, size=n),
        "sex": rng.integers(2, size=n),
    }
    data |= {"x": rng.random(n), "z": rng.random(n)}
    data["y"] = rng.random(n) < expit(np.sin(data["age"] / 10) / 5 + data["x"] / 6 + data["g"] / 30)
    formula = "y ~ sex + sel(x) + sel(age) + sel(z) + sel(C(g)) + sel(age, by=sex)"
    quicker = quick(formula, data, draws=1000, warmup=50)
    assert quicker.plan["tables"] >= 3
    assert quicker.plan["lookahead"] > 1
    monkeypatch.setattr(_plan, "_CACHED_CELLS", np.inf)
    plain = quick(formula, data, draws=1000, warmup=50, seed=2)
    assert (plain.plan["tables"], plain.plan["lookahead"]) == (0, 1)
    assert_same_posterior(quicker, plain)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "gamma"])
def test_merging_equal_rows_changes_no_posterior(family, rng, monkeypatch):
    n = 2000
    data = pd.DataFrame({"age": rng.integers(20, 50, n), "sex": rng.integers(2, size=n)})
    data["w"], data["years"] = rng.integers(1, 4, n), rng.integers(1, 3, n)
    mean = data.years * np.exp(np.sin(data.age / 6) / 8 + data.sex / 10)
    data["y"] = {
        "binomial": rng.random(n) < mean / (1 + mean),
        "poisson": rng.poisson(mean),
        "negbin": rng.poisson(rng.gamma(2, mean / 2)),
        "gamma": rng.gamma(2, mean / 2),
    }[family]
    model = "y ~ sel(age) + sel(sex) + offset(log(years))", data, FAMILIES.built_in[family]()
    merged = quick(*model, weights="w", draws=1000, warmup=50)
    monkeypatch.setattr(_plan, "MOST_MERGED", 1)
    plain = quick(*model, weights="w", draws=1000, warmup=50, seed=2)
    assert (merged.plan["rows"], plain.plan["rows"]) == (30 * 2 * 2, n)
    pd.testing.assert_frame_equal(merged.prior_scales, plain.prior_scales, rtol=1e-3)
    assert_same_posterior(merged, plain)


def test_taking_the_gradient_from_the_levels_changes_no_posterior(rng, monkeypatch):
    g = np.repeat(np.arange(40), 12)
    data = pd.DataFrame({"g": g, "x": rng.normal(size=40)[g] + rng.normal(0, 0.2, len(g))})
    data["y"] = rng.poisson(np.exp(1 + data.x / 5 + rng.normal(0, 0.5, 40)[g]))
    monkeypatch.setattr(_plan, "_MOST_SWEPT_LEVELS", 20)
    coupled = quick("y ~ sel(x) + re(g)", data, "poisson", draws=2000, warmup=100)
    monkeypatch.setattr(_plan, "_INFORMATION_PER_LEVEL", np.inf)
    plain = quick("y ~ sel(x) + re(g)", data, "poisson", draws=2000, warmup=100, seed=2)
    assert coupled.plan["coupled_columns"] > 0 == plain.plan["coupled_columns"]
    assert coupled.plan["followed_columns"] > 0
    assert coupled._fit.acceptance.min() > 0.8
    assert_same_posterior(coupled, plain)
