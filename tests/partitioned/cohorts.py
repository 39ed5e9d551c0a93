"""Many rows with known effects, and how two fits of them are compared."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.special import expit


def cohort(rows, seed=0):
    """x bends, z is linear, and the skewed u does nothing. One level of g is rare."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(-1, 1, rows),
            "z": rng.normal(size=rows),
            "u": rng.lognormal(size=rows),
            "g": rng.choice(["a", "b", "c"], rows),
            "site": rng.integers(40, size=rows),
            "e": rng.uniform(0.5, 2, rows),
            "w": rng.integers(1, 4, rows),
        }
    )
    data.loc[:199, "g"] = "rare"
    eta = np.sin(2.5 * data.x) + 0.3 * data.z + 0.2 * (data.g == "b")
    of_site, time = 0.3 * np.cos(data.site), rng.weibull(1.3, rows) * np.exp(-eta / 1.3)
    leaves = rng.uniform(0, 2, rows)
    data = data.assign(
        y=eta + rng.normal(size=rows),
        fans=eta + of_site + np.exp(0.4 * data.z) * rng.normal(size=rows),
        hit=np.where(rng.random(rows) < expit(eta - 1.5), "yes", "no"),
        count=rng.poisson(data.e * np.exp(eta) * rng.gamma(2, 0.5, rows)),
        grade=np.digitize(eta + rng.logistic(size=rows), [-1, 0, 1.5]),
        t=np.minimum(time, leaves),
        d=1 * (time < leaves),
    )
    data.loc[300:349, "z"] = np.nan
    return data.assign(entry=data.t * rng.uniform(0, 0.5, rows))


def lazy(frame, by=None, partitions=5):
    ordered = frame if by is None else frame.sort_values(by).reset_index(drop=True)
    return dd.from_pandas(ordered, npartitions=partitions)


def assert_alike(ours, local):
    """To 0.2 standard errors; the Monte Carlo error of a difference is about 0.03 of one."""
    assert ours.params.index.equals(local.params.index)
    assert ((ours.params - local.params) / local.bse).abs().max() < 0.2
    np.testing.assert_allclose(ours.bse, local.bse, rtol=0.15)
    assert ours.selection().verdict.equals(local.selection().verdict)
    assert ours.nobs == local.nobs
