"""What every registered family and basis must do, the manual's examples included."""

import re

import numpy as np
import pytest
from registry import APART, RESPONSES
from support import HERE, mixed_frame, quick

import gamsel
from gamsel.families.base._registry import FAMILIES as FAMILY_CLASSES

for block in re.findall(
    r"```python\n(.*?)```", (HERE.parent / "docs/extending.md").read_text(), re.S
):
    if "gamsel.register_" in block:
        exec(block, globals())

FAMILIES = [name for name in gamsel.families.registered_families() if name not in APART]
SURVIVAL = {
    "whole years": ("Surv(ceil(3 * t), d) ~ z", {}),
    "zeros": ("Surv(t * (u > 0.2), d) ~ z + strata(arm)", {}),
    "intervals": ("Surv(t * u * (v > 0.2), where(d, t, np.inf), type='interval2') ~ z", {}),
    "left censoring": ("Surv(maximum(t, 0.3), t > 0.3, type='left') ~ z + strata(arm)", {}),
    "delayed entry": ("Surv(t * u, t, d) ~ z + strata(g)", {"weights": "e"}),
}
MODELS = [(name, f"{RESPONSES[name]} ~ sel(z, k=5) + sex", {"weights": "e"}) for name in FAMILIES]
MODELS += [(name, f"{RESPONSES[name]} ~ z", {}) for name in FAMILIES]  # shortcuts need no weights
SPLINE, PARTIAL = gamsel.Cox(baseline="spline"), gamsel.Cox(baseline="partial")
MODELS += [(name, *model) for name in (SPLINE, "weibull") for model in SURVIVAL.values()]
MODELS += [(PARTIAL, *SURVIVAL[name]) for name in ("whole years", "zeros", "delayed entry")]
MODELS += [
    (
        PARTIAL,
        "Surv(t * u, ceil(9 * t) / 9, d) ~ z + g + tv(z, k=4) + tv(g, k=4) + strata(arm)",
        {},
    ),
    (PARTIAL, "Surv(ceil(9 * t), d) ~ z + sex + tv(sex, k=4)", {"weights": "site"}),
    (gamsel.Cox(k=25), "Surv(t, d) ~ z", {}),
    ("binomial", "hit ~ sel(z, k=5) + sex + strata(site, g)", {}),
    ("binomial", "cbind(count, spread + 1) ~ z + strata(site, g)", {}),
    ("binomial", "hit ~ z + strata(site, g)", {"weights": "site"}),
    (SPLINE, "Surv(t * u, t, d) ~ z + g + tv(z, k=4) + tv(g, k=4) + strata(arm)", {}),
    ("cox", "Surv(ceil(3 * t), d) ~ sex + tv(sex, k=5)", {}),
    (gamsel.Cox(time_scale="linear"), "Surv(t, d) ~ z", {}),
    ("binomial", "cbind(count, spread + 1) ~ z", {}),
    (gamsel.Binomial("probit"), "cbind(count, spread + 1) ~ z", {}),
    (gamsel.Binomial("cloglog"), "hit ~ z", {}),
    (gamsel.Gamma(), "w ~ z", {"weights": "e"}),
    (gamsel.Gamma(), ["w ~ z", "phi ~ z"], {}),
    (gamsel.StudentT(df=4), "y ~ z", {}),
    (gamsel.Tweedie(power=1.3), "count * e ~ z", {}),
    ("t", ["y ~ z", "sigma ~ sel(z, k=4) + re(g)"], {"weights": "e"}),
    ("zinb", ["spread ~ z", "zi ~ z", "alpha ~ sex"], {}),
]


