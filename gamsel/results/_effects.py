"""A term's curve, surface or levels, as a frame with bands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamsel._arrays import Array, chunks, dense
from gamsel._column import Column, Columns, take
from gamsel._errors import DataError, GamselError, suggest
from gamsel._options import choice, flag, level, room
from gamsel.formula._frame import as_frame, lookup, read_values
from gamsel.formula._table import read_new
from gamsel.results._fit import Fit
from gamsel.results._intervals import COLUMNS, band
from gamsel.smooths._term import Term


@dataclass(frozen=True)
class View:
    """How an effect is shown."""

    part: str = "total"
    reference: Any = None
    scale: str = "link"
    simultaneous: bool = False
    alpha: float = 0.05

    def __post_init__(self) -> None:
        choice("part", self.part, ("total", "linear", "nonlinear"))
        choice("scale", self.scale, ("link", "ratio", "response"))
        flag("simultaneous", self.simultaneous)
        level(self.alpha)


def find_term(fit: Fit, name: Any) -> Term:
    """By its label, as written in the formula, or by the name of one of its effects."""
    design = fit.design
    terms = {term.label: term for term in (*design.terms, *design.views)}
    if isinstance(name, str) and name in terms:
        return terms[name]

    def tidy(text: Any) -> str:
        return str(text).replace(" ", "").replace("`", "").replace("^", "**")

    spellings = {tidy(e.name): term for term in design.terms for e in term.effects}
    spellings |= {tidy(f"{k}({label})"): t for label, t in terms.items() for k in ("sel", "s")}
    spellings |= {tidy(label): term for label, term in terms.items()}
    if tidy(name) not in spellings:
        raise GamselError(f"The model has no term {name!r} to show. {suggest(name, terms)}")
    return spellings[tidy(name)]


def effect(fit: Fit, term: Term, at: Any, view: View) -> pd.DataFrame:
    points = _points(fit, term, at)
    number = len(points[term.axes[0].key])
    transform = _transform(fit, term, view)
    parts = list(chunks(number, len(fit.draws)))
    if view.simultaneous:
        room(4.0 * number * len(fit.draws), "A simultaneous band", "Ask for fewer points.")
        parts = [slice(0, number)]
    values = [
        band(draws(fit, term, take(points, rows), view), view.alpha, view.simultaneous, transform)
        for rows in parts
    ]
    frame = pd.DataFrame(np.vstack(values), columns=list(COLUMNS))
    for i, axis in enumerate(term.axes):
        column, name = points[axis.key], axis.label
        while name in (*frame.columns, "supported"):
            name += "_"
        frame.insert(i, name, column.values if column.levels is None else column.labels())
    if (supported := term.supported(points)) is not None:
        frame["supported"] = supported
    return frame


def draws(fit: Fit, term: Term, points: Columns, view: View) -> Array:
    """The term on the predictor's scale, of shape (points, draws)."""
    matrix, positions = _contrast(fit, term, points, view.part)
    if view.reference is not None:
        against = _contrast(fit, term, _reference(fit, term, points, view.reference), view.part)[0]
        same = np.isclose(matrix, against, rtol=1e-12, atol=1e-13).all(axis=1, keepdims=True)
        matrix = np.where(same, 0.0, matrix - against)
    return matrix @ fit.draws[:, positions].T


def _contrast(fit: Fit, term: Term, points: Columns, part: str) -> tuple[Array, Array]:
    """The matrix that shows `term`, and the positions of the coefficients that it multiplies."""
    design = fit.design
    chosen = [i for i, e in enumerate(term.effects) if part in ("total", e.part)]
    if not chosen:
        raise GamselError(f"{term.label!r} has no {part} part. Use part='total'.")
    rows, base = term.compared(points)
    pieces = [(term, chosen, rows, base)]
    if term.modifies is not None and part == "total" and base is not None:
        # What varies is the whole effect of the modified variable, so add its own term.
        covariate = design.expressions[term.modifies].covariate
        for main in (*design.terms, *design.views):
            key = main.variables[0]
            if main.is_main_effect and design.expressions[key].covariate == covariate:
                straight = [i for i, e in enumerate(main.effects) if e.part != "nonlinear"]
                pieces.append(
                    (main, straight, {key: rows[term.modifies]}, {key: base[term.modifies]})
                )
    blocks, effects = [], []
    for owner, indices, columns, against in pieces:
        matrices = owner.matrices(columns)
        others = None if against is None else owner.matrices(against)
        blocks += [
            dense(matrices[i] if others is None else matrices[i] - others[i]) for i in indices
        ]
        effects += [owner.effects[i] for i in indices]
    return np.hstack(blocks), design.positions(effects)


