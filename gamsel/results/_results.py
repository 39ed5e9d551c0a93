"""The results class: thin methods over the modules beside it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import ConvergenceWarning, GamselError, warn
from gamsel.core._options import between, choice, flag, level, whole
from gamsel.core._settings import as_seed
from gamsel.design._fit import Fit
from gamsel.design._inputs import Inputs
from gamsel.families._interface import needs_causes
from gamsel.formula._lazy import is_dask_frame
from gamsel.results import _figures
from gamsel.results._arviz import to_arviz
from gamsel.results._average_methods import AverageMethods
from gamsel.results._lazily import predicted_lazily
from gamsel.results._matrices import DesignMatrices
from gamsel.results._pooling_methods import CompletedFrames, PoolingMethods
from gamsel.results._selection_methods import SelectionMethods
from gamsel.results._survival_methods import SurvivalMethods
from gamsel.results._validation_methods import ValidationMethods
from gamsel.results.checks import _basis_size, _diagnostics, _loo, _residuals, _schoenfeld
from gamsel.results.checks._negligible import negligible_shares, variance_to_save
from gamsel.results.predictions import _effects, _predict
from gamsel.results.predictions._catalogue import averages_to_save, by_level, find_in
from gamsel.results.predictions._categories import effect_by_category
from gamsel.results.predictions._excluding import excluding
from gamsel.results.predictions._jumps import jumps_to_save
from gamsel.results.predictions._predictor import rows_of
from gamsel.results.predictions._replicate import replicate
from gamsel.results.tables import _parameters, _selection, _summary, _tidy
from gamsel.results.tables._render import Summary
from gamsel.storage import _file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Results(SelectionMethods, AverageMethods, SurvivalMethods, PoolingMethods, ValidationMethods):
    """A fitted model. `gamsel.fit` and `gamsel.load` make one.

    Intervals are equal-tailed posterior intervals of level 1 - `alpha`. Where a method takes
    `data`, None stands for the training rows.

    For survival, `times` default to a grid over the follow-up. A long frame has `row` (the label in
    the index of `data`), `time`, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`.

    Where rows are averaged, `weights` says how often each occurs: a column name, an array, or 1 for
    once. By default it is the fit's own column, if `data` has it. The start-stop rows of a subject
    count once together, if `data` has the fit's column of subjects.

    Attributes
    ----------
    model : GAM
        The model that was fitted.

    Examples
    --------
    >>> res
    <gamsel.Results: 'y ~ sel(x2) + sel(x4) + sel(x7) + d2', gaussian, 500 rows>
    >>> res.converged
    True
    """

    def __init__(
        self,
        _fit: Fit,
        _model: Any,
        _completed: CompletedFrames | None = None,
        _inputs: Inputs | None = None,
    ) -> None:
        self._fit, self.model, self._completed, self._inputs = _fit, _model, _completed, _inputs

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the rows used, the fit, verdicts, coefficients, smooth terms and convergence.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        Summary
            Tables and notes that print as text, and convert to HTML or LaTeX.

        Examples
        --------
        >>> print(res.summary())  # doctest: +ELLIPSIS
        Additive model with Bayesian effect selection
        ...
        Formula: y ~ sel(x2) + sel(x4) + sel(x7) + d2
        Family:  gaussian
        Rows:    500 used
        ...
        """
        notes = [judgement.text for judgement in self._judgements]
        return _summary.summarise_fit(
            self._fit,
            notes,
            negligible_shares(self._fit),
            self.k_check(),
            self._goodness,
            level(alpha),
        )

    @property
    def params(self) -> pd.Series:
        """Posterior means of the intercept, the plain terms and each term's slope, in your units.

        It is a Series indexed by the coefficients' names. A slope averages over the term's
        verdicts, so it is shrunk towards zero when the term is in doubt.
        """
        return self._parameter_draws.mean()

    @property
    def bse(self) -> pd.Series:
        """Posterior standard deviations of `params`, as a Series on the same index."""
        return self._parameter_draws.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give posterior intervals for `params`.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            It has the index of `params`, and the lower and upper ends in the columns 0 and 1, as in
            statsmodels.

        Examples
        --------
        >>> lower, upper = res.conf_int().loc["x2"]
        >>> lower < -2 < upper  # the true slope
        True
        """
        estimates = _parameters.estimates(
            self._fit, _parameters.parameters(self._fit), level(alpha)
        )
        return estimates.iloc[:, 2:].set_axis([0, 1], axis=1)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Collect `params` in one frame, with their ratios, inclusion probabilities and verdicts.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each of `params`, indexed by `term`. After `mean`, `mean_se`, `mean_ci_lower`
            and `mean_ci_upper` come `ratio`, `ratio_ci_lower` and `ratio_ci_upper`, as in the
            summary: NaN for an intercept, for the trend of a curve, and where the family has no
            ratios. `inclusion` is that of the coefficient's own effect, and 1 if it is always in.
            `verdict` is that of its term, or "always in". A pooled fit adds `fmi`, the share of
            the variance that the gaps cause.

        Examples
        --------
        >>> surv.tidy()[["inclusion", "verdict"]].round(1)
              inclusion    verdict
        term
        d2          1.0  always in
        x2          1.0     linear
        >>> print(surv.tidy().loc["x2", "ratio"].round(1))  # the hazard ratio
        0.2
        """
        return _tidy.tidy(self._fit, level(alpha))

    def cov_params(self) -> pd.DataFrame:
        """Give the posterior covariance of `params`.

        Returns
        -------
        DataFrame
            A square frame, with the index of `params` as both its index and its columns.

        Examples
        --------
        >>> res.cov_params().columns.tolist()
        ['Intercept', 'd2', 'x2', 'x4', 'x7']
        """
        return self._parameter_draws.cov()

    def auxiliary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the sds and correlations of re(), and the model's other parameters.

        A group's level is that at the mean of x; the rows "at zero" are lme4's. The others are a
        shared omega, a dispersion, df, power, zi, cut points, or Weibull's shape and log scale.
        The learned prior has `omega_matters`, `omega_modifies` and `omega_curved`: the chances that
        a term matters, that a modifier does, and that one which matters is curved.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each parameter, indexed by its name, with the columns `mean`, `mean_se`,
            `mean_ci_lower` and `mean_ci_upper`.

        Examples
        --------
        >>> res.auxiliary().index.tolist()
        ['sigma2']
        """
        return _parameters.estimates(self._fit, _parameters.auxiliary(self._fit), level(alpha))

    @property
    def nobs(self) -> int:
        """The number of rows used, as an int."""
        return self._fit.spec.rows_used

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit, as an int."""
        return self._fit.settings.seed

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """`predict()` on the rows used: a Series, or a frame by cause or unordered category."""
        return self._fitted.copy()

    def effect(
        self,
        term: str,
        at: Any = None,
        part: str = "total",
        reference: Any = None,
        *,
        scale: str = "link",
        simultaneous: bool = False,
        alpha: float = 0.05,
        median: bool | None = None,
        by: str | Sequence[str] | None = None,
        derivative: bool = False,
    ) -> pd.DataFrame:
        """A covariate's curve or levels, or a term's surface, with a band.

        For a covariate it is the predictor with that covariate set, averaged over the training
        rows. Powers, splines and plain interactions made from it move with it. Selectable
        interactions, surfaces and offsets do not.

        Parameters
        ----------
        term : str
            A covariate or a term's label, such as "age", "age:sex", "spat(x, y)" or "sigma~age".
            For unordered categories, "Labour~age" is one category's effect, and "age" gives those
            of all, after a column `category`. On the scale "response" they are probabilities.
        at : array or frame, optional
            Values of the term's covariate, or a frame with the columns that it uses. By default,
            a grid over the training range.
        part : {"total", "linear", "nonlinear"}
            For `by=` and `tv()`, the total includes the constant effect that the term modifies.
        reference : value or pair, optional
            Show the difference from this point, instead of from the mean over the rows.
        scale : {"link", "ratio", "response"}
            The predictor's scale; hazard, odds or rate ratios; or the mean response with the other
            terms at their means over the rows, and no offset.
        simultaneous : bool
            Give a band that holds the whole curve with probability 1 - `alpha`.
        alpha : float
            Intervals have the level 1 - `alpha`.
        median : bool, optional
            Add the column `median`. By default only ratios have it: report it for those, since a
            wide band pulls a ratio's mean far above exp of the curve.
        by : str or list, optional
            A factor of the model, or several. Each level, or each combination of levels, gets the
            covariate's whole curve, with the levels' own effects and all interactions among the
            covariate and the factors, selectable ones too. The frame has a column for each factor.
        derivative : bool
            Give the curve's slope, for each unit of the covariate.

        Returns
        -------
        DataFrame
            A row for each point, numbered from 0. The columns are the covariates, `mean`,
            `mean_se`, `mean_ci_lower`, `mean_ci_upper`, and `median` if it applies. For a surface,
            `supported` says which points lie near the data.

        Examples
        --------
        >>> res.effect("x4").columns.tolist()
        ['x4', 'mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        >>> ratios = surv.effect("x2", at=[0.5, 0.9], reference=0.5, scale="ratio")
        >>> ratios["median"].round(1).tolist()
        [1.0, 0.5]
        """
        view = _effects.View(part, reference, scale, simultaneous, alpha, median, derivative)
        if self._fit.design.family.modelled_categories:
            return effect_by_category(self._fit, term, at, by, view)
        fit, focus = find_in(self._fit, term)
        focus = by_level(fit, focus, by)
        _effects.warn_if_tied(focus)
        _effects.warn_if_level_is_arbitrary(fit, focus, reference)
        return _effects.effect(fit, focus, at, view)

    def predict(
        self, data: Any = None, which: str = "mean", *, exclude: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Predict the posterior mean for each row.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows. For a Dask frame the result is a Dask series or frame, which is not yet computed.
        which : str
            "mean" is the response's scale, "linear" the predictor, and "terms" each term's share of
            the predictor. For survival families the first two are the hazard ratio and its
            logarithm, against `baseline()`, which has every effect at its mean over the rows. For
            matched sets they are the odds ratio and its logarithm, against the same.

            It can also name another parameter, such as "sigma" or "zi"; or a cause; or be "prob"
            for the probability of each ordinal category. "sigma~linear" and "sigma~terms" are those
            of a further predictor. For unordered categories, "mean" is "prob", a category's name
            gives its probability, and "linear" the log odds of each against the reference.
        exclude : str or list of str, optional
            Terms to set to zero, such as `["re(g)"]` for a typical group. `data` then needs no
            column for them.

        Returns
        -------
        Series or DataFrame
            One row per row of `data` and on its index; NaN for incomplete rows. It is a frame with
            a column for each term under "terms", for each category under "prob", and for each cause
            under competing risks, unless `which` names one.

        Examples
        --------
        >>> res.predict(data.head(3)).shape
        (3,)
        >>> res.predict(data.head(3), "terms").columns.tolist()
        ['d2', 'x2', 'x4', 'x7']
        """
        if is_dask_frame(data):
            return predicted_lazily(self, self._fit, data, which, exclude)
        fit, which = _predict.choose(excluding(self._fit, exclude), which, "terms")
        return _predict.predict(fit, rows_of(fit, data), which)

    def get_prediction(
        self, data: Any = None, which: str = "mean", *, exclude: Any = None
    ) -> _predict.Prediction:
        """Predict for each row, with intervals.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        which : str
            What to predict, as in `predict`, except "terms". Under competing risks it must name a
            cause, as in "relapse" or "relapse~linear".
        exclude : str or list of str, optional
            Terms to set to zero, such as `["re(g)"]` for a typical group. `data` then needs no
            column for them.

        Returns
        -------
        Prediction
            Its `summary_frame()` has the estimates and their intervals.

        Examples
        --------
        >>> res.get_prediction(data.head(3), "linear").summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        fit, which = _predict.choose(excluding(self._fit, exclude), which)
        return _predict.Prediction(fit, rows_of(fit, data), which)

    def cause(self, cause: Any) -> "Results":
        """Under competing risks, give one cause's survival model, with the others as censoring.

        Parameters
        ----------
        cause : str or number
            A value of the response's column of causes.

        Returns
        -------
        Results
            That cause's fit, whose terms are labelled without the cause. One minus its `survival`
            is not a risk: use the whole fit's `cumulative_incidence` for that.

        Examples
        --------
        >>> risks.cause("relapse").params.index.tolist()
        ['x2', 'd2']
        """
        raise needs_causes()

    def posterior_predictive(
        self, data: Any = None, draws: int | None = None, seed: Any = None
    ) -> Array:
        """Draw new responses from the posterior predictive distribution.

        Binomial rows give successes: among their trials for the training rows, and in one trial for
        new ones. Survival rows give uncensored event times, which are inf beyond the follow-up. The
        training rows' come after their entry; new rows start at the earliest one. Matched
        case-control sets and competing risks have no such draws. Unordered categories are numbered
        from 0, in the order of the columns of `predict`.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for, in any form that `gamsel.fit` takes. By default, the training
            rows.
        draws : int, optional
            How many responses to draw for each row. At most, and by default, it is as many as the
            fit has draws in all its chains.
        seed : int or numpy.random.Generator, optional
            By default the fit's, so that repeated calls agree.

        Returns
        -------
        ndarray of shape (draws, rows)
            The new responses.

        Examples
        --------
        >>> res.posterior_predictive(draws=200).shape
        (200, 500)
        """
        total = self._fit.dispersion.size
        number = total if draws is None else whole("draws", draws, 1, total)
        rng = np.random.default_rng(self.seed if seed is None else as_seed(seed))
        return replicate(self._fit, data, number, rng)

    def residuals(self, kind: str | None = None) -> Any:
        """Give residuals from `fittedvalues`, or from each cumulative hazard's posterior mean.

        Parameters
        ----------
        kind : str, optional
            "deviance" (the default), "pearson" or "response". For survival families it is
            "martingale" (the default), "deviance", "cox-snell", "schoenfeld" or
            "scaled-schoenfeld".

            Every family has "quantile": standard normal under the model, and randomised where the
            response is discrete or censored. They are taken at the posterior mean of the
            coefficients. A family of your own needs `sample` for them.

        Returns
        -------
        Series or DataFrame
            A Series on the index of the rows used, or under competing risks a frame with a column
            for each cause. Unordered categories have a column for each, except for "quantile". The
            Schoenfeld kinds give a frame with a row for each event and a column for each of
            `params`. As in R, it is indexed by `time`, and sorted by stratum and time. Under
            competing risks, take those from `cause`.

        Examples
        --------
        >>> res.residuals("quantile").shape
        (500,)
        >>> surv.residuals("scaled-schoenfeld").columns.tolist()
        ['d2', 'x2']
        """
        self._fit.spec.warn_of_sample()
        name = kind.replace("_", "-") if isinstance(kind, str) else kind
        if name in _schoenfeld.KINDS and self._fit.design.family.is_survival:
            return _schoenfeld.schoenfeld(self._fit, scaled=name != "schoenfeld")
        return _residuals.residuals(self._fit, name)

    def plot(
        self,
        term: str | Sequence[str] | None = None,
        kind: str = "effects",
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        part: str = "total",
        reference: Any = None,
        scale: str = "link",
        simultaneous: bool = False,
        alpha: float = 0.05,
        by: Any = None,
        data: Any = None,
        residuals: Any = None,
        derivative: bool = False,
        centred: bool = False,
        xscale: str = "auto",
        time: Any = None,
        folds: int | None = None,
        observed: bool | None = None,
    ) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        term : str or list, optional
            The terms to show; for traces, rows of `diagnostics()`. By default, all that fit.
        kind : str
            "effects" shows the terms, "inclusion" their probabilities, "importance" their shares of
            the predictor's variance, "baseline" the baseline hazard, "trace" the chains, and
            "residuals" the residuals. "survival" lays the model over the Kaplan-Meier curve, above
            the numbers at risk. "schoenfeld" shows each coefficient's scaled residuals over time,
            and "incidence" the cumulative incidence of competing risks. "calibration" shows what
            was observed against what was predicted.
        ax : Axes or list of Axes, optional
            One for each panel. Without it, a panel of more than 7 curves is split into several;
            with it, they are told apart by dashes as well as colours.
        part : {"total", "linear", "nonlinear"}
            The part of each effect to draw, as in `effect`.
        reference : value or pair, optional
            Draw a named term's difference from this point, as in `effect`.
        scale : {"link", "ratio", "response"}
            As in `effect`. A curve of ratios is drawn at its median. A factor's ratios are those of
            the summary, against its reference level.
        simultaneous : bool
            Draw bands that hold the whole curve with probability 1 - `alpha`.
        alpha : float
            Intervals have the level 1 - `alpha`.
        by : str, Series or list, optional
            For "survival" and "incidence", each group gets its curve, as in `kaplan_meier`. For a
            named term, it is as in `effect`.
        data : DataFrame, optional
            For "survival" and "incidence", the curves are those of its rows; with `by`, their mean
            in each group. For "calibration", new rows with their response; by default the training
            rows, on which a model looks better than it is.
        residuals : bool or str, optional
            For "effects", True adds partial residuals to the curves. For "residuals", their kind;
            by default "quantile", or for unordered categories "pearson".
        derivative : bool
            Draw each curve's slope, as in `effect`.
        centred : bool
            Draw a factor's ratios against the mean over the rows instead, as a curve's are.
        xscale : {"auto", "linear"}
            "auto" draws a skewed covariate on the log-like scale that its curve is built on, if
            the verdict is "nonlinear" or the curve is always in. "linear" keeps every covariate's
            raw axis. Neither changes the axis of follow-up time.
        time : float, optional
            For "calibration" of times to an event, the horizon.
        folds : int, optional
            For "calibration", predict the training rows by refitting in so many folds.
        observed : bool, optional
            For "survival" and "incidence" of `data`, add its own Kaplan-Meier or Aalen-Johansen
            curves. By default they are drawn if `data` has the response, and has groups or more
            rows than one panel could show singly.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, or the one that holds `ax`.

        Examples
        --------
        >>> figure = res.plot("x4", residuals=True)
        >>> figure.axes[0].get_xlabel()
        'x4'
        >>> surv.plot(kind="survival", by="d2").savefig("survival.png")
        """
        from gamsel.plots._figure import draw

        view = _effects.View(part, reference, scale, simultaneous, alpha, None, derivative)
        centred, xscale = flag("centred", centred), choice("xscale", xscale, ("auto", "linear"))
        request = _figures.Request(view, by, data, residuals, centred, xscale, ax is None, observed)
        if choice("kind", kind, _figures.PLOT_KINDS) == "calibration":
            if term is not None or by is not None:
                raise GamselError("kind='calibration' shows the whole model, without term or by.")
            return draw(self._calibration_panels(data, time, folds, view.alpha), "", ax)
        if time is not None or folds is not None:
            raise GamselError("time and folds belong to plot(kind='calibration').")
        return draw(*_figures.gather(self._fit, term, kind, request), ax)

    def diagnostics(self) -> pd.DataFrame:
        """Tabulate the convergence diagnostics of the chains.

        An inclusion probability within 0.01 of 0 or 1 is decided, and has no ESS or R-hat. A pooled
        fit has them from within its imputations; its `mcse` allows for their number, and it adds
        `fmi`, the share of the variance that the gaps cause.

        Returns
        -------
        DataFrame
            A row for each monitored parameter, coefficient and inclusion probability, indexed by
            `quantity`. The columns are `mean`, `sd`, `mcse`, `ess_bulk`, `ess_tail` and `r_hat`.

        Examples
        --------
        >>> print(res.diagnostics().loc["x2", "r_hat"].round(1))
        1.0
        """
        return _diagnostics.full(self._fit, self._bulk)

    @property
    def converged(self) -> bool:
        """A bool that says whether the fit passed the checks behind `ConvergenceWarning`."""
        return all(judgement.healthy for judgement in self._judgements)

    @property
    def acceptance(self) -> Array:
        """The acceptance rate of each Metropolis step, as an array of shape (steps,).

        For "iwls", the baseline's comes first.
        """
        return self._fit.acceptance.copy()

    @property
    def plan(self) -> pd.Series:
        """What the default sampler chose to do, which explains how long it took.

        It is a Series of integers, indexed by the entries' names. The manual's page on the method
        has a line for each entry. It is empty for other samplers, and for files of earlier
        releases.
        """
        return pd.Series(self._fit.plan, dtype=int, name="plan")

    def k_check(self) -> pd.DataFrame:
        """Check whether each curve's or surface's basis is large enough.

        A score test looks in the residuals for what a larger basis would add. `tv()` is not
        checked.

        Returns
        -------
        DataFrame
            A row for each term checked, indexed by `term`. The columns are `columns`, `edf`, the
            test's `statistic`, `df` and `p_value`, and `too_small`, which says that the p-value is
            below 0.005 divided by the number of terms checked.

        Examples
        --------
        >>> res.k_check()["too_small"].to_dict()
        {'x2': False, 'x4': False, 'x7': False}
        """
        return _basis_size.k_check(self._basis_scores)

    def prior_sensitivity(self, factor: float = 2.0, *, n_jobs: int | None = None) -> pd.DataFrame:
        """Refit four times, with a narrower and a wider spike and slab.

        Parameters
        ----------
        factor : float
            The prior sizes are divided and multiplied by this number, which is above 1.
        n_jobs : int, optional
            How many chains run at once, as in `gamsel.fit`.

        Returns
        -------
        DataFrame
            A row for each selectable effect, indexed by `effect`. The inclusion probabilities are
            in `fitted`, `narrow_spike`, `wide_spike`, `narrow_slab` and `wide_slab`. The column
            `stable` says that all five fall on one side of 0.5.

        Examples
        --------
        >>> res.prior_sensitivity().loc[["lin(x2)", "nonlin(x4)"], "stable"].tolist()
        [True, True]
        """
        from gamsel.design._sampling import draw_fits  # imports numba

        factor, hyper = between("factor", factor, 1, 1000), self._fit.spec.usual_hyper
        remedy = "Fit it again with other scales, as in gamsel.Prior(scales=...)."
        self._fit.spec.require_all_rows("prior_sensitivity()", remedy)
        if not self._fit.selectable:
            raise GamselError("The model has no selectable effects. Use sel() to add some.")
        changes = {
            "narrow_spike": hyper.rescaled(1 / factor, 1),
            "wide_spike": hyper.rescaled(factor, 1),
            "narrow_slab": hyper.rescaled(1, 1 / factor),
            "wide_slab": hyper.rescaled(1, factor),
        }
        fits = draw_fits(self._fit.spec, self._fit.settings, list(changes.values()), n_jobs, None)
        table = pd.DataFrame({"fitted": self.inclusion})
        for name, fit in zip(changes, fits, strict=True):
            table[name] = announce(type(self)(fit, self.model)).inclusion
        return table.assign(stable=(table >= _selection.THRESHOLD).nunique(axis=1) == 1)

    def loo(self) -> _loo.Loo:
        """Estimate the fit to new data by leave-one-out cross-validation.

        It uses Pareto-smoothed importance sampling, and warns of units for which that fails. A
        robust or a pooled fit is refused.

        Returns
        -------
        Loo
            The expected log predictive density, in all and by unit. `Loo.unit` says what is left
            out.

        Examples
        --------
        >>> score = res.loo()
        >>> score.unit, round(score.elpd, -1)
        ('row', -870.0)
        """
        return self._cross_validation

    def to_arviz(self) -> Any:
        """Hand the draws to ArviZ, which the extra `arviz` installs.

        The pointwise log-likelihood is included, with weighted rows repeated. It is left out if the
        weights are fractional, or add up to over 20,000 and to more than the rows; `loo` has no
        such limit. It is also left out if the rows were removed, under competing risks, and for a
        robust fit, a pooled fit or a fit to a large Dask frame. A pooled fit's chains are
        its imputations, so judge them by `diagnostics` and not by ArviZ's R-hat.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The container of your version of ArviZ. Its posterior has `params`, `auxiliary`,
            `inclusion` and `coef`, where the model has them. After `chain` and `draw`, their
            dimensions are `param`, `quantity`, `effect` and `coefficient`.

        Examples
        --------
        >>> res.to_arviz().posterior["params"].dims
        ('chain', 'draw', 'param')
        """
        return to_arviz(self._fit)

    @property
    def posterior(self) -> dict[str, Array]:
        """A dict of read-only arrays of draws, each of shape (chain, draw, ...).

        On the last axis, `coef` follows `coef_slices`, `variance` (tau^2) follows `prior_scales`,
        and `params` and `inclusion` (the conditional probabilities) follow their namesakes.
        `dispersion` and `omega`, of shape (chain, draw), are there if the model has them.
        """
        fit = self._fit
        variance = fit.variance[..., [effect.has_slab for effect in fit.design.effects]]
        draws = {"coef": fit.coef, "variance": variance, "inclusion": fit.conditional()}
        draws["params"] = self._parameter_draws.to_numpy(float).reshape(
            *fit.omega.shape, len(self.params)
        )
        if fit.design.dispersion_name is not None:
            draws["dispersion"] = fit.dispersion
        if fit.spec.hyper.shared.any():
            draws["omega"] = fit.omega
        return {name: np.broadcast_to(values, values.shape) for name, values in draws.items()}

    @property
    def coef_slices(self) -> dict[str, slice]:
        """A dict from each effect's name to its slice of the last axis of `posterior["coef"]`."""
        return {effect.name: self._fit.design.part(effect) for effect in self._fit.design.effects}

    @property
    def design(self) -> Mapping[str, Any]:
        """A mapping from each effect's name to its (n, d) matrix on the training rows.

        Each is built on request. That of re() is a SciPy sparse array, and that of tv() is taken at
        each row's exit time.
        """
        return DesignMatrices(self._fit)

    @property
    def prior_scales(self) -> pd.DataFrame:
        """A DataFrame of the scales `spike` (c0) and `slab` (c1), indexed by `effect`.

        They are given as variances of coefficients. An effect that is always in has NaN for
        `spike`.
        """
        return _parameters.prior_scales(self._fit.spec)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to one file, which `gamsel.load` opens. A failure leaves an old file whole.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced.
        remove_data : bool
            Leave out the training rows. Ranges, knots and the names of levels stay, those of re()
            included; under the partial likelihood, so do the event times. The loaded fit still
            predicts for new data, but has no residuals or `loo`.

        Examples
        --------
        >>> res.save("small.gamsel", remove_data=True)
        >>> gamsel.load("small.gamsel").predict(data.head(3)).shape
        (3,)
        """
        flag("remove_data", remove_data)
        averages = self._fit.of_all(lambda part: averages_to_save(part, remove_data))
        averages |= self._fit.of_all(variance_to_save)
        fit = replace(self._fit, goodness=self._goodness, averages=averages)
        if remove_data:
            fit = replace(fit, averages=averages | self._fit.of_all(jumps_to_save))
            fit = replace(fit, spec=replace(fit.spec, training=None), k_check=self._basis_scores)
        for expression in fit.design.expressions.values():
            expression.warn_if_unloadable()
        _file.write(fit, path)

    def __repr__(self) -> str:
        spec = self._fit.spec
        return f"<gamsel.Results: {spec.formula!r}, {spec.design.family.name}, {self.nobs:,} rows>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_fit": self._fit, "model": self.model}

    @cached_property
    def _parameter_draws(self) -> pd.DataFrame:
        return _parameters.as_frame(self._fit, _parameters.parameters(self._fit))

    @cached_property
    def _fitted(self) -> pd.Series | pd.DataFrame:
        return self.predict()

    @cached_property
    def _bulk(self) -> pd.DataFrame:
        return _diagnostics.bulk(self._fit)

    @cached_property
    def _judgements(self) -> list[_diagnostics.Convergence]:
        approximation = _diagnostics.judge_approximation(self._fit)
        chains = _diagnostics.judge(self._fit, self._bulk, self._errors)
        return [chains] if approximation is None else [chains, approximation]

    @cached_property
    def _basis_scores(self) -> dict[str, list[float]]:
        return _basis_size.basis_scores(self._fit)

    @cached_property
    def _goodness(self) -> dict[str, float]:
        return _residuals.goodness(self._fit)

    @cached_property
    def _cross_validation(self) -> _loo.Loo:
        return _loo.loo(self._fit)


def announce(results: Results) -> Results:
    """Give the warnings of a fit that has just been drawn."""
    fit = results._fit
    for caution in fit.cautions:
        if caution not in fit.spec.cautions:
            warn(caution)
    for judgement in results._judgements:
        if not judgement.healthy:
            warn(judgement.text, ConvergenceWarning)
    return results
