"""Covariates with gaps: what dropping rows loses, and what imputing recovers."""

import time

import numpy as np
import pandas as pd
from common import each, fit, options, show
from scipy import special

EXPOSURE = 0.4
PRESENT = {"line": "linear", "bowl": "nonlinear", "bend": "nonlinear"}
CANDIDATES = [*PRESENT, "idle", "spare"]
# The rows, and a factor on the effects, that give each family about the same power.
SIZES = {"gaussian": (500, 1.0), "binomial": (1000, 1.7), "cox": (600, 1.1)}


def simulate(seed: int, family: str, rows: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Before and after each candidate loses a fifth of its values, mostly at high responses."""
    rng, (n, gain) = np.random.default_rng(seed), SIZES[family]
    n, names = rows or n, [*CANDIDATES, "exposure"]
    covariance = 0.4 + 0.6 * np.eye(len(names))
    data = pd.DataFrame(rng.multivariate_normal(np.zeros(len(names)), covariance, n), columns=names)
    eta = 0.35 * data.line + 0.2 * data.bowl**2 + 0.6 * data.bend.clip(0) + EXPOSURE * data.exposure
    eta = gain * (eta.to_numpy() - 0.44)
    if family == "cox":
        times, ends = rng.weibull(1.5, n) * np.exp(-eta / 1.5), rng.uniform(1, 3, n)
        data["time"], data["y"] = np.minimum(times, ends), 1 * (times < ends)
        severity = -data.time
    else:
        draws = rng.normal(eta) if family == "gaussian" else rng.binomial(1, special.expit(eta))
        severity = data["y"] = draws
    chance = 0.4 * special.expit(1.5 * np.asarray((severity - severity.mean()) / severity.std()))
    is_lost = rng.random((n, len(CANDIDATES))) < chance[:, None]
    return data, data.assign(**data[CANDIDATES].mask(is_lost))


def formula(family: str) -> str:
    terms = " + ".join(f"sel({name})" for name in CANDIDATES)
    return f"{'Surv(time, y)' if family == 'cox' else 'y'} ~ {terms} + exposure"


def replicate(seed: int, family: str) -> list[dict[str, object]]:
    (whole, gappy), truth, found = simulate(seed, family), EXPOSURE * SIZES[family][1], []
    ways = {"all the data": (whole, "drop"), "drop": (gappy, "drop"), "impute": (gappy, "impute")}
    for name, (data, missing) in ways.items():
        res = fit(formula(family), data, family, missing=missing, seed=seed, n_jobs=1)
        verdicts, (lower, upper) = res.selection().verdict, res.conf_int().loc["exposure"]
        found.append(
            {
                "way": name,
                **{term: verdicts[term] == verdict for term, verdict in PRESENT.items()},
                "absent": np.mean(verdicts[["idle", "spare"]] != "none"),
                "ratio": res.params["exposure"] / truth,
                "covered": lower < truth < upper,
            }
        )
    return found


def accuracy(replicates: int, jobs: int) -> None:
    rows = []
    for family in SIZES:
        found = each(replicate, ((seed, family) for seed in range(replicates)), jobs)
        means = pd.concat(map(pd.DataFrame, found)).groupby("way", sort=False).mean()
        rows += [
            {
                "Family": family,
                "Rows": way,
                **{term.capitalize(): f"{own[term]:.0%}" for term in PRESENT},
                "Absent, selected": f"{own.absent:.1%}",
                "Exposure over its truth": f"{own.ratio:.2f}",
                "Covered": f"{own.covered:.1%}",
            }
            for way, own in means.iterrows()
        ]
    show("Right verdicts, and the exposure", rows)


def seconds(family: str, data: pd.DataFrame, missing: str) -> float:
    began = time.perf_counter()
    fit(formula(family), data, family, missing=missing, seed=1)
    return time.perf_counter() - began


def speed(replicates: int, jobs: int) -> None:
    rows = []
    for family, (n, _) in SIZES.items():
        for size in (n, 10 * n):
            whole, gappy = simulate(0, family, size)
            runs = [
                (seconds(family, whole, "drop"), seconds(family, gappy, "impute")) for _ in range(5)
            ]
            complete, imputing = np.median(runs, axis=0)
            rows.append(
                {
                    "Family": family,
                    "Rows": f"{size:,}",
                    "All the data": f"{complete:.2f} s",
                    "Imputing": f"{imputing:.2f} s",
                    "Times as long": f"{imputing / complete:.1f}",
                }
            )
    show("Speed", rows)


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "speed": speed}
    chosen = options(__doc__, 100, parts)
    for part in chosen.only:
        parts[part](chosen.replicates, chosen.jobs)
