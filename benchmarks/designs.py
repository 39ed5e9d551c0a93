"""Survival and matched designs: coverage, verdicts, the choice of a baseline, and speed.

Matched data have a level for each set. Covariates without an effect vary as much between the sets
as within them, which matching removes. Each design has enough rows for an information of about 400.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import each, fit, options, show
from real_data import cases

import gamsel

TRUTH = {"line": "linear", "bend": "nonlinear", "null1": "none", "null2": "none", "null3": "none"}
SLOPES = {"line": 0.2, "exposed": 0.7}
INFORMATION = 400
DESIGNS = [(family, size) for family in ("cox", "binomial") for size in (1, 2, 3, 6)]


def rows_for(family: str, size: int) -> int:
    """A comparison among m rows has an information of 1 - 1 / m. A size of 1 means no strata."""
    if family == "cox":  # a fifth of the rows are censored
        each_row = 0.8 * (1 if size == 1 else np.mean(1 - 1 / np.arange(1, size + 1)))
    else:
        each_row = 0.25 if size == 1 else (1 - 1 / size) / size
    return size * round(INFORMATION / each_row / size)


def simulate(family: str, size: int, n: int, seed: int, bend: float) -> tuple[str, pd.DataFrame]:
    """Returns the formula without its covariates, and the data."""
    rng, stratum = np.random.default_rng([size, seed]), np.arange(n) // size
    data = pd.DataFrame(rng.normal(size=(n, len(TRUTH))), columns=list(TRUTH))
    data = data.assign(exposed=rng.integers(2, size=n), set=stratum)
    eta = sum(slope * data[name] for name, slope in SLOPES.items()) + bend * np.cos(1.5 * data.bend)
    if size > 1:
        data[["null1", "null2", "null3"]] += rng.normal(size=(n // size, 3))[stratum]
        eta += rng.normal(size=n // size)[stratum]
    strata = " + strata(set)" * (size > 1)
    if family == "cox":
        t = rng.exponential(size=n) * np.exp(-eta)
        end = np.quantile(t, 0.8)
        data = data.assign(t=np.minimum(t, end), d=t < end)
        return "Surv(t, d) ~ {}" + strata, data
    utility = eta + (rng.gumbel(size=n) if size > 1 else rng.logistic(size=n) - eta.mean())
    case = utility == utility.groupby(stratum).transform("max") if size > 1 else utility > 0
    return "case ~ {}" + strata, data.assign(case=case)


def covered(family: str, size: int, seed: int) -> list[bool]:
    """In a small study, of a quarter of the rows."""
    formula, data = simulate(family, size, size * (rows_for(family, size) // size // 4), seed, 0.0)
    res = fit(formula.format("line + exposed + null1"), data, seed=seed, chains=1, n_jobs=1)
    ends = res.conf_int()
    return [ends[0][k] < v < ends[1][k] for k, v in (SLOPES | {"null1": 0.0}).items()]


def verdicts(family: str, size: int, seed: int) -> dict[str, bool]:
    formula, data = simulate(family, size, rows_for(family, size), seed, 0.35)
    terms = " + ".join(["exposed", *(f"sel({name})" for name in TRUTH)])
    found = fit(formula.format(terms), data, seed=seed, chains=2, draws=500, n_jobs=1).selection()
    return {name: found.verdict[name] == verdict for name, verdict in TRUTH.items()}


def named(family: str, size: int) -> dict[str, Any]:
    model = "Cox" if family == "cox" else "Logistic"
    return {"Design": f"{model}, " + ("no strata" if size == 1 else f"sets of {size}")}


def coverage(replicates: int, jobs: int) -> None:
    rows = []
    for design in DESIGNS:
        held = np.mean(each(covered, ((*design, s) for s in range(2 * replicates)), jobs), axis=0)
        names = "Slope", "Exposure", "No effect"
        rows.append(named(*design) | {k: f"{v:.1%}" for k, v in zip(names, held, strict=True)})
    show("Coverage of 95% intervals", rows)


def selection(replicates: int, jobs: int) -> None:
    rows = []
    for design in DESIGNS:
        right = pd.DataFrame(each(verdicts, ((*design, s) for s in range(replicates)), jobs)).mean()
        shares = {"Line": right.line, "Curve": right.bend, "None": right.filter(like="null").mean()}
        rows.append(named(*design) | {name: f"{share:.0%}" for name, share in shares.items()})
    show("Right verdicts", rows)


def baseline_of(source: str, name: str, data: pd.DataFrame, response: str, family: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gamsel.GamselWarning)
        model = gamsel.GAM.from_formula(f"{response} ~ sel(.)", data, family)
    text = " ".join(repr(model).split())
    return {"Data": name, "Baseline": text.partition("Baseline: ")[2].partition(" Prior:")[0]}


def choice(replicates: int, jobs: int) -> None:
    cohorts = each(baseline_of, (case for case in cases() if case[0] == "SurvSet"), jobs)
    others = [row for row in cohorts if "which agrees" not in row["Baseline"]]
    kept = sum(row["Baseline"].startswith("spline") for row in cohorts)
    show(f"{kept} of SurvSet's {len(cohorts)} cohorts keep the spline", others)
    designs = (gamsel.datasets.simulate("cox", 1000, seed=seed) for seed in range(replicates))
    models = (gamsel.GAM.from_formula(data.attrs["formula"], data) for data in designs)
    kept = sum("which agrees" in repr(model) for model in models)
    print(f"\nSo do {kept} of {replicates} replicates of Bach and Klein's design.")


def speed(replicates: int, jobs: int) -> None:
    work = {
        "Cox, 5,000 pairs": simulate("cox", 2, 10_000, 0, 0.35),
        "Conditional logistic, 5,000 pairs": simulate("binomial", 2, 10_000, 0, 0.35),
        "Cox, 5,000 rows in 30 strata": simulate("cox", 167, 5010, 0, 0.35),
    }
    rows, terms = [], " + ".join(["exposed", *(f"sel({name})" for name in TRUTH)])
    for name, (formula, data) in work.items():
        times = []
        for _ in range(4):  # the first loads the compiled code
            start = time.perf_counter()
            res = fit(formula.format(terms), data, seed=1)
            times.append(time.perf_counter() - start)
        ess = res.diagnostics().ess_bulk.min()
        rows.append({"Work": name, "Time": f"{np.median(times[1:]):.1f} s", "ESS": f"{ess:,.0f}"})
    show("Speed", rows)


PARTS = {"coverage": coverage, "selection": selection, "choice": choice, "speed": speed}

if __name__ == "__main__":
    chosen = options(__doc__, replicates=200, parts=PARTS)
    for part in chosen.only:
        PARTS[part](chosen.replicates, chosen.jobs)
