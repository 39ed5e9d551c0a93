"""The coefficients as one frame, ready for a paper's table."""

import numpy as np
import pandas as pd

from gamsel.core._key import Key
from gamsel.design._fit import Fit
from gamsel.results.tables import _between, _parameters, _selection
from gamsel.results.tables._summary import trends

_RATIOS = {"ratio": "mean", "ratio_ci_lower": "mean_ci_lower", "ratio_ci_upper": "mean_ci_upper"}


def tidy(fit: Fit, alpha: float) -> pd.DataFrame:
    frame = _parameters.estimates(fit, _parameters.parameters(fit), alpha).rename_axis("term")
    verdicts, included = _selection.selection(fit), _selection.inclusion(fit)
    ratio_names = fit.of_all(
        lambda part: dict.fromkeys(_parameters.of_predictor(part), part.design.family.ratio_name)
    )
    without = [*trends(fit, verdicts), *(Key(one, "Intercept").text for one in fit.predictors)]
    has_ratio = np.array([bool(ratio_names[n]) and n not in without for n in frame.index], bool)
    with np.errstate(over="ignore"):
        for name, source in _RATIOS.items():
            frame[name] = np.exp(frame[source].where(has_ratio))
    frame["inclusion"], frame["verdict"] = 1.0, "always in"
    for key, term in fit.design.all_terms:
        if key.text in verdicts.index:
            names = [key.beside(name).text for name in term.slopes()]
            frame.loc[names, "inclusion"] = included[key.beside(term.effects[0].name).text]
            frame.loc[names, "verdict"] = verdicts["verdict"][key.text]
    if fit.is_pooled:
        frame["fmi"] = _between.of_each(_parameters.parameters(fit))
    return frame
