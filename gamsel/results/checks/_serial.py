"""Whether neighbouring rows have alike residuals, which no model here expects."""

from collections.abc import Iterator

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import quoted
from gamsel.core._rounding import SAME
from gamsel.design._expansion import Expansion
from gamsel.design._units import FEW_UNITS
from gamsel.terms._random import RandomCurve
from gamsel.terms._term import Term

_NOTABLE = 0.25  # a correlation at which a slow effect's interval is a quarter too narrow
_BEYOND_CHANCE = 3.5  # standard errors
_LARGEST = 3.0  # a residual in sds; a few larger ones are not to decide
_SORTED = 0.8  # of the response's changes in one direction
_BLOCKS, _SHORTEST = 40, 5  # blocks of a time series, and rows in each
_COMMON = 0.05  # of the rows: a value of the response that so many share may have been sorted by
_IN_RUNS = 0.1  # of the changes that chance would give


def serial_correlation(at: Expansion, all_rows: int) -> str | None:
    """`at` holds runs of neighbours from among `all_rows`, or all of those."""
    if at.training.rows.number < all_rows and _is_sorted_by(at.training.outcome.y):
        return None  # each run then has one response, and may be sorted by a covariate too
    if at.design.family.is_relative:  # such rows are mostly listed by their time or their set
        return None
    score, weight = at.derivatives
    residuals = score / np.sqrt(np.abs(weight).clip(1e-300))
    residuals = np.clip(residuals / (residuals.std() + 1e-300), -_LARGEST, _LARGEST)
    residuals -= residuals.mean()
    found = [(_correlation(residuals, at.unit, order), curve) for curve, order in _orders(at)]
    correlation, curve = max(found, key=lambda pair: round(pair[0], 2), default=(0.0, None))
    if correlation < _NOTABLE:
        return None
    place = "in the data's order" if curve is None else f"in {quoted(_input_of(at, curve))}"
    remedies = _for_known_groups(at) if curve is None else []
    return (
        f"Rows that are neighbours {place} have alike residuals (correlation {correlation:.2f}), "
        "so intervals are too narrow and a line is too easily called nonlinear. "
        + " ".join(remedies or _for_groups_or_times(at, curve))
    )


def _for_known_groups(at: Expansion) -> list[str]:
    """Where the neighbours are mostly of one group of re(), which gives it a level and no more."""
    for term in at.design.static:
        if term.spread_name is None or term.is_random_slope:
            continue
        column = at.columns[term.variables[0]]
        if np.mean(np.diff(column.values) == 0) < 0.5:
            continue
        group, number = quoted(column.label), len(column.categories())
        cause = f"The groups of {group} differ in more than their level."
        if number >= FEW_UNITS:
            return [cause, f"Keep re(), and add cluster={_input_of(at, term)!r}."]
        along = quoted(_varying_within(at, column.values))
        if not any(other.is_random_slope for other in at.design.static):
            return [cause, f"Give each a slope of its own, with re({group}, slope={along})."]
        if not any(isinstance(other, RandomCurve) for other in at.design.static):
            return [cause, f"Give each a curve of its own, with re({group}, curve={along})."]
        return [cause, f"Let their curves bend more, as with re({group}, curve={along}, k=16)."]
    return []


def _varying_within(at: Expansion, groups: Array) -> str:
    """The covariate that follows the rows' order within groups most closely, as time does."""
    labels = [term.label for term in at.design.static if term.is_main_effect]
    columns = [at.columns[label] for label in (*labels, *at.design.plain_variables)]
    within = np.diff(groups) == 0
    steadiness = {
        column.label: abs(np.sign(np.diff(column.values))[within].mean())
        for column in columns
        if column.levels is None and not column.parts
    }
    steadiest = max(steadiness, key=steadiness.__getitem__, default="")
    return steadiest if steadiness.get(steadiest, 0) > 0.5 else "time"


def _for_groups_or_times(at: Expansion, curve: Term | None) -> list[str]:
    remedies = ["If the rows come in groups, pass those as cluster=, or add re() if they are few."]
    blocks = min(len(at.unit) // _SHORTEST, _BLOCKS)
    if blocks < FEW_UNITS:
        remedies.append("For so short a time series, add the previous response as a covariate.")
    elif curve is None:
        order = f"np.arange(len(data)) * {blocks} // len(data)"
        remedies.append(f"For a time series, try blocks: cluster={order}.")
    elif len(np.unique(at.columns[curve.label].values)) >= blocks:
        spells = f"pd.qcut(data[{_input_of(at, curve)!r}], {blocks}, duplicates='drop')"
        remedies.append(f"For a time series, try blocks: cluster={spells}.")
    if curve is not None:
        options = curve.options_for_detail(at.columns)
        remedies.append(f"If the pattern is an effect, such as a cycle, give the term {options}.")
    return remedies


def _input_of(at: Expansion, term: Term) -> str:
    """The column of the data that the term's first variable is made from."""
    variable = term.variables[0]
    return (*at.design.expressions[variable].inputs, variable)[0]


def _orders(at: Expansion) -> Iterator[tuple[Term | None, Array]]:
    """Along each covariate that has a curve; and the data's own, unless that is by the response."""
    y = at.training.outcome.y
    shuffled = np.random.default_rng(0).permutation(len(y))  # ties must not keep the data's order
    for term in at.design.static:
        if term.is_main_effect and term.is_curve:
            x = at.columns[term.label].numbers()
            yield term, shuffled[np.argsort(x[shuffled], kind="stable")]
    if not _is_sorted_by(y):
        yield None, np.arange(len(y))


def _is_sorted_by(y: Array) -> bool:
    """Wholly, or only so far that the rows of one value, such as the zeros, stand together."""
    changes = np.sign(np.diff(y))
    if abs(changes.sum()) >= (2 * _SORTED - 1) * np.abs(changes).sum():
        return True
    values, counts = np.unique(y, return_counts=True)
    for value, share in zip(values, counts / len(y), strict=True):
        by_chance = 2 * share * (1 - share)
        if share >= _COMMON and np.mean(np.diff(y == value)) < _IN_RUNS * by_chance:
            return True
    return False


def _correlation(residuals: Array, unit: Array, order: Array) -> float:
    """Between neighbours that the model takes as independent; 0 if chance could explain it."""
    # Copies of one row, as in a table of counts that was written out, are no sign of anything.
    apart = (np.diff(unit[order]) != 0) & (np.abs(np.diff(residuals[order])) > SAME)
    products = (residuals[order[1:]] * residuals[order[:-1]])[apart]
    if not products.sum() > _BEYOND_CHANCE * np.sqrt(products @ products):
        return 0.0
    return float(products.mean() / residuals.var())
