"""Bach and Klein's simulation design."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from gamsel.core._arrays import Array
from gamsel.core._options import between, choice, whole
from gamsel.core._settings import as_seed

_FAMILIES = ("cox", "weibull", "gaussian", "binomial", "logistic", "poisson", "negbin")


def simulate(
    family: str = "cox",
    n: int = 1000,
    *,
    seed: Any = None,
    p: int = 8,
    rho: float = 0.0,
    surface: float = 0.0,
) -> pd.DataFrame:
    """Data with a known answer, after section 5.3 of Bach and Klein.

    `d2`, `x1` and `x2` act linearly, `x3` to `x6` nonlinearly, and the rest not at all. The
    effects of `x3` and `x4` have no linear part.

    Parameters
    ----------
    family : str
        "cox" and "weibull" give Weibull times of shape 1.5, censored at 2. "gaussian" has unit
        noise, and "negbin" has alpha = 0.5. "binomial" (or "logistic") and "poisson" are the
        others.
    n, p : int
        The number of rows, and of continuous covariates (6 or more).
    seed : int or numpy.random.Generator, optional
        Makes the data reproducible.
    rho : float
        The correlation between the normal scores of neighbouring covariates.
    surface : float
        The root mean square of a surface over `sx` and `sy`. The paper's has none.

    Returns
    -------
    DataFrame
        `n` rows, numbered from 0. The columns are uniform `x1` to `xp`, `sx` and `sy`; dummies `d1`
        and `d2`; and the response, `time` and `event` or `y`. `attrs["formula"]` selects among them
        all, and `attrs["verdict"]` holds the true verdicts.

    Examples
    --------
    >>> simulated = gamsel.datasets.simulate("cox", n=100, p=6, seed=1)
    >>> simulated.columns.tolist()
    ['x1', 'x2', 'x3', 'x4', 'x5', 'x6', 'd1', 'd2', 'sx', 'sy', 'time', 'event']
    >>> simulated.attrs["verdict"]["x4"]
    'nonlinear'
    """
    choice("family", family, _FAMILIES)
    n, p, rho = whole("n", n, 1, 10**8), whole("p", p, 6, 10_000), between("rho", rho, -1, 1)
    rng = np.random.default_rng(as_seed(seed))
    columns, score = {}, rng.standard_normal(n)
    for j in range(1, p + 1):
        columns[f"x{j}"] = ndtr(score)
        score = rho * score + np.sqrt(1 - rho**2) * rng.standard_normal(n)
    columns |= {name: rng.integers(2, size=n) for name in ("d1", "d2")}
    columns |= {name: rng.random(n) for name in ("sx", "sy")}
    eta = true_predictor(columns, between("surface", surface))
    data = pd.DataFrame(columns | respond(rng, family, eta))

    verdict = dict.fromkeys([*(f"x{j}" for j in range(1, p + 1)), "d1", "d2"], "none")
    verdict |= dict.fromkeys(["x1", "x2", "d2"], "linear")
    verdict |= dict.fromkeys(["x3", "x4", "x5", "x6"], "nonlinear")
    terms = [*(f"sel({name})" for name in verdict), "spat(sx, sy)"]
    data.attrs["formula"] = f"{'y' if 'y' in data else 'Surv(time, event)'} ~ {' + '.join(terms)}"
    data.attrs["verdict"] = verdict | {"spat(sx, sy)": "present" if surface else "none"}
    return data


def true_predictor(data: Any, surface: float = 0.0) -> Array:
    x1, x2, x3, x4, x5, x6 = (np.asarray(data[f"x{j}"]) for j in range(1, 7))
    effects = [
        np.asarray(data["d2"]) / 2,
        x1 - 0.5,
        1 - 2 * x2,
        (2 * x3 - 1) ** 2 - 1 / 3,
        np.sin(2 * np.pi * x4) + (6 * x4 - 3) / np.pi,
        2 * np.exp(-3 * x5) + 2 * np.expm1(-3) / 3,
        np.sin(2 * np.pi * x6),
        2 * surface * np.asarray(np.sin(2 * np.pi * data["sx"]) * np.cos(np.pi * data["sy"])),
    ]
    return np.sum(effects, axis=0)


def respond(rng: np.random.Generator, family: str, eta: Array) -> dict[str, Array]:
    if family in ("cox", "weibull"):
        times = rng.weibull(1.5, len(eta)) * np.exp(-eta / 1.5)
        return {"time": np.minimum(times, 2.0), "event": (times <= 2).astype(int)}
    if family == "gaussian":
        return {"y": rng.normal(eta)}
    if family in ("binomial", "logistic"):
        return {"y": rng.binomial(1, expit(eta))}
    return {
        "y": rng.poisson(np.exp(eta) * (rng.gamma(2, 0.5, len(eta)) if family == "negbin" else 1))
    }
