"""Families in which each row has one response and one predictor."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, FormulaError, GamselError
from gamsel.families.base._block import ParameterBlock, Setting
from gamsel.families.base._contract import BaseFamily, Fitted
from gamsel.families.base._joint import JointLikelihood
from gamsel.families.base._likelihood import FurtherPredictor, Likelihood, Varying
from gamsel.families.base._links import LOG
from gamsel.families.base._outcome import Outcome, Response, refuse_categories
from gamsel.families.base._parameter import Parameter
from gamsel.families.base._row_likelihood import RowLikelihood
from gamsel.families.base._subclass import check_link, drop_outdated
from gamsel.priors._prior import Prior

_NOTABLE_EXCESS = 1.3  # of dispersion: intervals are then an eighth too narrow
_BEYOND_CHANCE = 4  # standard errors of Pearson's statistic
_LARGEST_SQUARE = 25  # a residual of five
_CENSORED = "'cox', 'weibull', 'competing', 'lognormal' or 'gaussian'"
_SIMULATED = 400  # responses for each row, where the family has no distribution function


class Family(BaseFamily):
    """The base class for new families: plain NumPy on the predictor's scale.

    A subclass must define `log_likelihood`, `derivatives`, `mean` and `link`, and may define
    `check`, `sample` and `log_prior`. gamsel applies weights and offsets.

    `y` has shape (n,). `eta` has shape (n,) or (draws, n), and `dispersion` broadcasts against it;
    it is 1 for a family without one. Keep options in public attributes that are numbers, text,
    lists or arrays: those are what `save` writes.

    Attributes
    ----------
    name : str
        Shown in the summary.
    scale_name, mean_name : str
        What the predictor and the mean are called on axes.
    ratio_name : str or None
        What exp(coefficient) is called, if it has a meaning.
    dispersion_name : str or None
        Set it to have a positive dispersion parameter sampled and reported under that name.

    Examples
    --------
    An exponential response with the log link:

    >>> class Exponential(gamsel.families.Family):
    ...     name = "exponential"
    ...
    ...     def log_likelihood(self, y, eta, dispersion):
    ...         return -eta - y * np.exp(-eta)
    ...
    ...     def derivatives(self, y, eta, dispersion):
    ...         return y * np.exp(-eta) - 1, y * np.exp(-eta)
    ...
    ...     def mean(self, eta):
    ...         return np.exp(eta)
    ...
    ...     def link(self, mean):
    ...         return np.log(mean)
    ...
    ...     def check(self, y):
    ...         return None if y.min() > 0 else "it must be positive."
    ...
    ...     def sample(self, rng, eta, dispersion):
    ...         return rng.exponential(np.exp(eta))
    >>> waits = data.assign(wait=np.random.default_rng(1).exponential(np.exp(1 + data["d2"])))
    >>> gamsel.fit("wait ~ d2", waits, Exponential(), seed=1).params.round().to_dict()
    {'Intercept': 1.0, 'd2': 1.0}
    """

    _line_of_fit_name: ClassVar[str] = "deviance explained"
    _mean_response_is_best_level: ClassVar[bool] = True
    _has_costly_density: ClassVar[bool] = False
    _sd_of_log_dispersion: ClassVar[float] = 10.0

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        drop_outdated(cls, Family)

    @abstractmethod
    def log_likelihood(self, y: Array, eta: Array, dispersion: Any) -> Array:
        """Give each row's log density, constants included.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.
        eta : ndarray of shape (n,) or (draws, n)
            The predictor, with any offset.
        dispersion : float or ndarray
            It broadcasts against `eta`, and is 1 for a family without a dispersion.

        Returns
        -------
        ndarray
            The log densities, of the shape of `eta`.
        """

    @abstractmethod
    def derivatives(self, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        """Differentiate each row's log density twice in `eta`.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.
        eta : ndarray of shape (n,) or (draws, n)
            The predictor, with any offset.
        dispersion : float or ndarray
            It broadcasts against `eta`, and is 1 for a family without a dispersion.

        Returns
        -------
        score : ndarray
            The first derivative, of the shape of `eta`.
        curvature : ndarray
            Minus the second derivative, of the same shape.
        """

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """Give the predictor at which the response has this mean.

        Parameters
        ----------
        mean : ndarray
            Means of the response.

        Returns
        -------
        ndarray
            The predictors, of the shape of `mean`.
        """

    def check(self, y: Array) -> str | None:
        """Say why the family cannot have produced `y`. By default, every response passes.

        Parameters
        ----------
        y : ndarray of shape (n,)
            The response.

        Returns
        -------
        str or None
            The reason, such as "it must be positive.", which ends the message of a `DataError`; or
            None if the family can have produced `y`.
        """
        return None

    def sample(self, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        """Draw new responses. Predictive draws, their intervals and quantile residuals need it.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all random numbers.
        eta : ndarray of shape (n,) or (draws, n)
            The predictor, with any offset.
        dispersion : float or ndarray
            It broadcasts against `eta`, and is 1 for a family without a dispersion.

        Returns
        -------
        ndarray
            New responses, of the shape of `eta`.
        """
        raise GamselError(f"The family {self.name!r} has no sample() method to draw responses.")

    def log_prior(self, dispersion: float) -> float:
        """Give the dispersion's log prior density. By default its square root is Exponential(1).

        Parameters
        ----------
        dispersion : float
            A positive value of the dispersion.

        Returns
        -------
        float
            The log density of the dispersion itself, not of its logarithm, up to a constant.
        """
        return float(-np.sqrt(dispersion) - np.log(dispersion) / 2)

    @property
    def _compiled_as(self) -> str | None:
        """Its name among the kernels in `compiled/`, if its likelihood may be there."""
        return None

    @property
    def _observable(self) -> bool:
        return type(self).sample is not Family.sample

    @property
    def _dispersion_as_power_of(self) -> dict[str, float]:
        name = self.dispersion_name
        return {} if name is None else dict.fromkeys((name, "dispersion", "sigma"), 1.0)

    @property
    def _sampled_constants(self) -> tuple[str, ...]:
        """Its parameters besides the dispersion. Each is read from the attribute `_name`."""
        return ()

    @property
    def _fixed_parameter(self) -> float:
        """Such a parameter that the user has fixed instead, on the scale of its link."""
        return 0.0

    @property
    def _names_for_formulas(self) -> dict[str, str]:
        return dict.fromkeys(self._dispersion_as_power_of, self.dispersion_name or "")

    def _further_parameter(self, name: str, outcome: Outcome) -> Parameter:
        """The dispersion, with its prior centred on that of a model without covariates."""
        with np.errstate(all="ignore"):
            null = RowLikelihood(self, outcome).best_dispersion(
                self._start(outcome) + outcome.offset
            )
        power, own = self._dispersion_as_power_of[name], self.dispersion_name
        meaning = {2: "the noise's scale", -1: f"1 / {own}"}.get(
            int(power), f"the {own} of the family"
        )
        mean = float(np.log(null) / power)
        return Parameter(
            name, LOG, mean, self._sd_of_log_dispersion, f"{meaning}, with the log link"
        )

    def _parameter_blocks(self, outcome: Outcome, setting: Setting) -> tuple[ParameterBlock, ...]:
        """Beside other parameters, the dispersion is sampled with them, as it moves with them.

        So it is where the several passes of a step of its own would cost too much.
        """
        if not (self._sampled_constants or setting.modelled or self._has_costly_density):
            return ()
        taken = [self._names_for_formulas[name] for name in setting.modelled]
        names = [
            n for n in (self.dispersion_name, *self._sampled_constants) if n and n not in taken
        ]
        return tuple(self._further_parameter(name, outcome).as_constant() for name in names)

    def _given_parameters(self, values: Mapping[str, Array]) -> tuple[Any, Any]:
        family, powers = object.__new__(type(self)), self._dispersion_as_power_of
        vars(family).update(vars(self))
        dispersion: Any = 1.0
        for name, value in values.items():
            if name in powers:
                dispersion = value ** powers[name]
            else:
                setattr(family, f"_{name}", value)
        return family, dispersion

    def _joint_likelihood(
        self,
        outcome: Outcome,
        blocks: Sequence[ParameterBlock],
        further: Sequence[FurtherPredictor],
    ) -> Likelihood:
        return JointLikelihood(self, outcome, blocks, further)

    def _predictor_of_mean(self, mean: Array) -> Array:
        return self._link_kept_finite(mean)

    def _log_density_of_rows(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        return self.log_likelihood(outcome.y, eta, dispersion)

    def _tail_chances(self, outcome: Outcome, fitted: Fitted) -> tuple[Array, Array]:
        return self._chances_beyond(outcome, fitted.eta, fitted.dispersion)

    def _chances_beyond(self, outcome: Outcome, eta: Array, dispersion: Any) -> tuple[Array, Array]:
        """As `_tail_chances`. By default, from the response's rank among simulated ones."""
        rng, (below, above) = np.random.default_rng(0), np.zeros((2, len(eta)))
        y = outcome.y if outcome.trials is None else np.round(outcome.y * outcome.trials)
        for _ in range(_SIMULATED):
            drawn = self._replicate(rng, eta, dispersion, outcome.trials)
            below, above = below + (drawn < y), above + (drawn > y)
        return below / (_SIMULATED + 1), above / (_SIMULATED + 1)

    def _kernel(self, y: Array, eta: Array, dispersion: Any) -> Array:
        """The log density, up to terms that are free of eta."""
        return self.log_likelihood(y, eta, dispersion)

    def _constant(self, outcome: Outcome) -> Any:
        """What a row of several trials adds to its trials' log densities."""
        return 0.0

    def _replicate(
        self, rng: np.random.Generator, eta: Array, dispersion: Any, trials: Array | None
    ) -> Array:
        return self.sample(rng, eta, dispersion)

    def _log_density_of_dispersion(self, dispersion: float) -> float:
        return self.log_prior(dispersion)

    def _read(self, response: Response) -> Outcome:
        self._refuse_other_forms(response, "")
        refuse_categories(response.columns[0])
        y = response.columns[0].numbers()
        if (problem := self.check(y)) is not None:
            raise DataError(f"The response {response.label!r} does not suit {self.name}: {problem}")
        if y.min() == y.max():
            raise DataError(
                f"The response {response.label!r} is constant: {y[0]:g} in every row used. "
                "There is nothing to explain."
            )
        return Outcome(y, response.weights, response.weights, np.zeros(len(y)), response.subject)

    def _refuse_other_forms(self, response: Response, *forms: str) -> None:
        if response.form not in forms:
            fitting = _CENSORED if response.form == "Surv" else "'binomial'"
            raise FormulaError(f"{response.label} needs family={fitting}, not {self.name!r}.")
        check_link(self)

    def _start(self, outcome: Outcome) -> float:
        start = self.link(np.array([np.average(outcome.y, weights=outcome.counts)]))[0]
        return float(start - np.average(outcome.offset, weights=outcome.counts))

    def _likelihood(
        self,
        outcome: Outcome,
        prior: Prior,
        blocks: Sequence[ParameterBlock],
        varying: Sequence[Varying],
    ) -> Likelihood:
        return (
            JointLikelihood(self, outcome, blocks, ()) if blocks else RowLikelihood(self, outcome)
        )

    def _residuals(self, outcome: Outcome, fitted: Fitted) -> dict[str, Array]:
        y, mean, dispersion = outcome.y, fitted.mean, fitted.dispersion
        eta = self._link_kept_finite(mean)
        return {
            "deviance": np.sign(y - mean)
            * np.sqrt(self._deviance_of_each_row(outcome, eta, dispersion)),
            "pearson": self._pearson(outcome, eta, dispersion),
            "response": y - mean,
        }

    def _line_of_fit(self, outcome: Outcome, fitted: Fitted) -> dict[str, float]:
        """Against an intercept and the offset alone, at the same typical dispersion."""
        from scipy.optimize import minimize_scalar

        dispersion = fitted.dispersion
        if np.ndim(dispersion):
            dispersion = np.exp(np.average(np.log(dispersion), weights=outcome.weights))

        def deviance(eta: Array) -> float:
            return float(outcome.weights @ self._deviance_of_each_row(outcome, eta, dispersion))

        start = self._start(outcome)
        with np.errstate(all="ignore"):
            null = deviance(start + outcome.offset)
            if np.ptp(outcome.offset) > 0 or not self._mean_response_is_best_level:
                best = minimize_scalar(lambda a: deviance(a + outcome.offset), (start, start + 0.1))
                null = min(null, best.fun)
            share = 1 - np.float64(deviance(fitted.eta)) / null
        return {self._line_of_fit_name: float(share)} if np.isfinite(share) else {}

    def _link_kept_finite(self, mean: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.nan_to_num(self.link(mean), posinf=700, neginf=-700)

    def _deviance_of_each_row(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        """Of one occurrence of each row."""
        y, trials = outcome.y, 1.0 if outcome.trials is None else outcome.trials
        gap = self._saturated_kernel(y, dispersion) - self._kernel(y, eta, dispersion)
        return 2 * trials * np.maximum(gap, 0)

    def _saturated_kernel(self, y: Array, dispersion: Any) -> Array:
        """`_kernel` for a model that fits each row as well as it can."""
        return self._kernel(y, self._link_kept_finite(y), dispersion)

    def _curvature_at_mean_response(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        # Rounding can take a mean to where no response lies, such as past the highest category.
        y = np.clip(self.mean(eta), outcome.y.min(), outcome.y.max())
        trials = 1.0 if outcome.trials is None else outcome.trials
        return trials * self.derivatives(y, eta, dispersion)[1]

    def _pearson(self, outcome: Outcome, eta: Array, dispersion: Any) -> Array:
        """By default as in an exponential family, where the curvature gives the variance."""
        expected = np.maximum(self.derivatives(self.mean(eta), eta, dispersion)[1], 1e-300)
        trials = 1.0 if outcome.trials is None else outcome.trials
        return self.derivatives(outcome.y, eta, dispersion)[0] * np.sqrt(trials / expected)


def excess_dispersion(family: Family, outcome: Outcome, fitted: Fitted) -> float | None:
    """Pearson's dispersion, if it is both large and beyond chance."""
    squares = family._pearson(outcome, fitted.eta, 1.0) ** 2
    free = max(outcome.weights.sum() - fitted.edf, 1)
    # Capped, so that one count in a row with a tiny mean cannot carry the statistic.
    capped = outcome.weights @ np.minimum(squares, _LARGEST_SQUARE) / free
    if capped < max(_NOTABLE_EXCESS, 1 + _BEYOND_CHANCE * np.sqrt(2 / free)):
        return None
    return float(outcome.weights @ squares / free)
