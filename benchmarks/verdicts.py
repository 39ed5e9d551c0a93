"""Wrong verdicts beside mgcv's, on correlated covariates with effects from faint to strong.

Needs Rscript with mgcv.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import each, fit, options, show
from scipy import linalg, stats

from gamsel.datasets._simulate import respond

# Rows, and a factor on the effects that evens out the families' information.
DESIGNS = {
    "gaussian": (500, 1.0),
    "binomial": (1000, 1.6),
    "poisson": (500, 0.7),
    "cox": (500, 1.0),
}
SHAPES = (
    np.abs,
    lambda x: np.sin(2.2 * x + 1),
    stats.norm(0, 0.5).pdf,
    lambda x: np.tanh(3 * x),
    lambda x: np.log(1 + x * x),
)


def generate(seed: int, family: str) -> tuple[pd.DataFrame, list[str]]:
    """Three absent, two linear and three nonlinear covariates, and a dummy of each kind."""
    rng, (n, factor) = np.random.default_rng(seed), DESIGNS[family]
    scores = rng.multivariate_normal(
        np.zeros(8), linalg.toeplitz(0.4 ** np.arange(8)), n, method="cholesky"
    )
    scores[:, ::2] = stats.norm.cdf(scores[:, ::2])
    data = pd.DataFrame(scores, columns=[f"x{j}" for j in range(1, 9)])
    data[["d1", "d2"]] = rng.integers(2, size=(n, 2))
    truth = rng.permutation(np.repeat(["none", "linear", "nonlinear"], [3, 2, 3])).tolist()
    eta = 0.35 * (data["d2"].to_numpy() - 0.5)
    for x, verdict in zip(stats.zscore(scores).T, truth, strict=True):
        line, bend = stats.loguniform(0.1, 0.5).rvs(2, random_state=rng) * rng.choice([-1, 1], 2)
        if verdict == "linear" or (verdict == "nonlinear" and rng.random() < 0.5):
            eta = eta + line * x
        if verdict == "nonlinear":
            curve = SHAPES[rng.integers(len(SHAPES))](x - rng.uniform(-0.7, 0.7))
            eta = eta + bend * stats.zscore(curve - x * np.mean(curve * x))
    return data.assign(**respond(rng, family, factor * eta)), [*truth, "none", "linear"]


def ours(seed: int, family: str) -> list[str]:
    formula = f"{'Surv(time, event)' if family == 'cox' else 'y'} ~ sel(.)"
    return fit(formula, generate(seed, family)[0], family, seed=seed).selection().verdict.tolist()


def mgcv(seeds: list[int], family: str) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            generate(seed, family)[0].to_csv(f"{folder}/{seed:06}.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), folder, family]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [line.split() for line in lines.splitlines()]


if __name__ == "__main__":
    args = options(__doc__, replicates=48)
    seeds, rows = list(range(args.replicates)), []
    for family in DESIGNS:
        truth = np.array([generate(seed, family)[1] for seed in seeds])
        batches = ((seeds[i : i + 6], family) for i in range(0, len(seeds), 6))
        wrong = {
            "gamsel": np.array(each(ours, ((s, family) for s in seeds), args.jobs)) != truth,
            "mgcv": np.vstack(each(mgcv, batches, args.jobs)) != truth,
        }
        gap = wrong["gamsel"].mean(axis=1) - wrong["mgcv"].mean(axis=1)
        rows.append(
            {"Family": family}
            | {name: f"{values.mean():.1%}" for name, values in wrong.items()}
            | {"Difference": f"{100 * gap.mean():+.1f} ± {100 * stats.sem(gap):.1f}"}
        )
    show("Wrong verdicts", rows)
