"""Cross-validation: each row's forecast from a refit that has not seen it."""

from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._blas import single_blas_thread
from gamsel.core._boundary import in_parallel
from gamsel.core._errors import DataError, GamselError, count, quietly, warn
from gamsel.core._settings import Settings
from gamsel.design._fit import Fit
from gamsel.design._inputs import Inputs
from gamsel.design._observed import variables_of
from gamsel.design._rows import Training
from gamsel.design._units import units_and_groups
from gamsel.families.base._outcome import Outcome
from gamsel.formula._frame import is_missing
from gamsel.results.validation._folds import held_shares
from gamsel.results.validation._forecast import Forecast, Held, forecast, levels_of_response
from gamsel.results.validation._horizon import Horizon, horizon_for
from gamsel.sampler._chains import default_jobs
from gamsel.sampler._progress import Progress

_DRAWS = 1000  # in the one chain of each refit
_COMMON_ROWS = 500  # that every refit predicts, to show how far the refits differ


class Crossing(NamedTuple):
    """The arguments of validate() that say how to refit."""

    folds: int
    seed: int
    n_jobs: int | None
    progress: bool | None


class _Fold(NamedTuple):
    """`factors` are on the training rows' weights, and `scored` are the rows that it predicts."""

    factors: Array
    scored: Array
    outcome: Outcome
    settings: Settings


def crossed(fit: Fit, inputs: Inputs, time: float | None, how: Crossing) -> Held:
    design, training = fit.design, fit.spec.data()
    unit, frequencies = units = units_and_groups(design, training)
    is_complete = _is_complete(fit, inputs)
    complete = np.flatnonzero(is_complete)
    horizon = None
    if time is not None:
        horizon = horizon_for(
            design, training.rows.take(complete), training.outcome.take(complete), time
        )
    shares = held_shares(design, training, units, how.folds, how.seed)
    seeds = np.random.default_rng([1, how.seed]).integers(2**62, size=how.folds).tolist()
    settings = replace(fit.settings, draws=min(fit.dispersion.size, _DRAWS), chains=1)
    folds = [
        _Fold(1 - own, scored, training.outcome.take(scored), replace(settings, seed=seed))
        for own, seed in zip(shares.T, seeds, strict=True)
        if len(scored := np.flatnonzero(own * is_complete))
    ]
    if not folds:
        raise DataError("No row can be held out: each has a level of its own, or an imputed value.")
    common = inputs.rows(complete[spaced(len(complete), _COMMON_ROWS)])
    do_all = in_parallel(default_jobs(len(folds)) if how.n_jobs is None else how.n_jobs)
    with closing(Progress(len(folds), how.progress, "Refitting")) as progress:
        found = do_all(_refit, [(inputs, fold, common, horizon, progress) for fold in folds])
    folds, forecasts, predictors = _without_failures(folds, found)

    rows = np.concatenate([fold.scored for fold in folds])
    place = np.repeat(np.arange(len(folds)), [len(fold.scored) for fold in folds])
    share, outcome = (
        np.concatenate([1 - f.factors[f.scored] for f in folds]),
        training.outcome.take(rows),
    )
    outcome = replace(outcome, weights=share * outcome.weights, shares=share * outcome.shares)
    _, first, own_unit = np.unique(
        unit[rows] * len(folds) + place, return_index=True, return_inverse=True
    )
    _warn_of_unscored(is_complete, shares)
    return Held(
        *(design, training.rows.take(rows), outcome, Forecast.joined(forecasts), horizon),
        unit=own_unit,
        frequencies=(frequencies[unit[rows]] * share)[first],
        fold=place,
        instability=_instability(np.array(predictors)),
    )


def _is_complete(fit: Fit, inputs: Inputs) -> Array:
    """A row's imputed values come from its own response, and so would give that away."""
    training, frame = fit.spec.data(), inputs.frames[0]
    found = np.ones(training.rows.number, dtype=bool)
    for label in variables_of(fit.design):
        if label in training.rows.imputed:
            found[training.rows.imputed[label].rows] = False
        for name in fit.design.expressions[label].inputs if inputs.imputations else ():
            found &= ~is_missing(frame[name])[inputs.kept]
    return found


def _refit(
    inputs: Inputs, fold: _Fold, common: pd.DataFrame, horizon: Horizon | None, progress: Progress
) -> tuple[Forecast, Array] | str:
    """The forecast, and the predictors of the `common` rows; or why there are none."""
    try:
        with quietly(), single_blas_thread():
            refit = inputs.fit(fold.factors, fold.settings)
            design, variables = refit.design, variables_of(refit.design)
            new = Training(design.read(inputs.rows(fold.scored), variables), fold.outcome, ())
            return forecast(refit, new, horizon), levels_of_response(
                refit, design.read(common, variables)
            )
    except GamselError as error:
        return str(error)
    finally:
        progress(1)


def _without_failures(folds: list[_Fold], found: list[Any]) -> tuple[Any, ...]:
    """The folds, their forecasts, and their predictors of the common rows."""
    if failures := [one for one in found if isinstance(one, str)]:
        text = f"{len(failures)} of the {len(folds)} folds could not be fitted"
        if 2 * len(failures) >= len(folds):
            raise DataError(f"{text}. {failures[0]}")
        warn(f"{text}, and their rows are left out. {failures[0]}")
    pairs = zip(folds, found, strict=True)
    return tuple(
        zip(*((fold, *one) for fold, one in pairs if not isinstance(one, str)), strict=True)
    )


def _warn_of_unscored(is_complete: Array, shares: Array) -> None:
    reasons = {
        "with imputed values": int(np.sum(~is_complete)),
        "of a level that no other fold has": int(np.sum(is_complete & ~shares.any(axis=1))),
    }
    if described := [f"{count(n, 'row')} {why}" for why, n in reasons.items() if n]:
        warn(
            f"The measures leave out {' and '.join(described)}, of {len(shares):,} in all. Such "
            "rows train the refits, but cannot be predicted by one that has not seen them."
        )


def _instability(predictors: Array) -> float:
    """The jackknife's variance of the predictors (folds, rows, parts), over theirs among rows."""
    centred = predictors - predictors.mean(axis=1, keepdims=True)
    between = (len(centred) - 1) * centred.var(axis=0).mean()
    return float(min(between / max(np.mean(centred**2), 1e-300), 1.0))
