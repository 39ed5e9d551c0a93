"""Cycles and random slopes that are absent or present, and intervals for a risk difference."""

import numpy as np
import pandas as pd
from common import each, fit, options, show
from scipy import special

N, GROUPS = 600, 40
SHORT = {"chains": 1, "warmup": 100, "n_jobs": 1}


def selected(seed: int, family: str, size: float) -> list[bool]:
    """`size` is the root mean square of each of the two effects."""
    rng, g = np.random.default_rng(seed), np.arange(N) % GROUPS
    data = pd.DataFrame({"g": g, "x": rng.normal(size=N), "hour": rng.uniform(0, 24, N)})
    levels, slopes = rng.normal(size=(2, GROUPS))
    eta = 0.3 * data.x + 0.5 * levels[g]
    eta += size * (np.sqrt(2) * np.sin(2 * np.pi * data.hour / 24) + slopes[g] * data.x)
    y = rng.normal(eta) if family == "gaussian" else rng.binomial(1, special.expit(eta))
    formula = "y ~ x + sel(hour, period=24) + re(g) + re(g, slope=x)"
    verdicts = fit(formula, data.assign(y=y), family, seed=seed, **SHORT).selection().verdict
    return list(verdicts[["hour", "re(g, x)"]] == "present")


def selection(replicates: int, jobs: int) -> None:
    rows = []
    for family, size in (("gaussian", 0), ("binomial", 0), ("gaussian", 0.3), ("binomial", 0.6)):
        cases = ((seed, family, size) for seed in range(replicates // (4 if size else 1)))
        cycle, slope = np.mean(each(selected, cases, jobs), axis=0)
        rows.append(
            {"Family": family, "Size": size, "Cycle": f"{cycle:.1%}", "Slope": f"{slope:.1%}"}
        )
    show("Selected", rows)


def risks(age: np.ndarray, treated: np.ndarray | int) -> np.ndarray:
    return special.expit(-1 + 0.5 * age + 0.3 * age**2 - 0.6 * treated)


def covered(seed: int) -> list[bool]:
    """Age confounds the treatment, and acts as a curve. The truth is the population's."""
    rng = np.random.default_rng(seed)
    age, other = rng.normal(size=(2, N))
    treated = rng.binomial(1, special.expit(0.7 * age))
    data = {
        "age": age,
        "other": other,
        "treated": treated,
        "y": rng.binomial(1, risks(age, treated)),
    }
    res = fit("y ~ treated + sel(age) + sel(other)", data, "binomial", seed=seed, **SHORT)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    without, with_it = (np.average(risks(nodes, arm), weights=weights) for arm in (0, 1))
    truths = {"difference": with_it - without, "ratio": with_it / without}
    rows = {name: res.avg_comparisons("treated", comparison=name).iloc[0] for name in truths}
    return [row.mean_ci_lower < truths[name] < row.mean_ci_upper for name, row in rows.items()]


def coverage(replicates: int, jobs: int) -> None:
    difference, ratio = np.mean(each(covered, ((s,) for s in range(replicates)), jobs), axis=0)
    show("Coverage", [{"Risk difference": f"{difference:.1%}", "Risk ratio": f"{ratio:.1%}"}])


PARTS = {"selection": selection, "coverage": coverage}

if __name__ == "__main__":
    chosen = options(__doc__, replicates=200, parts=PARTS)
    for part in chosen.only:
        PARTS[part](chosen.replicates, chosen.jobs)
