"""The models that are no sum over independent rows, or whose sums would be too large."""

from copy import copy
from typing import Any

from gamsel.core._errors import DataError, FormulaError, GamselError, listing
from gamsel.design._assemble import Recipe
from gamsel.design._design import Design
from gamsel.design.pilot._arrays import bundles_of
from gamsel.families import CompetingRisks, Cox
from gamsel.families.base._registry import as_instance
from gamsel.formula._parse import Formula

MOST_LEVELS = 1000  # of one variable: each partition returns a matrix of the model's width squared
_NOT_SERVED = "is not available for a Dask frame."
_BY_ARGUMENT = {
    "cluster": "re() serves for some hundreds of groups, and robust=True for independent rows.",
    "subject": "Leave it out: rows of start and stop times give the same likelihood without it.",
    "sampling_strata": "Without it, sampling_weights= gives intervals that err on the wide side.",
}
_SLOPES = (
    f"A correlated slope or a curve for each group {_NOT_SERVED} For a numeric x, "
    "re(g, slope=x, correlated=False) is."
)


def servable(recipe: Recipe, missing: str) -> Recipe:
    """With a Cox model held to its spline baseline. No row is read."""
    if missing == "impute":
        raise GamselError(f"missing='impute' {_NOT_SERVED} Fill the gaps first, or drop them.")
    for name, value in recipe.given._asdict().items():
        if value is not None and name in _BY_ARGUMENT:
            raise GamselError(f"{name}= {_NOT_SERVED} {_BY_ARGUMENT[name]}")
        if value is not None and not isinstance(value, str):
            raise GamselError(f"With a Dask frame, {name}= takes the name of one of its columns.")
    family = _family(recipe.family, recipe.formulas.first)
    for formula in recipe.formulas.each:
        _check_terms(formula)
    return recipe._replace(family=family)


def check_sampler(sampler: str) -> None:
    if sampler == "iwls":
        raise GamselError(f"sampler='iwls' {_NOT_SERVED} Leave the sampler out.")


def _family(given: Any, formula: Formula) -> Any:
    if given is None and formula.form != "Surv":
        return None
    family = Cox() if given is None else as_instance(given)
    if isinstance(family, CompetingRisks):
        raise GamselError(
            f"family='competing' {_NOT_SERVED} Fit the hazard of each cause by itself, as in "
            "Surv(time, cause == 1)."
        )
    if not isinstance(family, Cox):
        return family
    if family.baseline == "partial":
        raise GamselError(
            f"The partial likelihood {_NOT_SERVED} It compares rows across partitions. Use the "
            "spline baseline, with a larger k if need be, as in gamsel.Cox(k=20)."
        )
    family = copy(family)
    family.baseline = "spline"
    return family


def _check_terms(formula: Formula) -> None:
    if formula.strata and formula.form != "Surv":
        raise FormulaError(
            f"strata() for matched sets {_NOT_SERVED} For a few large groups, use a factor or re()."
        )
    for term in formula.terms:
        if term.kind == "tv":
            raise FormulaError(
                f"tv() {_NOT_SERVED} Use strata(), or split follow-up into periods with "
                "Surv(start, stop, event), and let the covariate interact with the period."
            )
        has_slope = term.kind == "re" and len(term.arguments) > 1
        if has_slope and (term.is_curve or term.options.get("correlated") is not False):
            raise FormulaError(_SLOPES)


def check_design(design: Design, written: Formula) -> None:
    """What only the data can show. The `written` formula has not yet learnt from any."""
    if bundles_of(design):
        raise FormulaError(_SLOPES)
    if across := [label for label, one in design.expressions.items() if not one.rowwise]:
        raise FormulaError(
            f"{listing(across)} depends on the other rows, which lie in other partitions. Make it "
            "a column before the fit."
        )
    for label in written.response:
        fitted = design.expressions[label]
        if fitted.learnt or fitted.uses_of_columns < written.expressions[label].uses_of_columns:
            raise FormulaError(
                f"The response {label!r} summarises the rows, and would see only a sample of a "
                "Dask frame. Compute the summary first, as in centre = data.y.mean().compute(), "
                "and write that number in the formula."
            )


def too_many_levels(label: str, examples: Any) -> DataError:
    return DataError(
        f"{label!r} has over {MOST_LEVELS:,} levels, such as {listing(examples[:2])}, which is "
        "more than a factor or re() can have in a Dask frame. Merge levels, or leave it out. If it "
        "holds numbers or dates as text, convert it."
    )
