"""The methods of Results that say how well a fit predicts rows that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._errors import GamselError, warn
from gamsel.core._options import check_running, level, whole
from gamsel.core._settings import as_seed
from gamsel.design._fit import Fit
from gamsel.design._inputs import Inputs
from gamsel.design._observed import observed
from gamsel.design._rows import Training
from gamsel.formula._completed import as_frames
from gamsel.formula._table import PerRow
from gamsel.plots._panels import Panel
from gamsel.results.predictions import _survival
from gamsel.results.validation._enough import warn_if_few
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._horizon import horizon_for
from gamsel.results.validation._panels import calibration_panels
from gamsel.results.validation._table import table

_FOLDS = 10


class ValidationMethods:
    """A part of `Results`."""

    _fit: Fit
    _inputs: Inputs | None = None  # a pickle leaves them out

    def validate(
        self,
        data: Any = None,
        folds: int = _FOLDS,
        time: Any = None,
        *,
        weights: Any = None,
        subject: Any = None,
        cluster: Any = None,
        sampling_weights: Any = None,
        alpha: float = 0.05,
        seed: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Measure how well the model predicts new rows, or rows held out by cross-validation.

        Each refit learns its bases, prior scales, imputations and verdicts anew, with one chain.
        Subjects, clusters and matched sets stay whole, and so do the groups of an `re()` that has
        20 or more.

        Parameters
        ----------
        data : DataFrame or list of DataFrame, optional
            New rows, with their response. A list holds completed frames, whose results are pooled.
            Without `data`, the model is refitted in folds.
        folds : int
            The number of folds; 10 by default.
        time : float, optional
            For times to an event: the horizon at which the predicted risks are judged, allowing
            for censoring. Without it, only the order of the events is.
        weights, subject, cluster, sampling_weights : str or array, optional
            For the rows of `data`, as in `gamsel.fit`. By default, the fit's own columns, if `data`
            has them.
        alpha : float
            Intervals have the level 1 - `alpha`.
        seed : int or numpy.random.Generator, optional
            Of the folds and their refits. By default the fit's, so that repeated calls agree.
        n_jobs : int, optional
            How many refits run at once, through joblib. It does not change the result.
        progress : bool, optional
            Whether to show a progress bar. By default, only in interactive use.

        Returns
        -------
        DataFrame
            A row for each `measure` that applies: `concordance`, `auc` (at a horizon), `brier`,
            `calibration_slope`, `calibration_intercept`, `r_squared` and `log_score`. Those of one
            category or cause are labelled as in `relapse~auc`. The columns are the estimate `mean`,
            `mean_se`, `mean_ci_lower` and `mean_ci_upper`. These are confidence intervals over
            samples of rows. A measure that the rows cannot give is NaN.

        Examples
        --------
        >>> res.validate(folds=5).index.tolist()
        ['concordance', 'calibration_slope', 'calibration_intercept', 'r_squared', 'log_score']
        >>> new = cohort.tail(200)
        >>> surv.validate(new, time=1).loc[["concordance", "brier"], "mean"].round(1).tolist()
        [0.6, 0.2]
        """
        given, alpha = PerRow(weights, subject, cluster, sampling_weights), level(alpha)
        folds, horizon = whole("folds", folds, 2, 100_000), self._horizon(time)
        check_running(n_jobs, progress)
        if data is not None:
            if folds != _FOLDS:
                raise GamselError("New rows need no folds. Pass either data or folds.")
            return table([self._new(frame, given, horizon) for frame in as_frames(data)], alpha)
        if any(one is not None for one in given):
            raise GamselError(
                "weights, subject, cluster and sampling_weights describe the rows of data. "
                "Cross-validation takes those that the model was fitted with."
            )
        return table([self._crossed(horizon, folds, seed, n_jobs, progress)], alpha)

    def _calibration_panels(self, data: Any, time: Any, folds: Any, alpha: float) -> list[Panel]:
        horizon = self._horizon(time)
        if data is not None and folds is not None:
            raise GamselError("New rows need no folds. Pass either data or folds.")
        if data is not None:
            frame, *others = as_frames(data)
            if others:
                raise GamselError("A calibration plot shows one frame. Pass each in turn.")
            held, source = self._new(frame, PerRow(), horizon), "new rows"
        elif folds is not None:
            held = self._crossed(horizon, whole("folds", folds, 2, 100_000), None, None, None)
            source = f"held out in {folds} folds"
        else:
            self._fit.spec.warn_of_sample()
            self._fit.require_one_frame(
                "Calibration on the training rows", "plot(kind='calibration')"
            )
            held, source = (
                self._forecast_for(self._fit.spec.data(), horizon),
                "training rows (optimistic)",
            )
        return calibration_panels(held, source, alpha)

    def _horizon(self, time: Any) -> float | None:
        model = next(iter(self._fit.models.values()))
        if time is None:
            if any(term.varies_in_time for _, term in self._fit.design.all_terms):
                warn("Without time=, this leaves out the tv() terms. Pass a horizon to count them.")
            return None
        if not model.design.has_follow_up:
            raise GamselError(
                f"time is for times to an event, and not for {model.design.family.name}."
            )
        if np.ndim(time):
            raise GamselError("time is a single horizon. Call this once for each.")
        return float(_survival.read_times(model, time, "time")[0])

    def _new(self, frame: pd.DataFrame, given: PerRow, horizon: float | None) -> Held:
        self._fit.check_functions()
        return self._forecast_for(observed(self._fit.spec, frame, given), horizon)

    def _forecast_for(self, rows: Training, time: float | None) -> Held:
        design = self._fit.design
        horizon = None if time is None else horizon_for(design, rows.rows, rows.outcome, time)
        held = Held.of(self._fit, rows, horizon)
        warn_if_few(held)
        return held

    def _crossed(
        self, horizon: float | None, folds: int, seed: Any, n_jobs: int | None, show: bool | None
    ) -> Held:
        from gamsel.results.validation._crossed import Crossing, crossed  # imports numba

        self._fit.spec.require_all_rows("Cross-validation")
        if self._inputs is None:
            raise GamselError(
                "Cross-validation starts again from the data as they were given, which a loaded or "
                "pickled fit does not hold, nor does one cause or imputation of a fit. Call it on "
                "what gamsel.fit returns, or pass new rows as data."
            )
        self._fit.check_functions()
        seed = self._fit.settings.seed if seed is None else as_seed(seed)
        held = crossed(self._fit, self._inputs, horizon, Crossing(folds, seed, n_jobs, show))
        warn_if_few(held)
        return held
