"""Whether a pooled fit has enough imputations, and whether they differ at all."""

import math

import numpy as np

from gamsel.design._fit import Fit
from gamsel.results.tables import _parameters, _selection
from gamsel.results.tables._between import of_each, of_smooths

# The share of missing information for each imputation. The estimate then has a Monte Carlo error
# of 0.17 standard errors, and Rubin's rules would widen its interval by about 5%.
_MOST_FOR_EACH = 0.03
_MOST_NAMES = 3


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


def equal_frames(fit: Fit) -> str | None:
    frames = fit.spec.data().frames
    if frames is None or frames.imputed:
        return None
    return (
        "The frames are the same in every column that the model uses. If those had gaps, no "
        "interval allows for them: impute with random draws, as IterativeImputer does with "
        "sample_posterior=True and a random_state for each frame."
    )
