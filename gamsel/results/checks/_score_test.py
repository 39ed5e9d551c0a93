"""Whether a term's basis is large enough: a score test against a larger one."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from gamsel.core._arrays import Array
from gamsel.core._bins import distinct_rows
from gamsel.core._column import take
from gamsel.core._rounding import SINGULAR, UNINFORMED
from gamsel.design._expansion import Expansion
from gamsel.terms._term import Term

MOST_ROWS = 30_000  # more would find patterns too small to matter, and slowly
_MODEL_SHARE = 0.2  # of the scores' variance, taken from the model; the rest is their own spread


class ScoreTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def score_basis(term: Term, at: Expansion, edf: float) -> ScoreTest | None:
    """None for a term that has no larger basis. `edf` is what the fit has spent on the term.

    The term's own columns are tested too: its prior can hold back a wave that they could follow.
    """
    rows, variables = len(at.unit), [at.columns[label].values for label in term.variables]
    one_row, codes = distinct_rows(variables, rows) or (np.arange(rows),) * 2
    columns = take(at.columns, one_row)
    if not at.has_events or (richer := term.richer(columns)) is None:
        return None
    others = np.hstack([np.ones((len(richer), 1)), *term.left_to_others(columns)])
    statistic, directions = _statistic(others, richer, codes, at)
    df = max(directions - round(edf), 1)
    return ScoreTest(statistic, df, float(chdtrc(df, statistic)))


def _statistic(basis: Array, richer: Array, codes: Array, at: Expansion) -> tuple[float, int]:
    """For what `richer` adds to `basis`; and in how many directions it adds anything.

    `codes` are the rows' places in those two. The statistic is studentised by the scores' own
    spread, so that a wrong variance raises no alarm.
    """
    score, curvature = at.derivatives[0], np.bincount(codes, np.abs(at.derivatives[1]))
    root = np.sqrt(curvature)[:, None]
    lengths = np.sqrt(curvature @ basis**2).clip(1e-300)
    weighted = basis * (root / lengths)
    inverse = np.linalg.pinv(weighted.T @ weighted, SINGULAR, hermitian=True)
    extra = richer - basis @ (inverse @ ((weighted * root).T @ richer) / lengths[:, None])
    # Scores that are small by luck or by overfitting must not make a direction look sharp.
    model = curvature
    if not at.design.is_matched:  # a set's scores add up to zero, and so show no dispersion
        model = model * np.sum((at.by_unit @ score) ** 2) / model.sum()
    of_units = at.by_unit @ sparse.csr_array((score, codes, np.arange(len(codes) + 1)))
    if len(at.frequencies) == len(codes):  # each unit is one row
        own = of_units.power(2).sum(axis=0)[:, None] * extra
    else:
        own = of_units.T @ (of_units @ extra)
    spread = extra.T @ ((1 - _MODEL_SHARE) * own + _MODEL_SHARE * model[:, None] * extra)
    values, vectors = np.linalg.eigh(spread)
    kept = values > UNINFORMED * np.sum(model * (richer**2).sum(axis=1)) + 1e-300
    along = np.bincount(codes, score) @ extra @ vectors[:, kept]
    return float((along**2 / values[kept]).sum()), int(kept.sum())
