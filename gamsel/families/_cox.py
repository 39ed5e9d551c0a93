"""The Cox family: proportional hazards with a P-spline log baseline, or with none."""

from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import FormulaError, GamselError
from gamsel.core._options import choice, whole
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._registry import FAMILIES
from gamsel.families.survival._baseline import (
    VAGUE_SD,
    Baseline,
    level_effects,
    named,
    positive_event_times,
)
from gamsel.families.survival._family import MOST_STRATA, SurvivalFamily, refuse_many_strata
from gamsel.families.survival._quiet import quiet_spells
from gamsel.families.survival._spline import SplineBaseline, panels_for
from gamsel.families.survival._step import MANY_STRATA, StepBaseline
from gamsel.families.survival._ties import (
    is_heavily_tied,
    outstanding_windows,
    windows,
)
from gamsel.smooths._clock import Clock
from gamsel.smooths._smooth import smooth

_FEW_EVENTS = 10  # in a stratum: fewer cannot shape a spline of their own
_EARLY = 0.05  # before this share of the events, the log time scale turns linear
_CURVE_SCALE = 10.0  # of the prior on the curve's variance; log hazards can bend by several units


class Cox(SurvivalFamily):
    """Proportional hazards with a baseline of any shape.

    Parameters
    ----------
    time_scale : {"log", "linear"}
        The baseline's knots are equidistant in log(t + t0), with t0 the 5% quantile of the
        positive event times, or in t as in Bach and Klein.
    ties : {"auto", "interval", "exact"}
        For the spline baseline. "interval" takes each event to lie between the previous event time
        and its own. "auto" does so when one time holds more than 5% of the events, and at least
        five. An event at time zero always counts as an interval.
    baseline : {"auto", "spline", "partial"}
        "spline" samples a smooth log hazard under the full likelihood. "partial" leaves the
        baseline free and uses Cox's partial likelihood, with Efron's ties. "auto" keeps the spline
        unless strata are many or small, or it would distort a coefficient.
    k : int
        The number of B-splines in the spline baseline.

    Examples
    --------
    >>> family = gamsel.Cox(baseline="partial")
    >>> fitted = gamsel.fit("Surv(time, event) ~ sel(x2) + d2", cohort, family, seed=1)
    >>> fitted.selection()["verdict"].to_dict()
    {'x2': 'linear'}
    """

    name = "cox"
    baseline, k = "auto", 10  # for a subclass whose own constructor sets neither

    def __init__(
        self, time_scale: str = "log", ties: str = "auto", *, baseline: str = "auto", k: int = 10
    ) -> None:
        self.time_scale = choice("time_scale", time_scale, ("log", "linear"))
        super().__init__(ties=ties)
        self.baseline = choice("baseline", baseline, ("auto", "spline", "partial"))
        self.k = whole("k", k, 4, 100)
        if baseline == "partial" and ties != "auto":
            raise GamselError(
                f"ties={ties!r} is for the spline baseline. The partial likelihood always takes "
                "ties by Efron's method; for matched case-control sets, case ~ x + strata(set) is "
                "exact."
            )

    def _baseline(self, outcome: Outcome, setting: Setting) -> Baseline:
        obstacle = _obstacle_to_partial(outcome, setting)
        if self.baseline == "partial":
            if obstacle:
                raise FormulaError(f"The partial likelihood {obstacle}. Use baseline='spline'.")
            return self._steps(outcome, setting, "")
        reason = _unfit_strata(outcome) if self.baseline == "auto" and not obstacle else ""
        if reason and not self._needs_grouped_times(outcome, len(setting.strata)):
            return self._steps(outcome, setting, reason)
        return self._spline(outcome, setting)

    def _needs_grouped_times(self, outcome: Outcome, strata: int) -> bool:
        """Whether Efron's ties would do more harm than a spline for each of these strata."""
        if strata > MOST_STRATA or outcome.weights @ outcome.y < _FEW_EVENTS * strata:
            return False
        heavy = self._is_coarse(outcome) and is_heavily_tied(outcome)
        return heavy or self.ties == "interval"

    def _blocks_to_fall_back_on(
        self, outcome: Outcome, setting: Setting, reason: str
    ) -> tuple[ParameterBlock, ...]:
        if self.baseline != "auto" or self.ties == "interval":
            return ()
        if _obstacle_to_partial(outcome, setting):
            return ()
        return (self._steps(outcome, setting, reason),)

    def _steps(self, outcome: Outcome, setting: Setting, reason: str) -> Baseline:
        return StepBaseline.of(outcome, self._clock_of_baseline(outcome), setting.strata, reason)

    def _clock_of_baseline(self, outcome: Outcome) -> Clock:
        assert outcome.start is not None and outcome.stop is not None
        shift = None
        if self.time_scale == "log":
            times, weights = positive_event_times(outcome)
            shift = float(np.quantile(times, _EARLY, weights=weights, method="inverted_cdf"))
        return Clock(float(outcome.start.min()), float(outcome.stop.max()), shift)

    def _spline(self, outcome: Outcome, setting: Setting) -> Baseline:
        refuse_many_strata(setting)
        strata, prior, clock = setting.strata, setting.prior, self._clock_of_baseline(outcome)
        spline = smooth(clock.positions(20 * max(self.k, 10) + 1), k=self.k)
        coarse = self._is_coarse(outcome)
        steps = flats = np.zeros((0, 2))
        if coarse or outcome.last_seen is not None:
            steps, flats = outstanding_windows(outcome), windows(outcome)
            widths = np.diff(clock.position(flats))[:, 0] / np.ptp(clock.positions(2))
            flats = flats[widths > 1 / (2 * panels_for(self.k))]
        # Each knot may bend the curve as much as one of the usual ten, or more would add nothing.
        curve_scale, effects = _CURVE_SCALE * max((self.k - 3) / 7, 1) ** 3, []
        for name, level in zip(strata, level_effects(outcome, strata, prior), strict=True):
            parts: list[tuple[str, Array, Any, float]] = [
                ("slope", np.ones(1), "normal", VAGUE_SD),
                ("curve", spline.gram, "given", curve_scale),
                ("steps", np.ones(len(steps)), "normal", VAGUE_SD),
            ]
            effects.append(level)
            effects += [
                Effect(named(part, name), gram, kind, enters="likelihood", scale=scale)
                for part, gram, kind, scale in parts
                if len(gram)
            ]
        quiet = quiet_spells(outcome, coarse)
        return SplineBaseline(
            tuple(effects), clock, tuple(strata), coarse, spline, steps, flats, quiet
        )


def _obstacle_to_partial(outcome: Outcome, setting: Setting) -> str:
    prior = setting.prior
    if outcome.last_seen is not None:
        return "needs the order of the events, which interval censoring hides"
    if not setting.has_covariates:
        return "compares rows by their covariates, and the formula has none"
    if prior.intercept or any(name.startswith("baseline ") for name in (*prior.sd, *prior.scales)):
        return "has no baseline for the prior's settings to apply to"
    return ""


def _unfit_strata(outcome: Outcome) -> str:
    """Why the strata should not have a spline each, if so."""
    assert outcome.strata is not None
    events = np.bincount(outcome.strata, outcome.weights * outcome.y)
    if len(events) > MANY_STRATA:
        return f"{len(events):,} strata are too many for a spline each"
    if len(events) > 1 and events.min() < _FEW_EVENTS:
        return f"a stratum with under {_FEW_EVENTS} events is too small for a spline"
    return ""


FAMILIES.built_in["cox"] = Cox
