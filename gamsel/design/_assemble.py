"""A formula and a frame -> the design, the training rows, and what to tell the user about them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError, GamselError
from gamsel.core._options import room
from gamsel.design._design import Design
from gamsel.design._facts import formula_facts, row_facts
from gamsel.design._hierarchy import (
    complete_hierarchy,
    main_effect_elsewhere,
    refuse_repeats,
    under_special_terms,
)
from gamsel.design._rows import Rows, Training
from gamsel.design._strata import absorbed_by, leave_to_strata, read_strata
from gamsel.families._block import ParameterBlock, Setting
from gamsel.families._interface import FamilyInterface
from gamsel.families._outcome import Outcome, Response
from gamsel.families._registry import resolve
from gamsel.families.survival._baseline import typical_exits
from gamsel.formula._coding import centre_partners, code_plain, with_reference_first
from gamsel.formula._counting import Counting
from gamsel.formula._frame import as_frame, from_origin
from gamsel.formula._parse import Formula, TermSpec, parse
from gamsel.formula._table import PerRow, Table, read_training
from gamsel.formula._values import warn_of_codes, warn_of_labels
from gamsel.priors._prior import Prior
from gamsel.smooths._basis import BASES
from gamsel.terms._kinds import KINDS, build, covariates_of, kinds_for, main_effects
from gamsel.terms._plain import Plain, ResponseScale
from gamsel.terms._term import Sample, Term


class Latitude(NamedTuple):
    """What the user left open about the terms, by their places.

    `rebuild` makes the terms again, with a `k` for some of them.
    """

    basis: list[int]
    size: list[int]
    rebuild: Callable[[Mapping[int, int]], tuple[Term, ...]]


class Assembled(NamedTuple):
    """`facts` are the lines for the head of the summary, and `cluster` names the clusters."""

    design: Design
    training: Training
    facts: dict[str, str]
    setting: Setting
    cluster: str
    latitude: Latitude


def assemble(
    text: str,
    data: Any,
    family: Any,
    given: PerRow,
    prior: Prior,
    missing: str,
    scope: Mapping[str, Any],
) -> Assembled:
    frame = as_frame(data)
    reserved = [name for name in given if isinstance(name, str)]
    formula = parse(text, frame, scope, kinds_for(scope), BASES, reserved)
    table = read_training(formula, frame, given, missing)
    counting = Counting.of(frame, given, formula.times)
    with table.naming_stray_text():
        return _assemble(formula, table, counting, family, prior)


def _assemble(
    formula: Formula, table: Table, counting: Counting, chosen: Any, prior: Prior
) -> Assembled:
    added = complete_hierarchy(formula)
    refuse_repeats(formula)

    # The response comes first, because it says how much each row counts in a covariate's mean.
    table.evaluate(formula.response, table.weights)
    response = _response(formula, table)
    public_family = resolve(chosen, response, bool(formula.strata))
    family = FamilyInterface(public_family)
    outcome = _with_design_of_sample(family.read(response), table)
    table.evaluate(formula.expressions, outcome.shares)
    _warn_of_codes(formula, table)

    strata = read_strata(formula, table, family)
    absorbed = absorbed_by(strata, formula, table)
    left_out = leave_to_strata(formula, added, absorbed)
    added = [spec for spec in added if spec in formula.terms]
    offsets = [table.columns[label] for label in formula.offsets]
    outcome = replace(outcome, offset=sum((c.numbers() for c in offsets), outcome.offset))
    outcome = outcome if strata.codes is None else replace(outcome, strata=strata.codes)
    family.check_offsets(offsets, outcome)
    if prior.variance is not None and not family.takes_variance_prior:
        raise GamselError(f"Prior(variance=...) is for the Gaussian family, not {family.name!r}.")

    setting = Setting(strata.names or ("",), prior, bool(formula.terms or formula.plain))
    blocks = family.blocks(outcome, setting)
    level_in_blocks = any(block.replaces_intercept for block in blocks)
    sample = _sample(response, outcome, family, blocks)

    def rebuild(sizes: Mapping[int, int]) -> tuple[Term, ...]:
        specs = [
            replace(spec, options=spec.options | {"k": sizes[i]}) if i in sizes else spec
            for i, spec in enumerate(formula.terms)
        ]
        return _terms(specs, table, sample)

    terms = rebuild({})
    plain = _plain(formula, table, outcome, family, formula.intercept or level_in_blocks, absorbed)
    intercept = None
    if not level_in_blocks and (formula.intercept or (plain and plain.constant is not None)):
        mean, sd = prior.intercept or (family.start(outcome), np.inf)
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
    varying = [variable for term in design.varying for variable in term.variables]
    columns = table.inputs([*design.covariates, *varying]) | table.columns
    rows = Rows(columns, table.index, np.ones(len(outcome.y), dtype=bool))
    subjects = () if table.subject is None else table.subject.categories()
    facts = row_facts(table, outcome.unweighted()) | family.facts(response, outcome.unweighted())
    facts |= formula_facts(table, response, len(strata.names), added, left_out)
    options = [spec.options for spec in formula.terms]
    any_basis = [i for i, given in enumerate(options) if given.get("bs") in (None, "auto")]
    any_size = [i for i in any_basis if options[i].get("k") is None]
    return Assembled(
        design=design.with_axes(columns),
        training=Training(rows, outcome, subjects),
        facts=facts,
        setting=setting,
        cluster="" if table.cluster is None else table.cluster.label,
        latitude=Latitude(any_basis, any_size, rebuild),
    )


def _with_design_of_sample(outcome: Outcome, table: Table) -> Outcome:
    """With its clusters and sampling weights."""
    if table.cluster is not None:
        outcome = replace(outcome, cluster=table.cluster.codes(table.cluster.categories()))
    if table.sampling is None:
        return outcome
    sampling = table.sampling / np.average(table.sampling, weights=outcome.weights)
    weights, shares = outcome.weights * sampling, outcome.shares * sampling
    return replace(outcome, weights=weights, shares=shares, sampling=sampling)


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
        warn_of_codes(column, 2 if name in curves else 1, mentioned)


def _response(formula: Formula, table: Table) -> Response:
    subject = None if table.subject is None else table.subject.codes(table.subject.categories())
    columns = table.interval or tuple(with_reference_first(v, table) for v in formula.response)
    if formula.has_start_and_stop:
        *times, status = columns
        columns = (*from_origin(times), status)
    return Response(formula.form, columns, table.weights, subject, formula.censoring)


def _sample(
    response: Response,
    outcome: Outcome,
    family: FamilyInterface,
    blocks: Sequence[ParameterBlock],
) -> Sample:
    if not (family.is_survival and family.baseline(blocks).allows_varying):
        return Sample(outcome.shares)
    events = outcome.y == 1
    return Sample(
        outcome.shares,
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
    for label in labels:
        table.check_factor(label, outcome.shares)
    elsewhere = main_effect_elsewhere(formula, labels)
    elsewhere += [
        v for v in labels if v in absorbed and v not in elsewhere and (v,) not in formula.plain
    ]
    products = code_plain(formula.plain, elsewhere, intercept, table)
    if not products:
        return None
    if intercept:
        special = under_special_terms(formula, labels, table.columns)
        products = centre_partners(products, special, table.columns, outcome.shares)
    response = None
    if family.has_scale:
        mean = np.average(outcome.y - outcome.offset, weights=outcome.shares)
        response = ResponseScale(float(mean), family.scale(outcome))
    return Plain.fit(products, table.columns, outcome.shares, intercept, response)
