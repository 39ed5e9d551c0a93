"""The learned prior: its posterior among several terms, and when "auto" chooses it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import mcse, quick

import gamsel

LEARNED = gamsel.Prior(omega="learned")


def evidence(matrix, y, scale):
    """Against no effect, for orthogonal columns and unit noise."""
    tau2 = np.exp(np.linspace(-25, 8, 800))
    grown = 1 + np.outer(tau2, (matrix**2).sum(axis=0))
    logs = (tau2[:, None] * (y @ matrix) ** 2 / grown - np.log(grown)).sum(axis=1) / 2
    weights = tau2 * stats.betaprime(0.5, 5, scale=scale).pdf(tau2)
    return weights @ np.exp(logs) / weights.sum()


@pytest.mark.parametrize("sampler", ["surrogate", "iwls", "laplace"])
@pytest.mark.slow
def test_several_terms_match_integration(sampler, rng):
    """In a full factorial design all effects are orthogonal, so only the rates tie them."""
    levels = range(4), range(4), range(4), "abc", (0, 1)
    data = pd.DataFrame(product(*levels), columns=["x", "z", "u", "g", "d"])
    y = (
        0.13 * data.x
        + 0.13 * (data.z - 1.5) ** 2
        + 0.25 * (data.g == "a")
        + 0.1 * data.x * (data.d - 0.5)
    )
    data["y"] = y = (y + rng.normal(size=len(data))).to_numpy()
    formula = "y ~ sel(x, k=4, degree=2) + sel(z, k=4, degree=2) + lin(u) + sel(g) + sel(d)"
    formula += " + sel(x, by=d, k=4, degree=2)"
    names = quick(formula, data).inclusion.index
    prior = gamsel.Prior(
        omega="learned", scales=dict.fromkeys(names, (0.004, 0.5)), variance=(1e8, 1e8)
    )
    res = quick(formula, data, prior=prior, draws=4000, warmup=100, sampler=sampler)

    factor = {}
    for name in names:
        left, sizes, _ = np.linalg.svd(res.design[name], full_matrices=False)
        spike, slab = (evidence(left * sizes, y - y.mean(), c) for c in (0.004, 0.5))
        factor[name] = slab / spike
    nodes, weights = np.polynomial.legendre.leggauss(8)
    a, m, b = np.meshgrid(*[0.35 + 0.35 * nodes] * 2, 0.4 + 0.3 * nodes, indexing="ij")
    mass, chances = np.einsum("i,j,k->ijk", weights, weights, weights), {}
    for label, rate in {"x": a, "z": a, "x:d": m}.items():
        line, curve = factor[f"lin({label})"], factor[f"nonlin({label})"]
        only_line, only_curve, both = (1 - b) * line, 0.2 * b * curve, 0.8 * b * line * curve
        total = 1 - rate + rate * (only_line + only_curve + both)
        chances[f"lin({label})"] = rate * (only_line + both) / total
        chances[f"nonlin({label})"] = rate * (only_curve + both) / total
        mass = mass * total
    for name in ("lin(u)", "fac(g)", "lin(d)"):
        total = 1 - a + a * factor[name]
        chances[name], mass = a * factor[name] / total, mass * total

    truth = [np.average(chances[name], weights=mass) for name in names]
    assert sum(0.15 < p < 0.85 for p in truth) >= 3
    assert np.all(np.abs(res.inclusion - truth) < 4 * mcse(res.posterior["inclusion"]) + 1e-3)
    rates = res.diagnostics().loc[["omega_matters", "omega_modifies", "omega_curved"]]
    truth = [np.average(rate, weights=mass) for rate in (a, m, b)]
    assert np.all(np.abs(rates["mean"] - truth) < 4 * rates["mcse"])


def wide(rng, terms):
    data = pd.DataFrame(rng.normal(size=(200, terms))).add_prefix("x")
    return data.assign(y=data.x0 + rng.normal(size=200))


def prior_line(model):
    return " ".join(repr(model).split("Prior:")[1].split("Effects")[0].split())


@pytest.mark.parametrize(
    ("terms", "prior", "is_learned"),
    [
        (14, gamsel.Prior(), False),
        (15, gamsel.Prior(), True),
        (15, gamsel.Prior(inclusion={"lin(x1)": 0.9}), True),
        (15, gamsel.Prior(omega="effect"), False),
        (15, gamsel.Prior(inclusion=0.2), False),
        (15, gamsel.Prior("ssgl"), False),
        (2, LEARNED, True),
    ],
)
def test_auto_is_learned_among_many_terms_and_says_so(terms, prior, is_learned, rng):
    model = gamsel.GAM.from_formula("y ~ lin(.)", wide(rng, terms), prior=prior)
    assert ("omega learned" if is_learned else "an omega per effect") in prior_line(model)
    assert ("in with P = 0.9" in repr(model)) == isinstance(prior.inclusion, dict)


def test_among_few_terms_the_default_is_the_papers_prior(frame):
    auto, named = (
        quick("y ~ sel(x) + sel(g)", frame, prior=gamsel.Prior(omega=o)) for o in ("auto", "effect")
    )
    np.testing.assert_array_equal(auto.posterior["coef"], named.posterior["coef"])


def test_only_a_default_spike_is_narrowed(frame):
    def scales(omega):
        prior = gamsel.Prior(omega=omega, negligible={"lin(z)": 0.1}, inclusion={"fac(g)": 0.5})
        return gamsel.GAM.from_formula(
            "hit ~ sel(x) + lin(z) + sel(g)", frame, "binomial", prior=prior
        ).prior_scales

    ratio = scales("learned") / scales("effect")
    np.testing.assert_allclose(ratio.spike, [0.06, 0.06, 1, 1])
    np.testing.assert_allclose(ratio.slab, 1)


def test_one_inclusion_for_all_is_refused():
    with pytest.raises(gamsel.GamselError, match="learns the prior inclusion probability"):
        gamsel.Prior(omega="learned", inclusion=0.2)


def test_each_predictor_counts_its_own_terms(rng):
    res = quick(["y ~ lin(.)", "sigma ~ lin(x1)"], wide(rng, 15))
    assert prior_line(res.model).endswith("an omega per effect for sigma")
    assert res.auxiliary().index.tolist() == ["omega_matters"]


def test_each_cause_learns_its_own_rates_and_keeps_them(rng, tmp_path):
    data = wide(rng, 15).drop(columns="y")
    first = rng.exponential(np.exp(-0.6 * data.iloc[:, :10].sum(axis=1)))
    second = rng.exponential(size=len(data))
    data = data.assign(t=np.minimum(first, second), cause=1 + (second < first))
    res = quick("Surv(t, cause) ~ lin(.)", data, gamsel.CompetingRisks(censored=None), draws=300)
    rates = res.auxiliary()["mean"]
    assert rates["1~omega_matters"] > 0.5 > 0.3 > rates["2~omega_matters"]
    res.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(gamsel.load(tmp_path / "fit").importance(), res.importance())
    pd.testing.assert_series_equal(
        res.cause(2).inclusion.add_prefix("2~"), res.inclusion[15:], check_index=False
    )


def test_decoys_are_selected_far_less_often(rng):
    data = wide(rng, 60)
    effect, learned = (
        quick("y ~ lin(.)", data, prior=gamsel.Prior(omega=o), draws=300).inclusion
        for o in ("effect", "auto")
    )
    assert learned["lin(x0)"] > 0.99
    assert learned[1:].mean() < effect[1:].mean() / 3
