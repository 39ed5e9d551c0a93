"""The standard deviations and correlations of re(), in the user's units."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.design._bundles import Terms, by_grouping, tied
from gamsel.design._fit import Fit
from gamsel.terms._random import RandomCurve

AT_ZERO = " at zero"


def spreads(fit: Fit) -> dict[str, Array]:
    """Draws (chain, draw) of one predictor's. A level is that at the means of the covariates."""
    found: dict[str, Array] = {}
    for terms in by_grouping(fit.design):
        lines = [term for term in terms if not isinstance(term, RandomCurve)]
        found |= _of_lines(fit, lines) if lines else {}
        for term in (term for term in terms if isinstance(term, RandomCurve)):
            (effect,) = term.effects
            found[f"sd{term.label[2:]}"] = np.sqrt(fit.variance_of(effect) * effect.gram.sum())
    return found


def _of_lines(fit: Fit, terms: Terms) -> dict[str, Array]:
    group, names = terms[0].axes[0].key, [name for term in terms for name in term.names]
    covariance, number = fit.covariance_of(terms), tied(terms)
    sds = np.sqrt(np.einsum("...kk->...k", covariance))
    units = [term.per_unit[1] for term in terms for _ in term.names]

    def label(measure: str, *slopes: str) -> str:
        return f"{measure}({', '.join([group, *filter(None, slopes)])})"

    found = {label("sd", name): units[k] * sds[..., k] for k, name in enumerate(names)}
    for k in range(number):
        for m in range(k):
            correlation = covariance[..., k, m] / (sds[..., k] * sds[..., m])
            found[label("cor", names[m], names[k])] = correlation
    if number and not names[0]:  # lme4's intercept is the level where the covariates are zero
        loadings = np.concatenate([term.at_zero for term in terms])
        with_level = covariance @ loadings
        found[label("sd") + AT_ZERO] = sd = np.sqrt(with_level @ loadings)
        for k in range(1, number):
            found[label("cor", names[k]) + AT_ZERO] = with_level[..., k] / (sd * sds[..., k])
    return found
