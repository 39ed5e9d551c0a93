"""The samplers against numerical integration of the posterior.

The model has an intercept, lin(x) of one column and nonlin(x) of two. Nothing of gamsel's goes
into the integral but the design matrices and the prior scales.
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, gammaln, logsumexp
from support import assert_same_posterior, mcse, quick

import gamsel
from gamsel.sampler import _chains, _plan
from gamsel.sampler._plan import Plan
from gamsel.sampler._surrogate import Surrogate
from gamsel.sampler._tuning import Tuning

X = np.linspace(0, 1, 6)
FORMULA = "y ~ sel(x, k=4, degree=2)"
SCALES = {
    "nbpss": {"lin(x)": (0.05, 6.0), "nonlin(x)": (0.05, 4.0)},
    "ssgl": {"lin(x)": (0.02, 0.5), "nonlin(x)": (0.02, 0.4)},
}
# The prior of the line's and the curve's indicators. A uniform global omega makes equal ones twice
# as likely as unequal ones. Under the learned prior, the two rates have the means 0.35 and 0.4.
PAIRS = {
    "effect": np.ones((2, 2)),
    "global": 1 + np.eye(2),
    "learned": np.array([[0.65, 0.35 * 0.4 * 0.2], [0.35 * 0.6, 0.35 * 0.4 * 0.8]]),
}


@cache
def data_for(case):
    rng, x = np.random.default_rng(3), np.repeat(X, 8)
    eta = 0.9 * (x - 0.5) + 0.4 * np.cos(2 * np.pi * x)
    if case == "sparse":  # four events, so that the likelihood is far from quadratic
        return pd.DataFrame({"x": x, "y": np.isin(np.arange(48), [30, 41, 42, 45]) * 1}), "poisson"
    y = {
        "gaussian": eta + rng.normal(size=48),
        "binomial": rng.binomial(1, expit(2 * eta)),
        "poisson": rng.poisson(np.exp(eta)),
    }[case]
    return pd.DataFrame({"x": x, "y": y}), case


def norm_weights(kind, d, scale, r):
    """The prior mass of each point of a grid of norms that is uniform in log r."""
    tau2 = np.exp(np.linspace(-32, 12, 1500))
    mixing = stats.betaprime(0.5, 5, scale=scale) if kind == "nbpss" else None
    mixing = mixing or stats.gamma((d + 1) / 2, scale=scale)
    density = stats.chi(d, scale=np.sqrt(tau2)).pdf(r[:, None]) @ (mixing.pdf(tau2) * tau2)
    return density * r / (density @ r)


@cache
def integrate(case, kind):
    """For each pair of indicators, the evidence and the posterior means of the coefficients."""
    data, family = data_for(case)
    design = quick(FORMULA, data, family).design
    line, curve = design["lin(x)"][::8, 0], design["nonlin(x)"][::8]
    sums, squares = data.groupby("x").y.sum().to_numpy(), (data.y**2).sum()
    r = np.exp(np.linspace(np.log(2e-5), np.log(12), 90))
    slope = np.concatenate([-r, r])
    angle = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    bend = r[:, None, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    shape = slope[:, None, None, None] * line + bend @ curve.T  # slope, norm, angle, x
    if family == "gaussian":  # the intercept and the variance integrate in closed form
        rss = squares - 2 * shape @ sums + 8 * (shape**2).sum(-1) - sums.sum() ** 2 / 48
        log_fit, level = -47 / 2 * np.log(rss), np.full(rss.shape, sums.sum() / 48)
    elif family == "poisson":  # so does exp(intercept), which is gamma
        total = np.log(8) + logsumexp(shape, axis=-1)
        log_fit = shape @ sums - sums.sum() * total
        level = stats.loggamma(sums.sum()).mean() - total
    else:
        levels = np.linspace(-3, 3, 25)
        logs = np.array(
            [(shape + a) @ sums - 8 * np.log1p(np.exp(shape + a)).sum(-1) for a in levels]
        )
        log_fit = logsumexp(logs, axis=0)
        level = np.tensordot(levels, np.exp(logs - log_fit), axes=1)
    fit, found = np.exp(log_fit - log_fit.max()), {}
    for g1, g2 in product((0, 1), repeat=2):
        first = np.tile(norm_weights(kind, 1, SCALES[kind]["lin(x)"][g1], r), 2)
        second = norm_weights(kind, 2, SCALES[kind]["nonlin(x)"][g2], r)
        mass = fit * first[:, None, None] * second[:, None]
        values = level, slope[:, None, None], bend[..., 0], bend[..., 1]
        found[g1, g2] = mass.sum(), np.array([(mass * v).sum() for v in values]) / mass.sum()
    return found


def exact(case, kind, omega):
    """The probability of each pair of indicators, and the posterior means."""
    found = integrate(case, kind)
    mass = {g: e * PAIRS[omega][g] for g, (e, _) in found.items()}
    chance = {g: value / sum(mass.values()) for g, value in mass.items()}
    inclusion = [sum(p for g, p in chance.items() if g[j]) for j in (0, 1)]
    return chance, np.concatenate([inclusion, sum(chance[g] * found[g][1] for g in found)])


def sample(case, kind, omega, **options):
    prior = gamsel.Prior(kind, omega, scales=SCALES[kind])
    return quick(FORMULA, *data_for(case), prior=prior, **{"draws": 2500, "warmup": 200} | options)


def errors(res, case, kind, omega):
    """In Monte Carlo standard errors."""
    draws = np.concatenate([res.posterior["inclusion"], res.posterior["coef"]], axis=-1)
    assert np.all(mcse(draws) < 0.12 * draws.std(axis=(0, 1))), "too noisy to show anything"
    return np.abs(draws.mean(axis=(0, 1)) - exact(case, kind, omega)[1]) / mcse(draws)


@pytest.mark.parametrize("sampler", ["surrogate", pytest.param("iwls", marks=pytest.mark.slow)])
@pytest.mark.parametrize("omega", list(PAIRS))
@pytest.mark.parametrize("kind", ["nbpss", "ssgl"])
@pytest.mark.parametrize("case", ["gaussian", "binomial", "poisson"])
def test_posterior_matches_integration(case, kind, omega, sampler):
    assert errors(sample(case, kind, omega, sampler=sampler), case, kind, omega).max() < 4


def test_the_cases_are_undecided():
    for case in ("gaussian", "binomial", "poisson"):
        assert any(0.2 < p < 0.8 for p in exact(case, "nbpss", "effect")[1][:2])


def test_poor_quadratic_needs_the_correction():
    setting = "sparse", "nbpss", "effect"
    assert errors(sample(*setting, draws=6000), *setting).max() < 4
    uncorrected = sample(*setting, draws=6000, sampler="laplace")
    assert errors(uncorrected, *setting).max() > 10


@pytest.mark.parametrize("omega", ["global", "learned"])
def test_top_models_match_integration(omega):
    table = sample("poisson", "nbpss", omega).top_models(4)
    chance = exact("poisson", "nbpss", omega)[0]
    assert table.probability.sum() == pytest.approx(1)
    for effects, probability in zip(table.effects, table.probability, strict=True):
        pair = int("lin(x)" in effects), int("nonlin(x)" in effects)
        assert probability == pytest.approx(chance[pair], abs=0.035)  # four Monte Carlo errors


@pytest.mark.parametrize("omega", list(PAIRS))
def test_the_chance_to_matter_and_bayes_factors_match_integration(omega):
    res, chance = sample("poisson", "nbpss", omega), exact("poisson", "nbpss", omega)[0]
    odds = (1 - chance[0, 0]) / chance[0, 0] / (3 if omega == "effect" else 1)
    assert res.importance().p_matters["x"] == pytest.approx(odds / (1 + odds), abs=0.03)
    if omega != "learned":
        return
    # The factor compares the line's spike and slab under the curve's own prior.
    evidence, of_curve = integrate("poisson", "nbpss"), PAIRS[omega].sum(axis=0)
    spike, slab = (sum(evidence[g, h][0] * of_curve[h] for h in (0, 1)) for g in (0, 1))
    assert res.anova().bayes_factor["lin(x)"] == pytest.approx(slab / spike, rel=0.25)


PLANS = {
    "long look ahead": ([(0, 4)], {"lookahead": 8, "tail_period": 8}),
    "tail steps": ([(0, 4)], {"lookahead": 1, "tail_period": 1}),
    "many sweeps": ([(0, 4)], {"sweeps": 5, "tail_period": 8}),
    "blocks": ([(0, 2), (2, 4)], {"tail_period": 2}),
    "damped blocks": ([(0, 2), (2, 4)], {"damping": (1, 3), "tail_period": 1}),
    "a cut effect": ([(0, 1), (1, 3), (3, 4)], {}),
}


@pytest.mark.parametrize("case", ["sparse", "gaussian"])
@pytest.mark.parametrize("plan", PLANS)
def test_every_plan_of_the_warmup_is_exact(plan, case, monkeypatch):
    parts, options = PLANS[plan]
    if case == "gaussian" and len(parts) == 1:
        case = "binomial"  # a Gaussian model in one block needs no correction

    def adapt(rng, target, hyper, state, quadratic, tick):
        rescaling = np.array([0, 0.5, 0.5]) if plan == "tail steps" else None
        tuning = Tuning(target.per_column(1 / state.variance), (0.4, 0.4), rescaling=rescaling)
        segments = tuple(slice(*part) for part in parts)
        return Surrogate(target, hyper, quadratic, Plan(segments, **options), tuning)

    monkeypatch.setattr(_chains, "adapt", adapt)
    setting = case, "nbpss", "global"
    assert errors(sample(*setting, draws=3000), *setting).max() < 4


@pytest.mark.parametrize("own_steps", [True, False])
def test_random_intercept_matches_integration(own_steps, monkeypatch):
    monkeypatch.setattr(_plan, "is_drawn_by_level", lambda *args: own_steps)
    successes = np.array([0, 1, 1, 2, 2, 2, 3, 4, 4, 0, 3, 1])
    data = pd.DataFrame({"s": successes, "f": 4 - successes, "g": range(12)})
    prior = gamsel.Prior(scales={"re(g)": (0.2, 10.0)})
    res = quick("cbind(s, f) ~ re(g)", data, prior=prior, draws=2500, warmup=200)

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    level, tau2 = np.linspace(-5, 5, 101)[:, None], np.exp(np.linspace(-25, 5, 300))
    chance = expit(level[..., None] + np.sqrt(tau2)[:, None] * nodes)
    fit = np.prod([(chance**s * (1 - chance) ** (4 - s)) @ weights for s in successes], axis=0)
    spike, slab = (fit * tau2 * stats.betaprime(0.5, 5, scale=c).pdf(tau2) for c in (0.2, 10.0))
    both = (spike + slab) / (spike + slab).sum()
    truth = [slab.sum() / (spike + slab).sum(), (both * level).sum(), (both * tau2**0.5).sum()]
    posterior = res.posterior
    draws = [
        posterior["inclusion"][..., 0],
        posterior["coef"][..., 0],
        posterior["variance"][..., 0] ** 0.5,
    ]
    draws = np.stack(draws, axis=-1)
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))


@pytest.mark.parametrize("classes_have_own_steps", [True, False])
def test_nested_effects_match_integration(classes_have_own_steps, monkeypatch, rng):
    """Balanced and with known noise, each stratum's sum of squares is a scaled chi-squared."""
    monkeypatch.setattr(_plan, "_MOST_SWEPT_LEVELS", 20)
    monkeypatch.setattr(_plan, "_FEW_LEVELS", 2 if classes_have_own_steps else 12)
    classes, pupils, tests = 8, 4, 3
    x = np.tile([-1.0, 1.0], classes * pupils // 2).reshape(classes, pupils, 1)
    y = rng.normal(0, 0.4, (classes, 1, 1)) + rng.normal(0, 0.7, x.shape) + 0.3 * x
    y = y + rng.normal(size=(classes, pupils, tests))
    pupil = np.arange(y.size) // tests
    data = {"y": y.ravel(), "x": x.ravel()[pupil], "pupil": pupil, "room": pupil // pupils}
    scales = dict.fromkeys(["lin(x)", "re(room)", "re(pupil)"], (0.2, 10.0))
    prior = gamsel.Prior(scales=scales, variance=(1e8, 1e8))
    res = quick("y ~ lin(x) + re(room) + re(pupil)", data, prior=prior, draws=3000, warmup=100)

    grid = np.exp(np.linspace(-20, 4, 90))
    line, room, own = variances = np.meshgrid(grid, grid, grid, indexing="ij", sparse=True)
    means, along = y.mean(axis=2), (x * y).sum() ** 2 / y.size
    strata = [
        (1, along, y.size * line / 4),  # two values are coded one apart
        (classes - 1, y.size * means.mean(axis=1).var(), pupils * tests * room),
        (classes * (pupils - 1) - 1, y.size * means.var(axis=1).mean() - along, 0),
    ]
    weight = 1.0
    for freedom, squares, more in strata:
        spread = 1 + tests * own + more
        weight = weight * spread ** (-freedom / 2) * np.exp(-squares / spread / 2)
    for tau2 in variances:
        weight = weight * tau2 * sum(stats.betaprime(0.5, 5, scale=c).pdf(tau2) for c in (0.2, 10))
    truth = [(weight * np.sqrt(tau2)).sum() / weight.sum() for tau2 in variances]
    draws = res.posterior["variance"][..., :3] ** 0.5
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))


