"""From a frame with gaps to completed frames."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._errors import DataError, quietly
from gamsel.design._assemble import Recipe, assemble
from gamsel.design._design import Design
from gamsel.design._facts import shortened
from gamsel.design._fit import Specification
from gamsel.design._prepare import prepare
from gamsel.design.imputation import _chain
from gamsel.design.imputation._checks import drift, roughness, stuck_rows
from gamsel.design.imputation._covariates import Modelled, in_sequence
from gamsel.design.imputation._gaps import (
    Gap,
    Grouping,
    filled,
    find_gap,
    find_groupings,
)
from gamsel.design.imputation._groups import response_models
from gamsel.design.imputation._refusals import check_helpers, refuse_designs, refuse_pairs
from gamsel.design.imputation._step import not_for_all_values
from gamsel.design.imputation._structure import Structure
from gamsel.formula import _frame
from gamsel.formula._parse import Formula
from gamsel.formula._table import choose_rows
from gamsel.sampler._progress import Progress
from gamsel.sampler._transition import as_a_chain

_STREAM = 7_000_006
_MOST_LEVELS = 100  # of a complete factor, for it to be a predictor of the gaps


class Imputations(NamedTuple):
    """The `frames` have all the rows and columns of the data. For `stuck`, see `stuck_rows`."""

    frames: list[pd.DataFrame]
    stuck: dict[str, Array]
    cautions: list[str]


@dataclass(frozen=True, eq=False)
class Imputer:
    """`start` is the model on a random first filling of the `frame`, whose rows `kept` it uses."""

    recipe: Recipe
    frame: pd.DataFrame
    imputations: int
    helpers: tuple[str, ...]
    kept: Array
    gaps: tuple[Gap, ...]
    groupings: tuple[Grouping, ...]
    start: Specification

    @classmethod
    def of(
        cls, recipe: Recipe, frame: pd.DataFrame, imputations: int, helpers: Sequence[str]
    ) -> "Imputer | None":
        """None if no covariate has a gap in the rows used."""
        formulas = recipe.formulas.copy()
        with quietly():
            rows = choose_rows(formulas.whole, frame, recipe.given, "impute")
        own = {name: _frame.lookup(frame, name) for name in helpers}
        check_helpers(own, rows.kept, set(rows.raw))
        if not any(_frame.is_missing(series)[rows.kept].any() for series in rows.raw.values()):
            return None
        groupings, frame = find_groupings(formulas.whole, rows), frame.copy()
        lacking = {n: s for n, s in rows.raw.items() if _frame.is_missing(s)[rows.kept].any()}
        gaps = tuple(find_gap(n, s, rows.kept, groupings) for n, s in (lacking | own).items())
        first = filled(frame, {gap.name: gap.source for gap in gaps})
        start = _start(recipe, first, formulas.whole, [gap.name for gap in gaps])
        used = tuple(one._replace(codes=one.codes[rows.kept]) for one in groupings)
        refuse_designs(start, gaps, helpers)
        refuse_pairs([gap for gap in gaps if gap.name not in helpers])
        imputer = cls(recipe, frame, imputations, tuple(helpers), rows.kept, gaps, used, start)
        return replace(imputer, start=replace(start, facts=start.facts | imputer.facts))

    @property
    def facts(self) -> dict[str, str]:
        own = (gap for gap in self.gaps if gap.name not in self.helpers)
        columns = shortened([gap.describe(self.kept) for gap in own])
        helpers = f"; with the help of {shortened(self.helpers)}" * bool(self.helpers)
        return {"Imputed": f"{self.imputations} times, from the model: {columns}{helpers}"}

    def draw(self, seed: int, show: bool | None) -> Imputations:
        gaps = [gap for gap in self.gaps if gap.is_open.any()]
        sources = {gap.name: gap.source for gap in self.gaps}
        if all(gap.name in self.helpers for gap in gaps):  # other rows of each group have the rest
            return Imputations([filled(self.frame, sources)], {}, [])
        columns = self._modelled(filled(self.frame, sources))
        rounds = _chain.schedule(np.array([gap.is_open for gap in gaps]), self.imputations)
        rng = np.random.default_rng([_STREAM, seed])
        with closing(Progress(rounds[-1] + 1, show, "Imputing")) as progress, quietly():
            models = response_models(self.start, gaps, self.helpers, self.groupings)
            run = _chain.run(rng, models, columns, rounds, progress)
            chain = as_a_chain(lambda: _chain.Drawn.of(run, columns, rounds.step))
        frames = [
            self._completed(
                {column: column.donors[codes[k]] for column, codes in chain.kept.items()}
            )
            for k in range(self.imputations)
        ]
        return Imputations(
            frames, stuck_rows(chain), drift(chain) + roughness(chain, self.groupings)
        )

    def _completed(self, donors: dict[Modelled, Array]) -> pd.DataFrame:
        places, frame = np.flatnonzero(self.kept), self.frame.copy(deep=False)
        for column, own in donors.items():
            name, source, rows = column.gap.name, column.gap.source.copy(), places[column.rows]
            is_seen, beyond = own < len(places), np.append(column.values.below, column.values.above)
            source[rows[is_seen]] = source[places[own[is_seen]]]
            values = self.frame[name].array.take(source)
            if not is_seen.all():
                values[rows[~is_seen]] = pd.array(beyond[own[~is_seen] - len(places)], values.dtype)
            frame[name] = values
        modelled = {column.gap.name for column in donors}
        return filled(frame, {g.name: g.source for g in self.gaps if g.name not in modelled})

    def _modelled(self, first: pd.DataFrame) -> list[Modelled]:
        design, training = self.start.design, self.start.data()
        designs, columns = design.predictors.values(), training.rows.columns
        labels = [v for one in designs for term in one.terms for v in term.variables]
        labels += [v for one in designs for v in (*one.covariates, *one.strata)]
        terms = [term for _, term in design.all_terms]
        of_groups = {term.axes[0].key for term in terms if term.spread_name or term.on_graph}
        as_factors = {design.covariate_of(v) for v in labels if columns[v].levels is not None}
        names = [n for v in labels if v not in of_groups for n in design.expressions[v].inputs]
        lacking, found = {gap.name for gap in self.gaps}, {}
        for name in dict.fromkeys([*names, *self.helpers]):
            found[name] = _frame.as_column(_frame.lookup(first, name)[self.kept], name)
        categorical = {n for n, c in found.items() if c.levels is not None or n in as_factors}
        for name in categorical - lacking:
            if len(found[name].categories()) > _MOST_LEVELS:
                del found[name]
        gaps = [gap for gap in self.gaps if gap.is_open.any() or gap.name in self.helpers]

        def may_extend(name: str, values: Array) -> bool:
            is_float = pd.api.types.is_float_dtype(first[name].dtype)
            return is_float and name not in self.helpers and _can_compute(design, name, values)

        open_names = [gap.name for gap in self.gaps if gap.is_open.any()]
        structure = Structure.of(design, columns, open_names)
        shared = training.outcome, self.groupings, structure
        return in_sequence(found, categorical, gaps, self.helpers, may_extend, *shared)


def _can_compute(design: Design, name: str, values: Array) -> bool:
    """Whether every variable made from the column is sure to be a number at these values."""
    made = [label for label, expression in design.expressions.items() if name in expression.inputs]
    try:
        given = {name: Column(name, values)}
        return all(design.reader.compute(label, given).levels is None for label in made)
    except (DataError, KeyError):  # one is invalid there, or needs other columns too
        return False


def _start(recipe: Recipe, first: pd.DataFrame, formula: Formula, gaps: list[str]) -> Specification:
    """What it would warn of is said of the completed frames, later."""
    try:
        with quietly():
            return prepare(assemble(recipe, [first], "drop"), recipe.robust)[0]
    except DataError as error:
        for label, expression in formula.expressions.items():
            is_mixed = len(expression.inputs) > 1 and set(expression.inputs) & set(gaps)
            if is_mixed and str(error).startswith(f"{label!r} is "):
                raise not_for_all_values(label) from error
        raise
