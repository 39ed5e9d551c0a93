"""The panels that show covariates and terms."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._column import Level
from gamsel.core._errors import GamselError, listing
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.formula._frame import is_date, origin
from gamsel.plots import _panels as panels
from gamsel.plots._series import MOST_SERIES
from gamsel.results._curve_scale import scale_of, warped_smooth
from gamsel.results._group_curves import MOST_GROUPS, common_and_groups, curves_of_groups
from gamsel.results.predictions import _effects
from gamsel.results.predictions._averaged import AveragedPredictor
from gamsel.results.predictions._distribution import distribution_at_mean
from gamsel.results.predictions._effects import View
from gamsel.results.predictions._focus import ByLevel, Covariates, Focus
from gamsel.results.tables._selection import selection
from gamsel.smooths._smooth import Smooth
from gamsel.terms._axis import GRID, TIME, Axis
from gamsel.terms._curve import Curve
from gamsel.terms._joint import Joint
from gamsel.terms._term import Term

_LEAST_WEIGHT = 0.2  # of the mean; a row with next to none would have a residual without bound


def _title(fit: Fit, focus: Focus, verdicts: pd.DataFrame) -> str:
    """The verdict; and a line on what else moves, or does not."""
    design, predictor = fit.design, AveragedPredictor(fit)
    moved = focus.moved(predictor)
    selectable = any(piece.name in verdicts.index for piece in moved)
    lines = [f"{focus.label}: {'all its terms' if selectable else 'always in'}"]
    if focus.term is not None and focus.label not in verdicts.index:
        lines = [f"{focus.label}: always in{_edf(fit, focus)}"]
    elif focus.term is not None:
        row = verdicts.loc[focus.label]
        shown = ", ".join(f"P({name[2:]}) = {p:.2f}" for name, p in row.iloc[1:].dropna().items())
        shown = shown.replace("group", "present").replace("linear", "lin")
        lines = [f"{focus.label}: {row['verdict']}{_edf(fit, focus)}", shown]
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
        and (len(term.variables) > 1 or term.modifies)
        and term not in focus.interactions(design)
    ]
    notes = {
        "with": further if focus.term is not None else [],
        "averaged over": predictor.averaged_over(moved, axes),
        "without": modifiers + ["the main effects"] * _is_interaction_alone(focus),
        "apart from other terms in": list(focus.tied_to),
        "level arbitrary: the strata absorb": focus.absorbed_in(design),
    }
    for words, names in notes.items():
        if names:
            lines.append(textwrap.shorten(f"{words} {', '.join(names)}", 44, placeholder=" ..."))
    return design.shown("\n".join(lines))


def _is_interaction_alone(focus: Focus) -> bool:
    return isinstance(focus.term, Joint)


def _edf(fit: Fit, focus: Focus) -> str:
    edf = dict(zip(fit.design.effects, fit.edf, strict=True))
    effects = () if focus.term is None or isinstance(focus, ByLevel) else focus.term.effects
    return f", edf {sum(edf[effect] for effect in effects):.1f}" * bool(effects)


def effect_panel(
    fit: Fit, focus: Focus, view: View, centred: bool, xscale: str, at: Expansion | None
) -> panels.Panel:
    """With `at`, a curve gets its partial residuals there."""
    if view.logits is None and (found := common_and_groups(fit, focus)) is not None:
        return _groups_about_common(fit, focus, *found, view, xscale)
    first, term, modified = focus.axes[0], focus.term, focus.modified
    _require_few_series(focus)
    smooth = warped_smooth(fit, focus, view.part) if xscale == "auto" else None
    grid = _grid(term, smooth)
    reference = None if centred or view.scale != "ratio" else _reference_level(fit, focus)
    if reference is not None and view.reference is None:
        view = replace(view, reference=reference)
    frame = _effects.effect(fit, focus, grid, view)
    if view.scale == "ratio" and reference is not None:  # as in the summary
        link = _effects.effect(fit, focus, grid, replace(view, scale="link"))
        frame["median"] = np.exp(link["mean"])
    if view.has_median:  # a ratio's mean is pulled far above its curve where the band is wide
        frame["mean"] = frame.pop("median")
    title, label = _title(fit, focus, selection(fit)), _effects.scale_label(fit, view.scale)
    neutral = 0.0 if view.derivative else {"link": 0.0, "ratio": 1.0}.get(view.scale)
    names, logarithmic = [axis_label(axis) for axis in focus.axes], view.scale == "ratio"
    if term is not None and (outlines := term.outlines()) is not None:
        return panels.RegionsPanel(title, "", label, frame, neutral, outlines)
    if "supported" in frame:
        is_map = term is not None and term.is_map
        return panels.SurfacePanel(title, names[0], names[1], frame, neutral, label, is_map)
    label, series = _comparison(focus, frame, view, label)
    comparable = (
        view.scale != "response" and modified is None and not view.derivative and at is None
    )
    comparable = comparable and not (term is not None and term.is_random_slope)
    if first.levels is not None:
        return panels.Levels(
            title, names[0], label, frame, neutral, series, comparable, logarithmic
        )
    epoch = origin(first.unit) if is_date(first.unit) else None
    if epoch is not None:
        names[0] = first.label + (
            " (one cycle)" if first.repeats else " (date; slopes are per day)"
        )
    return panels.Curves(
        *(title, names[0], label, frame, neutral, series, _rug(fit, first)),
        logarithmic=logarithmic,
        comparable=comparable,
        epoch=epoch,
        shift=fit.design.baseline.clock.shift if first.key == TIME and epoch is None else None,
        points=None if at is None else _partial_residuals(fit, at, focus, frame, view),
        xscale=None if smooth is None else scale_of(smooth),
    )


def _groups_about_common(
    fit: Fit, focus: Focus, common: Focus, group: Axis, view: View, xscale: str
) -> panels.Panel:
    if view.part != "total" or view.reference is not None:
        raise GamselError("The groups' curves are shown whole, without part= or reference=.")
    panel, number = effect_panel(fit, common, view, False, xscale, None), len(group.levels or ())
    assert isinstance(panel, panels.Curves)
    heading = _title(fit, focus, selection(fit)).split("\n")[
        : 1 + (focus.label in selection(fit).index)
    ]
    shown = f"{MOST_GROUPS} of {number:,}" if number > MOST_GROUPS else "each"
    heading.append(f"common curve, and {shown} {group.label} (thin)")
    others = set(fit.design.covariates) - {common.axes[0].key, group.key}
    title = "\n".join(heading + ["other covariates averaged over all rows"] * bool(others))
    thin = curves_of_groups(fit, common, group, view)
    return replace(panel, title=title, thin=thin, comparable=False, rug=None)


def _require_few_series(focus: Focus) -> None:
    factors = [axis for axis in focus.axes[1:] if axis.levels is not None]
    groups = math.prod(len(axis.levels or ()) for axis in factors)
    series = groups if focus.modified is None else groups - 1  # the first is the others' base
    if series > MOST_SERIES:
        raise GamselError(
            f"A plot of {focus.label!r} can tell {MOST_SERIES} groups apart, and "
            f"{listing([axis.label for axis in factors])} would give it {series:,}. effect() has "
            "the values of all."
        )


def as_probabilities(
    focus: Focus, categories: Sequence[str], drawn: Sequence[panels.Panel]
) -> list[panels.Panel]:
    """The panels of these categories under new headings: as one, unless they have series."""
    label, first, rest = focus.label, drawn[0], "with the other terms at their means"
    rest = "without the main effects" if _is_interaction_alone(focus) else rest
    shown = "slope of " * first.ylabel.startswith("slope of") + "probability"
    if isinstance(first, panels.Curves | panels.Levels) and first.series is None:
        frame = pd.concat([panel.frame for panel in drawn], ignore_index=True)
        series = pd.Series(np.repeat(categories, len(first.frame)))
        return [replace(first, title=f"{label}\n{rest}", ylabel=shown, frame=frame, series=series)]
    axis = "label" if isinstance(first, panels.SurfacePanel) else "ylabel"
    heading: dict[str, Any] = {axis: shown}
    return [
        replace(panel, title=f"{category} by {label}\n{rest}", **heading)
        for category, panel in zip(categories, drawn, strict=True)
    ]


def uncertainty_of(surface: panels.SurfacePanel, scale: str) -> panels.SurfacePanel:
    frame, label = surface.frame.assign(mean=surface.frame["mean_se"]), "posterior sd"
    if scale == "ratio":
        spread = np.log(frame["mean_ci_upper"] / frame["mean_ci_lower"])
        frame["mean"], label = np.exp(spread / 2), "factor to each end of the band"
    title = f"{surface.title.partition(': ')[0]}: uncertainty"
    return replace(surface, title=title, frame=frame, neutral=None, label=label)


def _comparison(
    focus: Focus, frame: pd.DataFrame, view: View, label: str
) -> tuple[str, pd.Series | None]:
    """The axis label with what is compared, and each line's series."""
    modified, slope_in = focus.modified, "" if focus.term is None else focus.term.per_unit[0]
    if view.derivative:
        label = f"slope of {label}"
    if isinstance(focus, ByLevel):
        return label, _group_names(focus, frame)
    if modified is None and slope_in and len(focus.axes) > 1:
        modified = focus.axes[1]
    if modified is None:
        return label + f"\nper unit of {slope_in}" * bool(slope_in), None
    if modified.levels is None:
        return f"{label}\nper unit of {modified.key}", None
    series = frame.iloc[:, 1].map(lambda level: f"{level} vs {(modified.levels or ())[0]}")
    return f"{label}\nbetween levels of {modified.key}", series


