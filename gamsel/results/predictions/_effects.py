"""A covariate's or a term's curve, surface or levels, as a frame with bands."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from gamsel.core._arrays import Array, chunks
from gamsel.core._column import Column, Columns, take
from gamsel.core._errors import DataError, GamselError, listing, warn
from gamsel.core._options import choice, flag, level, room
from gamsel.design import _ranges
from gamsel.design._bundles import by_grouping, is_bundle
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.formula._frame import as_frame, in_unit, lookup, read_values
from gamsel.results._intervals import COLUMNS, band
from gamsel.results.predictions import _differences
from gamsel.results.predictions._averaged import AveragedPredictor, Matrices, difference
from gamsel.results.predictions._catalogue import Catalogue
from gamsel.results.predictions._distribution import Distribution, constants
from gamsel.results.predictions._focus import ByLevel, Focus
from gamsel.terms._axis import Axis
from gamsel.terms._term import Term

_LONGEST_NAME = 22


@dataclass(frozen=True)
class View:
    """How an effect is shown.

    For one of unordered categories, `logits` gives the draws of the logit of its probability at
    some points. On the scale "response" they take the place of the effect.
    """

    part: str = "total"
    reference: Any = None
    scale: str = "link"
    simultaneous: bool = False
    alpha: float = 0.05
    median: bool | None = None
    derivative: bool = False
    logits: Callable[[Columns], Array] | None = None

    def __post_init__(self) -> None:
        choice("part", self.part, ("total", "linear", "nonlinear"))
        choice("scale", self.scale, ("link", "ratio", "response"))
        flag("simultaneous", self.simultaneous)
        level(self.alpha)
        if flag("derivative", self.derivative) and self.scale == "ratio":
            raise GamselError("A derivative is on the scale 'link' or 'response', not 'ratio'.")

    @property
    def has_median(self) -> bool:
        return self.scale == "ratio" if self.median is None else flag("median", self.median)


def effect(fit: Fit, focus: Focus, at: Any, view: View) -> pd.DataFrame:
    if not focus.has(view.part):
        raise GamselError(f"{focus.label!r} has no {view.part} part. Use part='total'.")
    if len(absorbed := focus.absorbed_in(fit.design)) == len(focus.axes):
        raise GamselError(
            f"{listing(absorbed)} is the same throughout each stratum, so the strata absorb its "
            "effect. Only its interactions are estimated; see params."
        )
    fit.check_functions()
    predictor, points = AveragedPredictor(fit), _points(fit, focus, at)
    number = len(points[focus.axes[0].key])
    transform = _transform(predictor, focus, view)
    reference = _reference(focus, view.reference)
    parts = list(chunks(number, len(fit.draws)))
    if view.simultaneous:
        room(4.0 * number * len(fit.draws), "A simultaneous band", "Ask for fewer points.")
        parts = [slice(0, number)]

    def curves_at(some: Columns) -> Array:
        if view.logits is not None:
            return view.logits(some)
        curves = _draws(predictor, focus, some, reference, view.part)
        if view.scale == "response":
            curves += _level(predictor, focus)
            if fit.design.family.mean_needs_parameters:
                curves = _mean_response(fit, focus, some, curves)
        return curves

    if view.derivative and not focus.axes[0].is_categorical:
        key, training = focus.axes[0].key, fit.spec.training
        others = {} if training is None else training.rows.columns
        _differences.refuse_jumps(fit.design, key, points[key].numbers(), others)
    values = []
    for some in (take(points, rows) for rows in parts):
        if view.derivative:
            slopes = _slopes(lambda moved: transform(curves_at(moved)), focus, some)
            values.append(band(slopes, view.alpha, view.simultaneous, np.asarray))
        else:
            values.append(band(curves_at(some), view.alpha, view.simultaneous, transform))
    frame = pd.DataFrame(np.vstack(values), columns=[*COLUMNS, "median"])
    frame = frame if view.has_median else frame.drop(columns="median")
    for i, axis in enumerate(focus.axes):
        column, name = points[axis.key], axis.label
        while name in (*frame.columns, "supported"):
            name += "_"
        frame.insert(i, name, column.values if column.levels is None else column.labels())
    if (supported := focus.supported(predictor, points)) is not None:
        frame["supported"] = supported
    return frame


def _slopes(curves_at: Callable[[Columns], Array], focus: Focus, points: Columns) -> Array:
    """By differences along the first axis, which at its ends look inwards only."""
    axis = focus.axes[0]
    if axis.is_categorical:
        raise GamselError(f"{axis.label!r} has levels, and so no derivative.")
    x = points[axis.key].numbers()

    def over(step: float) -> Array:
        lower = np.maximum(x - step, np.where(x < axis.lower, -np.inf, axis.lower))
        upper = np.minimum(x + step, np.where(x > axis.upper, np.inf, axis.upper))
        below, above = (
            curves_at({**points, axis.key: Column(axis.key, v)}) for v in (lower, upper)
        )
        return (above - below) / (upper - lower)[:, None]

    return _differences.slopes(over, axis)


def warn_if_tied(focus: Focus) -> None:
    if focus.tied_to:
        warn(
            f"This shows {focus.label!r} alone, but other terms are made from "
            f"{listing(focus.tied_to)} too, so no row can change in this way. Use "
            f"effect({focus.tied_to[0]!r}) or plot({focus.tied_to[0]!r}) for the whole effect."
        )


def warn_if_level_is_arbitrary(fit: Fit, focus: Focus, reference: Any) -> None:
    absorbed = focus.absorbed_in(fit.design)
    if 0 < len(absorbed) < len(focus.axes) and (reference is None or focus.modified is None):
        (free, *_) = (axis.label for axis in focus.axes if axis.label not in absorbed)
        warn(
            f"The strata absorb the effect of {listing(absorbed)}, so the level of this result is "
            f"arbitrary. Only its changes along {free!r} are estimated"
            + ("." if focus.modified is None else "; pass reference= to see those.")
        )


def _draws(
    predictor: AveragedPredictor, focus: Focus, points: Columns, reference: Columns, part: str
) -> Array:
    """On the predictor's scale, of shape (points, draws)."""
    matrices = focus.matrices(predictor, points, part)
    if reference:
        number = len(points[focus.axes[0].key])
        base = {**points, **take(reference, np.zeros(number, dtype=np.intp))}
        against = focus.matrices(predictor, base, part)
        # At the reference itself the difference is exactly zero, not rounding error.
        close = (np.isclose(m, against[e], rtol=1e-12, atol=1e-13) for e, m in matrices.items())
        differs = ~np.hstack(list(close)).all(axis=1, keepdims=True)
        matrices = {e: m * differs for e, m in difference(matrices, against).items()}
    return _times_draws(predictor.fit, matrices)