@pytest.mark.filterwarnings("ignore::gamsel.GamselWarning")
@pytest.mark.parametrize(("family", "formula", "options"), MODELS)
def test_derivatives_match_finite_differences(family, formula, options, rng):
    target = gamsel.GAM.from_formula(formula, mixed_frame(120), family, **options)._problem.target
    coef, h = rng.normal(0, 0.1, target.size), 1e-5

    def value(at):
        return target.value(target.predictor(at), at, 0.7)

    def gradient(at):
        scale = target.likelihood.precision(0.7)
        return scale * target.gradient(target.predictor(at), at, 0.7)

    steps = h * np.eye(target.size)
    slopes = (value(coef + steps) - value(coef - steps)) / (2 * h)
    np.testing.assert_allclose(gradient(coef), slopes, rtol=1e-5, atol=1e-5)
    bends = np.array([gradient(coef - step) - gradient(coef + step) for step in steps]) / (2 * h)
    at = target.predictor(coef), target.direct(coef), 0.7
    if target.likelihood.ignores_level:
        curvature = target.likelihood.curvature(target.columns.at(), *at[:2])
    else:
        across, within = target.likelihood.direct_curvature(*at)
        across = target.columns.products(across)
        rows = target.columns.gram(target.likelihood.derivatives(*at)[1])
        curvature = np.block([[rows, across], [across.T, within]])
    np.testing.assert_allclose(curvature, bends, rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("ignore::gamsel.GamselWarning")
@pytest.mark.parametrize(("family", "formula", "options"), MODELS)
def test_total_rows_and_pointwise_are_one_likelihood(family, formula, options, rng):
    fit = quick(formula, mixed_frame(120), family, **options)._fit
    likelihood, direct, weights = (
        fit.likelihood(),
        fit.direct(fit.draws[[0, -1]]),
        fit.spec.data().outcome.weights,
    )
    eta = rng.normal(0, 0.3, (2, 120))
    whole = likelihood.pointwise(eta, direct, 0.7) @ weights
    assert np.diff(likelihood.total(eta, direct, 0.7)) == pytest.approx(np.diff(whole))
    if likelihood.ignores_level:  # it is no sum over rows
        return
    by_row = [
        likelihood.rows(one, direct[0], 0.7) - weights * likelihood.pointwise(one, direct[0], 0.7)
        for one in eta
    ]
    np.testing.assert_allclose(*by_row, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in FAMILIES if "Surv" not in RESPONSES[name]])
def test_density_mean_and_sampler_agree(name, rng):
    family = FAMILY_CLASSES[name]()
    eta = np.full(40_000, 0.4)
    y = family.sample(rng, eta, 0.7)
    assert family.check(y) is None
    assert family.link(family.mean(eta[:1])) == pytest.approx(0.4)
    # The mean of a lognormal response depends on its spread.
    with_spread = (
        family._given_parameters({"sigma": 0.7**0.5})[0] if name == "lognormal" else family
    )
    assert abs(y.mean() - with_spread.mean(eta)[0]) < 4 * y.std() / 200
    # Only normalised densities give a likelihood ratio of mean one.
    ratio = np.exp(family.log_likelihood(y, eta - 0.1, 0.6) - family.log_likelihood(y, eta, 0.7))
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / 200


@pytest.mark.parametrize("sampler", ["surrogate", "iwls", "laplace"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:.*(overdispersed|unreliable|robust=True)")
def test_every_family_does_everything(family, sampler, frame, tmp_path):
    res = quick(
        f"{RESPONSES[family]} ~ sel(x) + sex + re(site)", frame, family, sampler=sampler, draws=60
    )
    res.save(tmp_path / "fit")
    loaded = gamsel.load(tmp_path / "fit")
    assert loaded.summary().as_text() == res.summary().as_text()
    np.testing.assert_allclose(loaded.predict(frame), res.fittedvalues)
    assert not np.isnan(loaded.posterior_predictive(draws=5)).any()
    assert np.isfinite(
        [*loaded.residuals(), *loaded.residuals("deviance"), loaded.loo().elpd]
    ).all()


@pytest.mark.parametrize("bs", gamsel.smooths.registered_bases())
def test_every_basis_does_everything(bs, frame, tmp_path):
    res = quick(f"y ~ sel(x, bs={bs!r}, k=9) + g + sex", frame, draws=200)
    z, penalty = res.design["nonlin(x)"], gamsel.smooths.smooth(frame.x, bs=bs, k=9).penalty
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=1e-10)
    assert np.trace(z.T @ z) / len(z) == pytest.approx(1)
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(z.shape[1]), atol=1e-7)
    assert res.selection().verdict["x"] == "nonlinear"
    curve = res.effect("x", at=frame.x)["mean"]
    assert np.corrcoef(curve, np.cos((frame.x - 50) / 10))[0, 1] > 0.97
    res.save(tmp_path / "fit")
    assert gamsel.load(tmp_path / "fit").effect("x").equals(res.effect("x"))


def test_the_manuals_examples_are_registered():
    assert "inverse gaussian" in FAMILIES
    assert "legendre" in gamsel.smooths.registered_bases()


def test_built_in_names_cannot_be_replaced():
    with pytest.raises(gamsel.GamselError, match="built-in"):
        gamsel.register_family("cox", gamsel.Poisson)
    with pytest.raises(gamsel.GamselError, match="subclass"):
        gamsel.register_basis("mine", dict)
