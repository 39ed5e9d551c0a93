"""The planner: every choice of strategy, from the model's sizes and the warm-up's acceptance rates.

No choice changes the posterior, and none goes by timings, so a seed always gives the same draws.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gamsel.core._arrays import Array
from gamsel.families.base._likelihood import Likelihood
from gamsel.sampler._target import Target
from gamsel.sampler.steps._following import Following

# The cost of the work, in multiplications of a whole column's cell.
_OF_LIKELIHOOD, _OF_LOOKUP = 30, 8  # for each row
_OF_CALLBACK, _OF_SWEEPING = 500_000, 3000  # for each call to NumPy, and each column in a sweep
_PASSES_OF_TAILS = 24

_CACHED_CELLS = 250_000  # of a design that stays in the processor's cache from pass to pass
_MOST_CELLS = 1e8  # 800 MB
MOST_MERGED = 100_000  # distinct rows that are looked for
_FEW_LEVELS, _MOST_SWEPT_LEVELS = 12, 300  # a sweep's cost grows with the square of the levels
_INFORMATION_PER_LEVEL = 10  # with less, a level's likelihood is far from quadratic
_WIDEST_BAND = 30  # its square, for each region; a lattice has 1, and a map of counties about 6
_WIDEST = 400  # columns in a segment; the error of the quadratic grows with their number
_MOST_SPLITS = 7  # each further segment costs two passes over the rows
GOOD, _FAIR, _POOR = 0.9, 0.45, 0.2  # rates of acceptance
_SHARE_OF_SWEEPS, _MOST_SWEEPS = 0.1, 12
_TAIL_TIME = 20  # the tail steps' work over the proposals', if half of those are rejected
_SHORTEST_PERIOD, _LONGEST_PERIOD, _MOST_AHEAD = 2, 128, 16
_REWEIGHTED = 250  # rows; the errors in the others' weights average out
_PERIOD_IF_REWEIGHTED = 8  # what the quadratic lacked is then seen to
_FEWEST_RESCALED, _OF_RESCALING = 3, 40  # effects; and the cost of one, for each row
_STAGE = 120  # iterations
RUN_ON = 4  # slow chains run on to this many times their length


def is_drawn_by_level(
    levels: int, rows: int, likelihood: Likelihood, information: Callable[[], float]
) -> bool:
    """Whether a random effect has too many levels, or too little data in each, for the sweep."""
    if not likelihood.separable:
        return False
    if levels > _MOST_SWEPT_LEVELS or levels * rows > _MOST_CELLS:
        return True
    if likelihood.quadratic or levels <= _FEW_LEVELS:
        return False
    return information() < _INFORMATION_PER_LEVEL * levels


def is_nest_drawn_by_level(
    outer: int, inner: int, rows: int, likelihood: Likelihood, inner_is: bool
) -> bool:
    """Effects of so many levels, of which one lies within the other, mix only by recentring.

    A Gaussian model of many rows gains more by being condensed, unless the `inner_is` drawn so.
    """
    may_condense = likelihood.quadratic and inner**2 <= rows and not inner_is
    return likelihood.separable and min(outer, inner) > _FEW_LEVELS and not may_condense


def is_large_map(regions: int, rows: int, likelihood: Likelihood, has_groups: bool) -> bool:
    """Whether its sparse precision would be the cheaper way, if its band is narrow."""
    if likelihood.ignores_level or regions * (3 if has_groups else 1) <= _MOST_SWEPT_LEVELS:
        return False
    may_condense = likelihood.quadratic and not has_groups
    return not (may_condense and regions**2 < _OF_LOOKUP * rows + _CACHED_CELLS)


def is_narrow_band(band: int, regions: int) -> bool:
    return band**2 <= _WIDEST_BAND * regions


def is_coupled_to_levels(target: Target, information: float) -> bool:
    """Whether the quadratic can tell the columns' gradient from the levels, without a pass."""
    levels, likelihood = target.size - target.width, target.likelihood
    if target.width > target.dense or likelihood.ignores_level:
        return False
    is_near = likelihood.quadratic or information >= _INFORMATION_PER_LEVEL * levels
    return is_near and levels * target.width < cost_of_pass(target)


