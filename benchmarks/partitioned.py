"""A logistic model of eight curves from Parquet on a Dask cluster, beside a local fit."""

import pickle
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from common import fit, options, show
from distributed import Client, LocalCluster, get_task_stream
from scipy import special

from gamsel.partitioned import _passes

PER_FILE, FEW, MANY = 1_000_000, 5, 50  # rows, and then files
FORMULA = "y ~ " + " + ".join(f"sel(x{j})" for j in range(8))


def write(folder: Path, files: int) -> None:
    """Three curves, two lines, three absent effects, and a column that the model does not use."""
    for number in range(files):
        rng = np.random.default_rng(number)
        x = np.column_stack([rng.uniform(-1, 1, (PER_FILE, 4)), rng.normal(size=(PER_FILE, 4))])
        eta = np.sin(3 * x[:, 0]) + x[:, 1] ** 2 + 0.5 * np.tanh(x[:, 4]) - 1.5
        eta += 0.5 * x[:, 2] - 0.2 * x[:, 5]
        data = pd.DataFrame(x).add_prefix("x").assign(unused=rng.random(PER_FILE))
        data["y"] = rng.random(PER_FILE) < special.expit(eta)
        data.to_parquet(folder / f"part.{number}.parquet")


def peak() -> float:
    """This process's memory, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def locally(paths: list[str]) -> dict[str, Any]:
    data = pd.read_parquet(paths).drop(columns="unused")
    fit(FORMULA, data[:2000], seed=1, sampler="laplace")  # loads the compiled code
    start = time.perf_counter()
    res = fit(FORMULA, data, seed=1, sampler="laplace")
    return {"seconds": time.perf_counter() - start, "client": peak()} | estimates(res)


def on_a_cluster(paths: list[str]) -> dict[str, Any]:
    passes, total = [], _passes.Partitions.total

    def timed(partitions: Any, task: Any, combine: Any, what: str) -> Any:
        start = time.perf_counter()
        with get_task_stream() as stream:
            found = total(partitions, task, combine, what)
        steps = (step for one in stream.data for step in one["startstops"])
        work = sum(step["stop"] - step["start"] for step in steps if step["action"] == "compute")
        sizes = len(pickle.dumps(task)), len(pickle.dumps(found))
        passes.append((what, time.perf_counter() - start, work, *sizes))
        return found

    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    cluster = LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **workers)
    with cluster, Client(cluster) as client:
        fit(FORMULA, dd.read_parquet(paths[:2]).sample(frac=0.06, random_state=1), seed=1)
        _passes.Partitions.total, start = timed, time.perf_counter()  # type: ignore[method-assign]
        res = fit(FORMULA, dd.read_parquet(paths), seed=1)
        found = {"seconds": time.perf_counter() - start, "client": peak(), "passes": passes}
        return found | {"worker": max(client.run(peak).values())} | estimates(res)


def estimates(res: Any) -> dict[str, Any]:
    return {"params": res.params, "bse": res.bse, "verdicts": res.selection().verdict.tolist()}


def in_a_new_process(function: Any, folder: Path, files: int) -> dict[str, Any]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        paths = [str(folder / f"part.{number}.parquet") for number in range(files)]
        return pool.submit(function, paths).result()


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), MANY)
        for files in (FEW, MANY):
            ours = in_a_new_process(on_a_cluster, Path(folder), files)
            row = {"Rows": f"{files * PER_FILE:,}", "Time": f"{ours['seconds']:.0f} s"}
            row["Per million"] = f"{ours['seconds'] / files:.2f} s"
            row |= {"Client": f"{ours['client']:,.0f} MB", "Worker": f"{ours['worker']:,.0f} MB"}
            if files < MANY:  # which would need some 15 GB
                local = in_a_new_process(locally, Path(folder), files)
                gap = ((ours["params"] - local["params"]) / local["bse"]).abs().max()
                row["Local, per million"] = f"{local['seconds'] / files:.2f} s"
                row["Local memory"], row["Largest gap"] = f"{local['client']:,.0f} MB", f"{gap:.2f}"
                row["Same verdicts"] = "yes" if ours["verdicts"] == local["verdicts"] else "no"
            rows.append(row)
            print(row, flush=True)
    show("A Dask frame on two workers", rows)
    each = [
        {"Pass": what, "Time": f"{seconds:.0f} s", "Work per million": f"{work / MANY:.2f} s"}
        | {"To a worker": f"{sent / 1e3:,.0f} kB", "From a partition": f"{back / 1e3:,.0f} kB"}
        for what, seconds, work, sent, back in ours["passes"]
    ]
    rest = ours["seconds"] - sum(one[1] for one in ours["passes"])
    show(
        f"The passes over {MANY} partitions",
        [*each, {"Pass": "the client", "Time": f"{rest:.0f} s"}],
    )
    print(ours["verdicts"])


if __name__ == "__main__":
    options(__doc__)
    main()
