"""Verdicts and intervals when the noise is uneven or the rows depend on one another.

In every design x acts as a line, z not at all, and u as a curve. Each data set is fitted as it
stands, and again robustly.
"""

import re
import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import each, fit, options, show
from scipy import special
from scipy.signal import lfilter

import gamsel

TERMS, N = "sel(x) + sel(z) + sel(u)", 500
ALARM = re.compile("robust=True|cluster=|sampling_weights")
QUICK: dict[str, Any] = {"chains": 1, "n_jobs": 1}


class Study(NamedTuple):
    """`usual` are the arguments of both fits, and `robust` what the second adds or replaces."""

    data: pd.DataFrame
    slope: float
    robust: dict[str, Any]
    usual: dict[str, Any] = {}  # noqa: RUF012
    response: str = "y"


def covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "u": rng.random(n)})


def wave(data: pd.DataFrame, size: float) -> pd.Series:
    return size * np.sqrt(2) * np.cos(2 * np.pi * data.u)


def gaussian(rng: np.random.Generator, kind: str) -> Study:
    data, noise = covariates(rng, N), rng.normal(size=N)
    robust: dict[str, Any] = {"robust": True}
    usual: dict[str, Any] = {}
    if kind == "fan":
        noise *= np.exp(data.x / 2 - 0.25)
    elif kind == "skewed fan":
        data["x"] = np.exp(0.7 * data.x)
        noise *= data.x / np.exp(0.49)
    elif kind == "survey":
        data["w"] = np.exp(0.8 * rng.normal(size=N))
        robust, usual = (
            {"sampling_weights": "w", "weights": None},
            {"weights": data.w / data.w.mean()},
        )
    elif kind == "AR(1)":
        data["x"] = np.linspace(-1.7, 1.7, N)
        noise = lfilter([0.6], [1, -0.8], rng.normal(size=2 * N))[N:]
        robust = {"cluster": np.arange(N) * 20 // N}
    elif kind.endswith("clusters"):
        clusters = int(kind.split()[0])
        data["g"] = g = np.arange(N) % clusters
        data["x"], noise = data.x.to_numpy()[g], 0.8 * noise + 0.6 * rng.normal(size=clusters)[g]
        robust = {"cluster": "g"}
    return Study(data.assign(y=data.x + wave(data, 0.2) + noise), 1.0, robust, usual)


def clustered_logistic(rng: np.random.Generator, kind: str) -> Study:
    """A Gaussian copula joins a cluster's rows, so that the population's model stays logistic."""
    data, g = covariates(rng, 3 * N), np.arange(3 * N) % 100
    data = data.assign(g=g, x=data.x.to_numpy()[g])
    uniform = special.ndtr(0.8 * rng.normal(size=3 * N) + 0.6 * rng.normal(size=100)[g])
    y = uniform < special.expit(0.7 * data.x + wave(data, 0.3))
    return Study(data.assign(y=y), 0.7, {"cluster": "g"})


def overdispersed(rng: np.random.Generator, kind: str) -> Study:
    data = covariates(rng, N)
    mean = np.exp(1 + 0.4 * data.x + wave(data, 0.2))
    y = rng.poisson(mean * rng.gamma(2, 0.5, N))
    return Study(data.assign(y=y), 0.4, {"robust": True}, {"family": "poisson"})


def recurrent(rng: np.random.Generator, kind: str) -> Study:
    """Each subject has a gamma frailty, which leaves the rate ratios as they are."""
    data, rows = covariates(rng, N), []
    rates = 2 * np.exp(0.4 * data.x + wave(data, 0.3)) * rng.gamma(1, 1, N)
    for subject, (rate, end) in enumerate(zip(rates, rng.uniform(0.5, 1.5, N), strict=True)):
        times = [0, *np.sort(rng.uniform(0, end, rng.poisson(rate * end))), end]
        rows += [(subject, a, b, b < end) for a, b in pairwise(times)]
    spells = pd.DataFrame(rows, columns=["id", "a", "b", "d"]).join(data, on="id")
    return Study(spells, 0.4, {"cluster": "id"}, {"subject": "id"}, "Surv(a, b, d)")


KINDS = ["normal", "fan", "skewed fan", "50 clusters", "125 clusters", "survey", "AR(1)"]
DESIGNS = dict.fromkeys(KINDS, gaussian) | {
    "logistic, 100 clusters": clustered_logistic,
    "overdispersed Poisson": overdispersed,
    "recurrent events": recurrent,
}


def with_alarm(*arguments: Any, **named: Any) -> tuple[gamsel.Results, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = gamsel.fit(*arguments, **named)
    return res, any(ALARM.search(str(warning.message)) for warning in caught)


def both_fits(kind: str, seed: int) -> dict[str, float]:
    study = DESIGNS[kind](np.random.default_rng(seed), kind)
    formula, named = f"{study.response} ~ {TERMS}", study.usual | QUICK | {"seed": seed}
    usual, alarm = with_alarm(formula, study.data, **named)
    found = {}
    for name, res in (
        ("usual", usual),
        ("robust", fit(formula, study.data, **named | study.robust)),
    ):
        (lower, upper), verdicts = res.conf_int().loc["x"], res.selection().verdict
        found[f"{name} bent"] = float(verdicts.x == "nonlinear")
        found[f"{name} covered"] = float(lower < study.slope < upper)
        found[f"{name} found"] = float(verdicts.u == "nonlinear")
    return found | {"warned": alarm if found["usual bent"] else np.nan}


def designs(replicates: int, jobs: int) -> None:
    rows = []
    headings = {"bent": "Line called nonlinear", "covered": "Slope covered", "found": "Curve found"}
    for kind in DESIGNS:
        runs = each(both_fits, ((kind, seed) for seed in range(replicates)), jobs)
        shares = pd.DataFrame(runs, dtype=float).mean()
        cells = {
            heading: f"{shares[f'usual {key}']:.0%} / {shares[f'robust {key}']:.0%}"
            for key, heading in headings.items()
        }
        rows.append({"Noise": kind} | cells | {"False curves warned of": f"{shares.warned:.0%}"})
    show("As it stands / robust", rows)


def false_alarm(family: str, n: int, seed: int) -> bool:
    """Half of the replicates have skewed covariates, which make some rows far more influential."""
    data = gamsel.datasets.simulate(family, n, seed=seed)
    terms = (
        "sel(x1) + sel(x2) + sel(x3) + sel(x4) + sel(x5) + sel(x6) + sel(x7) + x8 + d1 + sel(d2)"
    )
    if seed % 2:
        data[["x7", "x8"]] = np.exp(np.random.default_rng(seed).normal(size=(n, 2)))
    formula = f"{data.attrs['formula'].partition('~')[0]} ~ {terms}"
    return with_alarm(formula, data, family, seed=seed, draws=500, **QUICK)[1]


def healthy(replicates: int, jobs: int) -> None:
    rows = []
    for family in ("gaussian", "binomial", "poisson", "negbin", "cox"):
        row = {"Family": family}
        for n in (150, 1000):
            alarms = each(false_alarm, ((family, n, s) for s in range(replicates // 2)), jobs)
            row[f"n = {n:,}"] = f"{np.mean(alarms):.0%}"
        rows.append(row)
    show("Well-specified fits that warn", rows)


PARTS = {"designs": designs, "healthy": healthy}

if __name__ == "__main__":
    chosen = options(__doc__, replicates=150, parts=PARTS)
    for part in chosen.only:
        PARTS[part](chosen.replicates, chosen.jobs)