def storage(rows: int, columns: int, likelihood: Likelihood, has_groups: bool) -> str:
    """How the design is held: "condensed", "whole", in "tables", or in tables over "bins"."""
    if likelihood.quadratic and not has_groups and rows > 2 * columns:
        return "condensed"
    if rows * columns <= _CACHED_CELLS:
        return "whole"
    return "tables" if rows * columns <= _MOST_CELLS else "bins"


@dataclass(frozen=True)
class Plan:
    """What an iteration does.

    Attributes
    ----------
    segments, damping
        The runs of coefficients that are accepted together, and how far any have shorter steps.
    sweeps
        The most in a proposal. The fewest are two, which reach less far but stick less.
    lookahead
        The successive proposals that share one pass over the whole columns.
    tail_period, rescaled
        The iterations from one round of tail steps to the next, or 0; and the effects it rescales.
    reweighted_rows
        The rows whose weights in the mean follow the spread.
    """

    segments: tuple[slice, ...]
    damping: tuple[float, ...] = ()
    sweeps: int = 2
    lookahead: int = 1
    tail_period: int = 0
    rescaled: int = _FEWEST_RESCALED
    reweighted_rows: int = 0


def first_plan(target: Target) -> Plan:
    whole = slice(0, target.width)
    if target.likelihood.quadratic:
        return Plan((whole,))
    return _paced(target, Plan(_narrow(target, whole)), GOOD)


def stage_length(target: Target) -> int:
    """Of the warm-up. The shorter can still tell a poor rate of acceptance from a good one."""
    return _STAGE if cost_of_pass(target) < 2 * _OF_CALLBACK else _STAGE // 2


def revised(target: Target, plan: Plan, rates: Array, may_split: bool) -> Plan:
    """From the acceptance rate of each segment."""
    if target.likelihood.quadratic:
        return plan
    if may_split:
        plan = _split(target, plan, rates)
    return _paced(target, plan, float(rates.min()))


def with_more_tail_steps(plan: Plan) -> Plan:
    if not plan.tail_period or plan.reweighted_rows:
        return plan
    period = math.ceil(plan.tail_period / RUN_ON**2)
    return replace(plan, tail_period=period, lookahead=min(plan.lookahead, period))


def most_thinning(target: Target) -> int:
    """Slow chains run on once, or twice if no iteration touches the rows."""
    is_cheap = target.likelihood.quadratic and not target.groups and target.width <= _WIDEST
    return RUN_ON**2 if is_cheap else RUN_ON


def uses_threads(target: Target, is_compiled: bool) -> bool:
    """Whether an iteration spends most of its time outside the interpreter."""
    return is_compiled or target.likelihood.is_costly or cost_of_pass(target) > 2 * _OF_CALLBACK


def cost_of_pass(target: Target) -> float:
    """Of one predictor and its likelihood."""
    lookups = len(target.columns.tables) + len(target.groups)
    each = _OF_LIKELIHOOD + _OF_LOOKUP * lookups + len(target.columns.whole)
    return len(target.offset) * each + _OF_CALLBACK * (not target.is_compiled)


def cost_of_sweep(target: Target) -> float:
    """With its joint draw."""
    return _OF_SWEEPING * target.width + min(target.width, _WIDEST) ** 3 / 10


