"""The curve of each group of a re(), to be drawn about the common one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import quietly
from gamsel.design._fit import Fit
from gamsel.plots._series import MOST_SERIES
from gamsel.results.predictions import _effects
from gamsel.results.predictions._catalogue import Catalogue
from gamsel.results.predictions._focus import ByLevel, Focus
from gamsel.terms._axis import Axis
from gamsel.terms._curve import Curve
from gamsel.terms._random import RandomCurve

MOST_GROUPS, _POINTS = 200, 30


def common_and_groups(fit: Fit, focus: Focus) -> tuple[Focus, Axis] | None:
    """For re(g, curve=x), or a covariate by more groups of a re() than a legend can hold."""
    if isinstance(focus.term, RandomCurve):
        group, along = focus.axes
    elif isinstance(focus, ByLevel) and len(focus.axes) == 2:
        along, group = focus.axes
        random = {
            fit.design.covariate_of(t.axes[0].key) for t in fit.design.static if t.spread_name
        }
        is_many = len(group.levels or ()) > MOST_SERIES and along.levels is None
        if not (is_many and fit.design.covariate_of(group.key) in random):
            return None
    else:
        return None
    known = Catalogue(fit.design).by_label
    common = known.get(along.key) or known[fit.design.covariate_of(along.key)]
    return common, group


def curves_of_groups(fit: Fit, common: Focus, group: Axis, view: _effects.View) -> pd.DataFrame:
    """Their columns `group`, `x` and `y`, at the posterior mean and over each one's own rows."""
    along, levels = common.axes[0], group.levels or ()
    shown = spaced(len(levels), MOST_GROUPS)
    lower, upper = _ranges(fit, along, group)[:, shown]
    grid = np.linspace(along.lower, along.upper, _POINTS)
    if isinstance(common.term, Curve):  # which is dense where a skewed covariate's curve bends
        grid = common.term.smooth.grid(_POINTS)
    places = np.arange(len(grid))
    first, last = np.interp(lower, grid, places), np.interp(upper, grid, places)
    x = np.interp(np.linspace(first, last, _POINTS, axis=1).ravel(), places, grid)
    codes = shown.repeat(_POINTS)
    at = {along.label: x, group.label: [levels[code] for code in codes]}
    means = {"coef": fit.mean, "variance": fit.variance[0, 0], "dispersion": fit.dispersion.mean()}
    # Two equal draws give a band of no width.
    twice = {name: np.array([[mean, mean]]) for name, mean in means.items()}
    focus = ByLevel(common.label, (along, group), common.term)
    with quietly():
        frame = _effects.effect(replace(fit, **twice), focus, at, replace(view, simultaneous=False))  # type: ignore[arg-type]
    return pd.DataFrame({"group": codes, "x": x, "y": frame["mean"]})


def _ranges(fit: Fit, along: Axis, group: Axis) -> Array:
    """The least and the greatest value in each group; without the rows, in all."""
    levels, training = group.levels or (), fit.spec.training
    if training is None or along.repeats:
        return np.outer([along.lower, along.upper], np.ones(len(levels)))
    columns = training.rows.columns
    values = pd.Series(columns[along.key].numbers()).groupby(columns[group.key].codes(levels))
    return values.agg(["min", "max"]).reindex(range(len(levels))).to_numpy().T
