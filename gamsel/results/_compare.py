"""A table of models, ranked by leave-one-out fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import GamselError, listing, warn
from gamsel.design._fit import Fit
from gamsel.design._rows import Training
from gamsel.families._competing import name_of
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._ties import SAME_TIME
from gamsel.results._results import Results
from gamsel.results.checks._loo import loo, refuse_if_pooled, total_and_error, unreliable

_OF_THE_RESPONSE = (
    "y",
    "weights",
    "trials",
    "start",
    "stop",
    "last_seen",
    "subject",
    "lower",
    "upper",
)
_IDENTIFYING = 0.9  # values that tell this share of the rows apart show that they are the same rows


def compare(*results: Results, **named: Results) -> pd.DataFrame:
    """Rank fits of the same rows by their leave-one-out fit, best first.

    If any has Cox's partial likelihood, all are scored by that. A difference in `elpd` of less than
    two `se_diff` is weak evidence. Robust fits cannot be compared.

    Parameters
    ----------
    *results : Results
        Fits to be labelled "model 1", "model 2" and so on.
    **named : Results
        Fits to be labelled by their keywords. There must be two or more fits in all.

    Returns
    -------
    DataFrame
        A row for each fit, indexed by `model`. The columns are `elpd` and its `se`; `p_loo`, the
        effective number of parameters; `elpd_diff` from the best model and its standard error
        `se_diff`; the number of `unreliable` units; and each model's `family` and `formula`.

    Examples
    --------
    >>> line = gamsel.fit("y ~ x2 + x4 + d2", data, seed=1)
    >>> gamsel.compare(line=line, curve=res).index.tolist()
    ['curve', 'line']
    """
    models = {f"model {i}": result for i, result in enumerate(results, 1)} | named
    if len(models) < 2 or not all(isinstance(result, Results) for result in models.values()):
        raise GamselError("compare takes two or more fits, as in compare(a, b).")
    first, *others = models
    fits = {name: result._fit for name, result in models.items()}
    for fit in fits.values():
        refuse_if_pooled(fit, "compare()")
        fit.spec.require_all_rows("compare()")
    coupled = {
        name: len(fit.models) == 1 and fit.likelihood().ignores_level for name, fit in fits.items()
    }
    for name in others:
        _require_same_data(first, fits[first], name, fits[name])
        require = _require_same_strata if any(coupled.values()) else _require_same_scale
        require(first, fits[first], name, fits[name])
    loos = {}
    for name, fit in fits.items():
        if any(coupled.values()) and not coupled[name]:  # a smooth baseline, among free ones
            matched = any(other.design.is_matched for other in fits.values())
            loos[name] = loo(fit, fit.design.partial_likelihood(fit.spec.data(), matched))
        else:
            loos[name] = models[name].loo()
    best = max(loos.values(), key=lambda score: score.elpd)
    rows = {
        name: [
            *(score.elpd, score.se, score.p),
            *total_and_error(
                score.elpd_i.to_numpy() - best.elpd_i.to_numpy(), score.weights.to_numpy()
            ),
            unreliable(score.pareto_k.to_numpy()),
            *(models[name].model.family.name, models[name].model.formula),
        ]
        for name, score in loos.items()
    }
    columns = ["elpd", "se", "p_loo", "elpd_diff", "se_diff", "unreliable", "family", "formula"]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"), columns)
    return table.sort_values("elpd", ascending=False, kind="stable")


def _comparable(fit: Fit, other: Fit) -> Outcome:
    """Its response, written as both fits can write it."""
    outcome, family = fit.spec.data().outcome, fit.design.family
    if fit.design.has_follow_up and other.design.has_follow_up:
        return family.as_times(outcome)
    if family.categories and other.design.family.categories:
        names = np.array([name_of(category) for category in family.categories])
        return replace(outcome, y=names[family.category_of_rows(outcome)])
    if outcome.lower is not None and outcome.upper is not None:
        return replace(outcome, y=np.isinf(outcome.upper))
    return outcome


def _agree(a: Array | None, b: Array | None) -> bool:
    """Survival families merge times that differ by rounding."""
    if a is None or b is None or a.shape != b.shape or a.dtype.kind + b.dtype.kind != "ff":
        return np.array_equal(a, b)  # type: ignore[arg-type]
    return np.allclose(a, b, rtol=SAME_TIME, atol=0)


def _require_same_data(name: str, fit: Fit, other_name: str, other: Fit) -> None:
    a, b = _comparable(fit, other), _comparable(other, fit)
    for field in _OF_THE_RESPONSE:
        if not _agree(getattr(a, field), getattr(b, field)):
            raise GamselError(
                f"{name} ({len(a.y):,} rows) and {other_name} ({len(b.y):,} rows) differ in their "
                "rows, response, weights or subjects, so cannot be compared. Drop the rows that "
                "either lacks, and fit both again."
            )
    _require_same_rows(name, fit.spec.data(), other_name, other.spec.data())


def _require_same_scale(name: str, fit: Fit, other_name: str, other: Fit) -> None:
    if all(next(iter(one.models.values())).design.has_follow_up for one in (fit, other)):
        first, second = (
            [m.design.follow_up.coarse for m in one.models.values()] for one in (fit, other)
        )
        if first != second and any(
            one.spec.data().outcome.lower is not None for one in (fit, other)
        ):
            raise GamselError(
                f"One of {name} and {other_name} takes tied times as intervals, and the lognormal "
                "family takes them as exact, so their likelihoods are on different scales. Give "
                "both each event's bounds, with Surv(left, right, type='interval2')."
            )
        if first != second:
            example = "gamsel.Cox(ties='interval')"
            if fit.design.family.causes:
                example = f"gamsel.CompetingRisks(hazard={example})"
            raise GamselError(
                f"{name} and {other_name} treat tied times differently, so their "
                "likelihoods are on different scales. Give both families ties='interval', as in "
                f"family={example}."
            )
    elif (kinds := {_kind_of_score(fit), _kind_of_score(other)}) == {"density", "probability"}:
        continuous = (fit if fit.design.family.has_density else other).design.family.name
        warn(
            f"One of {name} and {other_name} is {continuous.replace('gaussian', 'Gaussian')}. A "
            "density compares with a probability only roughly, and only where counts are large."
        )
    elif len(kinds) > 1:
        raise GamselError(
            f"One of {name} and {other_name} gives zeros a probability and other values a density, "
            "and the other does not, so their scores are on different scales. Compare their "
            "quantile residuals or posterior_predictive() instead."
        )


def _kind_of_score(fit: Fit) -> str:
    family = fit.design.family
    if not family.has_density:
        return "probability"
    side = family.open_side(fit.spec.data().outcome)
    return "density" if side is None or not side.any() else "both"


def _require_same_strata(name: str, fit: Fit, other_name: str, other: Fit) -> None:
    """A partial or conditional likelihood scores only the comparisons within its strata."""
    if any(one.spec.data().outcome.lower is not None for one in (fit, other)):
        raise GamselError(
            f"One of {name} and {other_name} has Cox's partial likelihood, which cannot score a "
            "lognormal model. Fit it with family=gamsel.Cox(baseline='spline')."
        )
    first, second = (one.spec.data().outcome.strata for one in (fit, other))
    if first is None or second is None or np.any(pd.factorize(first)[0] != pd.factorize(second)[0]):
        remedy = (
            " Fit both with family=gamsel.Cox(baseline='spline')." * fit.design.family.is_survival
        )
        raise GamselError(
            f"{name} and {other_name} have different strata, and a partial or conditional "
            f"likelihood compares rows only within its own. So they differ in scale.{remedy}"
        )


def _require_same_rows(name: str, first: Training, other_name: str, second: Training) -> None:
    """Equal responses prove little where they take few values, as when rows are sorted by them."""
    shared = [label for label in first.rows.columns if label in second.rows.columns]
    columns = {label: (first.rows.columns[label], second.rows.columns[label]) for label in shared}
    equal = {label: a for label, (a, b) in columns.items() if _is_equal(a, b)}
    values = np.column_stack([first.outcome.y, *(column.values for column in equal.values())])
    if len(np.unique(values, axis=0)) > _IDENTIFYING * len(values):
        return
    if not first.rows.index.equals(second.rows.index):
        raise GamselError(
            f"{name} and {other_name} have equal responses, but their indexes name different rows, "
            "so they cannot be compared. Drop the rows that either lacks, and fit both to that "
            "one frame."
        )
    if differing := [label for label in shared if label not in equal]:
        warn(
            f"{name} and {other_name} differ in the values of {listing(differing)}. Check that "
            "they were fitted to the same rows, in the same order."
        )


def _is_equal(a: Column, b: Column) -> bool:
    if a.parts or b.parts or (a.levels is None and b.levels is None):
        return np.array_equal(a.values, b.values)
    return a.labels() == b.labels()
