"""Finds effects that the data cannot tell apart, from the likelihood's curvature."""

from collections.abc import Sequence

import numpy as np

from gamsel._arrays import Array
from gamsel._effect import Effect
from gamsel._errors import FormulaError, listing, warn
from gamsel.sampler._target import Target

_NEAR_COPY = 0.99


def check_overlap(effects: Sequence[Effect], target: Target, curvature: Array) -> None:
    """Refuse an effect that the always-in columns span, and warn of selectable near-copies."""
    if not target.dense:
        return
    owner = target.per_column(np.arange(len(target.starts) - 1))[: target.width]
    levels = [*(target.dense + target.likelihood.levels).tolist()]
    levels += [int(target.starts[j]) for j, e in enumerate(effects) if e.name == "Intercept"]
    fixed = list(levels)
    in_rows = [j for j, e in enumerate(effects) if e.layout != "time" and e.name != "Intercept"]
    always = [
        j
        for j in in_rows
        if effects[j].prior == "normal" or (effects[j].prior, effects[j].part) == ("slab", "linear")
    ]
    for j in [*always, *(j for j in in_rows if effects[j].prior == "select")]:
        mine = np.flatnonzero(owner == j)
        left, weights = _given(curvature, mine, fixed)
        whole = curvature[np.ix_(mine, mine)]
        if j in always:  # no combination of its columns may be spanned
            lengths = np.sqrt(np.diag(whole)) + 1e-150
            spanned = np.linalg.eigvalsh(left / np.outer(lengths, lengths))[0] < 1e-12
        else:
            spanned = np.trace(left) < 1e-10 * np.trace(whole)
        if spanned:
            strong = np.abs(weights).max(axis=1, initial=0) > 1e-4
            others = dict.fromkeys(
                _describe(effects[owner[i]]) for i in np.array(fixed, int)[strong]
            )
            raise FormulaError(
                f"The columns of {_describe(effects[j])} lie in the span of "
                f"{' and '.join(others) or 'the others'}, so their effects cannot be told apart. "
                "Remove one of the terms."
            )
        if j in always:
            fixed += mine.tolist()
    lines = [j for j in in_rows if effects[j].prior == "select" and effects[j].width == 1]
    _warn_of_copies(
        [effects[j].name for j in lines], _given(curvature, target.starts[lines], levels)[0]
    )


def _given(curvature: Array, mine: Array, others: Sequence[int]) -> tuple[Array, Array]:
    """The curvature in `mine` that `others` leave, and the regression on them."""
    rest = np.array(others, dtype=np.intp)
    lengths = np.sqrt(np.diag(curvature)[rest])[:, None] + 1e-150
    across = curvature[np.ix_(rest, mine)] / lengths
    within = curvature[np.ix_(rest, rest)] / lengths / lengths.T
    weights = np.linalg.solve(within + 1e-15 * np.eye(len(rest)), across)
    return curvature[np.ix_(mine, mine)] - across.T @ weights, weights / lengths


def _describe(effect: Effect) -> str:
    if effect.layout == "time":
        return "the strata"
    return "the plain terms" if effect.name.startswith("plain") else effect.name


def _warn_of_copies(names: list[str], covariance: Array) -> None:
    lengths = np.sqrt(np.diag(covariance))
    correlation = np.triu(covariance / np.outer(lengths, lengths), 1)
    pairs = np.argwhere(np.abs(correlation) > _NEAR_COPY)
    if len(pairs):
        described = listing((f"{names[i]} and {names[j]}" for i, j in pairs), 4).replace("'", "")
        warn(
            f"Near-copies (correlation beyond {_NEAR_COPY}) share their inclusion probability, so "
            f"each may look less important than it is: {described}. Keep one of each pair."
        )
