"""Under coarse times, what each cause's model needs to know of the others.

How long someone was at risk within their last window depends on the hazards of all the causes.
Each cause takes the others' as they are at the joint mode, which is found by turns.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._imputed import Imputed
from gamsel.design._assembled import Assembled
from gamsel.design.pilot._problem import Problem
from gamsel.families.survival._hazard import HazardLikelihood
from gamsel.sampler._mode import AT_MODE, find_mode

_MOST_TURNS = 30
_SETTLED = 1e-3  # a change in the chance of failing within a window


def with_rival_hazards(causes: Sequence[Assembled]) -> list[Assembled]:
    number = causes[0].imputations
    if not number or all(cause.training.outcome.fails_of_rival is None for cause in causes):
        return _of_one_frame(causes)
    each = [
        _of_one_frame([cause._replace(training=cause.training.completed(k)) for cause in causes])
        for k in range(number)
    ]
    found = list(causes)
    for place, cause in enumerate(causes):
        if cause.training.outcome.fails_of_rival is not None:
            hazards = np.array([own[place].training.outcome.rival_hazard for own in each])
            imputed = Imputed.among(np.arange(hazards.shape[1]), hazards)
            outcome = replace(cause.training.outcome, rival_hazard=hazards[0])
            training = replace(cause.training, outcome=outcome.with_imputed(rival_hazard=imputed))
            found[place] = cause._replace(training=training)
    return found


def _of_one_frame(causes: Sequence[Assembled]) -> list[Assembled]:
    modes = {
        place: _Mode(cause)
        for place, cause in enumerate(causes)
        if cause.training.outcome.fails_of_rival is not None
    }

    def rivals_of(mode: _Mode) -> Any:
        return sum(other.hazard for other in modes.values() if other is not mode)

    for _ in range(_MOST_TURNS):
        changes = [mode.move(rivals_of(mode)) for mode in modes.values()]
        if max(changes, default=0) < _SETTLED:
            break
    found = list(causes)
    for place, mode in modes.items():
        training = causes[place].training
        outcome = replace(training.outcome, rival_hazard=rivals_of(mode))
        found[place] = causes[place]._replace(training=replace(training, outcome=outcome))
    return found


class _Mode:
    """One cause's model at its mode, with the `hazard` that this gives each row at its exit."""

    def __init__(self, cause: Assembled) -> None:
        problem = Problem.build(cause.design, cause.training, cause.setting.prior, check=False)
        self._target, self._failed = problem.target, cause.training.outcome.of_any_cause().y
        self._state, self._quadratic = problem.mode()
        self.hazard = self._at_exit()

    def move(self, rival_hazard: Array) -> float:
        """To the mode beside these rivals. Returns how far that has moved the hazards."""
        target, state, before = self._target, self._state, self.hazard
        if isinstance(target.likelihood, HazardLikelihood):  # the partial one has no windows
            target = self._target = target.under(target.likelihood.beside_rivals(rival_hazard))
            with np.errstate(all="ignore"):
                state.value = target.value(state.eta, state.coef, state.dispersion)
                self._state, self._quadratic = find_mode(target, state, self._quadratic, AT_MODE)
            self.hazard = self._at_exit()
        return float(np.abs(np.exp(-self.hazard) - np.exp(-before)).max())

    def _at_exit(self) -> Array:
        likelihood: Any = self._target.likelihood
        direct = self._target.direct(self._state.coef)
        return self._failed * likelihood.hazard_at_exit(self._state.eta, direct)
