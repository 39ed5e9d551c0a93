"""A fit to a Dask frame is the fit to its rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from partitioned.cohorts import assert_alike, lazy
from support import caught

import gamsel
from gamsel.design._assemble import read_formulas
from gamsel.formula._table import PerRow
from gamsel.partitioned._sample import Sampling

pytestmark = pytest.mark.usefixtures("small_sample")
TERMS, SPLINE = "sel(x) + sel(z) + g", gamsel.Cox(baseline="spline")
# The formula, the family, further arguments, and the column that the rows are sorted by.
MODELS = {
    "products": ("y ~ sel(x, z) + g * w + poly(e, 2)", None, {"weights": "w"}, "g"),
    "robust": (f"fans ~ {TERMS} + re(site)", None, {"robust": True}, "site"),
    "sampling weights": (f"hit ~ {TERMS} + sel(u)", None, {"sampling_weights": "e"}, "hit"),
    "dispersion": (f"count ~ {TERMS} + offset(log(e))", "negbin", {}, "count"),
    "ordinal": (f"grade ~ {TERMS} + re(site)", "ordinal", {}, "grade"),
    "categories": ("C(grade) ~ sel(x) + z", "multinomial", {}, "grade"),
    "spread": ([f"fans ~ {TERMS}", "sigma ~ sel(z)"], None, {}, "z"),
    "late entry": ("Surv(entry, t, d) ~ sel(x) + z + strata(w)", SPLINE, {"robust": True}, "d"),
    "coarse times": (f"Surv(np.ceil(4 * t), d) ~ {TERMS}", SPLINE, {}, "t"),
    "times of zero": (f"Surv(np.floor(300 * t), d) ~ {TERMS}", "weibull", {}, "t"),
    "censored": (f"Surv(t, d) ~ {TERMS}", "lognormal", {}, "d"),
}
COUNTED = "Rows", "Missing", "Successes", "Success", "Events", "Order", "Categories", "Values"


@pytest.mark.parametrize("name", MODELS)
def test_sorted_partitions_give_the_local_laplace_fit(name, many):
    formula, family, options, by = MODELS[name]
    ours, _ = caught(gamsel.fit, formula, lazy(many, by), family, seed=1, **options)
    local, _ = caught(gamsel.fit, formula, many, family, seed=1, sampler="laplace", **options)
    assert_alike(ours, local)
    assert ours.converged
    theirs = local.auxiliary()
    assert not ((ours.auxiliary()["mean"] - theirs["mean"]).abs() > 0.4 * theirs.iloc[:, 1]).any()
    for key in COUNTED:
        assert ours._fit.spec.facts.get(key) == local._fit.spec.facts.get(key)


@pytest.mark.parametrize("covariance", ["nonrobust", "HC2"])
def test_a_gaussian_fit_is_least_squares(covariance, many):
    formula, is_robust = "fans ~ x + z + g", covariance == "HC2"
    res, _ = caught(gamsel.fit, formula, lazy(many, "fans"), robust=is_robust, seed=1)
    truth = smf.ols(formula, many).fit(cov_type=covariance)
    assert ((res.params - truth.params) / truth.bse).abs().max() < 4 / np.sqrt(4000) + 0.02
    np.testing.assert_allclose(res.bse[truth.bse.index], truth.bse, rtol=0.06)
    assert res.auxiliary().at["sigma2", "mean"] == pytest.approx(truth.scale, rel=1e-3)
    assert "is exact" in " ".join(res.summary().as_text().split())


def test_the_sandwich_sees_noise_that_the_sample_misses(many, rng):
    """A few rows of middling values hold most of the variance of the slope."""
    is_wild = rng.random(len(many)) < 0.001
    data = many.assign(y=many.x + rng.normal(size=len(many)) * np.where(is_wild, 100, 1))
    res, _ = caught(gamsel.fit, "y ~ x", lazy(data), robust=True, seed=1)
    truth = smf.ols("y ~ x", data).fit(cov_type="HC0")
    np.testing.assert_allclose(res.bse, truth.bse, rtol=0.06)


def test_levels_ranges_and_declared_orders_come_from_all_rows(many):
    data = many.assign(g=pd.Categorical(many.g, ["c", "b", "a", "rare", "once"]))
    data.loc[20_000, "g"], data.loc[12_345, "u"] = "once", 900.0
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index // 20, "D")
    res, _ = caught(gamsel.fit, "y ~ sel(x) + sel(u) + sel(day) + g", lazy(data, None, 9), seed=1)
    assert res.params.filter(like="g[").index.tolist() == [
        f"g[T.{v}]" for v in ("b", "a", "rare", "once")
    ]
    assert res.effect("u").u.iloc[[0, -1]].tolist() == pytest.approx([data.u.min(), 900.0])
    assert res.predict(data.tail(1)).notna().all()  # without a warning of the range


def test_a_column_that_is_constant_within_partitions_stays_in_the_dot(many):
    data = many[["y", "x", "w"]].assign(same=1.0)
    res, warnings = caught(gamsel.fit, "y ~ sel(.)", lazy(data, "w", 6), seed=1)
    assert res.selection().verdict.to_dict() == {"x": "nonlinear", "w": "none"}
    assert [text for text in warnings if "leaves out 'same'" in text]


def test_empty_and_incomplete_partitions_are_passed_over(many):
    rows = lazy(many.assign(z=many.z.mask(many.index >= 24_000), part=many.index // 6000))
    rows = rows[rows.part != 1]
    res, local = (gamsel.fit("hit ~ sel(x) + z", one, seed=1) for one in (rows, rows.compute()))
    assert_alike(res, local)
    assert "To keep them, fill the gaps" in " ".join(res.summary().as_text().split())


def test_few_rows_are_gathered_and_fitted_as_usual(many):
    few = many[:1500]
    res, local = (gamsel.fit("hit ~ sel(x) + z", one, seed=1) for one in (lazy(few), few))
    np.testing.assert_array_equal(res.posterior["coef"], local.posterior["coef"])
    assert res.residuals().index.equals(local.residuals().index)


def test_the_sample_stands_for_all_rows_by_its_chances(many):
    """Horvitz and Thompson's totals, over independent samples."""
    data = many[:6000]
    formula = read_formulas("hit ~ sel(u) + g + C(site)", data, {}, ()).whole
    sampling, totals = Sampling(formula, PerRow(), "drop", 300), []
    for run in range(40):
        parts = [
            sampling.of_partition(data[k * 2000 : (k + 1) * 2000], 3 * run + k) for k in range(3)
        ]
        drawn, chances = sampling.finished(sampling.merged([parts[0], sampling.merged(parts[1:])]))
        rows = drawn.frame
        assert rows.site.value_counts().min() >= 20 and rows.u.max() == data.u.max()
        totals.append(
            np.column_stack([rows.u, rows.g == "rare", rows.hit == "yes"]).T @ (1 / chances)
        )
    truth = [data.u.sum(), (data.g == "rare").sum(), (data.hit == "yes").sum()]
    assert np.all(
        np.abs(np.mean(totals, axis=0) - truth) < 4 * np.std(totals, axis=0) / np.sqrt(40)
    )
