"""Finds correlated covariates that matter together, though none of them clearly does by itself."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gamsel.core._arrays import Array
from gamsel.core._errors import listing
from gamsel.core._key import Key
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.results.tables._selection import DECIDED, with_doubts
from gamsel.terms._term import Term

_CORRELATED = 0.5  # the mean correlation between two sets that join
_ROWS = 10_000
_CLEAR = 2.0  # posterior sds
_FALSE_ALARMS = 0.02  # among fits in which no group has an effect


def correlated_groups(fit: Fit, at: Expansion) -> str | None:
    matters, tests = with_doubts(fit)["p_matters"], {}
    for predictor, own in at.predictors().items():
        for terms in _groups(own):
            labels = tuple(Key(predictor, term.label).text for term in terms)
            if matters[list(labels)].max() < DECIDED:
                sizes = _joint_sizes(fit.predictors[predictor], own, terms)
                tests[labels] = np.abs(sizes.mean(axis=0)) / sizes.std(axis=0).clip(1e-300)
    limit = -ndtri(_FALSE_ALARMS / 2 / max(sum(map(len, tests.values())), 1))
    found = [labels for labels, z in tests.items() if z.max() > limit]
    if not found:
        return None
    others = "".join(f" So do {listing(labels, 10)}." for labels in found[1:])
    return (
        f"The correlated terms {listing(found[0], 10)} matter together, though none clearly does "
        f"by itself: the data cannot tell which of them carries the effect.{others} Do not report "
        "them as absent. Put one of them, or the mean of their standardised values, in their "
        "place; importance(groups=...) measures them jointly."
    )


def chance_together(fit: Fit, labels: Sequence[str]) -> float:
    """That these terms' sum stands clear of its uncertainty, along their first principal component.

    Several spikes can carry between them an effect that none could alone, so the indicators need
    not show it.
    """
    terms = _with_lines([term for term in fit.design.static if term.label in labels])
    if len(terms) < 2:
        return 0.0
    sizes = _joint_sizes(fit, next(fit.each_imputation()).at_mean(_ROWS), terms)
    return float((np.abs(sizes) > _CLEAR * sizes.std(axis=0)).mean(axis=0).max())


def _with_lines(terms: Sequence[Term]) -> list[Term]:
    return [
        t for t in terms if t.is_selectable and t.is_main_effect and t.effects[0].part == "linear"
    ]


def _lines(at: Expansion, terms: list[Term]) -> Array:
    """Standardised, and with each row times the root of its share."""
    shares = at.training.outcome.shares / at.training.outcome.shares.sum()
    lines = np.hstack([at.matrices[term.effects[0]] for term in terms])
    lines = (lines - shares @ lines) * np.sqrt(shares)[:, None]
    return lines / np.linalg.norm(lines, axis=0).clip(1e-300)


def _groups(at: Expansion) -> list[list[Term]]:
    """By average linkage."""
    terms = _with_lines(at.design.static)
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


def _joint_sizes(fit: Fit, at: Expansion, terms: list[Term]) -> Array:
    """Draws of the signed sizes of the line, and of any parabola, that the terms' sum follows along
    their first principal component."""
    shares, lines = at.training.outcome.shares, _lines(at, terms)
    root = np.sqrt(shares / shares.sum())
    component = lines @ np.linalg.eigh(lines.T @ lines)[1][:, -1] / root
    degree = 1 + any(term.is_curve for term in terms)
    shapes = np.linalg.qr(root[:, None] * np.vander(component, degree + 1, True))[0][:, 1:]
    effects = [effect for term in terms for effect in term.effects]
    along = np.vstack([at.matrices[effect].T @ (root[:, None] * shapes) for effect in effects])
    return fit.draws[:, fit.design.positions(effects)] @ along
