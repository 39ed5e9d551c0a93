"""The record of a fit: all that is saved, and all that tables are computed from."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.special import expit, log_expit

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import GamselError, warn
from gamsel.core._key import Key, as_text, of_predictor
from gamsel.core._settings import Settings
from gamsel.design._bundles import Terms, covariance
from gamsel.design._design import Design
from gamsel.design._expansion import Expansion
from gamsel.design._rows import Training
from gamsel.families.base._likelihood import Likelihood
from gamsel.formula._rowwise import check_unchanged
from gamsel.priors._prior import Prior, for_predictor
from gamsel.priors._scaling import Hyper

T = TypeVar("T")
IN_THE_SAMPLE = "In the kept sample: "  # how a warning begins that has seen no other rows
_HOLD_OUT = "With so many rows, set some aside before the fit, and use validate() on those."


@dataclass(frozen=True, eq=False)
class Specification:
    """A model before sampling.

    Attributes
    ----------
    facts, cautions
        The lines for the head of its summary, and what making it warned of.
    model_based
        Once a robust fit has widened the spikes in `hyper`, the scales before that.
    formulas
        If there were several, each as given. `formula` then joins them.
    imputations
        The number of completed frames in a pooled fit, and else 0.
    all_rows
        If the `nobs` training rows are a sample of a Dask frame's, how many it was fitted to.
    """

    formula: str
    design: Design
    prior: Prior
    hyper: Hyper
    facts: dict[str, str]
    nobs: int
    training: Training | None
    cautions: tuple[str, ...] = ()
    robust: bool = False
    model_based: Hyper | None = None
    formulas: tuple[str, ...] = ()
    imputations: int = 0
    all_rows: int = 0

    @property
    def rows_used(self) -> int:
        return self.all_rows or self.nobs

    @property
    def kept_share(self) -> float:
        """How much of the likelihood the training rows hold, with their weights."""
        sampling = self.data().outcome.sampling
        return (
            float(sampling.sum() / self.all_rows) if self.all_rows and sampling is not None else 1.0
        )

    def warn_of_sample(self) -> None:
        """For a result that is computed from the training rows."""
        if self.all_rows and self.training is not None:
            warn(
                f"This uses the kept sample of {self.nobs:,} of the {self.all_rows:,} rows, which "
                "holds more than its share of rare and extreme ones. Averages are weighted to "
                "stand for all rows, but no interval allows for the sampling. Counts, such as "
                "numbers at risk, are those of the sample."
            )

    def require_all_rows(self, what: str, remedy: str = _HOLD_OUT) -> None:
        if self.all_rows:
            raise GamselError(
                f"{what} needs every row, and a fit to a Dask frame keeps only a sample. {remedy}"
            )

    @property
    def usual_hyper(self) -> Hyper:
        return self.model_based or self.hyper

    def places(self, other: Design) -> Array:
        """Where a further design's effects are among all."""
        first = self.design.effects.index(self.design.effects_of[other.name][0])
        return first + np.arange(len(other.effects))

    def of(self, other: Design) -> "Specification":
        """Of a further design by itself. For a cause, that is a whole survival model."""
        places, training = self.places(other), self.training
        if training is not None and training.causes:
            outcome = training.causes[self.design.further.index(other)]
            training = replace(training, outcome=outcome, causes=())
        apart = {
            one.shown(k) for one in self.design.further for k in of_predictor(one.name, self.facts)
        }
        shared = {key: text for key, text in self.facts.items() if key not in apart}
        return replace(
            self,
            design=other,
            prior=for_predictor(self.prior, other.name),
            hyper=self.hyper.take(places),
            model_based=self.model_based and self.model_based.take(places),
            facts={"Cause": other.name} | shared | of_predictor(other.name, self.facts),
            training=training,
            cautions=(),
        )

    def each_likelihood(self) -> list["Specification"]:
        """One for each competing cause, or else this one alone."""
        design = self.design
        return [self.of(one) for one in design.further] if design.family.causes else [self]

    def completed(self, imputation: int) -> "Specification":
        """Of a pooled fit's model on one of its frames."""
        alone = f"frame {imputation} of {self.imputations} alone, so nothing allows for the gaps"
        return replace(
            self,
            training=self.training and self.training.completed(imputation),
            facts=self.facts | {"Imputed": alone},
            imputations=0,
        )

    def data(self) -> Training:
        if self.training is None:
            raise GamselError(
                "This needs the training rows, and the fit was saved with remove_data=True. "
                "Use a fit saved with its rows, or pass data if the method takes it."
            )
        return self.training


