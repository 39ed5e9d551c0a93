"""Covariates that put the rows on the sides where their likelihood rises for ever."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Columns
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.families.base._coupled import CoupledLikelihood
from gamsel.results.checks._residuals import PosteriorMeans

_MANY_ROWS = 30_000  # so many cannot be separated by the covariates by accident
_TOGETHER = "the covariates together"


def separation(fit: Fit, fitted: PosteriorMeans) -> str | None:
    if fit.design.family.modelled_categories:
        return _of_categories(fit, fitted)
    training = fit.spec.data()
    side = fit.design.family.open_side(training.outcome)
    if side is None:
        return None
    likelihood = fit.likelihood()
    separates: Callable[[Array], bool] = partial(_separates, side=side)
    meaning = "on one side there are no events, or only events"
    if training.outcome.lower is not None:
        meaning = "on one side every value is censored"
    if isinstance(likelihood, CoupledLikelihood):
        separates = partial(likelihood.rises_for_ever, direct=0 * fit.direct(fit.mean))
        meaning = "among the rows that are compared, the events all lie to one side"
    names = [name for name, x in _contrasts(fit.design, training.rows.columns) if separates(x)]
    if not names and len(side) <= _MANY_ROWS:
        names = [_TOGETHER] * separates(fitted.eta - training.outcome.offset)
    return _message(names, meaning)


def _of_categories(fit: Fit, fitted: PosteriorMeans) -> str | None:
    """Of each category from the rest. The reference has the terms of all the others."""
    training, family = fit.spec.data(), fit.design.family
    each = [dict(_contrasts(one, training.rows.columns)) for one in fit.design.further]
    each.insert(0, {name: x for own in each for name, x in own.items()})
    codes = family.category_of_rows(training.outcome)
    chances = fitted.family.probabilities(fitted.eta)
    for place, (category, contrasts) in enumerate(zip(family.categories, each, strict=True)):
        side = np.where(codes == place, 1, -1)
        names = [name for name, x in contrasts.items() if _separates(x, side)]
        if not names and len(side) <= _MANY_ROWS:
            names = [_TOGETHER] * _separates(chances[:, place], side)
        if names:
            return _message(names, f"on one side there are no rows of {category!r}, or only those")
    return None


def _contrasts(design: Design, columns: Columns) -> list[tuple[str, Array]]:
    return [pair for owner in design.owners for pair in owner.contrast_columns(columns)]


def _message(names: Sequence[str], meaning: str) -> str | None:
    if not names:
        return None
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return (
        f"The response is separated by {', '.join(names[:4])}{more}: {meaning}. The data cannot "
        "bound such an effect, so the prior sets its size. Merge rare levels, or report its "
        "direction only."
    )


def _separates(x: Array, side: Array) -> bool:
    """Whether a threshold on x puts every row on the side that its likelihood prefers."""
    if not side.any():
        return False
    if x.dtype == bool:
        return bool(x.any() and abs(side[x].mean()) == 1)
    low, high = x[side <= 0], x[side >= 0]
    if x.min() == x.max() or not (len(low) and len(high)):
        return False
    return bool(low.max() <= high.min() or high.max() <= low.min())
