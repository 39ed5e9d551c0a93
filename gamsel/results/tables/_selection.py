"""Inclusion probabilities, verdicts and the sizes of effects."""

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import GamselError
from gamsel.design._fit import Fit
from gamsel.results._intervals import interval

THRESHOLD = 0.5
_MOST_DRAWN = 20_000  # sets of indicators, from which the candidates for top models come
_PER_MODEL, _SPARE = 20, 500  # candidates; so many, since their counts rank them only roughly


def inclusion(fit: Fit) -> pd.Series:
    names = pd.Index([effect.name for effect in fit.selectable], name="effect")
    return pd.Series(fit.conditional().mean(axis=(0, 1)), names, name="inclusion")


def selection(fit: Fit) -> pd.DataFrame:
    probability, rows = inclusion(fit).to_dict(), {}
    for key, term in fit.design.all_terms:
        p = {
            e.part: probability[key.beside(e.name).text]
            for e in term.effects
            if e.prior == "select"
        }
        if p:
            parts = (
                part for part in ("nonlinear", "linear", "group") if p.get(part, 0) >= THRESHOLD
            )
            verdict = next(parts, "none").replace("group", "present")
            rows[key.text] = [
                verdict,
                *(p.get(k, np.nan) for k in ("linear", "nonlinear", "group")),
            ]
    columns = ["verdict", "p_linear", "p_nonlinear", "p_group"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="term"), columns)


def anova(fit: Fit, errors: pd.Series, alpha: float) -> pd.DataFrame:
    """`errors` are the Monte Carlo errors of the inclusion probabilities."""
    design, included = fit.design, inclusion(fit)
    factors = pd.Series(_bayes_factors(fit), included.index)
    shown = {key.beside(e.name).text for key, term in design.all_terms for e in term.effects}
    rows = {}
    for effect, edf in zip(design.effects, fit.edf, strict=True):
        if effect.name not in shown:
            continue
        size, name = effect.size(fit.draws[:, design.part(effect)]), effect.name
        p, factor = included.get(name, 1.0), factors.get(name, np.nan)
        sizes = size.mean(), *interval(size, alpha)
        rows[name] = [effect.width, edf, p, errors.get(name, 0.0), factor, *sizes, p >= THRESHOLD]
    columns = ["columns", "edf", "inclusion", "mcse", "bayes_factor"]
    columns += ["size", "size_lower", "size_upper", "selected"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="effect"), columns)


def _bayes_factors(fit: Fit) -> Array:
    """Of slab against spike, averaged over the other effects.

    Each draw's prior odds are divided out. Under a global omega they are what the other effects
    have taught it, and so no evidence about this one.
    """
    prior = fit.prior_inclusion
    with np.errstate(divide="ignore", over="ignore"):
        slab, spike = fit.conditional() / prior, fit.conditional(included=False) / (1 - prior)
        return slab.mean(axis=(0, 1)) / spike.mean(axis=(0, 1))


def smooths(fit: Fit, alpha: float) -> pd.DataFrame:
    """The edf and size of each term that its coefficients in `parameters` do not describe."""
    rows = fit.of_all(lambda part: _smooths_of_predictor(part, alpha))
    return pd.DataFrame(list(rows.values()), list(rows), ["edf", "size", "lower", "upper"])


def _smooths_of_predictor(fit: Fit, alpha: float) -> dict[str, list[float]]:
    design = fit.design
    edf, rows = dict(zip(design.effects, fit.edf, strict=True)), {}
    for term in design.terms:
        if term.is_curve or not term.slopes():
            size = np.sqrt(sum(e.size(fit.draws[:, design.part(e)]) ** 2 for e in term.effects))
            rows[term.label] = [
                sum(edf[e] for e in term.effects),
                size.mean(),
                *interval(size, alpha),
            ]
    return rows


def top_models(fit: Fit, number: int) -> pd.DataFrame:
    """Candidates come from drawn indicators; their probabilities are Rao-Blackwellised."""
    names = np.array([effect.name for effect in fit.selectable], dtype=object)
    if not len(names):
        raise GamselError("The model has no selectable effects, so there is only one model.")
    slab, spike = (fit.conditional(side).reshape(-1, len(names)) for side in (True, False))
    some = slab[spaced(len(slab), _MOST_DRAWN)]
    drawn = np.random.default_rng(0).random(some.shape) < some
    models, counts = np.unique(drawn, axis=0, return_counts=True)
    models = models[np.argsort(-counts, kind="stable")[: _PER_MODEL * number + _SPARE]]
    models = np.unique(np.vstack([models, slab.mean(axis=0) >= THRESHOLD]), axis=0)
    logs = np.log(slab + 1e-300), np.log(spike + 1e-300)
    probability = np.array([np.exp(logs[0] @ m + logs[1] @ ~m).mean() for m in models])
    best = np.argsort(-probability, kind="stable")[:number]
    return pd.DataFrame(
        {
            "probability": probability[best],
            "size": models[best].sum(axis=1),
            "effects": [tuple(names[model]) for model in models[best]],
        },
        pd.RangeIndex(1, len(best) + 1, name="rank"),
    )
