"""A table of models, ranked by leave-one-out fit."""

import numpy as np
import pandas as pd

from gamsel._errors import GamselError, warn
from gamsel.results._fit import Fit
from gamsel.results._loo import total_and_error, unreliable
from gamsel.results._results import Results


def compare(*results: Results, **named: Results) -> pd.DataFrame:
    """Rank fits of the same rows by their leave-one-out fit, best first.

    Pass fits by position, to have them labelled "model 1" and so on, or by name.

    Returns
    -------
    DataFrame
        `elpd` and its `se`; `p_loo`, the effective number of parameters; `elpd_diff` from the
        best model and its standard error `se_diff`; the number of `unreliable` units; and each
        model's `family` and `formula`.
    """
    models = {f"model {i}": result for i, result in enumerate(results, 1)} | named
    if len(models) < 2 or not all(isinstance(result, Results) for result in models.values()):
        raise GamselError("compare takes two or more fits, as in compare(a, b).")
    first, *others = models
    for name in others:
        _require_comparable(first, models[first]._fit, name, models[name]._fit)
    loos = {name: result.loo() for name, result in models.items()}
    best = max(loos.values(), key=lambda loo: loo.elpd)
    rows = {
        name: [
            *(loo.elpd, loo.se, loo.p),
            *total_and_error(
                loo.elpd_i.to_numpy() - best.elpd_i.to_numpy(), loo.weights.to_numpy()
            ),
            unreliable(loo.pareto_k.to_numpy()),
            *(models[name].model.family.name, models[name].model.formula),
        ]
        for name, loo in loos.items()
    }
    columns = ["elpd", "se", "p_loo", "elpd_diff", "se_diff", "unreliable", "family", "formula"]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"), columns)
    return table.sort_values("elpd", ascending=False, kind="stable")


def _require_comparable(name: str, fit: Fit, other_name: str, other: Fit) -> None:
    a, b = fit.spec.data().outcome, other.spec.data().outcome
    for field in ("y", "weights", "trials", "start", "stop", "subject"):
        if not np.array_equal(getattr(a, field), getattr(b, field)):
            raise GamselError(
                f"{name} ({len(a.y):,} rows) and {other_name} ({len(b.y):,} rows) differ in their "
                "rows, response, weights or subjects, so cannot be compared. Drop the rows that "
                "either lacks, and fit both again."
            )
    baselines = fit.design.baseline, other.design.baseline
    if baselines[0] is not None and baselines[1] is not None:
        if baselines[0].coarse != baselines[1].coarse:
            raise GamselError(
                f"{name} and {other_name} treat tied times differently, so their "
                "likelihoods are on different scales. Fit both with ties='interval'."
            )
    elif (fit.design.family._unit(a) is None) != (other.design.family._unit(b) is None):
        warn(
            f"One of {name} and {other_name} is Gaussian. A density compares with a probability "
            "only roughly, and only where counts are large."
        )
