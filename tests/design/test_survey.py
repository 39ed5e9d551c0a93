"""sampling_strata=."""

import numpy as np
import pandas as pd
import pytest
from support import caught, from_r, quick, real_data

import gamsel


@pytest.fixture(scope="module")
def men():
    """As tests/reference/gaps.R samples them."""
    data = real_data("AER", "CPS1988")
    data["band"] = np.digitize(data.wage, [300, 500, 800])
    data["w"], data["psu"] = np.array([40, 20, 20, 10])[data.band], data.index % 3
    data["stratum"] = data.region + data.band.astype(str) + data.smsa
    return data[data.index % data.w == 0]


@pytest.mark.parametrize(
    ("model", "formula", "design"),
    [
        ("by wage", "log(wage) ~ education + experience + smsa", {"sampling_strata": "band"}),
        ("by wage, binary", "I(wage > 500) ~ education + smsa", {"sampling_strata": "band"}),
        (
            "clusters",
            "log(wage) ~ education + experience",
            {"sampling_strata": "stratum", "cluster": "psu"},
        ),
    ],
)
def test_the_errors_agree_with_svyglm(men, model, formula, design):
    res = caught(gamsel.fit, formula, men, sampling_weights="w", seed=1, **design)[0]
    theirs = from_r(model, "gaps")
    assert np.abs((res.params.to_numpy() - theirs.estimate) / theirs.se).max() < 0.3
    np.testing.assert_allclose(res.bse, theirs.se, rtol=0.15)


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_mean_has_the_textbook_error(rng, repeats):
    stratum = np.arange(600) % 3
    data = pd.DataFrame({"s": stratum, "y": 3 * stratum + rng.normal(size=600), "n": repeats})
    res = gamsel.fit("y ~ 1", data, sampling_strata="s", weights="n", seed=1)
    error = np.sqrt(data.groupby("s").y.var().mean() / (600 * repeats))
    assert res.bse["Intercept"] == pytest.approx(error, rel=0.06)
    assert "in 3 sampling strata" in " ".join(str(res.summary()).split())


def test_a_lonely_unit_and_a_split_subject_are_named(frame):
    strata = np.minimum(frame.index, 2)
    assert (
        "2 of the 3 sampling strata"
        in caught(quick, "y ~ s(x)", frame, sampling_strata=strata)[1][0]
    )
    with pytest.raises(gamsel.DataError, match="different sampling strata"):
        quick("y ~ x", frame, sampling_strata="g", subject=frame.index // 2)
