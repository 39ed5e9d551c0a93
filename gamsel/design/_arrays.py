"""The design on the training rows, as the arrays that the sampler takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks, dense
from gamsel.core._column import Columns, take
from gamsel.core._effect import Effect
from gamsel.core._options import room
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design._strata import is_constant_within
from gamsel.design._tables import tabled_columns
from gamsel.families._likelihood import Likelihood
from gamsel.priors._prior import Prior
from gamsel.sampler._map import Map
from gamsel.sampler._target import Target

_MOST_SWEPT_LEVELS = 300  # the sweep's cost grows with the square of the levels
_COST_BESIDE_GROUPS = 3  # a swept map's regions count so often if levels must move against them
_MOST_INDICATOR_CELLS = 5e7  # 400 MB, as dense columns
# A sweep over condensed rows needs no pass over the data, which costs so many of its cells a row.
_CELLS_PER_ROW, _CHEAP_CELLS = 10, 250_000
_WIDEST_BAND = 30  # its square, for each region; a lattice has 1, and a map of counties about 6
_MOST_DENSE_CELLS = 1e8  # 800 MB; a larger design is held as tables
_FEW_LEVELS = 12  # so few are cheap to sweep, even if their proposals are often rejected
_INFORMATION_PER_LEVEL = 10  # with less, a level's likelihood is far from quadratic
_CHUNK_CELLS, _WIDEST_CHUNK = 400_000, 200  # in the processor's cache, but at least 2,000 rows
_WORKING_COLUMNS = 40.0  # predictors, scores and proposals, each as long as a column


def build_target(
    design: Design, training: Training, prior: Prior, sparse_map: bool = True
) -> tuple[list[Effect], Target]:
    """The effects in the sampler's order, and the likelihood as a function of theirs.

    With `sparse_map`, a large map becomes the last group, with a coefficient for every region.
    """
    columns, outcome, n = training.rows.columns, training.outcome, training.rows.number
    direct_mean = np.array(
        [effect.mean for effect in design.direct_effects for _ in range(effect.width)]
    )
    room(4.0 * n * len(direct_mean), "The baseline hazards", "Use fewer strata.")
    likelihood = design.likelihood(training, prior)
    offset = outcome.offset + (0.0 if design.intercept is None else design.intercept.mean)
    grouped = _groups(design, columns, likelihood, offset, direct_mean)
    if sparse_map and not likelihood.ignores_level:
        grouped |= _largest_map(design, columns, likelihood.quadratic, bool(grouped))
    if len(grouped) == len(design.effects):  # the sweep needs something to work on
        grouped.popitem()
    dense_effects = [e for e in design.effects if e.in_predictor and e not in grouped]
    width = sum(effect.width for effect in dense_effects)
    needed = {label: columns[label] for label in design.covariates}

    without_groups = replace(
        design, terms=tuple(t for t in design.terms if t.effects[0] not in grouped)
    )

    def matrix_of(rows: slice) -> Array:
        matrices = without_groups.matrices(take(needed, rows), rows.stop - rows.start)
        parts = [dense(matrix) for _, matrix in matrices]
        return np.hstack(parts) if parts else np.zeros((rows.stop - rows.start, 0))

    parts = ((rows, matrix_of(rows)) for rows in chunks(n, min(width, _WIDEST_CHUNK), _CHUNK_CELLS))
    transposed: Any
    if likelihood.quadratic and not grouped and n > 2 * width:
        condensed, likelihood = likelihood.condense(parts, offset)
        transposed, offset = np.ascontiguousarray(condensed.T), np.zeros(len(condensed))
    elif n * width > _MOST_DENSE_CELLS and not (grouped or likelihood.ignores_level):
        room(n * _WORKING_COLUMNS / 2, f"A model of {n:,} rows", "Aggregate rows as weights.")
        transposed = tabled_columns(design, needed, n)
    else:
        size = f"A model of {n:,} rows and {width:,} columns"
        room(
            n * (width + _WORKING_COLUMNS),
            size,
            "Use fewer terms, a lower k, or aggregate rows as weights.",
        )
        transposed = np.empty((width, n))
        for rows, matrix in parts:
            transposed[:, rows] = matrix.T
    effects = [*dense_effects, *design.direct_effects, *grouped]
    widths = [effect.width for effect in effects]
    widths[-1] += any(own is not None for _, _, own in grouped.values())
    return effects, Target(
        transposed, offset, direct_mean, list(grouped.values()), widths, likelihood
    )


def _groups(
    design: Design, columns: Columns, likelihood: Likelihood, offset: Array, direct: Array
) -> dict[Effect, tuple[Array, Array | None, Map | None]]:
    """The random effects that are drawn level by level, with their codes and loadings."""
    random = {
        term.effects[0]: (
            term.matrices(columns)[0].indices.astype(np.intp),
            term.loadings(columns) if term.is_random_slope else None,
            None,
        )
        for term in design.static
        if term.effects[0].is_grouped
    }
    needy = {e for e in random if _needs_level_steps(e.width, likelihood, offset, direct)}

    # Effects that are nested in one another can only be told apart by the steps for groups.
    intercepts = {
        effect: codes
        for effect, (codes, loadings, _) in random.items()
        if loadings is None and effect.width > _FEW_LEVELS and likelihood.separable
    }
    maps = {
        term.effects[0]: columns[term.axes[0].key].codes(term.axes[0].levels or ())
        for term in design.static
        if term.on_graph and term.effects[0].width > _FEW_LEVELS
    }
    nests = [
        (outer, inner)
        for outer, values in (intercepts | maps).items()
        for inner, codes in intercepts.items()
        if outer is not inner and is_constant_within(values, codes)
    ]
    for _, inner in nests:  # unless that gives up condensing the rows, where it saves much
        if not likelihood.quadratic or inner.width**2 > len(offset):
            needy.add(inner)
    needy |= {outer for outer, inner in nests if inner in needy}
    return {effect: rows for effect, rows in random.items() if effect in needy}


def _largest_map(
    design: Design, columns: Columns, is_quadratic: bool, has_groups: bool
) -> dict[Effect, tuple[Array, None, Map]]:
    """If its sparse precision is the cheaper way."""
    maps = [(term, found) for term in design.static if (found := term.on_graph)]
    if not maps:
        return {}
    term, (graph, rows) = max(maps, key=lambda pair: pair[0].effects[0].width)
    if len(rows) <= _MOST_SWEPT_LEVELS // (_COST_BESIDE_GROUPS if has_groups else 1):
        return {}
    (axis,) = term.axes
    can_condense = is_quadratic and not has_groups
    if can_condense and len(rows) ** 2 < _CELLS_PER_ROW * len(columns[axis.key]) + _CHEAP_CELLS:
        return {}
    own = Map(graph, rows)
    if own.band.shape[1] ** 2 > _WIDEST_BAND * len(rows):
        return {}
    return {term.effects[0]: (own.place[columns[axis.key].codes(axis.levels or ())], None, own)}


def _needs_level_steps(levels: int, likelihood: Likelihood, eta: Array, direct: Array) -> bool:
    """Whether a random intercept has too many levels, or too little data in each, for the sweep."""
    if not likelihood.separable:
        return False
    if levels > _MOST_SWEPT_LEVELS or levels * len(eta) > _MOST_INDICATOR_CELLS:
        return True
    if likelihood.quadratic or levels <= _FEW_LEVELS:
        return False
    with np.errstate(all="ignore"):
        return likelihood.information(eta, direct, 1.0) < _INFORMATION_PER_LEVEL * levels
