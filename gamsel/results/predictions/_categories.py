"""A covariate's effect on each of unordered categories: on its log odds, or on its probability."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gamsel.core._arrays import Array
from gamsel.core._column import Columns, Level
from gamsel.design._fit import Fit
from gamsel.results.predictions._catalogue import by_level, find_in_each
from gamsel.results.predictions._effects import View, effect, in_further, warn_if_tied, with_level
from gamsel.results.predictions._focus import Focus
from gamsel.results.tables._parameters import unused


class OfCategory(NamedTuple):
    """The arguments of `effect` that give one category's curve."""

    category: Level
    part: Fit
    focus: Focus
    view: View


def of_categories(fit: Fit, term: Any, by: Any, view: View) -> list[OfCategory]:
    """One for a label such as `Labour~age`, and for `age` one for each category that it moves."""
    categories, (owner, label) = fit.design.family.categories, fit.owner_of(str(term))
    places = {name: place for place, name in enumerate(fit.further, 1)}
    foci = {p.design.name: by_level(p, focus, by) for p, focus in find_in_each(fit, label)}
    if owner is not fit:
        ((_, own),) = find_in_each(fit, term)
        foci = {owner.design.name: by_level(owner, own, by)} | foci
    names = list(foci) if owner is fit else [owner.design.name]
    if view.scale != "response":
        return [OfCategory(categories[places[n]], fit.further[n], foci[n], view) for n in names]
    part, focus = fit.further[names[0]], foci[names[0]]
    return [
        OfCategory(
            categories[place],
            part,
            focus,
            replace(view, logits=partial(_logits, fit, foci, view.part, place)),
        )
        for place in (range(len(categories)) if owner is fit else [places[names[0]]])
    ]


def _logits(fit: Fit, foci: dict[str, Focus], shown: str, place: int, points: Columns) -> Array:
    """Of one category against all the others. A category may spell the covariate in its own way."""
    (name, first), each = next(iter(foci.items())), [np.zeros(1)]
    for other, part in fit.further.items():
        own = foci.get(other)
        if own is None or [axis.key for axis in own.axes] != list(points):
            each.append(with_level(part, *in_further(fit.further[name], part, first, points)))
        else:
            each.append(with_level(part, own, points, shown if own.has(shown) else "total"))
    log_odds = np.array(np.broadcast_arrays(*each))
    return log_odds[place] - logsumexp(np.delete(log_odds, place, axis=0), axis=0)


def effect_by_category(fit: Fit, term: Any, at: Any, by: Any, view: View) -> pd.DataFrame:
    """A term that names no category gives a long frame, whose first column does."""
    each = of_categories(fit, term, by, view)
    warn_if_tied(each[0].focus)
    frames = [effect(one.part, one.focus, at, one.view) for one in each]
    if fit.owner_of(str(term))[0] is fit:
        for frame, one in zip(frames, each, strict=True):
            frame.insert(0, unused("category", frame, "response"), one.category)
    return pd.concat(frames, ignore_index=True)
