"""How well the data measure each effect, where rows are compared only within strata."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.core._rounding import SPANNED
from gamsel.design._design import Design
from gamsel.design._strata import is_constant_within
from gamsel.sampler._state import State
from gamsel.sampler._target import Target

_LEAST_SHARE = 1e-4  # with less, the prior would be a hundred times as wide as usual


def information_within(
    effects: Sequence[Effect], target: Target, state: State, curvature: Array, overall: float
) -> dict[str, float]:
    """Matching removes what a covariate varies between sets, and so a share of `overall`."""
    within, whole = np.diag(curvature), np.diag(_uncoupled(target, state))
    found = dict.fromkeys((effect.name for effect in effects), overall)
    for j, effect in enumerate(effects[: target.effects]):
        part = target.part(j)
        total = whole[part].sum() if effect.in_predictor else overall * effect.spectrum().sum()
        found[effect.name] *= max(within[part].sum() / (total + 1e-300), _LEAST_SHARE)
    return found


def refuse_uninformed(
    design: Design,
    effects: Sequence[Effect],
    target: Target,
    state: State,
    curvature: Array,
    strata: Array,
) -> None:
    """Refuse a term that is the same for all the rows that are compared with one another."""
    whole, position = _uncoupled(target, state), {e: j for j, e in enumerate(effects)}
    names = []
    if (plain := design.plain) is not None:
        at = np.r_[tuple(target.part(position[effect]) for effect in plain.effects)]
        to_raw = linalg.inv(plain.transition)
        within, total = (np.diag(to_raw.T @ m[np.ix_(at, at)] @ to_raw) for m in (curvature, whole))
        names += [plain.names[i] for i in np.flatnonzero(within <= SPANNED * total)]
    groups = {group.effect: group.codes for group in target.groups}
    for term in design.terms:
        places = [position[effect] for effect in term.effects]
        if places[0] in groups:
            lacking = not term.is_random_slope and is_constant_within(groups[places[0]], strata)
        else:
            at = np.r_[tuple(target.part(j) for j in places)]
            usual = len(strata) if term.varies_in_time else np.diag(whole)[at].sum()
            lacking = np.diag(curvature)[at].sum() <= SPANNED * usual
        names += [term.label] * bool(lacking)
    if names:
        among = "at risk at each event" if design.family.is_survival else "in each matched set"
        raise FormulaError(
            f"The effect of {', '.join(names[:4])} cannot be estimated: all the rows {among} "
            "have the same value of it, and only they are compared. Remove the term. A matching "
            "variable g can still modify another effect, as in x + x:g or sel(x, by=g)."
        )


def _uncoupled(target: Target, state: State) -> Array:
    """The columns' curvature if each stratum's level were known."""
    at = state.eta, target.direct(state.coef), state.dispersion
    return target.columns.gram(target.likelihood.derivatives(*at)[1].clip(0))
