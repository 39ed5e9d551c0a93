"""Effective degrees of freedom: how many parameters each effect is worth."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler._mode import solver
from gamsel.sampler._state import Trace
from gamsel.sampler._target import Quadratic, Target

_EDF_DRAWS = 500


def effective_df(target: Target, quadratic: Quadratic, trace: Trace) -> Array:
    """Each effect's effective degrees of freedom, with the others at their median variances."""
    variances = trace.variance.reshape(-1, trace.variance.shape[-1])
    variances = variances[:: max(len(variances) // _EDF_DRAWS, 1)]
    dispersion, width = float(np.median(trace.dispersion)), target.width
    curvature = target.likelihood.precision(dispersion) * quadratic.curvature
    precision = target.per_column(1 / np.median(variances, axis=0))[:width]
    covariance = solver(curvature, precision)(np.eye(width))
    # What the data say about each effect alone: its marginal precision, less the prior's.
    spectra = [
        1 / np.abs(np.linalg.eigvalsh(covariance[part, part])) - precision[part]
        for part in map(target.part, range(target.effects))
    ]
    centre = trace.coef.mean(axis=(0, 1))
    for group in target.groups:
        at = target.predictor(centre), target.direct(centre), dispersion
        curvatures = group.curvatures(target.likelihood.derivatives(*at)[1])
        spectra.append(curvatures if group.map is None else group.map.spectrum(curvatures))
    return np.array(
        [
            np.nansum(1 - 1 / (1 + np.outer(variance, spectrum.clip(0)))) / len(variance)
            for variance, spectrum in zip(variances.T, spectra, strict=True)
        ]
    )
