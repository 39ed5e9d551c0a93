"""Cox's (1972) partial likelihood, with Efron's (1977) treatment of ties."""

from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array, row_products
from gamsel.core._options import room
from gamsel.core._rounding import is_whole
from gamsel.families.base._coupled import (
    CoupledLikelihood,
    Factors,
    factors_by_stratum,
    stratum_frequencies,
)
from gamsel.families.base._likelihood import Influence, Likelihood
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._baseline import Profiles
from gamsel.families.survival._risk_sets import EventTimes, RiskSets

_MOST_STEPS = 200  # for the events that weights put at one time; more are taken in equal batches
_LEAST_RISK = 1e-250  # of the largest; only separation goes so far, and derivatives would overflow
_LEAST_LEFT = 0.1  # of a risk set; when its last row fails, the jump is large but finite
_ARRAYS_PER_CELL = 10.0


class _Steps(NamedTuple):
    """Tied events are taken in turn: at each step, a `share` of every one has left the risk set."""

    time: Array
    share: Array
    events: Array


class _Risks(NamedTuple):
    """Hazard ratios times weights, divided by exp(`top`) so that none overflows.

    Attributes
    ----------
    of_rows, of_events
        Without the time-varying part; and with it, at the time of the event.
    varying
        The time-varying part of each cell.
    of_steps
        The sum over each step's risk set.
    """

    top: float
    of_rows: Array
    of_events: Array
    varying: Array
    of_steps: Array


