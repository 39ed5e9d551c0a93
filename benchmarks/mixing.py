"""How an inclusion indicator mixes as its group grows, by prior and sampler.

The group is a factor with d + 1 levels and no effect, in a logistic model. As in Bach and Klein's
section 4.2, the spike and the slab have expected norms of 0.1 and 1.
"""

import numpy as np
from common import each, fit, options, show

import gamsel
from gamsel import priors

SIZES = (1, 5, 10, 25, 50)


def replicate(seed: int, d: int, kind: str, sampler: str) -> tuple[float, float]:
    """Switches of the indicator per 1,000 draws, and its inclusion probability."""
    rng = np.random.default_rng(seed)
    data = {"g": [f"level {i % (d + 1)}" for i in range(200)], "y": rng.random(200) < 0.5}
    name, width = ("lin(g)", 1) if d == 1 else ("fac(g)", d + 1)
    norm = priors.nbpss_expected_norm if kind == "nbpss" else priors.ssgl_expected_norm
    prior = gamsel.Prior(kind, scales={name: ((0.1 / norm(width)) ** 2, (1 / norm(width)) ** 2)})
    res = fit("y ~ sel(g)", data, prior=prior, sampler=sampler, seed=seed, chains=2)
    chance = res.posterior["inclusion"][..., 0]
    switching = chance[:, 1:] * (1 - chance[:, :-1]) + chance[:, :-1] * (1 - chance[:, 1:])
    return 1000 * switching.mean(), chance.mean()


if __name__ == "__main__":
    args = options(__doc__, replicates=10)
    rows = []
    for kind in ("nbpss", "ssgl"):
        for sampler in ("iwls", "surrogate"):
            row = {"Prior": kind.upper(), "Sampler": sampler}
            for d in SIZES:
                cases = ((seed, d, kind, sampler) for seed in range(args.replicates))
                switches, chance = np.mean(each(replicate, cases, args.jobs), axis=0)
                row[f"d = {d}"] = f"{switches:.0f} ({chance:.2f})"
            rows.append(row)
    show("Switches per 1,000 draws (inclusion probability)", rows)
