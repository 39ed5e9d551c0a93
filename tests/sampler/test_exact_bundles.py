"""Correlated slopes and the groups' curves, against integration over their priors.

Nothing of gamsel's goes into the integrals but the design matrices and the prior scales.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp
from support import mcse, quick

import gamsel
from gamsel.core._arrays import dense

RUN = {"draws": 4000, "warmup": 200}


def monitored(res, names):
    """The draws of some auxiliary parameters and coefficients, and the inclusion probabilities."""
    draws = res.to_arviz().posterior
    each = [draws["auxiliary"].sel(quantity=name).to_numpy() for name in names]
    return np.dstack([*each, res.posterior["params"][..., -1], res.posterior["inclusion"]])


@pytest.mark.parametrize("sampler", ["surrogate", "iwls"])
def test_a_gaussian_model_matches_quadrature(sampler):
    rng, g, x = np.random.default_rng(4), np.repeat(np.arange(8), 4), np.tile(np.arange(4.0), 8)
    y = rng.normal(size=8)[g] * (0.5 + 0.4 * x) + 0.3 * x + 0.7 * rng.normal(size=32)
    scales = {"re(g)": (None, 8.0), "re(g, x)": (0.3, 3.0)}
    prior = gamsel.Prior(scales=scales, sd={"plain": 1e4})
    formula, data = "y ~ x + re(g, select=False) + re(g, slope=x)", {"g": g, "x": x, "y": y}
    res = quick(formula, data, prior=prior, sampler=sampler, **RUN)

    # In a balanced design, each group's mean and slope are bivariate normal, apart from the rest.
    z = np.column_stack([np.ones(4), (x[:4] - 1.5) / x.std()])
    lines = y.reshape(8, 4) @ z / 4
    within, between = np.sum((y.reshape(8, 4) - lines @ z.T) ** 2), 7 * np.cov(lines.T)
    level, slope, noise, rho = np.meshgrid(
        *(np.exp(np.linspace(*span, 45)) for span in ((-5, 3.5), (-16, 3), (-2.2, 1.2))),
        np.linspace(-0.975, 0.975, 40),
        indexing="ij",
        sparse=True,
    )
    a, b, c = level + noise / 4, slope + noise / 4, rho * np.sqrt(level * slope)
    trace = (b * between[0, 0] + a * between[1, 1] - 2 * c * between[0, 1]) / (a * b - c**2)
    fit = (a * b - c**2) ** -3.5 * noise**-8 * np.exp(-trace / 2 - within / (2 * noise))
    spike, slab = (slope * stats.betaprime(0.5, 5, scale=s).pdf(slope) for s in scales["re(g, x)"])
    mass = fit * level * stats.betaprime(0.5, 5, scale=8.0).pdf(level) * (spike + slab)
    values = [rho, level**0.5, slope**0.5 / x.std(), noise, lines[:, 1].mean() / x.std()]
    exact = [np.sum(mass * v) / mass.sum() for v in (*values, slab / (spike + slab))]

    draws = monitored(res, ["cor(g, x)", "sd(g)", "sd(g, x)", "sigma2"])
    assert 0.3 < exact[0] < 0.9 and 0.2 < exact[-1] < 0.8
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - exact) < 4 * mcse(draws))


def few_groups():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(6), 6)
    x, kind = np.tile(np.linspace(-1, 1, 6), 6), np.tile(list("abc"), 12)
    eta = np.array([-1, 0.6, 0, 1.2, -0.6, 0.3])[g] * (1 + x + (kind == "b"))
    data = pd.DataFrame({"g": g, "x": x, "kind": kind, "pair": g // 2, "size": g % 3})
    return data.assign(y=1 * (rng.random(36) < expit(eta)), t=rng.exponential(np.exp(-eta / 3)))


def log_likelihood(data, eta, family):
    if family == "binomial":
        return eta @ data.y.to_numpy() - np.logaddexp(0, eta).sum(axis=1)
    latest_first = eta[:, np.argsort(-data.t.to_numpy())]
    return np.sum(latest_first - np.logaddexp.accumulate(latest_first, axis=1), axis=1)


def prior_draws(rng, res, tied, number):
    """Each effect's coefficients; and the tied groups' correlations and variances."""
    widths = {name: part.stop - part.start for name, part in res.coef_slices.items()}
    variances = {
        name: 2 * rng.gamma(0.5, size=number) / rng.gamma(5, size=number) for name in widths
    }
    variances |= {name: np.ones(number) for name in widths if not name.startswith("re(")}
    coef = {
        n: rng.normal(size=(number, w)) * variances[n][:, None] ** 0.5 for n, w in widths.items()
    }
    sizes = [widths[name] // 6 for name in tied]
    shares = [size * rng.dirichlet(np.full(size, 1.5), number) for size in sizes]
    own = np.hstack([variances[name][:, None] * s for name, s in zip(tied, shares, strict=True)])
    # Unit vectors in one more dimension than they number have uniform correlations.
    rows = rng.normal(size=(number, sum(sizes), sum(sizes) + 1))
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    levels = own[..., None] ** 0.5 * rows @ rng.normal(size=(number, sum(sizes) + 1, 6))
    for name, part in zip(tied, np.split(levels, np.cumsum(sizes)[:-1], axis=1), strict=True):
        coef[name] = part.reshape(number, -1)
    return coef, np.sum(rows[:, 0] * rows[:, 1], axis=1), own, variances


@pytest.mark.parametrize(
    ("terms", "family"),
    [
        ("x + size + re(pair) + re(g) + re(g, slope=x)", "binomial"),
        ("kind + re(g) + re(g, slope=kind)", "binomial"),
        ("x + re(g) + re(g, slope=x) + re(g, curve=x, k=4)", "binomial"),
        ("x + re(g) + re(g, slope=x)", gamsel.Cox(baseline="partial")),
    ],
)
@pytest.mark.slow
def test_other_models_match_importance_sampling_from_the_prior(terms, family):
    data, is_binary = few_groups(), family == "binomial"
    formula = f"{'y' if is_binary else 'Surv(t, t > 0)'} ~ {terms}".replace(
        "g)", "g, select=False)"
    )
    model = gamsel.GAM.from_formula(formula, data, family)
    random = list(model.prior_scales.index)
    prior = gamsel.Prior(
        scales=dict.fromkeys(random, (2 - 1e-9, 2.0)),
        sd={"plain indicators" if "kind" in terms else "plain": 1},
        intercept=(0, 1) if is_binary else None,
    )
    res = quick(formula, data, family, prior=prior, **RUN)
    tied = [name for name in random if name.startswith("re(g") and "curve" not in name]

    coef, rho, own, variances = prior_draws(np.random.default_rng(0), res, tied, 400_000)
    eta = sum(values @ dense(res.design[name]).T for name, values in coef.items())
    logs = log_likelihood(data, eta, family)
    weights = np.exp(logs - logsumexp(logs))
    values = np.column_stack(
        [
            rho,
            own[:, 0] ** 0.5,
            *(variances[n] ** 0.5 for n in random),
            coef[tied[1]][:, 3],
            eta[:, 20],
        ]
    )
    exact = weights @ values
    error = np.sqrt(weights**2 @ (values - exact) ** 2)

    draws, name = res.posterior, next(n for n in res.auxiliary().index if n.startswith("cor"))
    matrix = np.hstack([dense(res.design[name]) for name in res.coef_slices])
    of_levels = draws["coef"][..., res.coef_slices[tied[1]]][..., 3], draws["coef"] @ matrix[20]
    draws = np.dstack(
        [monitored(res, [name, "sd(g)"])[..., :2], draws["variance"] ** 0.5, *of_levels]
    )
    assert error[0] < 0.03
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - exact) < 4 * np.hypot(error, mcse(draws)))
