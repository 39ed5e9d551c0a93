"""Subjects who start alike and grow apart, so that a cause of their slope also sets their level."""

from collections.abc import Iterator

import numpy as np

from gamsel.design._bundles import Terms, by_grouping, tied
from gamsel.design._fit import Fit
from gamsel.design._strata import is_constant_within
from gamsel.terms._random import RandomSlope
from gamsel.terms._term import Term

_FANNING = 0.8  # the correlation of the groups' levels and slopes
_SURE = 0.95


def split_evidence(whole: Fit, fit: Fit) -> str | None:
    """The data then see only a ridge, and a spike on either effect holds the other back too.

    `fit` is one imputation of the `whole`, or all of it.
    """
    for terms in filter(tied, by_grouping(whole.design)):
        chances = dict(zip(whole.selectable, whole.conditional().mean(axis=(0, 1)), strict=True))
        for slope, correlation in _with_the_level(whole, terms):
            for main, modifier in _pairs(fit, slope) if abs(correlation) > _FANNING else ():
                own = [chances[t.effects[0]] for t in (main, modifier) if t.effects[0] in chances]
                if len(own) == 2 and min(own) < _SURE:
                    return (
                        f"The levels and slopes of {slope.axes[0].key} are correlated at "
                        f"{correlation:.2f}, so {main.label} and {modifier.label} can only act "
                        "together. Selecting each by itself shrinks both, and can hide a clear "
                        f"effect. Make {main.label} a plain term, and read the verdict of "
                        f"{modifier.label}."
                    )
    return None


def _with_the_level(fit: Fit, terms: Terms) -> Iterator[tuple[RandomSlope, float]]:
    """Each correlated slope, and that correlation."""
    covariance = fit.covariance_of(terms).mean(axis=(0, 1))
    places, sds = np.cumsum([term.width for term in terms]) - 1, np.sqrt(np.diag(covariance))
    for term, place in zip(terms, places, strict=True):
        if isinstance(term, RandomSlope) and term.correlated and not terms[0].is_random_slope:
            yield term, float(covariance[0, place] / (sds[0] * sds[place]))


def _pairs(fit: Fit, slope: RandomSlope) -> Iterator[tuple[Term, Term]]:
    """The main effect of each covariate of whole groups, and its interaction with the slope's."""
    design, columns = fit.design, fit.spec.data().rows.columns
    modifiers = {
        frozenset(map(design.covariate_of, term.variables)): term
        for term in design.static
        if len(term.variables) == 2 and not term.is_random_slope
    }
    for main in (term for term in design.static if term.is_main_effect):
        both = frozenset(map(design.covariate_of, (main.variables[0], slope.covariate.key)))
        is_of_groups = is_constant_within(columns[main.variables[0]].values, slope.codes(columns))
        if is_of_groups and both in modifiers:
            yield main, modifiers[both]
