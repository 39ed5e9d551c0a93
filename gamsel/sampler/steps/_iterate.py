"""Whole iterations of the surrogate sampler, without the interpreter."""

from typing import NamedTuple

from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._boundary import Compiled
from gamsel.core._kernel import inner
from gamsel.sampler.steps._banded import MapArrays
from gamsel.sampler.steps._bundles import draw_bundle, untie_first_groups
from gamsel.sampler.steps._chain import Chain, Priors, evaluate, likelihood_precision, move_to
from gamsel.sampler.steps._convolution import divide_sum
from gamsel.sampler.steps._correct import Anchors, anchor_of, quadratic_gain, to_linear
from gamsel.sampler.steps._covariance import Bundles, note_precisions
from gamsel.sampler.steps._dispersion import draw_dispersion
from gamsel.sampler.steps._following import (
    Following,
    follow,
    prior_gain,
    refit_sweep,
    slopes_with_levels,
)
from gamsel.sampler.steps._hamiltonian import hamiltonian_step
from gamsel.sampler.steps._levels import draw_levels, shift_levels
from gamsel.sampler.steps._recentre import Nests, recentre
from gamsel.sampler.steps._regions import move_regions
from gamsel.sampler.steps._rescale import rescale
from gamsel.sampler.steps._rows import RowArrays, gradient, predict, shift_ahead, try_next, try_out
from gamsel.sampler.steps._slice import log_uniform
from gamsel.sampler.steps._sweep import Sweep, columns_of, propose
from gamsel.sampler.steps._variances import draw_variances
from gamsel.sampler.steps._vectors import assign

OF_MAP, OF_COLUMNS = range(2)


class Schedule(NamedTuple):
    """Which steps an iteration takes. `Plan` and `Tuning` describe the other fields.

    Attributes
    ----------
    anchored
        Each segment takes its slope from the true gradient.
    rescaling
        As cumulative shares.
    always_rescaled
        The effects that are rescaled in every iteration.
    alone
        The number of effects before the bundles and the map, which draw their own variances.
    """

    anchored: bool
    sweeps: int
    tail_period: int
    rescaled: int
    step_sizes: Array
    spread: Array
    rescaling: Array
    always_rescaled: Array
    alone: int


class GroupMoves(NamedTuple):
    """How the groups move against other coefficients; see `shift_levels` for the last two."""

    nests: Nests
    following: Following
    bundles: Bundles
    shifted: Array
    intercepts: Array


class Proposals(NamedTuple):
    """Room for successive proposals, which one pass over the design then serves. Those after a
    rejection are thrown away. `shifts` is as in `shift_ahead`."""

    coefs: Array
    variances: Array
    omegas: Array
    shifts: Array


class Draws(NamedTuple):
    """A `Trace` to fill, and counts: of the proposals `accepted` by segment, and of the Hamiltonian
    steps OF_MAP and OF_COLUMNS that were `tried`, with the sums of their `chances`."""

    coef: Array
    variance: Array
    omega: Array
    dispersion: Array
    shapes: Array
    accepted: Array
    tried: Array
    chances: Array


