"""What a pooled fit's draws vary by between its imputations."""

from collections.abc import Callable

import numpy as np

from gamsel.core._arrays import Array
from gamsel.design._fit import Fit
from gamsel.terms._term import Term


def missing_information(draws: Array, squares: Callable[[Array], Array] = np.square) -> float:
    """The share of the variance of `draws` (imputations, draws, ...) that the gaps cause.

    It is Rubin's (1 + 1/m) B / T, once B is rid of the Monte Carlo error of each chain's mean.
    For a vector, `squares` gives its squared size.
    """
    number, half = len(draws), draws.shape[1] // 2
    with np.errstate(all="ignore"):
        means = draws.mean(axis=1)
        noise = squares(draws[:, :half].mean(axis=1) - draws[:, half:].mean(axis=1)).mean() / 4
        between = squares(means - means.mean(axis=0)).sum() / (number - 1)
        between = max(between - noise, 0.0) * (1 + 1 / number)
        within = squares(draws - means[:, None]).mean()
        return float(between / (between + within)) if between else 0.0


def of_each(named: dict[str, Array]) -> list[float]:
    return [missing_information(draws) for draws in named.values()]


def of_smooths(fit: Fit) -> dict[str, float]:
    """For each term, of its values over the rows."""
    return fit.of_all(lambda part: {t.label: _of_term(part, t) for t in part.design.terms})


def _of_term(fit: Fit, term: Term) -> float:
    ends = np.cumsum([effect.width for effect in term.effects])[:-1]

    def squares(coef: Array) -> Array:
        pairs = zip(term.effects, np.split(coef, ends, axis=-1), strict=True)
        return np.sum([effect.size(own) ** 2 for effect, own in pairs], axis=0)

    return missing_information(fit.coef[..., fit.design.positions(term.effects)], squares)
