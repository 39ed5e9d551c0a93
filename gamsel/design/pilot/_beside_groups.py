"""How well the data measure each effect, where re() could stand in for a part of it.

A treatment that is given to whole subjects is known only as well as the subjects' levels allow,
however many rows each has.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.design._design import Design
from gamsel.sampler._groups import LevelSystem, level_solver, probes_of_trace
from gamsel.sampler._state import State
from gamsel.sampler._target import Target

_LEAST_SHARE = 1e-10  # below which rounding decides


def shares_beside_groups(
    design: Design, effects: Sequence[Effect], target: Target, state: State
) -> dict[Effect, float]:
    """The share of an effect's curvature that is left once the other re() are integrated out.

    It is found for the effects that have a slab, except random intercepts. Levels and slopes count
    as independent: their correlation would sharpen an effect only if its partner were known.
    """
    terms = [term for term in design.static if not term.on_graph]
    grouped = {effect for term in terms for effect in term.effects if effect.is_grouped}
    slopes = [term.effects[0] for term in terms if term.is_random_slope]
    fixed = [e for term in terms for e in term.effects if e.has_slab and e not in grouped]
    if not (grouped and (slopes or fixed)):
        return {}
    owner = np.delete(
        target.per_column(np.arange(len(effects))), np.s_[target.dense : target.width]
    )
    is_random = np.isin(owner, [effects.index(effect) for effect in grouped])
    curvature = _curvature(target, state)
    prior = sparse.diags_array(1 / state.variance[owner], format="csr")
    identity, found = sparse.eye_array(len(owner), format="csc"), {}

    if fixed:
        columns = identity[:, : target.dense].toarray()
        whole, left = _before_and_after(curvature, prior, is_random, columns)
        for effect in fixed:
            part = target.part(effects.index(effect))
            found[effect] = left[part].sum() / (whole[part].sum() + 1e-300)
    for effect in slopes:
        is_own = owner == effects.index(effect)
        probes = identity[:, is_own] @ probes_of_trace(effect.width)
        whole, left = _before_and_after(curvature, prior, is_random & ~is_own, probes)
        found[effect] = left.sum() / (whole.sum() + 1e-300)
    return {effect: max(float(share), _LEAST_SHARE) for effect, share in found.items()}


def _curvature(target: Target, state: State) -> sparse.csr_array:
    """The likelihood's, in the columns and then the levels."""
    at = state.eta, target.direct(state.coef), state.dispersion
    weights = target.likelihood.derivatives(*at)[1].clip(0)
    gram = sparse.csr_array(target.columns.gram(weights))
    if not target.groups:
        return gram
    levels = LevelSystem(target, weights, state.variance, state.shapes)
    across = sparse.csr_array(levels.across)
    return sparse.block_array([[gram, across.T], [across, levels.within]], format="csr")


def _before_and_after(
    curvature: sparse.csr_array, prior: sparse.csr_array, is_integrated: Array, directions: Array
) -> tuple[Array, Array]:
    """The curvature along each column of `directions`, and what integrating leaves of it."""
    pushed = curvature @ directions
    whole = np.sum(directions * pushed, axis=0)
    if not is_integrated.any():
        return whole, whole
    solve = level_solver((curvature + prior)[is_integrated][:, is_integrated], None)
    return whole, whole - np.sum(pushed[is_integrated] * solve(pushed[is_integrated]), axis=0)
