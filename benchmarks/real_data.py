"""Fit sel(.), at the defaults, to the data sets of SurvSet and statsmodels.

From SurvSet: each set with one row per subject and under 200 columns. From statsmodels: each
set that has a response and covariates, with the family that its response calls for.
Competing events (one SurvSet set has them) count as one.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import each, options, show
from SurvSet.data import SurvLoader

import gamsel

STATSMODELS = {
    "anes96": ("vote", "binomial", []),
    "cancer": ("cancer", "negbin", []),
    "ccard": ("AVGEXP", "gaussian", []),
    "committee": ("BILLS104", "negbin", []),
    "copper": ("WORLDCONSUMPTION", "gaussian", []),
    "cpunish": ("EXECUTIONS", "poisson", []),
    "engel": ("foodexp", "gaussian", []),
    "fair": ("I(affairs > 0)", "binomial", []),
    "grunfeld": ("invest", "gaussian", []),
    "heart": ("Surv(survival, censors)", "cox", []),
    "longley": ("TOTEMP", "gaussian", []),
    "modechoice": ("choice", "binomial", ["individual"]),
    "randhie": ("mdvis", "negbin", []),
    "scotland": ("YES", "gaussian", []),
    "spector": ("GRADE", "binomial", []),
    "stackloss": ("STACKLOSS", "gaussian", []),
    "star98": ("cbind(NABOVE, NBELOW)", "binomial", []),
    "statecrime": ("murder", "gaussian", []),
    "strikes": ("duration", "negbin", []),
}


def cases() -> Iterator[tuple[str, str, pd.DataFrame, str, str]]:
    loader = SurvLoader()
    for entry in loader.df_ds.itertuples():
        if not entry.is_td and entry.n_fac + entry.n_num < 200:
            data = loader.load_dataset(entry.ds)["df"].drop(columns="pid")
            yield "SurvSet", entry.ds, data, "Surv(time, event > 0)", "cox"
    for name, (response, family, identifiers) in STATSMODELS.items():
        data = getattr(sm.datasets, name).load_pandas().data.drop(columns=identifiers)
        yield "statsmodels", name, data, response, family


def attempt(source: str, name: str, data: pd.DataFrame, response: str, family: str) -> Any:
    row: dict[str, Any] = {"source": source, "data": name, "rows": len(data)}
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # any warning that is not gamsel's own is a fault
        warnings.simplefilter("ignore", gamsel.GamselWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            res = gamsel.fit(f"{response} ~ sel(.)", data, family, seed=1, n_jobs=1)
        except gamsel.GamselError as error:
            return row | {"outcome": "refused", "detail": str(error)}
        row["seconds"] = round(time.perf_counter() - start, 1)
        res.summary().as_text()
        numbers = [res.params, res.bse, res.inclusion, res.predict(which="linear")]
        ess = res.diagnostics()["ess_bulk"]
    finite = all(np.isfinite(values).all() for values in numbers)
    outcome = "not finite" if not finite else "converged" if res.converged else "warned"
    detail = f"ESS {ess.min():.0f} for {ess.idxmin()}; acceptance {res.acceptance.round(2)}"
    return row | {"outcome": outcome, "detail": detail}


if __name__ == "__main__":
    rows = each(attempt, cases(), options(__doc__).jobs)
    show("Each data set", rows)
    table = pd.DataFrame(rows)
    kinds = ["converged", "warned", "refused", "not finite"]
    show(
        "Counts",
        (
            {"Source": source, "Data sets": len(part)}
            | {kind.capitalize(): int((part["outcome"] == kind).sum()) for kind in kinds}
            | {"Median time": f"{part['seconds'].median():.1f} s"}
            | {"Longest": f"{part['seconds'].max():.0f} s"}
            for source, part in table.groupby("source")
        ),
    )
