"""The second pass: totals over all rows, to which the sample's weights are then calibrated.

A curve is centred, and its line split off, under the rows' weights. With a plain sample's weights,
the intercept and the lines would be those of the sample, which at a million rows is several
standard errors away. Calibration (Deville and Sarndal, 1992) removes that difference.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, chunks, row_products
from gamsel.core._column import Columns, take
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design.pilot._tables import design_matrix
from gamsel.families.base._outcome import Outcome
from gamsel.partitioned._reading import PartitionReader, storage_for
from gamsel.sampler._matrix import DesignMatrix
from gamsel.sampler._mode import solver

_WIDEST_TERM = 300  # columns; a wider one is a factor or a map, whose centre matters little
_MOST_CHANGE = 0.5  # a share of one row's weight
_PENALTY = 1e-5  # about the share of a gap that is left
_MET, _MOST_STEPS = 1e-11, 20  # the first is a squared gap, in the features' own variation


class Totals(NamedTuple):
    """Of the `columns`, and the response as a `tally` of a few rows, if there were any."""

    columns: Any
    tally: Outcome | None


def totals_of(reader: PartitionReader, frame: pd.DataFrame, number: int) -> Totals:
    each = [Totals(0.0, None)]
    for training in reader.slices(frame):
        outcome, storage = training.outcome, storage_for(training)
        pairs = _matrices(reader.design, training.rows.columns, training.rows.number, storage)
        sums = [matrix.products(factors * outcome.shares[:, None]) for matrix, factors in pairs]
        columns = np.concatenate([[outcome.shares.sum()], *(one.ravel() for one in sums)])
        each.append(Totals(columns, _tally(reader.design, outcome.unweighted())))
    return added_totals(reader.design, each)


def added_totals(design: Design, each: Sequence[Totals]) -> Totals:
    tallies = [part.tally for part in each if part.tally is not None]
    tally = _tally(design, _stacked(tallies)) if tallies else None
    return Totals(sum(part.columns for part in each), tally)


def calibrated(design: Design, sample: Training, chances: Array, totals: Totals) -> Array:
    """How many rows each of the `sample` stands for. It was assembled with 1 / `chances`."""
    runs = list(chunks(len(chances), len(totals.columns)))
    features = [_features(design, sample, some) for some in runs]
    leeway = _MOST_CHANGE * (1 - chances)  # a row that was certain stays one row
    shares = sample.outcome.shares
    gap = totals.columns - sum(shares[some] @ f for some, f in zip(runs, features, strict=True))
    squares = sum((shares * leeway)[some] @ f**2 for some, f in zip(runs, features, strict=True))
    penalty = _PENALTY * _summed_by_term(design, sample, squares)
    stands_for = (1 + leeway * _changes(runs, features, shares * leeway, gap, penalty)) / chances
    assert totals.tally is not None
    occurrences = sample.outcome.unweighted().weights
    return stands_for * totals.tally.weights.sum() / (stands_for @ occurrences)


def _summed_by_term(design: Design, sample: Training, squares: Any) -> Array:
    """A term's coefficients are alike in size, so its small, rough columns matter less."""
    sums, first = [squares[:1]], 1
    for matrix, factors in _matrices(design, take(sample.rows.columns, slice(1)), 1, "whole"):
        own = squares[first : (first := first + matrix.width * factors.size)]
        sums.append(np.tile(own.reshape(matrix.width, -1).sum(axis=0), matrix.width))
    return np.concatenate(sums)


def _changes(
    runs: Sequence[slice], features: Sequence[Array], mass: Array, gap: Array, penalty: Array
) -> Array:
    """For each row a change between -1 and 1, so that those of its `mass` make up the `gap`.

    It is tanh(features @ slopes), with slopes by Newton's method. A slight `penalty` on them leaves
    unmet a total that no such changes can reach, as one in a curve's far tail may be.
    """
    parts = list(zip(runs, features, strict=True))

    def pushes(slopes: Array) -> Array:
        return np.concatenate([f @ slopes for f in features])

    def loss(slopes: Array) -> float:
        push = pushes(slopes)
        return mass @ np.logaddexp(push, -push) - gap @ slopes + penalty @ slopes**2 / 2

    slopes = np.zeros(len(gap))
    gap = np.where(penalty > 0, gap, 0)
    for _ in range(_MOST_STEPS):
        changes = np.tanh(pushes(slopes))
        pull = gap - sum((mass * changes)[some] @ f for some, f in parts) - penalty * slopes
        roots = np.sqrt(mass * (1 - changes**2))[:, None]
        curvature: Any = sum((rooted := f * roots[some]).T @ rooted for some, f in parts)
        step = solver(curvature, penalty)(pull)
        if pull @ step < _MET * mass.sum():
            break
        before = loss(slopes)
        slopes += next((step / 2**k for k in range(30) if loss(slopes + step / 2**k) < before), 0)
    return np.tanh(pushes(slopes))


