"""The chain that imputes: it draws the coefficients, and then each column's gaps in turn."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import checkpoint
from gamsel.core._column import Column, Columns
from gamsel.core._errors import DataError
from gamsel.design.imputation._covariates import Incomplete
from gamsel.design.imputation._gaps import USE_A_LIST
from gamsel.design.imputation._response import ResponseModel, put
from gamsel.formula._reader import Reader
from gamsel.sampler._transition import Tick

_CARRIED_OVER = 0.2  # of one imputation's error into the next
_FEWEST_APART, _MOST_APART = 2, 15  # rounds
_BURN_IN = 6  # times the rounds between two imputations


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
    incomplete: Sequence[Incomplete],
    kept: range,
    tick: Tick,
) -> Iterator[list[Array]]:
    """For each round `kept` and each column, the row that each gap takes its value from."""
    steps = [_Step(column, models) for column in incomplete]
    for turn in range(kept[-1] + 1):
        checkpoint()
        for model in models:
            if turn in (0, kept[0] // 2):  # the random start dilutes every effect
                model.restart(rng)
            model.draw(rng)
        for step in steps:
            step.draw(rng)
        tick(1)
        if turn in kept:
            yield [column.donors[column.own.codes[column.rows]] for column in incomplete]


class _Step:
    """Draws one column's gaps, each from among its candidates."""

    def __init__(self, column: Incomplete, models: Sequence[ResponseModel]) -> None:
        self.column, self.name = column, column.gap.name
        self.models = [] if column.is_helper else models
        self.reader, self.observed = models[0].design.reader, models[0].columns
        self.labels = [label for label in self.observed if self.name in self._inputs(label)]
        # Given its group's intercept, a value that is constant in the group could hardly move.
        intercepts = [
            column.gap.within and model.intercept_within(column.gap.unit) for model in self.models
        ]
        self.ways = [[None] * len(self.models)] + [intercepts] * any(intercepts)

    def draw(self, rng: np.random.Generator) -> None:
        column, rows = self.column, self.column.rows
        for intercepts in self.ways:
            codes, log_weights = column.candidates(rng)
            changed = self._variables(column.donors[codes[:, column.unit_of_row]])
            pairs = zip(self.models, intercepts, strict=True)
            trials = [model.attempt(rng, rows, changed, moving) for model, moving in pairs]
            for trial in trials:
                log_weights = log_weights + self._by_unit(trial.log_likelihood)
            noisy = np.where(
                np.isnan(log_weights), -np.inf, log_weights + rng.gumbel(size=codes.shape)
            )
            chosen = noisy.argmax(axis=0)
            column.accept(codes[chosen, np.arange(len(chosen))])
            of_rows = chosen[column.unit_of_row]
            places = of_rows * len(rows) + np.arange(len(rows))
            for model, trial in zip(self.models, trials, strict=True):
                new = {k: put(model.columns[k], rows, c.take(places)) for k, c in changed.items()}
                model.accept(trial, of_rows, new)

    def _by_unit(self, of_rows: Array) -> Array:
        if self.column.gap.within is None:
            return of_rows
        return np.array([np.bincount(self.column.unit_of_row, values) for values in of_rows])

    def _inputs(self, label: str) -> list[str]:
        expressions = self.reader.expressions
        return expressions[label].inputs if label in expressions else [label]

    def _variables(self, donors: Array) -> dict[str, Column]:
        """Those made from the column, for `donors` (candidates, rows), candidate by candidate."""
        alone = [label for label in self.labels if len(self._inputs(label)) == 1]
        found = {label: self.observed[label].take(donors.ravel()) for label in alone}
        again = np.tile(self.column.rows, len(donors))
        for label in (label for label in self.labels if label not in alone):
            present = self.models[0].columns
            inputs = {n: present[n].take(again) for n in self._inputs(label) if n in present}
            found[label] = _computed(self.reader, label, inputs | found, present[label])
        return found


def _computed(reader: Reader, label: str, inputs: Columns, like: Column) -> Column:
    try:
        column = reader.compute(label, inputs)
        return (
            column if like.levels is None else Column(label, column.codes(like.levels), like.levels)
        )
    except (DataError, KeyError):
        raise not_for_all_values(label) from None


def not_for_all_values(label: str) -> DataError:
    return DataError(
        f"missing='impute' draws each column of {label!r} from its own observed values, and the "
        "model cannot use some combinations of those. Compute it as a column of the data, which "
        f"is then imputed itself. Or i{USE_A_LIST[1:]}"
    )
