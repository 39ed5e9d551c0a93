"""Whether a pooled fit has enough imputations, and whether those differ and fit."""

import math

import numpy as np

from gamsel.core._errors import GamselError
from gamsel.design._fit import Fit
from gamsel.results.checks._residuals import residuals
from gamsel.results.tables import _parameters, _selection
from gamsel.results.tables._between import of_each, of_smooths

# The share of missing information for each imputation. The estimate then has a Monte Carlo error
# of 0.17 standard errors, and Rubin's rules would widen its interval by about 5%.
_MOST_FOR_EACH = 0.03
_MOST_NAMES = 3
_IN_A_TAIL = 0.05  # the share of a column's values that count as extreme, on each side
_OUTLYING, _NOTABLE_EXCESS = 3.0, 15.0  # a quantile residual; and squares beyond that, in all


def too_few_imputations(fit: Fit) -> str | None:
    number, named = fit.spec.imputations, _parameters.parameters(fit)
    shares = of_smooths(fit) | dict(zip(named, of_each(named), strict=True))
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


def misfit_of_imputed(fit: Fit) -> str | None:
    """Rows whose response asks for a more extreme value than they got, or a more precise one."""
    rows, one = fit.spec.data().rows, fit.imputation(fit.spec.imputations - 1)
    names, columns = np.full(rows.number, "", dtype=object), one.spec.data().rows.columns
    for label, imputed in rows.imputed.items():
        x = columns[label].values
        if x.ndim == 1 and len(np.unique(x)) > 1 / _IN_A_TAIL and columns[label].levels is None:
            lower, upper = np.quantile(x, [_IN_A_TAIL, 1 - _IN_A_TAIL])
            own = x[imputed.rows]
            names[imputed.rows[(own <= lower) | (own >= upper)]] = label
    if not (is_extreme := names != "").any() or fit.design.family.is_relative:
        return None
    try:
        excess = (residuals(one, "quantile").to_numpy() ** 2 - _OUTLYING**2).clip(0)
    except GamselError:  # the family has no such residuals
        return None
    if excess[is_extreme].sum() <= _NOTABLE_EXCESS + excess[~is_extreme].sum():
        return None
    return (
        f"Rows whose imputed {names[np.argmax(excess * is_extreme)]} is extreme fit far worse than "
        "the others. Their response asks for a value that the imputation could not give, so the "
        "noise is overstated, and slopes may be biased. If the model is all but exact, the "
        "complete rows lose little: compare with their fit."
    )


def equal_frames(fit: Fit) -> str | None:
    frames = fit.spec.data().frames
    if frames is None or frames.imputed:
        return None
    return (
        "The frames are the same in every column that the model uses. If those had gaps, no "
        "interval allows for them: impute with random draws, as IterativeImputer does with "
        "sample_posterior=True and a random_state for each frame."
    )
