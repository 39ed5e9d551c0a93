"""The Weibull family, in its proportional hazards form."""

import numpy as np

from gamsel.core._effect import Effect
from gamsel.families.base._block import Setting
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._registry import FAMILIES
from gamsel.families.survival._baseline import (
    VAGUE_SD,
    Baseline,
    level_effects,
    named,
    positive_event_times,
)
from gamsel.families.survival._family import SurvivalFamily, refuse_many_strata
from gamsel.families.survival._power import PowerBaseline
from gamsel.smooths._clock import Clock


class Weibull(SurvivalFamily):
    """Proportional hazards with the cumulative baseline hazard (t / scale) ** shape.

    The shape has the prior N(1, 10^2), cut off at zero.

    Parameters
    ----------
    ties : {"auto", "interval", "exact"}
        As for `Cox`: "interval" takes each event to lie between the previous event time and its
        own, and "auto" does so when one time holds more than 5% of the events, and at least five.

    Examples
    --------
    >>> fitted = gamsel.fit("Surv(time, event) ~ x2 + d2", cohort, gamsel.Weibull(), seed=1)
    >>> fitted.auxiliary().index.tolist()
    ['shape', 'log(scale)']
    """

    name = "weibull"

    def _baseline(self, outcome: Outcome, setting: Setting) -> Baseline:
        assert outcome.stop is not None
        refuse_many_strata(setting)
        strata, prior = setting.strata, setting.prior
        last, (times, weights) = float(outcome.stop.max()), positive_event_times(outcome)
        # About a typical event time, level and shape are nearly uncorrelated.
        typical = float(np.exp(np.average(np.log(times), weights=weights)))
        if prior.intercept is not None:
            typical = 1.0  # the user's prior must not depend on the data
        levels = level_effects(outcome, strata, prior, np.log(typical))
        effects = []
        for name, level in zip(strata, levels, strict=True):
            shape = Effect(
                named("shape", name),
                np.ones(1),
                "normal",
                enters="likelihood",
                mean=1.0,
                scale=VAGUE_SD,
            )
            effects += [level, shape]
        clock = Clock(0.0, last, min(typical, last) / 100)
        return PowerBaseline(
            tuple(effects), clock, tuple(strata), self._is_coarse(outcome), typical
        )


FAMILIES.built_in["weibull"] = Weibull
