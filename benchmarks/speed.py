"""Time and peak memory of the whole default fit(), beside mgcv and the paper's sampler.

Each measurement has a process of its own, and follows a small fit that loads the compiled code.
Needs Linux, Rscript with mgcv on OpenBLAS, and the extra `dev`. Run it on an idle machine.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import prediction
import workloads
from common import fit, options, show
from workloads import cohort, grouped, lattice, simulated, varying

COLD_START = f"""
import time
start = time.perf_counter()
import gamsel
str(gamsel.fit({workloads.LEUKEMIA!r}, gamsel.datasets.load_leuksurv(), seed=1).summary())
print(time.perf_counter() - start)
"""


class Run(NamedTuple):
    """`before` is the memory in use before the fit, and `false` the share of false selections."""

    seconds: float
    megabytes: float
    before: float = 0.0
    ess: float = 0.0
    false: float = 0.0
    converged: bool = True


def memory(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def timed(arguments: dict[str, Any]) -> tuple[Any, float]:
    """The median of three, where that is quick."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 12:
        res, start = None, time.perf_counter()
        res = fit(**arguments, seed=1)
        times.append(time.perf_counter() - start)
    return res, float(np.median(times))


def load_compiled_code(*families: str) -> None:
    for family in families:
        fit(**simulated(family, 500), draws=20, warmup=0)


def measure(workload: Callable[..., dict[str, Any]], sizes: tuple[Any, ...], sampler: str) -> Run:
    load_compiled_code("cox", "binomial")
    arguments = workload(*sizes)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of making the data
    before = memory("VmRSS")
    res, seconds = timed(arguments | {"sampler": sampler})
    peak, truth = memory("VmHWM"), arguments["data"].attrs.get("verdict", {})
    absent = [name for name, true in truth.items() if true == "none"]
    false = (res.selection().verdict.reindex(absent).dropna() != "none").mean()
    return Run(seconds, peak, before, res.diagnostics().ess_bulk.min(), false, res.converged)


@cache
def ours(workload: Callable[..., dict[str, Any]], *sizes: Any, sampler: str = "surrogate") -> Run:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(measure, workload, sizes, sampler).result()


