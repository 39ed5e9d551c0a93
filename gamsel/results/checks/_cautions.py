"""What a user must hear about a fit that has just been drawn."""

from collections.abc import Mapping

import numpy as np
from scipy.special import betainc

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._rounding import is_fractional, is_whole
from gamsel.design._expansion import Expansion
from gamsel.design._fit import IN_THE_SAMPLE, Fit, about
from gamsel.design._rows import Training
from gamsel.families.base._outcome import Outcome
from gamsel.priors._scaling import BETA_PRIME, is_users_choice
from gamsel.results.checks._basis_size import missed_pattern
from gamsel.results.checks._correlated import correlated_groups
from gamsel.results.checks._fanning import split_evidence
from gamsel.results.checks._gaps import swing_in_a_gap
from gamsel.results.checks._group_spreads import inflated_spread
from gamsel.results.checks._imputations import misfit_of_imputed, too_few_imputations
from gamsel.results.checks._proportional_odds import unequal_odds
from gamsel.results.checks._residuals import PosteriorMeans
from gamsel.results.checks._separation import separation
from gamsel.results.checks._serial import serial_correlation
from gamsel.results.checks._shared_bend import shared_bend
from gamsel.results.checks._shared_values import curve_on_shared_noise

_CHECKED_ROWS = 10_000  # enough to see any unevenness that matters
_LEAST_WORTH, _MOST_WORTH = 0.1, 1.5  # rows that a typical one counts as, under fractional weights
_SURVEY_WEIGHT, _SURVEY_ROWS = 20, 50  # whole weights this large, on this many distinct rows
_DISTINCT = 0.9  # the share of distinct values in a column that was measured on individuals
_WIDER = 10  # times the estimate: a prior scale that would no longer hold it back
_NO_NOISE = 1e-8  # of the response's variance: only its prior keeps such a sum of squares from zero
_IN_THE_TAIL = 0.999  # the quantile of its prior that a variance must pass to be fighting it
_FAR, _HELD = 3.0, 0.5  # in prior and in posterior standard deviations


def cautions(fit: Fit, stuck: Mapping[str, Array]) -> tuple[str, ...]:
    """`stuck` has, by column, the rows whose imputed value hardly varied."""
    each = (
        about(model.design) * bool(cause) + IN_THE_SAMPLE * bool(fit.spec.all_rows) + text
        for cause, model in fit.models.items()
        for text in _of_model(model)
    )
    of_pooling = [misfit_of_imputed(fit, stuck), too_few_imputations(fit)] if fit.is_pooled else []
    return (*fit.spec.cautions, *fit.cautions, *each, *filter(None, of_pooling))


def _of_model(fit: Fit) -> tuple[str, ...]:
    """Of a pooled fit, only what two of its imputations agree on."""
    first, *others = fit.each_imputation(2)
    found = _on_rows(fit, first)
    if others and found:
        found = {check: found[check] for check in _on_rows(fit, others[0]) if check in found}
    return tuple(found.values())


def _on_rows(whole: Fit, fit: Fit) -> dict[str, str]:
    """By check. `fit` is one imputation of the `whole`, or all of it."""
    training, fitted = fit.spec.data(), PosteriorMeans(fit)
    # Under separation the data fight every prior, and a wider one is no remedy.
    unbounded = _no_noise(fit) or separation(fit, fitted)
    misused = _weights(training.outcome.unweighted(), training)
    advice = None if fit.spec.robust else fitted.family.advice(training.outcome, fitted)
    found = {"weights": misused, "family": advice, "unbounded": unbounded}
    if not unbounded:
        found["effects"] = _held_effects(whole) or _weak_predictors(whole)
        found |= {"dispersion": _held_dispersion(whole), "gap": swing_in_a_gap(whole)}
        found |= {"bend": shared_bend(whole), "fanning": split_evidence(whole, fit)}
    if not (unbounded or misused):
        at = fit.at_mean(_CHECKED_ROWS)
        found["correlated"] = correlated_groups(whole, at)
        found["odds"] = unequal_odds(at)
        if fit.spec.robust and not fit.spec.all_rows:  # a sample has few of each group's rows
            found["groups"] = inflated_spread(fit, fit.at_mean())
        if not advice:
            found |= _patterns_in_the_residuals(whole, fit, at)
    return {check: text for check, text in found.items() if text is not None}


def _patterns_in_the_residuals(whole: Fit, fit: Fit, at: Expansion) -> dict[str, str | None]:
    """Alike neighbours come first, since they would set off the other two checks as well."""
    from gamsel.results.checks._robustness import fragility  # imports numba

    if fit.spec.data().outcome.cluster is not None:
        return {"basis": missed_pattern(whole)}
    if dependence := serial_correlation(at, fit.spec.nobs) or curve_on_shared_noise(fit, at):
        return {"dependence": dependence}
    return {
        "noise": None if fit.spec.robust else fragility(fit, at),
        "basis": missed_pattern(whole),
    }


def _weights(outcome: Outcome, training: Training) -> str | None:
    """Weights that cannot be frequencies."""
    weights = outcome.weights
    worth = weights @ weights / weights.sum()
    if not is_whole(weights):
        suspect = not _LEAST_WORTH <= worth <= _MOST_WORTH
    else:
        large = weights.mean() >= _SURVEY_WEIGHT and len(weights) >= _SURVEY_ROWS
        suspect = large and _holds_individuals(training)
    if not suspect:
        return None
    return (
        f"The weights add up to {weights.sum():,.6g}, so the {len(weights):,} rows count as that "
        "many: weights say how often each row occurs. If they are survey, inverse-probability or "
        f"other relative weights, every interval is too {'narrow' if worth > 1 else 'wide'} and "
        "the verdicts are wrong. Pass them as sampling_weights= instead."
    )


