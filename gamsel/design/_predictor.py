"""One formula's terms -> the design of one predictor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError
from gamsel.core._options import room
from gamsel.design._design import Design
from gamsel.design._facts import formula_facts, slope_facts
from gamsel.design._hierarchy import (
    complete_hierarchy,
    main_effect_elsewhere,
    under_special_terms,
)
from gamsel.design._strata import absorbed_by, leave_to_strata, read_strata
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._parameter import Parameter
from gamsel.families.survival._baseline import typical_exits
from gamsel.formula._coding import centre_partners, code_plain, with_reference_first
from gamsel.formula._counting import Counting
from gamsel.formula._parse import Formula, TermSpec
from gamsel.formula._stack import Stack
from gamsel.formula._table import Table
from gamsel.priors._prior import Prior
from gamsel.terms._kinds import build, covariates_of, main_effects
from gamsel.terms._plain import Plain, ResponseScale
from gamsel.terms._term import Sample, Term


class Reading(NamedTuple):
    """What all the predictors of a model share."""

    table: Table
    counting: Counting
    response: Response


class Predictor(NamedTuple):
    """`outcome` has its offset and strata, and `facts` are its lines for the summary."""

    design: Design
    outcome: Outcome
    facts: dict[str, str]
    setting: Setting


def build_predictor(
    formula: Formula,
    reading: Reading,
    public_family: BaseFamily,
    outcome: Outcome,
    prior: Prior,
    modelled: tuple[str, ...] = (),
    parameter: Parameter | None = None,
) -> Predictor:
    """`modelled` names the model's further predictors; for one of those, `parameter` is its own."""
    (table, counting, response), family = reading, FamilyInterface(public_family)
    formula = replace(formula, terms=list(formula.terms))  # causes may share it
    added = complete_hierarchy(formula, table.columns)
    strata = read_strata(formula, table, family)
    absorbed = absorbed_by(strata, formula, table)
    left_out = leave_to_strata(formula, added, absorbed)
    added = [spec for spec in added if spec in formula.terms]
    offsets = [table.columns[label] for label in formula.offsets]
    stack = table.stack
    offset = sum((column.numbers() for column in offsets), stack.repeated(outcome.offset))
    outcome = _with_field(outcome, "offset", offset, stack)
    if strata.codes is not None:
        outcome = _with_field(outcome, "strata", strata.codes, stack)
    covariates = [column.take(stack.first) for column in _covariates(formula, table)]
    family.check_offsets([column.take(stack.first) for column in offsets], covariates, outcome)

    setting = Setting(strata.names or ("",), prior, bool(formula.terms or formula.plain), modelled)
    blocks = family.blocks(outcome, setting)
    level_in_blocks = any(block.replaces_intercept for block in blocks)
    sample = _sample(response, outcome, family, blocks, stack.shared(outcome.shares))

    is_conditional = family.is_relative and not family.is_survival
    reason = "within matched sets" * is_conditional
    if parameter is not None:
        reason = "in a further formula" if parameter.scale is None else f"in a {family.name} model"
    terms = _terms(formula.terms, table, replace(sample, no_correlation=reason))
    plain = _plain(formula, table, outcome, family, formula.intercept or level_in_blocks, absorbed)
    intercept = None
    if not level_in_blocks and (formula.intercept or (plain and plain.constant is not None)):
        mean, sd = prior.intercept or (family.start(outcome), np.inf)
        mean, sd = (mean, sd) if parameter is None else (parameter.mean, parameter.sd)
        intercept = Effect("Intercept", np.ones(1), "normal", mean=mean, scale=sd, is_level=True)
    if not (intercept or plain or terms or any(block.effects for block in blocks)):
        raise FormulaError("The formula has no terms and no intercept.")

    design = Design(
        public_family=public_family,
        reader=table.reader,
        intercept=intercept,
        plain=plain,
        terms=terms,
        axes={},
        blocks=blocks,
        offsets=tuple(formula.offsets),
        strata=tuple(formula.strata),
        strata_levels=strata.levels,
        time_unit=response.time_unit,
        counting=counting,
        absorbed=absorbed,
    )
    facts = formula_facts(formula, table, response, len(strata.names), added, left_out)
    return Predictor(
        design=design.with_axes(columns_for([design], table)),
        outcome=outcome,
        facts=facts | slope_facts(design, reason),
        setting=setting,
    )


