"""A design made ready for the sampler, with the prior's scales from a pilot fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.design._bundles import tied_entries
from gamsel.design._candidates import candidates_of
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design.pilot._arrays import build_target, bundles_of
from gamsel.design.pilot._beside_groups import shares_beside_groups
from gamsel.design.pilot._estimates import (
    IsFar,
    Pilot,
    at_zero,
    ridge_pilot,
    sampled_pilot,
    with_estimated_spreads,
)
from gamsel.design.pilot._information import information_within, refuse_uninformed
from gamsel.design.pilot._overlap import check_overlap, check_overlap_by_category
from gamsel.design.pilot._spread import with_settled_spread
from gamsel.priors._prior import Prior
from gamsel.priors._scaling import Hyper, Scaler, is_users_choice
from gamsel.sampler._mode import AT_MODE, find_mode
from gamsel.sampler._state import State, Trace
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._warmup import refine

_PILOT_SIZE = 0.25  # a moderate effect, in units of the predictor
# In prior sds. The ridge only serves to size the slab, whose tail is heavy, so it may bend far.
_FAR_IN_RIDGE = 6.0
_LARGE_SPREAD = 3.0  # the sd of a re(), in those of its ridge


@dataclass(frozen=True)
class Problem:
    """`effects` are in the sampler's order, and `order` gives their places in the design's."""

    design: Design
    effects: list[Effect]
    order: Array
    target: Target
    pilot: Pilot
    hyper: Hyper

    @classmethod
    def build(
        cls,
        design: Design,
        training: Training,
        prior: Prior,
        check: bool,
        sparse_map: bool = True,
        by_level: bool = True,
    ) -> "Problem":
        """`hyper` comes out in the design's order.

        With `check`, effects that cannot be told apart are refused. For `sparse_map` and
        `by_level`, see `build_target`.
        """
        scaler, family = Scaler(prior, design.effects, candidates_of(design, prior)), design.family
        effects, target = build_target(design, training, prior, sparse_map, by_level)
        order = np.array([design.effects.index(effect) for effect in effects])
        scale = family.scale(training.outcome)
        units = _units(design, scale)
        variance = np.array([_ridge_variance(e, prior, units[e.name]) for e in effects])
        state, quadratic = at_zero(target, variance)
        if target.likelihood.ignores_level and (strata := training.outcome.strata) is not None:
            refuse_uninformed(design, effects, target, state, quadratic.curvature, strata)
        if check:
            check_overlap(effects[: target.effects], target, quadratic.curvature)
        if check and family.modelled_categories:
            check_overlap_by_category(design, quadratic.curvature)

        if (of_spread := _of_spread(design, effects)).any():
            counts = training.outcome.counts
            target, state, quadratic = with_settled_spread(target, state, of_spread, counts)
        random = [j for j, e in enumerate(effects) if e.is_grouped]
        if family.has_scale and target.likelihood.quadratic:
            rows = float(training.outcome.counts.sum())
            provisional = scaler.hyper(_for_all(effects, rows / scale**2), units, {})
            pilot = sampled_pilot(target, provisional.take(order), state, quadratic, rows, scale)
            mixed = pilot
        else:
            is_far = _far_test(design, effects, prior, units)
            pilot = ridge_pilot(target, state, quadratic, is_far, family.has_scale)
            mixed = with_estimated_spreads(target, pilot, random) if random else pilot

        needed = {e.name: _needed(target, pilot, mixed, j, e) for j, e in enumerate(effects)}
        information = _information(design, effects, target, mixed)
        hyper = scaler.hyper(information, _units(design, pilot.unit), needed)
        return cls(design, effects, order, target, pilot, hyper)

    def target_on(self, training: Training, prior: Prior) -> Target | None:
        """For another completion of the same rows. None if the planner lays it out otherwise."""
        effects, target = build_target(self.design, training, prior, self.target.map is not None)
        if effects != self.effects:
            return None
        return target.under(target.likelihood.with_prior_of(self.target.likelihood))

    def on(self, training: Training, prior: Prior) -> "Problem":
        """For another completion of the same rows, with this one's prior and start."""
        if (target := self.target_on(training, prior)) is None:
            other = Problem.build(self.design, training, prior, False, self.target.map is not None)
            return replace(other, hyper=self.hyper)
        start = self.pilot.state
        with np.errstate(all="ignore"):
            state = target.state(start.coef, start.variance, start.dispersion)
            state.shapes = start.shapes
            quadratic = target.expand(start.coef[None], [start.dispersion])
        return replace(
            self, target=target, pilot=replace(self.pilot, state=state, quadratic=quadratic)
        )

    def mode(self) -> tuple[State, Quadratic]:
        """With a baseline as smooth as the data ask, and no effect held in its spike."""
        # The seed is fixed: what is decided here must not depend on the user's.
        rng, hyper = np.random.default_rng(0), self.hyper.take(self.order)
        with np.errstate(all="ignore"):
            state, quadratic = refine(
                rng, self.target, hyper, self.pilot.state, self.pilot.quadratic
            )
            state.variance = np.maximum(state.variance, self.pilot.state.variance)
            state, _ = find_mode(self.target, state, quadratic, AT_MODE)
            return state, self.target.expand(state.coef[None], [state.dispersion])

    def coef_in_design_order(self, coef: Array) -> Array:
        """With the prior means added back."""
        coef = _as_in_design(self.target, coef)
        coef = np.take(coef, np.argsort(self.design.positions(self.effects)), axis=-1)
        for effect in self.design.effects:
            if effect.mean:
                coef[..., self.design.part(effect)] += effect.mean
        return coef

    def in_design_order(self, trace: Trace) -> Trace:
        coef = self.coef_in_design_order(trace.coef)
        variance = np.take(trace.variance, np.argsort(self.order), axis=-1)
        return replace(trace, coef=coef, variance=variance)

    def correlations(self, trace: Trace) -> dict[str, Array]:
        """As `Fit.correlations` has them."""
        found, ones = {}, np.ones(trace.variance.shape)
        for bundle, terms in zip(self.target.bundles, bundles_of(self.design), strict=False):
            factors = bundle.factors(self.target.effect_of_group, ones, trace.shapes)
            for name, k, m in tied_entries(terms):
                found[name] = np.sum(factors[..., k, :] * factors[..., m, :], axis=-1)
        return found


