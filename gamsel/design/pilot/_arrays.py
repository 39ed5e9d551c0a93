"""The design on the training rows, as the arrays that the sampler takes."""

from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._bins import distinct_rows
from gamsel.core._column import Columns, take
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.core._options import room
from gamsel.design._bundles import Terms, by_grouping, is_bundle, tied
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design._strata import is_constant_within
from gamsel.design.pilot._tables import design_matrix, in_chunks
from gamsel.families.base._likelihood import Likelihood
from gamsel.families.base._outcome import Outcome
from gamsel.priors._prior import Prior
from gamsel.sampler import _plan
from gamsel.sampler._bundle import Bundle
from gamsel.sampler._map import Map
from gamsel.sampler._matrix import DesignMatrix
from gamsel.sampler._target import GroupRows, Target


def build_target(
    design: Design, training: Training, prior: Prior, sparse_map: bool = True, by_level: bool = True
) -> tuple[list[Effect], Target]:
    """The effects in the sampler's order, and the likelihood as a function of theirs.

    With `sparse_map`, a large map becomes the last group, with a coefficient for every region.
    Without `by_level`, every re() is among the columns.
    """
    outcome, n = training.outcome, training.rows.number
    columns = {label: training.rows.columns[label] for label in design.covariates}
    offset, direct_mean = _prior_means(design, outcome)
    room(4.0 * n * len(direct_mean), "The baseline hazards", "Use fewer strata.")
    likelihood = design.likelihood(training, prior)
    if likelihood.can_merge:
        values = [offset, *(column.values for column in columns.values())]
        if equal := distinct_rows(values, n, _plan.MOST_MERGED):
            (rows, codes), n = equal, len(equal[0])
            columns, offset, likelihood = (
                take(columns, rows),
                offset[rows],
                likelihood.merged(codes),
            )
    bundled = bundles_of(design) if likelihood.separable else []
    grouped = _groups(design, columns, likelihood, offset, direct_mean, bundled) if by_level else {}
    if sparse_map:
        grouped |= _largest_map(design, columns, likelihood, bool(grouped))
    if len(grouped) == len(design.effects):  # the sweep needs something to work on
        if bundled:
            raise FormulaError("Correlated slopes need a term beside them that is no re().")
        grouped.popitem()
    dense_effects = [e for e in design.effects if e.in_predictor and e not in grouped]
    width = sum(effect.width for effect in dense_effects)
    swept = replace(design, terms=tuple(t for t in design.terms if t.effects[0] not in grouped))

    storage = _plan.storage(n, width, likelihood, bool(grouped))
    if storage == "condensed":
        condensed, likelihood = likelihood.condense(in_chunks(swept, columns, n), offset)
        matrix, offset = DesignMatrix(np.ascontiguousarray(condensed.T)), np.zeros(len(condensed))
    else:
        matrix = design_matrix(swept, columns, n, storage)
    effects = [*dense_effects, *design.direct_effects, *grouped]
    widths = [effect.width for effect in effects]
    widths[-1] += any(rows.map is not None for rows in grouped.values())
    unit = design.family.scale(outcome) if design.family.has_scale else 1.0
    groups, bundles = list(grouped.values()), _numbered(bundled, effects, grouped)
    return effects, Target(matrix, offset, direct_mean, groups, widths, likelihood, unit, bundles)


def swept_target(design: Design, training: Training, prior: Prior, storage: str) -> Target:
    """With every row as it is, and the coefficients of `build_target` when it has no groups."""
    columns = {label: training.rows.columns[label] for label in design.covariates}
    matrix = design_matrix(design, columns, training.rows.number, storage)
    effects = [*(e for e in design.effects if e.in_predictor), *design.direct_effects]
    likelihood, widths = design.likelihood(training, prior), [effect.width for effect in effects]
    return Target(matrix, *_prior_means(design, training.outcome), [], widths, likelihood)


def _prior_means(design: Design, outcome: Outcome) -> tuple[Array, Array]:
    """Of the predictor, with its offset; and of the direct coefficients."""
    offset = outcome.offset + (0.0 if design.intercept is None else design.intercept.mean)
    return offset, np.array([e.mean for e in design.direct_effects for _ in range(e.width)])


def bundles_of(design: Design) -> list[Terms]:
    return list(filter(is_bundle, by_grouping(design)))


def _numbered(
    bundled: list[Terms], effects: list[Effect], grouped: dict[Effect, GroupRows]
) -> list[Bundle]:
    of_groups = [effect for effect, rows in grouped.items() for _ in rows.loadings]
    bundles = list[Bundle]()
    for terms in bundled:
        effect, group = effects.index(terms[0].effects[0]), of_groups.index(terms[0].effects[0])
        own = range(effect, effect + len(terms)), range(group, group + sum(t.width for t in terms))
        bundles.append(Bundle(*own, tied(terms), sum(bundle.shapes for bundle in bundles)))
    return bundles


def _groups(
    design: Design,
    columns: Columns,
    likelihood: Likelihood,
    offset: Array,
    direct: Array,
    bundled: list[Terms],
) -> dict[Effect, GroupRows]:
    """The random effects that are drawn level by level; those that are `bundled` come last."""

    @cache
    def information() -> float:
        with np.errstate(all="ignore"):
            return likelihood.information(offset, direct, 1.0)

    n, terms = len(offset), {term.effects[0]: term for term in design.static}
    codes = {
        effect: columns[term.axes[0].key].codes(term.axes[0].levels or ())
        for effect, term in terms.items()
        if effect.is_grouped or term.on_graph
    }
    random = [effect for effect in codes if effect.is_grouped]
    chosen = {e for e in random if _plan.is_drawn_by_level(e.width, n, likelihood, information)}
    together = [term.effects[0] for own in bundled for term in own]
    chosen |= set(together)
    nests = [
        (outer, inner)
        for outer, inner in permutations((e for e in codes if not terms[e].is_random_slope), 2)
        if inner.is_grouped and is_constant_within(codes[outer], codes[inner])
    ]
    for outer, inner in nests:
        if _plan.is_nest_drawn_by_level(outer.width, inner.width, n, likelihood, inner in chosen):
            chosen |= {outer, inner}
    order = [*(e for e in random if e in chosen and e not in together), *together]
    loadings = {t.effects[0]: t.loadings for own in by_grouping(design) for t in own}
    return {e: GroupRows(codes[e], np.ascontiguousarray(loadings[e](columns).T)) for e in order}


def _largest_map(
    design: Design, columns: Columns, likelihood: Likelihood, has_groups: bool
) -> dict[Effect, GroupRows]:
    """If its sparse precision is the cheaper way."""
    maps = [(term, found) for term in design.static if (found := term.on_graph)]
    if not maps:
        return {}
    term, (graph, regions) = max(maps, key=lambda pair: pair[0].effects[0].width)
    codes = columns[term.axes[0].key].codes(term.axes[0].levels or ())
    if not _plan.is_large_map(len(regions), len(codes), likelihood, has_groups):
        return {}
    own = Map(graph, regions)
    if not _plan.is_narrow_band(own.band.shape[1], len(regions)):
        return {}
    return {term.effects[0]: GroupRows(own.place[codes], np.ones((1, len(codes))), own)}
