"""Simulation-based calibration (Talts et al., 2018), and the coverage of 95% bands."""

from typing import Any

import numpy as np
from common import each, fit, options, show
from scipy import integrate, special, stats

import gamsel
from gamsel.datasets._simulate import true_predictor

FAMILIES = ("gaussian", "binomial", "poisson", "negbin", "cox", "weibull")
SCALES = {"lin(x)": (0.02, 2.0), "nonlin(x)": (0.02, 2.0), "lin(z)": (0.02, 2.0)}
ROWS, END = 100, 2.0


def from_prior(rng: np.random.Generator, scale: float, d: int) -> tuple[float, np.ndarray]:
    variance = scale * rng.standard_gamma(0.5) / rng.standard_gamma(5)
    return variance, np.sqrt(variance) * rng.standard_normal(d)


def respond(rng: np.random.Generator, family: str, eta: np.ndarray) -> tuple[Any, float, Any]:
    """The response, the family's own parameter, and the prior settings that drew it."""
    if family == "gaussian":
        variance = 3 / rng.standard_gamma(4)
        return {"y": rng.normal(eta, np.sqrt(variance))}, variance, {"variance": (4, 3)}
    if family == "binomial":
        return {"y": rng.binomial(1, special.expit(eta))}, np.nan, {}
    if family == "poisson":
        return {"y": rng.poisson(np.exp(eta))}, np.nan, {}
    if family == "negbin":
        alpha = rng.exponential() ** 2
        return {"y": rng.poisson(rng.gamma(1 / alpha, alpha * np.exp(eta)))}, alpha, {}
    needed = rng.exponential(size=len(eta)) * np.exp(-eta)
    if family == "weibull":
        own = stats.truncnorm(-1 / 0.25, np.inf, 1, 0.25).rvs(random_state=rng)
        times, settings = needed ** (1 / own), {"sd": {"baseline shape": 0.25}}
    else:
        spline, grid = (
            gamsel.smooths.smooth(np.linspace(0, END, 201), k=10),
            np.linspace(0, END, 2001),
        )
        own = rng.normal(0, 0.3)
        log_hazard = (
            own * spline.linear(grid)[:, 0] + spline.nonlinear(grid) @ from_prior(rng, 1, 8)[1]
        )
        cumulative = integrate.cumulative_trapezoid(np.exp(log_hazard), grid, initial=0)
        times = np.interp(needed, cumulative, grid)
        settings = {"sd": {"baseline slope": 0.3}, "scales": SCALES | {"baseline curve": (None, 1)}}
    return {"t": np.minimum(times, END), "d": times < END}, own, settings


def learned_indicators(rng: np.random.Generator) -> np.ndarray:
    """Of x's line and curve, and of z."""
    (x_matters, z_matters), curved = rng.random(2) < rng.uniform(0, 0.7), rng.uniform(0.1, 0.7)
    is_curved = x_matters and rng.random() < curved
    return 1 * np.array([rng.random() < 0.8 if is_curved else x_matters, is_curved, z_matters])


def draw_effects(
    rng: np.random.Generator, x: np.ndarray, z: np.ndarray, omega: str = "effect"
) -> tuple[Any, Any, Any]:
    """The indicators; each effect's variance and coefficients; and their sum in each row."""
    spline, slab = gamsel.smooths.smooth(x, k=7), rng.integers(2, size=3)
    slab = learned_indicators(rng) if omega == "learned" else slab
    columns = [spline.linear(x), spline.nonlinear(x), stats.zscore(z)[:, None]]
    drawn = [
        from_prior(rng, c[g], m.shape[1])
        for c, g, m in zip(SCALES.values(), slab, columns, strict=True)
    ]
    return slab, drawn, np.hstack(columns) @ np.concatenate([coef for _, coef in drawn])


