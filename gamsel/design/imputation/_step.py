"""Draws one column's gaps, each from among its candidates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns
from gamsel.core._errors import DataError
from gamsel.design._bundles import Terms
from gamsel.design._strata import is_constant_within
from gamsel.design.imputation._covariates import Modelled, group_means
from gamsel.design.imputation._gaps import USE_A_LIST
from gamsel.design.imputation._regressions import Intercepts, OnNormalScores
from gamsel.design.imputation._response import ResponseModel, put
from gamsel.formula._reader import Reader

_LEVELS = 12  # candidates for the intercept of a group that has no observed value

Moved = dict[Modelled, Array]
"""Each column's codes, of shape (candidates, the open units of the column that is being drawn)."""


class _Outcome(NamedTuple):
    """For a later column's units: its predictor's `change`, the share of that which its intercepts
    have taken back, and the `scores` of those that follow. The first axis is the candidates'."""

    change: Array
    taken: Array
    scores: Array | None


class _Later:
    """A column that is regressed on the one being drawn, in the `units` that those gaps bear on.

    Attributes
    ----------
    places
        For each of those, its place among the open units of the drawn column.
    is_open
        Which of them lack this column too, and could follow.
    intercepts
        Its coarsest whose groups lie `within` those of the rows that move as one, if any.
    """

    def __init__(self, column: Modelled, drawn: Modelled, within: Array) -> None:
        self.column, self.regression = column, column.regression
        self.units, first = np.unique(column.gap.unit[drawn.rows], return_index=True)
        self.places, self._number = drawn.unit_of_row[first], len(drawn.units)
        can_follow = isinstance(self.regression, OnNormalScores) and len(self.units) == self._number
        self.is_open = column.gap.is_open[column.first[self.units]] & can_follow
        within = within[column.first]
        nested = [
            one
            for one in self.regression.intercepts
            if not one.is_slope and is_constant_within(within, one.group)
        ]
        self.intercepts: Intercepts | None = min(nested, key=lambda i: len(i.levels), default=None)

    def holds_back(self, drawn: Modelled) -> bool:
        """Whether its own imputed values leave the drawn column under half of its freedom."""
        if not (self.is_open.any() and isinstance(self.regression, OnNormalScores)):
            return False
        return bool(self.column.effect_of(drawn)[drawn.codes()].std() > self.regression.typical_sd)

    def attempt(self, moved: Moved, follows: bool) -> tuple[Array, _Outcome]:
        """Its log density for each candidate and open unit. If it `follows`, it joins `moved`."""
        column, change = self.column, np.zeros(1)
        for one in (one for one in moved if one in column.tables):
            effect, present = column.effect_of(one), one.values.codes[column.first[self.units]]
            change = change + effect[moved[one][:, self.places]] - effect[present]
        taken, logs = np.zeros(1), np.zeros(1)
        if (own := self.intercepts) is not None:
            group = own.group[self.units]
            taken = own.shrinkage[group] * _mean_in_group(group, change)
            squares = np.sum((own.levels[group] - taken) ** 2 / own.variances, axis=-1)
            change, logs = change - taken, squares / (-2 * np.bincount(group)[group])
        density = self.regression.log_density(self.units, column.codes(self.units), change)
        scores = None
        if follows and self.is_open.any() and isinstance(self.regression, OnNormalScores):
            scores, density = self.regression.following(self.units, change), density * ~self.is_open
            codes = np.where(
                self.is_open, self.regression.codes_of(scores), column.codes(self.units)
            )
            moved[column] = codes[:, self.places.argsort()]
        return _sums(self.places, logs + density), _Outcome(change, taken, scores)

    def accept(self, outcome: _Outcome, chosen: Array) -> None:
        at = chosen[self.places], np.arange(len(self.units))
        self.regression.predictor[self.units] += outcome.change[at]
        if (own := self.intercepts) is not None:
            group = own.group[self.units]
            own.levels[group] = own.levels[group] - outcome.taken[at]
        if outcome.scores is not None and isinstance(self.regression, OnNormalScores):
            self.regression.scores[self.units[self.is_open]] = outcome.scores[at][self.is_open]


