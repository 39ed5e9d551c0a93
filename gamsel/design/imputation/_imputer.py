"""From a frame with gaps to completed frames. Designs that cannot be imputed are refused here."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Column, Columns
from gamsel.core._errors import DataError, FormulaError, count, quietly
from gamsel.design._assemble import Recipe, assemble
from gamsel.design._design import Design
from gamsel.design._facts import shortened
from gamsel.design._fit import Specification
from gamsel.design._prepare import prepare
from gamsel.design._strata import is_constant_within
from gamsel.design.imputation import _chain
from gamsel.design.imputation._checks import drift, roughness, stuck_rows
from gamsel.design.imputation._covariates import Modelled, in_sequence
from gamsel.design.imputation._gaps import (
    FEWEST_OBSERVED,
    USE_A_LIST,
    Gap,
    Grouping,
    filled,
    find_gap,
    find_groupings,
)
from gamsel.design.imputation._response import ResponseModel
from gamsel.design.imputation._step import not_for_all_values
from gamsel.design.imputation._structure import Structure, partners_of
from gamsel.families.survival._step import StepBaseline
from gamsel.formula import _frame
from gamsel.formula._parse import Formula
from gamsel.formula._table import across_rows, choose_rows
from gamsel.formula._values import check_factor, to_column
from gamsel.sampler._progress import Progress
from gamsel.sampler._transition import as_a_chain
from gamsel.terms._random import re
from gamsel.terms._term import Sample, Term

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
        _check_helpers(own, rows.kept, set(rows.raw))
        if not any(_frame.is_missing(series)[rows.kept].any() for series in rows.raw.values()):
            return None
        groupings, frame = find_groupings(formulas.whole, rows), frame.copy()
        lacking = {n: s for n, s in rows.raw.items() if _frame.is_missing(s)[rows.kept].any()}
        gaps = tuple(find_gap(n, s, rows.kept, groupings) for n, s in (lacking | own).items())
        first = filled(frame, {gap.name: gap.source for gap in gaps})
        start = _start(recipe, first, formulas.whole, [gap.name for gap in gaps])
        used = tuple(one._replace(codes=one.codes[rows.kept]) for one in groupings)
        imputer = cls(recipe, frame, imputations, tuple(helpers), rows.kept, gaps, used, start)
        imputer._refuse_designs()
        imputer._refuse_pairs()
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
            models = self._models(gaps)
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

        structure = Structure.of(design, columns, self._open_names)
        shared = training.outcome, self.groupings, structure
        return in_sequence(found, categorical, gaps, self.helpers, may_extend, *shared)

    @property
    def _open_names(self) -> list[str]:
        return [gap.name for gap in self.gaps if gap.is_open.any()]

    def _each_likelihood(self) -> list[Specification]:
        spec = self.start
        return (
            [spec.of(one) for one in spec.design.further] if spec.design.family.causes else [spec]
        )

    def _models(self, gaps: Sequence[Gap]) -> list[ResponseModel]:
        """Without a random intercept for its groups, what is common to a group would be inferred
        from each of its rows as if afresh. So any that is lacking is added here."""
        models = []
        for spec in self._each_likelihood():
            design, training = spec.design, spec.data()
            model = ResponseModel(design, training, spec.prior)
            for grouping in filter(partial(self._needs_intercept, gaps), self.groupings):
                codes = np.unique(grouping.codes, return_inverse=True)[1]
                if not model.terms_within(codes, ()):
                    group = Column(f"groups of {grouping.name!r}", codes.astype(float))
                    terms = self._terms_of_groups(design, group, model.columns)
                    rows = replace(training.rows, columns={**model.columns, group.label: group})
                    design = replace(design, terms=(*design.terms, *terms))
                    model = ResponseModel(design, replace(training, rows=rows), spec.prior)
            models.append(model)
        return models

    def _terms_of_groups(self, design: Design, group: Column, columns: Columns) -> list[Term]:
        """An intercept, and a slope in each partner of a column with gaps. Else a group's own
        slope would pass for exact evidence of its value."""
        sample = Sample(self.start.data().outcome.shares)
        terms = [re(sample, group, select=False)]
        for partner in partners_of(design, self._open_names):
            with suppress(FormulaError):  # it is constant in the groups, or has too many levels
                terms.append(re(sample, group, columns[partner], select=False))
        return terms

    def _needs_intercept(self, gaps: Sequence[Gap], grouping: Grouping) -> bool:
        """Whether a whole group lacks a covariate, unless its rows are one follow-up."""
        codes = np.unique(grouping.codes, return_inverse=True)[1]
        own, outcome = (
            (gap for gap in gaps if gap.name not in self.helpers),
            self.start.data().outcome,
        )
        is_several = np.bincount(codes) > 1
        lacks = any(np.any(is_several & (np.bincount(codes, ~gap.is_open) == 0)) for gap in own)
        is_repeated = outcome.stop is None or np.bincount(codes, outcome.y > 0).max() > 1
        return bool(lacks and is_repeated and grouping.role != "strata")

    def _refuse_designs(self) -> None:
        outcome = self.start.data().outcome
        for spec in self._each_likelihood():
            if spec.design.is_matched:
                _refuse("matched sets", "their rows are compared, and have no likelihood each")
        for label, expression in self.start.design.expressions.items():
            if not expression.rowwise:
                raise across_rows(label)
        for gap in (gap for gap in self.gaps if gap.is_open.any()):
            if (weighted := int(np.sum(outcome.unweighted().weights[gap.is_open] != 1))) > 0:
                reason = (
                    f"{gap.name!r} is missing in {count(weighted, 'row')} of a weight other than "
                    "1, and each occurrence needs a value of its own. Repeat those rows instead"
                )
                _refuse("rows with weights=", reason)
            if gap.name not in self.helpers:
                self._refuse_terms(gap)

    def _refuse_pairs(self) -> None:
        own = [gap for gap in self.gaps if gap.name not in self.helpers]
        for a, b in combinations(own, 2):
            if (both := int(np.sum(~a.is_open & ~b.is_open))) < FEWEST_OBSERVED:
                raise DataError(
                    f"{a.name!r} and {b.name!r} are both known in {count(both, 'row')}, so the "
                    "data cannot tell their effects apart. Leave one of them out."
                )

    def _refuse_terms(self, gap: Gap) -> None:
        outcome, name = self.start.data().outcome, gap.name
        has_spells = outcome.start is not None and outcome.subject is not None
        if has_spells and not is_constant_within(gap.unit, np.asarray(outcome.subject)):
            reason = f"{name!r} varies within subjects, and has gaps. Carry its values forward"
            _refuse("a covariate that changes during follow-up", reason)
        for spec in self._each_likelihood():
            design = spec.design
            for own in design.predictors.values():
                for label in (label for label in own.offsets if own.depends_on(label, [name])):
                    reason = f"{name!r} has gaps, and sets the response's scale. Drop those rows"
                    _refuse(f"offset({label})", reason)
            is_partial = isinstance(design.baseline_if_any, StepBaseline)
            for key, term in design.all_terms:
                if any(design.depends_on(variable, [name]) for variable in term.variables):
                    if term.is_map:
                        _refuse(key.text, f"{name!r} has gaps, and is no place by itself")
                    if term.varies_in_time and is_partial:
                        reason = f"{name!r} has gaps. Fit gamsel.Cox(baseline='spline')"
                        _refuse(f"{key.text} under the partial likelihood", reason)


def _can_compute(design: Design, name: str, values: Array) -> bool:
    """Whether every variable made from the column is sure to be a number at these values."""
    made = [label for label, expression in design.expressions.items() if name in expression.inputs]
    try:
        given = {name: Column(name, values)}
        return all(design.reader.compute(label, given).levels is None for label in made)
    except (DataError, KeyError):  # one is invalid there, or needs other columns too
        return False


def _refuse(what: str, reason: str) -> None:
    raise DataError(f"missing='impute' cannot impute for {what}: {reason}. Or i{USE_A_LIST[1:]}")


def _check_helpers(helpers: dict[str, pd.Series], kept: Array, used: set[str]) -> None:
    for name, series in helpers.items():
        if name in used:
            raise DataError(
                f"impute_with names {name!r}, which the model uses already. Take it out."
            )
        seen = series[kept & ~_frame.is_missing(series)]
        if seen.nunique() < 2:
            raise DataError(
                f"impute_with names {name!r}, which is constant or empty in the rows used."
            )
        column = to_column(seen, name, "", seen.index)
        try:
            check_factor(column, series.dtype == "category", len(seen))
        except DataError as error:
            raise DataError(f"impute_with cannot use {name!r}. {error}") from None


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
