"""Whether neighbouring rows have alike residuals, which no model here expects."""

from collections.abc import Iterator

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import quoted
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit

_NOTABLE = 0.25  # a correlation at which a slow effect's interval is a quarter too narrow
_BEYOND_CHANCE = 3.5  # standard errors
_LARGEST = 3.0  # a residual in sds; a few larger ones are not to decide
_SORTED = 0.8  # of the response's changes in one direction
_BLOCKS, _SHORTEST = 40, 5
_ROUGH, _VALUES_PER_EDF, _TIED = 12, 8, 3  # an edf; distinct values for each; rows for each value


def serial_correlation(at: Expansion) -> str | None:
    if at.design.family.is_relative:  # such rows are mostly listed by their time or their set
        return None
    score, weight = at.derivatives
    residuals = score / np.sqrt(np.abs(weight).clip(1e-300))
    residuals = np.clip(residuals / (residuals.std() + 1e-300), -_LARGEST, _LARGEST)
    residuals -= residuals.mean()
    found = [(_correlation(residuals, at.unit, order), name) for name, order in _orders(at)]
    correlation, name = max(found, default=(0.0, ""))
    if correlation < _NOTABLE:
        return None
    blocks = int(np.clip(len(residuals) // _SHORTEST, 2, _BLOCKS))
    place = f"in {quoted(name)}" if name else "in the data's order"
    groups = f"pd.qcut(data[{name!r}], {blocks}, duplicates='drop')"
    groups = groups if name else f"np.arange(len(data)) * {blocks} // len(data)"
    return (
        f"Rows that are neighbours {place} have alike residuals (correlation {correlation:.2f}), "
        "so intervals are too narrow and a line is too easily called nonlinear. If the rows come "
        f"in groups, pass those as cluster=. For a time series, try blocks: cluster={groups}."
    )


def curve_through_groups(fit: Fit, at: Expansion) -> str | None:
    """A curve that passes through the mean of each group of tied rows leaves no alike residuals."""
    edf = dict(zip(fit.design.effects, fit.edf, strict=True))
    for term in (term for term in fit.design.static if term.is_main_effect and term.is_curve):
        x, used = at.columns[term.label].numbers(), sum(edf[effect] for effect in term.effects)
        distinct = len(np.unique(x))
        if used > _ROUGH and used > distinct / _VALUES_PER_EDF and len(x) > _TIED * distinct:
            return (
                f"The curve of {term.label} spends {used:.0f} degrees of freedom on {distinct:,} "
                "values, each shared by several rows. If those rows come in groups, it follows the "
                "groups' noise: pass them as cluster=, or add re()."
            )
    return None


def _orders(at: Expansion) -> Iterator[tuple[str, Array]]:
    """The data's own, unless that is by the response; and along each column that has a curve."""
    y = at.training.outcome.y
    changes = np.sign(np.diff(y))
    by_chance = np.mean(y != np.random.default_rng(0).permutation(y))
    in_runs = np.mean(changes != 0) < by_chance / 10
    if not in_runs and abs(changes.sum()) < (2 * _SORTED - 1) * np.abs(changes).sum():
        yield "", np.arange(len(y))
    shuffled = np.random.default_rng(0).permutation(len(y))  # ties must not keep the data's order
    for term in at.design.static:
        if term.is_main_effect and term.is_curve:
            name, x = (
                (*at.design.expressions[term.label].inputs, "")[0],
                at.columns[term.label].numbers(),
            )
            yield name, shuffled[np.argsort(x[shuffled], kind="stable")]


def _correlation(residuals: Array, unit: Array, order: Array) -> float:
    """Between neighbours that the model takes as independent; 0 if chance could explain it."""
    # Copies of one row, as in a table of counts that was written out, are no sign of anything.
    apart = (np.diff(unit[order]) != 0) & (np.abs(np.diff(residuals[order])) > 1e-9)
    products = (residuals[order[1:]] * residuals[order[:-1]])[apart]
    if not products.sum() > _BEYOND_CHANCE * np.sqrt(products @ products):
        return 0.0
    return float(products.mean() / residuals.var())
