"""The bias of validate() on noise, its intervals' coverage, and the check of ordinal fits."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import each, fit, options, show
from scipy import special

import gamsel

ROWS, POPULATION, HORIZON = 250, 20_000, 1.0
RUN: dict[str, Any] = {"chains": 1, "draws": 300, "warmup": 100, "n_jobs": 1}
RESPONSES = {"binomial": "y", "gaussian": "y", "cox": "Surv(t, d)"}


def cohort(rng: np.random.Generator, family: str, n: int, columns: int, size: float) -> Any:
    """Two of the columns act, with this `size`."""
    data = pd.DataFrame(rng.uniform(-1, 1, (n, columns))).add_prefix("x")
    eta = size * (1.2 * data.x0 + np.cos(3 * data.x1))
    if family == "cox":
        times, leaves = rng.exponential(size=n) * np.exp(-eta), rng.uniform(0.2, 3, n)
        return data.assign(t=np.minimum(times, leaves), d=times < leaves)
    if family == "binomial":
        return data.assign(y=rng.random(n) < special.expit(1.5 * eta - 0.5))
    return data.assign(y=eta + rng.normal(size=n))


def replicate(seed: int, family: str, columns: int, size: float) -> dict[str, Any]:
    """The truth is how the fit does on a large population."""
    rng, time = np.random.default_rng(seed), HORIZON if family == "cox" else None
    old, new, many = (cohort(rng, family, n, columns, size) for n in (ROWS, ROWS, POPULATION))
    term = "sel(., k=6)" if size else "lin(.)"
    res = fit(f"{RESPONSES[family]} ~ {term}", old, family, seed=seed, **RUN)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gamsel.GamselWarning)
        truth = res.validate(many, time=time)["mean"] if size else pd.Series({"concordance": 0.5})
        tables = {
            "folds": res.validate(time=time, n_jobs=1),
            "new rows": res.validate(new, time=time),
        }
        apparent = res.validate(old, time=time).at["concordance", "mean"]
    found = {"apparent": apparent, "held out": tables["folds"].at["concordance", "mean"]}
    for name, table in tables.items():
        table = table.loc[truth.index]
        is_held = truth.between(table.mean_ci_lower, table.mean_ci_upper)
        found |= {f"{name} {measure}": value for measure, value in is_held.items()}
    return found


def runs(family: str, columns: int, size: float, replicates: int, jobs: int) -> pd.DataFrame:
    first = replicates * list(RESPONSES).index(family)
    cases = ((seed, family, columns, size) for seed in range(first, first + replicates))
    return pd.DataFrame(each(replicate, cases, jobs))


def noise(replicates: int, jobs: int) -> None:
    rows = []
    for family in RESPONSES:
        found = runs(family, 30, 0.0, replicates, jobs)
        row = {"Family": family, "Training rows": f"{found.apparent.mean():.3f}"}
        row["Folds"] = f"{found['held out'].mean():.3f} ± {found['held out'].sem():.3f}"
        rows.append(row | {"Interval holds 0.5": f"{found['folds concordance'].mean():.1%}"})
    show("Concordance on pure noise", rows)


def coverage(replicates: int, jobs: int) -> None:
    rows = []
    for family in RESPONSES:
        shares = runs(family, 5, 1.0, replicates, jobs).mean()
        for source in ("new rows", "folds"):
            own = shares[shares.index.str.startswith(source)]
            cells = {k.removeprefix(f"{source} "): f"{v:.0%}" for k, v in own.items()}
            rows.append({"Family": family, "From": source} | cells)
    show("Coverage of 95% intervals", rows)


# The rows, the cut points, and the terms beside sel(x) + sel(z) + g + treated.
ORDINAL = {
    "100 rows, 3 categories": (100, [-0.7, 0.7], ""),
    "300 rows, a rare category": (300, [-3.5, -1, 0.5, 2], ""),
    "500 rows, 10 categories": (500, np.linspace(-2.5, 2.5, 9), ""),
    "600 rows, re()": (600, [-1, 0, 1.5], " + re(site)"),
    "3,000 rows, 4 categories": (3000, [-1, 0, 1.5], ""),
}


def warns_of_odds(seed: int, name: str, unequal: float) -> bool:
    """With `unequal`, the noise of the treated is so much wider."""
    rng, (n, cuts, more) = np.random.default_rng(seed), ORDINAL[name]
    counts = {"treated": 2, "g": 4, "site": 60}
    data = pd.DataFrame({k: rng.integers(count, size=n) for k, count in counts.items()})
    data = data.assign(x=rng.normal(size=n), z=rng.lognormal(size=n))
    eta = np.sin(1.5 * data.x) + 0.7 * data.treated + 0.3 * data.g - 0.8
    eta += rng.normal(size=60)[data.site] * bool(more)
    data["y"] = np.digitize(eta + rng.logistic(size=n) * (1 + unequal * data.treated), cuts)
    res = fit(f"y ~ sel(x) + sel(z) + C(g) + treated{more}", data, "ordinal", seed=seed, **RUN)
    return "not proportional" in " ".join(res.summary().as_text().split())


def odds(replicates: int, jobs: int) -> None:
    rows = []
    for name in ORDINAL:
        row = {"Data": name}
        for label, unequal, number in (
            ("Proportional", 0.0, replicates),
            ("Not", 1.0, replicates // 5),
        ):
            cases = ((seed, name, unequal) for seed in range(number))
            row[label] = f"{np.mean(each(warns_of_odds, cases, jobs)):.1%}"
        rows.append(row)
    show("Fits that warn of unequal odds", rows)


PARTS = {"noise": noise, "coverage": coverage, "odds": odds}

if __name__ == "__main__":
    chosen = options(__doc__, replicates=200, parts=PARTS)
    for part in chosen.only:
        PARTS[part](chosen.replicates, chosen.jobs)
