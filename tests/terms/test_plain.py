"""Plain interactions do not depend on where a covariate has its zero."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import quick

import gamsel


@pytest.mark.parametrize(
    "terms", ["year * m", "year + m + I(year * m)", "s(year, k=4) + m + year:m"]
)
def test_an_interaction_with_a_calendar_year(rng, terms):
    data = pd.DataFrame({"year": rng.integers(2000, 2021, 1500), "m": rng.integers(2, size=1500)})
    data["y"] = 1 * (rng.logistic(size=1500) < 0.3 * (data.year - 2010) * data.m)
    classical = smf.logit("y ~ I(year - 2010) * m", data).fit(disp=0)
    res = quick(f"y ~ {terms}", data, "binomial", draws=600, warmup=100)
    name = "I(year * m)" if "I(" in terms else "year:m"
    assert abs(res.params[name] - classical.params.iloc[3]) < 0.3 * classical.bse.iloc[3]
    assert res.bse[name] == pytest.approx(classical.bse.iloc[3], rel=0.15)


@pytest.mark.parametrize(
    "terms", ["z + sel(g) + z:g", "lin(z) + lin(u) + z:u", "sel(g) + z * u + (z * u):g"]
)
def test_a_verdict_does_not_depend_on_where_its_partner_is_zero(frame, terms):
    shifted = (frame.assign(z=frame.z + shift) for shift in (0, 273))
    near, far = (quick(f"y ~ {terms}", data, draws=500) for data in shifted)
    errors = np.hypot(near.anova().mcse, far.anova().mcse)
    assert np.all((far.inclusion - near.inclusion).abs() < 4 * errors + 1e-3)
    assert "z = 273" in " ".join(far.summary().as_text().split())


@pytest.mark.parametrize(
    "terms",
    ["s(x, k=6) + z + log(x):z", "s(x, k=6) + z + (x + I(x^2)):z", "sel(g) + z + I(g == 'c'):z"],
)
@pytest.mark.filterwarnings("ignore:The noise is not as even")  # each leaves out a product with z
def test_nor_does_an_interaction_with_a_function_of_a_special_terms_covariate(frame, terms):
    data = frame.assign(y=frame.y + frame.z * (np.log(frame.x) + (frame.g == "c")))
    near, far = (
        quick(f"y ~ {terms}", data.assign(z=data.z + shift), draws=400) for shift in (0, 2000)
    )
    assert np.all(
        (far.params - near.params).drop("Intercept").abs() < 0.3 * near.bse.drop("Intercept")
    )
    assert "at z = 2000" in " ".join(far.summary().as_text().split())


def test_a_centred_product_of_three_says_where_the_products_of_two_hold(frame):
    text = " ".join(quick("y ~ sel(sex) + sex * x * u - sex", frame).summary().as_text().split())
    assert f"sex:x:u is centred at x = {frame.x.mean():.4g}, u = {frame.u.mean():.4g}" in text


def test_a_plain_twin_that_hides_a_selectable_line(frame):
    data = frame.assign(kelvin=273 + frame.z)
    with pytest.warns(gamsel.GamselWarning, match=r"nearly reproduce lin\(kelvin\)"):
        quick("y ~ sel(kelvin) + I(kelvin^2)", data)
    assert quick("y ~ sel(z) + I(z^2)", data).nobs == 400