def mgcv(data: pd.DataFrame, family: str, function: str, terms: list[str]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        script = str(Path(__file__).with_suffix(".R"))
        command = ["Rscript", script, f"{folder}/data.csv", family, function, *terms]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return Run(*map(float, printed.split()))


@cache
def mgcv_simulated(family: str, n: int, function: str) -> Run:
    basis = "cr" if n >= 10_000 else "tp"
    terms = ["d1", "d2", *(f"s(x{j}, bs = '{basis}')" for j in range(1, 9))]
    terms += ["te(sx, sy, k = 8)"] * (n < 10_000)
    return mgcv(simulated(family, n)["data"], family, function, terms)


def line(work: str, run: Run, remark: str = "") -> dict[str, Any]:
    return {
        "Work": work,
        "Time": f"{run.seconds:.1f} s",
        "Memory": f"{run.megabytes:,.0f} MB",
        "ESS": f"{run.ess:,.0f}" + ", not converged" * (not run.converged),
        "Beside": remark,
    }


def against(work: str, family: str, n: int, *functions: str, sampler: str = "surrogate") -> Any:
    others = {function: mgcv_simulated(family, n, function) for function in functions}
    remarks = (f"{f}: {run.seconds:.1f} s, {run.megabytes:,.0f} MB" for f, run in others.items())
    return line(work, ours(simulated, family, n, sampler=sampler), "; ".join(remarks))


def real() -> None:
    rows, entries = [], pd.read_csv(prediction.HERE / "prediction.csv").query("group == 'first'")
    load_compiled_code(*entries.family.unique())
    for _, entry in entries.iterrows():
        data = prediction.load(entry).drop(columns="fold")
        formula = ("Surv(time, event)" if entry.family == "cox" else "y") + " ~ sel(.)"
        res, seconds = timed({"formula": formula, "data": data, "family": entry.family})
        values = data.drop(columns=["y", "time", "event"], errors="ignore").nunique()
        smooth = values.index.isin(data.select_dtypes("number").columns) & (values >= 4)
        terms = [f"s({x}, k = {min(k, 10)})" if smooth[x] else x for x, k in values.items()]
        theirs = mgcv(data, entry.family, "gam", terms).seconds
        rows.append(
            {
                "Data": f"{entry.package} {entry.data}",
                "Family": entry.family,
                "Time": f"{seconds:.2f} s",
                "ESS": f"{res.diagnostics().ess_bulk.min():,.0f}",
                "mgcv": f"{theirs:.2f} s",
                "Times as fast": round(theirs / seconds, 1),
            }
        )
    table = pd.DataFrame(rows)
    medians = table.groupby(table.Family == "gaussian")["Times as fast"].median()
    show(
        f"Real data: {medians[True]:.1f} for the Gaussian, {medians[False]:.1f} for the rest", rows
    )


def paper() -> None:
    plain = ours(workloads.leukemia, sampler="iwls")
    remark = f"iwls: {plain.seconds:.1f} s, ESS {plain.ess:.0f}"
    rows = [
        line("Leukemia", ours(workloads.leukemia), remark),
        against("Cox, n = 1,000, with surface", "cox", 1000, "gam"),
        against("Cox, n = 10,000", "cox", 10_000, "gam"),
    ]
    show("The paper's models", rows)


def same_in_r(arguments: dict[str, Any], function: str) -> Run:
    """Of a formula of sel(), re() and plain terms."""
    terms = arguments["formula"].removeprefix("y ~ ")
    data = arguments["data"].copy()
    for group in re.findall(r"re\((\w+)\)", terms):
        data[group] = "level " + data[group].astype(str)  # so that R reads a factor
    terms = re.sub(r"sel\((\w+)\)", r"s(\1, bs = 'cr')", terms)
    random = r"(1 | \1)" if function == "lmer" else r"s(\1, bs = 're')"
    return mgcv(data, arguments["family"], function, [re.sub(r"re\((\w+)\)", random, terms)])


def surveys() -> None:
    rows = []
    for work, function, workload, *sizes in [
        ("diamonds: log price", "bam", workloads.diamonds),
        ("CPS1988: gamma wages", "bam", workloads.wages),
        ("Fertility: logistic", "bam", workloads.fertility),
        ("flights: logistic, two `re()`", "bam", workloads.flights, 50_000),
        ("VerbAgg: logistic, two `re()`", "bam", workloads.aggression),
        ("InstEval: two crossed `re()`", "lmer", workloads.lectures),
        ("movielens: logistic, `re()`", "bam", workloads.ratings),
    ]:
        run, arguments = ours(workload, *sizes), workload(*sizes)
        theirs = same_in_r(arguments, function).seconds
        shown = line(work, run, f"{function}: {theirs:.2f} s") | {"Time": f"{run.seconds:.2f} s"}
        ratio = round(run.seconds / theirs, 1)
        rows.append(
            {"Work": work, "Rows": f"{len(arguments['data']):,}"} | shown | {"Times as long": ratio}
        )
    show(f"Surveys and registries: median {np.median([r['Times as long'] for r in rows])}", rows)


def large() -> None:
    huge = ours(simulated, "binomial", 10_000_000, sampler="laplace")
    rows = [
        against("Logistic, n = 100,000", "binomial", 100_000, "gam", "bam"),
        against("The same, `laplace`", "binomial", 100_000, sampler="laplace"),
        line("Logistic, n = 10,000,000, `laplace`", huge, f"{huge.before:,.0f} MB before the fit"),
        against("Gaussian, n = 1,000,000", "gaussian", 1_000_000, "bam"),
        *(line(f"Cox, n = {n:,}", ours(simulated, "cox", n)) for n in (100_000, 1_000_000)),
    ]
    show("Many rows", rows)


def hard() -> None:
    rows = [
        *(line(f"Poisson, `mrf()` of {s**2:,} regions", ours(lattice, s)) for s in (32, 56)),
        line("Logistic, n = 50,000, `re()` of 5,000 levels", ours(grouped, 50_000, 5000)),
        line("mlmRev's Chem97: pupils in schools in areas", ours(workloads.pupils)),
        line("Cox, n = 10,000, `tv()` of two covariates", ours(varying, 10_000)),
    ]
    for family in ("gaussian", "binomial"):
        run = ours(simulated, family, 1000, 200)
        remark = f"{run.false:.1%} of absent ones selected"
        rows.append(line(f"200 covariates, {family}, n = 1,000", run, remark))
    names = "hdfail", "dataOvarian1", "nki70"
    show(
        "Many levels or columns",
        rows + [line(f"SurvSet's {name}", ours(cohort, name)) for name in names],
    )


def start() -> None:
    def seconds(**settings: str) -> float:
        command, environment = [sys.executable, "-c", COLD_START], os.environ | settings
        return float(
            subprocess.run(command, check=True, capture_output=True, env=environment).stdout
        )

    with tempfile.TemporaryDirectory() as empty:
        first = seconds(NUMBA_CACHE_DIR=empty)
        later = np.median([seconds(NUMBA_CACHE_DIR=empty) for _ in range(5)])
    show("Leukemia in a new process", [{"First": f"{first:.0f} s", "Later": f"{later:.1f} s"}])


PARTS = {
    "real": real,
    "paper": paper,
    "surveys": surveys,
    "large": large,
    "hard": hard,
    "start": start,
}

if __name__ == "__main__":
    for part in options(__doc__, parts=PARTS).only:
        PARTS[part]()
