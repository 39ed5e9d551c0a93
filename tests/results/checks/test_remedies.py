"""Each warning's remedy ends somewhere, and says only what was checked."""

import re

import numpy as np
import pandas as pd
import pytest
from support import caught, quick, real_data

import gamsel
from gamsel import DataError


@pytest.mark.parametrize("family", ["ordinal", "negbin", "gaussian"])
def test_a_file_with_its_zeros_first_is_not_serially_correlated(family):
    formula = "affairs ~ sel(yearsmarried) + sel(religiousness) + sel(rating)"
    res, messages = caught(quick, formula, real_data("AER", "Affairs"), family, draws=300)
    assert not any("neighbours" in message for message in messages)
    assert "none" not in set(res.selection().verdict)


def test_few_subjects_with_slopes_of_their_own():
    """lme4's Reaction ~ Days + (Days || Subject) gives the slope a standard error of 1.56."""
    data, formula = real_data("lme4", "sleepstudy"), "Reaction ~ Days + re(Subject)"
    _, (message,) = caught(quick, formula, data, draws=300)
    remedy = re.search(r"with (re\(.*\))\.$", message)[1]
    res, messages = caught(quick, f"{formula} + {remedy}", data, draws=1000)
    assert messages == []
    assert res.bse["Days"] == pytest.approx(1.56, rel=0.15)


def test_few_subjects_with_curves_of_their_own():
    data, formula = real_data("datasets", "Theoph"), "conc ~ sel(Time) + re(Subject)"
    followed = formula
    while messages := caught(quick, followed, data, draws=300)[1]:
        remedy = re.search(r"(re|sel)\(\w+, \S*\)", messages[0])[0]
        assert remedy not in followed
        followed += f" + {remedy}"
    assert followed != formula
    _, (message,) = caught(quick, formula, data, cluster="Subject")
    assert "re() has these groups already, so fit without cluster=" in message


def test_a_curve_that_swings_away_in_a_gap_says_so(rng):
    within = rng.random(300)
    data = pd.DataFrame({"x": within + 100 * (np.arange(300) % 2), "e": rng.normal(0, 0.3, 300)})
    rises_and_falls = 3 * np.where(data.x < 50, within, 1 - within)
    _, (message, *_) = caught(quick, "y ~ sel(x)", data.assign(y=rises_and_falls + data.e))
    assert re.match(r"'x' has no rows between (1|0.9\d*) and 100", message)
    assert caught(quick, "y ~ sel(x)", data.assign(y=data.x / 50 + data.e), draws=300)[1] == []


def test_many_subjects_with_curves_of_their_own(rng):
    subject, visit = np.divmod(np.arange(800), 10)
    data = {"subject": subject, "visit": visit, "y": rng.normal(size=(80, 10)).cumsum(1).ravel()}
    _, (message,) = caught(quick, "y ~ visit + re(subject)", data)
    assert "Keep re(), and add cluster='subject'" in message
    assert caught(quick, "y ~ visit + re(subject)", data, cluster="subject")[1] == []


def test_a_bend_that_is_the_noise_of_wards(rng):
    """Each ward has one dose and a level of its own. The rows are not listed by ward."""
    warned = []
    for _ in range(8):
        ward = rng.integers(100, size=1500)
        data = pd.DataFrame({"ward": ward, "dose": rng.normal(size=100)[ward]})
        data["y"] = data.dose + rng.normal(size=100)[ward] > rng.logistic(size=1500)
        res, messages = caught(quick, "y ~ sel(dose)", data, "binomial", draws=300)
        if res.selection().verdict["dose"] == "nonlinear":
            warned.append(any("cluster=" in message for message in messages))
    assert len(warned) >= 2
    assert np.mean(warned) > 0.5
    data["y"] = np.sin(2 * data.dose) > rng.logistic(size=1500)
    assert caught(quick, "y ~ sel(dose)", data, "binomial", draws=300)[1] == []


def test_a_short_series_is_not_sent_to_too_few_blocks(rng):
    data = pd.DataFrame({"x": rng.normal(size=100), "y": rng.normal(size=100).cumsum()})
    _, (message,) = caught(quick, "y ~ x", data)
    assert "add the previous response" in message
    assert "blocks" not in message
    assert caught(quick, "y ~ x + before", data.assign(before=data.y.shift()))[1] == []


def test_years_of_schooling_are_not_taken_for_groups():
    data = real_data("AER", "CPS1988")
    _, messages = caught(quick, "log(wage) ~ sel(education) + sel(experience)", data, draws=200)
    assert not any(re.search("groups' noise|belong together|neighbours", text) for text in messages)


def test_no_direction_is_claimed_for_maximum_likelihood(rng):
    g = rng.integers(2, size=600)
    data = {"g": g, "y": rng.poisson(2, 600) * (rng.random(600) > 0.6 * g)}
    _, (message,) = caught(quick, ["y ~ g", "zi ~ g"], data, "zip", draws=500)
    assert "the prior sets much of their size" in message
    assert "larger" not in message


def test_ties_are_named_under_the_t_family(rng):
    data = {"y": np.where(rng.random(600) < 0.6, 0, rng.normal(size=600))}
    with pytest.raises(DataError, match=r"tied at 0 in \d\d% .*StudentT\(df=4\)"):
        quick("y ~ 1", data, "t")
    assert abs(quick("y ~ 1", data, gamsel.StudentT(df=4)).params["Intercept"]) < 0.05


def test_the_suggested_formula_for_the_spread_keeps_its_factors(rng):
    code = rng.choice(4, 800, p=[0.1, 0.3, 0.3, 0.3])
    data = {"code": code, "y": rng.normal(size=800) * np.where(code == 0, 6, 1)}
    _, (message,) = caught(quick, "y ~ C(code)", data, draws=500)
    formulas = eval(re.search(r"\[.*\]", message.partition("spread too")[2])[0])
    assert formulas[1] == "sigma ~ sel(C(code))"
    assert caught(quick, formulas, data, draws=500)[1] == []


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_text_response_gets_advice_for_a_response(family, frame):
    with pytest.raises(DataError, match=r"response 'g' holds the categories.*ordinal.*g == 'a'"):
        quick("g ~ x", frame, family)
