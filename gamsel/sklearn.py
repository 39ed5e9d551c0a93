"""scikit-learn estimators. They need the extra `sklearn`.

Each takes `terms`, the right-hand side of a formula; or a list of that and further formulas, as in
`["sel(.)", "sigma ~ sel(.)"]`. The columns of a DataFrame keep their names, and those of an array
are `x0`, `x1` and so on. The other parameters are those of `gamsel.fit`, with `random_state` for
its seed. After fitting, `results_` is the `gamsel.Results`.

In `fit`, `sample_weight` says how often each row occurs. Relative weights, on any scale, go in
`sampling_weights`, and the groups of dependent rows in `cluster`. Each has a value for each row.
"""

from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError:
    raise ImportError(
        "gamsel.sklearn needs scikit-learn 1.6 or later. Install it with: pip install scikit-learn"
    ) from None

from collections.abc import Sequence

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, GamselError
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._outcome import Outcome
from gamsel.model import GAM
from gamsel.priors._prior import Prior

__all__ = ["GamselClassifier", "GamselRegressor", "GamselSurvival"]


class _Estimator(BaseEstimator):
    def __init__(
        self,
        terms: str | Sequence[str] = "sel(.)",
        *,
        family: Any = None,
        prior: Prior | None = None,
        draws: int = 1000,
        warmup: int = 300,
        chains: int = 4,
        sampler: str = "surrogate",
        context: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        robust: bool = False,
    ) -> None:
        self.terms, self.family, self.prior = terms, family, prior
        self.draws, self.warmup, self.chains, self.sampler = draws, warmup, chains, sampler
        self.context, self.n_jobs, self.random_state = context, n_jobs, random_state
        self.robust = robust

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):  # as it is, so that categorical columns stay so
            frame = validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            frame = pd.DataFrame(validate_data(self, X, reset=reset, ensure_min_samples=1 + reset))
        default = [f"x{j}" for j in range(self.n_features_in_)]
        return frame.set_axis(list(getattr(self, "feature_names_in_", default)), axis=1)

    def _fit(
        self,
        frame: pd.DataFrame,
        y: dict[str, Array],
        family: str,
        weights: Any,
        sampling_weights: Any,
        cluster: Any,
    ) -> Self:
        check_consistent_length(frame, *y.values())
        for name in list(y):
            while name in frame.columns:
                y[f"{name}_"], name = y.pop(name), f"{name}_"
        names = sorted(y, reverse=True)  # time, then event
        response = names[0] if len(y) == 1 else "Surv({}, {})".format(*names)
        first, *further = [self.terms] if isinstance(self.terms, str) else self.terms
        per_row = {"weights": weights, "sampling_weights": sampling_weights, "cluster": cluster}
        arrays: dict[str, Any] = {k: np.asarray(v) for k, v in per_row.items() if v is not None}
        running: dict[str, Any] = {
            "warmup": self.warmup,
            "chains": self.chains,
            "seed": int(check_random_state(self.random_state).randint(2**31 - 1)),
            "sampler": self.sampler,
            "n_jobs": self.n_jobs,
        }
        model = GAM.from_formula(
            [f"{response} ~ {first}", *further],
            frame.assign(**y),
            family if self.family is None else self.family,
            robust=self.robust,
            prior=self.prior,
            missing="raise",
            context=self.context or {},
            **arrays,
        )
        if reason := self._unsuited(FamilyInterface(model.family)):
            raise GamselError(
                f"{type(self).__name__} cannot take the {model.family.name} family: {reason}. "
                "Use gamsel.fit for this model."
            )
        self.results_ = model.fit(self.draws, progress=False, **running)
        return self

    def _unsuited(self, family: FamilyInterface) -> str:
        """Why this estimator's predictions would not mean what scikit-learn takes them to."""
        if family.is_relative:
            return "with strata(), it compares rows within a set, and predicts only odds ratios"
        return ""

    def _predict(self, X: Any, which: str) -> Array:
        check_is_fitted(self)
        values = self.results_.predict(self._frame(X, reset=False), which).to_numpy(copy=True)
        if np.isnan(values).any():
            raise DataError("X has missing values (NaN). Impute them, or drop those rows.")
        return values


