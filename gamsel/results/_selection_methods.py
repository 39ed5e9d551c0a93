"""The methods of Results that say which terms matter, and how much."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from gamsel.core._errors import GamselError
from gamsel.core._options import between, check_running, level, whole
from gamsel.core._settings import as_seed
from gamsel.design._fit import Fit
from gamsel.results.checks import _diagnostics, _importance
from gamsel.results.tables import _selection


class SelectionMethods:
    """A part of `Results`."""

    _fit: Fit

    def selection(self) -> pd.DataFrame:
        """Give each selectable term its verdict.

        The verdict is "nonlinear" if that part has probability 0.5 or more, else "linear" if that
        part has, else "none". A group, such as a factor or a surface, is "present" or "none".
        Under the learned prior, a term is "none" only if its `p_matters` in `importance` is below
        0.5.

        Returns
        -------
        DataFrame
            A row for each selectable term, indexed by `term`. The columns are `verdict` and the
            inclusion probabilities `p_linear`, `p_nonlinear` and `p_group`, which are NaN where the
            term has no such part. For unordered categories, a row such as `age` is the term as a
            whole, and `Labour~age` is its effect on one category against the reference.

        Examples
        --------
        >>> res.selection()["verdict"].to_dict()
        {'x2': 'linear', 'x4': 'nonlinear', 'x7': 'none'}
        """
        return _selection.all_verdicts(self._fit)

    def anova(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the evidence for, and the size of, each effect of a special term.

        Special terms are `sel()`, `s()`, `re()` and their kin. Plain terms are in `tidy`.

        Parameters
        ----------
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each effect, indexed by `effect`. The columns are `columns` (its number of
            coefficients), `edf`, `inclusion` and its Monte Carlo error `mcse`, `bayes_factor` (slab
            against spike), `size` (the root mean square over the rows) with `size_lower` and
            `size_upper`, and `selected`.

        Examples
        --------
        >>> res.anova().loc[["lin(x2)", "nonlin(x2)"], ["columns", "selected"]]
                    columns  selected
        effect
        lin(x2)           1      True
        nonlin(x2)        9     False
        """
        return _selection.anova(self._fit, self._errors, level(alpha))

    @property
    def inclusion(self) -> pd.Series:
        """A Series of Rao-Blackwellised inclusion probabilities, indexed by selectable `effect`."""
        return _selection.inclusion(self._fit)

    def top_models(self, n: int = 5) -> pd.DataFrame:
        """List the most probable combinations of selectable effects.

        Parameters
        ----------
        n : int
            How many combinations to list, at most.

        Returns
        -------
        DataFrame
            A row for each combination, indexed by `rank` from 1. The columns are its posterior
            `probability`, its `size` (the number of effects) and `effects`, a tuple of their names.

        Examples
        --------
        >>> res.top_models(3).loc[1, "effects"]
        ('lin(x2)', 'nonlin(x4)')
        """
        return _selection.top_models(self._fit, whole("n", n, 1, 10_000))

    def importance(
        self, groups: Mapping[str, Sequence[str]] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Say how probably each term matters, and how much.

        A term's share is its variance over the rows, divided by that of all its predictor's terms
        together. The shares of correlated terms need not add up to one, and one can exceed it.

        Parameters
        ----------
        groups : dict, optional
            From a name to a list of terms, which are then taken together.
        alpha : float
            Intervals have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            A row for each term, plain ones included, or else for each group. `p_matters` is the
            probability that any selectable part of it matters, and NaN if it has none. Under
            `omega="effect"` a term starts from even odds, and a group has the probability of its
            likeliest term or of their joint effect, whichever is the larger. `mean`,
            `mean_se`, `mean_ci_lower` and `mean_ci_upper` give its share. `nonlinear` and its three
            like columns give the share that straight lines would lose, and are NaN where there is
            no nonlinear effect.

        Examples
        --------
        >>> res.importance()["p_matters"].round().to_dict()
        {'d2': nan, 'x2': 1.0, 'x4': 1.0, 'x7': 0.0}
        >>> res.importance({"both": ["x2", "x4"]})["mean"].round(1).to_dict()
        {'both': 0.9}
        """
        self._fit.spec.warn_of_sample()
        return _importance.importance(self._fit, groups, level(alpha))

    def stability(
        self,
        resamples: int = 50,
        *,
        fraction: float = 0.632,
        seed: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Refit to random parts of the data, and count how often each verdict recurs.

        Rows are drawn without replacement. Clusters, subjects and matched sets stay whole, and so
        do the groups of an `re()` that has 20 or more. Each refit has one chain and sets the
        prior's scales anew, but keeps the bases.

        Parameters
        ----------
        resamples : int
            The number of refits.
        fraction : float
            The chance of each row, or each such unit, to be in a resample. The default is its
            chance to be in a bootstrap sample.
        seed : int or numpy.random.Generator, optional
            By default the fit's, so that repeated calls agree.
        n_jobs : int, optional
            How many refits run at once, through joblib. It does not change the result.
        progress : bool, optional
            Whether to show a progress bar. By default, only in interactive use.

        Returns
        -------
        DataFrame
            A row for each selectable term, indexed by `term`. After the fit's own `verdict` comes
            `recurs`, the share of the refits that agree with it. `none`, `linear`, `nonlinear` and
            `present` are the shares that give each verdict.

        Examples
        --------
        >>> res.stability(5).loc["x4", ["verdict", "recurs"]].tolist()  # doctest: +ELLIPSIS
        ['nonlinear', ...1.0...]
        """
        from gamsel.results.checks._stability import stability  # imports numba

        resamples, fraction = (
            whole("resamples", resamples, 1, 100_000),
            between("fraction", fraction, 0, 1),
        )
        check_running(n_jobs, progress)
        remedy = "Fit parts of it, such as data.sample(frac=0.5, random_state=1), and compare them."
        self._fit.spec.require_all_rows("stability()", remedy)
        if not self._fit.selectable:
            raise GamselError("The model has no selectable effects. Use sel() to add some.")
        seed = self._fit.settings.seed if seed is None else as_seed(seed)
        return stability(self._fit, resamples, fraction, seed, n_jobs, progress)

    @cached_property
    def _errors(self) -> pd.Series:
        return _diagnostics.inclusion_errors(self._fit)
