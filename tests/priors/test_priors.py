import numpy as np
import pytest
from scipy import integrate, special, stats
from support import quick

import gamsel
from gamsel import GAM, Prior, priors

NORM_DENSITIES = {  # at r = 0.01, 1 and 5, by numerical integration
    1: [7.01027067343, 0.071065011046, 8.31808863108e-6],
    10: [0.843304611273, 0.435899189203, 0.00132919626641],
    63: [0.313799227331, 0.286579528111, 0.0485424126574],
    200: [0.174670043026, 0.16987417753, 0.0907489400976],
}


@pytest.mark.parametrize("d", NORM_DENSITIES)
def test_norm_density_reference_values(d):
    np.testing.assert_allclose(
        priors.nbpss_norm_density([0.01, 1, 5], d), NORM_DENSITIES[d], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("d", "scale", "a", "b"), [(1, 1, 0.5, 5), (9, 0.02, 2, 3), (2000, 3, 0.5, 5)]
)
def test_norm_density_integrates_to_one_and_to_its_mean(d, scale, a, b):
    s = np.linspace(-25, 12, 2500)
    r = np.exp(s)
    mass = priors.nbpss_norm_density(r, d, scale, a, b) * r
    assert integrate.trapezoid(mass, s) == pytest.approx(1, rel=1e-7)
    assert integrate.trapezoid(mass * r, s) == pytest.approx(
        priors.nbpss_expected_norm(d, scale, a, b)
    )


def test_marginal_density_is_kummers_function():
    coef, (c, a, b) = np.array([[0.3, -0.2], [2.0, 1.0]]), (0.7, 0.5, 5)
    kummer = special.hyperu(b + 1, 2 - a, (coef**2).sum(axis=1) / (2 * c))
    truth = special.gamma(b + 1) / (2 * np.pi * c * special.beta(a, b)) * kummer
    np.testing.assert_allclose(priors.nbpss_density(coef, c, a, b), truth, rtol=1e-6)
    x = np.array([-1, 0.1, 3])
    np.testing.assert_allclose(priors.variance_density(x, c), stats.betaprime(a, b, scale=c).pdf(x))


def test_norm_density_at_the_origin_and_in_the_tail():
    density = priors.nbpss_norm_density
    assert density(0, 1) == density(0, 5, a=0.3) == np.inf
    assert density(0, 5, a=0.8) == 0
    assert density(0, 5) == pytest.approx(density(1e-7, 5))
    assert density(0, 1, a=2) == pytest.approx(density(1e-7, 1, a=2))
    assert np.diff(density([1e4, 1e5], 9, log=True)) / np.log(10) == pytest.approx(-11, abs=1e-3)
    assert priors.nbpss_expected_norm(3, b=0.5) == np.inf


def test_group_lasso_is_a_gamma_mixture_of_normals():
    coef, mixing = np.array([0.3, -0.5, 0.1]), stats.gamma(2, scale=0.4)
    truth = mixing.expect(lambda v: stats.norm(0, np.sqrt(v)).pdf(coef).prod())
    assert priors.ssgl_density(coef, 0.4) == pytest.approx(truth)
    norm = stats.gamma(3, scale=np.sqrt(0.2))
    assert priors.ssgl_norm_density(0.8, 3, 0.4) == pytest.approx(norm.pdf(0.8))
    assert priors.ssgl_expected_norm(3, 0.4) == pytest.approx(norm.mean())


def sizes(rng, z, variance):
    coef = rng.standard_normal((len(variance), z.shape[1])) * np.sqrt(variance)[:, None]
    return np.sqrt(((coef @ (z.T @ z / len(z))) * coef).sum(axis=1))


@pytest.mark.parametrize("negligible", [None, 0.02])
def test_scales_give_the_stated_probabilities(frame, rng, negligible):
    formula = "Surv(t, d) ~ sel(z) + sel(g) + sel(sex) + spat(u, v)"
    res = quick(formula, frame, prior=Prior(negligible=negligible))
    small = negligible or 1.25 / np.sqrt(frame.d.sum())
    for name, (spike, slab) in res.prior_scales.iterrows():
        size = sizes(rng, res.design[name], stats.betaprime(0.5, 5).rvs(60_000, random_state=rng))
        assert np.mean(np.sqrt(spike) * size <= small) == pytest.approx(0.9, abs=0.006)
        assert np.mean(np.sqrt(slab) * size <= max(small, 0.05)) == pytest.approx(0.15, abs=0.006)


