"""Competing risks: a hazard for each cause, under which the other causes censor."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Level, as_level
from gamsel.core._errors import DataError, FormulaError, GamselError, listing
from gamsel.core._key import Key, of_predictor
from gamsel.families._cox import Cox
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._likelihood import Likelihood, Varying
from gamsel.families.base._links import LOG
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._registry import FAMILIES
from gamsel.families.survival._family import SurvivalFamily
from gamsel.families.survival._response import read_surv
from gamsel.families.survival._ties import is_mostly_tied
from gamsel.priors._prior import Prior

_MOST_CAUSES = 12
_CENSORING = re.compile(r"cens|alive|no(ne)?\b", re.IGNORECASE)


class CompetingRisks(BaseFamily):
    """Cause-specific hazards, for `Surv(t, cause)` or `Surv(start, stop, cause)`.

    Parameters
    ----------
    censored : value or None
        The value of `cause` that means no event. None if nobody is censored.
    hazard : Cox or Weibull, optional
        The family of each cause's hazard; by default `Cox()`.

    Attributes
    ----------
    causes : tuple
        In a fitted model, the other values of `cause`, in their order.

    Examples
    --------
    >>> family = gamsel.CompetingRisks(censored="none", hazard=gamsel.Weibull())
    >>> fitted = gamsel.fit("Surv(time, cause) ~ d2", cohort, family, seed=1)
    >>> fitted.params.index.tolist()
    ['death~d2', 'relapse~d2']
    """

    name = "competing risks"
    scale_name = "log hazard ratio"
    mean_name = "hazard ratio"
    ratio_name = "hazard ratio"
    _is_relative = True

    def __init__(self, censored: Any = 0, hazard: SurvivalFamily | None = None) -> None:
        if not isinstance(hazard, SurvivalFamily | None):
            raise GamselError(f"hazard must be gamsel.Cox() or gamsel.Weibull(), not {hazard!r}.")
        self.censored = None if censored is None else as_level(censored)
        self.hazard = Cox() if hazard is None else hazard
        self.causes: tuple[Level, ...] = ()

    def mean(self, eta: Array) -> Array:
        """The hazard ratio."""
        return LOG.mean(eta)

    @property
    def _competing_causes(self) -> dict[Level, BaseFamily]:
        return dict.fromkeys(self.causes, self.hazard)

    def _for_response(self, response: Response) -> BaseFamily:
        if response.form != "Surv" or response.censoring != "right":
            raise FormulaError(
                "Competing risks need the response Surv(time, cause) or Surv(start, stop, cause), "
                f"not {response.label}."
            )
        status = response.columns[-1]
        values = status.categories()
        if self.censored is not None and self.censored not in values:
            likely = [repr(v) for v in values if _CENSORING.match(str(v))] or ["..."]
            raise DataError(
                f"{status.label!r} holds {listing(values)}, and never {self.censored!r}. Say which "
                "value means censoring, as in family=gamsel.CompetingRisks(censored="
                f"{likely[0]}); or censored=None if none does."
            )
        family = copy(self)
        family.causes = tuple(value for value in values if value != self.censored)
        if not 1 < len(family.causes) <= _MOST_CAUSES:
            raise DataError(
                f"Competing risks need 2 to {_MOST_CAUSES} causes, and {status.label!r} has "
                f"{len(family.causes):,}. For one kind of event, use family='cox'."
            )
        refuse_nested_names(family.causes, status.label, "cause", "causes")
        return family

    def _read(self, response: Response) -> Outcome:
        """`y` is 0 for censoring, and else the number of the cause."""
        *times, status = response.columns
        status.codes((*self.causes, *([] if self.censored is None else [self.censored])))
        number = status.codes(self.causes, allow_new=True) + 1.0
        any_event = Column(status.label, np.sign(number))
        return replace(read_surv(replace(response, columns=(*times, any_event))), y=number)

    def _outcomes_of_causes(self, outcome: Outcome) -> list[Outcome]:
        """Causes whose times are coarse together share their windows, as one another's rivals."""
        each = [outcome.of_cause(place) for place in range(len(self.causes))]
        any_event = replace(outcome, y=np.sign(outcome.y))
        rivals = [
            one
            for one in (each if self.hazard._is_coarse(any_event) else ())
            if self.hazard._is_coarse(one) or is_mostly_tied(any_event, one.y == 1)
        ]
        if len(rivals) < 2:
            return each
        failed = sum(one.y for one in rivals)
        return [
            replace(one, fails_of_rival=failed - one.y) if one in rivals else one for one in each
        ]

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        totals = np.bincount(outcome.y.astype(int), outcome.weights, len(self.causes) + 1)[1:]
        pairs = zip(self.causes, totals, strict=True)
        return {"Events": "; ".join(f"{total:,.10g} of cause {cause}" for cause, total in pairs)}

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        raise TypeError("Each cause has a likelihood of its own.")

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        return {}

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        return {}


def name_of(cause: Level) -> str:
    """What stands for a cause or a category in labels. A blank one would not show."""
    return str(cause) if str(cause).strip() else repr(cause)


def refuse_nested_names(levels: Sequence[Level], column: str, noun: str, plural: str) -> None:
    for first, second in permutations(map(name_of, levels), 2):
        if of_predictor(first, {Key(second, "").text: None}):
            raise DataError(
                f"Terms are labelled '{noun}~term', so those of the {plural} {first!r} and "
                f"{second!r} could not be told apart. Rename one in {column!r}."
            )


FAMILIES.built_in["competing"] = CompetingRisks
