"""Effective degrees of freedom: how many parameters each effect is worth."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.sampler._map import Map
from gamsel.sampler._mode import solver
from gamsel.sampler._state import Trace
from gamsel.sampler._target import Group, Quadratic, Target

_EDF_DRAWS = 500
_PROBES = 64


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
    shares = np.ones(variances.shape[1])
    if target.groups:
        centre = trace.coef.mean(axis=(0, 1))
        at = target.predictor(centre), target.direct(centre), dispersion
        weights = target.likelihood.derivatives(*at)[1]
        shares = _kept_beside_groups(target, np.abs(weights), np.median(variances, axis=0))
    for group in target.groups:
        curvatures = group.curvatures(weights)
        spectra.append(curvatures if group.map is None else group.map.spectrum(curvatures))
    return shares * np.array(
        [
            np.nansum(1 - 1 / (1 + np.outer(variance, spectrum.clip(0)))) / len(variance)
            for variance, spectrum in zip(variances.T, spectra, strict=True)
        ]
    )


def _kept_beside_groups(target: Target, weights: Array, variance: Array) -> Array:
    """The share of each effect's degrees of freedom that it keeps, where groups overlap with the
    columns or with one another. Those are its part of the trace of (H + P)^-1 H."""
    precision, dense = target.per_column(1 / variance), target.dense
    indicators = [_indicators(group) for group in target.groups]
    joined = sparse.hstack(indicators, format="csr")
    of_levels = sparse.csr_array(joined.T @ sparse.diags_array(weights) @ joined)
    across = joined.T @ (target.columns * weights).T
    of_columns = target.weighted_gram(weights)
    priors = [_prior_matrix(group) / variance[group.effect] for group in target.groups]
    solve = _level_solver(of_levels + sparse.block_diag(priors), target.map)

    following = solve(across)
    left = of_columns - across.T @ following  # once the levels have taken their part
    solve_columns, shares = solver(left, precision[:dense]), np.ones(len(variance))
    if dense:
        firsts = target.starts[target.starts < dense]
        alone = np.diag(solver(of_columns, precision[:dense])(of_columns))
        beside, alone = (np.add.reduceat(d, firsts) for d in (np.diag(solve_columns(left)), alone))
        shares[: len(firsts)] = beside / alone.clip(1e-300)

    for group, prior in zip(target.groups, priors, strict=True):
        span = slice(group.part.start - target.width, group.part.stop - target.width)
        probes = _probes(span.stop - span.start)
        pushed, on_columns = of_levels[:, span] @ probes, across[span].T @ probes
        moved = solve(pushed)
        if dense:
            moved -= following @ solve_columns(on_columns - following.T @ pushed)
        by_itself = _level_solver(of_levels[span, span] + prior, group.map)(pushed[span])
        shares[group.effect] = np.sum(probes * moved[span]) / (np.sum(probes * by_itself) + 1e-300)
    return shares.clip(0, 1)


def _indicators(group: Group) -> sparse.csr_array:
    rows, levels = len(group.codes), group.part.stop - group.part.start
    entries = np.ones(rows) if group.loadings is None else group.loadings
    return sparse.csr_array((entries, group.codes, np.arange(rows + 1)), (rows, levels))


def _prior_matrix(group: Group) -> sparse.csr_array:
    identity = sparse.eye_array(group.part.stop - group.part.start, format="csr")
    if group.map is None:
        return identity
    return group.map.laplacian + group.map.ridge * identity


def _level_solver(precision: sparse.csr_array, last: Map | None) -> Callable[[Array], Array]:
    """If the `last` levels are a map's, their mean stays at zero."""
    from scipy.sparse.linalg import splu

    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}  # as for a Cholesky factor
    solve = splu(sparse.csc_array(precision), **options).solve
    if last is None:
        return solve
    shares = np.pad(last.shares, (precision.shape[0] - len(last.shares), 0))
    back = solve(shares)
    return lambda y: solve(y) - np.outer(back, back @ y) / (back @ shares)


def _probes(size: int) -> Array:
    """Vectors whose quadratic forms add up to a multiple of a trace (Hutchinson, 1990)."""
    if size <= _PROBES:
        return np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES))