@Compiled
def iterate(
    rng: Generator,
    rows: RowArrays,
    sweep: Sweep,
    anchors: Anchors,
    groups: GroupMoves | None,
    regions: MapArrays | None,
    priors: Priors,
    schedule: Schedule,
    chain: Chain,
    ahead: Proposals,
    draws: Draws,
    start: int,
    stop: int,
    every: int,
) -> None:
    """Run the iterations `start` to `stop`. From number 0 on, every so many are kept.

    The steps for `groups` and `regions` take long to compile, so None leaves them out.
    """
    now, batch, sizes, spread = chain.now, len(ahead.omegas), schedule.step_sizes, schedule.spread
    predict(rows, chain.coef, rows.centre, rows.at_centre, chain.eta)  # so rounding cannot add up
    now.value = evaluate(chain, chain.kernels.total, chain.eta, chain.coef)
    is_exact = not schedule.anchored and (len(priors.variance) > 0 or len(chain.eta) == 0)
    used, share = batch, 0.0
    for iteration in range(start, stop):
        scale = likelihood_precision(priors, chain)
        if groups is not None:
            note_precisions(groups.bundles, rows.effects, chain)
            share = refit_sweep(groups.following, sweep, chain, scale)
        for segment in range(len(sweep.segments) - 1):
            (first, last), damping = columns_of(sweep, segment), anchors.damping[segment]
            linear = damped = sweep.linear
            if schedule.anchored:
                anchor, noisy = anchor_of(rng, anchors, chain.coef, first, last, scale, damping > 0)
                if groups is None:
                    try_out(rows, chain, anchor)
                    linear = gradient(rows, chain, anchor, first, last)
                else:
                    follow(groups.following, share, chain.coef, anchor)
                    linear = slopes_with_levels(
                        groups.following, rows, chain, share, scale, anchor, first, last
                    )
                damped = to_linear(linear, sweep, scale, anchor, first, noisy, damping)

            if used == batch:
                coef, variance, omega, used = chain.coef, chain.variance, chain.omega, 0
                sharper = scale * (1 + damping)
                for k in range(batch):
                    assign(ahead.coefs[k], coef)
                    assign(ahead.variances[k], variance)
                    assign(ahead.omegas[k], omega)
                    coef, variance, omega = ahead.coefs[k], ahead.variances[k], ahead.omegas[k]
                    sweeps = 2 + int(rng.random() * (schedule.sweeps - 1))
                    propose(
                        rng, sweep, priors, segment, damped, sharper, sweeps, coef, variance, omega
                    )
                if batch > 1:
                    shift_ahead(rows, chain.coef, ahead.coefs, ahead.shifts)

            coef, log_ratio = ahead.coefs[used], 0.0
            if groups is not None:
                follow(groups.following, share, chain.coef, coef)
                log_ratio = prior_gain(groups.following, rows, chain, share, coef)
            if batch > 1:
                try_next(rows, chain, coef, ahead.shifts, used)
            else:
                try_out(rows, chain, coef)
            value = evaluate(chain, chain.kernels.total, chain.trial, coef)
            if not is_exact:
                log_ratio += value - now.value
                log_ratio -= scale * quadratic_gain(sweep, chain, linear, coef, first, last)
            if is_exact or log_ratio > log_uniform(rng):
                move_to(chain, coef, chain.trial, value)
                assign(chain.variance, ahead.variances[used])
                assign(chain.omega, ahead.omegas[used])
                used += 1
                draws.accepted[segment] += 1
            else:
                used = batch

        if groups is not None:
            for group, effect in enumerate(rows.effects):
                if effect < schedule.alone:
                    draw_levels(rng, rows, priors, chain, group)
            for span in groups.bundles.spans:
                draw_bundle(rng, rows, groups.bundles, priors, chain, span, spread)
            if regions is not None:
                chance = move_regions(rng, rows, regions, priors, chain, sizes[OF_MAP])
                draws.tried[OF_MAP] += 1
                draws.chances[OF_MAP] += chance
                if len(regions.parents):
                    divide_sum(rng, regions, priors, chain, spread)
            _recentre_levels(rng, rows, groups, priors, chain, schedule.alone)

        is_due = schedule.tail_period > 0 and iteration % schedule.tail_period == 0
        if is_due or schedule.anchored:
            alone = chain.variance[: schedule.alone]
            draw_variances(rng, chain.coef, alone, chain.omega, priors.starts, priors.table)
        always = schedule.always_rescaled
        for place in range(len(always) + schedule.rescaled * is_due):
            effect = always[place] if place < len(always) else _pick(rng, schedule.rescaling)
            rescale(rng, rows, priors, chain, effect, spread[effect])
        if is_due:
            chance = hamiltonian_step(rng, rows, sweep, priors, chain, sizes[OF_COLUMNS])
            draws.tried[OF_COLUMNS] += 1
            draws.chances[OF_COLUMNS] += chance
            used = batch
        draw_dispersion(rng, priors, chain, spread[-1])

        if iteration >= 0:
            kept = iteration // every
            assign(draws.coef[kept], chain.coef)
            assign(draws.variance[kept], chain.variance)
            assign(draws.omega[kept], chain.omega)
            assign(draws.shapes[kept], chain.shapes)
            draws.dispersion[kept] = now.dispersion


@inner
def _recentre_levels(
    rng: Generator, rows: RowArrays, groups: GroupMoves, priors: Priors, chain: Chain, alone: int
) -> None:
    """The moves of levels against other coefficients that the likelihood does not notice."""
    held = chain.variance[alone:].copy()
    note_precisions(groups.bundles, rows.effects, chain)
    untie_first_groups(rows, groups.bundles, chain, 1.0)
    for group in range(len(rows.effects)):
        if groups.shifted[group]:
            shift_levels(rng, rows, priors, chain, group, groups.intercepts)
    recentre(rng, groups.nests, priors, chain, alone)
    untie_first_groups(rows, groups.bundles, chain, -1.0)
    assign(chain.variance[alone:], held)


@inner
def _pick(rng: Generator, cumulative: Array) -> int:
    point, place = rng.random() * cumulative[-1], 0
    while cumulative[place] <= point:
        place += 1
    return place
