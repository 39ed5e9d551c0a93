"""Whole iterations of the surrogate sampler, without the interpreter."""

from typing import NamedTuple

from numpy.random import Generator

from gamsel.core._arrays import Array
from gamsel.core._jit import inner, jit
from gamsel.sampler.steps._banded import MapArrays
from gamsel.sampler.steps._convolution import divide_sum
from gamsel.sampler.steps._correct import Anchors, anchored_slope, correct, shifted, shifts_of
from gamsel.sampler.steps._dispersion import draw_dispersion
from gamsel.sampler.steps._hamiltonian import hamiltonian_step
from gamsel.sampler.steps._levels import Trades, draw_levels, trade
from gamsel.sampler.steps._model import (
    Chain,
    Priors,
    Rows,
    add_columns,
    evaluate,
    likelihood_precision,
    move_to,
    predict,
)
from gamsel.sampler.steps._recentre import Nests, recentre
from gamsel.sampler.steps._regions import move_regions
from gamsel.sampler.steps._rescale import rescale
from gamsel.sampler.steps._sweep import Sweep, columns_of, propose
from gamsel.sampler.steps._variances import draw_variances
from gamsel.sampler.steps._vectors import assign

OF_MAP, OF_COLUMNS = range(2)


class Plan(NamedTuple):
    """Which steps an iteration takes.

    Attributes
    ----------
    exact
        The quadratic is the likelihood, so proposals need no correction.
    anchored
        Each segment takes its slope from the true gradient.
    sweeps
        The most in a proposal. The fewest are two, which reach less far but stick less.
    period, leap
        The iterations from one Hamiltonian step to the next, and its size; 0 for none.
    map_leap
        The size of the step for a map's regions.
    loose, rescaled
        The cumulative shares of the effects that are rescaled before a Hamiltonian step, and how
        many are.
    spread
        The sd of each effect's log variance, which sizes the steps that rescale it.
    unswept
        Effects whose variance no sweep changes. They are rescaled in every iteration.
    """

    exact: bool
    anchored: bool
    sweeps: int
    period: int
    leap: float
    map_leap: float
    loose: Array
    rescaled: int
    spread: Array
    unswept: Array


class GroupMoves(NamedTuple):
    """How the groups' levels move against other coefficients."""

    trades: Trades
    nests: Nests


class Proposals(NamedTuple):
    """Room for successive proposals, which one pass over the design then serves. Those after a
    rejection are thrown away. `shifts` is as in `shifts_of`."""

    coefs: Array
    variances: Array
    omegas: Array
    shifts: Array


class Draws(NamedTuple):
    """A `Trace` to fill, and counts of acceptances: `accepted` by segment, and `leaps` for the
    Hamiltonian steps OF_MAP and OF_COLUMNS."""

    coef: Array
    variance: Array
    omega: Array
    dispersion: Array
    accepted: Array
    leaps: Array


@inner
def _propose_ahead(
    rng: Generator,
    sweep: Sweep,
    priors: Priors,
    chain: Chain,
    segment: int,
    linear: Array,
    scale: float,
    plan: Plan,
    ahead: Proposals,
) -> None:
    coef, variance, omega = chain.coef, chain.variance, chain.now.omega
    for k in range(len(ahead.omegas)):
        assign(ahead.coefs[k], coef)
        assign(ahead.variances[k], variance)
        coef, variance = ahead.coefs[k], ahead.variances[k]
        sweeps = 2 + int(rng.random() * (plan.sweeps - 1)) if plan.sweeps > 2 else 2
        omega = propose(rng, sweep, priors, segment, linear, scale, sweeps, coef, variance, omega)
        ahead.omegas[k] = omega


@jit
def iterate(
    rng: Generator,
    rows: Rows,
    sweep: Sweep,
    anchors: Anchors,
    groups: GroupMoves | None,
    regions: MapArrays | None,
    priors: Priors,
    plan: Plan,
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
    now, has_rows, batch = chain.now, len(chain.eta) > 0, len(ahead.omegas)
    if has_rows:  # afresh, so that rounding cannot add up
        predict(rows, chain.coef, chain.eta)
        now.value = evaluate(chain, chain.kernels.total, chain.eta, chain.coef)
    used, has_map = batch, regions is not None
    for iteration in range(start, stop):
        for segment in range(len(sweep.segments) - 1):
            linear = damped = sweep.linear
            scale = likelihood_precision(priors, chain)
            if plan.anchored:
                linear, damped = anchored_slope(
                    rng, rows.tiles, sweep, anchors, chain, segment, scale
                )
            if used == batch:
                sharpened = scale * (1 + anchors.damping[segment])
                _propose_ahead(rng, sweep, priors, chain, segment, damped, sharpened, plan, ahead)
                used = 0
                if batch > 1:
                    shifts_of(rows, ahead.coefs, ahead.shifts)
            coef, variance, omega = ahead.coefs[used], ahead.variances[used], ahead.omegas[used]

            if batch > 1:
                shifted(rows, ahead.shifts, used, chain.trial)
            else:
                first, last = columns_of(sweep, segment)
                assign(chain.trial, chain.eta)
                add_columns(rows.tiles, first, last, coef, chain.coef, chain.trial)
            accepted = True
            if plan.exact:
                value = evaluate(chain, chain.kernels.total, chain.trial, coef) if has_rows else 0.0
                move_to(chain, coef, chain.trial, value)
                assign(chain.variance, variance)
                now.omega = omega
            else:
                accepted = correct(rng, sweep, chain, segment, linear, scale, coef, variance, omega)
            draws.accepted[segment] += accepted
            used = used + 1 if accepted else batch

        if groups is not None:
            for group in range(len(rows.codes)):
                if regions is not None and group == len(rows.codes) - 1:
                    draws.leaps[OF_MAP] += move_regions(
                        rng, rows, regions, priors, chain, plan.map_leap, plan.spread[-1]
                    )
                    if len(regions.parents):
                        divide_sum(rng, regions, priors, chain, plan.spread)
                else:
                    draw_levels(rng, rows, priors, chain, group)
                trade(rng, rows, groups.trades, priors, chain, group)
            recentre(rng, groups.nests, priors, chain)
        is_due = plan.leap > 0 and iteration % plan.period == 0
        if is_due or plan.anchored:
            but_map = chain.variance[: len(chain.variance) - has_map]
            draw_variances(rng, chain.coef, but_map, now.omega, priors.starts, priors.table)
        for place in range(len(plan.unswept) + (plan.rescaled if is_due else 0)):
            effect = plan.unswept[place] if place < len(plan.unswept) else _pick(rng, plan.loose)
            rescale(rng, rows, priors, chain, effect, plan.spread[effect])
        if is_due:
            moved = hamiltonian_step(rng, rows, sweep, priors, chain, plan.leap)
            draws.leaps[OF_COLUMNS] += plan.period * moved
            used = batch
        draw_dispersion(rng, priors, chain)

        if iteration >= 0:
            kept = iteration // every
            assign(draws.coef[kept], chain.coef)
            assign(draws.variance[kept], chain.variance)
            draws.omega[kept], draws.dispersion[kept] = now.omega, now.dispersion


@inner
def _pick(rng: Generator, cumulative: Array) -> int:
    point, place = rng.random() * cumulative[-1], 0
    while cumulative[place] <= point:
        place += 1
    return place
