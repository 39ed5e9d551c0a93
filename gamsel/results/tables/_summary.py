"""What a summary says."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import count, listing
from gamsel.core._key import Key
from gamsel.design._fit import Fit, Specification
from gamsel.priors._learned import MANY_TERMS
from gamsel.priors._scaling import NORMAL
from gamsel.results.tables import _between, _parameters, _selection
from gamsel.results.tables._meanings import meanings
from gamsel.results.tables._render import Summary, TextTable
from gamsel.results.tables._spreads import AT_ZERO

_MANY_EFFECTS, _MOST_ROWS = 100, 40


def summarise_fit(
    fit: Fit,
    notes: Sequence[str],
    remarks: Sequence[str],
    k_check: pd.DataFrame,
    goodness: Mapping[str, float],
    alpha: float,
) -> Summary:
    """The fit's warnings are repeated between the `notes` and the `remarks`."""
    spec, settings, notes = fit.spec, fit.settings, [*notes, *fit.cautions]
    sampler = settings.sampler + (" (approximate)" if fit.efficiency is not None else "")
    length = f"{count(settings.chains, 'chain')} of {settings.draws:,} draws"
    if fit.is_pooled:
        length = f"a chain of {settings.draws:,} draws for each of {settings.chains} imputations"
    thinned = f" (one in {fit.thinning} kept)" * (fit.thinning > 1)
    facts = _facts(spec) | {"Sampler": f"{sampler}; {length}{thinned}; seed {settings.seed}"}
    if goodness:
        measures = ", ".join(f"{name} {value:.3f}" for name, value in goodness.items())
        facts["Fit"] = f"{measures}, on the {'kept sample' if spec.all_rows else 'training rows'}"
    verdicts, smooths = _selection.with_doubts(fit), _selection.smooths(fit, alpha)
    coefficients = _estimates(fit, _parameters.parameters(fit), alpha)
    if fit.is_pooled:
        smooths = smooths.assign(fmi=pd.Series(_between.of_smooths(fit)).reindex(smooths.index))
    notes += remarks
    if len(fit.selectable) > _MANY_EFFECTS:
        shown, coefficients, note = _abridge(fit, verdicts, coefficients)
        smooths = smooths.drop(verdicts.index.difference(shown.index), errors="ignore")
        verdicts = shown
        notes.append(note)
    bent = [name for name in trends(fit, verdicts) if name in coefficients.index]
    if bent:
        notes.append(
            "(trend) marks the average trend of a curve: the slope of the best line through it. "
            "It is not the effect of one more unit; see effect() and plot()."
        )
    notes += dict.fromkeys(
        note for one in spec.design.predictors.values() for note in meanings(one)
    )
    if small := k_check.index[k_check["too_small"]].tolist():
        notes.append(
            f"k is too small for {listing(small)}: the residuals show finer detail than the fit "
            "has. If that is of interest, raise k, with bs='rw' for many cycles; see k_check()."
        )
    if len(smooths):
        scale = "its predictor" if fit.further else f"the {spec.design.family.scale_name}"
        notes.append(
            "A line has an edf of 1. Size is a term's root mean square over the rows, on the "
            f"scale of {scale}."
        )
    if any(name.endswith(AT_ZERO) for name in _parameters.auxiliary(fit)):
        notes.append(
            "A group's level is taken at the mean of each covariate that has a random slope. The "
            "rows 'at zero' take it where those are zero or at their first level, as lme4 does."
        )
    if fit.is_pooled:
        notes.append("fmi is the share of an estimate's variance that the gaps cause.")
    if fit.selectable:
        notes.append(_how_to_read_verdicts(fit))
    tables = [
        *_tables_of_verdicts(fit, verdicts),
        *_coefficient_tables(fit, coefficients, alpha, bent),
        _smooth_table(smooths, verdicts, alpha),
        _estimate_table(
            "Other parameters", _estimates(fit, _parameters.auxiliary(fit), alpha), alpha
        ),
    ]
    return Summary("Additive model with Bayesian effect selection", facts, tables, notes)


def _estimates(fit: Fit, draws: dict[str, Array], alpha: float) -> pd.DataFrame:
    frame = _parameters.estimates(fit, draws, alpha)
    return frame.assign(fmi=_between.of_each(draws)) if fit.is_pooled else frame


