"""Groups' curves that all bend one way, which the common effect should have taken."""

import numpy as np
from scipy.special import chdtri

from gamsel.core._errors import quoted
from gamsel.design._fit import Fit
from gamsel.terms._random import RandomCurve

_FALSE_ALARMS = 0.001


def shared_bend(fit: Fit) -> str | None:
    """Under the prior, the groups' mean coefficient is normal with the variance tau2 / n."""
    for part in fit.predictors.values():
        for term in (term for term in part.design.static if isinstance(term, RandomCurve)):
            (effect,) = term.effects
            coef = part.draws[:, part.design.part(effect)].reshape(-1, term.width, term.groups)
            squares = term.groups * np.sum(coef.mean(axis=2) ** 2, axis=1)
            statistic = np.median(squares / part.variance_of(effect).ravel())
            if statistic > chdtri(term.width, _FALSE_ALARMS):
                return (
                    f"The groups of {part.design.shown(term.label)} all bend one way, and that "
                    "passes for a difference between them. Give them a common curve, with "
                    f"s({quoted(term.variables[1])}) as the main effect."
                )
    return None
