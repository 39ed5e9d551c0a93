"""Signals, exceptions, threads and caches, at the boundary with compiled code."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import special
from support import HERE, quick

import gamsel
from gamsel.core import _boundary

posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals or limits")


def python(code, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=HERE.parent,
        env=os.environ | environment,
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    return run


@posix
@pytest.mark.slow
def test_time_outs_at_random_moments_all_raise_and_change_no_later_draws():
    code = "import runpy; print(runpy.run_path('benchmarks/interruptions.py')['interrupt'](120))"
    assert python(code).stdout.strip() == "Tally(raised=120, lost=0, changed=0, threads_left=0)"


@posix
def test_a_time_out_that_a_library_swallows_is_raised_all_the_same(frame):
    def too_late(*_):
        raise TimeoutError

    def careless(x):
        with contextlib.suppress(TimeoutError):
            signal.raise_signal(signal.SIGALRM)
        return x

    before = signal.signal(signal.SIGALRM, too_late)
    try:
        with pytest.raises(TimeoutError):
            quick("y ~ careless(x)", frame, context={"careless": careless})
        assert signal.getsignal(signal.SIGALRM) is too_late
    finally:
        signal.signal(signal.SIGALRM, before)


@posix
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_stops_every_chain(jobs):
    script = (
        "import signal, support, threading\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        "    data = support.mixed_frame()\n"
        f"    support.quick('y ~ sel(x)', data, warmup=10**7, n_jobs={jobs}, progress=True)\n"
        "except KeyboardInterrupt:\n"
        "    [t.join() for t in threading.enumerate() if 'worker' in t.name]\n"
        "    print('stopped')\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=HERE, **pipes) as process:
        guard = threading.Timer(120, process.kill)
        guard.start()
        seen = b""
        while seen.count(b"Sampling") < 3 and process.poll() is None:
            seen += process.stderr.read(1)
        process.send_signal(signal.SIGINT)
        output = process.communicate()[0]
        guard.cancel()
    assert output.strip() == b"stopped"


def test_an_exception_from_another_thread_is_raised(frame):
    model, started, caught = gamsel.GAM.from_formula("y ~ sel(x)", frame), threading.Event(), []

    def work():
        try:
            started.set()
            model.fit(warmup=10**7, chains=2)
        except TimeoutError as error:
            caught.append(error)

    model.fit(500)
    (thread := threading.Thread(target=work, daemon=True)).start()
    started.wait()
    thread.join(0.3)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident), ctypes.py_object(TimeoutError)
    )
    thread.join(60)
    assert len(caught) == 1


def test_a_fit_in_a_thread_that_outlives_the_script():
    code = """
import threading, gamsel
data = gamsel.datasets.simulate("gaussian", 200, seed=1)
def work():
    threading.main_thread().join()
    print(gamsel.fit("y ~ x2", data, seed=1, n_jobs=2).params["x2"])
print(gamsel.fit("y ~ x2", data, seed=1).params["x2"])
threading.Thread(target=work).start()
"""
    before, after = python(code).stdout.split()
    assert before == after


def test_a_fit_where_no_thread_can_start(frame, monkeypatch):
    usual = quick("y ~ sel(x)", frame).params

    def refuse(*arguments):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(_boundary._thread, "start_new_thread", refuse)
    np.testing.assert_allclose(quick("y ~ sel(x)", frame, n_jobs=1).params, usual)


SMALL = """
from gamsel.core._boundary import address_of_kernel
from gamsel.families import _tweedie_series as series
from gamsel.families.compiled._rows import gaussian_rows
print(address_of_kernel(gaussian_rows), series.log_normaliser(1.0, 1.0, 1.5))
"""


def assert_ran(run):
    address, value = run.stdout.split()
    assert int(address) > 0
    assert float(value) == pytest.approx(np.log(2 * special.i1(4)))  # the series, at this power


def test_compiling_without_a_writable_cache():
    """numba finds nowhere to cache when its only locator is the one for notebooks."""
    assert_ran(python(SMALL, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator"))


@posix
def test_compiling_with_a_full_cache(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))"
    assert_ran(python(limit + SMALL, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1"))
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_compiling_is_announced_once_and_a_damaged_cache_is_passed_over(tmp_path):
    notebook, cache = "import sys; sys.modules['ipykernel'] = sys", str(tmp_path)
    assert python(notebook + SMALL, NUMBA_CACHE_DIR=cache).stderr.count("is compiling") == 1
    assert python(notebook + SMALL, NUMBA_CACHE_DIR=cache).stderr == ""
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert_ran(run := python(SMALL, NUMBA_CACHE_DIR=cache))
    assert run.stderr == ""


def test_the_switch_that_disables_numba_is_named():
    code = """
import gamsel
try:
    gamsel.fit("y ~ x2", gamsel.datasets.simulate("gaussian", 50, seed=1))
except gamsel.GamselError as error:
    print(error)
"""
    assert "NUMBA_DISABLE_JIT" in python(code, NUMBA_DISABLE_JIT="1").stdout


@pytest.mark.slow
def test_precompile_reaches_every_compiled_function_and_kernel():
    code = """
import gc, importlib, inspect, pkgutil, gamsel
from gamsel.core import _boundary
gamsel.precompile()
for module in pkgutil.walk_packages(gamsel.families.__path__, "gamsel.families."):
    members = vars(importlib.import_module(module.name)).values()
    for function in filter(inspect.isfunction, members):
        is_kernel = list(inspect.signature(function).parameters)[:2] == ["data", "eta"]
        if is_kernel and not function.__name__.startswith("_"):
            known = _boundary._as_kernel.cache_info().currsize
            _boundary.address_of_kernel(function)
            print(function.__name__, _boundary._as_kernel.cache_info().currsize == known)
for compiled in gc.get_objects():
    if type(compiled) is _boundary.Compiled:
        variants = 3 if compiled.function.__name__ == "iterate" else 1
        found = compiled.dispatcher and len(compiled.dispatcher.signatures) >= variants
        print(compiled.function.__name__, found)
"""
    reached = [line.split() for line in python(code).stdout.splitlines()]
    assert len(reached) > 35
    assert [name for name, found in reached if found != "True"] == []


@pytest.mark.parametrize("unit", [1e-41, 1e41, 1e90])
@pytest.mark.parametrize("spread", [[], ["sigma ~ z"]])
def test_the_chains_move_alike_in_any_units(frame, spread, unit):
    def fits(u):
        data = frame.assign(y=frame.y * u)
        return [
            quick(["y ~ sel(x)", *spread], data, "t", draws=500, warmup=50, chains=1, seed=s)
            for s in (1, 2, 3)
        ]

    # One warm-up in twenty settles on a poorer quadratic, so the middle of three is compared.
    usual, scaled = (sorted(fits(u), key=lambda res: res.acceptance.min())[1] for u in (1, unit))
    assert scaled.acceptance.min() == pytest.approx(usual.acceptance.min(), abs=0.1)
    assert scaled.bse["x"] / unit == pytest.approx(usual.bse["x"], rel=0.2)
    assert abs(scaled.params["x"] / unit - usual.params["x"]) < 0.3 * usual.bse["x"]
