"""An elliptical slice step on the coefficients, given their variances. It never rejects."""

import math

import numpy as np

from gamsel.sampler import _kernels
from gamsel.sampler._state import State
from gamsel.sampler._target import Quadratic, Target

_MOST_SHRINKS = 40


def elliptical_step(
    rng: np.random.Generator, target: Target, quadratic: Quadratic, state: State
) -> None:
    """The ellipse is the quadratic's Gaussian posterior, and the likelihood is l - q."""
    width, curvature, linear = target.width, quadratic.curvature, quadratic.linear
    everything, scale = slice(0, width), target.likelihood.precision(state.dispersion)
    columns, precision = _kernels.strong_columns(state.variance, curvature, scale, target.starts)
    current = state.coef[:width]
    if target.groups:  # the quadratic does not know the groups, so take its slope afresh
        anchor = state.coef.copy()
        anchor[columns] = quadratic.centre[columns]
        eta = state.eta + target.shift(anchor[:width] - current, everything)
        linear = target.gradient(eta, anchor, state.dispersion, everything)
        linear = linear + curvature @ anchor[:width]
    mean, noise, sound = _kernels.gaussian(
        rng, current, linear, curvature, scale, columns, precision
    )
    if not sound:
        return
    axes = np.zeros((2, width))
    axes[0, columns], axes[1, columns] = current[columns] - mean, noise
    shifts, bent = target.shift(axes, everything), axes @ curvature
    slope, bend = scale * (axes @ linear - bent @ current), scale * (bent @ axes.T)

    floor = state.value - rng.exponential()
    angle = 2 * math.pi * rng.random()
    lower, upper = angle - 2 * math.pi, angle
    for _ in range(_MOST_SHRINKS):
        mix = np.array([math.cos(angle) - 1, math.sin(angle)])
        coef, eta = state.coef.copy(), mix @ shifts
        coef[:width] += mix @ axes
        eta += state.eta
        value = target.value(eta, coef, state.dispersion)
        if value - mix @ (slope - bend @ mix / 2) > floor:
            state.coef, state.eta, state.value = coef, eta, value
            return
        lower, upper = (angle, upper) if angle < 0 else (lower, angle)
        angle = lower + (upper - lower) * rng.random()
