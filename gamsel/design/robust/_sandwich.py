"""Robust draws: the sandwich, put into the quadratic that the sweep runs on.

With curvature H and scores whose variance is V, the estimate's variance is H^-1 V H^-1. So the
likelihood is replaced by the quadratic of that variance about the same maximum.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._rounding import SINGULAR, UNINFORMED
from gamsel.core._settings import Settings
from gamsel.design._candidates import candidates_of
from gamsel.design._edf import effective_df
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.design._units import effects_of_groups
from gamsel.design.robust._scores import Scores, draws_to_average, typical_precision
from gamsel.design.robust._summed import SummedScores
from gamsel.priors._scaling import Hyper, Scaler
from gamsel.sampler._chains import sample_quadratic
from gamsel.sampler._mode import solver
from gamsel.sampler._target import Quadratic

# With so many units for each column under selection, the scores' correlations get half their
# weight. A curve needs more: as it shrinks away, chance correlations would move the lines.
_UNITS_PER_LINE, _UNITS_PER_CURVE_COLUMN = 0.7, 5.0
_CAUTION = 2.0  # leaving units out errs on the safe side, so spikes need widen by only half as much
_FEWEST_DEGREES = 20.0  # of freedom; a direction with less rests on the model's variance too
_ASTRAY = 3.0  # a factor on the total curvature
_FIRST_DRAWS, _FIRST_WARMUP = 300, 50
_DOUBT = 3.0  # for each column, the units' worth of belief that no variance is below the model's


def robust_fit(
    fit: Fit,
    at: Expansion,
    settings: Settings,
    n_jobs: int | None,
    plain: Scores | None = None,
    widened: Hyper | None = None,
) -> Fit:
    """`fit` is the model-based one, and `at` its mean. It keeps its dispersion and sds of re(),
    and any constant that the data barely determine.

    A false curve absorbs the very noise that would expose it. So where effects can shrink away,
    the scores are taken again, at the mean of a first, short robust chain. `plain` are those
    of `at` alone, if they are at hand. `widened` are the prior's scales, if they are known.
    """
    around, precision = draws_to_average(fit, at), None
    scores = again = plain if plain and around is None else Scores(fit, at, around)
    if any(effect.has_slab for effect in scores.effects):
        first = _first_chain(fit, scores, settings, widened)
        moved = at.moved_to(first.mean)
        with np.errstate(all="ignore"):
            before, after = (np.abs(point.derivatives[1]).sum() for point in (at, moved))
            value = moved.likelihood.total(moved.eta, moved.direct, moved.dispersion)
        # A likelihood that is far from quadratic may say next to nothing at that mean, or be zero
        # there, as it is under a Weibull shape below zero.
        if np.isfinite(value) and 1 / _ASTRAY < after / before < _ASTRAY:
            again = Scores(first, moved, around, scores.held)
            precision = again.precision
    # The gradient of a sample of rows is known at the model-based mean alone.
    return _drawn(
        fit, scores if scores.is_sample else again, again, precision, settings, n_jobs, widened
    )


def robust_fit_of_sums(
    fit: Fit, scores: SummedScores, settings: Settings, n_jobs: int | None
) -> Fit:
    """Among so many rows no curve absorbs any noise to speak of, so the scores are taken once."""
    precision = None
    if any(effect.has_slab for effect in scores.effects):
        precision = typical_precision(_first_chain(fit, scores, settings, None), scores.effects)
    return _drawn(fit, scores, scores, precision, settings, n_jobs, None)


def _first_chain(fit: Fit, scores: Scores, settings: Settings, widened: Hyper | None) -> Fit:
    draws = min(_FIRST_DRAWS, settings.draws)
    short = replace(settings, draws=draws, warmup=_FIRST_WARMUP, chains=1)
    return _drawn(fit, scores, scores, None, short, 1, widened)


def _drawn(
    fit: Fit,
    scores: Scores,
    noise: Scores,
    precision: Array | None,
    settings: Settings,
    n_jobs: int | None,
    widened: Hyper | None,
) -> Fit:
    """`precision` is that of each coefficient's prior in a robust fit, once there has been one."""
    design, outcome = fit.design, fit.spec.data().outcome
    weighted = outcome.sampling is not None or outcome.sampling_strata is not None
    # These priors count as part of the likelihood. A normal one bounds what the data leave open,
    # and a baseline or a map that was shrunk anew would drag the covariates along.
    of_groups = effects_of_groups(design, fit.spec.data())
    follows = np.array([effect in of_groups for effect in scores.effects])
    settled = follows | [effect.prior in ("normal", "given") for effect in scores.effects]
    quadratic = _robust_quadratic(
        scores, noise, precision, np.repeat(settled, scores.widths), weighted
    )
    order = np.array([design.effects.index(effect) for effect in scores.effects])
    hyper = widened or _with_wider_spikes(fit, scores, quadratic, order, follows)

    ordered = hyper.take(order).flattened(settled)
    start = np.where(settled, ordered.slab, np.median(fit.variance[..., order], axis=(0, 1)))
    run = sample_quadratic(quadratic, scores.widths, ordered, start, settings, n_jobs)
    kept = np.s_[: settings.chains, : settings.draws]
    coef, variance, edf = fit.coef[kept].copy(), fit.variance[kept].copy(), fit.edf.copy()
    own, levels = design.positions(scores.effects), design.positions(scores.groups)
    drawn = run.trace.coef + (scores.expansion.coef[own] - scores.centre)
    if of_groups or scores.held:
        # As far as the data, and not its prior, decide a coefficient.
        strength = np.repeat(run.trace.variance, scores.widths, -1) * np.diag(quadratic.curvature)
        drawn += _due_to_the_known(fit, scores, of_groups)[kept] * (1 - 1 / (1 + strength))
    if follows.any():
        drawn = _with_followers(scores, np.repeat(follows, scores.widths), drawn, coef[..., own])
    coef[..., levels] -= (drawn - coef[..., own]) @ scores.following.T
    coef[..., own] = drawn
    variance[..., order[~settled]] = run.trace.variance[..., ~settled]
    rates = None if fit.rates is None else fit.rates[kept].copy()
    if rates is not None:
        rates[..., order[~follows]] = run.trace.omega[..., ordered.rate[~follows]]
    edf[order[~settled]] = effective_df(run)[~settled]
    return replace(
        fit,
        spec=replace(fit.spec, hyper=hyper, model_based=fit.spec.hyper),
        settings=settings,
        coef=coef,
        variance=variance,
        omega=run.trace.omega[..., 0],
        rates=rates,
        dispersion=fit.dispersion[kept],
        correlations={name: draws[kept] for name, draws in fit.correlations.items()},
        thinning=run.thinning,
        edf=edf,
    )


