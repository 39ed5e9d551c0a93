"""How often tv(), by= and the interaction are selected, and negbin's false selections.

Each effect is sized so that a classical test has about 90% power. That is a t test of the product
term, or for tv() the Grambsch-Therneau test on the ranks of the event times. The test is either
told the true main effects, or estimates them by splines as gamsel must.
"""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import each, fit, options, show
from scipy import stats

import gamsel

N = 1000
SIGNAL = stats.norm.ppf(0.975) + stats.norm.ppf(0.9)
FORMULAS = {
    "tv(x)": "Surv(t, d) ~ sel(x) + sel(z) + tv(x)",
    "x:g": "y ~ sel(x) + sel(z) + sel(g) + sel(x, by=g)",
    "x:z": "y ~ sel(x) + sel(z) + sel(x, z)",
}
SHORT = {"chains": 2, "draws": 500, "warmup": 150}


def survival_times(rng: np.random.Generator, eta: Any, x: Any, present: bool) -> dict[str, Any]:
    """The effect of x fades as exp(-t), which is near uniform over the 820 or so events."""
    grid = np.linspace(0, 2, 401)
    fading = np.exp(-(grid[1:] + grid[:-1]) / 2) - 0.6
    size = present * SIGNAL / (0.25 * np.sqrt(820))
    hazard = np.exp(eta[:, None] + size * x[:, None] * fading)
    cumulative = np.pad(np.cumsum(hazard * np.diff(grid), axis=1), ((0, 0), (1, 0)))
    t = np.array([np.interp(rng.exponential(), row, grid) for row in cumulative])
    return {"t": t, "d": t < 2}


def trend_test(data: pd.DataFrame, x: Any, mains: Any) -> float:
    """The score test for x times the rank of time, at the partial likelihood's maximum."""
    order = np.argsort(-data.t.to_numpy(), kind="stable")
    columns, events = np.column_stack([x, mains])[order], data.d.to_numpy()[order]
    risk = np.exp(columns @ sm.PHReg(data.t.to_numpy()[order], columns, events).fit().params)
    total = np.cumsum(risk)[:, None]
    mean = np.cumsum(risk[:, None] * columns, axis=0) / total
    squares = np.cumsum(risk[:, None, None] * columns[:, :, None] * columns[:, None], axis=0)
    spread = (squares / total[..., None] - mean[:, :, None] * mean[:, None])[events]
    rank = np.linspace(1, -1, events.sum())
    across = rank @ spread[:, 0]
    variance = rank**2 @ spread[:, 0, 0] - across @ np.linalg.solve(spread.sum(axis=0), across)
    return float(stats.chi2(1).sf((rank @ (columns - mean)[events, 0]) ** 2 / variance))


def replicate(seed: int, term: str, present: bool, curved: bool, told: bool) -> tuple[bool, bool]:
    rng = np.random.default_rng(seed)
    scores = rng.multivariate_normal([0, 0, 0], np.full((3, 3), 0.3) + 0.7 * np.eye(3), N)
    x = stats.zscore(np.floor(45 * stats.norm.cdf(scores[:, 0])))  # like age in whole years
    z, g = stats.zscore(stats.norm.cdf(scores[:, 1])), (scores[:, 2] > 0) * 1.0
    data = pd.DataFrame({"x": x, "z": z, "g": g})
    mains = np.column_stack([np.sin(2.5 * x), z**2 - 1] if curved else [z])
    eta = 0.3 * x + mains @ ([0.8, 0.6] if curved else [0.3])
    if term == "tv(x)":
        data = data.assign(**survival_times(rng, eta, x, present))
        p_value = trend_test(data, x, mains)
    else:
        known = np.column_stack([np.ones(N), x, z, g, mains[:, : 2 * curved]])
        if not told:
            splines = (gamsel.smooths.smooth(v).nonlinear(v) for v in (x, z))
            known = np.column_stack([known[:, :4], *splines])
        product = x * (g if term == "x:g" else z)
        added = np.linalg.norm(sm.OLS(product, known).fit().resid)
        data["y"] = rng.normal(eta + 0.4 * g * (term == "x:g") + present * SIGNAL / added * product)
        p_value = sm.OLS(data.y.to_numpy(), np.column_stack([product, known])).fit().pvalues[0]
    verdict = fit(FORMULAS[term], data, seed=seed, **SHORT).selection().verdict[term]
    return verdict != "none", p_value < 0.05


def false_selections(seed: int, truth: str, family: str) -> float:
    data = gamsel.datasets.simulate(truth, seed=seed)
    res = fit(data.attrs["formula"], data, family, seed=seed, **SHORT)
    absent = ["lin(d1)", "spat(sx, sy)", *(f"lin(x{j})" for j in (3, 4, 7, 8))]
    return float((res.inclusion[absent + [f"nonlin(x{j})" for j in (1, 2, 7, 8)]] >= 0.5).mean())


if __name__ == "__main__":
    args = options(__doc__, replicates=200, parts=[*FORMULAS, "negbin"])
    rows = []
    # The columns of the table: is the effect present, and is the classical test told the truth?
    columns = {"Absent": (False, True), "Present, oracle test": (True, True)}
    columns |= {"Present, spline test": (True, False)}
    for t, term in enumerate(FORMULAS):
        for curved in (False, True) if term in args.only else ():
            row = {"Term": f"`{FORMULAS[term].split(' + ')[-1]}`"}
            row["Main effects"] = "curved" if curved else "linear"
            for name, (present, told) in columns.items():
                if told or term != "tv(x)":
                    first = args.replicates * (8 * t + 4 * (not told) + 2 * curved + present)
                    cases = (
                        (first + i, term, present, curved, told) for i in range(args.replicates)
                    )
                    ours, classical = np.mean(each(replicate, cases, args.jobs), axis=0)
                    row[name] = f"{ours:.1%} ({classical:.1%})"
            rows.append(row)
    show("Selected (classical test)", rows)
    if "negbin" in args.only:
        rows = []
        for truth, family in (("poisson", "poisson"), ("negbin", "negbin"), ("negbin", "poisson")):
            cases = ((seed, truth, family) for seed in range(args.replicates // 2))
            rates = each(false_selections, cases, args.jobs)
            rate = f"{np.mean(rates):.1%} ± {100 * stats.sem(rates):.1f}"
            rows.append({"Counts": truth, "Family": family, "Absent effects selected": rate})
        show("False selections", rows)
