"""Which fold holds out each row."""

from collections.abc import Iterator

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError
from gamsel.design._design import Design
from gamsel.design._observed import variables_of
from gamsel.design._rows import Training
from gamsel.terms._mrf import Regions


def held_shares(
    design: Design, training: Training, units: tuple[Array, Array], folds: int, seed: int
) -> Array:
    """Of shape (rows, folds): the share of a row's weight that each fold holds out.

    Units are dealt out in the order of their response, so that the folds are alike in it. The
    occurrences of a repeated unit fall at random, as separate rows would.
    """
    (unit, frequencies), rng = units, np.random.default_rng(seed)
    occurrences = np.ceil(frequencies.round(9)).astype(np.int64).clip(1)
    if occurrences.sum() < 2 * folds:
        raise DataError(
            f"{folds} folds need {2 * folds} independent rows, subjects, clusters or matched sets, "
            f"and there are {occurrences.sum():,}. Ask for fewer folds."
        )
    response = np.bincount(unit, training.outcome.y) / np.bincount(unit)
    order = np.lexsort((rng.random(len(response)), response, occurrences > 1))
    rounds = rng.permuted(np.tile(np.arange(folds), (len(order) // folds + 1, 1)), axis=1)
    shares, repeated = np.zeros((len(order), folds)), occurrences > 1
    shares[order, rounds.ravel()[: len(order)]] = 1
    counts = rng.multinomial(occurrences[repeated], np.full(folds, 1 / folds))
    shares[repeated] = counts / occurrences[repeated, None]
    # A fold that held out every row of a level could not predict those rows, so they train it.
    for codes in _levels(design, training):
        for fold in shares.T:
            is_left = np.bincount(codes, 1 - fold[unit]) > 0
            fold[unit[~is_left[codes]]] = 0
    return shares[unit]


def _levels(design: Design, training: Training) -> Iterator[Array]:
    """The codes of each variable whose every level a model must have seen."""
    designs = design.predictors.values()
    may_be_new = {label for one in designs if one.is_matched for label in one.strata}
    for _, term in design.all_terms:
        if term.spread_name is not None or isinstance(term, Regions):
            may_be_new.add(term.variables[0])
    may_be_new -= {label for one in designs for label in one.plain_variables}
    strata = {label for one in designs for label in one.strata}
    for label in variables_of(design):
        column = training.rows.columns[label]
        if label not in may_be_new and not column.parts:
            values, codes = np.unique(column.values, return_inverse=True)
            if column.levels is not None or len(values) == 2 or label in strata:
                yield codes
    for one in designs:
        if len(one.strata) > 1 and not one.is_matched:
            yield one.profiles(training.rows.columns, training.rows.number).strata
    if design.family.categories or design.family.causes:
        yield np.unique(training.outcome.y, return_inverse=True)[1]