@pytest.mark.parametrize("omega", ["effect", "global"])
def test_correlated_lines_match_integration(omega, rng):
    """With known noise and a flat prior for z, only the two variances are left to integrate."""
    x = rng.normal(size=(60, 1)) + rng.normal(0, 0.3, (60, 3))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x[:, 0] + rng.normal(size=60)
    data = pd.DataFrame(x, columns=["a", "b", "z"]).assign(y=y)
    scales = dict.fromkeys(["lin(a)", "lin(b)"], (0.05, 20.0))
    prior = gamsel.Prior(scales=scales, variance=(1e8, 1e8), omega=omega, sd={"plain": 1e4})
    res = quick("y ~ lin(a) + lin(b) + z", data, prior=prior, draws=3000, warmup=100)

    lines = x[:, :2] - np.outer(x[:, 2], x[:, 2] @ x[:, :2]) / 60
    grid = np.exp(np.linspace(-22, 6, 150))
    tau2 = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
    covariance = np.linalg.inv(lines.T @ lines + np.eye(2) / tau2[..., None])
    mean = covariance @ (y @ lines)
    fit = np.sqrt(np.linalg.det(covariance) / tau2.prod(axis=-1)) * np.exp(mean @ (y @ lines) / 2)
    each = np.array([grid * stats.betaprime(0.5, 5, scale=c).pdf(grid) for c in (0.05, 20.0)])
    together = 1 + np.eye(2) * (omega == "global")  # under a shared uniform omega
    weight = np.einsum("gh,gi,hj,ij->ghij", together, each, each, fit)
    weight /= weight.sum()
    truth = [weight[1].sum(), weight[:, 1].sum(), *np.einsum("ghij,ijk->k", weight, mean)]
    draws = np.concatenate([res.posterior["inclusion"], res.posterior["coef"][..., -2:]], axis=-1)
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))
    assert res.diagnostics()["ess_bulk"].min() > 0.5 * draws[..., 0].size


