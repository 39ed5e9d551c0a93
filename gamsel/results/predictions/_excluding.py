"""A fit without some of its terms, for predictions at the level of the population."""

from dataclasses import replace
from typing import Any

import numpy as np

from gamsel.core._errors import GamselError, suggest
from gamsel.core._key import Key
from gamsel.design._fit import Fit


def excluding(fit: Fit, labels: Any) -> Fit:
    """The other coefficients keep their draws, so these terms count as zero."""
    if labels is None:
        return fit
    design = fit.design
    known = {_tidy(key.text): key for key, term in design.all_terms if not term.varies_in_time}
    names = [labels] if isinstance(labels, str) or not np.iterable(labels) else list(labels)
    for name in names:
        if _tidy(name) not in known:
            shown = [key.text for key in known.values()]
            raise GamselError(f"There is no term {name!r} to exclude. {suggest(name, shown)}")
    gone = {known[_tidy(name)] for name in names}
    first, *further = (
        replace(
            one, terms=tuple(term for term in one.terms if Key(predictor, term.label) not in gone)
        )
        for predictor, one in design.predictors.items()
    )
    rest = replace(first, further=tuple(further))
    place = {effect.name: j for j, effect in enumerate(design.effects)}
    kept = np.array([place[effect.name] for effect in rest.effects], dtype=np.intp)
    return replace(
        fit,
        spec=replace(fit.spec, design=rest, hyper=fit.spec.hyper.take(kept), model_based=None),
        coef=fit.coef[..., design.positions([design.effects[j] for j in kept])],
        variance=fit.variance[..., kept],
        edf=fit.edf[kept],
    )


def _tidy(label: Any) -> str:
    return str(label).replace(" ", "").replace("`", "").replace("slope=", "")
