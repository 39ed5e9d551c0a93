"""Gathers the frames behind each kind of plot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from gamsel.core._errors import GamselError, suggest, warn
from gamsel.core._options import flag
from gamsel.design._fit import Fit
from gamsel.families._competing import name_of
from gamsel.plots import _panels as panels
from gamsel.results._effect_panels import as_probabilities, effect_panel, uncertainty_of
from gamsel.results._residual_panels import residual_panels
from gamsel.results._survival_panels import (
    baseline_panel,
    incidence_panels,
    observed_rows,
    schoenfeld_panels,
    survival_panel,
)
from gamsel.results.checks import _diagnostics, _importance
from gamsel.results.predictions._catalogue import Catalogue, by_level, find_in
from gamsel.results.predictions._categories import of_categories
from gamsel.results.predictions._effects import View
from gamsel.results.predictions._focus import Focus
from gamsel.results.predictions._survival import warn_of_strata
from gamsel.results.tables import _selection

PLOT_KINDS = (
    "effects",
    "inclusion",
    "importance",
    "baseline",
    "trace",
    "residuals",
    "survival",
    "schoenfeld",
    "incidence",
    "calibration",
)
_OF_ROWS = "importance", "residuals", "survival", "schoenfeld"
_MOST_PANELS, _MOST_BARS, _MOST_TRACES = 14, 30, 9  # what stays legible in one figure
_MOST_SHARES, _MOST_POINTS = 15, 3000


class Request(NamedTuple):
    """The arguments of plot(). `has_room` says that the figure is ours to add panels to."""

    view: View
    by: Any
    data: Any
    residuals: Any
    centred: bool
    xscale: str
    has_room: bool
    observed: Any = None


def gather(fit: Fit, term: Any, kind: str, request: Request) -> tuple[list[panels.Panel], str]:
    """The panels, and a note on what they leave out."""
    names = None if term is None else [term] if isinstance(term, str) else list(term)
    view, by, data, residuals, *_ = request
    by_of_term = kind == "effects" and names is not None
    if kind not in ("survival", "incidence") and not (data is None and (by is None or by_of_term)):
        raise GamselError(
            "by and data belong to plot(kind='survival') and kind='incidence'. by also goes with "
            "a term, as in plot('age', by='sex')."
        )
    if residuals or (kind in _OF_ROWS and data is None):
        fit.spec.warn_of_sample()
    if kind == "effects":
        return _effect_panels(fit, names, request)
    if residuals is not None and not (kind == "residuals" and isinstance(residuals, str)):
        raise GamselError("residuals is True for effects, or a kind for plot(kind='residuals').")
    if kind == "trace":
        return _traces(fit, names), ""
    if kind == "residuals":
        return residual_panels(fit, names, residuals), ""
    if kind == "schoenfeld":
        return schoenfeld_panels(fit, names)
    if names is not None:
        raise GamselError(f"kind={kind!r} shows the whole model, and takes no term.")
    if kind == "inclusion":
        if not fit.selectable:
            raise GamselError("The model has no selectable effects. Use sel() to add some.")
        return [_inclusion(fit)], ""
    if kind == "importance":
        return _shares(fit, view.alpha)
    if kind == "baseline":
        hazards = list(fit.models.values())
        warn_of_strata(hazards[0], None, None)
        return [baseline_panel(part, view.alpha) for part in hazards], ""
    new = observed_rows(fit, by, data, request.observed)
    if kind == "incidence" or len(fit.models) > 1:
        return incidence_panels(fit, by, data, new, view.alpha), ""
    return [survival_panel(fit, by, data, new, view.alpha)], ""


def _panels_of(fit: Fit, part: Fit, focus: Focus, request: Request) -> list[panels.Panel]:
    """A focus of one `part` of the fit; for a surface, its uncertainty too."""
    view, at = request.view, None
    if request.residuals:
        whole = part if len(fit.models) > 1 else fit
        each = whole.at_mean(_MOST_POINTS).predictors()
        at = next(one for one in each.values() if one.design is part.design)
    panel = effect_panel(part, focus, view, request.centred, request.xscale, at)
    if isinstance(panel, panels.SurfacePanel) and request.has_room:
        return [panel, uncertainty_of(panel, view.scale)]
    return [panel]


def _effect_panels(
    fit: Fit, names: Sequence[str] | None, request: Request
) -> tuple[list[panels.Panel], str]:
    view = request.view
    wants_points = request.residuals is not None and flag("residuals", request.residuals)
    if wants_points:
        fit.require_one_frame("A partial residual", "plot(residuals=True)")
    if wants_points and (view.scale == "response" or view.derivative):
        raise GamselError("Partial residuals go with a curve on the scale 'link' or 'ratio'.")
    if fit.design.family.modelled_categories and (names is not None or view.scale == "response"):
        return _by_category(fit, names, request), ""
    if names is not None:
        named = [find_in(fit, name) for name in names]
        shown = [(part, by_level(part, focus, request.by)) for part, focus in named]
        return [panel for pair in shown for panel in _panels_of(fit, *pair, request)], ""
    if view.reference is not None:
        raise GamselError("A reference belongs to one term, as in plot('age', reference=50).")
    if view.scale == "ratio" and fit.design.family.ratio_name is None:
        raise GamselError(f"The {fit.design.family.name} family has no ratio scale.")
    foci, note = _default_foci(fit, view.part)
    found = []
    for label, (part, focus) in foci.items():
        if view.derivative and focus.axes[0].levels is not None:
            continue
        difference = view.scale == "response" and (focus.modified is not None or _is_slope(focus))
        own = request._replace(view=replace(view, scale="link")) if difference else request
        try:
            found += _panels_of(fit, part, focus, own)
        except GamselError as error:
            warn(f"The plot leaves out {label!r}. {error}")
    for part in fit.predictors.values():
        if part.design.family.is_survival and not part.design.is_matched:
            try:
                found.append(baseline_panel(part, view.alpha))
            except GamselError as error:
                warn(f"The plot leaves out the baseline. {error}")
    found += [_inclusion(fit)] if fit.selectable else []
    if not found:
        raise GamselError("The model has no term to show. Try kind='trace' or kind='residuals'.")
    return found, note


def _by_category(fit: Fit, names: Sequence[str] | None, request: Request) -> list[panels.Panel]:
    """The probabilities along a covariate share one panel, where they can."""
    if names is None:
        foci = (focus for _, focus in _default_foci(fit, request.view.part)[0].values())
        names = list(
            dict.fromkeys(f.label for f in foci if f.modified is None and not _is_slope(f))
        )
    found: list[panels.Panel] = []
    for name in names:
        each = of_categories(fit, name, request.by, request.view)
        drawn = [
            _panels_of(fit, one.part, one.focus, request._replace(view=one.view)) for one in each
        ]
        if request.view.scale == "response":
            categories = [name_of(one.category) for one in each]
            drawn = [as_probabilities(each[0].focus, categories, [own[0] for own in drawn])]
        found += [panel for own in drawn for panel in own]
    return found


def _is_slope(focus: Focus) -> bool:
    return focus.term is not None and bool(focus.term.per_unit[0])


def _default_foci(fit: Fit, shown: str) -> tuple[dict[str, tuple[Fit, Focus]], str]:
    """By label, with their parts of the fit; and a note if some are left out."""
    foci = fit.of_all(
        lambda part: {f.label: (part, f) for f in Catalogue(part.design).default if f.has(shown)}
    )
    if len(foci) <= _MOST_PANELS:
        return foci, ""
    strength = _selection.selection(fit).iloc[:, 1:].max(axis=1)
    best = sorted(foci, key=lambda label: -strength.get(label, 0.5))[:_MOST_PANELS]
    note = f"The {_MOST_PANELS} most probable of {len(foci)} terms"
    return {label: pair for label, pair in foci.items() if label in best}, note


def _inclusion(fit: Fit) -> panels.Panel:
    inclusion, title = _selection.inclusion(fit), "inclusion probabilities"
    if len(inclusion) > _MOST_BARS:
        title += f" (top {_MOST_BARS} of {len(inclusion)})"
        inclusion = inclusion.nlargest(_MOST_BARS)
    return panels.Bars(title, "probability", "", inclusion.reset_index(), _selection.THRESHOLD)


def _shares(fit: Fit, alpha: float) -> tuple[list[panels.Panel], str]:
    """One panel for each predictor."""
    table, found = _importance.importance(fit, None, alpha), list[panels.Panel]()
    owners = [fit.owner_of(label)[0] for label in table.index]
    for name, part in fit.predictors.items():
        own, title = table[[owner is part for owner in owners]], "importance"
        title += f" for {name}" * bool(name)
        title += f" (top {_MOST_SHARES} of {len(own)})" * (len(own) > _MOST_SHARES)
        if len(own):
            frame = own.nlargest(_MOST_SHARES, "mean").reset_index()
            found.append(panels.Shares(title, "share of the predictor's variance", "", frame, None))
    return found, "A share can pass 100% where correlated terms offset it" * bool(
        table["mean"].max() > 1.01
    )


def _traces(fit: Fit, names: Sequence[str] | None) -> list[panels.Panel]:
    """By default the slowest quantity, and then the parameters that are reported."""
    quantities = _diagnostics.quantities(fit)
    if names is None:
        slowest = _diagnostics.bulk(fit)["ess_bulk"].idxmin()
        names = list(dict.fromkeys([slowest, *quantities]))[:_MOST_TRACES]
    for name in names:
        if name not in quantities:
            raise GamselError(
                f"There is no quantity {name!r} to trace. {suggest(name, quantities)}"
            )
    if fit.is_pooled:  # so many short chains are easier to tell apart end to end
        axis = "draw, with the imputations in turn"
        frames = {name: pd.DataFrame(quantities[name].ravel()) for name in names}
        return [panels.TracePanel(name, axis, "", frame, None) for name, frame in frames.items()]
    return [
        panels.TracePanel(name, "draw", "", pd.DataFrame(quantities[name].T), None)
        for name in names
    ]
