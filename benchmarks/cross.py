"""Every pair of features against a known truth: all the cases of tests/truth."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import each, options, show

TESTS = str(Path(__file__).parent.parent / "tests")


def run(place: int, replicate: int) -> dict[str, Any]:
    sys.path.insert(0, TESTS)  # in each worker
    from truth.covering import design
    from truth.simulation import Trial, trial

    case, start = design()[0][place], time.perf_counter()
    try:
        found = trial(case, 1000 * replicate + place, folds=3)
    except Exception as error:
        found = Trial([repr(error)], {}, [])
    if found.faults:
        print(place, ", ".join(case), found.faults, file=sys.stderr, flush=True)
    return found._asdict() | {"case": case._asdict(), "seconds": time.perf_counter() - start}


def line(name: str, runs: list[dict[str, Any]]) -> dict[str, Any]:
    errors = np.abs([error for one in runs for error in one["errors"].values()])
    return {
        "Cases": name,
        "Fits": len(runs),
        "Recover the truth": sum(not one["faults"] for one in runs),
        "Estimates": f"{len(errors):,}",
        "Within 1.96 errors": f"{np.mean(errors < 1.96):.1%}",
    }


def main(replicates: int, jobs: int) -> list[dict[str, Any]]:
    sys.path.insert(0, TESTS)
    from truth.covering import design, every_pair, pairs_in
    from truth.features import TIMED

    fitted, _ = design()
    runs = each(run, ((i, r) for r in range(replicates) for i in range(len(fitted))), jobs)
    parts = {
        "all": runs,
        "with times to an event": [one for one in runs if one["case"]["family"] in TIMED],
        "robust": [one for one in runs if one["case"]["noise"] != "model"],
        "with several predictors": [one for one in runs if one["case"]["predictors"] != "one"],
    }
    held = len(set().union(*map(pairs_in, fitted)))
    title = f"{held:,} of {len(every_pair()):,} pairs, in {len(fitted)} cases"
    show(title, [line(name, some) for name, some in parts.items()])
    return runs


if __name__ == "__main__":
    chosen = options(__doc__, replicates=1)
    main(chosen.replicates, chosen.jobs)