def _times_draws(fit: Fit, matrices: Matrices) -> Array:
    matrix = np.hstack(list(matrices.values()))
    used = matrix.any(axis=0)  # a few points meet few of many groups
    return matrix[:, used] @ fit.draws[:, fit.design.positions(list(matrices))[used]].T


def _level(predictor: AveragedPredictor, focus: Focus | None) -> Array | float:
    """The rest of the predictor, averaged over the rows. A ratio has no level."""
    if predictor.design.family.is_relative:
        return 0.0
    moved = [] if focus is None else focus.moved(predictor)
    terms = [] if focus is None else focus.interactions(predictor.design)
    rest = predictor.rest(moved, [effect for term in terms for effect in term.effects])
    for term in () if focus is None else _of_typical_group(predictor.design, focus):
        rest.pop(term.effects[0], None)
    return _times_draws(predictor.fit, rest) if rest else 0.0


def _of_typical_group(design: Design, focus: Focus) -> Iterator[Term]:
    """The bundles with a slope or curve along the focus, which then shows a typical group.

    The observed groups' mean level, beside the population's slope, would give a band that is
    neither theirs nor the population's.
    """
    covariates = [design.covariate_of(axis.key) for axis in focus.axes]
    for terms in filter(is_bundle, by_grouping(design)):
        if any(design.depends_on(v, covariates) for term in terms for v in term.variables[1:]):
            yield from terms


def _mean_response(fit: Fit, focus: Focus, points: Columns, eta: Array) -> Array:
    """The further predictors move with the covariate too."""
    values = constants(fit.design, fit.draws[None])
    for name, part in fit.further.items():
        values[name] = part.design.family.mean(
            with_level(part, *in_further(fit, part, focus, points))
        )
    return Distribution(fit.design.family, eta, np.ones(1), values).mean()


def with_level(fit: Fit, focus: Focus | None, points: Columns, part: str = "total") -> Array:
    """Draws of the whole predictor, with all that `focus` does not move at its mean."""
    predictor = AveragedPredictor(fit)
    moving = 0.0 if focus is None else _draws(predictor, focus, points, {}, part)
    return np.asarray(moving + _level(predictor, focus))


def in_further(fit: Fit, part: Fit, focus: Focus, points: Columns) -> tuple[Focus | None, Columns]:
    """What `focus` sets of the further predictor `part`, and the points under that one's names.

    Two formulas may spell one covariate differently, as `g` and `C(g)`.
    """
    known, shared, keyed = Catalogue(part.design).by_label, [], {}
    for axis in focus.axes:
        own = known.get(axis.key) or known.get(fit.design.covariate_of(axis.key))
        if own is not None:
            shared.append(own)
            keyed[own.axes[0].key] = points[axis.key]
    if len(shared) > 1:
        return ByLevel(focus.label, tuple(own.axes[0] for own in shared)), keyed
    return (shared[0] if shared else None), keyed


