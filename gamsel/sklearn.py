"""scikit-learn estimators. They need the extra `sklearn`.

Each takes `terms`, the right-hand side of a formula; or a list of that and further formulas, as in
`["sel(.)", "sigma ~ sel(.)"]`. The columns of a DataFrame keep their names, and those of an array
are `x0`, `x1` and so on. The other parameters are those of `gamsel.fit`, with `random_state` for
its seed. After fitting, `results_` is the `gamsel.Results`.

In `fit`, `sample_weight` says how often each row occurs. Relative weights, on any scale, go in
`sampling_weights`, the groups of dependent rows in `cluster`, and a survey's strata in
`sampling_strata`. Each has a value for each row. Missing values are refused, since no prediction
is made for a row with gaps: put an imputer before the estimator, in a pipeline.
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
from gamsel.core._column import as_level
from gamsel.core._errors import DataError, GamselError
from gamsel.families._censored import Lognormal
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._outcome import Outcome
from gamsel.formula._table import PerRow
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
        if isinstance(X, list | tuple) and any(isinstance(one, pd.DataFrame) for one in X):
            raise DataError("An estimator takes one frame. gamsel.fit pools a list of them.")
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
        given: PerRow,
    ) -> Self:
        check_consistent_length(frame, *y.values())
        for name in list(y):
            while name in frame.columns:
                y[f"{name}_"], name = y.pop(name), f"{name}_"
        names = sorted(y, reverse=True)  # time, then event
        response = names[0] if len(y) == 1 else "Surv({}, {})".format(*names)
        first, *further = [self.terms] if isinstance(self.terms, str) else self.terms
        per_row = given._asdict()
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
        if family.modelled_categories:
            return "its categories have no mean, and are for GamselClassifier"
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
    """Regression with effect selection.

    Parameters
    ----------
    terms : str or list of str
        The right-hand side of a formula, or a list of that and further formulas. The default
        selects among all columns of `X`.
    family : str or family, optional
        As in `gamsel.fit`, but "gaussian" by default.
    prior : Prior, optional
        Departures from the default prior.
    draws, warmup : int
        The iterations that each chain keeps, and those that it discards first.
    chains : int
        The number of chains.
    sampler : {"surrogate", "iwls", "laplace"}
        The first two are exact. "laplace" is an approximation for very many rows.
    context : dict, optional
        Functions and constants that `terms` names. The caller's variables are not searched.
    n_jobs : int, optional
        How many chains run at once; -1 for all cores.
    random_state : int or numpy.random.RandomState, optional
        Makes the draws reproducible.
    robust : bool
        Give verdicts and intervals by the sandwich, as in `gamsel.fit`.

    Attributes
    ----------
    results_ : Results
        The fitted model.

    Examples
    --------
    >>> from gamsel.sklearn import GamselRegressor
    >>> X, y = data[["x2", "x4"]], data["y"]
    >>> model = GamselRegressor(random_state=1).fit(X, y)
    >>> model.results_.selection()["verdict"].to_dict()
    {'x2': 'linear', 'x4': 'nonlinear'}
    """

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        sampling_weights: Any = None,
        cluster: Any = None,
        sampling_strata: Any = None,
    ) -> Self:
        """Fit the model to a numeric response.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            The covariates, without missing values.
        y : array of shape (n,)
            The response.
        sample_weight : array of shape (n,), optional
            How often each row occurs.
        sampling_weights : array of shape (n,), optional
            Survey or inverse-probability weights, on any scale. They imply `robust`.
        cluster : array of shape (n,), optional
            Groups whose rows may depend on one another. It implies `robust`.
        sampling_strata : array of shape (n,), optional
            The strata of a survey. They imply `robust`.

        Returns
        -------
        Self
            The estimator, with `results_` set.

        Examples
        --------
        >>> from gamsel.sklearn import GamselRegressor
        >>> X, y = data[["x2", "x4"]], data["y"]
        >>> GamselRegressor("x2 + sel(x4)", random_state=1).fit(X, y).results_.nobs
        500
        """
        frame = self._frame(X, reset=True)
        response = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float)
        given = PerRow(sample_weight, None, cluster, sampling_weights, sampling_strata)
        return self._fit(frame, {"y": response}, "gaussian", given)

    def predict(self, X: Any) -> Array:
        """Predict the response.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            Rows with the columns that `fit` was given, without missing values.

        Returns
        -------
        ndarray of shape (n,)
            The posterior mean of the response.

        Examples
        --------
        >>> from gamsel.sklearn import GamselRegressor
        >>> X, y = data[["x2", "x4"]], data["y"]
        >>> GamselRegressor(random_state=1).fit(X, y).predict(X.head(3)).shape
        (3,)
        """
        return self._predict(X, "mean")


class GamselClassifier(ClassifierMixin, _Estimator):
    """Logistic regression with effect selection; for more than two classes, multinomial.

    Parameters
    ----------
    terms : str or list of str
        The right-hand side of a formula, or a list of that and further formulas. The default
        selects among all columns of `X`.
    family : str or family, optional
        By default "binomial" for two classes, and "multinomial" for more. It can also be "ordinal",
        or for two classes any family whose mean is a probability, as `gamsel.Binomial("probit")`.
    prior : Prior, optional
        Departures from the default prior.
    draws, warmup : int
        The iterations that each chain keeps, and those that it discards first.
    chains : int
        The number of chains.
    sampler : {"surrogate", "iwls", "laplace"}
        The first two are exact. "laplace" is an approximation for very many rows.
    context : dict, optional
        Functions and constants that `terms` names. The caller's variables are not searched.
    n_jobs : int, optional
        How many chains run at once; -1 for all cores.
    random_state : int or numpy.random.RandomState, optional
        Makes the draws reproducible.
    robust : bool
        Give verdicts and intervals by the sandwich, as in `gamsel.fit`.

    Attributes
    ----------
    results_ : Results
        The fitted model.
    classes_ : ndarray of shape (classes,)
        The labels, in sorted order. The first is the reference. With two, `results_` has them as 0
        and 1.

    Examples
    --------
    >>> from gamsel.sklearn import GamselClassifier
    >>> X, y = data[["x2"]], np.where(data["y"] > 0, "yes", "no")
    >>> model = GamselClassifier(random_state=1).fit(X, y)
    >>> model.results_.selection()["verdict"].to_dict()
    {'x2': 'linear'}
    """

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        sampling_weights: Any = None,
        cluster: Any = None,
        sampling_strata: Any = None,
    ) -> Self:
        """Fit the model to two or more classes.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            The covariates, without missing values.
        y : array of shape (n,)
            The labels.
        sample_weight : array of shape (n,), optional
            How often each row occurs.
        sampling_weights : array of shape (n,), optional
            Survey or inverse-probability weights, on any scale. They imply `robust`.
        cluster : array of shape (n,), optional
            Groups whose rows may depend on one another. It implies `robust`.
        sampling_strata : array of shape (n,), optional
            The strata of a survey. They imply `robust`.

        Returns
        -------
        Self
            The estimator, with `results_` set.

        Examples
        --------
        >>> from gamsel.sklearn import GamselClassifier
        >>> X, y = data[["x2"]], np.where(data["y"] > 0, "yes", "no")
        >>> GamselClassifier("x2", random_state=1).fit(X, y).classes_.tolist()
        ['no', 'yes']
        """
        frame = self._frame(X, reset=True)
        labels = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise DataError("y has 1 class, and a classifier needs two or more.")
        family, response = "binomial", codes
        if len(self.classes_) > 2:
            family, response = "multinomial", pd.Categorical.from_codes(codes, self.classes_, True)
        given = PerRow(sample_weight, None, cluster, sampling_weights, sampling_strata)
        return self._fit(frame, {"y": response}, family, given)

    def predict_proba(self, X: Any) -> Array:
        """Predict the probability of each class.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            Rows with the columns that `fit` was given, without missing values.

        Returns
        -------
        ndarray of shape (n, classes)
            The posterior mean probability of each of `classes_`.

        Examples
        --------
        >>> from gamsel.sklearn import GamselClassifier
        >>> X, y = data[["x2"]], np.where(data["y"] > 0, "yes", "no")
        >>> GamselClassifier("x2", random_state=1).fit(X, y).predict_proba(X.head(3)).shape
        (3, 2)
        """
        check_is_fitted(self)
        if seen := self.results_._fit.design.family.categories:  # a class may have had no weight
            labels = self.classes_ if len(self.classes_) > 2 else (0, 1)
            is_same = [[as_level(label) == level for label in labels] for level in seen]
            return self._predict(X, "prob") @ np.array(is_same)
        second = self._predict(X, "mean")
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> Array:
        """Predict the most probable class.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            Rows with the columns that `fit` was given, without missing values.

        Returns
        -------
        ndarray of shape (n,)
            One of `classes_` for each row.

        Examples
        --------
        >>> from gamsel.sklearn import GamselClassifier
        >>> X, y = data[["x2"]], np.where(data["y"] > 0, "yes", "no")
        >>> model = GamselClassifier("x2", random_state=1).fit(X, y)
        >>> model.predict(X.head(2).assign(x2=[0.1, 0.9])).tolist()
        ['yes', 'no']
        """
        more_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[more_probable]

    def _unsuited(self, family: FamilyInterface) -> str:
        if family.categories:
            return ""
        if len(self.classes_) > 2:
            return f"y has {len(self.classes_)} classes, which need 'multinomial' or 'ordinal'"
        with np.errstate(all="ignore"):
            means = family.mean(np.array([-30.0, 30.0]))
        is_chance = bool(np.all((means >= 0) & (means <= 1)))
        return super()._unsuited(family) or "its mean is no probability" * (not is_chance)


class GamselSurvival(_Estimator):
    """Proportional hazards with effect selection.

    `y` has the two columns time and event, in that order; or is a structured array with a boolean
    event field and a time field, as in scikit-survival.

    Parameters
    ----------
    terms : str or list of str
        The right-hand side of a formula, or a list of that and further formulas. The default
        selects among all columns of `X`.
    family : str or family, optional
        "cox" by default; or "weibull", "lognormal", `gamsel.Cox(...)` or `gamsel.Weibull(...)`.
    prior : Prior, optional
        Departures from the default prior.
    draws, warmup : int
        The iterations that each chain keeps, and those that it discards first.
    chains : int
        The number of chains.
    sampler : {"surrogate", "iwls", "laplace"}
        The first two are exact. "laplace" is an approximation for very many rows.
    context : dict, optional
        Functions and constants that `terms` names. The caller's variables are not searched.
    n_jobs : int, optional
        How many chains run at once; -1 for all cores.
    random_state : int or numpy.random.RandomState, optional
        Makes the draws reproducible.
    robust : bool
        Give verdicts and intervals by the sandwich, as in `gamsel.fit`.

    Attributes
    ----------
    results_ : Results
        The fitted model.

    Examples
    --------
    >>> from gamsel.sklearn import GamselSurvival
    >>> X, y = cohort[["x2"]], cohort[["time", "event"]]
    >>> model = GamselSurvival(random_state=1).fit(X, y)
    >>> model.results_.selection()["verdict"].to_dict()
    {'x2': 'linear'}
    """

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        sampling_weights: Any = None,
        cluster: Any = None,
        sampling_strata: Any = None,
    ) -> Self:
        """Fit the model to right-censored times.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            The covariates, without missing values.
        y : array of shape (n, 2), or structured array of shape (n,)
            The time, and then 1 for an event or 0 for censoring; or a boolean event field and a
            time field, as in scikit-survival.
        sample_weight : array of shape (n,), optional
            How often each row occurs.
        sampling_weights : array of shape (n,), optional
            Survey or inverse-probability weights, on any scale. They imply `robust`.
        cluster : array of shape (n,), optional
            Groups whose rows may depend on one another. It implies `robust`.
        sampling_strata : array of shape (n,), optional
            The strata of a survey. They imply `robust`.

        Returns
        -------
        Self
            The estimator, with `results_` set.

        Examples
        --------
        >>> from gamsel.sklearn import GamselSurvival
        >>> X, y = cohort[["x2"]], cohort[["time", "event"]]
        >>> GamselSurvival("x2", random_state=1).fit(X, y).results_.params.index.tolist()
        ['x2']
        """
        time, event = _time_and_event(y)
        given = PerRow(sample_weight, None, cluster, sampling_weights, sampling_strata)
        return self._fit(self._frame(X, True), {"time": time, "event": event}, "cox", given)

    def predict(self, X: Any) -> Array:
        """Predict each row's risk score.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            Rows with the columns that `fit` was given, without missing values.

        Returns
        -------
        ndarray of shape (n,)
            The posterior mean of the log hazard ratio, or under "lognormal" of minus the log median
            time. Higher means an earlier event.

        Examples
        --------
        >>> from gamsel.sklearn import GamselSurvival
        >>> X, y = cohort[["x2"]], cohort[["time", "event"]]
        >>> GamselSurvival("x2", random_state=1).fit(X, y).predict(X.head(3)).shape
        (3,)
        """
        linear = self._predict(X, "linear")
        return linear if self.results_._fit.design.family.is_survival else -linear

    def predict_survival(self, X: Any, times: Any) -> Array:
        """Predict each row's survival curve.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            Rows with the columns that `fit` was given, without missing values.
        times : float or array
            The times to evaluate at.

        Returns
        -------
        ndarray of shape (n, times)
            The posterior mean survival.

        Examples
        --------
        >>> from gamsel.sklearn import GamselSurvival
        >>> X, y = cohort[["x2"]], cohort[["time", "event"]]
        >>> model = GamselSurvival("x2", random_state=1).fit(X, y)
        >>> model.predict_survival(X.head(3), [0.5, 1]).shape
        (3, 2)
        """
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        curves = self.results_.survival(frame, times)["mean"].to_numpy()
        return curves.reshape(len(frame), np.size(times))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give Harrell's concordance, within the strata if the model has any.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            Rows with the columns that `fit` was given, without missing values.
        y : array of shape (n, 2), or structured array of shape (n,)
            The time, and then 1 for an event or 0 for censoring; or a boolean event field and a
            time field, as in scikit-survival.
        sample_weight : array of shape (n,), optional
            How often each row occurs.

        Returns
        -------
        float
            The share of comparable pairs that `predict` puts in the right order; 0.5 is chance.

        Examples
        --------
        >>> from gamsel.sklearn import GamselSurvival
        >>> X, y = cohort[["x2"]], cohort[["time", "event"]]
        >>> round(float(GamselSurvival("x2", random_state=1).fit(X, y).score(X, y)), 1)
        0.6
        """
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
        is_timed = family.is_survival or isinstance(family.public, Lognormal)
        return "" if is_timed else "it has no single curve of survival for each row"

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
