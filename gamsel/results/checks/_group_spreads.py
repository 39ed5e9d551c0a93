"""Whether the sd of a random effect, which no sandwich corrects, suits the noise in its levels."""

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.design._units import effects_of_groups

_NOTABLE = 0.2  # an excess of noise, as a share of the model's
_BEYOND_CHANCE = 3.0  # standard errors


def inflated_spread(fit: Fit, at: Expansion) -> str | None:
    """Noise beyond the family's, as uneven weights bring, passes for differences between levels."""
    of_groups = {effect.name for effect in effects_of_groups(fit.design, at.training)}
    if not of_groups:
        return None
    for name, point in at.predictors().items():
        own = fit.further[name] if name else fit
        for effect in point.matrices:
            label = own.design.shown(effect.name)
            if label in of_groups and (found := _noise(own, point, effect)):
                cause, remedy = found
                return (
                    f"The verdict and the sd of {label} are not robust. {cause}, which passes for "
                    f"differences between the levels, so that sd is too large. To report it, "
                    f"{remedy}. A factor in sel() gets a robust verdict."
                )
    return None


def _noise(fit: Fit, at: Expansion, effect: Effect) -> tuple[str, str] | None:
    """Its cause and a remedy. A map's columns take the place of levels."""
    matrix, sampling = sparse.csr_array(at.matrices[effect]), at.training.outcome.sampling
    score, weight = at.derivatives[0], np.abs(at.derivatives[1])
    levels = _Levels(matrix.T @ score, matrix.power(2).T @ weight, fit.variance_of(effect))
    if sampling is not None and levels.are_misled(matrix.power(2).T @ (sampling * weight)):
        return (
            "Uneven sampling weights add noise",
            "fit without the weights, and with the covariates that they depend on",
        )
    if effect.is_grouped and levels.are_misled(_squared_scores(at, matrix, levels.uncertainty)):
        return (
            "There is more noise than the family assumes",
            "use a family, or a further re(), that accounts for the noise",
        )
    return None


class _Levels:
    """Each level's score and curvature at the posterior mean, and draws of their variance."""

    def __init__(self, scores: Array, curvatures: Array, variances: Array) -> None:
        self._scores, self._curvatures, self._error = scores, curvatures, np.sqrt(variances).std()
        self._shrinkage = 1 / (1 + np.median(variances) * curvatures)
        self.uncertainty = np.median(variances) * self._shrinkage

    def are_misled(self, noise: Array) -> bool:
        """Whether scores with these variances would lower the sd by over half of its error."""
        excess = self._shrinkage**2 * (noise - self._curvatures)
        notable = _NOTABLE * self._shrinkage**2 @ self._curvatures
        if excess.sum() <= max(notable, _BEYOND_CHANCE * excess.std() * np.sqrt(len(excess))):
            return False
        return self._sd(self._curvatures) - self._sd(noise) > self._error / 2

    def _sd(self, noise: Array) -> float:
        """By a step of Fisher scoring on the marginal likelihood."""
        beyond_noise = np.sum(self._scores**2 - self._shrinkage**2 * noise)
        return float(
            np.sqrt(max(beyond_noise, 0) / np.sum((self._shrinkage * self._curvatures) ** 2))
        )


def _squared_scores(at: Expansion, matrix: sparse.csr_array, uncertainty: Array) -> Array:
    """Their sum over each level's units, with what the level absorbed restored, as in HC2.

    A level that lies within one unit is itself the model of that unit's dependence, so there
    the rows take the place of units.
    """
    entries, score, weight = matrix.tocoo(), at.derivatives[0], np.abs(at.derivatives[1])
    rows, level, levels = entries.row, entries.col.astype(np.int64), matrix.shape[1]
    cell = at.unit[rows] * levels + level
    is_within = np.bincount(np.unique(cell) % levels, minlength=levels) == 1
    cell = np.where(is_within[level], -1 - np.arange(len(cell)), cell)
    _, first, cell = np.unique(cell, return_index=True, return_inverse=True)

    level, occurrences = level[first], at.frequencies[at.unit[rows[first]]].clip(1)
    scores = np.bincount(cell, entries.data * score[rows])
    leverage = np.bincount(cell, entries.data**2 * weight[rows]) * uncertainty[level] / occurrences
    return np.bincount(level, scores**2 / occurrences / (1 - leverage), minlength=levels)
