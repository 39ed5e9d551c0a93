"""A baseline whose log hazard is a P-spline."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, chunks, row_products
from gamsel.core._options import room
from gamsel.families.base._likelihood import Varying
from gamsel.families.survival._baseline import EventHazard, Integral, Profiles
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._quadrature import PanelIntegral, Panels, log_linear
from gamsel.smooths._smooth import Smooth

_MANY_PROFILES = 50


def panels_for(k: int) -> int:
    """Four to each knot interval of k cubic splines, and never so few that they are wide."""
    return 4 * max(k - 3, 7)


@dataclass(frozen=True, eq=False)
class SplineBaseline(ParametricBaseline):
    """The log hazard is a level, a slope and a curve in the clock's position.

    Attributes
    ----------
    steps
        Windows (left, right] that each add a constant of their own. A heap of events that the
        spline cannot follow would otherwise bend it, and bias the covariates' effects.
    flats
        Wide windows, over which the hazard keeps its value at their middle. The data give only
        its integral there, and a shape left free makes a curved ridge that chains cannot follow.
    quiet
        Spells in which the hazard is zero: they hold no event, though many were to be expected.
    """

    spline: Smooth
    steps: Array
    flats: Array
    quiet: Array

    @property
    def breaks(self) -> Array:
        return np.unique(np.concatenate([self.steps, self.flats, self.quiet]))

    @property
    def k(self) -> int:
        return len(self.spline.gram) + 2

    @property
    def description(self) -> str:
        return f"spline, k = {self.k}"

    @property
    def remedy(self) -> str:
        return "Use gamsel.Cox(baseline='partial') as the family, or as the causes' hazard."

    @property
    def blind_spells(self) -> Array:
        spells = self.flats.copy()
        for opens, closes in self.quiet:
            spells[(spells[:, 0] >= opens) & (spells[:, 0] < closes), 0] = closes
        return spells[spells[:, 0] < spells[:, 1]]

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
        many = len(distinct.strata) > _MANY_PROFILES
        # With a hazard of its own for every row, two panels per knot interval halve the cost.
        edges = self._edges(panels_for(self.k) // (2 if many else 1))
        panels = Panels(self.clock, edges, self._is_quiet)
        cells = 30.0 * len(distinct.strata) * len(panels.times)
        room(cells, "The time-varying effects", "Round the covariates in tv() to fewer values.")
        return PanelIntegral(panels, self._parts(distinct), codes, lower, upper)

    def at_events(self, profiles: Profiles, times: Array, weights: Array) -> EventHazard:
        return _LinearHazard(self._parts(profiles), times, weights)

    def log_hazard(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        values = log_linear(direct, [(m, basis(times)) for m, basis in self._parts(profiles)])
        return np.where(self._is_quiet(times), -np.inf, values)

    def cumulative(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        # Every time asked for is a panel's edge, so the sums have positive terms only.
        wanted = self.clock.position(np.maximum(times, self.clock.first))
        ends, number = self.clock.positions(2), 2 * panels_for(self.k)
        beyond = np.linspace(ends[1], wanted.max(initial=ends[1]), number)
        edges = np.unique(np.concatenate([self._edges(number), beyond, wanted]))
        edges = edges[: max(int(np.searchsorted(edges, wanted.max(initial=ends[0]))) + 1, 2)]
        panels = Panels(self.clock, edges, self._is_quiet, nodes=3)
        parts = [(m, basis(panels.times)) for m, basis in self._parts(profiles)]
        result = np.empty((len(direct), len(profiles.strata), len(times)))
        for draws in chunks(len(direct), len(profiles.strata) * len(panels.times), 500_000):
            hazard = np.exp(np.minimum(log_linear(direct[draws], parts), 600))
            pieces = np.einsum(
                "dcpn,pn->dcp", hazard.reshape(*hazard.shape[:2], -1, 3), panels.weights
            )
            running = np.concatenate([np.zeros_like(pieces[..., :1]), pieces.cumsum(axis=-1)], -1)
            result[draws] = running[..., np.searchsorted(edges, wanted)]
        return result

    def _within(self, window: Array, times: Array) -> Array:
        return ((times > window[0]) | (window[0] == self.clock.first)) & (times <= window[1])

    def _is_quiet(self, times: Array) -> Array:
        return self._within(self.quiet.T, times[..., None]).sum(axis=-1) > 0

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

    def values(self, direct: Array) -> Array:
        return direct @ self.matrix.T

    def jacobian(self, direct: Array) -> Array:
        return self.matrix

    def total(self, direct: Array) -> Any:
        return direct @ self.sums

    def gradient(self, direct: Array) -> Array:
        return self.sums

    def hessian(self, direct: Array) -> Array:
        return np.zeros((len(direct), len(direct)))
