"""All that the other packages may ask of a family."""

from collections.abc import Mapping, Sequence
from typing import Any

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import GamselError
from gamsel.families._offsets import check_offsets
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._subclass import replaces_likelihood
from gamsel.families.survival._baseline import Baseline
from gamsel.families.survival._follow_up import FollowUp


class FamilyInterface:
    """A family's capabilities and hooks under plain names. `BaseFamily` documents each hook.

    Attributes
    ----------
    is_survival
        The response is a time to an event, and one of the blocks is a baseline hazard.
    is_relative
        The predictor compares rows with one another, and has no level of its own.
    has_scale
        The predictor is in the response's units, and the dispersion is its variance.
    identity_link
        The mean is the predictor itself.
    predicts_responses
        An interval for one new response can be drawn, and would say something.
    has_density
        The response is continuous.
    is_binary
        The response is a share of successes.
    mean_needs_parameters
        The mean depends on more than the first predictor.
    """

    def __init__(self, family: BaseFamily) -> None:
        self._family = self.public = family

        self.name = family.name
        self.scale_name, self.mean_name = family.scale_name, family.mean_name
        self.ratio_name, self.dispersion_name = family.ratio_name, family.dispersion_name

        self.is_survival = family._is_survival
        self.is_relative = family._is_relative
        self.has_scale = family._has_scale
        self.identity_link = family._identity_link
        self.predicts_responses = family._observable
        self.takes_strata = family._takes_strata
        self.takes_variance_prior = family._takes_variance_prior
        self.has_density = family._has_density
        self.is_binary = family._mean_sets_distribution
        self.mean_needs_parameters = family._mean_needs_parameters
        self.categories, self.causes = family._response_categories, family._competing_causes
        self.modelled_categories = family._modelled_categories
        self.names_for_formulas = family._names_for_formulas
        self.dispersion_powers = family._dispersion_as_power_of

        # To build a model.
        self.read = family._read
        self.outcomes_of_causes = family._outcomes_of_causes
        self.blocks = family._parameter_blocks
        self.fallback = family._blocks_to_fall_back_on
        self.start = family._start
        self.scale = family._response_scale
        self.facts = family._facts
        self.likelihood = family._likelihood
        self.parameter = family._further_parameter
        self.joint_likelihood = family._joint_likelihood

        # To use and check its fit.
        self.mean = family.mean
        self.replicate = family._replicate
        self.residuals = family._residuals
        self.tail_chances = family._tail_chances
        self.curvature_at_mean = family._curvature_at_mean_response
        self.probabilities = family._category_probabilities
        self.category_of_rows = family._category_of_rows
        self.as_times, self.hazard = family._as_times, family._hazard_at
        self.link, self.log_density = family._predictor_of_mean, family._log_density_of_rows
        self.goodness = family._line_of_fit
        self.advice = family._advice
        self.open_side = family._open_side
        self.dispersion_prior = family._log_density_of_dispersion

    @property
    def replaces_likelihood(self) -> bool:
        """Whether this is a subclass of a built-in family with a likelihood of its own."""
        return replaces_likelihood(self._family)

    def check_offsets(
        self, offsets: Sequence[Column], covariates: Sequence[Column], outcome: Outcome
    ) -> None:
        check_offsets(self._family, offsets, covariates, outcome)

    def given(self, values: Mapping[str, Array]) -> tuple["FamilyInterface", Any]:
        """With its further parameters at `values`; and the dispersion, if they set that."""
        family, dispersion = self._family._given_parameters(values)
        return FamilyInterface(family), dispersion

    def require_survival(self) -> None:
        if self.causes:
            raise GamselError(
                "This belongs to one cause of the competing risks. Call it on that cause's fit, as "
                f"in res.cause({next(iter(self.causes))!r}); for risks, use cumulative_incidence()."
            )
        if not self.is_survival:
            raise GamselError(
                "This is for survival models, with a Surv() response and the family 'cox' or "
                f"'weibull'; the family here is {self.name!r}. With Surv(), 'lognormal' has curves "
                "of survival too, but no baseline and no Schoenfeld residuals."
            )

    def require_causes(self) -> None:
        if not self.causes:
            raise needs_causes()

    def baseline(self, blocks: Sequence[ParameterBlock]) -> Baseline:
        """The baseline hazard among this family's `blocks`."""
        self.require_survival()
        (baseline,) = (block for block in blocks if isinstance(block, Baseline))
        return baseline

    def follow_up(self, blocks: Sequence[ParameterBlock]) -> FollowUp:
        """That of a model of times to an event, with a baseline hazard or without."""
        found = (block for block in blocks if isinstance(block, FollowUp))
        return next(found, None) or self.baseline(blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return FamilyInterface, (self._family,)


def needs_causes() -> GamselError:
    return GamselError(
        "This is for competing risks: Surv(time, cause) with family='competing'. With one kind of "
        "event, the cumulative incidence is one minus survival()."
    )
