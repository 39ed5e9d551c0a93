"""Bach and Klein's Table 1, and its variants: misclassified effects and the predictor's error."""

from typing import Any

import numpy as np
from common import each, fit, options, show

import gamsel
from gamsel.datasets._simulate import true_predictor

EFFECTS = {f"D{j}": f"lin(d{j})" for j in (1, 2)}
EFFECTS |= {f"L{j}": f"lin(x{j})" for j in range(1, 9)}
EFFECTS |= {f"N{j}": f"nonlin(x{j})" for j in range(1, 9)} | {"S": "spat(sx, sy)"}
ACTIVE = {"D2", "L1", "L2", "L5", "L6", "N3", "N4", "N5", "N6"}
BASES = {bs: ({}, f", bs={bs!r}") for bs in ("ps", "mmr", "eilers")}
VARIANTS = {
    "a surface of size 0.3": ({"surface": 0.3}, ""),
    "neighbouring covariates correlated 0.5": ({"rho": 0.5}, ""),
    "14 basis functions": ({}, ", k=16"),
    "19 basis functions": ({}, ", k=21"),
} | {f"n = {n:,}": ({"n": n}, "") for n in (100, 250, 500, 2000)}


def replicate(seed: int, design: dict[str, Any], spline: str, chains: int) -> list[float]:
    data = gamsel.datasets.simulate("cox", seed=seed, **design)
    smooths = " + ".join(f"sel(x{j}{spline})" for j in range(1, 9))
    formula = f"Surv(time, event) ~ sel(d1) + sel(d2) + {smooths} + spat(sx, sy)"
    res = fit(formula, data, seed=seed, chains=chains)
    surface = design.get("surface", 0.0)
    active = [name in ACTIVE or (name == "S" and surface > 0) for name in EFFECTS]
    wrong = (res.inclusion[list(EFFECTS.values())] >= 0.5) != active
    error = res.predict(which="linear") - true_predictor(data, surface)
    return [*wrong, np.std(error), res.converged]  # the level belongs to the baseline


def run(cases: dict[str, Any], chains: int, replicates: int, jobs: int) -> dict[str, Any]:
    return {
        name: np.mean(
            each(replicate, ((s, *case, chains) for s in range(replicates)), jobs), axis=0
        )
        for name, case in cases.items()
    }


def overall(means: Any) -> dict[str, str]:
    return {
        "Misclassified": f"{means[:-2].mean():.1%}",
        "RMSE": f"{means[-2]:.3f}",
        "Converged": f"{means[-1]:.0%}",
    }


if __name__ == "__main__":
    args = options(__doc__, replicates=100, parts=["bases", "variants"])
    if "bases" in args.only:
        found = run(BASES, 4, args.replicates, args.jobs)
        show("Overall", ({"Basis": name} | overall(means) for name, means in found.items()))
        show(
            "By effect (%)",
            (
                {"Basis": name} | {e: round(100 * m) for e, m in zip(EFFECTS, means, strict=False)}
                for name, means in found.items()
            ),
        )
    if "variants" in args.only:
        found = run(VARIANTS, 2, args.replicates // 2, args.jobs)
        show("Variants", ({"Variant": name} | overall(means) for name, means in found.items()))
