"""The binomial family."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, FormulaError, warn
from gamsel.core._options import choice
from gamsel.core._rounding import is_whole
from gamsel.families._counts import binomial_tails, not_counts
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._family import Family, excess_dispersion
from gamsel.families.base._likelihood import Kernels, Likelihood, Varying
from gamsel.families.base._links import LINKS, BinaryLink
from gamsel.families.base._outcome import Outcome, Response, comparison
from gamsel.families.base._registry import FAMILIES
from gamsel.families.base._row_likelihood import RowLikelihood
from gamsel.families.base._subclass import replaces_likelihood
from gamsel.families.matched._conditional import ConditionalLogistic
from gamsel.priors._prior import Prior


class Binomial(Family):
    """Successes among trials. In its methods, `y` is the share of successes.

    The response is 0 and 1, booleans, two levels or `cbind(successes, failures)`. With `strata()`
    in the formula, it is conditional logistic regression.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}
        Under "cloglog", coefficients are log hazard ratios for an event within a fixed time.

    Examples
    --------
    >>> fitted = gamsel.fit("I(y > 0) ~ sel(x2)", data, gamsel.Binomial("probit"), seed=1)
    >>> fitted.selection()["verdict"].to_dict()
    {'x2': 'linear'}
    """

    name = "binomial"
    scale_name = "log odds"
    mean_name = "probability"
    ratio_name = "odds ratio"
    _mean_sets_distribution = True
    binomial_link = "logit"  # `link` is the link function

    def __init__(self, link: str = "logit") -> None:
        other = LINKS[choice("link", link, ("logit", "probit", "cloglog"))]
        if isinstance(other, BinaryLink):
            self.binomial_link = link
            vars(self).update(scale_name=other.scale_name, ratio_name=other.ratio_name)

    def __repr__(self) -> str:
        other = self._link_if_not_logit
        return (
            super().__repr__() if other is None else f"{type(self).__name__}(link={other.name!r})"
        )

    @property
    def _link_if_not_logit(self) -> BinaryLink | None:
        """The logit has simpler formulas of its own."""
        link = LINKS[self.binomial_link]
        return link if isinstance(link, BinaryLink) else None

    @property
    def _compiled_as(self) -> str | None:
        return self.binomial_link

    @property
    def _observable(self) -> bool:
        return False

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        if (link := self._link_if_not_logit) is not None:
            success, failure = link.logs(eta)
            return y * success + (1 - y) * failure
        return y * eta - np.maximum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        if (link := self._link_if_not_logit) is not None:
            success, failure = link.slopes(eta)
            score, curvature = y * success + (1 - y) * failure
            return score, curvature
        odds = np.exp(-np.abs(eta))
        rarer = odds / (1 + odds)
        return np.where(eta > 0, y - 1 + rarer, y - rarer), rarer * (1 - rarer)

    def mean(self, eta: Array) -> Array:
        return LINKS[self.binomial_link].mean(eta)

    def link(self, mean: Array) -> Array:
        return LINKS[self.binomial_link].predictor(mean)

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return rng.binomial(1, self.mean(eta)).astype(float)

    def _replicate(
        self, rng: np.random.Generator, eta: Array, dispersion: Any, trials: Array | None
    ) -> Array:
        if trials is None:
            return self.sample(rng, eta, dispersion)
        return rng.binomial(np.round(trials).astype(np.int64), self.mean(eta)).astype(float)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        return binomial_tails(outcome, self.mean(eta))

    def _under_strata(self) -> BaseFamily:
        if self._link_if_not_logit is not None:
            raise FormulaError(
                "Only under the logit link can strata() be conditioned away. Use that link, or "
                "put the groups in the formula as a plain term or re()."
            )
        return self if replaces_likelihood(self) else ConditionalLogistic()

    def _constant(self, outcome: Outcome) -> Any:
        if outcome.trials is None:
            return 0.0
        n, k = outcome.trials, outcome.trials * outcome.y
        return -np.log1p(n) - special.betaln(k + 1, n - k + 1)

    def _read(self, response: Response) -> Outcome:
        self._refuse_other_forms(response, "", "cbind")
        self._warn_if_mean_disagrees()
        weights, trials = response.weights, None
        if response.form == "cbind":
            y, trials = self._read_counts(response)
        else:
            y = self._read_column(response)
            if ((y > 0) & (y < 1)).any():
                weights, trials = np.ones(len(y)), response.weights
        counts = weights if trials is None else weights * trials
        if not (counts @ y > 0 and counts @ (1 - y) > 0):
            raise DataError(
                f"The response {response.label!r} is constant, with one class only: it has no "
                f"{'failures' if counts @ y > 0 else 'successes'} in the rows used."
            )
        return Outcome(y, weights, counts, np.zeros(len(y)), response.subject, trials)

    def _warn_if_mean_disagrees(self) -> None:
        """For a subclass: the likelihood of a success must be the probability that it reports."""
        eta = np.array([-1.0, -0.3])
        with np.errstate(all="ignore"):
            agree = np.allclose(np.exp(self.log_likelihood(np.ones(2), eta, 1.0)), self.mean(eta))
        if type(self).log_likelihood is not Binomial.log_likelihood and not agree:
            warn(
                f"The log_likelihood() of {type(self).__name__} implies other probabilities than "
                "its mean(), which predictions use. For another link, override mean() and link()."
            )

    @staticmethod
    def _read_counts(response: Response) -> tuple[Array, Array]:
        successes, failures = (column.numbers() for column in response.columns)
        for column in response.columns:
            if (problem := not_counts(column.numbers())) is not None:
                raise DataError(f"{column.label!r} in {response.label}: {problem}")
        return successes / (successes + failures), successes + failures

    @staticmethod
    def _read_column(response: Response) -> Array:
        column, label = response.columns[0], response.label
        if column.levels is not None and not set(column.levels) <= {0, 1}:
            if len(column.levels) > 2:
                raise DataError(
                    f"The response {label!r} has {len(column.levels)} levels, and a binomial one "
                    f"has two. Say which is the success, as in {comparison(column)}. Or use "
                    "family='multinomial', or 'ordinal' if they have an order."
                )
            return column.values.astype(float)
        y = column.numbers()
        if y.min() < 0 or y.max() > 1:
            odd = y.max() if y.max() > 1 else y.min()
            raise DataError(
                f"The binomial response {label!r} must be 0 or 1, but holds {odd:g}. Say what a "
                f"success is, as in {comparison(column)}, or write cbind(successes, failures)."
            )
        shares = (y > 0) & (y < 1)
        counts = np.stack([y * response.weights, response.weights])
        if shares.any() and not is_whole(counts):
            remedy = (
                "without their trials. Write cbind(successes, failures), or pass the trials as "
                "weights. For a continuous share, use family='beta'."
            )
            if np.any(response.weights != 1):
                remedy = (
                    "which times the weights are not whole successes. If they were rounded, write "
                    "cbind(round(p * n), n - round(p * n)) for proportions p of n, without weights."
                )
            raise DataError(
                f"The binomial response {label!r} holds proportions such as {y[shares][0]:g}, "
                + remedy
            )
        return y

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        counts, levels = outcome.counts, response.columns[0].levels
        facts = {"Successes": f"{counts @ outcome.y:,.10g} of {counts.sum():,.10g}"}
        if not response.form and levels is not None and not set(levels) <= {0, 1}:
            facts["Success"] = f"{response.label} = {levels[1]!r} (against {levels[0]!r})"
        return facts | ({} if self._link_if_not_logit is None else {"Link": self.binomial_link})

    def _open_side(self, outcome: Outcome) -> Array:
        return (outcome.y == 1) * 1 - (outcome.y == 0)

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        if outcome.trials is None or outcome.trials.max() == 1:
            return None
        ratio = excess_dispersion(self, outcome, fitted)
        if ratio is None:
            return None
        return (
            f"The successes vary {ratio:.1f} times as much as the binomial family allows, so "
            "intervals are too narrow and effects too easily selected. Use robust=True, or add "
            "re() of a row number."
        )

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        is_bernoulli = self._link_if_not_logit is None and np.all(outcome.counts == 1)
        return (_Bernoulli if is_bernoulli else RowLikelihood)(self, outcome)


class _Bernoulli(RowLikelihood):
    """With equal weights, one logarithm serves a whole product of factors between 1 and 2."""

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        factors = np.abs(eta)
        linear = eta @ self.y - (eta.sum(axis=-1) + factors.sum(axis=-1)) / 2
        np.exp(np.negative(factors, out=factors), out=factors)
        factors += 1
        products = np.multiply.reduceat(factors, np.arange(0, len(self.y), 1000), axis=-1)
        return linear - np.log(products).sum(axis=-1)

    def kernels(self) -> Kernels | None:
        from gamsel.families.compiled._rows import bernoulli_total  # imports numba

        general = super().kernels()
        return general and general._replace(total=bernoulli_total)

    def merged(self, codes: Array) -> Likelihood:
        return RowLikelihood(self.family, self.outcome).merged(codes)


FAMILIES.built_in["binomial"] = Binomial
