"""The panels that show covariates and terms."""

import textwrap

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.design._fit import Fit
from gamsel.formula._frame import is_date, origin
from gamsel.plots import _panels as panels
from gamsel.results.predictions import _effects
from gamsel.results.predictions._averaged import AveragedPredictor
from gamsel.results.predictions._effects import View
from gamsel.results.predictions._focus import Focus
from gamsel.results.tables._selection import selection
from gamsel.terms._axis import Axis


def _title(fit: Fit, focus: Focus, verdicts: pd.DataFrame) -> str:
    """The verdict; and a line on what else moves, or does not."""
    design, predictor = fit.design, AveragedPredictor(fit)
    moved = focus.moved(predictor)
    selectable = any(piece.name in verdicts.index for piece in moved)
    lines = [f"{focus.label}: {'all its terms' if selectable else 'always in'}"]
    if focus.term is not None and focus.label not in verdicts.index:
        lines = [f"{focus.label}: always in"]
    elif focus.term is not None:
        row = verdicts.loc[focus.label]
        shown = ", ".join(f"P({name[2:]}) = {p:.2f}" for name, p in row.iloc[1:].dropna().items())
        shown = shown.replace("(group)", "").replace("linear", "lin")
        lines = [f"{focus.label}: {row['verdict']}", shown]
    axes = focus.set_axes
    covariates = [design.covariate_of(axis.key) for axis in axes]
    variables = dict.fromkeys(variable for piece in moved for variable in piece.variables)
    along = [v for v in variables if design.depends_on(v, covariates)]
    further = [v for v in along if design.covariate_of(v) not in covariates]
    modifiers = [
        term.label
        for term in design.terms
        if focus.label in term.variables
        and not term.is_map
        and (len(term.axes) > 1 or term.modifies)
    ]
    notes = {
        "with": further if focus.term is not None else [],
        "averaged over": predictor.averaged_over(moved, axes),
        "without": modifiers,
        "apart from other terms in": list(focus.tied_to),
        "level arbitrary: the strata absorb": focus.absorbed_in(design),
    }
    for words, names in notes.items():
        if names:
            lines.append(textwrap.shorten(f"{words} {', '.join(names)}", 44, placeholder=" ..."))
    return design.prefix + "\n".join(lines)


def effect_panel(fit: Fit, focus: Focus, view: View) -> panels.Panel:
    verdicts = selection(fit)
    frame, first = _effects.effect(fit, focus, None, view), focus.axes[0]
    if view.has_median:  # a ratio's mean is pulled far above its curve where the band is wide
        frame["mean"] = frame.pop("median")
    title, label = _title(fit, focus, verdicts), _effects.scale_label(fit, view.scale)
    neutral = {"link": 0.0, "ratio": 1.0}.get(view.scale)
    names, term = [axis_label(axis) for axis in focus.axes], focus.term
    if term is not None and (outlines := term.outlines()) is not None:
        return panels.Regions(title, "", label, frame, neutral, outlines)
    if "supported" in frame:
        is_map = term is not None and term.is_map
        return panels.Surface(title, names[0], names[1], frame, neutral, label, is_map)
    series, modified = None, focus.modified
    if modified is not None and modified.levels is None:
        label += f" per unit of {modified.key}"
    elif modified is not None:
        label += f" of {modified.key}"
        series = frame.iloc[:, 1].map(lambda level: f"{level} vs {(modified.levels or ())[0]}")
    comparable = view.scale == "link" and modified is None
    if first.levels is not None:
        return panels.Levels(title, names[0], label, frame, neutral, series, comparable)
    epoch = origin(first.unit) if is_date(first.unit) else None
    names[0] = names[0] if epoch is None else f"{first.label} (date; slopes are per day)"
    logarithmic, rug = view.scale == "ratio", _rug(fit, first)
    return panels.Curves(
        title, names[0], label, frame, neutral, series, rug, logarithmic, comparable, epoch
    )


def _rug(fit: Fit, axis: Axis) -> Array | None:
    """Where the rows are; along time, where the events are."""
    if fit.spec.training is None:
        return None
    columns, outcome = fit.spec.training.rows.columns, fit.spec.training.outcome
    if axis.key in columns:
        values = np.unique(columns[axis.key].numbers())
    else:
        assert outcome.stop is not None
        values = np.unique(outcome.stop[outcome.y == 1])
    return values[spaced(len(values), 1000)]


def axis_label(axis: Axis) -> str:
    return f"{axis.label} ({axis.unit})" if axis.unit else axis.label
