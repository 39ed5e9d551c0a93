"""Finds correlated covariates that matter together, though none of them is selected."""

import numpy as np
from scipy.special import ndtri

from gamsel.core._arrays import Array
from gamsel.core._errors import listing
from gamsel.core._key import Key
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.results.tables._selection import selection
from gamsel.terms._term import Term

_CORRELATED = 0.5  # the mean correlation between two sets that join
_FALSE_ALARMS = 0.02  # among fits in which no group has an effect


def correlated_groups(fit: Fit, at: Expansion) -> str | None:
    verdicts, tests = selection(fit)["verdict"], {}
    for predictor, own in at.predictors().items():
        for terms in _groups(own):
            labels = tuple(Key(predictor, term.label).text for term in terms)
            if (verdicts[list(labels)] == "none").all():
                tests[labels] = _joint_z(fit.predictors[predictor], own, terms)
    limit = -ndtri(_FALSE_ALARMS / 2 / max(sum(map(len, tests.values())), 1))
    found = [labels for labels, z in tests.items() if z.max() > limit]
    if not found:
        return None
    others = "".join(f" So do {listing(labels, 10)}." for labels in found[1:])
    return (
        f"The correlated terms {listing(found[0], 10)} matter together, though each is 'none': the "
        f"data cannot tell which of them carries the effect.{others} Do not report them as absent. "
        "Put one of them, or the mean of their standardised values, in their place; "
        "importance(groups=...) measures them jointly."
    )


def _lines(at: Expansion, terms: list[Term]) -> Array:
    """Standardised, and with each row times the root of its share."""
    shares = at.training.outcome.shares / at.training.outcome.shares.sum()
    lines = np.hstack([at.matrices[term.effects[0]] for term in terms])
    lines = (lines - shares @ lines) * np.sqrt(shares)[:, None]
    return lines / np.linalg.norm(lines, axis=0).clip(1e-300)


def _groups(at: Expansion) -> list[list[Term]]:
    """Of the selectable terms that have a line, by average linkage."""
    terms = [
        term
        for term in at.design.static
        if term.is_selectable and term.is_main_effect and term.effects[0].part == "linear"
    ]
    if len(terms) < 2:
        return []
    lines = _lines(at, terms)
    correlations = np.abs(lines.T @ lines)[np.triu_indices(len(terms), 1)]
    if correlations.max() < _CORRELATED:
        return []
    from scipy.cluster.hierarchy import fcluster, linkage

    tree = linkage((1 - correlations).clip(0), "average")
    codes = fcluster(tree, 1 - _CORRELATED, "distance")
    members = (np.flatnonzero(codes == code) for code in np.unique(codes))
    return [[terms[j] for j in own] for own in members if len(own) > 1]


def _joint_z(fit: Fit, at: Expansion, terms: list[Term]) -> Array:
    """The posterior mean over its sd, of the slope and any bend of the terms' sum along their first
    principal component."""
    root, lines = np.sqrt(at.training.outcome.shares), _lines(at, terms)
    component = lines @ np.linalg.eigh(lines.T @ lines)[1][:, -1] / root
    degree = 1 + any(term.is_curve for term in terms)
    shapes = np.linalg.qr(root[:, None] * np.vander(component, degree + 1, True))[0][:, 1:]
    effects = [effect for term in terms for effect in term.effects]
    along = np.vstack([at.matrices[effect].T @ (root[:, None] * shapes) for effect in effects])
    draws = fit.draws[:, fit.design.positions(effects)] @ along
    return np.abs(draws.mean(axis=0)) / draws.std(axis=0).clip(1e-300)
