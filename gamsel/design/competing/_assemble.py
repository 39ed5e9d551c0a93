"""Formulas -> a survival model for each cause."""

from dataclasses import replace

from gamsel.design._assembled import Assembled
from gamsel.design._predictor import Reading, build_predictor, made_of
from gamsel.families._competing import name_of
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._block import Setting
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Outcome
from gamsel.formula._several import Formulas
from gamsel.priors._prior import Prior, for_predictor


def assemble_causes(
    formulas: Formulas, reading: Reading, public_family: BaseFamily, outcome: Outcome, prior: Prior
) -> Assembled:
    family = FamilyInterface(public_family)
    names = [name_of(cause) for cause in family.causes]
    by_cause = formulas.for_each(names, "causes")
    each = zip(names, family.causes.values(), family.outcomes_of_causes(outcome), strict=True)
    built = {
        name: build_predictor(by_cause[name], reading, hazard, own, for_predictor(prior, name))
        for name, hazard, own in each
    }
    design = made_of(reading, public_family, {name: one.design for name, one in built.items()})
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
