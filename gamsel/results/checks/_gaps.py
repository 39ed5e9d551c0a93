"""Curves that swing far away where their covariate has no rows."""

from collections.abc import Iterator

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Column
from gamsel.core._errors import quoted
from gamsel.design._fit import Fit
from gamsel.terms._curve import Curve

_WIDE = 0.1  # of the covariate's range; a narrower gap leaves a curve no room to swing
_FAR = 3.0  # times the height of the band at the rows
_MOST_VALUES, _MOST_DRAWS, _POINTS = 200, 200, 30


def swing_in_a_gap(fit: Fit) -> str | None:
    """Slopes on both sides of a gap carry a smooth curve on into it, with a confident band."""
    return next((text for part in (fit, *fit.further.values()) for text in _swings(part)), None)


def _swings(fit: Fit) -> Iterator[str]:
    columns = fit.spec.data().rows.columns
    for term in fit.design.static:
        if not isinstance(term, Curve):
            continue
        seen = np.unique(columns[term.label].numbers())
        widest = int(np.diff(seen).argmax())
        opens, closes = seen[widest : widest + 2]
        if closes - opens < _WIDE * np.ptp(seen):
            continue
        at_rows = _curves(fit, term, np.append(seen[spaced(len(seen), _MOST_VALUES)], closes))
        within = _curves(fit, term, np.linspace(opens, closes, _POINTS))
        height = np.ptp(np.quantile(at_rows, [0.025, 0.975], axis=0))
        if (swing := np.ptp(within.mean(axis=0)) / height) > _FAR:
            yield (
                f"{term.label!r} has no rows between {opens:.4g} and {closes:.4g}, and there its "
                f"curve swings {swing:.0f} times as far as at the rows. The data do not support "
                "that part or its band. Read and predict the curve only near the rows, or use "
                f"lin({quoted(term.label)})."
            )


def _curves(fit: Fit, term: Curve, x: Array) -> Array:
    """Of shape (draws, values)."""
    draws = fit.draws[spaced(len(fit.draws), _MOST_DRAWS)]
    matrix = np.hstack(term.matrices({term.label: Column(term.label, x)}))
    return draws[:, fit.design.positions(term.effects)] @ matrix.T