def _points(fit: Fit, term: Term, at: Any) -> Columns:
    grid = term.grid()
    if isinstance(at, pd.DataFrame | Mapping):
        points = _from_frame(fit, term, as_frame(at))
    elif at is not None and np.ndim(at) == 2 and np.shape(at)[1] == len(term.axes):
        pairs = zip(term.axes, zip(*at, strict=True), strict=True)
        points = {axis.key: read_values(list(values), axis.label) for axis, values in pairs}
    else:
        if at is not None:
            grid[0] = read_values(at, term.axes[0].label)
        mesh = np.meshgrid(*(np.arange(len(column)) for column in grid), indexing="ij")
        points = {a.key: c.take(i.ravel()) for a, c, i in zip(term.axes, grid, mesh, strict=True)}
    if not len(points[term.axes[0].key]):
        raise DataError("at is empty. Give at least one point, or None for a grid.")
    _check_points(fit, term, points)
    return points


def _check_points(fit: Fit, term: Term, points: Columns) -> None:
    for axis in term.axes:
        if axis.levels is not None and axis.is_categorical:
            points[axis.key].codes(axis.levels)
    fit.design.warn_if_beyond([term], points)


def _from_frame(fit: Fit, term: Term, frame: pd.DataFrame) -> Columns:
    """Each axis from the column of its name, or else from the columns of its expression."""
    design, points = fit.design, {}
    for axis in term.axes:
        if axis.label in frame.columns or axis.key not in design.expressions:
            points[axis.key] = read_values(lookup(frame, axis.label), axis.label)
            continue
        columns, kept = read_new([design.expressions[axis.key]], frame, design.units)
        if not (len(kept) and kept.all()):
            raise DataError(f"at has no rows, or missing values for {axis.label!r}.")
        points |= columns
    return points


def _reference(fit: Fit, term: Term, points: Columns, reference: Any) -> Columns:
    """`points`, with the leading axes set to the reference."""
    values = list(reference) if np.ndim(reference) else [reference]
    continuous = sum(axis.levels is None for axis in term.axes)
    if not max(continuous, 1) <= len(values) <= len(term.axes):
        raise GamselError(
            f"reference needs one value for each of {[axis.label for axis in term.axes]}."
        )
    one: dict[str, Column] = {
        axis.key: read_values(value, axis.label)
        for axis, value in zip(term.axes, values, strict=False)
    }
    _check_points(fit, term, {**take(points, [0]), **one})
    return {**points, **take(one, np.zeros(len(points[term.axes[0].key]), dtype=np.intp))}


def _transform(fit: Fit, term: Term, view: View) -> Callable[[Array], Array]:
    design, family = fit.design, fit.design.family
    if view.scale == "link":
        return lambda values: values
    if view.scale == "ratio":
        if family.ratio_name is None:
            raise GamselError(f"The {family.name} family has no ratio scale. Use scale='link'.")
        return np.exp
    if design.intercept is not None and (view.reference is not None or term.modifies is not None):
        raise GamselError(
            "scale='response' shows a level, and this is a difference. Use scale='ratio' or 'link'."
        )
    intercept = 0.0 if design.intercept is None else fit.draws[:, 0]
    return lambda values: family.mean(values + intercept)


def scale_label(fit: Fit, scale: str) -> str:
    family = fit.design.family
    link = "effect" if family.scale_name == "response" else family.scale_name
    return {"link": link, "ratio": family.ratio_name or "", "response": family.mean_name}[scale]
