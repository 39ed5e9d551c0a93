"""Inclusion probabilities, verdicts and the sizes of effects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit, logsumexp

from gamsel.core._arrays import Array, chunks, spaced
from gamsel.core._errors import GamselError
from gamsel.design._fit import Fit
from gamsel.results._intervals import interval

THRESHOLD = 0.5
DECIDED = 2 / 3  # odds of two to one
_MOST_DRAWN = 20_000  # sets of indicators, from which the candidates for top models come
_PER_MODEL, _SPARE = 20, 500  # candidates; so many, since their counts rank them only roughly


def inclusion(fit: Fit) -> pd.Series:
    names = pd.Index([effect.name for effect in fit.selectable], name="effect")
    return pd.Series(fit.conditional().mean(axis=(0, 1)), names, name="inclusion")


def places_of_terms(fit: Fit) -> dict[str, dict[str, int]]:
    """For each selectable term, where each of its parts is among the selectable effects."""
    place = {effect.name: j for j, effect in enumerate(fit.selectable)}
    return {
        key.text: {
            e.part: place[key.beside(e.name).text] for e in term.effects if e.prior == "select"
        }
        for key, term in fit.design.all_terms
        if term.is_selectable
    }


def selection(fit: Fit) -> pd.DataFrame:
    probability, has_line, rows = inclusion(fit).to_numpy(), fit.selectable_hyper.has_line, {}
    for label, places in places_of_terms(fit).items():
        p = {part: probability[j] for part, j in places.items()}
        verdict = _verdict(p)
        is_one_choice = has_line[list(places.values())].any()  # as under the learned prior
        if verdict == "none" and is_one_choice:
            matters = chance_to_matter(fit, list(places.values()))
            verdict = "linear" if matters >= THRESHOLD else verdict
        rows[label] = verdict, p
    return _as_table(rows)


def _verdict(chances: Mapping[str, float]) -> str:
    parts = (one for one in ("nonlinear", "linear", "group") if chances.get(one, 0) >= THRESHOLD)
    return next(parts, "none").replace("group", "present")


def _as_table(verdicts: Mapping[str, tuple[str, Mapping[str, float]]]) -> pd.DataFrame:
    parts = "linear", "nonlinear", "group"
    rows = [[verdict, *(p.get(k, np.nan) for k in parts)] for verdict, p in verdicts.values()]
    return pd.DataFrame(
        rows, pd.Index(verdicts, name="term"), ["verdict", *map("p_{}".format, parts)]
    )


def over_categories(fit: Fit) -> pd.DataFrame:
    """For unordered categories: each term's verdict for all of them together."""
    places, terms = places_of_terms(fit), dict[str, dict[str, list[int]]]()
    for key, _ in fit.design.all_terms if fit.design.family.modelled_categories else ():
        for part, j in places.get(key.text, {}).items():
            terms.setdefault(key.name, {}).setdefault(part, []).append(j)
    with np.errstate(divide="ignore"):
        in_spike, rows = np.log(fit.conditional(included=False)), {}
    for label, parts in terms.items():
        p = {
            k: _chance_of_any(fit, own, in_spike[..., own].sum(axis=-1)) for k, own in parts.items()
        }
        rows[label] = _verdict(p), p
    return _as_table(rows)


def all_verdicts(fit: Fit) -> pd.DataFrame:
    if not fit.design.family.modelled_categories:
        return selection(fit)
    return pd.concat([over_categories(fit), selection(fit)])


def chance_to_matter(fit: Fit, places: Sequence[int]) -> float:
    """That any of these selectable effects, which make up whole terms, is in its slab."""
    return _chance_of_any(fit, places, fit.log_chance_of_none(places))


def _chance_of_any(fit: Fit, places: Sequence[int], of_draws: Array) -> float:
    """`of_draws` are the log chances that all of them are in their spikes.

    Under fixed prior chances, that of several effects is near one before any data are seen. So
    their Bayes factor then multiplies the prior odds of the likeliest single one.
    """
    hyper = fit.selectable_hyper.take(np.array(places))
    none = min(logsumexp(of_draws) - np.log(of_draws.size), 0.0)
    if hyper.is_inferred.any():
        return float(-np.expm1(none))
    with np.errstate(divide="ignore"):
        after, before = (
            np.log(-np.expm1(x)) - x for x in (none, np.log1p(-hyper.prior_inclusion).sum())
        )
    return float(expit(after - before + logit(hyper.prior_inclusion.max())))


def with_doubts(fit: Fit) -> pd.DataFrame:
    """`selection` with `p_matters`, and the `doubt` about each verdict in words."""
    table, places = selection(fit), places_of_terms(fit)
    matters = np.array([chance_to_matter(fit, list(own.values())) for own in places.values()])
    is_in = (table["verdict"] != "none").to_numpy()
    of_shape = is_in & table["p_nonlinear"].between(1 - DECIDED, DECIDED).to_numpy()
    of_all = np.where(is_in, matters, 1 - matters) < DECIDED
    doubt = np.select([of_all, of_shape], ["undecided", "shape undecided"], "")
    return table.assign(p_matters=matters, doubt=doubt)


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

    Each draw's prior odds are divided out. Under a shared omega they are what the other effects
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
    slab = fit.conditional().reshape(-1, len(names))
    some = slab[spaced(len(slab), _MOST_DRAWN)]
    drawn = np.random.default_rng(0).random(some.shape) < some
    models, counts = np.unique(drawn, axis=0, return_counts=True)
    models = models[np.argsort(-counts, kind="stable")[: _PER_MODEL * number + _SPARE]]
    models = np.unique(np.vstack([models, slab.mean(axis=0) >= THRESHOLD]), axis=0)
    batches = chunks(len(models), fit.dispersion.size)
    probability = np.concatenate([_probabilities_of(fit, models[some]) for some in batches])
    best = np.argsort(-probability, kind="stable")[:number]
    return pd.DataFrame(
        {
            "probability": probability[best],
            "size": models[best].sum(axis=1),
            "effects": [tuple(names[model]) for model in models[best]],
        },
        pd.RangeIndex(1, len(best) + 1, name="rank"),
    )


def _probabilities_of(fit: Fit, models: Array) -> Array:
    """Of each row of indicators. A line's chance is taken given the indicator of its curve."""
    is_before_curve = np.roll(fit.selectable_hyper.has_line, -1)
    logs = np.zeros((fit.dispersion.size, len(models)))
    for curves in (False, True):
        odds = fit.log_odds(curves).reshape(-1, models.shape[1]).clip(-700, 700)
        applies = (is_before_curve & np.roll(models, -1, axis=1)) == curves
        logs += log_expit(odds) @ (models & applies).T + log_expit(-odds) @ (~models & applies).T
    return np.exp(logs).mean(axis=0)
