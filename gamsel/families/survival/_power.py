"""Weibull's baseline, whose cumulative hazard is a power of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array, row_products
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._baseline import EventHazard, Integral, Profiles
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._quiet import quiet_spells


@dataclass(frozen=True, eq=False)
class PowerBaseline(ParametricBaseline):
    """The cumulative hazard is exp(level) * (t / typical) ** shape."""

    typical: float

    allows_varying = False
    tolerance = 1.0  # it assumes more, so differs more from the partial likelihood by chance

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, self.clock.last

    @property
    def description(self) -> str:
        return "Weibull"

    @property
    def remedy(self) -> str:
        return "Use family='cox', or under competing risks hazard=gamsel.Cox()."

    def cautions(self, outcome: Outcome) -> list[str]:
        # With exact times a steep Weibull hazard can itself leave a long spell without events.
        spells = quiet_spells(outcome, coarse=True) if self.coarse else np.zeros((0, 2))
        return [
            f"No event falls between {opens:g} and {closes:g}, though many do next to that spell. "
            f"A Weibull hazard cannot be zero there, so its curves are wrong. {self.remedy}"
            for opens, closes in spells[:1]
        ]

    def parameters(self, coef: Array) -> dict[str, Array]:
        found = {}
        for i, name in enumerate(self.strata):
            (level, shape), suffix = _drawn(coef, np.array(i)), name and f"[{name}]"
            found[f"shape{suffix}"] = shape
            found[f"log(scale){suffix}"] = np.log(self.typical) - level / shape
        return found

    def integral(self, profiles: Profiles, lower: Array, upper: Array) -> Integral:
        return _PowerIntegral(self, profiles.strata, lower, upper)

    def at_events(self, profiles: Profiles, times: Array, weights: Array) -> EventHazard:
        return _PowerHazard(self, profiles.strata, times, weights)

    def log_hazard(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        level, shape = _drawn(direct, profiles.strata[:, None])
        # At time zero the hazard is zero or infinite; report it a moment later.
        z = np.log(np.maximum(times / self.typical, 1e-12))
        return level + np.log(shape / self.typical) + (shape - 1) * z

    def cumulative(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        level, shape = _drawn(direct, profiles.strata[:, None])
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(level + shape * np.log(times / self.typical), 600))


def _split(direct: Array, strata: Array) -> tuple[Array, Array]:
    return direct[..., 2 * strata], direct[..., 2 * strata + 1]


def _drawn(direct: Array, strata: Array) -> tuple[Array, Array]:
    """The Laplace sampler, and it alone, can draw a shape below zero."""
    level, shape = _split(direct, strata)
    return level, np.maximum(shape, 1e-8)


class _PowerIntegral(Integral):
    def __init__(self, baseline: PowerBaseline, strata: Array, lower: Array, upper: Array) -> None:
        self.strata, self.count = strata, len(baseline.strata)
        self.ends = [
            (sign * (times > 0), np.log(np.where(times > 0, times / baseline.typical, 1)))
            for sign, times in ((1.0, upper), (-1.0, lower))
            if sign > 0 or times.any()
        ]

    def _moment(self, direct: Array, order: int) -> Array:
        """The integral's derivative of this order in the shape."""
        level, shape = _split(direct, self.strata if self.count > 1 else self.strata[:1])
        parts = [
            np.exp(level + shape * z) * (sign * z**order if order else sign)
            for sign, z in self.ends
        ]
        return parts[0] if len(parts) == 1 else parts[0] + parts[1]

    def _sums(self, direct: Array, weights: Array, orders: int) -> list[Array]:
        return [
            np.bincount(self.strata, weights * self._moment(direct, order), self.count)
            for order in range(orders)
        ]

    def value(self, direct: Array) -> Array:
        return self._moment(direct, 0)

    def jacobian(self, direct: Array) -> Array:
        both = np.column_stack([self._moment(direct, 0), self._moment(direct, 1)])
        return row_products(np.eye(self.count)[self.strata], both)

    def gradient(self, direct: Array, weights: Array) -> Array:
        return np.column_stack(self._sums(direct, weights, 2)).ravel()

    def hessian(self, direct: Array, weights: Array) -> Array:
        moments = zip(*self._sums(direct, weights, 3), strict=True)
        return linalg.block_diag(*([[a, b], [b, c]] for a, b, c in moments))


class _PowerHazard(EventHazard):
    def __init__(
        self, baseline: PowerBaseline, strata: Array, times: Array, weights: Array
    ) -> None:
        self.strata, self.log_times = strata, np.log(times)
        self.z = self.log_times - np.log(baseline.typical)
        self.events = np.bincount(strata, weights, len(baseline.strata))
        self.sums = np.bincount(strata, weights * self.z, len(baseline.strata))

    def values(self, direct: Array) -> Array:
        level, shape = _split(direct, self.strata)
        return level + np.log(shape) + shape * self.z - self.log_times

    def jacobian(self, direct: Array) -> Array:
        both = np.column_stack([np.ones(len(self.z)), 1 / _split(direct, self.strata)[1] + self.z])
        return row_products(np.eye(len(self.events))[self.strata], both)

    def total(self, direct: Array) -> Any:
        # A shape below zero gives NaN here, even with no exact event, and so is rejected.
        level, shape = direct[..., ::2], direct[..., 1::2]
        return (level + np.log(shape)) @ self.events + shape @ self.sums

    def gradient(self, direct: Array) -> Array:
        return np.column_stack([self.events, self.events / direct[1::2] + self.sums]).ravel()

    def hessian(self, direct: Array) -> Array:
        return np.diag(np.column_stack([0 * self.events, -self.events / direct[1::2] ** 2]).ravel())
