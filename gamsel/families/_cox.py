"""The Cox family: proportional hazards with a P-spline log baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gamsel._arrays import Array, chunks, row_products
from gamsel._effect import Effect
from gamsel._options import choice, room
from gamsel.families._baseline import (
    VAGUE_SD,
    Baseline,
    EventHazard,
    Integral,
    Profiles,
    Varying,
    level_effects,
    named,
)
from gamsel.families._outcome import Outcome
from gamsel.families._quadrature import PanelIntegral, Panels, log_linear
from gamsel.families._registry import register_family
from gamsel.families._survival import SurvivalFamily
from gamsel.families._ties import outstanding_windows, windows
from gamsel.priors._prior import Prior
from gamsel.smooths._clock import Clock
from gamsel.smooths._smooth import Smooth, smooth

_SPLINES, _PANELS, _CURVE_SCALE = 10, 28, 10.0


class Cox(SurvivalFamily):
    """Proportional hazards with a smooth baseline, fitted by the full likelihood.

    Parameters
    ----------
    time_scale : {"log", "linear"}
        The baseline's knots are equidistant in log(t + t0), with t0 the 5% quantile of the
        positive event times, or in t as in Bach and Klein.
    ties : {"auto", "interval", "exact"}
        "interval" takes each event to lie between the previous distinct time and its own. "auto"
        does so when one time holds more than 5% of the events, and at least five. An event at
        time zero always counts as an interval.
    """

    name = "cox"

    def __init__(self, time_scale: str = "log", ties: str = "auto") -> None:
        self.time_scale = choice("time_scale", time_scale, ("log", "linear"))
        super().__init__(ties=ties)

    def _baseline(self, outcome: Outcome, strata: Sequence[str], prior: Prior) -> Baseline:
        assert outcome.start is not None and outcome.stop is not None
        stop, shift = outcome.stop, None
        if self.time_scale == "log":
            rows = (stop > 0) & (outcome.y == 1)
            rows = rows if rows.any() else stop > 0
            weights = outcome.weights[rows]
            shift = float(np.quantile(stop[rows], 0.05, weights=weights, method="inverted_cdf"))
        clock = Clock(float(outcome.start.min()), float(stop.max()), shift)
        spline = smooth(clock.positions(201), k=_SPLINES)
        coarse = self._is_coarse(outcome)
        steps = flats = np.zeros((0, 2))
        if coarse:
            steps, flats = outstanding_windows(outcome), windows(outcome)
            widths = np.diff(clock.position(flats))[:, 0] / np.ptp(clock.positions(2))
            flats = flats[widths > 1 / (2 * _PANELS)]
        effects = []
        for name, level in zip(strata, level_effects(outcome, strata, prior), strict=True):
            parts: list[tuple[str, Array, Any, float]] = [
                ("slope", np.ones(1), "normal", VAGUE_SD),
                ("curve", spline.gram, "given", _CURVE_SCALE),
                ("steps", np.ones(len(steps)), "normal", VAGUE_SD),
            ]
            effects.append(level)
            effects += [
                Effect(named(part, name), gram, kind, layout="time", scale=scale)
                for part, gram, kind, scale in parts
                if len(gram)
            ]
        return SplineBaseline(clock, tuple(strata), tuple(effects), coarse, spline, steps, flats)


@dataclass(frozen=True, eq=False)
class SplineBaseline(Baseline, tag="spline-baseline"):
    """The log hazard is a level, a slope and a curve in the clock's position.

    Attributes
    ----------
    steps
        Windows (left, right] that each add a constant of their own. A heap of events that the
        spline cannot follow would otherwise bend it, and bias the covariates' effects.
    flats
        Wide windows, over which the hazard keeps its value at their middle. The data give only
        its integral there, and a shape left free makes a curved ridge that chains cannot follow.
    """

    spline: Smooth
    steps: Array
    flats: Array

    @property
    def span(self) -> tuple[float, float]:
        return self.clock.first, self.clock.last

    @property
    def breaks(self) -> Array:
        return np.union1d(self.steps, self.flats)

    def basis(self, times: Array) -> Array:
        position = self.clock.position(times)
        for window, middle in zip(
            self.flats, self.clock.position(self.flats).mean(axis=1), strict=True
        ):
            position = np.where(self._within(window, times), middle, position)
        inside = self._within(self.steps.T, times[:, None])
        ones = np.ones((len(times), 1))
        return np.hstack(
            [ones, self.spline.linear(position), self.spline.nonlinear(position), inside]
        )

    def integral(self, profiles: Profiles, lower: Array, upper: Array) -> Integral:
        distinct, codes = profiles.distinct()
        many = len(distinct.strata) > 50
        # With a hazard of its own for every row, two panels per knot interval halve the cost.
        panels = Panels(self.clock, self._edges(_PANELS // 2 if many else _PANELS))
        cells = 30.0 * len(distinct.strata) * len(panels.times)
        room(cells, "The time-varying effects", "Round the covariates in tv() to fewer values.")
        return PanelIntegral(panels, self._parts(distinct), codes, lower, upper)

    def at_events(self, profiles: Profiles, times: Array, weights: Array) -> EventHazard:
        return _LinearHazard(self._parts(profiles), times, weights)

    def log_hazard(self, own: Array, profiles: Profiles, times: Array) -> Array:
        return log_linear(own, [(m, basis(times)) for m, basis in self._parts(profiles)])

    def cumulative(self, own: Array, profiles: Profiles, times: Array) -> Array:
        # Every time asked for is a panel's edge, so the sums have positive terms only.
        wanted = self.clock.position(np.maximum(times, self.clock.first))
        ends = self.clock.positions(2)
        beyond = np.linspace(ends[1], wanted.max(initial=ends[1]), 2 * _PANELS)
        edges = np.unique(np.concatenate([self._edges(2 * _PANELS), beyond, wanted]))
        edges = edges[: max(int(np.searchsorted(edges, wanted.max(initial=ends[0]))) + 1, 2)]
        panels = Panels(self.clock, edges, nodes=3)
        parts = [(m, basis(panels.times)) for m, basis in self._parts(profiles)]
        result = np.empty((len(own), len(profiles.strata), len(times)))
        for draws in chunks(len(own), len(profiles.strata) * len(panels.times), 500_000):
            hazard = np.exp(np.minimum(log_linear(own[draws], parts), 600))
            pieces = np.einsum(
                "dcpn,pn->dcp", hazard.reshape(*hazard.shape[:2], -1, 3), panels.weights
            )
            running = np.concatenate([np.zeros_like(pieces[..., :1]), pieces.cumsum(axis=-1)], -1)
            result[draws] = running[..., np.searchsorted(edges, wanted)]
        return result

    def _within(self, window: Array, times: Array) -> Array:
        return ((times > window[0]) | (window[0] == self.clock.first)) & (times <= window[1])

    def _edges(self, panels: int) -> Array:
        return np.union1d(self.clock.positions(panels + 1), self.clock.position(self.breaks))

    def _parts(self, profiles: Profiles) -> list[Varying]:
        return [Varying(np.eye(len(self.strata))[profiles.strata], self.basis), *profiles.varying]


class _LinearHazard(EventHazard):
    def __init__(self, parts: Sequence[Varying], times: Array, weights: Array) -> None:
        self.parts, self.times = parts, times
        self.sums = np.concatenate([((m.T * weights) @ basis(times)).ravel() for m, basis in parts])

    @cached_property
    def matrix(self) -> Array:
        return np.hstack([row_products(m, basis(self.times)) for m, basis in self.parts])

    def values(self, own: Array) -> Array:
        return own @ self.matrix.T

    def total(self, own: Array) -> Any:
        return own @ self.sums

    def gradient(self, own: Array) -> Array:
        return self.sums

    def hessian(self, own: Array) -> Array:
        return np.zeros((len(own), len(own)))


register_family("cox", Cox)
