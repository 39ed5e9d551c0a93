"""Formulas for the spread, on data where the mean can meet single rows."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_posterior, caught, quick, real_data

import gamsel
from gamsel.sampler import _plan


def test_a_straight_log_sigma_stays_straight():
    rng = np.random.default_rng(1)
    x, z, noise = rng.normal(size=(3, 500))
    data = {"x": x, "z": z, "y": z + np.exp(0.5 * x) * noise}
    res = quick(["y ~ sel(x) + sel(z)", "sigma ~ sel(x) + sel(z)"], data, draws=500, warmup=100)
    assert res.selection().verdict["sigma~x"] == "linear"
    sigma = res.get_prediction({"x": [2.4], "z": 0}, "sigma").summary_frame().iloc[0]
    assert sigma.mean_ci_lower < np.exp(1.2) < sigma.mean_ci_upper < 6
    assert res.get_prediction({"x": [2.4], "z": 0}).summary_frame().obs_ci_upper[0] < 10


@pytest.mark.parametrize("family", ["gaussian", "t", gamsel.Gamma(), "beta"])
def test_a_row_that_the_mean_can_meet_keeps_its_spread(family, rng):
    """One row has a level to itself, in the mean and in the spread."""
    data = pd.DataFrame({"x": rng.normal(size=200), "y": rng.beta(20, 20, 200)})
    data["alone"] = data.index == 0
    res, _ = caught(quick, ["y ~ x + alone", "dispersion ~ alone"], data, family, draws=300)
    lower, upper = res.conf_int().filter(like="dispersion~alone", axis=0).iloc[0]
    assert -3 < lower < 0 < upper


@pytest.mark.parametrize(
    ("package", "name", "response", "covariates"),
    [
        ("mosaicData", "Galton", "nkids", "sel(father) + sel(mother) + sel(height)"),
        ("AER", "USMacroB", "tbill", "sel(gnp) + sel(mbase)"),
    ],
)
@pytest.mark.slow
def test_tied_and_trending_data_converge(package, name, response, covariates):
    formula = [f"{response} ~ {covariates}", f"sigma ~ {covariates}"]
    data = real_data(package, name)
    res, _ = caught(gamsel.fit, formula, data, seed=1)
    assert res.converged
    assert (
        res.predict(which="sigma").between(1e-3 * data[response].std(), data[response].max()).all()
    )


def test_pseudo_rows_leave_a_wide_range_of_spreads_alone(rng):
    x = rng.uniform(-1, 1, 600)
    data = {"x": x, "y": 100 * np.sin(2 * x) + np.exp(4 * x) * rng.normal(size=600)}
    res = quick(["y ~ s(x)", "sigma ~ x"], data, draws=400)
    assert abs(res.params["sigma~x"] - 4) < 3 * res.bse["sigma~x"] < 0.2


def test_reweighting_changes_no_posterior(frame, monkeypatch):
    formula, data = ["y ~ sel(x, k=5) + lin(z)", "sigma ~ lin(z)"], frame[:60]
    usual = quick(formula, data, draws=2000)
    monkeypatch.setattr(_plan, "_FAIR", 1.0)
    reweighted = quick(formula, data, draws=2000)
    assert usual.plan["reweighted_rows"] == 0 < reweighted.plan["reweighted_rows"]
    assert_same_posterior(usual, reweighted)
