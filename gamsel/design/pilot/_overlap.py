"""Finds effects that the data cannot tell apart, from the likelihood's curvature."""

from collections.abc import Sequence

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError, listing, warn
from gamsel.core._rounding import SINGULAR, SPANNED
from gamsel.design._design import Design
from gamsel.sampler._target import Target

_NEAR_COPY = 0.99
_INVOLVED = 1e-4  # a smaller regression weight is no reason to name an effect


def check_overlap(effects: Sequence[Effect], target: Target, curvature: Array) -> None:
    """Refuse an effect that the always-in columns span, and warn of selectable near-copies."""
    if not target.dense:
        return
    effect_of = target.per_column(np.arange(len(target.starts) - 1))[: target.width]
    levels = [int(target.starts[j]) for j, effect in enumerate(effects) if effect.is_level]
    covariates = [j for j, e in enumerate(effects) if e.in_predictor and not e.is_level]
    always = [j for j in covariates if _is_unpenalised(effects[j])]
    selectable = [j for j in covariates if effects[j].prior == "select"]
    fixed = list(levels)
    for j in [*always, *selectable]:
        columns = np.flatnonzero(effect_of == j)
        left, weights = _given(curvature, columns, fixed)
        whole = curvature[np.ix_(columns, columns)]
        if _any_spanned(left, whole) if j in always else _all_spanned(left, whole):
            involved = np.array(fixed, int)[np.abs(weights).max(axis=1, initial=0) > _INVOLVED]
            others = dict.fromkeys(_describe(effects[effect_of[i]]) for i in involved)
            raise FormulaError(
                f"The columns of {_describe(effects[j])} lie in the span of "
                f"{' and '.join(others) or 'the others'}, so their effects cannot be told apart. "
                "Remove one of the terms."
            )
        if j in always:
            fixed += columns.tolist()
    lines = [j for j in selectable if effects[j].width == 1]
    covariance, _ = _given(curvature, target.starts[lines], levels)
    beside_fixed, _ = _given(curvature, target.starts[lines], fixed)
    unexplained = np.diag(beside_fixed) / np.diag(covariance)
    _warn_of_hidden(
        [
            effects[j].name
            for j, left in zip(lines, unexplained, strict=True)
            if left < 1 - _NEAR_COPY**2
        ]
    )
    _warn_of_copies([effects[j].name for j in lines], covariance)


def check_overlap_by_category(design: Design, curvature: Array) -> None:
    """Once for each set of terms that a category has. The categories' effects are all there are."""
    distinct = {tuple(effect.name for effect in one.effects): one for one in design.further}
    for one in distinct.values():
        own = design.positions(design.effects_of[one.name])
        alone = Target.without_rows([effect.width for effect in one.effects])
        check_overlap(one.effects, alone, curvature[np.ix_(own, own)])


def _is_unpenalised(effect: Effect) -> bool:
    """Always in, and with no smoothing prior to settle what the data leave open."""
    return effect.prior == "normal" or (effect.prior == "slab" and effect.part == "linear")


def _any_spanned(left: Array, whole: Array) -> bool:
    """Whether some combination of the columns has no curvature `left`."""
    lengths = np.sqrt(np.diag(whole)) + 1e-150
    return bool(np.linalg.eigvalsh(left / np.outer(lengths, lengths))[0] < SINGULAR)


def _all_spanned(left: Array, whole: Array) -> bool:
    return bool(np.trace(left) < SPANNED * np.trace(whole))


def _given(curvature: Array, mine: Array, others: Sequence[int]) -> tuple[Array, Array]:
    """The curvature in `mine` that `others` leave, and the regression on them."""
    rest = np.array(others, dtype=np.intp)
    lengths = np.sqrt(np.diag(curvature)[rest])[:, None] + 1e-150
    across = curvature[np.ix_(rest, mine)] / lengths
    within = curvature[np.ix_(rest, rest)] / lengths / lengths.T
    weights = np.linalg.solve(within + 1e-15 * np.eye(len(rest)), across)
    return curvature[np.ix_(mine, mine)] - across.T @ weights, weights / lengths


def _describe(effect: Effect) -> str:
    return effect.described_as or effect.name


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


def _warn_of_hidden(names: list[str]) -> None:
    if names:
        warn(
            f"The terms that are always in nearly reproduce {', '.join(names)} (correlation beyond "
            f"{_NEAR_COPY}), so the verdict is only about what they leave, and may be 'none' for a "
            "strong effect. Remove the twin; if it is a power, centre the covariate first."
        )
