"""A new group's frailty, given that a member has survived: survivors are the less frail."""

import numpy as np
from scipy.special import lambertw, ndtr

from gamsel.core._arrays import Array
from gamsel.results.predictions._predictor import NewGroup

_POINTS, _REACH = 129, 6.0


def given_survival(group: NewGroup, accrued: Array) -> tuple[Array, Array]:
    """For each draw: the intercept given survival, and the chance of that survival.

    `accrued` is the cumulative hazard survived, at an intercept of zero. The intercept keeps the
    quantile that it had in `group`, so that members of one group stay alike.
    """
    sd = np.sqrt(group.variance).clip(1e-100)[:, None]
    # In standard units z, the density is normal times exp(-accrued exp(sd z)).
    pull = lambertw(np.minimum(sd**2 * accrued[:, None], 1e300)).real
    mode, steepness = -pull / sd, np.sqrt(1 + pull)
    z = mode + _REACH * (np.linspace(0, 1, _POINTS) * (1 + 1 / steepness) - 1)
    with np.errstate(over="ignore"):
        log_density = -(z**2) / 2 - accrued[:, None] * np.exp(np.minimum(sd * z, 700))
    top = log_density.max(axis=1, keepdims=True)
    density, step = np.exp(log_density - top), z[:, 1] - z[:, 0]
    mass = (density[:, 1:] + density[:, :-1]) / 2
    running = mass.cumsum(axis=1)

    target = ndtr(group.intercept / sd[:, 0]) * running[:, -1]
    each, cell = np.arange(len(z)), (running < target[:, None]).sum(axis=1).clip(max=_POINTS - 2)
    beyond = (running[each, cell] - target) / mass[each, cell].clip(1e-300)
    survival = np.exp(top[:, 0]) * running[:, -1] * step / np.sqrt(2 * np.pi)
    return sd[:, 0] * (z[each, cell + 1] - beyond * step), survival