def _with_followers(scores: Scores, follows: Array, drawn: Array, usual: Array) -> Array:
    """These columns keep their `usual` draws, but for how the others' move would move them."""
    solve = solver(scores.curvature[np.ix_(follows, follows)], scores.precision[follows])
    following = solve(scores.curvature[np.ix_(follows, ~follows)])
    drawn = drawn.copy()
    drawn[..., follows] = usual[..., follows] - (drawn - usual)[..., ~follows] @ following.T
    return drawn


def _due_to_the_known(fit: Fit, scores: Scores, of_groups: list[Effect]) -> Array:
    """The part of the coefficients' draws that follows the sds of re() and the held constants.

    The quadratic takes those as known. But a logistic coefficient, for one, grows with the sds.
    """
    sds = [np.sqrt(fit.variance_of(effect)) for effect in of_groups]
    known = np.dstack([*sds, fit.coef[..., fit.design.positions(scores.held)]])
    known -= known.mean(axis=(0, 1))
    own = fit.design.positions(scores.effects)
    coef = fit.draws[:, own] - fit.mean[own]
    return known @ np.linalg.lstsq(known.reshape(len(coef), -1), coef, rcond=None)[0]


def _with_wider_spikes(
    fit: Fit, scores: Scores, quadratic: Quadratic, order: Array, follows: Array
) -> Hyper:
    """By each effect's design effect. `order` is where the scores' effects are in the design."""
    starts = np.cumsum([0, *scores.widths[:-1]])
    usual, robust = (np.add.reduceat(np.diag(q.curvature), starts) for q in (scores, quadratic))
    design_effects = np.ones(len(fit.design.effects))
    design_effects[order] = np.where(follows, 1.0, (usual + 1e-300) / (robust + 1e-300))
    factors = np.maximum(design_effects / _CAUTION, np.minimum(design_effects, 1))
    prior = fit.spec.prior
    scaler = Scaler(prior, fit.design.effects, candidates_of(fit.design, prior))
    return scaler.with_less_information(fit.spec.hyper, factors)