class PartialLikelihood(CoupledLikelihood):
    """Only the last direct coefficients count: those of the profiles' time-varying parts.

    A pass takes a time of order rows plus cells; without such parts, cells are event times.
    """

    def __init__(self, outcome: Outcome, profiles: Profiles, by_stratum: bool = False) -> None:
        assert outcome.strata is not None
        self.times = EventTimes.of(outcome)
        distinct, group = profiles.distinct()
        room(
            _ARRAYS_PER_CELL * self.times.spans(group)[1].sum(),
            "The time-varying effects",
            "Round the covariates in tv() to fewer values.",
        )
        self.sets = RiskSets(self.times, group)
        self.parts = [
            (m[self.sets.group], basis(self.times.times)) for m, basis in distinct.varying
        ]
        self.width = sum(m.shape[1] * basis.shape[1] for m, basis in self.parts)

        self.weights, self.events = outcome.weights, np.flatnonzero(outcome.y)
        self.event_weights = self.weights[self.events]
        self.event_time = self.times.last[self.events] - 1
        self.event_cell = self.sets.last[self.events] - 1
        self.repeats = stratum_frequencies(outcome)[outcome.strata]
        self.steps = _efron_steps(self.event_time, self.event_weights, self.repeats[self.events])
        self.tied = bool(self.steps.share.any())

        factors = Factors("event", self.events, np.arange(len(self.events)), self.event_weights)
        if by_stratum:
            factors = factors_by_stratum(outcome, np.bincount(outcome.strata, outcome.y) > 0)
        super().__init__(outcome, factors)

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        if eta.ndim == 2:
            return np.array([self.total(*at, dispersion) for at in zip(eta, direct, strict=True)])
        risks = self._risks(eta, direct)
        if not risks.of_steps.min() > _LEAST_RISK:
            return -np.inf
        own = self.event_weights @ self._log_ratios(eta, risks)
        return own - self.steps.events @ np.log(risks.of_steps)

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        """For an event, the log chance that it falls on its row and no other at risk; else 0."""
        if eta.ndim == 2:
            pairs = zip(eta, direct, strict=True)
            return np.array([self.pointwise(*at, dispersion) for at in pairs])
        risks, values = self._risks(eta, direct), np.zeros(len(eta))
        mean_log_sum = self._mean_over_steps(np.log(risks.of_steps))[self.event_time]
        own = self._log_ratios(eta, risks) + np.log(self.repeats[self.events])
        values[self.events] = own - mean_log_sum
        return values

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        expected = self._expected_of_rows(self._risks(eta, direct), self.steps.events)
        return self.weights * self.outcome.y - expected, expected

    def direct_score(self, eta: Array, direct: Array, dispersion: float) -> Array:
        if not self.parts:
            return np.zeros(0)
        risks = self._risks(eta, direct)
        excess = -self._expected_of_cells(risks, risks.of_rows, self.steps.events)
        np.add.at(excess, self.event_cell, self.event_weights)
        return np.concatenate(
            [self._by_time(excess * column) @ basis for m, basis in self.parts for column in m.T]
        )

    def curvature(self, columns: Array, eta: Array, direct: Array) -> Array:
        """The sum over events of the covariance of the rows at risk: moments less means."""
        risks = self._risks(eta, direct)
        expected = self._expected_of_rows(risks, self.steps.events)
        moments = (columns * expected) @ columns.T
        means = self._means_at_risk(columns, risks)
        if self.parts:
            of_rows, within, direct_means = self._varying_moments(risks)
            across = columns @ of_rows.T
            moments = np.block([[moments, across], [across.T, within]])
            means = np.vstack([means, direct_means])
        return moments - (means * self.steps.events) @ means.T

    def influence(self, matrix: Array, eta: Array, direct: Array, dispersion: float) -> Influence:
        """The score residuals of Lin and Wei (1989)."""
        risks, columns = self._risks(eta, direct), np.ascontiguousarray(matrix.T)
        expected = self._expected_of_rows(risks, self.steps.events)
        at_events, accrued = columns[:, self.events], columns * expected
        means = self._means_at_risk(columns, risks)
        if self.parts:
            of_rows, _, direct_means = self._varying_moments(risks)
            own = [row_products(m[self.event_cell], b[self.event_time]).T for m, b in self.parts]
            at_events, accrued = np.vstack([at_events, *own]), np.vstack([accrued, of_rows])
            means = np.vstack([means, direct_means])
        for observed, due, mean in zip(at_events, accrued, means, strict=True):
            observed -= self._mean_over_steps(mean)[self.event_time]
            due -= self._expected_of_rows(risks, self.steps.events * mean)
        scores = -accrued
        scores[:, self.events] += self.event_weights * at_events
        directions = accrued / expected.clip(1e-300)
        return Influence(scores.T, directions.T, self.curvature(columns, eta, direct))

    def information(self, eta: Array, direct: Array, dispersion: float) -> float:
        return float(self.event_weights.sum())

    def as_rows(self, rng: np.random.Generator, eta: Array, direct: Array) -> Likelihood:
        """Given the baseline's jumps, which are gamma variables, the rows are Poisson's."""
        risks = self._risks(eta, direct)
        expected = self._expected_of_rows(risks, rng.standard_gamma(self.steps.events))
        return _GivenJumps(self.weights * self.outcome.y, expected, eta)

    def jumps(self, eta: Array, direct: Array) -> Array:
        """Breslow's estimate of the cumulative hazard's jumps at eta = 0, with Efron's ties."""
        risks = self._risks(eta, direct)
        return self._jumps(risks, self.steps.events)[0] * np.exp(-risks.top)

    def hazard_at_exit(self, eta: Array, direct: Array) -> Array:
        """Each row's jump at its own exit, without tv(); zero if no event falls there."""
        last = self.times.last - 1
        is_event_time = (last >= self.times.first) & (self.times.times[last] == self.outcome.stop)
        return np.where(is_event_time, np.exp(eta) * self.jumps(eta, direct)[last], 0.0)

    def draw_jumps(
        self, rng: np.random.Generator, eta: Array, direct: Array, unbiased: bool
    ) -> Array:
        """Gamma variables whose means are `jumps`; or, if `unbiased`, a little more.

        Among m rows at risk, the former give a mean chance of surviving an event of m / (m + 1),
        where (m - 1) / m do survive it. That bias does not average out over strata. Taking one
        typical row out of each risk set removes it.
        """
        risks, drawn = self._risks(eta, direct), rng.standard_gamma(self.steps.events)
        if unbiased:
            each = self.repeats / self.weights
            squares = self._at_steps(
                self.sets.sums(risks.of_rows**2 * each) * risks.varying**2,
                risks.of_events**2 * each[self.events],
            )
            drawn /= np.fmax(1 - squares / risks.of_steps**2, _LEAST_LEFT)
        return self._jumps(risks, drawn)[0] * np.exp(-risks.top)

    def reweighted_jumps(self, eta: Array, direct: Array, factors: Array) -> Array:
        """`jumps`, with each row's weight multiplied by its factor."""
        risks = self._risks(eta + np.log(factors), direct)
        weights = self.event_weights
        gain = np.bincount(self.event_time, weights * factors[self.events]) / np.bincount(
            self.event_time, weights
        )
        return self._jumps(risks, self.steps.events)[0] * gain * np.exp(-risks.top)

    def expected_among(self, members: Array, eta: Array, direct: Array, events: Array) -> Array:
        """At each event time, in the rows of the mask `members`, given each step's `events`."""
        risks = self._risks(eta, direct)
        return self._by_time(self._expected_of_cells(risks, risks.of_rows * members, events))

    def schoenfeld(self, columns: Array, eta: Array, direct: Array) -> Array:
        """Each event's `columns` less their mean over its risk set; shape (events, columns)."""
        means = self._means_at_risk(columns, self._risks(eta, direct))
        at_times = np.array([self._mean_over_steps(mean) for mean in means])
        return (columns[:, self.events] - at_times[:, self.event_time]).T

    def _risks(self, eta: Array, direct: Array) -> _Risks:
        top = float(eta.max())
        of_rows = np.exp(eta - top)
        of_rows *= self.weights
        of_events, varying = of_rows[self.events], np.ones(1)
        of_cells = self.sets.sums(of_rows)
        if self.parts:
            varying = self._varying(direct[len(direct) - self.width :])
            of_cells, of_events = of_cells * varying, of_events * varying[self.event_cell]
        return _Risks(top, of_rows, of_events, varying, self._at_steps(of_cells, of_events))

    def _varying(self, coef: Array) -> Array:
        logs, used = np.zeros(len(self.sets.time)), 0
        for multipliers, basis in self.parts:
            for column in multipliers.T:
                curve = basis @ coef[used : used + basis.shape[1]]
                logs += column * curve.take(self.sets.time)
                used += basis.shape[1]
        return np.exp(logs, out=logs)

    def _log_ratios(self, eta: Array, risks: _Risks) -> Array:
        """Of the events' own rows, less `top`."""
        constant = eta[self.events] - risks.top
        return constant + np.log(risks.varying[self.event_cell]) if self.parts else constant

    def _by_time(self, of_cells: Array) -> Array:
        if not self.parts:
            return of_cells
        return np.bincount(self.sets.time, of_cells, len(self.times.times))

    def _at_steps(self, of_cells: Array, of_events: Array) -> Array:
        """A sum over each step's risk set, from the sums over the cells and the events' values."""
        whole = self._by_time(of_cells)
        if not self.tied:
            return whole
        failing = np.bincount(self.event_time, of_events)
        return whole[self.steps.time] - self.steps.share * failing[self.steps.time]

    def _mean_over_steps(self, values: Array) -> Array:
        time, _, events = self.steps
        return np.bincount(time, events * values) / np.bincount(time, events)

    def _jumps(self, risks: _Risks, events: Array) -> tuple[Array, Array]:
        """The hazard's jump at each time; and how much of it a row that fails then is spared."""
        each = events / risks.of_steps
        time, share, _ = self.steps
        return np.bincount(time, each), np.bincount(time, share * each)

    def _expected_of_rows(self, risks: _Risks, events: Array, factor: Any = 1.0) -> Array:
        """Each row's expected events, given `events` at each step, times a `factor` per cell."""
        jumps, spared = self._jumps(risks, events)
        factor = np.broadcast_to(factor, self.sets.time.shape)
        expected = risks.of_rows * self.sets.accrued(jumps[self.sets.time] * risks.varying * factor)
        expected[self.events] -= risks.of_events * spared[self.event_time] * factor[self.event_cell]
        return expected

    def _expected_of_cells(self, risks: _Risks, of_rows: Array, events: Array) -> Array:
        """Each cell's expected events, among rows whose risks are `of_rows`."""
        jumps, spared = self._jumps(risks, events)
        expected = self.sets.sums(of_rows) * jumps[self.sets.time]
        np.subtract.at(expected, self.event_cell, of_rows[self.events] * spared[self.event_time])
        return expected * risks.varying

    def _means_at_risk(self, columns: Array, risks: _Risks) -> Array:
        """Shape (columns, steps)."""
        means = np.empty((len(columns), len(risks.of_steps)))
        for mean, x in zip(means, columns, strict=True):
            of_cells = self.sets.sums(risks.of_rows * x) * risks.varying
            mean[:] = self._at_steps(of_cells, risks.of_events * x[self.events])
        return means / risks.of_steps

    def _varying_moments(self, risks: _Risks) -> tuple[Array, Array, Array]:
        """Of the direct coefficients' columns: sums over each row's expected events, and
        products; and their means at each step."""
        pairs = [(column, basis) for multipliers, basis in self.parts for column in multipliers.T]
        time, events = self.sets.time, self.steps.events
        of_rows = [
            self._expected_of_rows(risks, events, m * function.take(time))
            for m, basis in pairs
            for function in basis.T
        ]
        expected = self._expected_of_cells(risks, risks.of_rows, events)
        within = [
            [(b1.T * self._by_time(expected * m1 * m2)) @ b2 for m2, b2 in pairs]
            for m1, b1 in pairs
        ]
        of_cells, means = self.sets.sums(risks.of_rows) * risks.varying, []
        for m, basis in pairs:
            mean = self._at_steps(of_cells * m, risks.of_events * m[self.event_cell])
            means.append(mean / risks.of_steps * basis[self.steps.time].T)
        return np.array(of_rows), np.block(within), np.vstack(means)