def _features(design: Design, sample: Training, some: slice) -> Array:
    """What each of these rows adds to the totals, in single precision to save memory."""
    rows = some.stop - some.start
    pairs = _matrices(design, take(sample.rows.columns, some), rows, "whole")
    products = (row_products(matrix.whole.T, factors) for matrix, factors in pairs)
    return np.hstack([np.ones((rows, 1)), *products], dtype=np.float32)


def _matrices(
    design: Design, columns: Columns, rows: int, storage: str
) -> Iterator[tuple[DesignMatrix, Array]]:
    """Each term's columns, and the factors of their totals: one, and what its lines run in."""
    seen = set()
    for predictor in design.predictors.values():
        bare = replace(predictor, intercept=None, plain=None, terms=(), blocks=(), further=())
        alone: list[tuple[Design, list[str]]] = []
        if predictor.plain is not None:
            alone.append((replace(bare, plain=predictor.plain), []))
        for term in predictor.static:
            if not term.effects[0].is_grouped and term.label not in seen:
                seen.add(term.label)
                amounts = [axis.key for axis in term.axes if axis.levels is None]
                has_line = any(effect.part == "linear" for effect in term.effects)
                alone.append((replace(bare, terms=(term,)), amounts * has_line))
        for own, amounts in alone:
            if own.width <= _WIDEST_TERM:
                factors = np.column_stack(
                    [np.ones(rows), *(_centred(own, k, columns) for k in amounts)]
                )
                used = {label: columns[label] for label in own.covariates}
                yield design_matrix(own, used, rows, storage), factors


def _centred(alone: Design, key: str, columns: Columns) -> Array:
    """On the middle of its range, or a date would hardly differ from the factor one."""
    (axis,) = (axis for axis in alone.terms[0].axes if axis.key == key)
    return columns[key].numbers() - (axis.lower + axis.upper) / 2


def _tally(design: Design, outcome: Outcome) -> Outcome:
    """One row for each kind of response, with the weight of all: what the summary counts."""
    is_labelled = bool(design.family.categories) or design.family.is_survival
    kinds = [outcome.y * is_labelled]
    if outcome.last_seen is not None:
        kinds += [outcome.last_seen == 0, outcome.last_seen == outcome.stop]
    if outcome.lower is not None and outcome.upper is not None:
        bounds = outcome.lower, outcome.upper
        kinds += [*map(np.isinf, bounds), outcome.lower <= 0, outcome.lower == outcome.upper]
    codes = pd.factorize(
        np.ravel_multi_index(np.array(kinds, np.intp), [10**6, *[2] * len(kinds[1:])])
    )[0]
    one_row = np.zeros(codes.max() + 1, np.intp)
    one_row[codes] = np.arange(len(codes))
    weights, counts = (np.bincount(codes, v) for v in (outcome.weights, outcome.counts))
    tally = replace(outcome.take(one_row), weights=weights, shares=counts, trials=counts / weights)
    means = np.bincount(codes, outcome.counts * outcome.y) / counts
    return tally if is_labelled else replace(tally, y=means)


def _stacked(tallies: Sequence[Outcome]) -> Outcome:
    """Exact times in one of them are intervals of no length beside another's."""
    if any(one.last_seen is not None for one in tallies):
        tallies = [
            one if one.last_seen is not None else replace(one, last_seen=one.stop)
            for one in tallies
        ]
    names = [name for name, value in vars(tallies[0]).items() if isinstance(value, np.ndarray)]
    fields: Any = {name: np.concatenate([getattr(one, name) for one in tallies]) for name in names}
    return Outcome(**fields)
