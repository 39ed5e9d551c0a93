"""The chain that imputes: it draws the coefficients, and then each column's gaps in turn."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import checkpoint
from gamsel.design.imputation._covariates import Modelled
from gamsel.design.imputation._response import ResponseModel
from gamsel.design.imputation._step import Step
from gamsel.sampler._transition import Tick

_CARRIED_OVER = 0.2  # of one imputation's error into the next
_FEWEST_APART, _MOST_APART = 2, 15  # rounds
_BURN_IN = 6  # times the rounds between two imputations
_FIRST_FITS = 3  # of each regression, to the observed values alone
_FIRST_ROUNDS = 3  # under the models of the complete rows


def schedule(is_missing: Array, imputations: int) -> range:
    """The rounds that are kept. `is_missing` has the shape (columns, rows).

    A round carries over about the largest share of information that is missing (Schafer, 1997).
    That is taken to lie between the shares of the rows that lack one column, and any.
    """
    share = math.sqrt(is_missing.mean(axis=1).max() * is_missing.any(axis=0).mean())
    needed = math.log(_CARRIED_OVER) / math.log(min(share, 0.99))
    apart = min(max(math.ceil(needed), _FEWEST_APART), _MOST_APART)
    return range(_BURN_IN * apart, (_BURN_IN + imputations) * apart, apart)


def run(
    rng: np.random.Generator,
    models: Sequence[ResponseModel],
    columns: Sequence[Modelled],
    kept: range,
    tick: Tick,
) -> Iterator[list[Array]]:
    """For each round after the burn-in and each column, each gap's place among its values."""
    steps = {
        column: Step(column, columns[place + 1 :], models)
        for place, column in enumerate(columns)
        if len(column.rows)
    }
    for column in columns:
        for _ in range(_FIRST_FITS):
            column.fit(rng, only_observed=True)
        if column in steps:
            steps[column].start(rng)
    # Values that have not yet seen the response could lead the model to a false mode.
    is_complete = ~np.any([one.gap.is_open for one in columns if not one.is_helper], axis=0)
    for model in models:
        model.start(is_complete)

    for turn in range(kept[-1] + 1):
        checkpoint()
        for model in models if turn >= _FIRST_ROUNDS else ():
            if turn == _FIRST_ROUNDS:
                model.restart(rng)
            model.draw(rng)
        for column in columns:
            column.fit(rng, only_observed=turn < _FIRST_ROUNDS)
        for step in steps.values():
            step.draw(rng)
        tick(1)
        if turn >= kept.start:
            yield [column.values.codes[column.rows] for column in columns]


class Drawn(NamedTuple):
    """By column: the places that are `kept` (imputations, gaps), and their mean in every round."""

    kept: dict[Modelled, Array]
    means: dict[Modelled, Array]

    @classmethod
    def of(cls, rounds: Iterator[list[Array]], columns: Sequence[Modelled], apart: int) -> "Drawn":
        kept, means = [], []
        for turn, places in enumerate(rounds):
            kept += [places] * (turn % apart == 0)
            means.append([own.sum() / max(len(own), 1) for own in places])
        return cls(
            {column: np.array([each[j] for each in kept]) for j, column in enumerate(columns)},
            dict(zip(columns, np.transpose(means), strict=True)),
        )
