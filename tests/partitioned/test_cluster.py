"""A million rows in Parquet, on worker processes."""

import os
import signal

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from partitioned.cohorts import assert_alike, cohort, lazy

import gamsel

FORMULA = "hit ~ sel(x) + sel(z) + sel(u) + g"


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_million_rows_in_any_order_and_with_a_worker_killed(tmp_path):
    data, log = cohort(1_000_000)[["hit", "x", "z", "u", "g"]], tmp_path / "readers"
    lazy(data, ["hit", "x"], 12).to_parquet(tmp_path / "sorted")
    lazy(data, None, 3).to_parquet(tmp_path / "as drawn")  # the rare level is in the first alone

    def dies_in_the_third_pass(frame, partition_info=None):
        if partition_info["number"] == 7:
            with log.open("a") as file:
                print(os.getpid(), file=file)
            if len(log.read_text().split()) == 3:
                os.kill(os.getpid(), signal.SIGKILL)
        return frame

    in_order = dd.read_parquet(tmp_path / "sorted")
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster):
        as_drawn = gamsel.fit(FORMULA, dd.read_parquet(tmp_path / "as drawn"), seed=1)
        fatal = in_order.map_partitions(dies_in_the_third_pass, meta=in_order)
        survived = gamsel.fit(FORMULA, fatal, seed=1)
    readers = log.read_text().split()
    assert str(os.getpid()) not in readers and len(readers) > 3 and readers[2] not in readers[3:]

    undisturbed = gamsel.fit(FORMULA, in_order, seed=1)
    np.testing.assert_array_equal(survived.posterior["coef"], undisturbed.posterior["coef"])
    local, grid = gamsel.fit(FORMULA, data, seed=1, sampler="laplace"), np.linspace(-0.99, 0.99, 9)
    for res in (as_drawn, survived):
        assert_alike(res, local)
        ours, theirs = res.effect("x", grid), local.effect("x", grid)
        assert ((ours["mean"] - theirs["mean"]) / theirs.mean_se).abs().max() < 0.2
