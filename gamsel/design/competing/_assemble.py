"""Formulas -> a survival model for each cause."""

from dataclasses import replace

from gamsel.core._errors import FormulaError, listing, suggest
from gamsel.design._assembled import Assembled
from gamsel.design._design import Design
from gamsel.design._predictor import Reading, build_predictor
from gamsel.families._competing import name_of
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._block import Setting
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Outcome
from gamsel.formula._parse import Formula
from gamsel.formula._several import Formulas
from gamsel.priors._prior import Prior, for_predictor


def assemble_causes(
    formulas: Formulas, reading: Reading, public_family: BaseFamily, outcome: Outcome, prior: Prior
) -> Assembled:
    family = FamilyInterface(public_family)
    names = [name_of(cause) for cause in family.causes]
    by_cause = _formula_of_each_cause(formulas, names)
    each = zip(names, family.causes.values(), family.outcomes_of_causes(outcome), strict=True)
    built = {
        name: build_predictor(by_cause[name], reading, hazard, own, for_predictor(prior, name))
        for name, hazard, own in each
    }
    design = Design(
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
        further=tuple(replace(one.design, name=name) for name, one in built.items()),
    )
    setting = Setting(("",), prior, True)
    whole = Assembled.of(design, reading.table, outcome, {}, setting, formulas.texts)
    causes = tuple(
        whole._replace(
            design=cause,
            training=replace(whole.training, outcome=one.outcome),
            facts=one.facts,
            setting=one.setting,
        )
        for one, cause in zip(built.values(), design.further, strict=True)
    )
    return whole._replace(causes=causes)


def _formula_of_each_cause(formulas: Formulas, causes: list[str]) -> dict[str, Formula]:
    """The first formula serves each cause that no further one names."""
    names = [name for name, _ in formulas.further]
    if names and not any(names) and len(formulas.each) == len(causes):
        return dict(zip(causes, formulas.each, strict=True))
    for name in names:
        if name not in causes or names.count(name) > 1:
            raise FormulaError(
                f"Each further formula names another of the causes {listing(causes)}, as in "
                f"'{causes[-1]} ~ sel(x)'; the first serves the rest. Or give one formula with the "
                f"same Surv() for each cause, in that order. {suggest(name, causes) * bool(name)}"
            )
    return dict.fromkeys(causes, formulas.first) | dict(formulas.further)