def _sums(places: Array, values: Array) -> Array:
    """Of each row of `values`, by their places."""
    number = places.max() + 1
    flat = places + number * np.arange(len(values))[:, None]
    return np.bincount(flat.ravel(), values.ravel()).reshape(len(values), number)


def _mean_in_group(group: Array, values: Array) -> Array:
    """For `values` of shape (candidates, units, k)."""
    compact = np.unique(group, return_inverse=True)[1]
    by_unit = values.swapaxes(0, 1)
    means = group_means(compact) @ by_unit.reshape(len(group), -1)
    return means[compact].reshape(by_unit.shape).swapaxes(0, 1)


class _Block(NamedTuple):
    """Rows that move as one: the `later` columns as they see that, and for each model of the
    response the re() `terms` that can make up for it."""

    later: list[_Later]
    terms: list[Terms]


class Step:
    """For one `column`, given the `later` ones and the models of the response."""

    def __init__(
        self, column: Modelled, later: Sequence[Modelled], models: Sequence[ResponseModel]
    ) -> None:
        self.column, self.models = column, [] if column.is_helper else models
        self.reader, self.observed = models[0].design.reader, models[0].columns
        self._inputs = {label: self._inputs_of(label) for label in self.observed}
        for one in (column, *later):
            self.observed = {**self.observed, **self._with_tails(one)}
        made = [label for label, inputs in self._inputs.items() if column.gap.name in inputs]

        def block(within: Array, is_of_groups: bool) -> _Block:
            """Given its group's effects, a value that is common to the group could hardly move."""
            return _Block(
                [_Later(one, column, within) for one in later if column in one.tables],
                [m.terms_within(within, made) if is_of_groups else [] for m in self.models],
            )

        self.of_units = block(column.gap.unit, column.gap.within is not None)
        self.of_whole_groups = [
            (intercepts, is_lacking, block(intercepts.group[column.gap.unit], True))
            for intercepts, is_lacking in column.lacking_whole()
        ]

    def start(self, rng: np.random.Generator) -> None:
        """Draw from its regression alone."""
        column = self.column
        codes, log_weights = column.regression.candidates(
            rng, column.units, column.codes(column.units)
        )
        drawn = codes[
            _choose(rng, log_weights + column.values.log_doubts[codes]),
            np.arange(len(column.units)),
        ]
        column.values.codes[column.rows] = drawn[column.unit_of_row]
        changed = self._variables({column: drawn[None]})
        for model in self.models:
            model.columns = {**model.columns, **self._placed(model, changed)}

    def draw(self, rng: np.random.Generator) -> None:
        later, terms = self.of_units
        self._draw_units(rng, _Block(later, [[] for _ in terms]), follow=False)
        follow = any(one.holds_back(self.column) for one in later)
        if follow or any(terms):
            self._draw_units(rng, self.of_units, follow)
        for intercepts, is_lacking, block in self.of_whole_groups:
            self._draw_groups(rng, intercepts, is_lacking, block)

    def _draw_units(self, rng: np.random.Generator, block: _Block, follow: bool) -> None:
        column, regression = self.column, self.column.regression
        codes, log_weights = regression.candidates(rng, column.units, column.codes(column.units))
        self._choose_among(rng, codes, log_weights, np.arange(len(column.units)), block, follow)
        if isinstance(regression, OnNormalScores):
            regression.redraw(rng, column.units, column.codes(column.units))

    def _draw_groups(
        self, rng: np.random.Generator, intercepts: Intercepts, is_lacking: Array, block: _Block
    ) -> None:
        """Where a group has no observed value, its intercept and its values hold each other in
        place. So they move together, to the present intercept or to one drawn from its prior."""
        column, regression, units = self.column, self.column.regression, self.column.units
        group, present = intercepts.group[units], column.codes(units)
        fresh = rng.normal(0, np.sqrt(intercepts.variances), (_LEVELS, *intercepts.levels.shape))
        shifts = (fresh - intercepts.levels) * is_lacking[:, None]
        shifts[0] = 0
        change = shifts[:, group] * intercepts.loading[units]
        codes = np.where(
            change.any(axis=-1), regression.carried(rng, units, present, change), present
        )
        sets = np.unique(group, return_inverse=True)[1]
        chosen = self._choose_among(rng, codes, np.zeros(codes.shape), sets, block, follow=True)
        change = change[chosen, np.arange(len(units))]
        if isinstance(regression, OnNormalScores):
            regression.scores[units] = regression.following(units, change)
        regression.predictor[units] += change
        intercepts.levels[group] = intercepts.levels[group] + shifts[chosen, group]

    def _choose_among(
        self,
        rng: np.random.Generator,
        codes: Array,
        log_weights: Array,
        sets: Array,
        block: _Block,
        follow: bool,
    ) -> Array:
        """Take one candidate for each of the `sets` of open units. Returns each unit's.

        With `follow`, later columns' imputed values keep their residuals, and so move along.
        """
        column, rows = self.column, self.column.rows
        moved: Moved = {column: codes}
        attempts = [one.attempt(moved, follow) for one in block.later]
        changed = self._variables(moved)
        pairs = zip(self.models, block.terms, strict=True)
        trials = [model.attempt(rng, rows, changed, terms) for model, terms in pairs]
        log_weights = log_weights + sum(logs for logs, _ in attempts)
        log_weights += sum(one.values.log_doubts[own] for one, own in moved.items())
        log_weights += sum(_sums(column.unit_of_row, trial.log_likelihood) for trial in trials)

        chosen = _choose(rng, _sums(sets, log_weights))[sets]
        of_rows = chosen[column.unit_of_row]
        for one, (_, outcome) in zip(block.later, attempts, strict=True):
            one.accept(outcome, chosen)
        for each, own in moved.items():
            each.values.codes[rows] = own[of_rows, column.unit_of_row]
        taken = {k: c.take(of_rows * len(rows) + np.arange(len(rows))) for k, c in changed.items()}
        for model, trial in zip(self.models, trials, strict=True):
            model.accept(trial, of_rows, self._placed(model, taken))
        return chosen

    def _with_tails(self, column: Modelled) -> dict[str, Column]:
        """Its variables, with a further row for each value beyond the observed ones."""
        name, beyond = column.gap.name, np.append(column.values.below, column.values.above)
        found = {}
        for label in (label for label, inputs in self._inputs.items() if inputs == [name]):
            if len(beyond):
                own, new = self.observed[label], Column(name, beyond)
                new = new if label == name else _computed(self.reader, label, {name: new}, own)
                found[label] = replace(own, values=np.concatenate([own.values, new.values]))
        return found

    def _placed(self, model: ResponseModel, of_gaps: Columns) -> dict[str, Column]:
        return {k: put(model.columns[k], self.column.rows, new) for k, new in of_gaps.items()}

    def _inputs_of(self, label: str) -> list[str]:
        expressions = self.reader.expressions
        return expressions[label].inputs if label in expressions else [label]

    def _variables(self, moved: Moved) -> dict[str, Column]:
        """Those made from the `moved` columns, in the rows with gaps, candidate by candidate."""
        rows, places = self.column.rows, self.column.unit_of_row
        donors = {
            one.gap.name: one.donors[codes[:, places]].ravel() for one, codes in moved.items()
        }
        made = {
            label: inputs for label, inputs in self._inputs.items() if donors.keys() & set(inputs)
        }
        found = {
            label: self.observed[label].take(donors[inputs[0]])
            for label, inputs in made.items()
            if len(inputs) == 1
        }
        for label in [label for label in made if label not in found] if self.models else ():
            present, again = self.models[0].columns, np.tile(rows, len(moved[self.column]))
            inputs = {name: present[name].take(again) for name in made[label] if name in present}
            found[label] = _computed(self.reader, label, inputs | found, present[label])
        return found


def _choose(rng: np.random.Generator, log_weights: Array) -> Array:
    noisy = log_weights + rng.gumbel(size=log_weights.shape)
    return np.where(np.isnan(noisy), -np.inf, noisy).argmax(axis=0)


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