def _how_to_read_verdicts(fit: Fit) -> str:
    text = "A verdict needs a probability of 0.5, and is undecided between 1/3 and 2/3."
    if fit.selectable_hyper.is_inferred.all():
        return f"{text} The probabilities allow for the share of the terms that matter."
    return (
        f"{text} P(matters) gives the whole term the prior odds of one effect, so it can be below "
        "P(linear). An absent effect can well have 0.1 to 0.3, not 0: data cannot rule out a very "
        "small one."
    )


def _coefficient_tables(
    fit: Fit, coefficients: pd.DataFrame, alpha: float, trends: Sequence[str]
) -> list[TextTable]:
    """One for each predictor, since each has its own scale."""
    tables, keys = [], fit.keyed(_parameters.of_predictor)
    for predictor, design in fit.design.predictors.items():
        own = [key.text for key in keys if key.predictor == predictor]
        title = f"Coefficients for {predictor}" if predictor else "Coefficients"
        estimates, ratio = coefficients[coefficients.index.isin(own)], design.family.ratio_name
        level = Key(predictor, "Intercept").text
        tables.append(_estimate_table(title, estimates, alpha, ratio, _levels(fit), trends, level))
    return tables


def describe_model(spec: Specification) -> Summary:
    hyper, rows = spec.hyper, []
    for j, effect in enumerate(spec.design.effects):
        slab = _number(hyper.slab[j])
        if hyper.kind[j] == NORMAL:
            normal = f"N({_number(effect.mean)}, {_number(np.sqrt(hyper.slab[j]))}^2)"
            prior = [normal if np.isfinite(hyper.slab[j]) else "flat", "", ""]
        elif effect.prior == "select":
            chance = "omega" if hyper.shared[j] else f"{hyper.prior_inclusion[j]:g}"
            chance = "learned" if hyper.rate[j] else chance
            prior = [f"in with P = {chance}", _number(hyper.spike[j]), slab]
        else:
            prior = ["always in", "", slab]
        rows.append([effect.name, prior[0], str(effect.width), *prior[1:]])
    table = TextTable("Effects", ["effect", "prior", "columns", "spike", "slab"], rows, left=2)
    return Summary("Additive model", _facts(spec), [table], [])


def _facts(spec: Specification) -> dict[str, str]:
    prior = spec.prior
    changed = [k for k, v in vars(prior).items() if v != getattr(type(prior)(), k)]
    chosen = [name for name in changed if name not in ("kind", "omega")]
    pairs = zip(spec.design.effects, spec.hyper.slab, strict=True)
    widened = [
        effect.name
        for effect, variance in pairs
        if effect.prior == "normal"
        and effect.name not in prior.sd
        and variance > effect.scale**2 * 1.001
    ]
    return {
        "Formula": spec.formula,
        "Family": spec.design.family.name,
        **spec.facts,
        "Prior": f"{prior.kind.upper()}, {_omega(spec)}"
        + (f"; own {', '.join(chosen)}" if chosen else "")
        + (f"; widened for {', '.join(widened)}" if widened else ""),
    }


def _omega(spec: Specification) -> str:
    if not spec.hyper.rate.any():
        return "one global omega" if spec.prior.omega == "global" else "an omega per effect"
    rates = dict(zip((e.name for e in spec.design.effects), spec.hyper.rate, strict=True))
    is_learned: dict[str, bool] = {}
    for key, term in spec.design.all_terms:
        if term.is_selectable:
            own = any(rates[key.beside(effect.name).text] for effect in term.effects)
            is_learned[key.predictor] = own or is_learned.get(key.predictor, False)
    others = [name or "the first formula" for name, learned in is_learned.items() if not learned]
    why = f", for {MANY_TERMS} or more selectable terms" * (spec.prior.omega == "auto")
    return f"omega learned{why}" + f"; an omega per effect for {', '.join(others)}" * bool(others)


