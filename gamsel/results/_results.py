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
from gamsel.families._interface import needs_causes
from gamsel.results import _figures
from gamsel.results._arviz import to_arviz
from gamsel.results._average_methods import AverageMethods
from gamsel.results._matrices import DesignMatrices
from gamsel.results._survival_methods import SurvivalMethods
from gamsel.results.checks import _basis_size, _diagnostics, _loo, _residuals, _schoenfeld
from gamsel.results.predictions import _effects, _predict
from gamsel.results.predictions._catalogue import averages_to_save, by_level, find_in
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


class Results(AverageMethods, SurvivalMethods):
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
    """

    def __init__(self, _fit: Fit, _model: Any) -> None:
        self._fit, self.model = _fit, _model

    def summary(self, alpha: float = 0.05) -> Summary:
        """The rows used, the fit, verdicts, coefficients, smooth terms and convergence."""
        notes = [judgement.text for judgement in self._judgements]
        return _summary.summarise_fit(
            self._fit, notes, self.k_check(), self._goodness, level(alpha)
        )

    def selection(self) -> pd.DataFrame:
        """A row per selectable term: `verdict`, `p_linear`, `p_nonlinear` and `p_group`.

        The verdict is "nonlinear" if that part has probability 0.5 or more, else "linear" if that
        part has, else "none". A group is "present" or "none".
        """
        return _selection.selection(self._fit)

    def anova(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per effect of a special term.

        The columns are `columns`, `edf`, `inclusion` and its Monte Carlo error `mcse`,
        `bayes_factor` (slab against spike), `size` (the root mean square over the rows) with
        `size_lower` and `size_upper`, and `selected`.
        """
        return _selection.anova(self._fit, self._errors, level(alpha))

    @property
    def inclusion(self) -> pd.Series:
        """The Rao-Blackwellised inclusion probability of each selectable effect."""
        return _selection.inclusion(self._fit)

    def top_models(self, n: int = 5) -> pd.DataFrame:
        """The `n` most probable combinations of effects: `probability`, `size` and `effects`."""
        return _selection.top_models(self._fit, whole("n", n, 1, 10_000))

    @property
    def params(self) -> pd.Series:
        """Posterior means of the intercept, the plain terms and each term's slope, in your units.

        A slope averages over the term's verdicts, so it is shrunk towards zero when the term is
        in doubt.
        """
        return self._parameter_draws.mean()

    @property
    def bse(self) -> pd.Series:
        """Posterior standard deviations of `params`."""
        return self._parameter_draws.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for `params`, in the columns 0 and 1 as in statsmodels."""
        estimates = _parameters.estimates(
            self._fit, _parameters.parameters(self._fit), level(alpha)
        )
        return estimates.iloc[:, 2:].set_axis([0, 1], axis=1)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One frame of `params`, with their ratios, inclusion probabilities and verdicts.

        After the four `mean*` columns come `ratio`, `ratio_ci_lower` and `ratio_ci_upper`, as in
        the summary: NaN for an intercept, for the trend of a curve, and where the family has no
        ratios. `inclusion` is that of the coefficient's own effect, and 1 if it is always in.
        """
        return _tidy.tidy(self._fit, level(alpha))

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance of `params`."""
        return self._parameter_draws.cov()

    def auxiliary(self, alpha: float = 0.05) -> pd.DataFrame:
        """The sd of each re(), a global omega, and the family's other parameters.

        Those are a dispersion, df, power, zi, cut points, or Weibull's shape and scale.
        """
        return _parameters.estimates(self._fit, _parameters.auxiliary(self._fit), level(alpha))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.spec.nobs

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return self._fit.settings.seed

    @property
    def fittedvalues(self) -> pd.Series:
        """`predict()` on the rows used."""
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
            The covariates, `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`. For a surface,
            `supported` says which points lie near the data.
        """
        view = _effects.View(part, reference, scale, simultaneous, alpha, median, derivative)
        fit, focus = find_in(self._fit, term)
        focus = by_level(fit, focus, by)
        _effects.warn_if_tied(focus)
        _effects.warn_if_level_is_arbitrary(fit, focus, reference)
        return _effects.effect(fit, focus, at, view)

    def predict(
        self, data: Any = None, which: str = "mean", *, exclude: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Posterior means, one row per row of `data` and on its index; NaN for incomplete rows.

        `which` is "mean" for the response's scale, "linear" for the predictor, or "terms" for a
        frame of each term's share of it. For survival families these are the hazard ratio and
        its logarithm, against `baseline()`, which has every effect at its mean over the rows. For
        matched sets they are the odds ratio and its logarithm, against the same. Competing risks
        give a column for each cause.

        `which` can also name another parameter, such as "sigma" or "zi"; or a cause; or be "prob"
        for a frame with the probability of each ordinal category. "sigma~linear" and "sigma~terms"
        are those of a further predictor.

        `exclude` lists terms to set to zero, such as `["re(g)"]` for a typical group. `data` then
        needs no column for them.
        """
        fit, which = _predict.choose(excluding(self._fit, exclude), which, "terms")
        return _predict.predict(fit, rows_of(fit, data), which)

    def get_prediction(
        self, data: Any = None, which: str = "mean", *, exclude: Any = None
    ) -> _predict.Prediction:
        """Predictions with intervals. The arguments are those of `predict`, but for "terms"."""
        fit, which = _predict.choose(excluding(self._fit, exclude), which)
        return _predict.Prediction(fit, rows_of(fit, data), which)

    def cause(self, cause: Any) -> "Results":
        """Under competing risks, the survival model of one cause, with the others as censoring."""
        raise needs_causes()

    def posterior_predictive(
        self, data: Any = None, draws: int | None = None, seed: Any = None
    ) -> Array:
        """New responses, of shape (draws, rows), from at most as many draws as the fit has.

        Binomial rows give successes: among their trials for the training rows, and in one trial
        for new ones. Survival rows give uncensored event times, which are inf beyond the follow-up.
        The training rows' come after their entry; new rows start at the earliest one.
        `seed` defaults to the fit's, so that repeated calls agree.
        """
        total = self._fit.dispersion.size
        number = total if draws is None else whole("draws", draws, 1, total)
        rng = np.random.default_rng(self.seed if seed is None else as_seed(seed))
        return replicate(self._fit, data, number, rng)

    def residuals(self, kind: str | None = None) -> Any:
        """Residuals from `fittedvalues`, or from the posterior mean of each cumulative hazard.

        `kind` is "deviance" (the default), "pearson" or "response"; for survival families,
        "martingale" (the default), "deviance" or "cox-snell". Each is a Series on the rows, or
        under competing risks a frame with a column for each cause.

        Every family has "quantile": standard normal under the model, and randomised where the
        response is discrete or censored. They are taken at the posterior mean of the coefficients.

        "schoenfeld" and "scaled-schoenfeld" give a frame, with a row for each event and a column
        for each of `params`. As in R, it is indexed by time, and sorted by stratum and time.
        """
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
    ) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        term : str or list, optional
            The terms to show; for traces, rows of `diagnostics()`. By default, all that fit.
        kind : {"effects", "inclusion", "baseline", "survival", "trace", "residuals", ...}
            "survival" lays the model over the Kaplan-Meier curve, above the numbers at risk.
            "schoenfeld" shows each coefficient's scaled residuals over time, and "incidence" the
            cumulative incidence of competing risks.
        ax : Axes or list of Axes, optional
            One for each panel. Without it, a panel of more than 7 curves is split into several;
            with it, they are told apart by dashes as well as colours.
        part, reference, scale, simultaneous, alpha, derivative
            As in `effect`. A curve of ratios is drawn at its median. A factor's ratios are those of
            the summary, against its reference level.
        centred : bool
            Draw a factor's ratios against the mean over the rows instead, as a curve's are.
        by, data
            For "survival" and "incidence". `by` gives each group its curve, as in `kaplan_meier`.
            With `data`, the curves are those of its rows; with both, their mean in each group.
            For a named term, `by` is as in `effect`.
        residuals : bool or str, optional
            For "effects", True adds partial residuals to the curves. For "residuals", their kind;
            by default "quantile".
        xscale : {"auto", "linear"}
            "auto" draws a skewed covariate on the log-like scale that its curve is built on, if
            the verdict is "nonlinear" or the curve is always in. "linear" keeps every covariate's
            raw axis. Neither changes the axis of follow-up time.
        """
        from gamsel.plots._figure import draw

        view = _effects.View(part, reference, scale, simultaneous, alpha, None, derivative)
        centred, xscale = flag("centred", centred), choice("xscale", xscale, ("auto", "linear"))
        request = _figures.Request(view, by, data, residuals, centred, xscale, ax is None)
        choice("kind", kind, _figures.PLOT_KINDS)
        return draw(*_figures.gather(self._fit, term, kind, request), ax)

    def diagnostics(self) -> pd.DataFrame:
        """`mean`, `sd`, `mcse`, `ess_bulk`, `ess_tail` and `r_hat` for each monitored quantity.

        An inclusion probability within 0.01 of 0 or 1 is decided, and has no ESS or R-hat.
        """
        return _diagnostics.full(self._fit, self._bulk)

    @property
    def converged(self) -> bool:
        """Whether the fit passed the checks behind `ConvergenceWarning`."""
        return all(judgement.healthy for judgement in self._judgements)

    @property
    def acceptance(self) -> Array:
        """The acceptance rate of each Metropolis step; for "iwls", the baseline's comes first."""
        return self._fit.acceptance.copy()

    @property
    def plan(self) -> pd.Series:
        """What the default sampler chose to do, which explains how long it took.

        The manual's page on the method has a line for each entry. It is empty for other samplers,
        and for files of earlier releases.
        """
        return pd.Series(self._fit.plan, dtype=int, name="plan")

    def k_check(self) -> pd.DataFrame:
        """Whether each curve's or surface's basis is large enough.

        A score test looks in the residuals for what a larger basis would add. The columns are
        `columns`, `edf`, the test's `statistic`, `df` and `p_value`, and `too_small`.
        """
        return _basis_size.k_check(self._basis_scores)

    def prior_sensitivity(self, factor: float = 2.0, *, n_jobs: int | None = None) -> pd.DataFrame:
        """Inclusion probabilities from four refits, with prior sizes changed by `factor`.

        The columns are `fitted`, `narrow_spike`, `wide_spike`, `narrow_slab`, `wide_slab`, and
        `stable`, which says that all five fall on one side of 0.5. `n_jobs` is as in `fit`.
        """
        from gamsel.design._sampling import draw_fits  # imports numba

        factor, hyper = between("factor", factor, 1, 1000), self._fit.spec.usual_hyper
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
        """Leave-one-out cross-validation by importance sampling; `Loo.unit` says of what."""
        return self._cross_validation

    def to_arviz(self) -> Any:
        """The draws for ArviZ, with `params`, `auxiliary`, `inclusion` and `coef` as posterior.

        The pointwise log-likelihood is included, with weighted rows repeated, unless the weights
        are fractional or add up to over 20,000, or the rows were removed. `loo` has no such limit.
        """
        return to_arviz(self._fit)

    @property
    def posterior(self) -> dict[str, Array]:
        """Read-only draws of shape (chain, draw, ...).

        `coef` follows `coef_slices`, `variance` (tau^2) follows `prior_scales`, and `params` and
        `inclusion` (the conditional probabilities) follow their namesakes.
        `dispersion` and `omega` are there if the model has them.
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
        """Where each effect's coefficients lie in `posterior["coef"]`."""
        return {effect.name: self._fit.design.part(effect) for effect in self._fit.design.effects}

    @property
    def design(self) -> Mapping[str, Any]:
        """Effect name -> its (n, d) matrix on the training rows, built on request.

        That of re() is a SciPy sparse array, and that of tv() is taken at each row's exit time.
        """
        return DesignMatrices(self._fit)

    @property
    def prior_scales(self) -> pd.DataFrame:
        """The scales of `spike` (c0) and `slab` (c1) by effect, as variances of coefficients."""
        return _parameters.prior_scales(self._fit.spec)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the fit to one file, which `gamsel.load` opens. A failure leaves an old file whole.

        With `remove_data`, the file holds no training rows. Ranges, knots and the names of levels
        stay, those of re() included; under the partial likelihood, so do the event times.
        """
        flag("remove_data", remove_data)
        averages = self._fit.of_all(lambda part: averages_to_save(part, remove_data))
        fit = replace(self._fit, goodness=self._goodness, averages=averages)
        if remove_data:
            fit = replace(fit, averages=averages | self._fit.of_all(jumps_to_save))
            fit = replace(fit, spec=replace(fit.spec, training=None), k_check=self._basis_scores)
        for expression in fit.design.expressions.values():
            expression.warn_if_unloadable()
        _file.write(fit, path)

    def __repr__(self) -> str:
        spec = self._fit.spec
        return f"<gamsel.Results: {spec.formula!r}, {spec.design.family.name}, {spec.nobs:,} rows>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_fit": self._fit, "model": self.model}

    @cached_property
    def _parameter_draws(self) -> pd.DataFrame:
        return _parameters.as_frame(self._fit, _parameters.parameters(self._fit))

    @cached_property
    def _fitted(self) -> pd.Series:
        return self.predict()

    @cached_property
    def _bulk(self) -> pd.DataFrame:
        return _diagnostics.bulk(self._fit)

    @cached_property
    def _errors(self) -> pd.Series:
        return _diagnostics.inclusion_errors(self._fit)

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
