"""Whether the chain that imputes has moved."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import listing
from gamsel.core._mixing import effective_size, split
from gamsel.design.imputation._chain import Record
from gamsel.design.imputation._covariates import Modelled

_FEWEST_IMPUTATIONS = 10  # with fewer, either sign arises by chance
_STUCK, _RARE = 0.9, 0.05  # a value's share of a gap's imputations, and of the observed values
_FEWEST_INDEPENDENT = 4  # rounds


def stuck_rows(chain: Record) -> dict[str, Array]:
    """By numeric column: those of the rows used that nearly always got one rare value."""
    found = {}
    for column in (one for one in _judged(chain) if not one.values.is_categorical):
        places, counts = chain.kept[column], column.values.counts
        usual = np.sort(places, axis=0)[len(places) // 2]
        is_stuck = np.mean(places == usual, axis=0) >= _STUCK
        found[column.gap.name] = column.rows[is_stuck & (counts[usual] < _RARE * counts.sum())]
    return {name: rows for name, rows in found.items() if len(rows)}


def drift(chain: Record) -> list[str]:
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


def _judged(chain: Record) -> list[Modelled]:
    return [
        column
        for column, places in chain.kept.items()
        if places.size and len(places) >= _FEWEST_IMPUTATIONS and not column.is_helper
    ]
