"""A default prior that the data fight is widened, or else gets a warning whose remedy works."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import expit
from support import assert_agrees, caught, quick

import gamsel


@pytest.mark.parametrize("term", ["z", "sel(z)"])
@pytest.mark.parametrize(("shape", "ratio"), [(250, 1), (60, 9)])
def test_a_prior_that_the_data_fight_is_widened(rng, shape, ratio, term):
    z = np.arange(200) % 2
    logs = np.log(rng.exponential(np.exp(-ratio * z))) / shape

    def minus_profile(k):
        totals = np.bincount(z, np.exp(k * logs))
        return 100 * np.log(totals).sum() - 200 * np.log(k) - k * logs.sum()

    best = optimize.minimize_scalar(minus_profile, bounds=(10, 1000)).x
    res = gamsel.fit(
        f"Surv(t, d) ~ {term}",
        {"t": 26 * np.exp(logs), "d": 1, "z": z},
        "weibull",
        seed=1,
        chains=2,
    )
    found = res.auxiliary().loc["shape"]
    assert abs(found["mean"] - best) < 0.5 * found.mean_se
    assert "widened for" in res.summary().as_text()


def test_a_steep_logistic_slope_is_not_held_down(rng):
    x = rng.normal(size=3000)
    y = rng.random(3000) < expit(15 * x)
    classical = sm.Logit(1.0 * y, sm.add_constant(pd.DataFrame({"x": x}))).fit(disp=0)
    res = gamsel.fit("y ~ x", {"x": x, "y": y}, seed=1, chains=2)
    assert_agrees(res, classical.params[["x"]], classical.bse[["x"]])


def test_separation_and_the_users_own_prior_are_left_alone(rng):
    x = rng.normal(size=3000)
    separated = gamsel.GAM.from_formula("y ~ x", {"x": x, "y": x > 0})
    steep = {"x": x, "y": rng.random(3000) < expit(15 * x)}
    own = gamsel.GAM.from_formula("y ~ x", steep, prior=gamsel.Prior(sd={"plain": 2.5}))
    for model in (separated, own):
        assert "N(0, 2.50^2)" in repr(model)


def test_a_slab_that_holds_an_effect_back_warns_and_the_remedy_works(rng):
    g = np.repeat(np.arange(400), 6)
    levels = rng.normal(size=400)
    data = {"g": g, "y": rng.random(2400) < expit(15 * (levels / levels.std())[g])}
    options = {"draws": 400, "warmup": 200}
    held, (message,) = caught(quick, "y ~ re(g)", data, **options)
    prior = eval(re.search(r"prior=(gamsel.Prior.*)\.$", message)[1], {"gamsel": gamsel})
    before, after = (
        res.auxiliary().loc["sd(g)"]
        for res in (held, quick("y ~ re(g)", data, prior=prior, **options))
    )
    assert after["mean"] > before["mean"] + 0.3 * before.mean_se
    assert abs(after["mean"] - 15) < 2.5 * after.mean_se


def test_the_pull_on_many_levels_does_not_move_their_reference(rng):
    rates = np.exp(np.append(0, np.linspace(1.5, 2.4, 40)))
    data = pd.DataFrame(
        {"band": np.tile(np.arange(41), 2), "y": rng.poisson(5 * np.tile(rates, 2))}
    )
    classical = sm.formula.glm("y ~ C(band)", data, family=sm.families.Poisson()).fit()
    res = gamsel.fit("y ~ C(band)", data, "poisson", seed=1, chains=2)
    assert_agrees(res, classical.params, classical.bse)


def test_few_groups_leave_their_sd_as_uncertain_as_an_analysis_of_variance_does(rng):
    """The prior has some say, so the 97.5% limit may be from the exact 95% one to the 99%."""
    levels = 20 * stats.zscore(rng.normal(size=6), ddof=1)
    data = {"g": np.repeat(np.arange(6), 3), "y": np.repeat(levels, 3) + rng.normal(size=18)}
    res = gamsel.fit("y ~ re(g, select=False)", data, seed=1, chains=2)
    low, high = 20 * np.sqrt(5 / stats.chi2(5).ppf([0.05, 0.01]))
    assert low < res.auxiliary().loc["sd(g)", "mean_ci_upper"] < high