def _points(fit: Fit, focus: Focus, at: Any) -> Columns:
    grid, axes = focus.grid(), focus.axes
    if isinstance(at, pd.DataFrame | Mapping):
        points = _from_frame(fit, focus, as_frame(at))
    elif at is not None and np.ndim(at) == 2 and np.shape(at)[1] == len(axes):
        pairs = zip(axes, zip(*at, strict=True), strict=True)
        points = {axis.key: _along(axis, list(values)) for axis, values in pairs}
    else:
        if at is not None:
            grid[0] = _along(axes[0], at)
        cells = math.prod(map(len, grid)) * (len(axes) + len(COLUMNS))
        room(cells, "This grid", "Ask for fewer points or groups.")
        mesh = np.meshgrid(*(np.arange(len(column)) for column in grid), indexing="ij")
        points = {a.key: c.take(i.ravel()) for a, c, i in zip(axes, grid, mesh, strict=True)}
    if not len(points[axes[0].key]):
        raise DataError("at is empty. Give at least one point, or None for a grid.")
    _check_points(focus, points)
    return points


def _along(axis: Axis, values: Any) -> Column:
    column = read_values(values, axis.label)
    return column if axis.levels is not None else in_unit(column, axis.unit)


def _check_points(focus: Focus, points: Columns) -> None:
    for axis in focus.axes:
        if axis.levels is not None and axis.is_categorical and axis.key in points:
            points[axis.key].codes(axis.levels)
    beyond = list(_ranges.beyond_axes(focus.axes, points))
    _ranges.warn_if_beyond(*(((), beyond) if focus.term is None else (beyond, ())))


def _from_frame(fit: Fit, focus: Focus, frame: pd.DataFrame) -> Columns:
    """Each axis from the column of its name, or else from the columns of its expression."""
    design, points, predictor = fit.design, {}, AveragedPredictor(fit)
    averaged = predictor.averaged_over(focus.moved(predictor), focus.set_axes)
    if ignored := [name for name in averaged if name in frame.columns]:
        warn(
            f"The effect of {focus.label!r} is averaged over the training rows, so "
            f"{listing(ignored)} in at is not used. For a given value of it, take differences of "
            "predictions."
        )
    for axis in focus.axes:
        if axis.label in frame.columns or axis.key not in design.expressions:
            points[axis.key] = _along(axis, lookup(frame, axis.label))
            continue
        columns, kept = design.reader.read([axis.key], frame)
        if not (len(kept) and kept.all()):
            raise DataError(f"at has no rows, or missing values for {axis.label!r}.")
        points[axis.key] = columns[axis.key]
    return points


def _reference(focus: Focus, reference: Any) -> Columns:
    """The one value of each leading axis that the points are measured against."""
    if reference is None:
        return {}
    values = list(reference) if np.ndim(reference) else [reference]
    continuous = sum(axis.levels is None for axis in focus.axes)
    if not max(continuous, 1) <= len(values) <= len(focus.axes):
        raise GamselError(
            f"reference needs one value for each of {[axis.label for axis in focus.axes]}."
        )
    point = {a.key: _along(a, value) for a, value in zip(focus.axes, values, strict=False)}
    _check_points(focus, point)
    return point


def _transform(predictor: AveragedPredictor, focus: Focus, view: View) -> Callable[[Array], Array]:
    family = predictor.design.family
    if view.scale == "link":
        return lambda values: values
    if view.scale == "ratio":
        if family.ratio_name is None:
            raise GamselError(f"The {family.name} family has no ratio scale. Use scale='link'.")
        return np.exp
    is_slope = focus.term is not None and focus.term.is_random_slope
    if not family.is_relative and (
        view.reference is not None or focus.modified is not None or is_slope
    ):
        raise GamselError(
            "scale='response' shows a level, and this is a difference. Use scale='link'"
            + (" or 'ratio'." if family.ratio_name else ".")
        )
    if view.logits is not None:
        return expit
    return np.asarray if family.mean_needs_parameters else family.mean


def scale_label(fit: Fit, scale: str) -> str:
    """What an axis shows, and of which response."""
    family, name = fit.design.family, fit.design.name
    label = {"link": family.scale_name, "ratio": family.ratio_name, "response": family.mean_name}[
        scale
    ]
    if name and not family.is_relative:  # a bare "log sigma" would read as a level
        return f"effect on {label}" if scale == "link" else str(label)
    response = fit.spec.formula.partition("~")[0].strip().strip("`")
    if response.startswith(("cbind(", "C(", "Surv(")) and response.count("(") == 1:
        response = response.partition("(")[2].partition(",")[0].rstrip(")")
    if family.is_survival:
        return f"{label} of cause {name}" if name else str(label)
    response = response if len(response) <= _LONGEST_NAME else f"{response[: _LONGEST_NAME - 3]}..."
    if label == "response":
        return f"effect on {response}"
    if scale == "response" and fit.design.offsets and label != "rate" and not family.is_relative:
        response += " at offset 0"
    return f"{label} of {response}" if " of " not in str(label) else f"{label}: {response}"
