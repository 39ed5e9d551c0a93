"""Effective degrees of freedom: how many parameters each effect is worth."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler._chains import Sampled
from gamsel.sampler._groups import LevelSystem, level_solver, probes_of_trace
from gamsel.sampler._mode import solver
from gamsel.sampler._target import Target

_EDF_DRAWS = 500


def effective_df(run: Sampled) -> Array:
    """Each effect's effective degrees of freedom, with the others at their median variances."""
    target, quadratic, trace = run.target, run.quadratic, run.trace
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
    shares = np.ones(target.effects)
    if target.groups:
        centre = trace.coef.mean(axis=(0, 1))
        at = target.predictor(centre), target.direct(centre), dispersion
        weights = target.likelihood.derivatives(*at)[1]
        typical = np.median(variances, axis=0), np.median(np.concatenate(trace.shapes), axis=0)
        shares = _kept_beside_groups(target, np.abs(weights), *typical)
    for group in target.groups:
        curvatures = group.curvatures(weights)
        spectra.append(curvatures if group.map is None else group.map.spectrum(curvatures))
    effects = np.append(np.arange(target.effects), target.effect_of_group)
    alone = [
        np.nansum(1 - 1 / (1 + np.outer(variance, spectrum.clip(0)))) / len(variance)
        for variance, spectrum in zip(variances.T[effects], spectra, strict=True)
    ]
    return np.bincount(effects, shares * alone)


def _kept_beside_groups(target: Target, weights: Array, variance: Array, shapes: Array) -> Array:
    """The share of its degrees of freedom that each swept effect keeps, and then each group, where
    those overlap. They are its part of the trace of (H + P)^-1 H."""
    precision, dense = target.per_column(1 / variance), target.dense
    levels, of_columns = (
        LevelSystem(target, weights, variance, shapes),
        target.columns.gram(weights),
    )
    of_levels, across, solve = levels.within, levels.across, levels.solve
    following = solve(across)
    left = of_columns - across.T @ following  # once the levels have taken their part
    solve_columns, shares = (
        solver(left, precision[:dense]),
        np.ones(target.effects + len(target.groups)),
    )
    if dense:
        firsts = target.starts[target.starts < dense]
        alone = np.diag(solver(of_columns, precision[:dense])(of_columns))
        beside, alone = (np.add.reduceat(d, firsts) for d in (np.diag(solve_columns(left)), alone))
        shares[: len(firsts)] = beside / alone.clip(1e-300)

    for j, (group, prior) in enumerate(
        zip(target.groups, levels.priors, strict=True), target.effects
    ):
        span, probes = target.among_levels(group), probes_of_trace(group.size)
        pushed, on_columns = of_levels[:, span] @ probes, across[span].T @ probes
        moved = solve(pushed)
        if dense:
            moved -= following @ solve_columns(on_columns - following.T @ pushed)
        by_itself = level_solver(of_levels[span, span] + prior, group.map)(pushed[span])
        shares[j] = np.sum(probes * moved[span]) / (np.sum(probes * by_itself) + 1e-300)
    return shares.clip(0, 1)
