"""Newton's method on all rows, from the mode of the sample. Each step costs a pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError
from gamsel.partitioned._likelihood import AllRows, Derivatives
from gamsel.priors._scaling import Hyper
from gamsel.sampler._mode import solver
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic, Target, semidefinite
from gamsel.sampler._warmup import typical_variances

MOST_PASSES = 25
_PASSES_THAT_SET_VARIANCES = 2  # after those, the mode must stand still to be found
_CLOSE = 0.1  # standard errors, over all coefficients, that one more step may still be worth
_FIRST_SPACING, _SPACINGS = 0.01, (0.001, 0.3)  # of finite differences in the log dispersion
_LONGEST_STEP = 1.0  # in the log dispersion
_ROUNDING = 1e-10  # of a log-likelihood


class AtMode(NamedTuple):
    """The `quadratic` is taken at this `dispersion`, whose logarithm has the posterior `lognormal`.

    `variance` are the effects' typical prior variances.
    """

    quadratic: Quadratic
    variance: Array
    dispersion: float
    lognormal: tuple[float, float]
    is_settled: bool


def at_mode(
    rng: np.random.Generator,
    rows: AllRows,
    sample: Target,
    hyper: Hyper,
    start: State,
    dispersion_prior: Callable[[float], float],
) -> AtMode:
    """The `sample` stands for all rows by its weights, and so foretells what a step would leave."""
    coef, log_dispersion, variance = start.coef, np.log(start.dispersion), start.variance
    spacing, last, steps = _FIRST_SPACING, None, 0
    for _ in range(MOST_PASSES):
        logs = log_dispersion + spacing * np.array(
            [0, -1, 1] if sample.likelihood.dispersed else [0]
        )
        found = rows.derivatives(coef, np.exp(logs).tolist())
        values = found.values
        if sample.likelihood.dispersed:
            values = values + logs + [dispersion_prior(one) for one in np.exp(logs)]
        penalty = sample.per_column(1 / variance)
        if not _has_climbed(found, values[0] - penalty @ coef**2 / 2, last, penalty):
            assert last is not None
            coef = (coef + last.mode.quadratic.centre) / 2
            log_dispersion = (log_dispersion + np.log(last.mode.dispersion)) / 2
            continue
        curvature, dispersion = semidefinite(found.curvature), float(np.exp(log_dispersion))
        quadratic = Quadratic(coef, found.gradient + curvature @ coef, curvature)
        if (steps := steps + 1) <= _PASSES_THAT_SET_VARIANCES:
            state = sample.state(coef, variance, dispersion)
            variance = typical_variances(rng, sample, hyper, state, quadratic)
        solve = solver(curvature, sample.per_column(1 / variance))
        step, sd = _dispersion_step(values, spacing)
        mode = AtMode(quadratic, variance, dispersion, (log_dispersion + step, sd), False)
        moved = solve(quadratic.linear)
        left = _beyond_quadratic(sample, coef, moved, dispersion, dispersion * np.exp(step))
        if left @ solve(left) < _CLOSE**2 and step**2 <= _CLOSE * sd:
            return mode._replace(is_settled=True)
        last, coef, log_dispersion = _Reached(mode, values[0]), moved, log_dispersion + step
        spacing = float(np.clip(sd, *_SPACINGS))
    assert last is not None
    return last.mode


class _Reached(NamedTuple):
    mode: AtMode
    value: float


def _has_climbed(found: Derivatives, height: float, last: _Reached | None, penalty: Array) -> bool:
    is_finite = all(np.isfinite(part).all() for part in found)
    if last is None and not is_finite:
        raise DataError(
            "The likelihood overflows in rows outside the sample. Check the offset, the weights "
            "and the covariates for extreme combinations of values."
        )
    if last is None:
        return True
    before = last.value - penalty @ last.mode.quadratic.centre**2 / 2
    return is_finite and height > before - _ROUNDING * abs(before)


def _dispersion_step(values: Array, spacing: float) -> tuple[float, float]:
    """To the mode of its logarithm, and that one's posterior sd; both 0 without a dispersion."""
    if len(values) == 1:
        return 0.0, 0.0
    here, below, above = values
    slope, bend = (above - below) / (2 * spacing), (2 * here - below - above) / spacing**2
    bend = max(bend, abs(slope) / _LONGEST_STEP, 1e-2)
    return float(slope / bend), float(bend**-0.5)


def _beyond_quadratic(
    sample: Target, coef: Array, moved: Array, dispersion: float, moved_dispersion: float
) -> Array:
    """The part of the gradient at `moved` that a quadratic about `coef` does not foresee."""
    gradient, curvature = sample.mean_derivatives(sample.columns, coef[None], [dispersion])
    foreseen = gradient - curvature @ (moved - coef)
    left = sample.gradient(sample.predictor(moved), moved, moved_dispersion) - foreseen
    return np.nan_to_num(left, nan=1e100).clip(-1e100, 1e100)
