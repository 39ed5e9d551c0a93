"""Which effects are under the learned prior, and the place of each in it."""

from collections.abc import Mapping

from gamsel.core._key import Key
from gamsel.design._design import Design
from gamsel.priors._learned import MANY_TERMS, Candidate, Candidates, rate_number
from gamsel.priors._prior import Prior, sets_all_inclusions


def candidates_of(design: Design, prior: Prior) -> Candidates:
    singled_out = prior.inclusion if isinstance(prior.inclusion, Mapping) else {}
    found = {}
    for place, (predictor, own) in enumerate(design.predictors.items()):
        terms = [term for term in own.terms if term.is_selectable]
        for term in terms if _is_learned(prior, len(terms)) else ():
            has_line = False
            for effect in term.effects:
                name = Key(predictor, effect.name).text
                if effect.prior != "select" or name in singled_out:
                    continue
                rate = "modifies" if term.is_modifier else "matters"
                is_curve = effect.part == "nonlinear"
                number = rate_number(place, "curved" if is_curve else rate)
                found[name] = Candidate(number, has_line and is_curve)
                has_line = effect.part == "linear"
    return found


def _is_learned(prior: Prior, terms: int) -> bool:
    if prior.omega != "auto":
        return prior.omega == "learned"
    return terms >= MANY_TERMS and prior.kind == "nbpss" and not sets_all_inclusions(prior)