class GamselRegressor(RegressorMixin, _Estimator):
    """Regression with effect selection. `family` is "gaussian" by default."""

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        sampling_weights: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Fit. `sample_weight` counts rows; the others are as in `gamsel.fit`."""
        frame = self._frame(X, reset=True)
        response = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float)
        return self._fit(
            frame, {"y": response}, "gaussian", sample_weight, sampling_weights, cluster
        )

    def predict(self, X: Any) -> Array:
        """The posterior mean of the response."""
        return self._predict(X, "mean")


class GamselClassifier(ClassifierMixin, _Estimator):
    """Logistic regression with effect selection, for two classes."""

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        sampling_weights: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Fit. `sample_weight` counts rows; the others are as in `gamsel.fit`."""
        frame = self._frame(X, reset=True)
        labels = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) != 2:
            raise DataError(
                f"Only binary classification is supported. y has {len(self.classes_)} class(es); "
                "for more than two, wrap the estimator in OneVsRestClassifier."
            )
        return self._fit(frame, {"y": codes}, "binomial", sample_weight, sampling_weights, cluster)

    def predict_proba(self, X: Any) -> Array:
        """The posterior mean probability of each of `classes_`, of shape (n, 2)."""
        second = self._predict(X, "mean")
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> Array:
        """The more probable class."""
        more_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[more_probable]

    def _unsuited(self, family: FamilyInterface) -> str:
        with np.errstate(all="ignore"):
            means = family.mean(np.array([-30.0, 30.0]))
        is_chance = bool(np.all((means >= 0) & (means <= 1)))
        return super()._unsuited(family) or "its mean is no probability" * (not is_chance)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class GamselSurvival(_Estimator):
    """Proportional hazards with effect selection. `family` is "cox" by default.

    `y` has the two columns time and event, in that order; or is a structured array with a boolean
    event field and a time field, as in scikit-survival.
    """

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        sampling_weights: Any = None,
        cluster: Any = None,
    ) -> Self:
        """Fit. `sample_weight` counts rows; the others are as in `gamsel.fit`."""
        time, event = _time_and_event(y)
        return self._fit(
            self._frame(X, True),
            {"time": time, "event": event},
            "cox",
            sample_weight,
            sampling_weights,
            cluster,
        )

    def predict(self, X: Any) -> Array:
        """The log hazard ratio: higher means an earlier event."""
        return self._predict(X, "linear")

    def predict_survival(self, X: Any, times: Any) -> Array:
        """The posterior mean survival, of shape (n, times)."""
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        curves = self.results_.survival(frame, times)["mean"].to_numpy()
        return curves.reshape(len(frame), np.size(times))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance, within the strata if the model has any."""
        from gamsel.families.survival._concordance import Concordance

        risk, (time, event) = self.predict(X), _time_and_event(y)
        weights = np.ones(len(risk)) if sample_weight is None else np.array(sample_weight, float)
        check_consistent_length(risk, time, weights)
        zero, design = np.zeros(len(risk)), self.results_._fit.design
        columns, complete = design.reader.read(design.strata, self._frame(X, reset=False))
        if not complete.all():
            raise DataError("X has missing strata (NaN). Drop those rows.")
        values = np.column_stack([zero, *(columns[label].values for label in design.strata)])
        strata = np.unique(values, axis=0, return_inverse=True)[1].ravel()
        outcome = Outcome(event, weights, weights, zero, start=zero, stop=time, strata=strata)
        return Concordance(outcome)(risk)

    def _unsuited(self, family: FamilyInterface) -> str:
        return "" if family.is_survival else "it has no single hazard ratio to rank the rows by"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _time_and_event(y: Any) -> tuple[Array, Array]:
    values = np.asarray(y)
    if values.dtype.names and len(values.dtype.names) == 2:
        fields = sorted(values.dtype.names, key=lambda name: values.dtype[name].kind == "b")
        values = np.column_stack([values[name] for name in fields])
    if values.ndim != 2 or values.shape[1] != 2 or not np.isin(values[:, 1], (0, 1)).all():
        raise DataError("y should have two columns: the time, then 1 for an event or 0 for none.")
    time, event = check_array(values, dtype=float).T
    return time, event