@dataclass(frozen=True, eq=False)
class Fit:
    """Draws have shape (chain, draw, ...), and follow the order of the design's effects.

    A pooled fit has one chain for each imputation.

    Attributes
    ----------
    thinning
        The iterations per draw.
    efficiency
        The Laplace sampler's importance check; None for an exact sampler.
    cautions
        What the fit warned of, for the summary to repeat.
    k_check
        The check of the bases' sizes. Earlier files hold it only if they lack the rows.
    goodness
        The line of fit in the summary, kept when saving.
    averages
        Sums and averages over the rows, kept when saving for the curves that need them.
    plan
        The choices of the sampler's planner.
    rates
        Under the learned prior, the rate that each effect has; meaningless for one that has none.
    correlations
        Of the coefficients of a group of re(), by the names of `tied_entries`: their covariance
        over their effects' taus. For two effects of one column each, that is their correlation.
    """

    spec: Specification
    settings: Settings
    coef: Array
    variance: Array
    omega: Array
    dispersion: Array
    acceptance: Array
    thinning: int
    edf: Array
    efficiency: float | None
    cautions: tuple[str, ...] = ()
    k_check: dict[str, list[float]] | None = None
    goodness: dict[str, float] | None = None
    averages: dict[str, Array] = field(default_factory=dict)
    plan: dict[str, int] = field(default_factory=dict)
    rates: Array | None = None
    correlations: dict[str, Array] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.spec.design

    @property
    def further(self) -> dict[str, "Fit"]:
        """The part of the fit that belongs to each further design, by its name."""
        return self._further

    @cached_property
    def _further(self) -> dict[str, "Fit"]:
        found = {}
        for i, other in enumerate(self.design.further):
            places, name = self.spec.places(other), other.name
            first = self.design.part(self.design.effects_of[other.name][0]).start
            found[other.name] = replace(
                self,
                spec=self.spec.of(other),
                settings=self.settings.for_part(i),
                coef=self.coef[..., first : first + other.width],
                variance=self.variance[..., places],
                rates=None if self.rates is None else self.rates[..., places],
                edf=self.edf[places],
                cautions=tuple(text for text in self.cautions if text.startswith(about(other))),
                k_check=None if self.k_check is None else of_predictor(name, self.k_check),
                goodness=None if self.goodness is None else of_predictor(name, self.goodness),
                averages=of_predictor(name, self.averages),
                plan=of_predictor(name, self.plan),
                correlations=of_predictor(name, self.correlations),
            )
        return found

    @property
    def predictors(self) -> dict[str, "Fit"]:
        """Itself and its further parts, each under what its keys have as their predictor."""
        return {"": self} | self.further

    @property
    def models(self) -> dict[str, "Fit"]:
        """As `predictors`, but only those with a likelihood: itself, or else each cause."""
        return self.further if self.design.family.causes else {"": self}

    @property
    def is_pooled(self) -> bool:
        return self.spec.imputations > 0

    def imputation(self, place: int) -> "Fit":
        """A pooled fit's draws from one of its frames, with that frame's rows."""
        own = slice(place, place + 1)
        return replace(
            self,
            spec=self.spec.completed(place),
            settings=self.settings.for_imputation(place),
            coef=self.coef[own],
            variance=self.variance[own],
            omega=self.omega[own],
            dispersion=self.dispersion[own],
            rates=None if self.rates is None else self.rates[own],
            correlations={name: draws[own] for name, draws in self.correlations.items()},
            cautions=(),
            k_check=None if self.spec.training else self.k_check,
            goodness=None,
            averages={} if self.spec.training else self.averages,
        )

    def each_imputation(self, most: int | None = None) -> Iterator["Fit"]:
        """The first so many of a pooled fit; any other fit is its own only one."""
        if not self.is_pooled:
            return iter([self])
        return map(self.imputation, range(self.spec.imputations)[:most])

    def imputation_of(self, chosen: Any = slice(None)) -> Array:
        """For each of the draws `chosen`."""
        return np.arange(self.dispersion.size)[chosen] // self.settings.draws

    def require_one_frame(self, what: str, example: str) -> None:
        if self.is_pooled:
            raise GamselError(
                f"{what} has no meaning for a pooled fit, whose rows differ between its "
                f"imputations. Look at a few of those in turn, as in res.imputation(0).{example}."
            )

    def owner_of(self, label: str) -> tuple["Fit", str]:
        """The part that a label such as `sigma~x` belongs to, and the label within that part."""
        for name, part in self.further.items():
            if found := re.fullmatch(rf"\s*{re.escape(name)}\s*~\s*(.*)", label, re.DOTALL):
                return part, found[1].strip()
        return self, label

    def keyed(self, named: Callable[["Fit"], Mapping[str, T]]) -> dict[Key, T]:
        """What `named` gives for each predictor."""
        return {
            Key(predictor, name): value
            for predictor, part in self.predictors.items()
            for name, value in named(part).items()
        }

    def of_all(self, named: Callable[["Fit"], Mapping[str, T]]) -> dict[str, T]:
        """As `keyed`, for a table or a file."""
        return as_text(self.keyed(named))

    @property
    def draws(self) -> Array:
        """The coefficients with the chains end to end, of shape (draws, width)."""
        return self.coef.reshape(-1, self.coef.shape[-1])

    @cached_property
    def _mean(self) -> Array:
        return self.draws.mean(axis=0)

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def selectable(self) -> list[Effect]:
        return [effect for effect in self.design.effects if effect.prior == "select"]

    @property
    def _chosen(self) -> Array:
        return np.flatnonzero([effect.prior == "select" for effect in self.design.effects])

    @property
    def omegas(self) -> Array:
        """Each effect's own omega or rate, of shape (chain, draw, effect)."""
        hyper = self.spec.hyper
        found = np.where(hyper.shared, self.omega[..., None], hyper.prior_inclusion)
        return found if self.rates is None else np.where(hyper.rate > 0, self.rates, found)

    @property
    def selectable_hyper(self) -> Hyper:
        return self.spec.hyper.take(self._chosen)

    @cached_property
    def _log_ratio(self) -> Array:
        return self.selectable_hyper.log_ratio(self.variance[..., self._chosen])

    @property
    def prior_inclusion(self) -> Array:
        """P(slab) given all but its own tau2, of shape (chain, draw, selectable effect)."""
        return self.selectable_hyper.given_partners(self._log_ratio, self.omegas[..., self._chosen])

    def log_odds(self, curves: bool | None = None) -> Array:
        """Of slab against spike for each selectable effect, given the variances and omega.

        The learned prior ties a line to its curve. With `curves`, a line's odds are given that its
        curve is in the slab, or is not. The indicators are then independent.
        """
        omegas = self.omegas[..., self._chosen]
        return self.selectable_hyper.log_odds(self._log_ratio, omegas, curves)

    @cached_property
    def _log_odds(self) -> Array:
        return self.log_odds()

    def conditional(self, included: bool = True) -> Array:
        """P(slab | tau2, omega) for each selectable effect, or its complement."""
        return expit(self._log_odds if included else -self._log_odds)

    @cached_property
    def _log_chances_of_none(self) -> Array:
        return log_expit(-self.log_odds(curves=False))

    def log_chance_of_none(self, places: Sequence[int]) -> Array:
        """That these selectable effects, which make up whole terms, are all in their spikes."""
        return self._log_chances_of_none[..., list(places)].sum(axis=-1)

    def variance_of(self, effect: Effect) -> Array:
        return self.variance[..., [e.name for e in self.design.effects].index(effect.name)]

    def covariance_of(self, terms: Terms) -> Array:
        """Of a group's coefficients in these terms, of shape (chain, draw, width, width)."""
        variances = [self.variance_of(term.effects[0]) for term in terms]
        return covariance(terms, variances, self.correlations)

    def direct(self, coef: Array) -> Array:
        return coef[..., self.design.positions(self.design.direct_effects)]

    @cached_property
    def _computed(self) -> dict[str, Array]:
        return {}

    def remembered(self, key: str, compute: Callable[[], Array]) -> Array:
        """One of the saved `averages`; else it is computed, once."""
        if key not in self.averages and key not in self._computed:
            self._computed[key] = compute()
        return self.averages[key] if key in self.averages else self._computed[key]

    def check_functions(self) -> None:
        """The user's functions are called anew, and may read variables that have changed since."""
        if self.spec.training is not None:
            check_unchanged(self.design.reader, self.spec.training.rows.columns)

    def likelihood(self) -> Likelihood:
        assert not self.is_pooled
        return self.design.likelihood(self.spec.data(), self.spec.prior)

    def at_mean(self, most_rows: int | None = None) -> Expansion:
        assert not self.is_pooled
        spec, dispersion = self.spec, float(self.dispersion.mean())
        training = spec.data()
        if most_rows and spec.all_rows and not spec.design.counting.sampling:
            training = training.evened()  # or the checks would discount the tails
        return Expansion(spec.design, training, spec.prior, self.mean, dispersion, most_rows)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}


def about(cause: Design) -> str:
    """How a message about one of several causes begins."""
    return f"For the cause {cause.name}: "
