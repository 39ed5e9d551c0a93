"""A normal response, or a normal logarithm, that may be known only to lie between two bounds."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, count
from gamsel.families._bounds import (
    as_ranked_times,
    as_times,
    censoring_facts,
    read_bounds,
    refuse_unbounded,
)
from gamsel.families._location import Location
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._contract import Fitted
from gamsel.families.base._joint import JointLikelihood
from gamsel.families.base._likelihood import FurtherPredictor, Kernels, Likelihood, Varying
from gamsel.families.base._outcome import Outcome, Response
from gamsel.families.base._registry import FAMILIES
from gamsel.families.survival._follow_up import FollowUp
from gamsel.families.survival._ties import is_heavily_tied
from gamsel.priors._prior import Prior
from gamsel.smooths._clock import Clock

_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2
_EARLY = 0.05  # before this share of the times, a grid over the follow-up turns linear


class _Censored(Location):
    """The public methods are those of a value that was seen exactly."""

    _compiled_as = "censored"
    _has_costly_density = True

    @abstractmethod
    def _to_normal(self, values: Array) -> Array:
        """To the scale on which the response is normal."""

    def _log_slope(self, y: Array) -> Any:
        """Of `_to_normal`."""
        return 0.0

    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        z = (self._to_normal(y) - eta) / np.sqrt(dispersion)
        return _log_density(z) - np.log(dispersion) / 2 + self._log_slope(y)

    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        return (self._to_normal(y) - eta) / dispersion, np.ones_like(eta) / dispersion

    def _bounds(self, outcome: Outcome) -> tuple[Array, Array]:
        """On the normal scale."""
        if outcome.lower is None or outcome.upper is None:
            return (self._to_normal(outcome.y),) * 2
        return self._to_normal(outcome.lower), self._to_normal(outcome.upper)

    def _standardised(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        lower, upper = self._bounds(outcome)
        return (lower - eta) / np.sqrt(dispersion), (upper - eta) / np.sqrt(dispersion)

    def _log_density_of_rows(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        values = self.log_likelihood(outcome.y, eta, dispersion)
        a, b = self._standardised(outcome, eta, dispersion)
        censored = np.flatnonzero(np.not_equal(*self._bounds(outcome)))
        values[..., censored] = _log_chance_within(a[..., censored], b[..., censored])
        return values

    def _read(self, response: Response) -> Outcome:
        if response.form != "Surv":
            return super()._read(response)
        self._refuse_slight_weights(response)
        outcome = self._checked(read_bounds(response, self.name), response.label)
        refuse_unbounded(*self._bounds(outcome), response.label)
        return outcome

    def _checked(self, outcome: Outcome, label: str) -> Outcome:
        return outcome

    def _facts(self, response: Response, outcome: Outcome) -> dict[str, str]:
        if outcome.lower is None:
            return {}
        return censoring_facts(*self._bounds(outcome), outcome.weights)

    def _start(self, outcome: Outcome) -> float:
        return float(
            np.average(self._to_normal(outcome.y) - outcome.offset, weights=outcome.counts)
        )

    def _response_scale(self, outcome: Outcome) -> float:
        return super()._response_scale(replace(outcome, y=self._to_normal(outcome.y)))

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        return _WithinBounds(self, outcome, blocks, ())

    def _joint_likelihood(
        self,
        outcome: Outcome,
        blocks: Sequence[ParameterBlock],
        further: Sequence[FurtherPredictor],
    ) -> Likelihood:
        return _WithinBounds(self, outcome, blocks, further)

    def _open_side(self, outcome: Outcome) -> Array:
        lower, upper = self._bounds(outcome)
        return np.isinf(upper) * 1 - np.isinf(lower)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        a, b = self._standardised(outcome, eta, dispersion)
        return ndtr(a), ndtr(-b)

    def _curvature_at_mean_response(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        return np.ones_like(eta) / dispersion

    def _pearson(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        """The standardised value's mean within its bounds (Chesher and Irish, 1987)."""
        return _moments_within(*self._standardised(outcome, eta, dispersion))[0]

    def _deviance_of_each_row(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        a, b = self._standardised(outcome, eta, dispersion)
        with np.errstate(all="ignore"):
            best = _log_chance_within((a - b) / 2, (b - a) / 2)
            return np.where(a == b, a**2, 2 * (best - _log_chance_within(a, b)).clip(0))

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        at = outcome, fitted.eta, fitted.dispersion
        pearson = self._pearson(*at)
        return {
            "deviance": np.sign(pearson) * np.sqrt(self._deviance_of_each_row(*at)),
            "pearson": pearson,
            "response": self._mean_within_bounds(*at) - fitted.mean,
        }

    def _mean_within_bounds(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        return eta + np.sqrt(dispersion) * self._pearson(outcome, eta, dispersion)

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        from gamsel.families.survival._concordance import Concordance  # imports numba

        if outcome.lower is None:
            return super()._line_of_fit(outcome, fitted)
        concordance = Concordance(as_ranked_times(outcome))(-fitted.eta)
        return {"concordance": concordance} if np.isfinite(concordance) else {}


class CensoredNormal(_Censored):
    """The Tobit model, which `family="gaussian"` gives for a `Surv()` response.

    Its coefficients, `predict()` and `posterior_predictive()` are those of the response as it would
    be without censoring. Its dispersion is the variance, `sigma2`.

    Examples
    --------
    >>> limited = data.assign(y=data["y"].clip(lower=0), seen=data["y"] > 0)
    >>> fitted = gamsel.fit("Surv(y, seen, type='left') ~ x2", limited, "gaussian", seed=1)
    >>> fitted.model.family
    CensoredNormal()
    """

    name = "censored normal"

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return eta + np.sqrt(dispersion) * rng.standard_normal(eta.shape)

    def _to_normal(self, values: Array) -> Array:
        return values


class Lognormal(_Censored):
    """A positive response whose logarithm is normal, with the variance `sigma2`.

    The predictor is the log median, and `predict()` gives the mean, exp(predictor + `sigma2` / 2).
    With `Surv()` the response may be censored in any way. For times to an event that is the
    accelerated failure time model: a positive coefficient means a longer life.

    Examples
    --------
    >>> fitted = gamsel.fit("Surv(time, event) ~ x2 + d2", cohort, gamsel.Lognormal(), seed=1)
    >>> fitted.params.index.tolist()
    ['Intercept', 'x2', 'd2']
    """

    name = "lognormal"
    scale_name = "log median"
    ratio_name = "ratio of medians"
    _identity_link = False
    _mean_needs_parameters = True
    _line_of_fit_name = "R squared of the logarithm"
    _variance: Any = 0.0

    def mean(self, eta: Array) -> Array:
        return np.exp(eta + self._variance / 2)

    def link(self, mean: Array) -> Array:
        return np.log(mean) - self._variance / 2

    def check(self, y: Array) -> str | None:
        if y.min() > 0:
            return None
        return (
            f"it must be positive, and holds {y.min():g}. For values below a limit of detection, "
            "write Surv(limit or value, detected, type='left'); for true zeros, use 'tweedie'."
        )

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        return np.exp(eta + np.sqrt(dispersion) * rng.standard_normal(eta.shape))

    def _to_normal(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(values.clip(0))

    def _log_slope(self, y: Array) -> Any:
        return -np.log(y)

    def _checked(self, outcome: Outcome, label: str) -> Outcome:
        assert outcome.lower is not None and outcome.upper is not None
        if (wrong := (outcome.upper <= 0) | (outcome.y < 0) | _is_negative(outcome.lower)).any():
            raise DataError(
                f"A lognormal response is positive, and {label} is zero or less in "
                f"{count(int(wrong.sum()), 'row')}. Write a value below a limit as that limit, "
                "not as zero; and an early event as an interval from 0, with "
                "type='interval2'. Or use family='gaussian'."
            )
        # A row that is censored at zero says nothing, and any positive number can stand for it.
        return replace(
            outcome, y=np.where(outcome.y > 0, outcome.y, np.median(outcome.y[outcome.y > 0]))
        )

    def _given_parameters(self, values: Mapping[str, Array]) -> tuple[Any, Any]:
        family, dispersion = super()._given_parameters(values)
        family._variance = dispersion
        return family, dispersion

    def _parameter_blocks(self, outcome: Outcome, setting: Setting) -> tuple[ParameterBlock, ...]:
        blocks = super()._parameter_blocks(outcome, setting)
        if outcome.lower is None:
            return blocks
        last = float(np.max(self._as_times(outcome).stop))  # type: ignore[arg-type]
        clock = Clock(
            0.0,
            last,
            float(np.quantile(outcome.y, _EARLY, weights=outcome.weights, method="inverted_cdf")),
        )
        return (*blocks, FollowUp((), clock, ("",), False))

    def _as_times(self, outcome: Outcome) -> Outcome:
        assert outcome.lower is not None and outcome.upper is not None
        return as_times(outcome, outcome.lower.clip(0), outcome.upper)

    def _advice(self, outcome: Outcome, fitted: Fitted) -> str | None:
        times = None if outcome.lower is None else self._as_times(outcome)
        if times is None or times.last_seen is not None or not is_heavily_tied(times):
            return None
        return (
            "Many events share their times, which this family takes as exact. If they were rounded "
            "up, or found at visits, that biases the coefficients. Give each event its bounds, "
            "with Surv(left, right, type='interval2')."
        )

    def _hazard_at(self, times: Array, eta: Array, dispersion: Any, cumulative: bool) -> Array:
        z = (self._to_normal(times) - eta) / np.sqrt(dispersion)
        if cumulative:
            return -log_ndtr(-z)
        return np.exp(_log_density(z) - log_ndtr(-z)) / (np.sqrt(dispersion) * times).clip(1e-300)

    def _mean_within_bounds(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        (a, b), sd = self._standardised(outcome, eta, dispersion), np.sqrt(dispersion)
        with np.errstate(all="ignore"):
            share = _log_chance_within(a - sd, b - sd) - _log_chance_within(a, b)
        return np.where(a == b, outcome.y, np.exp(eta + dispersion / 2 + share))


def _is_negative(lower: Array) -> Array:
    return np.isfinite(lower) & (lower < 0)


def _log_density(z: Array) -> Array:
    return -(z**2) / 2 - _LOG_ROOT_2_PI


def _log_chance_within(a: Array, b: Array) -> Array:
    """Of a standard normal. It is taken in the lower tail, which keeps its digits."""
    is_high = a > -b
    low, high = log_ndtr(np.where(is_high, -b, a)), log_ndtr(np.where(is_high, -a, b))
    return high + np.log(-np.expm1(low - high))


def _moments_within(a: Array, b: Array) -> tuple[Array, Array]:
    """The mean of a standard normal between a and b, and one less its variance there."""
    with np.errstate(all="ignore"):
        chance = _log_chance_within(a, b)
        at_a, at_b = np.exp(_log_density(a) - chance), np.exp(_log_density(b) - chance)
        mean = at_a - at_b
        lost = mean**2 + np.nan_to_num(b * at_b) - np.nan_to_num(a * at_a)
    return np.where(a == b, a, mean), np.where(a == b, 1.0, lost.clip(0, 1))


class _WithinBounds(JointLikelihood):
    """A row has a density where its bounds are equal, and else the chance of lying between them."""

    def _density(self, eta: Array, others: list[Array], steps: Mapping[int, float]) -> Array:
        family, dispersion = self._bound(others, steps)
        return family._log_density_of_rows(self.outcome, eta, dispersion)

    def _in_eta(
        self, eta: Array, others: list[Array], steps: Mapping[int, float]
    ) -> tuple[Array, Array]:
        family, dispersion = self._bound(others, steps)
        mean, lost = _moments_within(*family._standardised(self.outcome, eta, dispersion))
        return self.counts * mean / np.sqrt(dispersion), self.counts * lost / dispersion

    def kernels(self) -> Kernels | None:
        if (general := super().kernels()) is None:
            return None
        bounds = np.concatenate(self.family._bounds(self.outcome))
        return general._replace(data=[bounds, *general.data[1:]])


FAMILIES.built_in["lognormal"] = Lognormal