def made_of(reading: Reading, public_family: BaseFamily, further: Mapping[str, Design]) -> Design:
    """A design without effects of its own, of a model with a predictor for each of some names."""
    return Design(
        public_family=public_family,
        reader=reading.table.reader,
        intercept=None,
        plain=None,
        terms=(),
        axes={},
        blocks=(),
        offsets=(),
        strata=(),
        strata_levels=(),
        time_unit=reading.response.time_unit,
        counting=reading.counting,
        further=tuple(replace(design, name=name) for name, design in further.items()),
    )


def _with_field(outcome: Outcome, name: str, stacked: Any, stack: Stack) -> Outcome:
    first = replace(outcome, **{name: stacked[stack.first]})
    return first.with_imputed(**{name: stack.imputed(stacked)})


def _covariates(formula: Formula, table: Table) -> list[Column]:
    groups = (*formula.plain, *(spec.variables for spec in formula.terms))
    labels = dict.fromkeys(label for group in groups for label in group)
    return [table.columns[label] for label in labels if label in table.columns]


def columns_for(designs: Sequence[Design], table: Table) -> dict[str, Column]:
    """Every variable, and the columns that these designs' covariates are computed from."""
    varying = [v for design in designs for term in design.varying for v in term.variables]
    return table.inputs([*(v for d in designs for v in d.covariates), *varying]) | table.columns


def _sample(
    response: Response,
    outcome: Outcome,
    family: FamilyInterface,
    blocks: Sequence[ParameterBlock],
    shares: Array,
) -> Sample:
    if not (family.is_survival and family.baseline(blocks).allows_varying):
        return Sample(shares)
    events = outcome.y == 1
    return Sample(
        shares,
        clock=family.baseline(blocks).clock,
        event_times=typical_exits(outcome)[events],
        event_weights=outcome.weights[events],
        time_unit=response.time_unit,
    )


def _terms(specs: Sequence[TermSpec], table: Table, sample: Sample) -> tuple[Term, ...]:
    splines = {label: spec.options for spec in specs for label in main_effects(spec)}
    sample, terms, width = replace(sample, splines=splines), [], 0
    for spec in specs:
        for label in covariates_of(spec):
            table.check_factor(label, sample.weights)
        options = dict(spec.options)
        if spec.by is not None:
            options["by"] = with_reference_first(spec.by, table)
        arguments = [with_reference_first(label, table) for label in spec.arguments]
        term = build(spec, sample, arguments, options)
        terms.append(term)
        width += sum(effect.width for effect in term.effects if not effect.is_grouped)
        room(8.0 * width**2, f"A model of over {width:,} columns", "Use fewer terms or a lower k.")
    return tuple(terms)


def _plain(
    formula: Formula,
    table: Table,
    outcome: Outcome,
    family: FamilyInterface,
    intercept: bool,
    absorbed: Sequence[str],
) -> Plain | None:
    labels = list(dict.fromkeys(label for term in formula.plain for label in term))
    shares = table.stack.shared(outcome.shares)
    for label in labels:
        table.check_factor(label, shares)
    elsewhere = main_effect_elsewhere(formula, labels)
    elsewhere += [
        v for v in labels if v in absorbed and v not in elsewhere and (v,) not in formula.plain
    ]
    products = code_plain(formula.plain, elsewhere, intercept, table)
    if not products:
        return None
    if intercept:
        # The strata supply a matching variable's main effect, as a special term would.
        special = [*under_special_terms(formula, labels, table.columns), *absorbed]
        products = centre_partners(products, special, table.columns, shares)
    response = None
    if family.has_scale:
        mean = family.start(replace(outcome, weights=outcome.shares))
        response = ResponseScale(mean, family.scale(outcome))
    return Plain.fit(products, table.columns, shares, intercept, response)
