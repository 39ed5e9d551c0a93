"""The check of each basis's size, at the posterior mean."""

import pandas as pd

from gamsel.design._basis_size import MOST_ROWS, score_basis
from gamsel.design._fit import Fit

_FALSE_ALARMS = 0.005  # the chance that a model with large enough bases is told otherwise


def basis_scores(fit: Fit) -> dict[str, list[float]]:
    """For each smooth term: its columns, edf, and a score test against a larger basis."""
    if fit.k_check is not None:
        return fit.k_check
    if fit.design.family.causes:
        return fit.of_all(lambda part: {} if part is fit else basis_scores(part))
    edf = {effect.name: value for effect, value in zip(fit.design.effects, fit.edf, strict=True)}
    return {
        prefix + term.label: [
            sum(effect.width for effect in term.effects),
            float(sum(edf[prefix + effect.name] for effect in term.effects)),
            *test,
        ]
        for prefix, at in fit.at_mean(MOST_ROWS).predictors()
        for term in at.design.static
        if (test := score_basis(term, at)) is not None
    }


def k_check(scores: dict[str, list[float]]) -> pd.DataFrame:
    names = ["columns", "edf", "statistic", "df", "p_value"]
    frame = pd.DataFrame(list(scores.values()), pd.Index(scores, name="term"), names)
    return frame.assign(too_small=frame["p_value"] < _FALSE_ALARMS / max(len(frame), 1))
