"""A model whose terms are built, and which has yet to be checked and given its prior's scales."""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.design._design import Design
from gamsel.design._predictor import columns_for
from gamsel.design._rows import Rows, Training
from gamsel.families.base._block import Setting
from gamsel.families.base._outcome import Outcome, Response
from gamsel.formula._kept_frames import KeptFrames
from gamsel.formula._table import Table


class Assembled(NamedTuple):
    """`facts` are the lines for the head of the summary, and `cluster` names the clusters.

    Under competing risks, `causes` are the models that the design joins. `imputations` is
    the number of completed frames, or 0 for a single one; `kept` marks their rows that are used.
    """

    design: Design
    training: Training
    facts: dict[str, str]
    setting: Setting
    cluster: str
    formulas: tuple[str, ...]
    imputations: int
    kept: Array
    causes: tuple["Assembled", ...] = ()
    response: Response | None = None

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
        stack = table.stack
        columns, imputed = stack.split(columns_for(list(design.predictors.values()), table))
        rows = Rows(columns, table.index[stack.first], np.ones(stack.rows, dtype=bool), imputed)
        subjects = () if table.subject is None else table.subject.categories()
        cluster = "" if table.cluster is None else table.cluster.label
        frames = None if table.frame is None else KeptFrames.of(table.frame, stack)
        training, imputations = Training(rows, outcome, subjects, (), frames), stack.frames
        return cls(
            design,
            training,
            facts,
            setting,
            cluster,
            formulas,
            imputations * bool(frames),
            table.kept,
        )
