"""Whether a curve rests on noise that the rows with one value of its covariate share."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import listing
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.design._units import FEW_UNITS
from gamsel.results.tables._selection import selection
from gamsel.terms._curve import Curve

_BEYOND_CHANCE = 3.0  # standard errors
_CONVINCING = 16.0  # a curve's chi-squared; about the 0.1% point at three degrees of freedom
_MOST_NAMES = 3


def curve_on_shared_noise(fit: Fit, at: Expansion) -> str | None:
    """As when a covariate was measured on groups. A curve far above that noise is left in peace."""
    verdicts, (score, weight) = selection(fit)["verdict"], at.derivatives
    doubtful = []
    for term in at.design.static:
        if not isinstance(term, Curve) or verdicts.get(term.label) != "nonlinear":
            continue
        groups = np.unique(at.columns[term.label].numbers(), return_inverse=True)[1]
        bend = term.effects[-1]
        strength = np.abs(weight) @ (at.matrices[bend] @ at.coef[at.design.part(bend)]) ** 2
        strength *= len(fit.spec.data().outcome.y) / len(score)  # `at` may hold a sample of rows
        inflation = _design_effect(score, np.abs(weight), groups)
        doubtful += [term.label] * bool(inflation > 1 and strength < _CONVINCING * inflation)
    if not doubtful:
        return None
    return (
        f"Rows with the same value of {listing(doubtful, _MOST_NAMES)} have alike residuals, and "
        "that alone could explain the verdict 'nonlinear'. If such rows belong together, pass "
        "their groups as cluster=, or add re()."
    )


def _design_effect(score: Array, weight: Array, groups: Array) -> float:
    """The variance of a group's total over that of independent rows; 1 if chance explains it."""
    totals, squares, expected = (np.bincount(groups, v) for v in (score, score**2, weight))
    shared = (np.bincount(groups) > 1) & (expected > 0)
    if shared.sum() < FEW_UNITS:
        return 1.0
    products = (totals**2 - squares)[shared] / expected[shared]
    alone = squares[shared] / expected[shared]
    if not products.sum() > _BEYOND_CHANCE * np.sqrt(2 * alone @ alone):
        return 1.0
    return float(1 + products.sum() / alone.sum())
