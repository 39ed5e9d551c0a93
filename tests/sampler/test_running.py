"""Seeds, parallel chains, progress, and the places that people run code in."""

import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from support import quick
from threadpoolctl import threadpool_info

import gamsel

FORMULA = "Surv(t, d) ~ sel(x) + sel(g) + spat(u, v, k=4)"


def draws(*args, **options):
    return np.array(quick(*args, **options).posterior["coef"])


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    )


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_same_draws_for_any_number_of_jobs(frame, backend):
    alone = draws(FORMULA, frame, n_jobs=1)
    with joblib.parallel_config(backend):
        np.testing.assert_array_equal(draws(FORMULA, frame, n_jobs=2), alone)
    assert not np.array_equal(alone[0], alone[1])
    assert not np.array_equal(draws(FORMULA, frame, seed=2), alone)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_cluster_gives_the_local_draws(frame):
    from distributed import Client, LocalCluster, get_task_stream

    def replicate(seed):
        data = gamsel.datasets.simulate("gaussian", 200, seed=seed)
        return gamsel.fit("y ~ sel(x1)", data, seed=seed, chains=1).params

    local = draws(FORMULA, frame), [replicate(seed) for seed in range(3)]
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        with get_task_stream() as stream:
            remote = draws(FORMULA, frame)
        replicates = joblib.Parallel()(joblib.delayed(replicate)(seed) for seed in range(3))
    assert any("_advance" in str(task["key"]) for task in stream.data)
    np.testing.assert_array_equal(remote, local[0])
    np.testing.assert_array_equal(replicates, local[1])


def test_global_state_is_untouched_and_the_seed_recorded(frame):
    quick(FORMULA, frame)
    state, threads = np.random.get_state(), threadpool_info()  # noqa: NPY002
    res = quick(FORMULA, frame, seed=None)
    res.posterior_predictive(draws=2)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert threadpool_info() == threads
    np.testing.assert_array_equal(draws(FORMULA, frame, seed=res.seed), res.posterior["coef"])
    assert f"seed {res.seed}" in res.summary().as_text()
    assert quick(FORMULA, frame, seed=None).seed != res.seed


def test_progress_is_silent_unless_interactive_or_asked_for(frame, capsys, monkeypatch):
    monkeypatch.setattr(gamsel.sampler._progress, "_DELAY", 0)
    quick(FORMULA, frame)
    assert capsys.readouterr() == ("", "")
    quick(FORMULA, frame, progress=True)
    assert "120/120" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "ipykernel", sys)  # as in a notebook
    quick(FORMULA, frame)
    assert "Sampling" in capsys.readouterr().err


def test_import_loads_nothing_slow():
    loaded = python("-c", "import sys, gamsel; print(*sys.modules)").stdout.split()
    assert not {"numba", "matplotlib", "formulaic", "statsmodels", "arviz_stats"} & set(loaded)


def test_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import gamsel\n"
        "data = gamsel.datasets.simulate('gaussian', seed=1)\n"
        "print(gamsel.fit('y ~ sel(x2)', data, n_jobs=2, seed=1).selection().verdict['x2'])\n"
    )
    assert python(script).stdout.split() == ["linear"]


@pytest.mark.parametrize("configured", [1, 2])
def test_joblib_configuration_is_followed(frame, monkeypatch, configured):
    used = []

    class Recording(joblib.Parallel):
        def __call__(self, tasks):
            used.append(self.n_jobs)
            return super().__call__(tasks)

    monkeypatch.setattr(joblib, "Parallel", Recording)
    with joblib.parallel_config(n_jobs=configured):
        quick("count ~ sel(x)", frame, "negbin", sampler="laplace")  # parallel by default
        quick("y ~ z", frame)  # serial by default
        quick("y ~ z", frame, n_jobs=3)
    assert used == [configured, configured, 3]


def test_fits_that_overlap_in_threads_restore_blas(frame):
    """The first to start is the first to end, so the limit changes hands."""
    quick("y ~ z", frame)
    first_in, second_in, first_out = threading.Event(), threading.Event(), threading.Event()
    before, during = threadpool_info(), []

    def first(x):
        first_in.set()
        assert second_in.wait(60)
        return x

    def second(x):
        second_in.set()
        assert first_out.wait(60)
        during.extend(lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas")
        return x

    def fit_second():
        first_in.wait(60)
        gamsel.GAM.from_formula("y ~ f(x)", frame, context={"f": second})

    other = threading.Thread(target=fit_second)
    other.start()
    gamsel.GAM.from_formula("y ~ f(x)", frame, context={"f": first})
    first_out.set()
    other.join()
    assert set(during) == {1}
    assert threadpool_info() == before


def test_draws_do_not_depend_on_where_small_arrays_are_allocated(rng):
    data = {"y": rng.normal(size=30), "x": rng.normal(size=30), "g": ["a", "b"] * 15}
    model, clutter, seen = gamsel.GAM.from_formula("y ~ x + g", data), [], set()
    for _ in range(150):
        clutter = [array for array in clutter if rng.random() < 0.7]
        clutter += [np.empty(size) for size in rng.integers(1, 14, 40)]
        with pytest.warns(gamsel.ConvergenceWarning):
            seen.add(model.fit(10, warmup=0, chains=1, seed=1).params.to_numpy().tobytes())
    assert len(seen) == 1
