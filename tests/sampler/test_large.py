"""What large maps and very many rows are given, on models small enough to check."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import assert_same_posterior, mcse, quick

import gamsel
from gamsel.core._bins import binned
from gamsel.design.pilot import _tables
from gamsel.sampler import _plan
from gamsel.smooths import _smooth


def small_map(rng, family, islands):
    """A lattice of 6 by 6. With `islands`, it is cut in two, and has a region without rows."""
    edges = [(i, i + step) for i in range(36) for step in (1, 6) if i + step < 36]
    edges = [(a, b) for a, b in edges if (b - a == 6 or b % 6) and not (islands and a < 12 <= b)]
    region = np.repeat(np.arange(36), rng.integers(1, 7, 36))
    region = region[region != 20] if islands else region
    x, z = rng.normal(size=36)[region], rng.normal(size=len(region))
    eta = 0.5 * np.sin(region // 6) + 0.3 * x + 0.2 * z
    data = pd.DataFrame({"region": region, "x": x, "z": z})
    data["y"] = {
        "gaussian": rng.normal(eta, 1.5),
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.random(len(eta)) < expit(2 * eta),
        "cox": rng.exponential(np.exp(-eta)),
    }[family]
    return data, edges


@pytest.mark.parametrize(
    ("family", "islands", "beside"),
    [
        ("gaussian", True, ""),
        ("poisson", False, ""),
        ("binomial", True, ""),
        ("cox", False, ""),
        ("gaussian", True, " + re(region)"),
        ("poisson", False, " + re(region)"),
    ],
)
def test_a_sparse_map_has_the_posterior_of_a_dense_one(family, islands, beside, rng, monkeypatch):
    data, edges = small_map(rng, family, islands)
    response = "Surv(y, y > 0)" if family == "cox" else "y"
    formula = f"{response} ~ lin(x) + z + mrf(region, neighbors=edges){beside}"
    monkeypatch.setattr(_plan, "_FEW_LEVELS", 100)  # so that everything is swept
    settings = {"context": {"edges": edges}, "draws": 3000, "warmup": 200}
    dense = quick(formula, data, family, **settings)
    scales = {name: (row.spike, row.slab) for name, row in dense.prior_scales.iterrows()}
    scales = {name: scales[name] for name in dense.inclusion.index}
    monkeypatch.setattr(_plan, "_MOST_SWEPT_LEVELS", 10)
    monkeypatch.setattr(_plan, "_OF_LOOKUP", 0)
    monkeypatch.setattr(_plan, "_CACHED_CELLS", 0)
    model = gamsel.GAM.from_formula(
        formula, data, family, prior=gamsel.Prior(scales=scales), context={"edges": edges}
    )
    assert model._problem.target.map is not None
    sparse = model.fit(3000, chains=2, seed=2)

    assert_same_posterior(dense, sparse)
    coefs = [fit.posterior["coef"][..., fit.coef_slices["mrf(region)"]] for fit in (dense, sparse)]
    for moments in (coefs, [np.log(np.abs(coef)) for coef in coefs]):
        gaps = np.abs(np.subtract(*(draws.mean(axis=(0, 1)) for draws in moments)))
        assert np.all(gaps < 4.5 * np.hypot(*map(mcse, moments)))
    edfs = [fit.anova().loc["mrf(region)", "edf"] for fit in (dense, sparse)]
    assert edfs[1] == pytest.approx(edfs[0], rel=0.25)


@pytest.mark.parametrize("sampler", ["laplace", "iwls"])
def test_the_other_samplers_take_a_large_map_as_columns(sampler, rng, monkeypatch):
    data, edges = small_map(rng, "gaussian", False)
    monkeypatch.setattr(_plan, "_MOST_SWEPT_LEVELS", 10)
    formula = "I(y > 0) ~ mrf(region, neighbors=edges)"
    res = quick(formula, data, context={"edges": edges}, sampler=sampler)
    assert res.posterior["coef"].shape == (2, 40, 36)


@pytest.mark.parametrize("response", ["I(hit > 0)", "Surv(t, d)"])
def test_a_tabled_design_has_the_posterior_of_a_dense_one(frame, response, monkeypatch):
    formula = f"{response} ~ sel(x) + sel(g) + sex + z + spat(u, v, k=4)"
    dense = quick(formula, frame, draws=600)
    whole = gamsel.GAM.from_formula(formula, frame)._problem.target.columns.whole
    monkeypatch.setattr(_plan, "storage", lambda *args: "bins")
    monkeypatch.setattr(_tables, "_MOST_VALUES", 10)
    tabled = gamsel.GAM.from_formula(formula, frame)._problem.target.columns
    assert tabled.tables
    assert len(tabled.whole) > 0
    np.testing.assert_allclose(tabled.at(), whole, atol=1e-9)  # each row has a bin to itself
    coefs, rows = np.random.default_rng(1).normal(size=(2, len(whole))), frame[["x", "z"]].values
    np.testing.assert_allclose(tabled.times(coefs), coefs @ whole, atol=1e-9)
    np.testing.assert_allclose(tabled.products(rows), whole @ rows, atol=1e-9)
    np.testing.assert_allclose(tabled.gram(rows[:, 0]), whole * rows[:, 0] @ whole.T, atol=1e-8)
    assert_same_posterior(dense, quick(formula, frame, draws=600, seed=2))


def test_bins_change_no_result_on_many_rows(monkeypatch):
    data = gamsel.datasets.simulate("binomial", 60_000, seed=1)
    data["x4"] = np.exp(6 * data.x4)
    formula, settings = (
        "I(y > 0) ~ sel(x2) + sel(x4) + sel(d2)",
        {"sampler": "laplace", "draws": 1000},
    )
    exact = quick(formula, data, **settings)
    monkeypatch.setattr(_plan, "_MOST_CELLS", 0)
    monkeypatch.setattr(_smooth, "_MOST_ROWS", 0)
    binned = quick(formula, data, **settings)
    assert_same_posterior(exact, binned)
    curves = [res.effect("x4", np.exp(np.linspace(0.1, 5.9, 20))) for res in (exact, binned)]
    width = curves[0].mean_ci_upper - curves[0].mean_ci_lower
    assert np.all(np.abs(curves[0]["mean"] - curves[1]["mean"]) < 0.04 * width)


def test_overlapping_groups_share_their_degrees_of_freedom(rng):
    """Counts with an effect for each row and for each pair of rows, which is no overdispersion."""
    row = np.arange(400)
    eta = 3 + rng.normal(0, 0.4, 200)[row // 2] + rng.normal(0, 0.3, 400)
    data = {"row": row, "pair": row // 2, "y": rng.poisson(np.exp(eta))}
    res = gamsel.fit("y ~ re(pair) + re(row)", data, "poisson", seed=1)

    columns = np.hstack([np.ones((400, 1)), np.eye(200)[row // 2], np.eye(400)])
    variances = np.median(res.posterior["variance"], axis=(0, 1))[-2:]
    curvature = (columns.T * np.exp(res.predict(which="linear").to_numpy())) @ columns
    penalty = np.diag(np.repeat([0, *(1 / variances)], [1, 200, 400]))
    exact = np.add.reduceat(np.diag(np.linalg.solve(curvature + penalty, curvature)), [1, 201])
    np.testing.assert_allclose(res.anova()["edf"], exact, rtol=0.04)


@pytest.mark.parametrize("kind", ["normal", "lognormal", "tied", "constant"])
def test_each_value_lies_in_its_own_bin(kind, rng):
    z = rng.normal(size=50_000)
    x = {"normal": z, "lognormal": np.exp(3 * z), "tied": z.round(2), "constant": 0 * z}[kind]
    means, codes = binned(x)
    order = np.argsort(x)
    assert (np.diff(codes[order].astype(int)) >= 0).all() and (np.diff(means) > 0).all()
    assert np.abs(means[codes] - x).max() <= np.ptp(x) / 4095
