"""The models of the response that imputing needs, with random terms for the groups of rows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gamsel.core._column import Column, Columns
from gamsel.core._errors import FormulaError
from gamsel.design._fit import Specification
from gamsel.design.imputation._gaps import Gap, Grouping
from gamsel.design.imputation._response import ResponseModel
from gamsel.design.imputation._structure import partners_of
from gamsel.families.base._outcome import Outcome
from gamsel.terms._random import re
from gamsel.terms._term import Sample, Term


def response_models(
    start: Specification, gaps: Sequence[Gap], helpers: Sequence[str], groupings: Sequence[Grouping]
) -> list[ResponseModel]:
    """Without a random intercept for its groups, what is common to a group would be inferred
    from each of its rows as if afresh. So any that is lacking is added here."""
    outcome, own = start.data().outcome, [gap for gap in gaps if gap.name not in helpers]
    needed = [grouping for grouping in groupings if _needs_intercept(grouping, own, outcome)]
    models = []
    for spec in start.each_likelihood():
        design, training = spec.design, spec.data()
        model = ResponseModel(design, training, spec.prior)
        for grouping in needed:
            codes = np.unique(grouping.codes, return_inverse=True)[1]
            if not model.terms_within(codes, ()):
                group = Column(f"groups of {grouping.name!r}", codes.astype(float))
                partners = partners_of(design, [gap.name for gap in gaps])
                terms = _terms_of_groups(group, partners, model.columns, outcome)
                rows = replace(training.rows, columns={**model.columns, group.label: group})
                design = replace(design, terms=(*design.terms, *terms))
                model = ResponseModel(design, replace(training, rows=rows), spec.prior)
        models.append(model)
    return models


def _terms_of_groups(
    group: Column, partners: Sequence[str], columns: Columns, outcome: Outcome
) -> list[Term]:
    """An intercept, and a slope in each partner of a column with gaps. Else a group's own
    slope would pass for exact evidence of its value."""
    sample = Sample(outcome.shares)
    terms = [re(sample, group, select=False)]
    for partner in partners:
        with suppress(FormulaError):  # it is constant in the groups, or has too many levels
            terms.append(re(sample, group, columns[partner], select=False))
    return terms


def _needs_intercept(grouping: Grouping, gaps: Sequence[Gap], outcome: Outcome) -> bool:
    """Whether a whole group lacks a covariate, unless its rows are one follow-up."""
    codes = np.unique(grouping.codes, return_inverse=True)[1]
    is_several = np.bincount(codes) > 1
    lacks = any(np.any(is_several & (np.bincount(codes, ~gap.is_open) == 0)) for gap in gaps)
    is_repeated = outcome.stop is None or np.bincount(codes, outcome.y > 0).max() > 1
    return bool(lacks and is_repeated and grouping.role != "strata")
