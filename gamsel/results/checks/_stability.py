"""How often each verdict recurs when the model is fitted to part of the rows.

Units are drawn without replacement. A bootstrap repeats rows, which a curve takes for evidence, so
it selects absent effects far too often (De Bin, Janitza, Sauerbrei and Boulesteix, 2016).
"""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._blas import single_blas_thread
from gamsel.core._boundary import in_parallel
from gamsel.core._errors import DataError, GamselError, warn
from gamsel.core._key import Key
from gamsel.core._settings import Settings
from gamsel.design._fit import Fit
from gamsel.design._rows import Training
from gamsel.design._sampling import draw_fits
from gamsel.design._units import units_and_groups
from gamsel.design.pilot._problem import Problem
from gamsel.results.tables._selection import all_verdicts
from gamsel.sampler._chains import default_jobs
from gamsel.sampler._progress import Progress

VERDICTS = ("none", "linear", "nonlinear", "present")
_DRAWS = 1000  # in the one chain of each refit


def stability(
    fit: Fit, resamples: int, fraction: float, seed: int, n_jobs: int | None, show: bool | None
) -> pd.DataFrame:
    fit.require_one_frame("stability()", "stability()")
    units, fitted = units_and_groups(fit.design, fit.spec.data()), all_verdicts(fit)["verdict"]
    seeds = np.random.default_rng(seed).integers(2**62, size=resamples).tolist()
    do_all = in_parallel(default_jobs(resamples) if n_jobs is None else n_jobs)
    with closing(Progress(resamples, show, "Refitting")) as progress:
        found = do_all(_refit, [(fit, units, fraction, own, progress) for own in seeds])
    if failures := [one for one in found if isinstance(one, str)]:
        text = f"{len(failures)} of the {resamples} resamples could not be fitted"
        if len(failures) == resamples:
            raise DataError(f"{text}. Raise fraction. {failures[0]}")
        warn(f"{text}, and are left out. {failures[0]}")
    verdicts = np.array(
        [[one[term] for term in fitted.index] for one in found if isinstance(one, dict)]
    )
    shares = {verdict: (verdicts == verdict).mean(axis=0) for verdict in VERDICTS}
    recurs = (verdicts == fitted.to_numpy(str)).mean(axis=0)
    return fitted.to_frame().assign(recurs=recurs, **shares)


def _refit(
    fit: Fit, units: tuple[Array, Array], fraction: float, seed: int, progress: Progress
) -> dict[str, str] | str:
    """The verdicts, or why there are none. Each occurrence of a unit stays with one chance."""
    unit, occurrences = units[0], np.ceil(units[1]).astype(np.int64).clip(1)
    kept = (np.random.default_rng(seed).binomial(occurrences, fraction) / occurrences)[unit]
    settings = replace(fit.settings, draws=min(fit.settings.draws, _DRAWS), chains=1, seed=seed)
    try:
        return {
            Key(cause, label).text: verdict
            for cause, model in fit.models.items()
            for label, verdict in _verdicts(model, kept, settings).items()
        }
    except GamselError as error:
        return str(error)
    finally:
        progress(1)


def _verdicts(fit: Fit, kept: Array, settings: Settings) -> pd.Series:
    """With each row's weight times `kept`. The bases stay, so that a verdict keeps its meaning."""
    spec, whole, rows = fit.spec, fit.spec.data(), np.flatnonzero(kept)
    outcome = whole.outcome.take(rows)
    if not (
        len(rows) and (outcome.y.any() if fit.design.family.is_survival else np.ptp(outcome.y))
    ):
        raise DataError("One has no events, or a constant response.")
    weights, shares = outcome.weights * kept[rows], outcome.shares * kept[rows]
    training = Training(whole.rows.take(rows), replace(outcome, weights=weights, shares=shares), ())
    with single_blas_thread():
        problem = Problem.build(spec.design, training, spec.prior, check=False)
    spec = replace(spec, training=training, nobs=len(rows), model_based=None)
    (refit,) = draw_fits(spec, settings, [problem.hyper], 1, False, problem)
    return all_verdicts(refit)["verdict"]