def _holds_individuals(training: Training) -> bool:
    """A table of counts has few decimals, and lists each combination once or has small cells."""
    values = np.column_stack([column.values for column in training.rows.columns.values()])
    decimals = is_fractional(values * 10).any(axis=0)
    measured = any(len(np.unique(x)) > _DISTINCT * len(x) for x in values.T[decimals])
    repeats = len(np.unique(values, axis=0)) < len(values) / 2
    return bool(measured or (repeats and training.outcome.weights.min() >= _SURVEY_WEIGHT))


def _no_noise(fit: Fit) -> str | None:
    outcome = fit.spec.data().outcome
    family, squares = fit.design.family, np.median(fit.dispersion) * outcome.weights.sum()
    has_variance = family.has_scale and fit.design.dispersion_name is not None
    if not has_variance or squares >= _NO_NOISE * family.scale(outcome) ** 2:
        return None
    return (
        "The model reproduces the response exactly, so the prior sets the size of the noise "
        "and of every interval. Check that no covariate is computed from the response."
    )


def _held_effects(fit: Fit) -> str | None:
    """Default priors that hold an effect well short of where the data would put it."""
    prior, sds, scales = fit.spec.prior, {}, {}
    design = fit.design
    # A spline baseline falls without limit wherever no events are, and no result depends on that.
    silent = [b for b in design.blocks if not b.parameters(fit.mean[design.positions(b.effects)])]
    silent += [block for block in design.blocks if block.may_lie_at_limit]
    unreported = [effect for block in silent for effect in block.effects]
    for j, effect in enumerate(fit.design.effects):
        if is_users_choice(prior, effect) or effect in unreported:
            continue
        if effect.prior == "normal" and (wider := _wider_sd(fit, j, effect)):
            sds[effect.name] = wider
        elif effect.has_slab and (wider := _wider_slab(fit, j, effect)):
            scales[effect.name] = (None, wider)
    if not (sds or scales):
        return None
    settings = [f"{name}={values}" for name, values in (("sd", sds), ("scales", scales)) if values]
    return (
        f"The prior holds back {', '.join([*sds, *scales])}: the data ask for far more than it "
        "allows, so the estimate is too small and its interval may miss. Fit again with "
        f"prior=gamsel.Prior({', '.join(settings)})."
    )


def _weak_predictors(fit: Fit) -> str | None:
    """A further likelihood can level off, as that of zi does once zi is near zero."""
    for name, part in fit.further.items():
        plain = () if part.design.plain is None else part.design.plain.effects
        for effect in plain:
            pulled = _wider_sd(part, part.design.effects.index(effect), effect, far=1.0)
            if pulled and not is_users_choice(part.spec.prior, effect):
                return (
                    f"The data say little about how far the plain terms of {name} reach, so the "
                    "prior sets much of their size and of their intervals. Report their direction "
                    "only, or give it fewer terms."
                )
    return None


def _wider_sd(fit: Fit, j: int, effect: Effect, far: float = _FAR) -> float | None:
    """The prior's slope at the estimate, times the posterior's variance, is how far it pulls."""
    coef, sd = fit.draws[:, fit.design.part(effect)] - effect.mean, np.sqrt(fit.spec.hyper.slab[j])
    distance = np.abs(coef.mean(axis=0)) / sd
    held = (distance > far) & (distance * coef.std(axis=0) / sd > _HELD)
    return _rounded(_WIDER * sd * distance.max()) if held.any() else None


def _wider_slab(fit: Fit, j: int, effect: Effect) -> float | None:
    """How far the effect's size would move, to first order, under a flat prior on log tau^2."""
    hyper, variance = fit.spec.hyper, fit.variance_of(effect).ravel()
    smooths = (effect.prior, effect.part) == ("select", "nonlinear")  # holding back is its job
    if smooths or hyper.kind[j] != BETA_PRIME:
        return None
    ratio = variance / hyper.slab[j]
    if betainc(hyper.a[j], hyper.b[j], np.median(ratio / (1 + ratio))) < _IN_THE_TAIL:
        return None
    log_prior = hyper.a[j] * np.log(ratio) - (hyper.a[j] + hyper.b[j]) * np.log1p(ratio)
    size = np.log(effect.size(fit.draws[:, fit.design.part(effect)]) + 1e-300)
    pull = -np.cov(size, log_prior)[0, 1] / size.std().clip(1e-300)
    return _rounded(_WIDER * np.median(variance)) if pull > _HELD else None


def _held_dispersion(fit: Fit) -> str | None:
    family = fit.design.family
    if fit.design.dispersion_name is None or family.takes_variance_prior:
        return None
    logs = np.log(fit.dispersion.ravel())
    below, above = (
        family.dispersion_prior(float(np.exp(at))) + at
        for at in (np.median(logs) - 0.01, np.median(logs) + 0.01)
    )
    if (below - above) / 0.02 * logs.std() <= 2 * _HELD:
        return None
    return (
        f"The prior holds back {family.dispersion_name}, so intervals are too narrow. Divide the "
        "response by its typical size, or give the family a log_prior() on its scale."
    )


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")
