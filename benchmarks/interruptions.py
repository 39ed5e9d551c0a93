"""Time-outs at random moments of fits. Each must be raised, and leave later fits as they were.

The fits cover compiled and NumPy families, the pilot, the warm-up, and one thread or two.
Needs POSIX signals.
"""

import _thread
import signal
import time
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gamsel


class Tally(NamedTuple):
    raised: int
    lost: int
    changed: int
    threads_left: int


def workloads() -> list[partial[Any]]:
    data = gamsel.datasets.simulate("gaussian", 300, seed=1)
    data = data.assign(o=np.digitize(data.y, [-1, 0, 1]), t=np.exp(data.y), g=data.index // 3)
    models = [
        ("y ~ sel(x1)", "gaussian", 1),
        ("I(y > 0) ~ sel(x1) + re(g)", "binomial", 2),
        ("o ~ sel(x1)", "ordinal", 1),
        ("Surv(t, t < 5) ~ sel(x1)", gamsel.Cox(baseline="partial"), 2),
    ]
    shared = {"data": data, "draws": 20, "chains": 2, "seed": 1}
    return [
        partial(gamsel.fit, f, family=family, n_jobs=jobs, **shared) for f, family, jobs in models
    ]


def interrupt(times: int) -> Tally:
    def too_late(*_: Any) -> None:
        raise TimeoutError

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, too_late)
    fits, rng, raised = workloads(), np.random.default_rng(0), 0
    before, lengths = [fit().posterior["coef"] for fit in fits], []
    for fit in fits:
        start = time.perf_counter()
        fit(warmup=0)
        lengths.append(time.perf_counter() - start)
    for i in range(times):
        try:
            signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-4, 1.3 * lengths[i % len(fits)]))
            fits[i % len(fits)](warmup=200_000)  # it ends only if the exception is lost
        except TimeoutError:
            raised += 1
    changed = sum(
        not np.array_equal(fit().posterior["coef"], draws)
        for fit, draws in zip(fits, before, strict=True)
    )
    time.sleep(1)
    return Tally(raised, times - raised, changed, _thread._count())


if __name__ == "__main__":
    print(interrupt(1000))
