"""The baseline of the partial likelihood: a cumulative hazard that jumps at the event times.

Given the coefficients, each jump is a gamma variable whose shape is the number of events and whose
rate is the sum over their risk set (Kalbfleisch, 1978). Its mean is Breslow's estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gamsel.core._arrays import Array, chunks
from gamsel.core._errors import DataError
from gamsel.families.base._coupled import weight_cautions, weight_facts
from gamsel.families.base._likelihood import Likelihood
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._baseline import Baseline, Profiles
from gamsel.families.survival._quadrature import log_linear
from gamsel.families.survival._ties import SAME_TIME, is_heavily_tied, tied_share
from gamsel.smooths._clock import Clock

MANY_STRATA = 10
_SMALL_SET, _FEW_EVENTS = 20, 2  # the subjects, or else the events, of a typical matched set
_KEPT_JUMPS = 1000  # beyond about this many event times, neighbours share a draw
_ONE_IN = 20  # of those at risk, and of the earlier event times: the most that may share one
_MOST_BREAKS = 200


@dataclass(frozen=True, eq=False)
class StepBaseline(Baseline):
    """Its coefficients are the sums of the jumps over runs of event times; most runs are of one.

    Attributes
    ----------
    times, events
        The event times of each stratum in turn, and the number of events at each.
    run, share
        For each of those times, its run and its share of the run's sum.
    bounds
        Where each stratum's times begin, and then their number.
    entries, exits
        The first entry and the last exit of each stratum.
    reason
        Why the partial likelihood was chosen; empty if the user chose it.
    """

    times: Array
    events: Array
    run: Array
    share: Array
    bounds: Array
    entries: Array
    exits: Array
    matched: bool
    reason: str

    after_follow_up = "no hazard accrues"

    @classmethod
    def of(
        cls, outcome: Outcome, clock: Clock, strata: Sequence[str], reason: str
    ) -> "StepBaseline":
        from gamsel.families.survival._risk_sets import EventTimes, RiskSets  # imports numba

        assert outcome.start is not None and outcome.stop is not None and outcome.strata is not None
        times, failed = EventTimes.of(outcome), outcome.y == 1
        events = np.bincount(times.last[failed] - 1, outcome.weights[failed])
        sets = RiskSets(times, outcome.strata)
        at_risk = sets.sums(outcome.weights)
        if sets.sums(np.ones(len(failed))).max() < 2:
            raise DataError(
                "No event has anyone else at risk in its stratum, so there is nothing to compare. "
                "strata() must name the matched set, and not the person."
            )
        bounds = np.searchsorted(times.strata, np.arange(len(strata) + 1))
        run, crude = _runs(np.arange(len(events)) - bounds[times.strata], at_risk), events / at_risk
        entries, exits = np.full(len(strata), np.inf), np.zeros(len(strata))
        np.minimum.at(entries, outcome.strata, outcome.start)
        np.maximum.at(exits, outcome.strata, outcome.stop)
        return cls(
            effects=(),
            clock=clock,
            strata=tuple(strata),
            coarse=False,
            times=times.times,
            events=events,
            run=run,
            share=crude / np.bincount(run, crude)[run],
            bounds=bounds,
            entries=entries,
            exits=exits,
            matched=_is_matched(outcome),
            reason=reason,
        )

    @property
    def size(self) -> int:
        return int(self.run[-1]) + 1

    @property
    def is_matched(self) -> bool:
        return self.matched

    @property
    def ends(self) -> Array:
        return self.exits

    @property
    def breaks(self) -> Array:
        """The event times, or their quantiles if they are many; and the moment before each."""
        times = np.unique(self.times)
        if len(times) > _MOST_BREAKS:
            shares = np.linspace(0, 1, _MOST_BREAKS)
            times = np.quantile(self.times, shares, weights=self.events, method="inverted_cdf")
        return np.union1d(times, times * (1 - 3 * SAME_TIME))

    def strata_to_show(self, most: int) -> list[int]:
        """Those with the most event times."""
        counts = np.diff(self.bounds)
        return sorted(i for i in np.argsort(-counts, kind="stable")[:most].tolist() if counts[i])

    def facts(self, outcome: Outcome) -> dict[str, str]:
        why = f", because {self.reason}" if self.reason else ", as asked"
        line = f"left free (partial likelihood, Efron's ties){why}"
        return {"Baseline": line} | weight_facts(outcome.unweighted())

    def cautions(self, outcome: Outcome) -> list[str]:
        found = weight_cautions(outcome.unweighted())
        if is_heavily_tied(outcome):
            harm, argument = "pulls every effect towards zero", "family"
            if outcome.fails_of_rival is not None:
                harm, argument = "biases the effects and understates the risks", "hazard"
            found.append(
                f"Times are so coarse that {tied_share(outcome):.0%} of a risk set fails together "
                f"with each event. Efron's method then {harm}, as in R's coxph. Fit with "
                f"{argument}=gamsel.Cox(baseline='spline', ties='interval')"
                f"{', and re() in place of strata()' * self.matched}."
            )
        return found

    def likelihood(self, outcome: Outcome, profiles: Profiles) -> Likelihood:
        from gamsel.families.survival._partial import PartialLikelihood  # imports numba

        return PartialLikelihood(outcome, profiles, by_stratum=self.matched)

    def coefficients(self, jumps: Array) -> Array:
        """From the jump at each event time."""
        return np.bincount(self.run, jumps)

    def cumulative(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        def add_up(jumps: Array, stratum: int) -> Array:
            passed = np.searchsorted(
                self.times[self._of(stratum)], times * (1 + SAME_TIME), side="right"
            )
            return np.where(passed > 0, jumps.cumsum(axis=-1)[..., passed - 1], 0.0)

        return self._from_jumps(direct, profiles, len(times), add_up)

    def log_hazard(self, direct: Array, profiles: Profiles, times: Array) -> Array:
        """The jumps, smoothed; NaN outside a stratum's follow-up."""

        def smoothed(jumps: Array, stratum: int) -> Array:
            return jumps @ self._kernel(stratum, times).T

        hazards = self._from_jumps(direct, profiles, len(times), smoothed).clip(1e-300)
        entries, exits = (ends[profiles.strata, None] for ends in (self.entries, self.exits))
        return np.where((times >= entries) & (times <= exits), np.log(hazards), np.nan)

    def _of(self, stratum: int) -> slice:
        return slice(self.bounds[stratum], self.bounds[stratum + 1])

    def _from_jumps(
        self,
        direct: Array,
        profiles: Profiles,
        number: int,
        curve: Callable[[Array, int], Array],
    ) -> Array:
        """`curve` takes one stratum's jumps (draws, profiles, its times) to `number` values."""
        values = np.zeros((len(direct), len(profiles.strata), number))
        for stratum in np.unique(profiles.strata).tolist():
            own, rows = self._of(stratum), np.flatnonzero(profiles.strata == stratum)
            if own.start == own.stop:
                continue
            parts = [(m[rows], basis(self.times[own])) for m, basis in profiles.varying]
            for draws in chunks(len(direct), (own.stop - own.start) * (len(rows) if parts else 1)):
                jumps = (direct[draws][:, self.run[own]] * self.share[own])[:, None]
                if parts:
                    varying = log_linear(direct[draws, self.size :], parts)
                    jumps = jumps * np.exp(np.minimum(varying, 600))
                values[draws, rows] = curve(jumps, stratum)
        return values

    def _kernel(self, stratum: int, times: Array) -> Array:
        """Gaussian weights (times, event times), whose integral over the follow-up is one.

        Of m event times, the nearest m^(2/3) lie within two of its standard deviations.
        """
        own, entry, end = self.times[self._of(stratum)], self.entries[stratum], self.exits[stratum]
        at = np.clip(times, entry, end)[:, None]
        gaps, neighbours = np.abs(own - at), math.ceil(len(own) ** (2 / 3))
        reach = np.partition(gaps, neighbours - 1, axis=1)[:, [neighbours - 1]]
        length = (end - entry) or 1.0
        sd = np.maximum(reach / 2, length / len(own) ** 2 / 4)
        inside = (ndtr((end - at) / sd) - ndtr((entry - at) / sd)).clip(1e-3)
        return np.exp(-((gaps / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi) * inside)


def _runs(place: Array, at_risk: Array) -> Array:
    """The run of each event time, from its `place` in its stratum.

    Times share a run only where many precede them and many are at risk, so that no curve can tell.
    """
    longest = np.minimum(math.ceil(len(place) / _KEPT_JUMPS), np.minimum(place, at_risk) // _ONE_IN)
    progress = np.floor(np.cumsum(1 / np.maximum(longest, 1)))
    return np.cumsum(np.diff(progress, prepend=-1) > 0) - 1


def _is_matched(outcome: Outcome) -> bool:
    assert outcome.strata is not None
    unit = np.arange(len(outcome.y)) if outcome.subject is None else outcome.subject
    memberships = np.unique(outcome.strata * (unit.max() + 1) + unit)
    subjects, events = (
        np.bincount(memberships // (unit.max() + 1)),
        np.bincount(outcome.strata, outcome.y),
    )
    small = np.median(np.repeat(subjects, subjects)) < _SMALL_SET
    few = np.median(np.repeat(events, events.astype(int))) <= _FEW_EVENTS
    return bool(len(subjects) > MANY_STRATA and (small or few))
