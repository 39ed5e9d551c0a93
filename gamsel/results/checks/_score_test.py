"""Whether a term's basis is large enough: a score test against a larger one."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from gamsel.core._arrays import Array
from gamsel.design._expansion import Expansion
from gamsel.terms._term import Term

MOST_ROWS = 30_000  # more would find patterns too small to matter, and slowly
_MODEL_SHARE = 0.2  # of the scores' variance, taken from the model; the rest is their own spread
_NO_DIRECTION = 1e-9  # a relative eigenvalue that rounding alone can leave
_ALIASED = 1e-13  # the same, among the products of columns of unit length


class ScoreTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def score_basis(term: Term, at: Expansion, edf: float) -> ScoreTest | None:
    """None for a term that has no larger basis. `edf` is what the fit has spent on the term.

    The term's own columns are tested too: its prior can hold back a wave that they could follow.
    """
    if not at.has_events or (richer := term.richer(at.columns)) is None:
        return None
    others = np.hstack([np.ones((len(richer), 1)), *term.left_to_others(at.columns)])
    statistic, directions = _statistic(others, richer, at)
    df = max(directions - round(edf), 1)
    return ScoreTest(statistic, df, float(chdtrc(df, statistic)))


def _statistic(basis: Array, richer: Array, at: Expansion) -> tuple[float, int]:
    """For what `richer` adds to `basis`; and in how many directions it adds anything.

    It is studentised by the scores' own spread, so that a wrong variance raises no alarm.
    """
    (score, curvature), by_unit = at.derivatives, at.by_unit
    root = np.sqrt(np.abs(curvature))[:, None]
    lengths = np.sqrt(np.abs(curvature) @ basis**2).clip(1e-300)
    weighted = basis * (root / lengths)
    inverse = np.linalg.pinv(weighted.T @ weighted, _ALIASED, hermitian=True)
    extra = richer - basis @ (inverse @ ((weighted * root).T @ richer) / lengths[:, None])
    # Scores that are small by luck or by overfitting must not make a direction look sharp.
    model = np.abs(curvature)
    if not at.design.is_matched:  # a set's scores add up to zero, and so show no dispersion
        model = model * np.sum((by_unit @ score) ** 2) / model.sum()
    scores = by_unit @ (extra * score[:, None])
    values, vectors = np.linalg.eigh(
        (1 - _MODEL_SHARE) * scores.T @ scores + _MODEL_SHARE * (extra.T * model) @ extra
    )
    kept = values > _NO_DIRECTION * np.sum(model * (richer**2).sum(axis=1)) + 1e-300
    statistic = float(((score @ extra @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return statistic, int(kept.sum())
