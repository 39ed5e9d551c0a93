"""How much detail a term follows: skewed covariates, many cycles, and stray coordinates."""

import re

import numpy as np
import pandas as pd
import pytest
from support import caught, quick, real_data

from gamsel import GamselWarning


def head(res):
    return " ".join(res.summary().tables[0].as_text().split())


def error(res, truth):
    return float(np.sqrt(np.mean((res.fittedvalues - truth) ** 2)))


@pytest.fixture
def skewed(rng):
    x, z = np.exp(1.5 * rng.normal(size=800)), rng.normal(size=800)
    return pd.DataFrame({"x": x, "z": z, "y": np.log(x) + 0.5 * rng.normal(size=800)})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_covariate_bends_where_its_rows_are(skewed, sign):
    data, truth = skewed.assign(x=sign * skewed.x), np.log(skewed.x)
    res = quick("y ~ sel(x) + sel(z)", data, draws=200)
    fixed, _ = caught(quick, "y ~ sel(x, bs='ps') + sel(z)", data, draws=200)
    assert "Skewed x: curves" in head(res)
    assert "Skewed" not in head(fixed)
    assert error(res, truth) < 0.12 < error(fixed, truth) / 3


def test_its_line_is_still_the_line_in_x(skewed, rng):
    data = skewed.assign(y=0.2 * skewed.x + rng.normal(size=800))
    res = quick("y ~ sel(x)", data, draws=300)
    assert res.selection().verdict.x == "linear"
    assert abs(res.params["x"] - 0.2) < 3 * res.bse["x"]
    curve = res.design["nonlin(x)"]
    gram = curve.T @ curve / 800
    np.testing.assert_allclose(curve.T @ np.column_stack([np.ones(800), data.x]), 0, atol=1e-6)
    np.testing.assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-9)
    assert np.trace(gram) == pytest.approx(1)


def test_an_explicit_k_gives_two_columns_fewer(skewed):
    assert quick("y ~ sel(x, k=9)", skewed).design["nonlin(x)"].shape[1] == 7


def test_regular_covariates_keep_the_p_spline(frame):
    auto, fixed = (quick(f"y ~ sel(x{bs}) + sel(z{bs})", frame) for bs in ("", ", bs='ps'"))
    np.testing.assert_array_equal(auto.posterior["coef"], fixed.posterior["coef"])


def test_interactions_use_the_same_scale(skewed, rng):
    truth = np.log(skewed.x) * skewed.z
    data = skewed.assign(y=truth + 0.5 * rng.normal(size=800))
    res = quick("y ~ sel(x, z)", data, draws=200)
    assert error(res, truth) < 0.12


def test_a_strong_interaction_does_not_bend_the_main_effects(rng):
    x, z = rng.uniform(-2, 2, (2, 800))
    truth = 2 * np.sin(1.5 * x) * (z - z.mean())
    data = {"x": x, "z": z, "y": truth + 0.5 * rng.normal(size=800)}
    res = quick("y ~ sel(x, z)", data, draws=200)
    assert "nonlinear" not in set(res.selection().verdict)
    assert error(res, truth) < 0.12


SHAPES = {
    "sel(x{})": lambda x, z: np.sin(40 * x),
    "sel(x, period=1{})": lambda x, z: np.sin(18 * np.pi * x),
    "spat(x, z{})": lambda x, z: np.sin(20 * x) * np.sin(20 * z),
    "sel(x, z{})": lambda x, z: np.sin(25 * x) * (4 * z - 2),
    "sel(x, by=g{})": lambda x, z: np.sin(30 * x) * np.sign(z - 0.5),
}


def advised(messages):
    return re.search(r"such as a cycle, give .*? (k=\d+(, bs='rw')?)", " ".join(messages))[1]