def _abridge(
    fit: Fit, verdicts: pd.DataFrame, coefficients: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    is_in = verdicts["verdict"] != "none"
    strength = (is_in + verdicts["p_matters"]).sort_values(ascending=False, kind="stable")
    selected = int(is_in.sum())
    hidden = strength.index[min(max(selected, 5), _MOST_ROWS) :]
    slopes = [
        key.beside(name).text
        for key, term in fit.design.all_terms
        if key.text in hidden
        for name in term.slopes()
    ]
    note = (
        f"{selected} of {count(len(verdicts), 'term')} selected. The {len(hidden)} least probable "
        "are not shown; selection() and params list all."
    )
    if not fit.spec.hyper.is_inferred.any():
        note += (
            " Among so many effects some are selected by chance: "
            "prior=gamsel.Prior(omega='learned') learns how rare real ones are."
        )
    return verdicts.drop(hidden), coefficients.drop(slopes), note


def _tables_of_verdicts(fit: Fit, verdicts: pd.DataFrame) -> list[TextTable]:
    if not fit.design.family.modelled_categories:
        return [_verdict_table("Verdicts", verdicts)]
    whole = _selection.over_categories(fit).assign(doubt="")
    return [
        _verdict_table("Verdicts for all categories together", whole),
        _verdict_table("Verdicts for each category against the reference", verdicts),
    ]


def _verdict_table(title: str, verdicts: pd.DataFrame) -> TextTable:
    shown = verdicts.dropna(axis=1, how="all").drop(columns="doubt", errors="ignore")
    header = ["term", "verdict", *(f"P({name[2:]})" for name in shown.columns[1:])]
    rows = [
        [label, verdict, *("" if np.isnan(p) else f"{p:.2f}" for p in probabilities)]
        for label, verdict, *probabilities in shown.itertuples()
    ]
    if any(verdicts["doubt"]):
        header.append("note")
        rows = [[*row, doubt] for row, doubt in zip(rows, verdicts["doubt"], strict=True)]
    return TextTable(title, header, rows, left=2)


def _smooth_table(smooths: pd.DataFrame, verdicts: pd.DataFrame, alpha: float) -> TextTable:
    rows = [
        [
            label,
            verdicts["verdict"].get(label, "always in"),
            f"{edf:.2f}",
            *(_number(v) for v in sizes[:3]),
            *(f"{share:.2f}" for share in sizes[3:]),
        ]
        for label, edf, *sizes in smooths.itertuples()
    ]
    return TextTable(
        "Smooth terms",
        ["term", "verdict", "edf", "size", *_ends(alpha), *smooths.columns[4:]],
        rows,
        left=2,
    )


def trends(fit: Fit, verdicts: pd.DataFrame) -> list[str]:
    """The slopes of the curves that are always in, or that were found to bend."""
    return [
        key.beside(name).text
        for key, term in fit.design.all_terms
        if term.is_curve and verdicts["verdict"].get(key.text, "nonlinear") == "nonlinear"
        for name in term.slopes()
    ]


def _ends(alpha: float) -> list[str]:
    return [f"{50 * alpha:g}%", f"{100 - 50 * alpha:g}%"]


def _levels(fit: Fit) -> dict[str, str]:
    """For a slope between two named levels, which level is measured against which."""
    return {
        key.text: f"{key.text} ({levels[1]} vs {levels[0]})"
        for key, term in fit.design.all_terms
        if (levels := term.axes[0].levels) and len(levels) == 2 and term.axes[0].is_categorical
    }


def _estimate_table(
    title: str,
    estimates: pd.DataFrame,
    alpha: float,
    ratio: str | None = None,
    names: dict[str, str] | None = None,
    trends: Sequence[str] = (),
    intercept: str = "",
) -> TextTable:
    header = ["", "mean", "sd", *_ends(alpha)]
    rows = []
    for name, mean, sd, lower, upper, *shares in estimates.itertuples():
        # Enough digits to show the interval's width, however far the estimate is from zero.
        digits = int(np.clip(np.log10(abs(mean) / max(sd, 1e-300) + 1e-300) + 2.5, 3, 6))
        cells = [
            _number(mean, digits),
            _number(sd, 2),
            _number(lower, digits),
            _number(upper, digits),
        ]
        if ratio is not None:
            shown = "see its curve" if name in trends else _ratio(mean, lower, upper)
            cells.append("" if name == intercept else shown)
        cells += [f"{share:.2f}" for share in shares]
        rows.append([(names or {}).get(name, name) + " (trend)" * (name in trends), *cells])
    header += [f"{ratio} (interval)"] * (ratio is not None)
    return TextTable(title, [*header, *estimates.columns[4:]], rows)


def _ratio(mean: float, lower: float, upper: float) -> str:
    if max(abs(lower), abs(upper)) > 11 or upper - lower < 1e-5:
        return "rescale to show"
    decimals = int(np.clip(1.3 - np.log10(upper - lower), 2, 5))
    shown = (
        f"{v:.{decimals}f}" if 0.1 < v < 10 else _number(v, 2) for v in np.exp([mean, lower, upper])
    )
    return "{} ({}, {})".format(*shown)


def _number(value: float, digits: int = 3) -> str:
    if value == 0 or not np.isfinite(value):
        return f"{value:g}"
    if not 1e-4 <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"
