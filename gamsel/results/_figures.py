"""Gathers the frames behind each kind of plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gamsel._arrays import spaced
from gamsel._errors import GamselError, suggest
from gamsel.plots import _panels as panels
from gamsel.results import _checks, _diagnostics, _effects, _survival, _tables
from gamsel.results._effects import View
from gamsel.results._fit import Fit
from gamsel.results._kaplan_meier import kaplan_meier
from gamsel.results._predict import mean_predictor
from gamsel.results._replicate import replicate
from gamsel.smooths._term import Axis, Term

KINDS = ("effects", "inclusion", "baseline", "trace", "residuals", "survival")
_MOST_PANELS, _MOST_BARS, _MOST_POINTS, _MOST_TRACES = 14, 30, 3000, 9


def gather(fit: Fit, term: Any, kind: str, view: View) -> tuple[list[panels.Panel], str]:
    """The panels, and a note on what they leave out."""
    names = None if term is None else [term] if isinstance(term, str) else list(term)
    if kind == "effects":
        return _effect_panels(fit, names, view)
    if kind == "trace":
        return _traces(fit, names), ""
    if kind == "residuals":
        return _residuals(fit, names), ""
    if names is not None:
        raise GamselError(f"kind={kind!r} shows the whole model, and takes no term.")
    if kind == "inclusion":
        if not fit.selectable:
            raise GamselError("The model has no selectable effects. Use sel() to add some.")
        return [_inclusion(fit)], ""
    return [_baseline(fit, view.alpha) if kind == "baseline" else _overlay(fit, view.alpha)], ""


def _effect_panels(
    fit: Fit, names: Sequence[str] | None, view: View
) -> tuple[list[panels.Panel], str]:
    verdicts, design = _tables.selection(fit), fit.design
    if names is not None:
        return [_term(fit, _effects.find_term(fit, name), verdicts, view) for name in names], ""
    if view.reference is not None:
        raise GamselError("A reference belongs to one term, as in plot('age', reference=50).")
    terms, note = [*design.terms, *design.views], ""
    terms = [t for t in terms if any(view.part in ("total", e.part) for e in t.effects)]
    if len(terms) > _MOST_PANELS:
        strength = verdicts.iloc[:, 1:].max(axis=1)
        best = sorted(terms, key=lambda t: -strength.get(t.label, 0.5))[:_MOST_PANELS]
        note = f"The {_MOST_PANELS} most probable of {len(terms)} terms"
        terms = [term for term in terms if term in best]
    found = []
    for term in terms:
        difference = view.scale == "response" and term.modifies is not None
        own = View(view.part, None, "link", view.simultaneous, view.alpha) if difference else view
        found.append(_term(fit, term, verdicts, own))
    found += [_baseline(fit, view.alpha)] if design.baseline is not None else []
    found += [_inclusion(fit)] if fit.selectable else []
    if not found:
        raise GamselError("The model has no term to show. Try kind='trace' or kind='residuals'.")
    return found, note


def _term(fit: Fit, term: Term, verdicts: pd.DataFrame, view: View) -> panels.Panel:
    frame, first = _effects.effect(fit, term, None, view), term.axes[0]
    verdict = "always in"
    if term.label in verdicts.index:
        row = verdicts.loc[term.label]
        chances = row.iloc[1:].dropna()
        shown = [f"P({name[2:]}) = {p:.2f}" for name, p in chances.items()]
        verdict = (
            f"{row['verdict']}\n{', '.join(shown).replace('(group)', '').replace('linear', 'lin')}"
        )
    title, label = f"{term.label}: {verdict}", _effects.scale_label(fit, view.scale)
    neutral = {"link": 0.0, "ratio": 1.0}.get(view.scale)
    names = [_axis_label(axis) for axis in term.axes]
    if (outlines := term.outlines()) is not None:
        return panels.Regions(title, "", label, frame, neutral, outlines)
    if "supported" in frame:
        return panels.Surface(title, names[0], names[1], frame, neutral, label, term.is_map)
    series = None
    if term.modifies is not None:
        last = term.axes[-1]
        label += f" per unit of {term.modifies}" * (last.levels is None)
        if last.levels is not None:
            series = frame.iloc[:, 1].map(lambda level: f"{level} vs {(last.levels or ())[0]}")
    comparable = view.scale == "link" and term.modifies is None
    if first.levels is not None:
        return panels.Levels(title, names[0], label, frame, neutral, series, comparable)
    rug, training = None, fit.spec.training
    if training is not None:
        column, outcome = training.rows.columns.get(first.key), training.outcome
        assert column is not None or outcome.stop is not None
        rug = outcome.stop[outcome.y == 1] if column is None else column.numbers()  # type: ignore[index]
        rug = np.unique(rug)
        rug = rug[spaced(len(rug), 1000)]
    dates = "since" in first.unit
    names[0] = f"{first.label} (date; slopes are per day)" if dates else names[0]
    return panels.Curves(
        title,
        names[0],
        label,
        frame,
        neutral,
        series,
        rug,
        view.scale == "ratio",
        comparable,
        dates,
    )


def _axis_label(axis: Axis) -> str:
    return f"{axis.label} ({axis.unit})" if axis.unit else axis.label


def _time_label(fit: Fit) -> str:
    return _axis_label(Axis("time", unit=fit.design.time_unit))


def _baseline(fit: Fit, alpha: float) -> panels.Panel:
    times = _survival.fine_grid(fit)
    times = times[times > _survival.baseline_of(fit).clock.first]
    frame = _survival.baseline_frame(fit, times, "log_hazard", alpha)
    series = frame.pop("stratum") if "stratum" in frame else None
    return panels.Curves("baseline hazard", _time_label(fit), "log hazard", frame, None, series)


def _overlay(fit: Fit, alpha: float) -> panels.Panel:
    frame = kaplan_meier(fit, _survival.fine_grid(fit), alpha)
    series = frame.pop("stratum") if "stratum" in frame else None
    title = "model (band) and Kaplan-Meier (steps)"
    return panels.Overlay(title, _time_label(fit), "survival", frame, None, series)


def _inclusion(fit: Fit) -> panels.Panel:
    inclusion, title = _tables.inclusion(fit), "inclusion probabilities"
    if len(inclusion) > _MOST_BARS:
        title += f" (top {_MOST_BARS} of {len(inclusion)})"
        inclusion = inclusion.nlargest(_MOST_BARS)
    return panels.Bars(title, "probability", "", inclusion.reset_index(), _tables.THRESHOLD)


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
    return [
        panels.Trace(name, "draw", "", pd.DataFrame(quantities[name].T), None) for name in names
    ]


def _residuals(fit: Fit, names: Sequence[str] | None) -> list[panels.Panel]:
    training, residuals = fit.spec.data(), _checks.residuals(fit)
    kind = "martingale" if "martingale" in residuals else "pearson"
    values, weights = residuals[kind].to_numpy(), training.outcome.weights
    terms = [*fit.design.static, *fit.design.views]
    against = {} if names else {"linear predictor": mean_predictor(fit, training.rows)}
    for term in terms[:7] if names is None else (_effects.find_term(fit, name) for name in names):
        for key in term.variables:
            if training.rows.columns[key].levels is None:
                against[key] = training.rows.columns[key].numbers()
    if not against:
        raise GamselError("Residuals are plotted against numeric covariates, and these have none.")
    found: list[panels.Panel] = []
    shown = spaced(len(values), _MOST_POINTS)
    for label, x in against.items():
        edges = np.quantile(x, np.linspace(0, 1, int(np.clip(len(x) // 30, 3, 20)) + 1)[1:-1])
        bins = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        total = np.bincount(bins, weights)
        sums = [np.bincount(bins, weights * v) / total for v in (x, values, values**2)]
        binned = pd.DataFrame(
            {"x": sums[0], "mean": sums[1], "error": 2 * np.sqrt(sums[2] / total)}
        )
        points = pd.DataFrame({"x": x[shown], "y": values[shown]})
        found.append(
            panels.Scatter("", label, f"{kind.capitalize()} residual", points, 0.0, binned)
        )
    if names is None:
        found.append(_calibration(fit, residuals))
    return found


def _calibration(fit: Fit, residuals: pd.DataFrame) -> panels.Panel:
    """A plot that lies on the diagonal when the model holds."""
    outcome = fit.spec.data().outcome
    if "cox-snell" in residuals:
        # Events accrue at rate 1 on the scale of the cumulative hazard, also in start-stop rows.
        order = np.argsort(residuals["cox-snell"].to_numpy())
        x, weights = residuals["cox-snell"].to_numpy()[order], outcome.weights[order]
        y = np.cumsum(weights * outcome.y[order] / np.cumsum(weights[::-1])[::-1])
        labels = "Cox-Snell residual", "their cumulative hazard"
    else:
        rng, shares = np.random.default_rng(0), np.linspace(0.0025, 0.9975, 200)
        drawn = replicate(
            fit, None, int(np.clip(2e6 // len(outcome.y), 2, min(50, len(fit.draws)))), rng
        )
        observed = outcome.y * (1 if outcome.trials is None else outcome.trials)
        below, level = (
            (drawn < observed - 1e-9).sum(axis=0),
            (np.abs(drawn - observed) <= 1e-9).sum(axis=0),
        )
        ranks = (below + rng.random(len(observed)) * (level + 1)) / (len(drawn) + 1)
        x, y = shares, np.quantile(ranks, shares, weights=outcome.weights, method="inverted_cdf")
        labels = "uniform quantile", "rank among predictive draws"
    shown = spaced(len(x), _MOST_POINTS)
    return panels.Diagonal("", *labels, pd.DataFrame({"x": x[shown], "y": y[shown]}), None)
