"""Compiles everything that a fit can need."""

import warnings
from typing import Any

import numpy as np

from gamsel.core._errors import GamselWarning
from gamsel.families import Binomial, Cox
from gamsel.model import fit

_REGIONS, _ROWS = 320, 640  # so many that their levels are drawn one by one


def precompile() -> None:
    """Compile all of gamsel's fast code now, and keep it in numba's cache.

    Otherwise each part is compiled by the first fit that needs it. Call this once when you build a
    container image, or on each of a cluster's workers. It takes about two minutes, or a few
    seconds if the cache is full. The environment variable `NUMBA_CACHE_DIR` says where that is.

    Examples
    --------
    >>> gamsel.precompile()  # doctest: +SKIP
    """
    data, edges = _small_data(), [(i, i + 1) for i in range(_REGIONS - 1)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GamselWarning)  # the chains are far too short
        for formula, family in _MODELS:
            running: dict[str, Any] = {"draws": 4, "warmup": 0, "chains": 1, "progress": False}
            res = fit(formula, data, family, context={"edges": edges}, seed=0, **running)
            res.summary()


# With re(g), a family needs all of its kernels.
_MODELS: list[tuple[Any, Any]] = [
    ("y ~ x + mrf(g, neighbors=edges) + re(g)", "gaussian"),
    ("y ~ x + re(g) + re(g, slope=x)", "gaussian"),
    *((f"{y} ~ x + re(g)", family) for y, family in [("d", "binomial"), ("t", "gamma")]),
    *(("d ~ x + re(g)", Binomial(link)) for link in ("probit", "cloglog")),
    *(("count ~ x + re(g)", family) for family in ("poisson", "negbin")),
    *((["y ~ x", "dispersion ~ x"], family) for family in ("gaussian", "t")),
    *((["share ~ x", "dispersion ~ x"], family) for family in ("gamma", "beta")),
    (["count ~ x", "dispersion ~ x"], "negbin"),
    *(("count ~ x", family) for family in ("zip", "zinb")),
    (["y ~ C(g % 80)", "sigma ~ C(g % 80)"], "gaussian"),  # its weights follow the spread
    ("Surv(t, d) ~ x", "lognormal"),
    ("I(count % 3) ~ x", "multinomial"),
    ("I(t * d) ~ x", "tweedie"),
    ("d ~ x + strata(g // 8)", "binomial"),
    ("Surv(t, d) ~ x + re(g)", Cox(baseline="spline")),
    ("Surv(t, d) ~ x", Cox(baseline="partial")),
]


def _small_data() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    return {
        "g": np.arange(_ROWS) % _REGIONS,
        "x": rng.normal(size=_ROWS),
        "y": rng.normal(size=_ROWS),
        "t": rng.exponential(size=_ROWS),
        "d": rng.integers(2, size=_ROWS),
        "count": rng.poisson(2, _ROWS),
        "share": rng.beta(3, 3, _ROWS),
    }
