"""The summary cannot be misread."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.table import SimpleTable
from support import quick, real_data


def row_of(table, name):
    return next(row for row in table.data if row[0] == name)


@pytest.mark.filterwarnings("ignore:.*knot interval")
def test_a_curve_is_not_passed_off_as_a_slope():
    data = real_data("survival", "rotterdam")
    data = data.assign(t=data.rtime.where(data.recur == 1, data.dtime), d=data.recur | data.death)
    res = quick("Surv(t, d) ~ s(age) + meno + grade + s(nodes) + s(pgr, bs='ps')", data, draws=300)
    _, coefficients, smooths = res.summary().tables
    assert row_of(coefficients, "age (trend)")[-1] == "see its curve"
    _, verdict, edf, size, *_ = row_of(smooths, "age")
    assert verdict == "always in"
    assert 2.5 < float(edf) < 5  # a U; mgcv gives it 3.65 in the full model
    curves = sum(
        res.posterior["coef"][..., res.coef_slices[name]] @ res.design[name].T
        for name in ("lin(age)", "nonlin(age)")
    )
    assert float(size) == pytest.approx(np.sqrt((curves**2).mean(axis=-1)).mean(), rel=0.01)

    link, ratio = (res.effect("pgr", scale=scale).iloc[75] for scale in ("link", "ratio"))
    drawn = res.plot("pgr", scale="ratio").axes[0].lines[0].get_ydata()[75]
    assert drawn == ratio["median"]
    assert abs(np.log(drawn) - link["mean"]) < 0.2 * link.mean_se < np.log(ratio["mean"] / drawn)


def test_only_a_slope_that_bends_is_marked(fits):
    names = [row[0] for row in fits("poisson").summary().tables[2].data]
    assert {"x (trend)", "z"} <= set(names)
    smooths = [row[0] for row in fits("gaussian").summary().tables[3].data]
    assert smooths == ["term", "x", "z", "spat(u, v)", "re(site)"]


@pytest.mark.parametrize(
    ("response", "family", "measure"),
    [
        ("y", sm.families.Gaussian(), "R squared"),
        ("hit", sm.families.Binomial(), "deviance explained"),
        ("count", sm.families.Poisson(), "deviance explained"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*overdispersed")
def test_line_of_fit_is_that_of_statsmodels(frame, response, family, measure):
    full, null = (
        smf.glm(f"{response} ~ {terms}", frame, family=family, offset=np.log(frame.e)).fit()
        for terms in ("x + g + sex", "1")
    )
    res = quick(f"{response} ~ x + g + sex + offset(log(e))", frame, family, draws=500)
    name, _, value = row_of(res.summary().tables[0], "Fit")[1].split(",")[0].rpartition(" ")
    assert name == measure
    assert float(value) == pytest.approx(1 - full.deviance / null.deviance, abs=0.0015)


def test_formula_is_wrapped_between_terms(frame):
    terms = [f"I(x ** {k} / 100 + z * u ** {k})" for k in range(1, 8)]
    lines = quick(f"y ~ {'+'.join(terms)}", frame).summary().as_text().splitlines()
    assert all(any(term in line for line in lines[2:7]) for term in terms)
    assert max(map(len, lines)) <= 80


def test_tables_are_simple_tables_that_keep_text_as_text(frame):
    name = '<b>a,"b"</b> 5% $_'
    res = quick(f"y ~ `{name}`", frame.assign(**{name: frame.z}))
    table = res.summary().tables[1]
    assert isinstance(table, SimpleTable)
    assert float(row_of(table, name)[1]) == pytest.approx(res.params[name], rel=0.01)
    assert "<b>" not in table.as_html()
    assert r"5\% \$\_" in table.as_latex_tabular()
    read = pd.read_csv(io.StringIO(table.as_csv()), skiprows=1, index_col=0)
    assert name in read.index.str.strip()


def test_names_of_the_users_are_not_overwritten(frame):
    data = frame.assign(shape=frame.z, Intercept=frame.u)
    res = quick("Surv(t, d) ~ lin(shape)", data, "weibull")
    means = res.diagnostics()["mean"]
    assert means["shape"] == pytest.approx(res.params["shape"])
    assert means["shape (model)"] == pytest.approx(res.auxiliary()["mean"]["shape"])
    res = quick("y ~ Intercept", data)
    line = res.params["Intercept (model)"] + res.params["Intercept"] * data.u
    np.testing.assert_allclose(line, res.fittedvalues)


def test_the_summary_says_what_a_cycle_joins(frame):
    joined = quick("y ~ cc(site, df=4)", frame)
    assert "takes 1 and 8 as the same point" in joined.summary().as_text()
    bounded = quick("y ~ cc(site, df=4, lower_bound=0.5, upper_bound=8.5)", frame)
    assert "same point" not in bounded.summary().as_text()