def _group_names(focus: ByLevel, frame: pd.DataFrame) -> pd.Series:
    """For each row, such as "sex = female, class = 1st"."""
    each = (
        [f"{axis.label} = {level}" for level in frame.iloc[:, i]]
        for i, axis in enumerate(focus.axes[1:], 1)
    )
    return pd.Series([", ".join(names) for names in zip(*each, strict=True)], frame.index)


def _reference_level(fit: Fit, focus: Focus) -> Level | None:
    """Of a factor that the table of coefficients measures against one of its levels."""
    design, axis = fit.design, focus.axes[0]
    if not isinstance(focus, Covariates) or len(focus.axes) > 1 or axis.levels is None:
        return None
    for product in () if design.plain is None else design.plain.products:
        (coding, *others) = product.factors
        same = design.covariate_of(coding.variable) == design.covariate_of(axis.key)
        if same and not others and coding.levels is not None and coding.contrasts is not None:
            zeros = np.flatnonzero(~coding.contrasts.any(axis=1))
            return coding.levels[zeros[0]] if len(zeros) else axis.levels[0]
    return axis.levels[0]


def _partial_residuals(
    fit: Fit, at: Expansion, focus: Focus, frame: pd.DataFrame, view: View
) -> pd.DataFrame | None:
    """The curve plus the working residuals."""
    axis = focus.axes[0]
    if len(focus.axes) > 1 or focus.modified is not None or axis.key not in at.columns:
        return None
    x, working = axis.folded(at.columns[axis.key].numbers()), _working_residuals(fit, at)
    curve = np.interp(x, frame.iloc[:, 0], frame["mean"])
    y = curve * np.exp(working) if view.scale == "ratio" else curve + working
    return pd.DataFrame({"x": x, "y": y})


