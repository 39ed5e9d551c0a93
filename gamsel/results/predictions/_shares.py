"""How much each row counts in a result that is averaged over a frame."""

from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, count, warn
from gamsel.design._fit import Fit
from gamsel.design._rows import Rows
from gamsel.formula._frame import as_frame


def shares_of(fit: Fit, data: Any, rows: Rows, weights: Any) -> Array:
    """For the complete `rows` of `data`: each one's weight, times its part of its subject.

    If a pooled fit's weights differ between its imputations, there is a column for each.
    """
    if not rows.number:
        raise DataError("There is no complete row to standardise over.")
    if incomplete := len(rows.index) - rows.number:
        warn(f"The mean over the rows leaves out {count(incomplete, 'row')} with missing values.")
    shares = (
        _of_training(fit, rows, weights) if data is None else _of_frame(fit, data, rows, weights)
    )
    if not shares.any():
        raise DataError("Every row has a weight of zero, so there is nothing to standardise over.")
    return shares


def by_draw(fit: Fit, shares: Array, chosen: Any = slice(None)) -> Array:
    """Of shape (rows, draws), or (rows, 1) if the imputations do not differ in them."""
    return shares[:, None] if shares.ndim == 1 else shares[:, fit.imputation_of(chosen)]


def summed(fit: Fit, shares: Array, values: Array, chosen: Any = slice(None)) -> Array:
    """Of `values` (rows, ..., draws) over the rows."""
    if shares.ndim == 1:
        return np.tensordot(shares, values, 1)
    return np.einsum("rd,r...d->...d", by_draw(fit, shares, chosen), values)


def _of_training(fit: Fit, rows: Rows, weights: Any) -> Array:
    outcome, counting = fit.spec.data().outcome, fit.design.counting
    if weights is None or (
        isinstance(weights, str) and weights in (counting.weights, counting.sampling)
    ):
        if "shares" not in outcome.imputed:
            return outcome.shares
        return np.column_stack([outcome.completed(k).shares for k in range(fit.spec.imputations)])
    if isinstance(weights, str):
        raise DataError(f"weights={weights!r} names a column, so pass the data that have it.")
    given = counting.weights_in(pd.DataFrame(index=rows.index), weights, rows.kept)
    return given * outcome.shares / outcome.counts


def _of_frame(fit: Fit, data: Any, rows: Rows, weights: Any) -> Array:
    frame, counting = as_frame(data), fit.design.counting
    frequencies = counting.weights_in(frame, weights, rows.kept)
    parts = counting.parts_in(frame, fit.design.reader, rows.kept)
    if weights is None:
        if (trials := counting.trials_in(frame, fit.design.reader, rows.kept)) is not None:
            frequencies = trials if frequencies is None else frequencies * trials
        _warn_if_uncounted(fit, frame, frequencies is None, parts is None)
    shares = np.ones(rows.number) if frequencies is None else frequencies
    return shares if parts is None else shares * parts


def _warn_if_uncounted(fit: Fit, frame: pd.DataFrame, no_weights: bool, no_subjects: bool) -> None:
    """A frame that looks like the training rows, but lacks their weights or subjects."""
    training = fit.spec.training
    if training is None or not training.rows.index.isin(frame.index).all():
        return
    outcome = training.outcome
    lacking = ["weights"] * bool(no_weights and np.ptp(outcome.counts) > 0)
    lacking += ["subjects"] * (no_subjects and not np.allclose(outcome.shares, outcome.counts))
    if lacking:
        warn(
            f"The model was fitted with {' and '.join(lacking)}, and the data have no column known "
            "to hold them, so each row counts once. Pass weights= with how much each row counts, "
            "or weights=1 to confirm."
        )
