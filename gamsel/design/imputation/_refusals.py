"""The designs, gaps and helper columns with which missing="impute" cannot work."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, count
from gamsel.design._fit import Specification
from gamsel.design._strata import is_constant_within
from gamsel.design.imputation._gaps import FEWEST_OBSERVED, USE_A_LIST, Gap
from gamsel.families.survival._step import StepBaseline
from gamsel.formula import _frame
from gamsel.formula._table import across_rows
from gamsel.formula._values import check_factor, to_column


def refuse_designs(start: Specification, gaps: Sequence[Gap], helpers: Sequence[str]) -> None:
    outcome = start.data().outcome
    for spec in start.each_likelihood():
        if spec.design.is_matched:
            _refuse("matched sets", "their rows are compared, and have no likelihood each")
    for label, expression in start.design.expressions.items():
        if not expression.rowwise:
            raise across_rows(label)
    for gap in (gap for gap in gaps if gap.is_open.any()):
        if (weighted := int(np.sum(outcome.unweighted().weights[gap.is_open] != 1))) > 0:
            reason = (
                f"{gap.name!r} is missing in {count(weighted, 'row')} of a weight other than "
                "1, and each occurrence needs a value of its own. Repeat those rows instead"
            )
            _refuse("rows with weights=", reason)
        if gap.name not in helpers:
            _refuse_terms(start, gap)


def refuse_pairs(gaps: Sequence[Gap]) -> None:
    for a, b in combinations(gaps, 2):
        if (both := int(np.sum(~a.is_open & ~b.is_open))) < FEWEST_OBSERVED:
            raise DataError(
                f"{a.name!r} and {b.name!r} are both known in {count(both, 'row')}, so the "
                "data cannot tell their effects apart. Leave one of them out."
            )


def check_helpers(helpers: dict[str, pd.Series], kept: Array, used: set[str]) -> None:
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


def _refuse_terms(start: Specification, gap: Gap) -> None:
    outcome, name = start.data().outcome, gap.name
    has_spells = outcome.start is not None and outcome.subject is not None
    if has_spells and not is_constant_within(gap.unit, np.asarray(outcome.subject)):
        reason = f"{name!r} varies within subjects, and has gaps. Carry its values forward"
        _refuse("a covariate that changes during follow-up", reason)
    for spec in start.each_likelihood():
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


def _refuse(what: str, reason: str) -> None:
    raise DataError(f"missing='impute' cannot impute for {what}: {reason}. Or i{USE_A_LIST[1:]}")
