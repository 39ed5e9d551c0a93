"""Formulas and a frame -> the design, the training rows, and what to tell the user about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import FormulaError, GamselError, listing
from gamsel.core._key import Key
from gamsel.design._assembled import Assembled
from gamsel.design._facts import row_facts
from gamsel.design._hierarchy import (
    refuse_repeats,
)
from gamsel.design._predictor import Reading, build_predictor, made_of
from gamsel.design._survey import with_design_of_sample
from gamsel.design.competing._assemble import assemble_causes
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._block import Setting
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._registry import resolve
from gamsel.formula._coding import with_reference_first
from gamsel.formula._completed import read_completed
from gamsel.formula._counting import Counting
from gamsel.formula._frame import from_origin
from gamsel.formula._parse import Formula, parse
from gamsel.formula._several import Formulas, parse_several
from gamsel.formula._table import PerRow, Table
from gamsel.formula._values import warn_of_codes, warn_of_labels
from gamsel.priors._prior import Prior
from gamsel.smooths._basis import BASES
from gamsel.terms._kinds import KINDS, covariates_of, kinds_for


class Recipe(NamedTuple):
    """All that a model is made from, but its data. Assembling one leaves the recipe as it is."""

    formulas: Formulas
    family: Any
    given: PerRow
    prior: Prior
    robust: bool


def read_formulas(
    texts: Any, frame: pd.DataFrame, scope: Mapping[str, Any], reserved: Iterable[Any]
) -> Formulas:
    """`.` leaves out those of `reserved` that are names."""
    names = [name for name in reserved if isinstance(name, str)]
    return parse_several(
        texts, lambda text: parse(text, frame, scope, kinds_for(scope), BASES, names)
    )


def assemble(
    recipe: Recipe,
    frames: Sequence[pd.DataFrame],
    missing: str,
    helpers: Sequence[str] = (),
    stands_for: Array | None = None,
) -> Assembled:
    """`helpers` are the columns that have served to impute, and are no part of the model.

    For a sample of rows, `stands_for` says how many each represents.
    """
    formulas = recipe.formulas.copy()
    table = read_completed(formulas.whole, frames, recipe.given, missing, helpers)
    table.stands_for = None if stands_for is None else stands_for[table.kept]
    formulas.drop_skipped()
    counting = Counting.of(frames[0], recipe.given, formulas.first)
    with table.naming_stray_text():
        return _assemble(formulas, table, counting, recipe.family, recipe.prior)


def _assemble(
    formulas: Formulas, table: Table, counting: Counting, chosen: Any, prior: Prior
) -> Assembled:
    for formula in formulas.each:
        refuse_repeats(formula)

    # The response comes first, because it says how much each row counts in a covariate's mean.
    formula, stack = formulas.first, table.stack
    table.evaluate(formula.response, stack.shared(table.weights[stack.first]))
    response = _response(formula, table)
    public_family = resolve(chosen, response, bool(formula.strata))
    family = FamilyInterface(public_family)
    outcome = with_design_of_sample(family.read(response), table)
    table.evaluate(formula.expressions, stack.shared(outcome.shares))
    _warn_of_codes(formulas.whole, table)
    if prior.variance is not None and (formulas.further or not family.takes_variance_prior):
        other = "one with a formula for it" if family.takes_variance_prior else repr(family.name)
        raise GamselError(f"Prior(variance=...) is for the Gaussian family, not {other}.")

    build = _of_categories if family.modelled_categories else _with_parameters
    build = assemble_causes if family.causes else build
    model = build(formulas, Reading(table, counting, response), public_family, outcome, prior)
    outcome = model.training.outcome.unweighted()
    facts = row_facts(table, outcome, model.training.frames) | family.facts(response, outcome)
    return model._replace(facts=facts | model.facts, response=response)


def _with_parameters(
    formulas: Formulas, reading: Reading, public_family: BaseFamily, outcome: Outcome, prior: Prior
) -> Assembled:
    family = FamilyInterface(public_family)
    modelled = tuple(name for name, _ in formulas.further)
    _check_parameters(modelled, family)
    first = build_predictor(formulas.first, reading, public_family, outcome, prior, modelled)
    facts, further = dict(first.facts), []
    for name, formula in formulas.further:
        parameter = family.parameter(name, first.outcome)
        other = build_predictor(
            formula, reading, parameter.as_family(), outcome, prior, (), parameter
        )
        further.append(replace(other.design, name=name))
        facts[name] = parameter.meaning
        facts |= {
            Key(name, key).text: text for key, text in other.facts.items() if key not in facts
        }
    design = replace(first.design, further=tuple(further))
    return Assembled.of(design, reading.table, first.outcome, facts, first.setting, formulas.texts)


def _of_categories(
    formulas: Formulas, reading: Reading, public_family: BaseFamily, outcome: Outcome, prior: Prior
) -> Assembled:
    family, further, facts = FamilyInterface(public_family), {}, dict[str, str]()
    each = formulas.for_each(family.modelled_categories, "categories besides the reference,")
    for name, formula in each.items():
        own = family.parameter(name, outcome)
        own = (
            own
            if prior.intercept is None
            else own._replace(mean=prior.intercept[0], sd=prior.intercept[1])
        )
        built = build_predictor(formula, reading, own.as_family(), outcome, prior, (), own)
        further[name], facts = built.design, facts | built.facts
    design, setting = made_of(reading, public_family, further), Setting(("",), prior, True)
    return Assembled.of(design, reading.table, outcome, facts, setting, formulas.texts)


def _check_parameters(names: Sequence[str], family: FamilyInterface) -> None:
    known = family.names_for_formulas
    for name in names:
        if not known:
            raise FormulaError(
                f"The {family.name} family has one predictor, and so takes one formula. Further "
                "ones are for a dispersion, the excess zeros of 'zip' and 'zinb', the causes of "
                "family='competing', or the categories of 'multinomial'."
            )
        if name not in known:
            found = f"has no parameter {name!r}" if name else "has its response in one formula"
            raise FormulaError(
                f"The {family.name} family {found}. A further formula starts with one of "
                f"{listing(list(known))}, as in '{next(iter(known))} ~ sel(x)'."
            )
    if len({known[name] for name in names}) < len(names):
        raise FormulaError(f"The formulas for {listing(names)} set one parameter twice.")


def _warn_of_codes(formula: Formula, table: Table) -> None:
    """For the numbers that the model takes as amounts, and not as labels."""
    amounts = [label for term in formula.terms for label in covariates_of(term)]
    curves = {label for term in formula.terms if KINDS[term.kind].bends for label in term.variables}
    amounts += [*(label for term in formula.plain for label in term), *formula.offsets]
    amounts += formula.times or ([] if formula.interval else formula.response[:1])
    amounts = [label for label in amounts if table.columns[label].levels is None]
    columns = table.inputs(amounts) | {
        label: table.columns[label] for label in amounts if formula.expressions[label].is_column
    }
    mentioned = " ".join(e.label for e in formula.expressions.values() if not e.is_column)
    for name, column in columns.items():
        if column.levels is not None:
            warn_of_labels(column, "")
        # A single far value does a curve little harm, and has a warning of its own there.
        warn_of_codes(column.take(table.stack.first), 2 if name in curves else 1, mentioned)


def _response(formula: Formula, table: Table) -> Response:
    subject = None if table.subject is None else table.subject.codes(table.subject.categories())
    columns = table.interval or tuple(with_reference_first(v, table) for v in formula.response)
    if formula.has_start_and_stop:
        *times, status = columns
        columns = (*from_origin(times), status)
    has_levels = not formula.form and columns[0].levels is not None
    order = table.declared_order(formula.response[0]) if has_levels else ()
    first = table.stack.first
    columns, subject = (
        tuple(c.take(first) for c in columns),
        None if subject is None else subject[first],
    )
    return Response(formula.form, columns, table.weights[first], subject, formula.censoring, order)