def test_group_lasso_scales(frame, rng):
    res = quick("Surv(t, d) ~ sel(z) + spat(u, v)", frame, prior=Prior("ssgl"))
    for name, (spike, slab) in res.prior_scales.iterrows():
        z = res.design[name]
        size = sizes(rng, z, rng.gamma((z.shape[1] + 1) / 2, size=60_000))
        small = np.sqrt(spike) * size <= 1.25 / np.sqrt(frame.d.sum())
        assert small.mean() == pytest.approx(0.9, abs=0.006)
        assert np.sqrt(slab) * size.mean() == pytest.approx(0.75, rel=0.02)


def test_huge_effect_widens_its_own_slab_only(frame):
    calm = GAM.from_formula("y ~ sel(x) + sel(z)", frame).prior_scales
    res = quick("y ~ sel(x) + sel(z)", frame.assign(y=frame.y + 1000 * frame.z), draws=300)
    ratio = (res.prior_scales / calm).to_numpy()
    assert res.prior_scales.slab["lin(z)"] > 1e5
    np.testing.assert_allclose(ratio[[0, 1, 3], 0], 1, atol=0.1)
    assert res.params["z"] == pytest.approx(1000, abs=0.2)


def test_scales_do_not_depend_on_the_seed(frame):
    a, b = (quick("y ~ sel(x)", frame, seed=seed).prior_scales for seed in (1, 2))
    assert a.equals(b)


def test_prior_inclusion_moves_the_odds_and_not_the_bayes_factor(frame):
    priors_ = Prior(), Prior(inclusion={"lin(z)": 0.9})
    even, keen = (quick("y ~ sel(x) + lin(z)", frame, prior=p, draws=3000).anova() for p in priors_)
    assert keen.inclusion["lin(z)"] > even.inclusion["lin(z)"] + 0.3
    assert keen.bayes_factor["lin(z)"] == pytest.approx(even.bayes_factor["lin(z)"], rel=0.2)


def test_proper_intercept_and_plain_sd_are_used(frame):
    res = quick("y ~ z", frame, prior=Prior(intercept=(5, 1e-4), sd={"plain": 1e-5}))
    assert res.params.to_numpy() == pytest.approx([5, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "nbps"}, "Did you mean 'nbpss'"),
        ({"inclusion": 1}, "inclusion.*below 1"),
        ({"negligible": -1}, "negligible.*above 0"),
        ({"shapes": 3}, "pair"),
        ({"scales": {"lin(xx)": (1, 2)}}, r"Did you mean 'lin\(x\)'"),
        ({"scales": {"lin(x)": (2, 1)}}, "narrower"),
        ({"variance": (1, 1)}, "Gaussian"),
    ],
)
def test_bad_priors(frame, options, message):
    with pytest.raises(gamsel.GamselError, match=message):
        GAM.from_formula("hit ~ sel(x)", frame, "binomial", prior=Prior(**options))


def test_a_robust_fits_sensitivity_is_to_the_scales_that_it_names(rng):
    columns = np.linalg.qr(np.column_stack([np.ones(200), rng.normal(size=(200, 2))]))[0] * 200**0.5
    data = {"x": columns[:, 1], "y": columns[:, 1] / 20 + columns[:, 2]}
    res = quick("y ~ lin(x)", data, robust=True, draws=1000)
    spike, slab = res.prior_scales.loc["lin(x)"]
    prior = gamsel.Prior(scales={"lin(x)": (spike, slab / 36)})
    by_hand = quick("y ~ lin(x)", data, robust=True, draws=1000, prior=prior).inclusion["lin(x)"]
    assert by_hand > res.inclusion["lin(x)"] + 0.15
    assert res.prior_sensitivity(6).narrow_slab["lin(x)"] == pytest.approx(by_hand, abs=0.04)
