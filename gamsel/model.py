"""The front door: GAM, fit and load call the stages in order."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._blas import single_blas_thread
from gamsel.core._boundary import keeping_time_outs
from gamsel.core._errors import GamselError, warn
from gamsel.core._options import check_running, choice, flag, whole
from gamsel.core._settings import Settings
from gamsel.design._assemble import Recipe, assemble, read_formulas
from gamsel.design._fit import Fit, Specification
from gamsel.design._inputs import Inputs
from gamsel.families.base._contract import BaseFamily
from gamsel.formula._completed import as_frames
from gamsel.formula._lazy import is_dask_frame
from gamsel.formula._scope import CallersVariables
from gamsel.formula._table import PerRow
from gamsel.priors._prior import Prior
from gamsel.results._competing import results_of
from gamsel.results._pooling_methods import CompletedFrames
from gamsel.results._results import Results, announce
from gamsel.results.checks._basis_size import basis_scores
from gamsel.results.checks._cautions import cautions
from gamsel.results.tables import _parameters, _summary
from gamsel.storage import _file

if TYPE_CHECKING:
    from gamsel.design.imputation._imputer import Imputer
    from gamsel.design.pilot._problem import Problem
    from gamsel.partitioned._draws import Partitioned

__all__ = ["GAM", "fit", "load"]

_IMPUTATIONS = 20
_EQUAL_FRAMES = (
    "The frames are the same in every column that the model uses. If those had gaps, no interval "
    "allows for them: impute with random draws, as IterativeImputer does with "
    "sample_posterior=True and a random_state for each frame."
)


class GAM:
    """A model bound to its data, with its bases and prior scales chosen.

    Make one with `from_formula`. Printing it lists its effects and their priors.

    Examples
    --------
    >>> model = gamsel.GAM.from_formula("y ~ sel(x2) + d2", data)
    >>> model.nobs, model.family
    (500, Gaussian())
    """

    def __init__(self, _spec: Specification, _problem: "Problem | None" = None) -> None:
        if not isinstance(_spec, Specification):
            raise GamselError("Make a model with GAM.from_formula(formula, data).")
        # A robust fit's wider spikes belong to its results, and not to the model.
        self._spec = replace(_spec, hyper=_spec.usual_hyper, model_based=None)
        self._problem = _problem
        self._frames: CompletedFrames | None = None
        self._inputs: Inputs | None = None
        self._imputer: Imputer | None = None
        self._partitioned: Partitioned | None = None
        self._stuck: Mapping[str, Array] = {}

    @classmethod
    def from_formula(
        cls,
        formula: str | Sequence[str],
        data: Any,
        family: Any = None,
        *,
        weights: Any = None,
        subject: Any = None,
        robust: bool = False,
        cluster: Any = None,
        sampling_weights: Any = None,
        sampling_strata: Any = None,
        prior: Prior | None = None,
        missing: str = "drop",
        imputations: int = _IMPUTATIONS,
        impute_with: Sequence[str] | None = None,
        context: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> "GAM":
        """Check the data, and build the bases and the prior. The arguments are those of `fit`.

        Parameters
        ----------
        formula : str or list of str
            Such as `"y ~ sel(x) + z"`. It is run as Python code. In a list, each further formula
            names a parameter or a cause, as in `["y ~ sel(x)", "sigma ~ sel(x)"]`.
        data : DataFrame, pyarrow Table or dict of arrays, a list of those, or a Dask frame
            It is not changed. A list holds the completed frames of a multiple imputation, whose
            draws are pooled. A Dask frame is read partition by partition, in several passes.
        family : str or family, optional
            A name such as "binomial", a gamsel family or the matching statsmodels family. By
            default it follows from the response; `gamsel.fit` has the names and the rule.
        weights : str or array, optional
            How often each row occurs.
        subject : str or array, optional
            Who each row belongs to, where a subject has several.
        robust : bool
            Give verdicts and intervals that do not trust the family's variance, by the sandwich.
        cluster : str or array, optional
            Groups whose rows may depend on one another. It implies `robust`.
        sampling_weights : str or array, optional
            Survey or inverse-probability weights, on any scale. They imply `robust`.
        sampling_strata : str or array, optional
            The strata of a survey, within which the labels of `cluster` are read. They imply
            `robust`.
        prior : Prior, optional
            Departures from the default prior.
        missing : {"drop", "raise", "impute"}
            What to do about rows with a missing value in a column that the model uses. "impute"
            draws the covariates from the model, and pools; rows without a response are dropped.
        imputations : int
            How many completed frames "impute" makes; 20 by default.
        impute_with : list of str, optional
            Further columns that tell about the missing values, and are no part of the model.
        context : dict, optional
            Functions and constants that the formula names. By default, the caller's variables.
        progress : bool, optional
            Whether to show each pass over a Dask frame. By default, only in interactive use.

        Returns
        -------
        GAM
            The model, which is not yet fitted.

        Examples
        --------
        >>> model = gamsel.GAM.from_formula("y ~ sel(x2) + d2", data)
        >>> model.prior_scales.index.tolist()
        ['lin(x2)', 'nonlin(x2)']
        """
        from gamsel.design.imputation._imputer import Imputer  # imports numba

        scope = _scope(context)
        if prior is None:
            prior = Prior()
        if not isinstance(prior, Prior):
            raise GamselError(f"prior must be a gamsel.Prior, as in Prior('ssgl'), not {prior!r}.")
        check_running(None, progress)
        helpers, is_lazy = _helpers(missing, imputations, impute_with), is_dask_frame(data)
        frames = as_frames(pd.DataFrame(columns=data.columns) if is_lazy else data)
        if missing == "impute" and len(frames) > 1:
            raise GamselError("A list of frames is imputed already. Leave out missing='impute'.")
        given = PerRow(weights, subject, cluster, sampling_weights, sampling_strata)
        of_design = (cluster, sampling_weights, sampling_strata)
        robust = flag("robust", robust) or any(one is not None for one in of_design)
        with single_blas_thread(), keeping_time_outs():
            formulas = read_formulas(formula, frames[0], scope, (*given, *helpers))
            recipe = Recipe(formulas, family, given, prior, robust)
            if is_lazy:
                return cls._of_partitions(recipe, data, frames[0], missing, progress)
            imputer = missing == "impute" and Imputer.of(recipe, frames[0], imputations, helpers)
            if not imputer:
                return cls._of(recipe, frames, missing)
        model = cls(imputer.start)
        model._imputer = imputer
        return model

    def fit(
        self,
        draws: int = 1000,
        *,
        warmup: int = 300,
        chains: int = 4,
        seed: Any = None,
        sampler: str = "surrogate",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results:
        """Draw from the posterior. The arguments are those of `gamsel.fit`.

        Parameters
        ----------
        draws, warmup : int
            The iterations that each chain keeps, and those that it discards first.
        chains : int
            The number of chains.
        seed : int or numpy.random.Generator, optional
            Without one, a seed is drawn and recorded as `Results.seed`.
        sampler : {"surrogate", "iwls", "laplace"}
            The first two are exact. "laplace" is an approximation for very many rows.
        n_jobs : int, optional
            How many chains run at once; -1 for all cores. By default they run in parallel where
            that pays. It does not change the draws.
        progress : bool, optional
            Whether to show a progress bar. By default, only for longer fits in interactive use.

        Returns
        -------
        Results
            The fitted model.

        Examples
        --------
        >>> model = gamsel.GAM.from_formula("y ~ sel(x2) + d2", data)
        >>> model.fit(draws=500, chains=2, seed=1).posterior["params"].shape
        (2, 500, 3)
        """
        settings = Settings.checked(draws, warmup, chains, seed, sampler)
        check_running(n_jobs, progress)
        if self._imputer is not None:
            return self._completed(self._imputer, settings.seed, progress).fit(
                draws,
                warmup=warmup,
                chains=chains,
                seed=settings.seed,
                sampler=sampler,
                n_jobs=n_jobs,
                progress=progress,
            )
        drawn = self._drawn(settings, n_jobs, progress)
        with single_blas_thread(), keeping_time_outs():
            drawn = replace(drawn, k_check=basis_scores(drawn))
            drawn = replace(drawn, cautions=cautions(drawn, self._stuck))
            return announce(results_of(drawn, self, self._frames, self._inputs))

    def _drawn(self, settings: Settings, n_jobs: int | None, progress: bool | None) -> Fit:
        from gamsel.design._sampling import draw_fits  # imports numba

        if self._partitioned is not None:
            return self._partitioned.draw(self._spec, settings, n_jobs, progress)
        if self._spec.all_rows:
            raise GamselError(
                "A loaded or pickled model does not hold its Dask frame. Call gamsel.fit on that."
            )
        # Results keep their model, and should not keep its design matrix alive with it.
        problem, self._problem = self._problem, None
        return draw_fits(self._spec, settings, [self._spec.hyper], n_jobs, progress, problem)[0]

    @classmethod
    def _of_partitions(
        cls, recipe: Recipe, data: Any, header: pd.DataFrame, missing: str, progress: bool | None
    ) -> "GAM":
        from gamsel.partitioned._build import Gathered, build  # imports numba

        built = build(recipe, data, header, missing, progress)
        if isinstance(built, Gathered):
            model = cls._of(built.recipe, [built.frame], missing)
            model._spec = replace(model._spec, facts=model._spec.facts | built.facts)
            return model
        model = cls(built[0])
        model._partitioned = built[1]
        return model

    @classmethod
    def _of(
        cls,
        recipe: Recipe,
        frames: Sequence[pd.DataFrame],
        missing: str,
        helpers: Sequence[str] = (),
    ) -> "GAM":
        from gamsel.design._prepare import prepare  # imports numba

        assembled = assemble(recipe, frames, "raise" if missing == "raise" else "drop", helpers)
        model = cls(*prepare(assembled, recipe.robust))
        model._inputs = Inputs.of(recipe, frames, assembled.kept)
        if len(frames) > 1 or missing == "impute":
            model._frames = CompletedFrames(frames, assembled.kept)
        kept = assembled.training.frames
        if missing != "impute" and kept is not None and not kept.imputed:
            model._warn([_EQUAL_FRAMES])
        return model

    def _completed(self, imputer: "Imputer", seed: int, progress: bool | None) -> "GAM":
        """The model of the imputed frames, with its bases and prior scales chosen anew."""
        with single_blas_thread(), keeping_time_outs():
            drawn = imputer.draw(seed, progress)
            model = self._of(imputer.recipe, drawn.frames, "impute", imputer.helpers)
        model._spec = replace(model._spec, facts=model._spec.facts | imputer.facts)
        model._stuck = drawn.stuck
        model._inputs = Inputs.of(
            imputer.recipe, [imputer.frame], imputer.kept, imputer.imputations, imputer.helpers
        )
        model._warn(drawn.cautions)
        return model

    def _warn(self, cautions: Sequence[str]) -> None:
        """Now, and again in the summary."""
        self._spec = replace(self._spec, cautions=(*self._spec.cautions, *cautions))
        for caution in cautions:
            warn(caution)

    @property
    def formula(self) -> Any:
        """The formula as given: a str, or a list of str if there were several."""
        return list(self._spec.formulas) or self._spec.formula

    @property
    def family(self) -> BaseFamily:
        """The family object, such as `Cox()`, with its options."""
        return self._spec.design.public_family

    @property
    def prior(self) -> Prior:
        """The prior's settings, as a `Prior`."""
        return self._spec.prior

    @property
    def nobs(self) -> int:
        """The number of rows used, as an int."""
        return self._spec.rows_used

    @property
    def prior_scales(self) -> pd.DataFrame:
        """A DataFrame of the scales `spike` (c0) and `slab` (c1), indexed by `effect`."""
        return _parameters.prior_scales(self._spec)

    def __repr__(self) -> str:
        return _summary.describe_model(self._spec).as_text()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_problem", "_frames", "_inputs", "_partitioned"))


