"""Bach and Klein's section 2.3 and Theorem 1: the bias and error of the two parts, by basis."""

import numpy as np
from common import each, fit, options, show
from scipy import stats

import gamsel


def sine(x: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * x)


def curve(x: np.ndarray) -> np.ndarray:
    return sine(x) + x - 0.5


def replicate(seed: int, n: int, bs: str) -> list[float]:
    rng, truth = np.random.default_rng(seed), gamsel.smooths.decompose(curve, stats.uniform())
    x = rng.random(n)
    res = fit(f"y ~ s(x, bs={bs!r})", {"x": x, "y": rng.normal(curve(x))}, seed=seed, chains=1)
    at = np.quantile(x, np.linspace(0.005, 0.995, 100))
    parts = {"linear": truth.linear, "nonlinear": truth.nonlinear, "total": curve}
    errors = [res.effect("x", at, part)["mean"] - true(at) for part, true in parts.items()]
    return [res.params["x"] - truth.slope, *(np.sqrt(np.mean(error**2)) for error in errors)]


if __name__ == "__main__":
    args = options(__doc__, replicates=50)
    rows = []
    for bs in ("ps", "os", "mmr", "eilers"):
        for n in (500, 5000, 50_000):
            found = np.array(
                each(replicate, ((s, n, bs) for s in range(args.replicates)), args.jobs)
            )
            bias, *errors = found.mean(axis=0)
            rows.append(
                {
                    "Basis": bs,
                    "n": f"{n:,}",
                    "Bias of the slope": f"{bias:.3f} ± {stats.sem(found[:, 0]):.3f}",
                }
                | {
                    f"RMSE {part}": f"{e:.3f}"
                    for part, e in zip(("linear", "nonlinear", "total"), errors, strict=True)
                }
            )
    show("Bias and error", rows)
    designs = {
        "uniform": (stats.uniform(), -6 / np.pi),
        "Beta(2, 2)": (stats.beta(2, 2), -90 / np.pi**3),
    }
    show(
        "The linear part of sin(2 pi x)",
        (
            {
                "Design": name,
                "decompose()": f"{gamsel.smooths.decompose(sine, design).slope:.6f}",
                "Paper": f"{slope:.6f}",
            }
            for name, (design, slope) in designs.items()
        ),
    )