def _robust_quadratic(
    scores: Scores, noise: Scores, precision: Array | None, settled: Array, weighted: bool
) -> Quadratic:
    """Worked in coordinates in which the model's variance is the identity.

    `settled` marks the columns whose priors count as part of the likelihood.
    """
    penalty = scores.precision * settled
    slope = scores.gradient - penalty * scores.centre
    whiten, colour, vectors = _coordinates(scores.curvature + np.diag(penalty), settled)

    units = noise.left_out() @ whiten
    is_curve = np.repeat([effect.width > 1 for effect in scores.effects], scores.widths)
    reach = (vectors**2).sum(axis=1)
    needed = np.where(
        is_curve,
        _UNITS_PER_CURVE_COLUMN * reach[~settled].sum(),
        _UNITS_PER_LINE * reach[~settled & ~is_curve].sum(),
    )
    sizes = (units**2).sum(axis=1)
    effective = sizes.sum() ** 2 / (sizes**2 @ (1 / scores.frequencies) + 1e-300)
    spread = _averaged_with_diagonal(units, effective, reach, needed * ~settled)
    free = 1.0 * settled
    if precision is not None:
        of_data, of_prior = np.diag(scores.curvature) * reach, np.diag(spread) * precision
        free = np.where(settled, 1.0, of_data / (of_data + of_prior + 1e-300))
    spread *= _kept_between_effects(scores.widths, free, effective, reach[~settled].sum())
    spread += (whiten.T * penalty) @ whiten
    # Weights or strata that go with the outcome can rightly put every variance below the model's.
    usual = np.median(np.linalg.eigvalsh(vectors.T @ spread @ vectors)) if weighted else 1.0
    floor = min(usual, 1.0) * vectors @ vectors.T
    # Strata lower the variance of whatever they go with, so a low one is no sign of chance.
    is_stratified = scores.expansion.training.outcome.sampling_strata is not None
    unseen = _unseen_noise(scores, whiten, spread, floor, settled)
    spread += unseen * np.outer(~settled, ~settled) if is_stratified else unseen
    variances, axes = np.linalg.eigh(vectors.T @ spread @ vectors)
    axes = vectors @ axes
    support = _support(scores, whiten @ axes)
    # A variance from few units calls for Student's quantile (Bell and McCaffrey, 2002).
    variances *= (stdtrit(support.clip(_FEWEST_DEGREES), 0.975) / ndtri(0.975)) ** 2

    colour = colour @ axes
    curvature = (colour / variances) @ colour.T
    gradient = (colour / variances) @ (slope @ whiten @ axes)
    return Quadratic(scores.centre, gradient + curvature @ scores.centre, curvature)