def fit(
    formula: str | Sequence[str],
    data: Any,
    family: Any = None,
    *,
    weights: Any = None,
    subject: Any = None,
    robust: bool = False,
    cluster: Any = None,
    sampling_weights: Any = None,
    sampling_strata: Any = None,
    prior: Prior | None = None,
    missing: str = "drop",
    imputations: int = _IMPUTATIONS,
    impute_with: Sequence[str] | None = None,
    context: Mapping[str, Any] | None = None,
    draws: int = 1000,
    warmup: int = 300,
    chains: int = 4,
    seed: Any = None,
    sampler: str = "surrogate",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Fit an additive model, and give each selectable term a verdict.

    Parameters
    ----------
    formula : str or list of str
        Such as `"Surv(t, d) ~ sel(age) + spat(x, y) + sex"`. It is run as Python code. In a list,
        each further formula names a parameter or a cause, as in `["y ~ sel(x)", "sigma ~ sel(x)"]`.
    data : DataFrame, pyarrow Table or dict of arrays, a list of those, or a Dask frame
        It is not changed. A list holds the completed frames of a multiple imputation, whose
        draws are pooled. A Dask frame is read partition by partition, in several passes.
    family : str or family, optional
        "gaussian", "t", "lognormal", "gamma", "tweedie", "beta", "binomial" (or "logistic"),
        "ordinal", "multinomial", "poisson", "negbin", "zip", "zinb", "cox", "weibull", "competing",
        a gamsel family or the matching statsmodels family. By default Cox for `Surv`; binomial for
        `cbind`, booleans and two-level text; ordinal for ordered text; multinomial for other text;
        and else Gaussian. With `Surv`, "gaussian" and "lognormal" are censored regressions. With
        `strata()`, the binomial is conditional logistic regression, and is the default for a
        response of 0 and 1 too.
    weights : str or array, optional
        How often each row occurs.
    subject : str or array, optional
        Who each row belongs to, where a subject has several.
    robust : bool
        Give verdicts and intervals that do not trust the family's variance, by the sandwich. The
        rows, or the subjects if there are any, must still be independent.
    cluster : str or array, optional
        Groups whose rows may depend on one another. It implies `robust`.
    sampling_weights : str or array, optional
        Survey or inverse-probability weights, on any scale. They imply `robust`.
    sampling_strata : str or array, optional
        The strata of a survey, within which the labels of `cluster` are read. They imply
        `robust`.
    prior : Prior, optional
        Departures from the default prior.
    missing : {"drop", "raise", "impute"}
        What to do about rows with a missing value in a column that the model uses. "impute"
        draws the covariates from the model, and pools; rows without a response are dropped.
    imputations : int
        How many completed frames "impute" makes; 20 by default.
    impute_with : list of str, optional
        Further columns that tell about the missing values, and are no part of the model.
    context : dict, optional
        Functions and constants that the formula names. By default, the caller's variables, except
        those functions that are named like one that every formula knows.
    draws, warmup : int
        The iterations that each chain keeps, and those that it discards first.
    chains : int
        The number of chains.
    seed : int or numpy.random.Generator, optional
        Without one, a seed is drawn and recorded as `Results.seed`.
    sampler : {"surrogate", "iwls", "laplace"}
        The first two are exact. "laplace" is an approximation for very many rows.
    n_jobs : int, optional
        Chains run at once; -1 for all cores. By default, parallel where that pays. It does not
        change the draws.
    progress : bool, optional
        Whether to show a progress bar. By default, only for longer fits in interactive use.

    Returns
    -------
    Results
        The fitted model. `summary()` describes it, and `selection()` has the verdicts.

    Examples
    --------
    >>> fitted = gamsel.fit("y ~ sel(x2) + sel(x4) + d2", data, seed=1)
    >>> fitted.selection()["verdict"].to_dict()
    {'x2': 'linear', 'x4': 'nonlinear'}
    """
    seed = Settings.checked(draws, warmup, chains, seed, sampler).seed  # fail before the work
    check_running(n_jobs, progress)
    if is_dask_frame(data):
        from gamsel.partitioned._refusals import check_sampler  # imports numba

        check_sampler(sampler)
    model = GAM.from_formula(
        formula,
        data,
        family,
        weights=weights,
        subject=subject,
        robust=robust,
        cluster=cluster,
        sampling_weights=sampling_weights,
        sampling_strata=sampling_strata,
        prior=prior,
        missing=missing,
        imputations=imputations,
        impute_with=impute_with,
        context=_scope(context),
        progress=progress,
    )
    return model.fit(
        draws,
        warmup=warmup,
        chains=chains,
        seed=seed,
        sampler=sampler,
        n_jobs=n_jobs,
        progress=progress,
    )


def load(
    path: str | os.PathLike[str],
    context: Mapping[str, Any] | None = None,
    *,
    max_size: int | None = None,
) -> Results:
    """Open a file written by `Results.save`. No code from the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    context : dict, optional
        Your own functions that the formula calls, by name. Only predictions need them.
    max_size : int, optional
        The most bytes that the file may unpack to. By default 100 MB, or 100 times its size if
        that is more.

    Returns
    -------
    Results
        The fit that was saved.

    Examples
    --------
    >>> res.save("fit.gamsel")
    >>> gamsel.load("fit.gamsel").params.equals(res.params)
    True
    """
    loaded = _file.read(path, None if max_size is None else whole("max_size", max_size, 1, 2**62))
    for design in loaded.design.predictors.values():
        for expression in design.expressions.values():
            expression.supply(_scope({} if context is None else context))
    return results_of(loaded, GAM(loaded.spec))


def _helpers(missing: str, imputations: Any, impute_with: Any) -> tuple[str, ...]:
    """Check the options for missing values. Returns the columns that help to impute."""
    choice("missing", missing, ("drop", "raise", "impute"))
    is_default = whole("imputations", imputations, 2, 1000) == _IMPUTATIONS and impute_with is None
    if missing != "impute" and not is_default:
        raise GamselError("imputations and impute_with go with missing='impute'.")
    names = [] if impute_with is None else impute_with
    names = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not all(isinstance(name, str) for name in names):
        raise GamselError("impute_with must be a list of the names of columns.")
    return tuple(dict.fromkeys(names))


def _scope(context: Any) -> Mapping[str, Any]:
    """`context`, or the variables of the caller's caller."""
    if context is None:
        frame = sys._getframe(2)
        return CallersVariables({**frame.f_globals, **frame.f_locals})
    if not isinstance(context, Mapping):
        raise GamselError(f"context must be a dict of names, not {type(context).__name__}.")
    return context