def _working_residuals(fit: Fit, at: Expansion) -> Array:
    """Each row's score over a curvature, with very small curvatures raised.

    A score has mean zero under the model, and keeps it only if its divisor is free of the row's
    response. The observed curvature is not, outside the canonical links.
    """
    outcome = at.training.outcome
    score, observed = (values / outcome.weights for values in at.derivatives)
    curvature = None
    if not fit.design.family.is_relative:
        family, dispersion = distribution_at_mean(fit, at.training.rows).given()
        with np.errstate(all="ignore"):
            curvature = family.curvature_at_mean(outcome, at.eta, dispersion)
    if curvature is None or not np.isfinite(curvature).all():
        return score / abs(np.average(observed, weights=outcome.weights))
    typical = np.average(np.abs(curvature), weights=outcome.weights)
    return score / curvature.clip(_LEAST_WEIGHT * typical)


def _rug(fit: Fit, axis: Axis) -> Array | None:
    """Where the rows are; along time, where the events are."""
    if fit.spec.training is None:
        return None
    columns, outcome = fit.spec.training.rows.columns, fit.spec.training.outcome
    if axis.key in columns:
        values, imputed = columns[axis.key].numbers(), fit.spec.training.rows.imputed.get(axis.key)
        values = np.unique(axis.folded(np.delete(values, [] if imputed is None else imputed.rows)))
    else:
        assert outcome.stop is not None
        values = np.unique(outcome.stop[outcome.y == 1])
    return values[spaced(len(values), 1000)]


def axis_label(axis: Axis) -> str:
    return f"{axis.label} ({axis.unit})" if axis.unit else axis.label


def _grid(term: Term | None, warped: Smooth | None) -> Array | None:
    """Dense where a log-like scale is stretched, and with several points to each spline."""
    smooth = term.smooth if isinstance(term, Curve) else warped
    if smooth is None:
        return None
    return smooth.grid(max(GRID, 4 * len(smooth.transition)))
