"""Whether a fit's verdicts and intervals would survive robust=True.

A cheap test first asks whether any effect's scores vary more than the model says, beyond chance.
Only then is a short robust chain drawn.
"""

import numpy as np
from scipy.special import ndtri

from gamsel.core import _averages as averages
from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import quoted
from gamsel.core._rounding import SAME
from gamsel.core._settings import Settings
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit
from gamsel.design._units import FEW_UNITS
from gamsel.design.robust._sandwich import robust_fit
from gamsel.design.robust._scores import Scores
from gamsel.results.tables import _parameters, _selection
from gamsel.terms._plain import Plain
from gamsel.terms._term import Term

_FALSE_ALARMS, _FALSE_TRENDS = 0.05, 0.02  # of the two tests; most of those then change no verdict
_FAR = 2.0  # sds of a covariate, beyond which a row counts for no more
_WIDEST = 1000  # columns; with more, the check would take about as long as the fit
_NOTABLE = 1.2  # times the model's variance
_TOO_NARROW = 1.4  # times as wide as it should be, a 95% interval covers 84%
_LOST = 0.15  # a fall in a probability; no verdict that was decided is lost by less
_DRAWS, _WARMUP, _MOST_NAMES = 600, 50, 4


def fragility(fit: Fit, at: Expansion) -> str | None:
    if len(at.frequencies) < FEW_UNITS or not at.has_events:  # the sandwich is itself in doubt
        return None
    if all(effect.is_grouped for effect in fit.design.effects):
        return None
    if sum(effect.width for effect in fit.design.effects if not effect.is_grouped) > _WIDEST:
        return None
    scores = Scores(fit, at)
    if not (noisy := _noisy_effects(scores, _variance_has_trend(at))):
        return None
    draws = min(_DRAWS, fit.settings.draws)
    settings = Settings(draws, _WARMUP, 1, fit.settings.seed, "surrogate")
    robust = robust_fit(fit, at, settings, 1, scores)
    findings = [*_lost_verdicts(fit, robust, noisy), *_narrow_intervals(fit, robust, noisy, scores)]
    if not findings:
        return None
    more = f"; and {len(findings) - _MOST_NAMES} more" * (len(findings) > _MOST_NAMES)
    cause = "The noise is not as even as the family assumes"
    remedy = "Fit with robust=True, or with cluster= if rows come in groups."
    if fit.spec.data().outcome.subject is not None:
        cause = "The subjects vary more than the model assumes"
    elif "sigma" in fit.design.family.names_for_formulas and not fit.further:
        remedy += (
            f" Or model the spread too: [{fit.spec.formula!r}, {'sigma ~ ' + _spread(fit)!r}]."
        )
    return f"{cause}. Allowing for that, {'; '.join(findings[:_MOST_NAMES])}{more}. {remedy}"


def _spread(fit: Fit) -> str:
    """Terms for a formula of the spread: the covariates of the mean, with factors as factors."""
    design = fit.design
    labels = [term.label for term in design.terms if term.is_main_effect] + design.plain_variables
    written: dict[str, str] = {}
    for label in labels:
        expression = design.expressions[label]
        is_marked = not (expression.is_column or expression.computes)  # as C(g) is
        for name in expression.inputs:
            if is_marked:
                written[name] = f"C({quoted(name)})"
            written.setdefault(name, quoted(name))
    return " + ".join(f"sel({text})" for text in written.values()) or "sel(x)"


def _variance_has_trend(at: Expansion) -> bool:
    """Whether the squared residuals grow along a covariate or the predictor (Koenker, 1981)."""
    (score, weight), occurrences = at.derivatives, at.training.outcome.weights
    score, weight = score / occurrences, np.abs(weight) / occurrences
    excess = (score**2 - weight) / weight.clip(averages.mean(weight, occurrences) / 4)
    excess -= averages.mean(excess, occurrences)
    lines = [m for e, m in at.matrices.items() if e.prior == "normal" or e.part == "linear"]
    columns = np.column_stack([at.eta, *lines])
    columns -= averages.mean(columns, occurrences)
    reach = _FAR * np.sqrt(averages.mean(columns**2, occurrences))
    columns = columns.clip(-reach, reach)[:, reach > SAME]
    products = (columns - averages.mean(columns, occurrences)) * excess[:, None]
    limit = -ndtri(_FALSE_TRENDS / 2 / max(columns.shape[1], 1))
    return bool(np.any((occurrences @ products) ** 2 > limit**2 * (occurrences @ products**2)))


