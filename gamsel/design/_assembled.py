"""A model whose terms are built, and which has yet to be checked and given its prior's scales."""

from typing import NamedTuple

import numpy as np

from gamsel.design._design import Design
from gamsel.design._predictor import columns_for
from gamsel.design._rows import Rows, Training
from gamsel.families.base._block import Setting
from gamsel.families.base._outcome import Outcome
from gamsel.formula._table import Table


class Assembled(NamedTuple):
    """`facts` are the lines for the head of the summary, and `cluster` names the clusters.

    Under competing risks, `causes` are the models that the design joins.
    """

    design: Design
    training: Training
    facts: dict[str, str]
    setting: Setting
    cluster: str
    formulas: tuple[str, ...]
    causes: tuple["Assembled", ...] = ()

    @classmethod
    def of(
        cls,
        design: Design,
        table: Table,
        outcome: Outcome,
        facts: dict[str, str],
        setting: Setting,
        formulas: tuple[str, ...],
    ) -> "Assembled":
        columns = columns_for(list(design.predictors.values()), table)
        rows = Rows(columns, table.index, np.ones(len(outcome.y), dtype=bool))
        subjects = () if table.subject is None else table.subject.categories()
        cluster = "" if table.cluster is None else table.cluster.label
        return cls(design, Training(rows, outcome, subjects), facts, setting, cluster, formulas)
