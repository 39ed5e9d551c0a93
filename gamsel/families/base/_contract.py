"""What the rest of the package asks of any family."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Level
from gamsel.core._errors import GamselError
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._likelihood import FurtherPredictor, Likelihood, Varying
from gamsel.families.base._outcome import Outcome, Response
from gamsel.priors._prior import Prior


class Fitted(Protocol):
    """Posterior means on the training rows, computed when a family asks for them."""

    @property
    def eta(self) -> Array: ...

    @property
    def mean(self) -> Array: ...

    @property
    def score(self) -> Array: ...

    @property
    def dispersion(self) -> Any:
        """One number, or one for each row."""

    @property
    def accrued(self) -> tuple[Array, Array]:
        """The cumulative hazard at the earliest and at the latest time that each exit can have."""

    @property
    def edf(self) -> float: ...


class BaseFamily(ABC):
    """The members with a leading underscore are private to this package.

    Users subclass families, and may have taken any other name. So the other packages reach these
    members through `FamilyInterface`.
    """

    name: ClassVar[str] = "custom"
    scale_name: ClassVar[str] = "predictor"
    mean_name: ClassVar[str] = "mean"
    ratio_name: ClassVar[str | None] = None
    dispersion_name: ClassVar[str | None] = None
    _is_survival: ClassVar[bool] = False
    _is_relative: ClassVar[bool] = False
    _has_scale: ClassVar[bool] = False
    _identity_link: ClassVar[bool] = False
    _takes_strata: ClassVar[bool] = False
    _takes_variance_prior: ClassVar[bool] = False
    _has_density: ClassVar[bool] = False
    _mean_sets_distribution: ClassVar[bool] = False
    _mean_needs_parameters: ClassVar[bool] = False

    @property
    def _observable(self) -> bool:
        """Whether an interval for one new response can be drawn, and would say something."""
        return False

    def __repr__(self) -> str:
        options = (f"{key}={value!r}" for key, value in vars(self).items() if key[0] != "_")
        return f"{type(self).__name__}({', '.join(options)})"

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Give the mean response at the predictor `eta`: the inverse link.

        Parameters
        ----------
        eta : ndarray of shape (n,) or (draws, n)
            The predictor, with any offset.

        Returns
        -------
        ndarray
            The means, of the shape of `eta`.
        """

    @abstractmethod
    def _read(self, response: Response) -> Outcome:
        """Check the response. The outcome has no offset yet, and one stratum."""

    @abstractmethod
    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood: ...

    @abstractmethod
    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        """Each kind of residual, for one occurrence of each row. The first is the default."""

    @abstractmethod
    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        """One measure of the fit to the training rows, by name; empty if there is none."""

    def _under_strata(self) -> "BaseFamily":
        """The family that a formula with strata() is fitted with."""
        return self

    def _for_response(self, response: Response) -> "BaseFamily":
        """Itself, or a copy that knows the response's categories."""
        return self

    @property
    def _response_categories(self) -> tuple[Level, ...]:
        """Of a response that is one of a few."""
        return ()

    def _category_of_rows(self, outcome: Outcome) -> Array:
        """Each row's place among those."""
        raise TypeError("The response has no categories.")

    @property
    def _modelled_categories(self) -> tuple[str, ...]:
        """The names of those that have predictors, which then leave the first predictor empty."""
        return ()

    def _category_probabilities(self, eta: Array) -> Array:
        """Of the shape of `eta`, with a last axis for the categories."""
        raise TypeError("The response has no categories.")

    @property
    def _competing_causes(self) -> "dict[Level, BaseFamily]":
        """The family of each cause, where causes have models of their own."""
        return {}

    def _outcomes_of_causes(self, outcome: Outcome) -> list[Outcome]:
        """What each of those causes' models is fitted to."""
        return []

    def _as_times(self, outcome: Outcome) -> Outcome:
        """Of a model with a follow-up: its response as a survival family holds one."""
        return outcome

    def _hazard_at(self, times: Array, eta: Array, dispersion: Any, cumulative: bool) -> Array:
        """Of a model with a follow-up but no baseline hazard. The arrays broadcast."""
        raise TypeError("The response is no time to an event.")

    @property
    def _names_for_formulas(self) -> dict[str, str]:
        """What may stand left of the ~ in a further formula, with the parameter that each means."""
        return {}

    @property
    def _dispersion_as_power_of(self) -> dict[str, float]:
        """By each name that a formula can give it: the dispersion is that to this power."""
        return {}

    def _further_parameter(self, name: str, outcome: Outcome) -> Any:
        """Its `Parameter`: a link and a prior."""
        raise TypeError("The family has no further parameter.")

    def _given_parameters(self, values: Mapping[str, Array]) -> tuple[Any, Any]:
        """The family with its further parameters at `values`, which broadcast against eta.

        Also returns the dispersion, if they set that, and else 1.
        """
        return self, 1.0

    def _joint_likelihood(
        self,
        outcome: Outcome,
        blocks: Sequence[ParameterBlock],
        further: Sequence[FurtherPredictor],
    ) -> Likelihood:
        raise TypeError("The family has one predictor.")

    def _predictor_of_mean(self, mean: Array) -> Array:
        """The link."""
        raise TypeError("The response has no mean.")

    def _log_density_of_rows(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        """Of one occurrence of each row, where that needs no other row."""
        raise TypeError("The family has no density of one row.")

    def _tail_chances(self, outcome: Outcome, fitted: Fitted) -> tuple[Array, Array]:
        """For each row, the chances of a smaller response than its own, and of a larger one."""
        raise GamselError(f"The family {self.name!r} has no quantile residuals.")

    def _curvature_at_mean_response(
        self, outcome: Outcome, eta: Array, dispersion: Any
    ) -> Array | None:
        """Of one occurrence of each row, had its response been its mean; None if it has none."""
        return None

    def _parameter_blocks(self, outcome: Outcome, setting: Setting) -> tuple[ParameterBlock, ...]:
        """The coefficients that the family adds to those of the terms."""
        return ()

    def _blocks_to_fall_back_on(
        self, outcome: Outcome, setting: Setting, reason: str
    ) -> tuple[ParameterBlock, ...]:
        """Those that replace blocks found to distort the effects; none if the user chose these."""
        return ()

    def _replicate(
        self, rng: np.random.Generator, eta: Array, dispersion: Any, trials: Array | None
    ) -> Array:
        """New responses of the shape of `eta`, among `trials` if there are any."""
        raise GamselError(
            f"The family {self.name!r} cannot draw a response from its predictor alone."
        )

    def _log_density_of_dispersion(self, dispersion: float) -> float:
        """The log prior density of the dispersion."""
        return 0.0

    def _start(self, outcome: Outcome) -> float:
        """A rough value of the intercept."""
        return 0.0

    def _response_scale(self, outcome: Outcome) -> float:
        """A large change in the predictor: the response's sd if it `_has_scale`, and else 1."""
        return 1.0

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}

    def _open_side(self, outcome: Outcome) -> Array | None:
        """-1 or 1 for rows whose likelihood keeps rising as eta falls or grows; else 0."""
        return None

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        """A sign, in the fit, that another family would suit better."""
        return None
