"""A covariate's or a term's curve, surface or levels, as a frame with bands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, chunks
from gamsel.core._column import Column, Columns, take
from gamsel.core._errors import DataError, GamselError, listing, warn
from gamsel.core._options import choice, flag, level, room
from gamsel.design import _ranges
from gamsel.design._fit import Fit
from gamsel.formula._frame import as_frame, in_unit, lookup, read_values
from gamsel.results._intervals import COLUMNS, band
from gamsel.results.predictions._averaged import AveragedPredictor, Matrices, difference
from gamsel.results.predictions._catalogue import Catalogue
from gamsel.results.predictions._distribution import Distribution, constants
from gamsel.results.predictions._focus import Focus
from gamsel.terms._axis import Axis


@dataclass(frozen=True)
class View:
    """How an effect is shown."""

    part: str = "total"
    reference: Any = None
    scale: str = "link"
    simultaneous: bool = False
    alpha: float = 0.05
    median: bool | None = None

    def __post_init__(self) -> None:
        choice("part", self.part, ("total", "linear", "nonlinear"))
        choice("scale", self.scale, ("link", "ratio", "response"))
        flag("simultaneous", self.simultaneous)
        level(self.alpha)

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
    values = []
    for rows in parts:
        curves = _draws(predictor, focus, take(points, rows), reference, view.part)
        if view.scale == "response":
            curves += _level(predictor, focus)
            if fit.design.family.mean_needs_parameters:
                curves = _mean_response(fit, focus, take(points, rows), curves)
        values.append(band(curves, view.alpha, view.simultaneous, transform))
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
    coef = fit.draws[:, fit.design.positions(list(matrices))]
    return np.hstack(list(matrices.values())) @ coef.T


def _level(predictor: AveragedPredictor, focus: Focus | None) -> Array | float:
    """The rest of the predictor, averaged over the rows. A ratio has no level."""
    moved = [] if focus is None else focus.moved(predictor)
    rest = {} if predictor.design.family.is_relative else predictor.rest(moved)
    return _times_draws(predictor.fit, rest) if rest else 0.0


def _mean_response(fit: Fit, focus: Focus, points: Columns, eta: Array) -> Array:
    """The further predictors move with the covariate too."""
    values = constants(fit.design, fit.draws[None])
    for name, part in fit.further.items():
        predictor, own = AveragedPredictor(part), Catalogue(part.design).by_label.get(focus.label)
        moving = 0.0 if own is None else _draws(predictor, own, points, {}, "total")
        values[name] = part.design.family.mean(np.asarray(moving + _level(predictor, own)))
    return Distribution(fit.design.family, eta, np.ones(1), values).mean()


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
    if not family.is_relative and (view.reference is not None or focus.modified is not None):
        raise GamselError(
            "scale='response' shows a level, and this is a difference. Use scale='link'"
            + (" or 'ratio'." if family.ratio_name else ".")
        )
    return np.asarray if family.mean_needs_parameters else family.mean


def scale_label(fit: Fit, scale: str) -> str:
    family = fit.design.family
    link = "effect" if family.scale_name == "response" else family.scale_name
    if fit.design.name and not family.is_relative:  # a bare "log sigma" would read as a level
        link = f"effect on {link}"
    return {"link": link, "ratio": family.ratio_name or "", "response": family.mean_name}[scale]