def test_negbin_dispersion_matches_integration():
    y = np.array([0, 0, 1, 1, 2, 2, 3, 5, 7, 12, 0, 4])
    res = quick("y ~ 1", {"y": y}, "negbin", draws=2000, warmup=100)
    level, root = np.linspace(-2, 5, 200)[:, None], np.linspace(0.005, 5, 500)
    size = root**-2
    logs = stats.nbinom.logpmf(y[:, None, None], size, size / (size + np.exp(level))).sum(0) - root
    mass = np.exp(logs - logsumexp(logs))
    draws = np.stack([res.posterior["coef"][..., 0], res.posterior["dispersion"]], axis=-1)
    truth = (mass * level).sum(), (mass * root**2).sum()
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))


def test_weibull_matches_integration(rng):
    t = np.minimum(rng.weibull(1.5, 15), 1.3)
    d = t < 1.3
    prior = gamsel.Prior(intercept=(0, 2))
    res = quick("Surv(t, d) ~ 1", {"t": t, "d": d}, "weibull", prior=prior, draws=2000, warmup=100)
    level, shape = np.linspace(-3, 3, 300)[:, None, None], np.linspace(0.01, 6, 300)[:, None]
    times = stats.weibull_min(shape, scale=np.exp(-level / shape))
    logs = np.where(d, times.logpdf(t), times.logsf(t)).sum(axis=-1)
    logs += stats.norm(0, 2).logpdf(level[..., 0]) + stats.norm(1, 10).logpdf(shape[:, 0])
    mass, draws = np.exp(logs - logsumexp(logs)), res.posterior["coef"]
    truth = (mass * level[..., 0]).sum(), (mass * shape[:, 0]).sum()
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * mcse(draws))


