"""Verdicts on real covariates with planted effects, among decoys, and in correlated groups.

Needs Rscript with mgcv, and the extra `dev`.
"""

import subprocess
import tempfile
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import prediction
from common import each, fit, options, show
from scipy import stats

import gamsel
from gamsel.datasets._simulate import respond

ROWS, DECOYS = 400, 30
INFORMATION = {"gaussian": 1.0, "binomial": 0.2, "cox": 0.7}  # in one row, about
PRIORS = "effect", "learned", "global"
BINS = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


@cache
def covariates() -> list[np.ndarray]:
    """Of each data set that has at least four numbers with over ten values."""
    found = []
    for _, entry in (
        pd.read_csv(prediction.HERE / "prediction.csv").query("group == 'first'").iterrows()
    ):
        data = prediction.load(entry).drop(columns=["fold", "y", "time", "event"], errors="ignore")
        numbers = data.select_dtypes("number")
        found.append(numbers.loc[:, numbers.nunique() > 10].to_numpy(float))
    return [values for values in found if values.shape[1] >= 4]


def curve(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """A threshold, plateau, logarithm, step or valley, that a line misses a quarter of."""
    low, high = np.quantile(x, [0.1, 0.9])
    while True:
        u = 2.5 * (x - np.quantile(x, rng.uniform(0.2, 0.8))) / (high - low)
        shapes = (
            u.clip(0),
            u.clip(max=0),
            np.log(u - u.min() + 0.2),
            np.tanh(2 * u),
            np.log1p(u * u),
        )
        shape = shapes[rng.integers(len(shapes))]
        if np.ptp(shape) and stats.pearsonr(shape, x)[0] ** 2 < 0.75:
            return shape


def plant(seed: int, family: str, decoys: int) -> tuple[pd.DataFrame, list[str]]:
    """Half of the covariates get an effect of 3 to 15 standard errors. Decoys are other rows."""
    rng, source = np.random.default_rng(seed), covariates()[seed % len(covariates())]
    n, real = min(ROWS, len(source)), source.shape[1]
    copies = [rng.permutation(source)[:n] for _ in range(2 + decoys // real)]
    values = np.hstack(copies)[:, : real + decoys]
    truth = rng.choice(["none", "linear", "nonlinear"], real, p=[0.5, 0.25, 0.25]).tolist()
    eta = np.zeros(n)
    for x, verdict in zip(values.T, truth, strict=False):
        if verdict != "none":
            errors = rng.choice([-1, 1]) * stats.loguniform(3, 15).rvs(random_state=rng)
            shape = stats.zscore(x if verdict == "linear" else curve(rng, x))
            eta += errors / np.sqrt(n * INFORMATION[family]) * shape
    data = pd.DataFrame(values).add_prefix("x")
    return data.assign(**respond(rng, family, eta)), truth + ["none"] * decoys


def ours(seed: int, family: str, decoys: int, omega: str) -> pd.DataFrame:
    data, truth = plant(seed, family, decoys)
    formula = f"{'Surv(time, event)' if family == 'cox' else 'y'} ~ sel(.)"
    res = fit(formula, data, family, prior=gamsel.Prior(omega=omega), seed=seed, chains=2)
    return res.selection().assign(p=res.importance()["p_matters"], truth=truth, seed=seed)


def mgcv(seed: int, family: str, decoys: int, _: str) -> pd.DataFrame:
    data, truth = plant(seed, family, decoys)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_name("verdicts.R")), folder, family]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    if printed.split() == ["failed"]:
        return pd.DataFrame()
    return pd.DataFrame({"verdict": printed.split(), "truth": truth, "seed": seed})


@cache
def verdicts(family: str, decoys: int, method: str, replicates: int, jobs: int) -> pd.DataFrame:
    cases = ((seed, family, decoys, method) for seed in range(replicates))
    return pd.concat(each(mgcv if method == "mgcv" else ours, cases, jobs))


def scores(found: pd.DataFrame) -> dict[str, str]:
    selected, real = found.verdict != "none", found.truth != "none"
    is_curve = found.verdict == "nonlinear"
    wrong = (found.verdict != found.truth).groupby(found.seed).sum()
    return {
        "Fits": str(len(wrong)),
        "Wrong in a fit": f"{wrong.mean():.2f} ± {wrong.sem():.2f}",
        "Selected, false": f"{(~real)[selected].mean():.0%}",
        "Nonlinear, false": f"{(found.truth != found.verdict)[is_curve].mean():.0%}",
        "Real, found": f"{selected[real].mean():.0%}",
    }


def planted(replicates: int, jobs: int, methods: tuple[str, ...] = ("auto", "effect")) -> None:
    rows = [
        {"Family": family, "Decoys": decoys, "Method": method}
        | scores(verdicts(family, decoys, method, replicates, jobs))
        for decoys in (0, DECOYS)
        for family in INFORMATION
        for method in methods
        if decoys or method != "effect"  # which is then what "auto" is
    ]
    show("Planted effects", rows)


def beside_mgcv(replicates: int, jobs: int) -> None:
    planted(replicates // 4, jobs, ("mgcv",))


def crossing(replicates: int, jobs: int) -> None:
    rows = []
    for decoys in (0, 4, 8, 20):
        found = [verdicts("gaussian", decoys, omega, 2 * replicates, jobs) for omega in PRIORS[:2]]
        effect, learned = ((one.verdict != one.truth).groupby(one.seed).sum() for one in found)
        rows.append(
            {
                "Terms": f"{len(found[0]) / len(effect):.0f}",
                "effect": f"{effect.mean():.2f}",
                "learned": f"{learned.mean():.2f}",
                "Difference": f"{(learned - effect).mean():+.2f} ± {(learned - effect).sem():.2f}",
            }
        )
    show("Wrong verdicts in a fit, by the mean number of terms", rows)


def probabilities(replicates: int, jobs: int) -> None:
    rows = []
    for decoys in (0, 20):
        for omega in PRIORS:
            found = verdicts("gaussian", decoys, omega, 2 * replicates, jobs)
            place, cells = np.digitize(found.p, BINS[1:-1], right=True), {}
            for k, (low, high) in enumerate(pairwise(BINS)):
                real = found.truth[place == k] != "none"
                cells[f"{low:g} to {high:g}"] = f"{real.mean():.0%} of {len(real):,}" * bool(
                    len(real)
                )
            rows.append({"Decoys": decoys, "omega": omega} | cells)
    show("Covariates that really matter, by p_matters", rows)


def block(seed: int, family: str, errors: float) -> tuple[bool, bool]:
    """Whether all the measures of one thing are "none", and whether they are said to matter."""
    rng, n = np.random.default_rng(seed), 300
    size, shared = rng.choice([5, 8]), rng.choice([0.8, 0.9, 0.97])
    x = np.sqrt(shared) * rng.normal(size=(n, 1)) + np.sqrt(1 - shared) * rng.normal(size=(n, size))
    data = pd.DataFrame(np.hstack([x, rng.normal(size=(n, 3))])).add_prefix("x")
    eta = errors / np.sqrt(n * INFORMATION[family]) * stats.zscore(x.mean(axis=1))
    formula = f"{'Surv(time, event)' if family == 'cox' else 'y'} ~ sel(.)"
    res = fit(formula, data.assign(**respond(rng, family, eta)), family, seed=seed, chains=1)
    text = " ".join(res.summary().as_text().split())
    return bool((res.selection().verdict[:size] == "none").all()), "matter together" in text


def groups(replicates: int, jobs: int) -> None:
    rows: list[dict[str, Any]] = []
    for family in INFORMATION:
        (hidden, told), (_, alarms) = (
            np.transpose(
                each(block, ((s, family, errors) for s in range(number * replicates)), jobs)
            )
            for errors, number in ((5.0, 5), (0.0, 10))
        )
        rows.append(
            {
                "Family": family,
                "All called none": f"{hidden.sum()} of {len(hidden)}",
                "Of those, warned of": f"{told[hidden].mean():.0%}",
                "Warned of without an effect": f"{alarms.mean():.1%}",
            }
        )
    show("Five or eight measures of one thing", rows)


PARTS = {
    "planted": planted,
    "mgcv": beside_mgcv,
    "crossing": crossing,
    "probabilities": probabilities,
    "groups": groups,
}

if __name__ == "__main__":
    import candidates  # workers can import its cached functions, but not a script's own

    args = options(__doc__, replicates=24, parts=PARTS)
    for part in args.only:
        candidates.PARTS[part](args.replicates, args.jobs)
