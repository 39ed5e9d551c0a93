"""The posterior mode at fixed prior variances, by damped Newton steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array, chunks
from gamsel.core._errors import DataError
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic, Target

AT_MODE, NEAR_MODE = 1e-3, 0.1  # Newton decrements: a thirtieth and a third of a standard error
_MOST_STEPS, _MOST_HALVINGS = 60, 40
_QUICK = 0.1  # a step that leaves more than this share of the way calls for a fresh curvature


def solver(curvature: Array, precision: Array) -> Callable[[Array], Array]:
    """Solves (curvature + diag(precision)) x = y, with a ridge at the level of rounding."""
    diagonal = np.diag(curvature)
    for ridge in 10.0 ** np.arange(-13, 1, 2):
        try:
            factor = linalg.cho_factor(curvature + np.diag(precision + ridge * diagonal + 1e-300))
            break
        except linalg.LinAlgError:
            continue
    else:
        raise DataError(
            "The likelihood has no usable maximum: the model can meet the data exactly. Use fewer "
            "terms or a lower k."
        )
    return lambda y: linalg.cho_solve(factor, y)


def find_mode(
    target: Target, state: State, quadratic: Quadratic, tolerance: float
) -> tuple[State, Quadratic]:
    """Climb from `state`. The curvature of `quadratic` is reused while it gives quick progress.

    The quadratic returned has the gradient at the mode, and the last curvature used.

    A spread that can collapse is set as by REML: the objective gains half of each row's leverage
    times its log variance.
    """
    likelihood, width = target.likelihood, target.width
    precision = target.per_column(1 / state.variance)
    curvature, solve, previous = quadratic.curvature, None, np.inf
    for step in range(_MOST_STEPS):
        spent, tilt = 0.0, np.zeros(target.size)
        if likelihood.can_collapse:
            leverages = leverages_of_rows(target, state, precision)
            spent = float(leverages.sum())
            tilt[target.dense : width] = likelihood.spread_gradient(
                leverages / 2, target.direct(state.coef)
            )
        if likelihood.dispersed:
            dispersion = likelihood.best_dispersion(state.eta, spent)
            state = replace(state, dispersion=dispersion)
            state.value = target.value(state.eta, state.coef, dispersion)
        gain = sum(_climb_group(target, state, j, precision) for j in range(len(target.groups)))
        scale = likelihood.precision(state.dispersion)
        gradient = target.gradient(state.eta, state.coef, state.dispersion)
        centre = state.coef
        pull = scale * gradient + (tilt - precision * state.coef)[:width]
        if solve is None or likelihood.quadratic:
            solve = solver(scale * curvature, precision[:width])
        decrement = pull @ solve(pull)
        if decrement + gain < tolerance:
            break
        # Beside groups, progress is slow even under the right curvature, so look less often.
        is_slow = decrement > _QUICK * previous and (not target.groups or step.bit_count() == 1)
        if (is_slow or likelihood.can_collapse) and not likelihood.quadratic:
            curvature = target.expand(state.coef[None], [state.dispersion]).curvature
            solve = solver(scale * curvature, precision[:width])
        previous = decrement
        climbed = _climb(target, state, solve(pull), slice(0, width), precision, tilt)
        if not climbed and gain < tolerance:
            break
    return state, Quadratic(centre, gradient + curvature @ centre[:width], curvature)


def leverages_of_rows(target: Target, state: State, precision: Array) -> Array:
    """Of each row in the first predictor, as if its groups were orthogonal to its columns."""
    at = state.eta, target.direct(state.coef), state.dispersion
    weights, leverages = np.abs(target.likelihood.derivatives(*at)[1]), np.zeros(len(state.eta))
    if target.dense:
        solve = solver(target.columns.gram(weights), precision[: target.dense])
        covariance = solve(np.eye(target.dense))
        for rows in chunks(len(weights), target.dense, 100_000):
            columns = target.columns.at(rows)
            leverages[rows] = weights[rows] * np.einsum("jr,jr->r", columns, covariance @ columns)
    for group in target.groups:
        of_prior = precision[group.part] * (1.0 if group.map is None else group.map.band[:, 0])
        variances = 1 / (group.curvatures(weights) + of_prior)
        leverages += (1 - leverages).clip(0) * weights * group.loadings * group.in_rows(variances)
    return leverages


def _climb(
    target: Target,
    state: State,
    step: Array,
    part: slice,
    precision: Array,
    tilt: Array | float = 0.0,
) -> bool:
    """Move `state` as far along `step` as improves the penalised likelihood."""
    shift = target.shift(step, part)
    before = state.value - (precision * state.coef) @ target.penalised(state.coef) / 2
    for halving in range(_MOST_HALVINGS):
        coef, eta = state.coef.copy(), state.eta + shift / 2**halving
        coef[part] += step / 2**halving
        value = target.value(eta, coef, state.dispersion)
        penalty = (precision * coef) @ target.penalised(coef) / 2
        if value - penalty + np.sum(tilt * (coef - state.coef)) > before:
            state.coef, state.eta, state.value = coef, eta, value
            return True
    return False


def _climb_group(target: Target, state: State, index: int, precision: Array) -> float:
    group = target.groups[index]
    score, curvature = target.likelihood.derivatives(
        state.eta, target.direct(state.coef), state.dispersion
    )
    of_prior = precision[group.part.start]
    pull = group.scores(score) - of_prior * group.penalised(state.coef[group.part])
    step = group.newton_step(np.abs(group.curvatures(curvature)), of_prior, pull)
    return float(pull @ step) * _climb(target, state, step, group.part, precision)
