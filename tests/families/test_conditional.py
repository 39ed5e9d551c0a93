"""Conditional logistic regression."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from support import assert_agrees, quick

import gamsel
from gamsel import DataError, GamselError, GamselWarning


def sets(rng, number=200, size=5):
    s = np.repeat(np.arange(number), size)
    x, level = rng.normal(size=len(s)) + rng.normal(size=number)[s], rng.normal(size=number)[s]
    case = rng.logistic(size=len(s)) < level + 0.7 * x
    sex = np.array(["f", "m"])[s % 2]
    return pd.DataFrame({"s": s, "x": x, "z": rng.random(len(s)), "case": 1 * case, "sex": sex})


@pytest.mark.parametrize("spread", [1, 100])
def test_likelihood_and_chances_match_enumeration(spread, rng):
    data = sets(rng, 12, 7).sample(frac=1, random_state=0).reset_index(drop=True)
    likelihood = quick("case ~ x + strata(s)", data)._fit.likelihood()
    eta, truth, chances = rng.normal(0, spread, len(data)), 0.0, np.zeros(len(data))
    for _, members in data.groupby("s"):
        subsets = [list(c) for c in combinations(members.index, members.case.sum())]
        logs = np.array([eta[subset].sum() for subset in subsets])
        truth += eta[members.index] @ members.case - logsumexp(logs)
        for subset, chance in zip(subsets, np.exp(logs - logsumexp(logs)), strict=True):
            chances[subset] += chance
    assert likelihood.total(eta, np.zeros(0), 1.0) == pytest.approx(truth)
    score, _ = likelihood.derivatives(eta, np.zeros(0), 1.0)
    np.testing.assert_allclose(score, data.case - chances, atol=1e-10)


def test_several_cases_agree_with_statsmodels(rng):
    data = sets(rng)
    with pytest.warns(UserWarning, match="Dropped"):
        reference = ConditionalLogit(data.case, data[["x", "z"]], groups=data.s).fit(disp=0)
    res = gamsel.fit("case ~ x + z + strata(s)", data, seed=1, chains=2)
    assert_agrees(res, reference.params, reference.bse)
    text, idle = res.summary().as_text(), (data.groupby("s").case.nunique() == 1).sum()
    assert "conditional logistic" in text
    assert f"; {idle} more" in text
    assert "Intercept" not in res.params
    assert (res.loo().unit, len(res.loo().elpd_i)) == ("stratum", 200 - idle)


def test_a_table_of_pairs_gives_the_ratio_of_the_discordant():
    table = pd.DataFrame({"s": np.repeat(range(4), 2), "case": [1, 0] * 4})
    table = table.assign(x=[1, 1, 1, 0, 0, 1, 0, 0], n=np.repeat([50, 240, 80, 130], 2))
    res = gamsel.fit("case ~ x + strata(s)", table, weights="n", seed=1, chains=2)
    assert_agrees(res, {"x": np.log(240 / 80)}, {"x": np.sqrt(1 / 240 + 1 / 80)}, within=0.15)


def test_results_are_odds_ratios_and_never_probabilities(rng):
    data = sets(rng)
    res = quick("case ~ sel(x) + strata(s)", data)
    new = pd.DataFrame({"x": [-2.0, 2.0], "s": "new"})
    assert res.predict(new)[0] < 1 < res.predict(new)[1]
    ratios = [res.effect("x", new.x, scale=scale)["mean"] for scale in ("ratio", "response")]
    np.testing.assert_allclose(ratios, [res.predict(new)] * 2)
    np.testing.assert_allclose(res.residuals("response").groupby(data.s).sum(), 0, atol=1e-10)
    assert res.plot(kind="residuals", residuals="pearson").axes[-1].get_ylabel() == "share of cases"
    with pytest.raises(GamselError, match="odds ratios"):
        res.posterior_predictive()


def test_a_matching_variable_can_modify_an_effect(rng):
    data = sets(rng, 600)
    data["case"] = 1 * (rng.logistic(size=len(data)) < data.x * (data.sex == "m"))
    res = quick("case ~ sel(x) + sel(x, by=sex) + strata(s)", data, draws=200)
    assert res.selection().verdict.to_dict() == {"x": "linear", "x:sex": "linear"}
    plain = quick("case ~ x + x:sex + strata(s)", data, draws=200)
    assert plain.params["x:sex[T.m]"] == pytest.approx(1, abs=3 * plain.bse["x:sex[T.m]"])


def test_the_spike_follows_what_matching_leaves(rng):
    data = sets(rng, 400).assign(
        close=lambda d: rng.normal(size=400)[d.s] + 0.1 * rng.normal(size=2000)
    )
    scales = gamsel.GAM.from_formula("case ~ lin(z) + lin(close) + strata(s)", data).prior_scales
    assert scales.spike["lin(close)"] / scales.spike["lin(z)"] == pytest.approx(100, rel=0.3)


def test_exposed_cases_only_are_a_separation(rng):
    data = sets(rng, 60).assign(rare=lambda d: d.case * (d.s < 6) + (d.s > 50))
    with pytest.warns(GamselWarning, match="separated by 'rare'"):
        quick("case ~ x + rare + strata(s)", data)


def test_refusals(rng):
    data = sets(rng, 40).assign(person=range(200))
    with pytest.raises(DataError, match="both a case and a control"):
        quick("case ~ x + strata(person)", data)
    with pytest.raises(DataError, match="whole numbers, or equal within every set"):
        quick("case ~ x + strata(s)", data, weights="z")
    with pytest.raises(DataError, match=r"write C\(g\) as a plain term"):
        quick("cbind(100 * case, 30 + person) ~ x + strata(sex)", data)


def test_a_matching_variable_has_interactions_and_no_effect(rng):
    """As in a model of choices, where the chooser's age goes with each alternative."""
    data = sets(rng, 300, 3).assign(age=lambda d: 20 + d.s % 50, mode=["air", "bus", "car"] * 300)
    by_hand = "I((mode == 'bus') * age) + I((mode == 'car') * age)"
    expected = quick(f"case ~ mode + {by_hand} + strata(s)", data).params.to_numpy()
    for terms in ("mode + mode:age", "mode * age"):
        res = quick(f"case ~ {terms} + strata(s)", data)
        np.testing.assert_allclose(res.params, expected, rtol=1e-6)
    assert "age, whose own effect the strata absorb" in res.summary().as_text()
    with pytest.raises(GamselError, match="strata absorb its effect"):
        res.effect("age")
    assert not [ax for ax in res.plot().axes if ax.get_title().startswith("age: ")]
    by_sex = quick("case ~ x * sex + strata(s)", data)
    with pytest.warns(GamselWarning, match="level of this result is arbitrary"):
        by_sex.effect("x:sex")
    change = by_sex.effect("x:sex", [1], reference=0)["mean"].item()
    assert change == pytest.approx(by_sex.params["x:sex[T.m]"])


def test_the_meaning_of_weights_is_stated_and_a_doubt_is_named():
    table = pd.DataFrame({"s": np.repeat(range(4), 2), "case": [1, 0] * 4})
    table = table.assign(x=[1, 1, 1, 0, 0, 1, 0, 0], n=np.repeat([27, 29, 9, 4], 2))
    assert "count whole strata" in repr(quick("case ~ x + strata(s)", table, weights="n").model)
    table.loc[0, "n"] = 26
    with pytest.warns(GamselWarning, match="1 of 4 have several"):
        quick("case ~ x + strata(s)", table, weights="n")