@pytest.mark.parametrize("term", SHAPES)
def test_a_basis_that_is_too_small_warns_and_the_remedy_works(rng, term):
    shape, (x, z) = SHAPES[term], rng.random((2, 1500))
    data = {"x": x, "z": z, "g": z > 0.5, "y": shape(x, z) + 0.5 * rng.normal(size=1500)}
    small, messages = caught(quick, f"y ~ {term.format('')}", data)
    res = quick(f"y ~ {term.format(f', {advised(messages)}')}", data)
    assert small.k_check().too_small.any()
    assert not res.k_check().too_small.any()
    assert error(res, shape(x, z)) < min(0.2, error(small, shape(x, z)) / 2)


def test_the_remedy_follows_the_sunspots():
    data = real_data("datasets", "sunspot.year")
    _, messages = caught(quick, "value ~ sel(time)", data)
    res, _ = caught(quick, f"value ~ sel(time, {advised(messages)})", data, draws=200)
    assert error(res, data.value) < 0.35 * data.value.std()


def height(curve):
    return curve.mean_ci_upper.max() - curve.mean_ci_lower.min()


def test_a_band_is_as_high_between_the_values_as_at_them():
    """Galton's children share their fathers, and so their families' sizes."""
    data = real_data("mosaicData", "Galton")
    res, _ = caught(quick, "nkids ~ sel(father) + sel(mother)", data, draws=300)
    at_values = height(res.effect("father", np.unique(data.father)))
    assert height(res.effect("father")) < 1.2 * at_values < 12


def test_twelve_months_get_no_wild_band(rng):
    month = rng.integers(1, 13, 20_000)
    late = rng.random(20_000) < 0.25 + 0.05 * rng.normal(size=13)[month]
    res, _ = caught(quick, "late ~ sel(month)", {"month": month, "late": late}, draws=200)
    assert height(res.effect("month")) < 1.3 * height(res.effect("month", np.arange(1, 13)))


def test_concrete_only_grows_stronger_with_cement():
    data = real_data("modeldata", "concrete")
    res, _ = caught(quick, "compressive_strength ~ sel(.)", data, draws=300)
    assert np.all(np.diff(res.effect("cement")["mean"]) > 0)


def test_a_surface_survives_a_stray_coordinate(rng):
    x, z = rng.random((2, 800))
    truth = np.sin(6 * x) * np.cos(5 * z)
    data = pd.DataFrame({"x": x + 40, "z": z + 50, "y": truth + 0.5 * rng.normal(size=800)})
    clean = quick("y ~ spat(x, z)", data)
    data.loc[0, ["x", "z"]] = 0
    with pytest.warns(GamselWarning, match=r"1 row is far from all the rest, as at \(0, 0\)"):
        res = quick("y ~ spat(x, z)", data)
    stretched, _ = caught(quick, "y ~ spat(x, z, k=8, compress=False)", data)
    assert error(res, truth) < 1.3 * error(clean, truth) < error(stretched, truth) / 2


def test_longitudes_across_the_date_line_and_the_remedy(rng):
    east, lat = rng.uniform(170, 190, 300), rng.uniform(-25, -10, 300)
    data = {"lon": (east + 180) % 360 - 180, "lat": lat, "y": rng.normal(size=300)}
    with pytest.warns(GamselWarning, match="cross 180 degrees.*Write lon % 360"):
        quick("y ~ spat(lon, lat)", data)
    assert caught(quick, "y ~ spat(lon % 360, lat)", data)[1] == []


@pytest.mark.parametrize(("cycles", "noise"), [(10, 1.0), (20, 0.3)])
def test_many_cycles_are_not_taken_for_noise(rng, cycles, noise):
    x = rng.random(400)
    truth = np.sin(2 * np.pi * cycles * x)
    data = {"x": x, "y": truth + noise * rng.normal(size=400)}
    _, messages = caught(quick, "y ~ sel(x)", data)
    res = quick(f"y ~ sel(x, {advised(messages)})", data, draws=200)
    assert res.selection().verdict.x == "nonlinear"
    assert error(res, truth) < 0.5 * noise
