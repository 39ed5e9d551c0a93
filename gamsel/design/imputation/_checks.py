"""Whether the chain that imputes has moved, and its values are like the observed ones."""

from collections.abc import Sequence

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import listing
from gamsel.core._mixing import effective_size, split
from gamsel.design.imputation._chain import Drawn
from gamsel.design.imputation._covariates import Modelled
from gamsel.design.imputation._gaps import Grouping

_FEWEST_IMPUTATIONS = 10  # with fewer, either sign arises by chance
_STUCK, _RARE = 0.9, 0.05  # a value's share of a gap's imputations, and of the observed values
_FEWEST_INDEPENDENT = 2.5  # rounds; a healthy chain has about 25, but the estimate is noisy
_ROUGHER, _BEYOND_CHANCE, _FEWEST_STEPS = 2.0, 3.0, 20  # a ratio of mean squares; standard errors


def stuck_rows(chain: Drawn) -> dict[str, Array]:
    """By numeric column: those of the rows used that nearly always got one rare value."""
    found = {}
    for column in (one for one in _judged(chain) if not one.values.is_categorical):
        places, counts = chain.kept[column], column.values.counts
        usual = np.sort(places, axis=0)[len(places) // 2]
        is_stuck = np.mean(places == usual, axis=0) >= _STUCK
        found[column.gap.name] = column.rows[is_stuck & (counts[usual] < _RARE * counts.sum())]
    return {name: rows for name, rows in found.items() if len(rows)}


def drift(chain: Drawn) -> list[str]:
    """A warning, if the mean of a column's imputed values wanders slowly."""
    names = [
        column.gap.name
        for column in _judged(chain)
        if np.ptp(means := chain.means[column])
        and effective_size(split(means[None, None]))[0] < _FEWEST_INDEPENDENT
    ]
    if not names:
        return []
    return [
        f"The imputed values of {listing(names)} drift from one imputation to the next. The "
        "observed values say little about them, as when all rows of some kind lack them. So fmi "
        "and the intervals are too small, and the estimates may be biased. Compare with other "
        "seeds, and with the fit of the complete rows."
    ]


def roughness(chain: Drawn, groupings: Sequence[Grouping]) -> list[str]:
    """A warning, if imputed values jump more from one row of a group to the next than observed."""
    for column, places in chain.kept.items():
        for grouping in () if column.is_helper or column.gap.within else groupings:
            if _is_rough(column, places, grouping.codes):
                return [
                    f"The imputed values of {column.gap.name!r} change more between the rows of "
                    f"one {grouping.name} than the observed values do. That dilutes its effect. "
                    "Fill in what the neighbouring rows settle, as for a treatment that is never "
                    "stopped, and compare with the fit of the complete rows."
                ]
    return []


def _is_rough(column: Modelled, places: Array, group: Array) -> bool:
    order = np.argsort(group, kind="stable")
    is_step = np.diff(group[order]) == 0
    before, after = order[:-1][is_step], order[1:][is_step]
    is_imputed = column.gap.is_open[before] | column.gap.is_open[after]
    if min(is_imputed.sum(), (~is_imputed).sum()) < _FEWEST_STEPS:
        return False
    codes, table, squares = column.values.codes.copy(), column.values.table(0), np.zeros(len(after))
    for own in places:
        codes[column.rows] = own
        squares += np.sum((table[codes[after]] - table[codes[before]]) ** 2, axis=1) / len(places)
    imputed, observed = squares[is_imputed], squares[~is_imputed]
    error = np.sqrt(imputed.var() / len(imputed) + observed.var() / len(observed))
    return bool(
        imputed.mean() > max(_ROUGHER * observed.mean(), observed.mean() + _BEYOND_CHANCE * error)
    )


def _judged(chain: Drawn) -> list[Modelled]:
    return [
        column
        for column, places in chain.kept.items()
        if places.size and len(places) >= _FEWEST_IMPUTATIONS and not column.is_helper
    ]
