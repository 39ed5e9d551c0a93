"""Finds the effects and curves that are sure, but a negligible share of their predictor."""

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import listing
from gamsel.core._key import Key
from gamsel.design._fit import Fit
from gamsel.results.predictions._predictor import mean_predictor
from gamsel.results.tables._selection import with_doubts

_SURE, _NEGLIGIBLE = 0.95, 0.01  # a probability, and a share of the predictor's variance
_SAMPLED_ROWS = 10_000
_VARIANCE = "variance of the predictor"  # its name among a file's averages


def negligible_shares(fit: Fit) -> list[str]:
    """A note for the summary, or none."""
    terms, curves = _sure_but_negligible(fit)
    share, findings = f"under {_NEGLIGIBLE:.0%} of the predictor's variance", []
    if terms:
        findings.append(
            f"{listing(terms)} {'each account' if terms[1:] else 'accounts'} for {share}"
        )
    if curves:
        findings.append(
            f"a straight line in {'any of ' * bool(curves[1:])}{listing(curves)} would lose {share}"
        )
    return [f"Sure but small: {'; '.join(findings)}. See importance()."] * bool(findings)


def _sure_but_negligible(fit: Fit) -> tuple[list[str], list[str]]:
    """The terms that surely matter, and the others that surely bend, but by a negligible share.

    A term's size needs no rows, so that a summary stays quick, and is the same once loaded.
    """
    verdicts, terms, curves = with_doubts(fit), [], []
    for predictor, part in fit.predictors.items():
        for term in part.design.terms:
            label = Key(predictor, term.label).text
            if label not in verdicts.index or verdicts.at[label, "p_matters"] < _SURE:
                continue
            squares = {
                e.part: e.size(part.draws[:, part.design.part(e)]) ** 2 for e in term.effects
            }
            limit = _NEGLIGIBLE * variance_to_save(part).get(_VARIANCE, 0.0)
            if np.quantile(sum(squares.values()), _SURE) < limit:
                terms.append(label)
            elif verdicts.at[label, "p_nonlinear"] >= _SURE:
                curves += [label] * bool(np.quantile(squares["nonlinear"], _SURE) < limit)
    return terms, curves


def variance_to_save(fit: Fit) -> dict[str, Array]:
    """Of the mean predictor over a sample of rows. An earlier file without rows has none."""

    def compute() -> Array:
        training = fit.spec.data()
        chosen = spaced(training.rows.number, _SAMPLED_ROWS)
        rows, shares = training.rows.take(chosen), training.outcome.shares[chosen]
        eta = mean_predictor(fit, rows) - fit.design.offset(rows.columns, rows.number)
        return np.array([np.cov(eta, aweights=shares, ddof=0)])

    is_known = fit.spec.training is not None or _VARIANCE in fit.averages
    return {_VARIANCE: fit.remembered(_VARIANCE, compute)} if is_known and fit.design.terms else {}