def _paced(target: Target, plan: Plan, acceptance: float) -> Plan:
    """Rejections are the sign of a poor quadratic, so the tail steps get time by their odds."""
    of_pass, of_sweep = cost_of_pass(target), cost_of_sweep(target)
    rejection, is_single = max(1 - acceptance, 1e-3), len(plan.segments) == 1 and not plan.damping
    relative_cost = (_PASSES_OF_TAILS * of_pass + of_sweep) / (of_pass + of_sweep)
    period = relative_cost * (acceptance / rejection) ** 2 / _TAIL_TIME
    period = _PERIOD_IF_REWEIGHTED if plan.reweighted_rows else period
    period = int(np.clip(round(period), _SHORTEST_PERIOD, _LONGEST_PERIOD))
    period = 1 if plan.damping else period
    rows, width = len(target.offset), target.width
    # As many as cost what an iteration does. They pay in wide, short models.
    rescaled = min(width * (width + rows) // (_OF_RESCALING * (rows + width // 4)), target.effects)
    plan = replace(plan, tail_period=period, rescaled=max(rescaled, _FEWEST_RESCALED))
    sweeps = min(2 + _SHARE_OF_SWEEPS * of_pass / of_sweep, _MOST_SWEEPS) if is_single else 2
    lookahead = 1
    if is_single and not target.groups and target.columns.whole.size > _CACHED_CELLS:
        lookahead = min(round(1 / rejection), period, _MOST_AHEAD)
    return replace(plan, sweeps=int(sweeps), lookahead=lookahead)


def _split(target: Target, plan: Plan, rates: Array) -> Plan:
    """Halve the segments that stick, and damp those that cannot be halved."""
    edges = {0, *(segment.stop for segment in plan.segments)}
    if target.likelihood.models_spread and target.dense not in edges and rates.min() < _FAIR:
        # The estimates of a mean and of its spread are nearly independent.
        apart = tuple(slice(*pair) for pair in pairwise(sorted({target.dense, *edges})))
        return Plan(apart, reweighted_rows=min(_REWEIGHTED, len(target.offset)))
    spare = len(_narrow(target, slice(0, target.width))) + _MOST_SPLITS - len(plan.segments)
    poor = _POOR if target.width <= _WIDEST / 2 or plan.reweighted_rows else _FAIR
    segments, damping = list[slice](), list[float]()
    for segment, k, rate in zip(plan.segments, plan.damping or 0 * rates, rates, strict=True):
        pieces = _divide(target, segment, 1 + (rate < poor and spare > 0))
        k = (2 + (rate < poor / 2)) * k + 1 if rate < poor and len(pieces) == 1 else k
        segments, damping = [*segments, *pieces], damping + [float(k)] * len(pieces)
        spare -= len(pieces) - 1
    return replace(plan, segments=tuple(segments), damping=tuple(damping) * any(damping))


def _narrow(target: Target, segment: slice) -> tuple[slice, ...]:
    pieces = _divide(target, segment, math.ceil((segment.stop - segment.start) / _WIDEST))
    return pieces if len(pieces) == 1 else sum((_narrow(target, one) for one in pieces), ())


def _divide(target: Target, segment: slice, pieces: int) -> tuple[slice, ...]:
    """Into about equal pieces: between effects where it has several, else within."""
    between = target.starts[(target.starts > segment.start) & (target.starts < segment.stop)]
    cuts = np.linspace(segment.start, segment.stop, pieces + 1)[1:-1].round().astype(int)
    if len(between):
        cuts = between[np.abs(between[:, None] - cuts).argmin(axis=0)]
    edges = sorted({segment.start, *cuts.tolist(), segment.stop})
    return tuple(slice(*pair) for pair in pairwise(edges))


def describe(target: Target, plan: Plan, following: Following) -> dict[str, int]:
    """For the fit's record."""
    regions = 0 if target.map is None else len(target.map.place)
    return {
        "rows": len(target.offset),
        "tables": len(target.columns.tables),
        "levels": target.size - target.width - regions,
        "regions": regions,
        "bundled": sum(len(bundle.groups) for bundle in target.bundles),
        "followed_columns": len(following.columns),
        "coupled_columns": target.width * bool(len(following.coupling)),
        "segments": len(plan.segments),
        "damped_segments": int(np.count_nonzero(plan.damping)),
        "reweighted_rows": plan.reweighted_rows,
        "sweeps": plan.sweeps,
        "lookahead": plan.lookahead,
        "tail_period": plan.tail_period,
        "rescaled": plan.rescaled * bool(plan.tail_period),
    }
