"""Correlated slopes and the groups' curves: beside R, when absent, for a new group, and timed."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import each, fit, options, show
from scipy import special

TESTS = Path(__file__).parent.parent / "tests"
GROUPS, VISITS, NOISE = 60, 8, 0.5
NEW_GROUPS = 10  # in each replicate
SHORT = {"chains": 1, "draws": 600, "warmup": 100, "n_jobs": 1}
FORMULA = "y ~ s(x) + re(g) + re(g, slope=x) + re(g, curve=x)"
# The sd of the groups' slopes and of their bends, on the scale of a Gaussian response.
TRUTHS = {"levels": (0.0, 0.0), "levels and slopes": (1.5, 0.0), "all three": (1.5, 0.4)}
GAIN = {"gaussian": 1.0, "binomial": 2.0, "poisson": 0.6}


def predictor(rng: np.random.Generator, g: np.ndarray, x: np.ndarray, truth: str) -> np.ndarray:
    """The groups start nearly alike at x = 0, so their levels and slopes are correlated."""
    (slope, bend), own = TRUTHS[truth], rng.normal(size=(4, g.max() + 1))[:, g]
    bends = own[2] * np.cos(2 * np.pi * x) + own[3] * np.cos(3 * np.pi * x) / 2
    return np.sin(2.5 * x) - 0.7 + 0.4 * own[0] + slope * own[1] * x + bend * bends


def subjects(
    rng: np.random.Generator, family: str, truth: str, groups: int = GROUPS, visits: int = VISITS
) -> pd.DataFrame:
    g, visit = np.divmod(np.arange(groups * visits), visits)
    x = (visit + rng.random(len(g))) / visits
    eta = GAIN[family] * predictor(rng, g, x, truth)
    if family == "gaussian":
        y = rng.normal(eta, NOISE)
    elif family == "binomial":
        y = rng.binomial(1, special.expit(eta))
    else:
        y = rng.poisson(np.exp(1 + eta))
    return pd.DataFrame({"g": g, "x": x, "y": y})


def replicate(seed: int, family: str, truth: str) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    data = subjects(rng, family, truth)
    res = fit(FORMULA, data, family, seed=seed, **SHORT)
    is_selected = res.selection().verdict == "present"
    found = {"Slope": is_selected["re(g, x)"], "Curve": is_selected["re(g, curve=x)"]}
    if family == "gaussian":
        for end, x in (("Covered, first", data.x.min()), ("Covered, last", data.x.max())):
            band = res.get_prediction({"g": [-1], "x": [x]}).summary_frame().iloc[0]
            eta = predictor(rng, np.arange(NEW_GROUPS), np.full(NEW_GROUPS, x), truth)
            y = rng.normal(eta, NOISE)
            found[end] = np.mean((band.obs_ci_lower < y) & (y < band.obs_ci_upper))
    return found


def simulated(replicates: int, jobs: int) -> None:
    rows = []
    for family in GAIN:
        for truth in TRUTHS:
            number = replicates // (4 if truth == "all three" and family != "gaussian" else 1)
            found = pd.DataFrame(each(replicate, ((s, family, truth) for s in range(number)), jobs))
            shares = {name: f"{share:.1%}" for name, share in found.mean().items()}
            rows.append({"Family": family, "Groups differ in": truth, "Fits": number} | shares)
    show("Selected, and a new group's observation covered", rows)


def beside_r(replicates: int, jobs: int) -> None:
    """The studies of the tests, and the values that tests/reference/growth.R wrote."""
    sys.path += [str(TESTS), str(TESTS / "terms")]
    from support import from_r, real_data
    from test_growth import CURVES, STUDIES, always_in

    rows = []
    for study, (package, name, fixed, group, x, family) in STUDIES.items():
        res = fit(f"{fixed} + {always_in(group, x)}", real_data(package, name), family, seed=1)
        theirs = from_r(study, "growth")
        gaps = (res.params.to_numpy() - theirs.estimate) / theirs.se
        ratios = res.bse.to_numpy() / theirs.se
        rows.append(
            {
                "Data": f"{package} {name}",
                "Largest gap": f"{gaps.abs().max():.2f}",
                "Errors over lme4's": f"{ratios.min():.2f} to {ratios.max():.2f}",
                "ESS": f"{res.diagnostics().ess_bulk.min():,.0f}",
            }
        )
    show("Fixed effects beside lme4", rows)
    rows = []
    for model, (package, name, y, x, group) in CURVES.items():
        res = fit(f"{y} ~ re({group}, curve={x})", real_data(package, name), seed=1)
        theirs = from_r(model, "growth")
        gaps = (res.predict().to_numpy()[theirs.index.astype(int)] - theirs.estimate) / theirs.se
        rows.append({"Data": f"{package} {name}", "Gap": f"{np.sqrt(np.mean(gaps**2)):.2f}"})
    show("Fitted curves beside mgcv", rows)


def speed(replicates: int, jobs: int) -> None:
    rows = []
    for family in GAIN:
        data = subjects(np.random.default_rng(1), family, "all three", 500, 10)
        fit(FORMULA, data[:200], family, draws=20)  # loads the compiled code
        began = time.perf_counter()
        res = fit(FORMULA, data, family, seed=1)
        rows.append(
            {
                "Family": family,
                "Time": f"{time.perf_counter() - began:.1f} s",
                "ESS": f"{res.diagnostics().ess_bulk.min():,.0f}"
                + ", not converged" * (not res.converged),
            }
        )
    show("500 subjects with 10 visits, and a curve for each", rows)


if __name__ == "__main__":
    parts = {"r": beside_r, "simulated": simulated, "speed": speed}
    chosen = options(__doc__, 200, parts)
    for part in chosen.only:
        parts[part](chosen.replicates, chosen.jobs)