def calibrate(seed: int, family: str, omega: str) -> list[float]:
    """The ranks of five true values among 99 draws, then the indicators and their probabilities."""
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, ROWS))
    while True:  # a condition on the data alone leaves the posterior calibrated
        (slab, drawn, eta), level = draw_effects(rng, x, z, omega), rng.normal(0, 0.5)
        eta += level
        response, own, settings = respond(rng, family, eta)
        if np.ptp(response.get("y", response.get("d")) * 1) > 0:  # so the knots end at END
            break
    res = fit(
        f"{'y' if 'y' in response else 'Surv(t, d)'} ~ sel(x, bs='ps', k=7) + lin(z)",
        {"x": x, "z": z} | response,
        gamsel.Cox("linear", ties="exact", baseline="spline") if family == "cox" else family,
        prior=gamsel.Prior(omega=omega, **{"scales": SCALES, "intercept": (0, 0.5)} | settings),
        seed=seed,
        chains=1,
        draws=990,
    )
    draws, where = {k: v[0, ::10] for k, v in res.posterior.items()}, res.coef_slices
    first = where.get("Intercept", where.get("baseline level")).start
    pairs = [
        (draws["coef"][:, first], level),
        (draws["coef"][:, where["lin(x)"].start], drawn[0][1][0]),
        (draws["coef"][:, where["nonlin(x)"].start], drawn[1][1][0]),
        (draws["variance"][:, res.prior_scales.index.get_loc("nonlin(x)")], drawn[1][0]),
        (draws.get("dispersion", draws["coef"][:, first + 1]), own),
    ]
    ranks = [np.nan if np.isnan(true) else np.sum(values < true) for values, true in pairs]
    return [*ranks, *slab, *res.inclusion]


def cover(seed: int, family: str) -> list[float]:
    """Pointwise coverage of the two lines and the four curves, and simultaneous coverage."""
    data = gamsel.datasets.simulate(family, seed=seed)
    res = fit(data.attrs["formula"], data, family, seed=seed, chains=2)
    pointwise, whole = [], []
    for name in (f"x{j}" for j in range(1, 7)):
        rows = data[:1].loc[[0] * len(data)].assign(**{name: data[name].to_numpy()})
        truth = true_predictor(rows)
        at = data[name].argsort().to_numpy()[10::20]
        truth = (truth - truth.mean())[at]
        for found, simultaneous in ((pointwise, False), (whole, True)):
            band = res.effect(name, data[name].to_numpy()[at], simultaneous=simultaneous)
            inside = (band.mean_ci_lower <= truth) & (truth <= band.mean_ci_upper)
            found.append(inside.all() if simultaneous else inside.mean())
    return [np.mean(pointwise), np.mean(pointwise[:2]), np.mean(pointwise[2:]), np.mean(whole)]


def calibration_row(family: str, found: np.ndarray) -> dict[str, str]:
    names = ["Level", "Slope", "Curve", "Curve's variance", "Family's own"]
    row = {"Family": family}
    for name, ranks in zip(names, found.T, strict=False):
        if not np.isnan(ranks).any():
            counts = np.bincount(ranks.astype(int) // 10, minlength=10)
            row[name] = f"{stats.chisquare(counts).pvalue:.2f}"
    slab, chance = found[:, 5:8], found[:, 8:]
    score = (slab - chance).sum() / np.sqrt((chance * (1 - chance)).sum())
    return row | {"Indicators": f"{2 * stats.norm.sf(abs(score)):.2f}"}


if __name__ == "__main__":
    args = options(__doc__, replicates=200, parts=["ranks", "coverage"])
    if "ranks" in args.only:
        models = [(family, "effect") for family in FAMILIES]
        models += [(family, "learned") for family in ("gaussian", "binomial", "cox")]
        seeds = np.arange(len(models) * args.replicates).reshape(len(models), -1).tolist()
        rows = (
            calibration_row(
                family + ", learned prior" * (omega == "learned"),
                np.array(each(calibrate, ((s, family, omega) for s in own), args.jobs)),
            )
            for (family, omega), own in zip(models, seeds, strict=True)
        )
        show("p-values for uniform ranks", rows)
    if "coverage" in args.only:
        names, rows = ["All six", "Lines", "Curves", "Simultaneous"], []
        for family in FAMILIES:
            cases = ((seed, family) for seed in range(args.replicates // 4))
            means = np.mean(each(cover, cases, args.jobs), axis=0)
            rows.append(
                {"Family": family} | {n: f"{m:.1%}" for n, m in zip(names, means, strict=True)}
            )
        show("Coverage of 95% bands", rows)
