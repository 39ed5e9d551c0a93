"""Whether a pooled fit has enough imputations, and whether those fit."""

import math
from collections.abc import Mapping

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError, count, listing
from gamsel.design._fit import Fit
from gamsel.results.checks._residuals import residuals
from gamsel.results.tables import _parameters, _selection
from gamsel.results.tables._between import of_each, of_smooths

# The share of missing information for each imputation. The estimate then has a Monte Carlo error
# of 0.17 standard errors, and Rubin's rules would widen its interval by about 5%.
_MOST_FOR_EACH = 0.03
_MOST_NAMES = 3
_HEAVY = 0.01  # one row's share of the information
_OUTLYING, _NOTABLE_EXCESS = 3.0, 15.0  # a quantile residual; and squares beyond that, in all


def too_few_imputations(fit: Fit) -> str | None:
    number, named = fit.spec.imputations, _parameters.parameters(fit)
    # A group's level takes up what is unknown of its own covariates, and nobody reports it.
    of_groups = {key.text for key, term in fit.design.all_terms if term.spread_name}
    shares = {label: share for label, share in of_smooths(fit).items() if label not in of_groups}
    shares |= dict(zip(named, of_each(named), strict=True))
    worst = sorted(shares, key=shares.__getitem__, reverse=True)
    findings = [
        f"they cause {shares[name]:.0%} of the variance of {name}"
        for name in worst
        if shares[name] > _MOST_FOR_EACH * number
    ]
    chances = fit.conditional().mean(axis=1)
    errors = chances.std(axis=0, ddof=1) / np.sqrt(number)
    for effect, chance, error in zip(fit.selectable, chances.mean(axis=0), errors, strict=True):
        if _selection.DECIDED - 0.5 < abs(chance - 0.5) < 2 * error:
            findings.append(f"they leave P({effect.name}) = {chance:.2f} an error of {error:.2f}")
    if not findings:
        return None
    # White, Royston and Wood's (2011) rule: one for each percent.
    advised = 10 * math.ceil(max(10 * max(shares.values(), default=0), number / 5))
    return (
        f"{number} imputations are too few for these gaps: {'; '.join(findings[:_MOST_NAMES])}. "
        "Other imputations would give other results, and the intervals are a little narrow. Use "
        f"{advised}: pass that many frames, or imputations={advised} with missing='impute'."
    )


def misfit_of_imputed(fit: Fit, stuck: Mapping[str, Array]) -> str | None:
    """Rows that nearly always got one value, because their response asks for one that is not there.

    Such a row is an outlier, unless it weighs so much that the model has bent to it.
    """
    if not stuck:
        return None
    rows, first = np.unique(np.concatenate(list(stuck.values()))), fit.imputation(0)
    if not any(_is_swayed(model, rows) for model in first.models.values()):
        return None
    return (
        f"In {count(len(rows), 'row')}, nearly every imputation gave {listing(stuck)} the same "
        "value: the response asks for a more exact or more extreme one than any that was observed. "
        "That can bias the estimates, and no interval allows for it. With so exact a model the "
        "complete rows lose little, so compare with their fit."
    )


def _is_swayed(fit: Fit, rows: Array) -> bool:
    weights = np.abs(fit.at_mean().derivatives[1])
    if weights[rows].max() > _HEAVY * weights.sum():
        return True
    try:
        squares = residuals(fit, "quantile").to_numpy()[rows] ** 2
    except GamselError:  # the family has no such residuals
        return False
    return bool(np.sum((squares - _OUTLYING**2).clip(0)) > _NOTABLE_EXCESS)