def test_gaussian_variance_has_its_closed_form(rng):
    y = rng.normal(3, 2, 12)
    draws = quick("y ~ 1", {"y": y}, draws=3000, prior=gamsel.Prior(variance=(2, 5)))
    shape, scale = 2 + 11 / 2, 5 + 12 * y.var() / 2
    sd = np.sqrt(draws.posterior["dispersion"])
    truth = np.sqrt(scale) * np.exp(gammaln(shape - 0.5) - gammaln(shape))
    assert abs(sd.mean() - truth) < 4 * mcse(sd)


@pytest.mark.slow
def test_samplers_agree_on_cox_with_a_surface():
    data = gamsel.datasets.simulate("cox", 300, seed=4, surface=0.25)
    formula = "Surv(time, event) ~ sel(x2) + sel(x3) + sel(d1) + spat(sx, sy, k=4)"
    fast = gamsel.fit(formula, data, seed=1)
    plain = quick(formula, data, sampler="iwls", draws=4000, warmup=300, chains=2)
    assert_same_posterior(fast, plain)
    surfaces = [r.posterior["coef"][..., r.coef_slices["spat(sx, sy)"]] for r in (fast, plain)]
    gap = np.abs(surfaces[0].mean(axis=(0, 1)) - surfaces[1].mean(axis=(0, 1)))
    assert np.all(gap < 4.5 * np.hypot(*map(mcse, surfaces)))