def _efron_steps(time: Array, weights: Array, repeats: Array) -> _Steps:
    """Whole weights make a step of each occurrence; others one of each row, as in R's coxph."""
    rows, events, occurrences = np.bincount(time), np.bincount(time, weights), weights / repeats
    tied = np.bincount(time, occurrences).round() if is_whole(occurrences) else rows
    tied = np.maximum(tied, rows)
    number = np.minimum(tied, np.maximum(rows, _MOST_STEPS)).astype(np.intp)
    of_step = np.repeat(np.arange(len(number)), number)
    place = np.arange(len(of_step)) - (np.cumsum(number) - number)[of_step]
    # The mean share of a batch; for batches of one event, place / tied.
    batch = (tied / number)[of_step]
    share = (place * batch + (batch - 1) / 2) / tied[of_step]
    return _Steps(of_step, share, (events / number)[of_step])


class _GivenJumps(Likelihood):
    """Poisson rows, whose means are `expected` at the predictor `origin`."""

    def __init__(self, events: Array, expected: Array, origin: Array) -> None:
        self.events, self.expected, self.origin = events, expected, origin

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return self.events * eta - self.expected * np.exp(eta - self.origin)

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        raise TypeError("The jumps serve one step of the sampler, and no comparison of models.")

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        expected = self.expected * np.exp(eta - self.origin)
        return self.events - expected, expected
