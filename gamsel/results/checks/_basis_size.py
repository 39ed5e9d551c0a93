"""The check of each basis's size, at the posterior mean."""

import pandas as pd

from gamsel.core._errors import listing
from gamsel.core._key import Key
from gamsel.design._fit import Fit
from gamsel.results.checks._score_test import MOST_ROWS, score_basis
from gamsel.results.tables._selection import selection

_FALSE_ALARMS = 0.005  # the chance that a model with large enough bases is told otherwise
_NOTABLE_SHARE = 0.1  # of the residuals' variance
_MOST_NAMES = 3
_IMPUTATIONS = 3  # that a pooled fit is checked on


def basis_scores(fit: Fit) -> dict[str, list[float]]:
    """For each smooth term: its columns, edf, and a score test against a larger basis."""
    if fit.k_check is not None:
        return fit.k_check
    return {
        Key(cause, label).text: scores
        for cause, model in fit.models.items()
        for label, scores in _of_model(model).items()
    }


def _of_model(fit: Fit) -> dict[str, list[float]]:
    if fit.is_pooled:  # the test of the middle p-value (Eekhout, van de Wiel and Heymans, 2017)
        each = [_of_model(one) for one in fit.each_imputation(_IMPUTATIONS)]
        tests = {name: [own[name] for own in each if name in own] for name in each[0]}
        return {
            name: sorted(own, key=lambda t: t[-1])[len(own) // 2] for name, own in tests.items()
        }
    edf = {effect.name: value for effect, value in zip(fit.design.effects, fit.edf, strict=True)}
    scores = {}
    for predictor, at in fit.at_mean(MOST_ROWS).predictors().items():
        for term in at.design.static:
            key = Key(predictor, term.label)
            spent = float(sum(edf[key.beside(effect.name).text] for effect in term.effects))
            if (test := score_basis(term, at, spent)) is not None:
                scores[key.text] = [sum(e.width for e in term.effects), spent, *test]
    return scores


def k_check(scores: dict[str, list[float]]) -> pd.DataFrame:
    names = ["columns", "edf", "statistic", "df", "p_value"]
    frame = pd.DataFrame(list(scores.values()), pd.Index(scores, name="term"), names)
    return frame.assign(too_small=frame["p_value"] < _FALSE_ALARMS / max(len(frame), 1))


def missed_pattern(fit: Fit) -> str | None:
    """A basis so small that the verdict, or much of the effect, is lost."""
    table, rows = k_check(basis_scores(fit)), fit.spec.data().rows
    verdicts, missed = selection(fit)["verdict"], {}
    for key, term in fit.design.all_terms:
        label = key.text
        if label not in table.index or not table.at[label, "too_small"]:
            continue
        share = (table.at[label, "statistic"] - table.at[label, "df"]) / min(rows.number, MOST_ROWS)
        if share > _NOTABLE_SHARE or verdicts.get(label) in ("none", "linear"):
            missed[label] = term.options_for_detail(rows.columns)
    if not missed:
        return None
    remedies = [f"give {label} {options}" for label, options in missed.items()][:_MOST_NAMES]
    return (
        f"The residuals hold a pattern along {listing(missed, _MOST_NAMES)} that is too fine for "
        f"the fitted term. If that is an effect, such as a cycle, {'; '.join(remedies)}. If "
        "instead rows with like values belong together, pass their groups as cluster=."
    )
