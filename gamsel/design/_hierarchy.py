"""Which covariates have a main effect, and that none has two."""

from collections.abc import Hashable, Iterator, Sequence

from gamsel.core._column import Columns
from gamsel.core._errors import FormulaError
from gamsel.formula._parse import Formula, TermSpec
from gamsel.terms._interaction import is_continuous
from gamsel.terms._kinds import KINDS, Role, covariates_of, main_effects, role_of


def main_covariates(formula: Formula) -> list[tuple[str, str]]:
    """Each main effect's covariate, with the term as written."""
    found = [(label, str(term)) for term in formula.terms for label in main_effects(term)]
    found += [(term[0], term[0]) for term in formula.plain if len(term) == 1]
    found += [(label, f"strata({label})") for label in formula.strata]
    return [(formula.expressions[label].covariate, written) for label, written in found]


def main_effect_elsewhere(formula: Formula, labels: Sequence[str]) -> list[str]:
    """Those of the plain terms' variables whose main effect is a special term or the strata."""
    elsewhere = {covariate for covariate, _ in main_covariates(formula)} - _plain_mains(formula)
    return [label for label in labels if formula.expressions[label].covariate in elsewhere]


def under_special_terms(formula: Formula, labels: Sequence[str], columns: Columns) -> list[str]:
    """Those of the plain terms' variables whose main effect only a special term can supply.

    A curve in x supplies that of log(x) too, and a factor g that of g == "a".
    """
    expressions, exact, any_function = formula.expressions, set(), []
    for term in formula.terms:
        for label in main_effects(term):
            exact.add(expressions[label].covariate)
            keeps_detail = not expressions[label].computes or is_continuous(columns[label])
            if KINDS[term.kind].bends and keeps_detail and len(expressions[label].inputs) == 1:
                any_function.append(expressions[label].inputs)
    return [
        label
        for label in labels
        if expressions[label].covariate not in _plain_mains(formula)
        and (expressions[label].covariate in exact or expressions[label].inputs in any_function)
    ]


def _plain_mains(formula: Formula) -> set[str]:
    return {formula.expressions[term[0]].covariate for term in formula.plain if len(term) == 1}


def complete_hierarchy(formula: Formula, columns: Columns) -> list[TermSpec]:
    """Add each main effect that an interaction leaves to a term that is not there."""
    present, added = {covariate for covariate, _ in main_covariates(formula)}, []
    present |= {formula.expressions[term[0]].line_in for term in formula.plain if len(term) == 1}
    for term in sorted(formula.terms, key=lambda term: not term.is_curve):
        for label in covariates_of(term) if role_of(term) is Role.MODIFIER else ():
            if (covariate := formula.expressions[label].covariate) not in present:
                present.add(covariate)
                added.append(_main_effect_for(term, label, columns))
    for term in formula.terms:
        is_of_groups = term.kind == "re" and len(term.arguments) == 2
        if is_of_groups and term.options.get("correlated") is not False:
            added += _level_and_slope_for(term, formula, [*formula.terms, *added], present)
    formula.terms += added
    return added


def _level_and_slope_for(
    term: TermSpec, formula: Formula, terms: list[TermSpec], present: set[str]
) -> list[TermSpec]:
    """What a group's slope or curve leaves to other terms.

    Without their levels, the groups' lines would all cross at the covariate's mean.
    """

    def covariates(labels: tuple[str, ...]) -> list[str]:
        return [formula.expressions[label].covariate for label in labels]

    options = {"select": term.options.get("select", True)}
    group, _ = along = covariates(term.arguments)
    found = [] if group in present else [TermSpec("re", term.arguments[:1], options)]
    present.add(group)
    slopes = [covariates(t.arguments) for t in terms if t.kind == "re" and not t.is_curve]
    return found + ([] if along in slopes else [TermSpec("re", term.arguments, options)])


def _main_effect_for(term: TermSpec, label: str, columns: Columns) -> TermSpec:
    declared = KINDS[term.kind]
    is_factor = len(columns[label].levels or ()) > 2
    if term.is_curve or (declared.takes_labels and is_factor):  # the mean of what varies
        return TermSpec("s", (label,), {})
    if declared.takes_labels or (
        declared.always_in and label == term.by and is_continuous(columns[label])
    ):
        return TermSpec("lin", (label,), {"select": False})  # the mean of the slopes that vary
    options = {"bs": "ps"} if term.options.get("bs", "auto") != "auto" else {}
    if "period" in term.options and label != term.by:
        options = {"period": term.options["period"]}
    return TermSpec("s" if declared.always_in else "sel", (label,), options)


def refuse_repeats(formula: Formula) -> None:
    written_as: dict[Hashable, str] = {}
    for claim, written in (*main_covariates(formula), *_further_claims(formula)):
        if claim in written_as:
            raise FormulaError(
                f"{written_as[claim]} and {written} put the same covariate into the model twice, "
                "so their effects cannot be told apart. Keep one of them."
                + " To let the strata modify x, write x + x:g."
                * written.startswith("strata(")
            )
        written_as[claim] = written
    used = {
        label
        for labels in (*formula.plain, *(t.variables for t in formula.terms))
        for label in labels
    }
    for label in () if formula.has_start_and_stop else formula.response:  # entry may be a covariate
        if label in used:
            raise FormulaError(f"{label!r} is on both sides of the formula. Remove it from one.")


def _further_claims(formula: Formula) -> Iterator[tuple[Hashable, str]]:
    """What each term that is no main effect lays claim to, with the term as written."""

    def covariates(labels: tuple[str, ...]) -> frozenset[str]:
        return frozenset(formula.expressions[label].covariate for label in labels)

    for term in formula.terms:
        if len(covariates(term.variables)) < len(term.variables):
            raise FormulaError(f"{term} uses the same covariate twice.")
        if role_of(term) is Role.MAIN_EFFECT:
            continue
        kind = "sel" if KINDS[term.kind].always_in else term.kind
        claim = kind, term.is_curve, covariates(term.variables)
        yield claim, str(term)
        for plain in formula.plain if term.by is not None else ():  # by= includes the plain x:g
            if covariates(plain) == covariates(term.variables):
                yield claim, ":".join(plain)