def _needed(target: Target, pilot: Pilot, mixed: Pilot, j: int, effect: Effect) -> float:
    """How wide a default prior must be, so as not to hold effect j back; see `Scaler.hyper`.

    `mixed` is the `pilot` with an estimate of each re()'s variance.
    """
    if effect.prior == "normal":
        variance = pilot.state.variance[j]
        return float(np.sqrt(variance)) if variance > effect.scale**2 else 0.0
    coef = pilot.state.coef[target.part(j)]
    if target.map is not None and j == target.groups[-1].effect:
        coef = target.map.coefficients(coef)
    size = float(effect.size(coef))
    if mixed.state.variance[j] > _LARGE_SPREAD**2 * pilot.state.variance[j]:
        size = max(size, float(np.sqrt(mixed.state.variance[j])))
    return size * _room_for_an_sd(effect.width) if effect.is_grouped else size


def _room_for_an_sd(levels: int) -> float:
    """An sd's upper 99.9% confidence limit over its estimate, on at least 4 degrees of freedom.

    Few levels say little about their sd, and the slab's light tail would cut its interval short.
    """
    freedom = max(levels - 1, 4)
    return float(np.sqrt(freedom / chdtri(freedom, 0.999)))


def _of_spread(design: Design, effects: list[Effect]) -> Array:
    """Which effects let the spread of a continuous response vary from row to row."""
    names = {
        other.shown(effect.name)
        for other in design.further
        if design.family.has_density and other.name in design.family.dispersion_powers
        for effect in other.effects
        if not effect.is_level
    }
    return np.array([effect.name in names for effect in effects])


def _information(
    design: Design, effects: list[Effect], target: Target, pilot: Pilot
) -> dict[str, float]:
    """By effect: the precision with which the data measure its size."""
    information = _for_all(effects, pilot.information)
    if target.likelihood.ignores_level:
        information = information_within(
            effects, target, pilot.state, pilot.quadratic.curvature, pilot.information
        )
    for effect, share in shares_beside_groups(design, effects, target, pilot.state).items():
        information[effect.name] *= share
    at = pilot.state.eta, target.direct(pilot.state.coef)
    for name, theirs in design.effects_of.items():
        curvature = float(target.likelihood.derivatives_in(name, *at)[1].sum())
        information |= _for_all(theirs, max(curvature, 1.0))
    return information


def _far_test(
    design: Design, effects: list[Effect], prior: Prior, units: dict[str, float]
) -> IsFar:
    limited = [e for block in design.blocks if block.may_lie_at_limit for e in block.effects]

    def is_far(j: int, coef: Array) -> bool:
        effect = effects[j]
        return effect not in limited and _is_far(effect, coef, prior, units[effect.name])

    return is_far


def _as_in_design(target: Target, coef: Array) -> Array:
    """A map's regions, which come last, give way to its coefficients."""
    if target.map is None:
        return coef
    first = target.groups[-1].part.start
    return np.concatenate([coef[..., :first], target.map.coefficients(coef[..., first:])], axis=-1)


def _for_all(effects: list[Effect], value: float) -> dict[str, float]:
    return {effect.name: value for effect in effects}


def _units(design: Design, unit: float) -> dict[str, float]:
    """By effect. A further predictor is a logarithm or a logit, whose unit is 1."""
    further = [effect for theirs in design.effects_of.values() for effect in theirs]
    return _for_all(design.effects, unit) | _for_all(further, 1.0)


def _ridge_variance(effect: Effect, prior: Prior, scale: float) -> float:
    """The pilot's prior variance: a normal prior's own, or that of an effect of moderate size."""
    if effect.prior == "normal":
        return prior.sd.get(effect.name, effect.scale) ** 2
    return (_PILOT_SIZE * scale) ** 2 / effect.spectrum().sum()


def _is_far(effect: Effect, coef: Array, prior: Prior, scale: float) -> bool:
    """Whether the pilot should ask if a default prior holds this effect back."""
    if is_users_choice(prior, effect) or effect.prior == "given":
        return False
    if effect.prior == "normal":  # by their norm: pulls on many levels add up in their reference
        return bool(np.linalg.norm(coef) > effect.scale)
    return bool(effect.size(coef) > _FAR_IN_RIDGE * _PILOT_SIZE * scale)