def _coordinates(curvature: Array, settled: Array) -> tuple[Array, Array, Array]:
    """W with W'HW a projection, C with CC' = H, and the directions that the projection keeps.

    The other columns first lose what the `settled` ones explain, so that those, however many, do
    not change their noise. Then the symmetric root keeps each coordinate near to its column.
    """
    regression = np.zeros_like(curvature)
    if settled.any():
        solve = solver(curvature[np.ix_(settled, settled)], np.zeros(settled.sum()))
        regression[np.ix_(settled, ~settled)] = solve(curvature[np.ix_(settled, ~settled)])
    apart, together = (np.eye(len(curvature)) + sign * regression for sign in (-1, 1))
    whole, curvature = np.sqrt(np.diag(curvature)), apart.T @ curvature @ apart
    lengths = np.sqrt(np.diag(curvature).clip(0))
    is_seen = lengths > SINGULAR**0.5 * np.where(
        settled, whole, np.maximum(whole, np.median(whole))
    )
    inverse = np.divide(1, lengths, out=np.zeros(len(lengths)), where=is_seen)
    values, vectors = np.linalg.eigh(curvature * np.outer(inverse, inverse))
    vectors, roots = vectors[:, values > UNINFORMED], np.sqrt(values[values > UNINFORMED])
    whiten = inverse[:, None] * (vectors / roots) @ vectors.T
    colour = lengths[:, None] * (vectors * roots) @ vectors.T
    return apart @ whiten, together.T @ colour, vectors


def _averaged_with_diagonal(units: Array, effective: float, reach: Array, needed: Array) -> Array:
    """The scores' variance. From few units, its smallest directions would be far too small.

    `reach` is the model's own diagonal, which is below one where columns depend on each other.
    With `needed` units, a column's correlations get half their weight.
    """
    spread = units.T @ units
    share = effective / (effective + needed + 1e-300)
    kept = np.sqrt(np.outer(share, share)) * spread
    return kept + np.diag((1 - share) * np.diag(spread) / reach.clip(SINGULAR))


def _kept_between_effects(
    widths: list[int], free: Array, effective: float, columns: float
) -> Array:
    """Factors on the scores' covariances. `free` is how little its prior shrinks each coefficient.

    As an effect shrinks away, it moves every estimate whose score is correlated with its own. Under
    skewed noise those correlations come from the very residuals that they are applied to, which
    biases the others by about columns / sqrt(units) standard errors (Altonji and Segal, 1996).
    """
    effect = np.repeat(np.arange(len(widths)), widths)
    free = (np.bincount(effect, free) / widths)[effect]
    harmless = effective**0.5 / (effective**0.5 + _UNITS_PER_CURVE_COLUMN * columns + 1e-300)
    kept = free + (1 - free) * harmless
    return np.where(effect == effect[:, None], 1.0, np.outer(kept, kept))


def _unseen_noise(
    scores: Scores, whiten: Array, spread: Array, floor: Array, settled: Array
) -> Array:
    """What to add to `spread` where too few units show that it lies below the `floor`.

    Each curve with its line, each other effect and the settled columns are taken by themselves,
    so that unrelated terms add no doubt. A variance that is small by chance misleads a prior, which
    weighs by its inverse. The settled columns meet no further prior, so they need less caution.
    """
    starts_a_block = [effect.part != "nonlinear" for effect in scores.effects]
    block_of = np.where(settled, -1, np.repeat(np.cumsum(starts_a_block), scores.widths))
    added = np.zeros_like(spread)
    for block in np.unique(block_of):
        within = np.ix_(block_of == block, block_of == block)
        variances, axes = np.linalg.eigh(spread[within])
        shortfall = (np.einsum("ij,ij->j", axes, floor[within] @ axes) - variances).clip(0)
        doubt = _DOUBT * len(variances)
        share = doubt / (doubt + _support(scores, whiten[:, block_of == block] @ axes))
        added[within] = (axes * shortfall * (share**2 if block < 0 else share)) @ axes.T
    return added


def _support(scores: Scores, axes: Array) -> Array:
    """The effective number of units that inform each of these directions."""
    shares = scores.by_unit @ (scores.roots @ axes) ** 2
    return shares.sum(axis=0) ** 2 / ((1 / scores.frequencies) @ shares**2 + 1e-300)
