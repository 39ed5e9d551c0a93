"""The Weibull family, in its proportional hazards form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from gamsel._arrays import Array, row_products
from gamsel._effect import Effect
from gamsel.families._baseline import (
    VAGUE_SD,
    Baseline,
    EventHazard,
    Integral,
    Profiles,
    level_effects,
    named,
)
from gamsel.families._outcome import Outcome
from gamsel.families._registry import register_family
from gamsel.families._survival import SurvivalFamily
from gamsel.priors._prior import Prior
from gamsel.smooths._clock import Clock


class Weibull(SurvivalFamily):
    """Proportional hazards with the cumulative baseline hazard (t / scale) ** shape.

    The shape has the prior N(1, 10^2), cut off at zero.

    Parameters
    ----------
    ties : {"auto", "interval", "exact"}
        As for `Cox`.
    """

    name = "weibull"

    def _baseline(self, outcome: Outcome, strata: Sequence[str], prior: Prior) -> Baseline:
        assert outcome.start is not None and outcome.stop is not None
        stop, last = outcome.stop, float(outcome.stop.max())
        rows = (stop > 0) & (outcome.y == 1)
        rows = rows if rows.any() else stop > 0
        # About a typical event time, level and shape are nearly uncorrelated.
        typical = float(np.exp(np.average(np.log(stop[rows]), weights=outcome.weights[rows])))
        if prior.intercept is not None:
            typical = 1.0  # the user's prior must not depend on the data
        levels = level_effects(outcome, strata, prior, np.log(typical))
        effects = []
        for name, level in zip(strata, levels, strict=True):
            shape = Effect(
                named("shape", name), np.ones(1), "normal", layout="time", mean=1.0, scale=VAGUE_SD
            )
            effects += [level, shape]
        clock = Clock(0.0, last, min(typical, last) / 100)
        return PowerBaseline(
            clock, tuple(strata), tuple(effects), self._is_coarse(outcome), typical
        )


@dataclass(frozen=True, eq=False)
class PowerBaseline(Baseline, tag="power-baseline"):
    """The cumulative hazard is exp(level) * (t / typical) ** shape."""

    typical: float

    allows_varying = False

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, self.clock.last

    def parameters(self, own: Array) -> dict[str, Array]:
        found = {}
        for i, name in enumerate(self.strata):
            (level, shape), suffix = _drawn(own, np.array(i)), name and f"[{name}]"
            found[f"shape{suffix}"] = shape
            found[f"log(scale){suffix}"] = np.log(self.typical) - level / shape
        return found

    def integral(self, profiles: Profiles, lower: Array, upper: Array) -> Integral:
        return _PowerIntegral(self, profiles.strata, lower, upper)

    def at_events(self, profiles: Profiles, times: Array, weights: Array) -> EventHazard:
        return _PowerHazard(self, profiles.strata, times, weights)

    def log_hazard(self, own: Array, profiles: Profiles, times: Array) -> Array:
        level, shape = _drawn(own, profiles.strata[:, None])
        # At time zero the hazard is zero or infinite; report it a moment later.
        z = np.log(np.maximum(times / self.typical, 1e-12))
        return level + np.log(shape / self.typical) + (shape - 1) * z

    def cumulative(self, own: Array, profiles: Profiles, times: Array) -> Array:
        level, shape = _drawn(own, profiles.strata[:, None])
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(level + shape * np.log(times / self.typical), 600))


def _split(own: Array, strata: Array) -> tuple[Array, Array]:
    return own[..., 2 * strata], own[..., 2 * strata + 1]


def _drawn(own: Array, strata: Array) -> tuple[Array, Array]:
    """The Laplace sampler, and it alone, can draw a shape below zero."""
    level, shape = _split(own, strata)
    return level, np.maximum(shape, 1e-8)


class _PowerIntegral(Integral):
    def __init__(self, baseline: PowerBaseline, strata: Array, lower: Array, upper: Array) -> None:
        self.strata, self.count = strata, len(baseline.strata)
        self.ends = [
            (sign * (times > 0), np.log(np.where(times > 0, times / baseline.typical, 1)))
            for sign, times in ((1.0, upper), (-1.0, lower))
            if sign > 0 or times.any()
        ]

    def _moment(self, own: Array, order: int) -> Array:
        """The integral's derivative of this order in the shape."""
        level, shape = _split(own, self.strata if self.count > 1 else self.strata[:1])
        parts = [
            np.exp(level + shape * z) * (sign * z**order if order else sign)
            for sign, z in self.ends
        ]
        return parts[0] if len(parts) == 1 else parts[0] + parts[1]

    def _sums(self, own: Array, weights: Array, orders: int) -> list[Array]:
        return [
            np.bincount(self.strata, weights * self._moment(own, order), self.count)
            for order in range(orders)
        ]

    def value(self, own: Array) -> Array:
        return self._moment(own, 0)

    def jacobian(self, own: Array) -> Array:
        both = np.column_stack([self._moment(own, 0), self._moment(own, 1)])
        return row_products(np.eye(self.count)[self.strata], both)

    def gradient(self, own: Array, weights: Array) -> Array:
        return np.column_stack(self._sums(own, weights, 2)).ravel()

    def hessian(self, own: Array, weights: Array) -> Array:
        moments = zip(*self._sums(own, weights, 3), strict=True)
        return linalg.block_diag(*([[a, b], [b, c]] for a, b, c in moments))


class _PowerHazard(EventHazard):
    def __init__(
        self, baseline: PowerBaseline, strata: Array, times: Array, weights: Array
    ) -> None:
        self.strata, self.log_times = strata, np.log(times)
        self.z = self.log_times - np.log(baseline.typical)
        self.events = np.bincount(strata, weights, len(baseline.strata))
        self.sums = np.bincount(strata, weights * self.z, len(baseline.strata))

    def values(self, own: Array) -> Array:
        level, shape = _split(own, self.strata)
        return level + np.log(shape) + shape * self.z - self.log_times

    def total(self, own: Array) -> Any:
        # A shape below zero gives NaN here, even with no exact event, and so is rejected.
        level, shape = own[..., ::2], own[..., 1::2]
        return (level + np.log(shape)) @ self.events + shape @ self.sums

    def gradient(self, own: Array) -> Array:
        return np.column_stack([self.events, self.events / own[1::2] + self.sums]).ravel()

    def hessian(self, own: Array) -> Array:
        return np.diag(np.column_stack([0 * self.events, -self.events / own[1::2] ** 2]).ravel())


register_family("weibull", Weibull)
