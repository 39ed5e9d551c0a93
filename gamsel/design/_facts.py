"""The lines at the head of a summary that describe the data."""

from collections.abc import Sequence

import numpy as np

from gamsel.core._errors import count
from gamsel.families._outcome import Outcome, Response
from gamsel.formula._frame import is_date
from gamsel.formula._parse import TermSpec
from gamsel.formula._table import Table


def row_facts(table: Table, outcome: Outcome) -> dict[str, str]:
    used, total = len(outcome.y), float(outcome.weights.sum())
    facts = {"Rows": f"{used:,} used"}
    if np.any(outcome.weights != 1):
        facts["Rows"] += f", of total weight {total:,.10g}"
    if outcome.subject is not None:
        facts["Rows"] += f", from {count(int(outcome.subject.max()) + 1, 'subject')}"
    if dropped := len(table.kept) - used:
        facts["Rows"] += f"; {dropped:,} dropped"
        causes = [f"{name} ({number:,})" for name, number in table.missing.items()]
        if causes:
            facts["Missing"] = ", ".join(causes)
        if table.empty:
            facts["Empty"] = f"{count(table.empty, 'row')} of weight zero or without trials"
    return facts


def formula_facts(
    table: Table,
    response: Response,
    strata: int,
    added: Sequence[TermSpec],
    left_out: Sequence[str],
) -> dict[str, str]:
    facts = {}
    if strata:
        facts["Strata"] = f"{strata:,}, by {', '.join(table.formula.strata)}"
    units = table.reader.units | {c.label: c.unit for c in response.columns if is_date(c.unit)}
    if units:
        facts["Units"] = "; ".join(f"{name} in {unit}" for name, unit in units.items())
    if added:
        facts["Added"] = f"{', '.join(map(str, added))}, which another term needs as a main effect"
    if left_out:
        facts["Left out"] = f"{', '.join(left_out)}, whose own effect the strata absorb"
    return facts