def _noisy_effects(scores: Scores, has_trend: bool) -> list[Effect]:
    """Those on which the units pull harder than the model expects.

    Unless the variance is known to have a trend, that must be beyond chance too.
    """
    covariance, weights = scores.covariance, 1 / scores.frequencies
    pulls, expected = scores.of_units @ covariance, scores.roots @ covariance
    whole = covariance @ scores.curvature @ covariance
    # How far a unit's squared score typically is from its expectation, in the model as a whole.
    seen = (pulls * scores.of_units).sum(axis=1)
    due = scores.by_unit @ (expected * scores.roots).sum(axis=1)
    scatter = _relative_scatter(seen / scores.frequencies, due / scores.frequencies)

    found, ends = [], np.cumsum(scores.widths)
    limit = -ndtri(_FALSE_ALARMS / len(scores.effects))
    for effect, end in zip(scores.effects, ends, strict=True):
        part = slice(end - effect.width, end)
        metric = np.linalg.pinv(covariance[part, part], hermitian=True)
        seen = ((pulls[:, part] @ metric) * pulls[:, part]).sum(axis=1)
        due = scores.by_unit @ ((expected[:, part] @ metric) * expected[:, part]).sum(axis=1)
        total = np.sum(metric * whole[part, part])
        if total > 0 and seen.sum() > (1.0 if has_trend else _NOTABLE) * total:
            due *= total / (due.sum() + 1e-300)
            variance = weights @ (scatter * due**2 + (seen - due) ** 2) / 2
            found += [effect] * bool(has_trend or seen.sum() - total > limit * np.sqrt(variance))
    return found


def _relative_scatter(seen: Array, due: Array) -> float:
    due = due * seen.sum() / (due.sum() + 1e-300)
    return float(np.sum((seen - due) ** 2 / due.clip(due.mean() / 4)) / due.sum())


def _lost_verdicts(fit: Fit, robust: Fit, noisy: list[Effect]) -> list[str]:
    before, after = (_selection.selection(one)["verdict"] for one in (fit, robust))
    usual, lower = (_selection.inclusion(one) for one in (fit, robust))
    falls, found = (usual - lower)[usual >= _selection.THRESHOLD], []
    for term in fit.design.terms:
        own = falls.reindex([effect.name for effect in term.effects if effect in noisy]).dropna()
        lost = own.index[own > _LOST]
        if len(lost) and after[term.label] != before[term.label]:
            found += [f"{term.label} would be {after[term.label]!r} and not {before[term.label]!r}"]
        else:
            found += [
                f"P({name}) would be {lower[name]:.2f} and not {usual[name]:.2f}" for name in lost
            ]
    return found


def _narrow_intervals(fit: Fit, robust: Fit, noisy: list[Effect], scores: Scores) -> list[str]:
    design = fit.design
    terms = (term for term in design.terms if term.effects[0] in noisy)
    names = [name for term in terms if not _thin_columns(term, scores) for name in term.slopes()]
    if design.plain is not None and any(effect in noisy for effect in design.plain.effects):
        thin = _thin_columns(design.plain, scores)
        names += [name for name in design.plain.names if repr(name) not in thin]
    usual, wider = (_parameters.parameters(one) for one in (fit, robust))
    ratios = {name: wider[name].std() / usual[name].std() for name in names}
    return [
        f"the interval of {name} would be {ratio:.1f} times as wide"
        for name, ratio in ratios.items()
        if ratio > _TOO_NARROW
    ]


def _thin_columns(owner: Plain | Term, scores: Scores) -> set[str]:
    """Those of which a sample has so few rows that it cannot tell their noise in all the rows."""
    if not scores.is_sample:
        return set()
    squares = {
        name: (x - x.mean()) ** 2 for name, x in owner.contrast_columns(scores.expansion.columns)
    }
    return {name for name, own in squares.items() if own.sum() ** 2 <= FEW_UNITS * own @ own}
