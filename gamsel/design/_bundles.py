"""The re() terms that have the same groups, and the covariance of a group's coefficients."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.terms._random import RandomCurve, RandomIntercept

Terms = Sequence[RandomIntercept]


def by_grouping(design: Design) -> list[Terms]:
    """Every re(), with those that may be correlated first, and the intercept first of those."""
    found: dict[Any, list[RandomIntercept]] = {}
    for term in (term for term in design.static if isinstance(term, RandomIntercept)):
        key, levels = term.axes[0].key, term.axes[0].levels
        covariate = design.covariate_of(key)
        found.setdefault((covariate, levels), []).append(term)
    return [
        sorted(own, key=lambda t: (not t.is_correlated, t.is_random_slope))
        for own in found.values()
    ]


def tied(terms: Terms) -> int:
    """How many of a group's first coefficients are correlated: none, or two or more."""
    number = sum(term.width for term in terms if term.is_correlated)
    return number * (number > 1)


def is_bundle(terms: Terms) -> bool:
    """Whether a group's coefficients must be drawn together."""
    return bool(tied(terms)) or any(isinstance(term, RandomCurve) for term in terms)


def without_noise(design: Design, training: Training) -> list[str]:
    """A warning for each grouping whose correlated coefficients can meet all its rows."""
    found, columns = [], training.rows.columns
    for terms in filter(tied, by_grouping(design) if design.family.has_density else ()):
        codes, lines = terms[0].codes(columns), [term for term in terms if term.is_correlated]
        if np.bincount(codes, training.outcome.unweighted().weights).max() > tied(terms):
            continue
        loadings = np.hstack([term.loadings(columns) for term in lines])
        if len(np.unique(loadings, axis=0)) <= tied(terms):
            found.append(
                f"Each {terms[0].axes[0].key} has only as many rows as it has a level and slopes, "
                "so the data cannot tell those from the noise, and no number of draws will. Do not "
                f"report their sds or verdicts. Leave out {lines[-1].label}, and pass cluster= if "
                "the noise differs between the visits."
            )
    return found


def tied_entries(terms: Terms) -> Iterator[tuple[str, int, int]]:
    """The covariance's entries that are not fixed, each after its name in `Fit.correlations`."""
    names = [f"{term.label}[{i}]" for term in terms for i in range(term.width)]
    for k in range(tied(terms)):
        yield from ((f"{names[k]}, {names[m]}", k, m) for m in range(k + 1))


def covariance(terms: Terms, variances: Sequence[Any], correlations: dict[str, Any]) -> Array:
    """Of shape (..., width, width), from each term's draws of tau2 and `Fit.correlations`."""
    sds = np.sqrt(np.repeat(np.stack(variances, axis=-1), [term.width for term in terms], axis=-1))
    relative = np.eye(sds.shape[-1]) * np.ones((*sds.shape, 1))
    for name, k, m in tied_entries(terms):
        relative[..., k, m] = relative[..., m, k] = correlations[name]
    return relative * sds[..., :, None] * sds[..., None, :]


def roots_of(covariances: Array) -> Array:
    """Cholesky factors. A correlation that is one but for rounding has none without the nudge."""
    return np.linalg.cholesky(covariances * (1 + 1e-13 * np.eye(covariances.shape[-1])))
