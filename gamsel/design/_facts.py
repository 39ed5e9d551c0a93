"""The lines at the head of a summary that describe the data."""

from collections.abc import Sequence

import numpy as np

from gamsel.core._errors import count
from gamsel.design._bundles import by_grouping
from gamsel.design._design import Design
from gamsel.families.base._outcome import Outcome, Response
from gamsel.formula._frame import is_date
from gamsel.formula._kept_frames import KeptFrames
from gamsel.formula._parse import Formula, TermSpec
from gamsel.formula._table import RowCounts, Table

_MOST_NAMES = 30
_MANY_LOST = 0.2  # of the rows that have a response


def row_facts(table: Table, outcome: Outcome, frames: KeptFrames | None) -> dict[str, str]:
    subjects = 0 if outcome.subject is None else int(outcome.subject.max()) + 1
    remedy = "To keep them, fit with missing='impute', or pass a list of completed frames"
    is_weighted = bool(np.any(outcome.weights != 1))
    facts = counted_rows(table.counts(outcome.weights), is_weighted, subjects, remedy)
    if frames is not None:
        differing = [f"{name} ({len(own.rows):,})" for name, own in frames.imputed.items()]
        facts["Imputed"] = f"{table.stack.frames} frames, which differ in {shortened(differing)}"
        if not differing:
            facts["Imputed"] = f"{table.stack.frames} frames, which do not differ"
    return facts


def counted_rows(
    counts: RowCounts, is_weighted: bool, subjects: int, remedy_for_gaps: str
) -> dict[str, str]:
    facts = {"Rows": f"{counts.used:,} used"}
    if is_weighted:
        facts["Rows"] += f", of total weight {counts.weight:,.10g}"
    if subjects:
        facts["Rows"] += f", from {count(subjects, 'subject')}"
    if dropped := counts.given - counts.used:
        facts["Rows"] += f"; {dropped:,} dropped"
        causes = [f"{name} ({number:,})" for name, number in counts.missing.items()]
        if causes:
            facts["Missing"] = ", ".join(causes)
        if counts.empty:
            facts["Empty"] = f"{count(counts.empty, 'row')} of weight zero or without trials"
    if (lost := counts.recoverable / (counts.used + counts.recoverable)) > _MANY_LOST:
        facts["Gaps"] = (
            f"{lost:.0%} of the rows were dropped for missing covariates, which costs power and "
            f"can bias the estimates. {remedy_for_gaps}"
        )
    return facts


def shortened(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    return ", ".join(names[:_MOST_NAMES]) + more


def formula_facts(
    formula: Formula,
    table: Table,
    response: Response,
    strata: int,
    added: Sequence[TermSpec],
    left_out: Sequence[str],
) -> dict[str, str]:
    facts = {}
    if strata:
        facts["Strata"] = f"{strata:,}, by {', '.join(formula.strata)}"
    units = table.reader.units | {c.label: c.unit for c in response.columns if is_date(c.unit)}
    if units:
        facts["Units"] = "; ".join(f"{name} in {unit}" for name, unit in units.items())
    if added:
        facts["Added"] = f"{', '.join(map(str, added))}, which another term needs as a main effect"
    if left_out:
        facts["Left out"] = f"{', '.join(left_out)}, whose own effect the strata absorb"
    return facts


def slope_facts(design: Design, no_correlation: str) -> dict[str, str]:
    if not (no_correlation and any(len(terms) > 1 for terms in by_grouping(design))):
        return {}
    return {
        "Slopes": f"independent of the levels at the covariate's mean, as always {no_correlation}"
    }


def basis_facts(design: Design) -> dict[str, str]:
    terms = [term for _, term in design.all_terms]
    facts, warped = {}, list(dict.fromkeys(name for term in terms for name in term.warped))
    if warped:
        facts["Skewed"] = f"{shortened(warped)}: curves on a log-like scale"
    return facts
