"""The features that the cross against known truth combines, and the pairs that gamsel refuses.

A new feature joins by an entry here: a family in FAMILIES, a term in TERMS, and anything else as a
value in OPTIONS that `simulation.py` acts on. `test_truth.py` fails until it has one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtr

import gamsel


class Family(NamedTuple):
    """`draw(rng, eta, other)` gives responses; None stands for times to an event.

    `other` is the part of the further predictor that varies. `further` names that predictor, and
    `effect` is the factor on every true effect, so that each family measures them about as well.
    """

    argument: Any
    draw: Callable | None = None
    further: str = ""
    effect: float = 1.0


def _gamma(rng, eta, other):
    phi = 0.5 * np.exp(other)
    return rng.gamma(1 / phi, phi * np.exp(eta))


def _tweedie(rng, eta, other):
    phi = np.exp(other)  # the power is 1.5
    return rng.gamma(rng.poisson(2 * np.exp(eta / 2) / phi), phi * np.exp(eta / 2) / 2)


def _beta(rng, eta, other):
    phi = 12 * np.exp(other)
    return rng.beta(phi * expit(eta), phi * expit(-eta)).clip(1e-9, 1 - 1e-9)


def _negbin(rng, eta, other):
    return rng.poisson(_gamma(rng, eta + 1, other))


def _inflated(counts):
    return lambda rng, eta, other: counts(rng, eta, 0) * (rng.random(len(eta)) > expit(other - 1))


def _poisson(rng, eta, other):
    return rng.poisson(np.exp(eta + 1))


def _binary(chance):
    return lambda rng, eta, other: 1 * (rng.random(len(eta)) < chance(eta))


def _ordinal(rng, eta, other):
    return 1 + np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0.5, 2])


def _unordered(rng, eta, other):
    """The category 1 has the predictor, and 2 the further one."""
    log_odds = np.column_stack([0 * eta, eta, other - 0.3 + 0 * eta])
    return np.argmax(log_odds + rng.gumbel(size=log_odds.shape), axis=1)


def _lognormal(rng, eta, other):
    return np.exp(eta + 0.7 * np.exp(other) * rng.normal(size=len(eta)))


def _around(noise):
    return lambda rng, eta, other: eta + np.exp(other) * noise(rng, len(eta))


FAMILIES = {
    "gaussian": Family("gaussian", _around(lambda rng, n: rng.normal(size=n)), "sigma"),
    "t": Family("t", _around(lambda rng, n: rng.standard_t(5, n)), "sigma"),
    "lognormal": Family("lognormal", _lognormal, "sigma", 0.7),
    "gamma": Family(gamsel.Gamma(), _gamma, "phi"),
    "tweedie": Family("tweedie", _tweedie, "phi"),
    "beta": Family("beta", _beta, "phi", 0.7),
    "binomial": Family("binomial", _binary(expit), effect=1.8),
    "probit": Family(gamsel.Binomial("probit"), _binary(ndtr), effect=1.1),
    "cloglog": Family(
        gamsel.Binomial("cloglog"), _binary(lambda eta: -np.expm1(-np.exp(eta - 0.7))), effect=1.3
    ),
    "ordinal": Family("ordinal", _ordinal, effect=1.6),
    "multinomial": Family("multinomial", _unordered, "2", 2.0),
    "poisson": Family("poisson", _poisson, effect=0.7),
    "negbin": Family("negbin", _negbin, "alpha"),
    "zip": Family("zip", _inflated(_poisson), "zi", 0.7),
    "zinb": Family("zinb", _inflated(_negbin), "zi"),
    "cox": Family("cox"),
    "partial": Family(gamsel.Cox(baseline="partial")),
    "weibull": Family("weibull"),
    "competing": Family("competing", further="2", effect=1.2),
}
TIMED = {name for name, family in FAMILIES.items() if family.draw is None}
CENSORED = {"gaussian", "lognormal"}  # for these, coarse times stand for a ceiling


class Term(NamedTuple):
    """What the formula gains, its true effect on the rows, and the label that must be selected."""

    written: str
    effect: Callable
    selected: str = ""


def _of_groups(column, sd):
    return lambda rows: sd * np.cos(2.4 * rows[column]) * np.sqrt(2)


TERMS = {
    "plain product": Term("a * b", lambda rows: 0.8 * (rows.a - 0.5) * rows.b),
    "line": Term("lin(a)", lambda rows: 1.2 * (rows.a - 0.5), "a"),
    "skewed curve": Term("sel(dose)", lambda rows: 0.45 * np.log(rows.dose), "dose"),
    "factor": Term("sel(kind)", lambda rows: 0.7 * (rows.kind == "c") - 0.2, "kind"),
    "cycle": Term("sel(a, period=1)", lambda rows: 0.5 * np.sin(2 * np.pi * rows.a), "a"),
    "by group": Term("sel(a, by=b)", lambda rows: 2.4 * (rows.a - 0.5) * (rows.b - 0.5), "a:b"),
    "interaction": Term("sel(a, c)", lambda rows: 4.5 * (rows.a - 0.5) * (rows.c - 0.5), "a:c"),
    "always in": Term("s(a) + te(a, c) + ti(c)", lambda rows: 3 * (rows.a - 0.5) * (rows.c - 0.5)),
    "surface": Term(
        "spat(a, c, k=5)", lambda rows: 0.8 * np.cos(3 * rows.a) * np.cos(3 * rows.c), "spat(a, c)"
    ),
    "map": Term(
        "mrf(region, neighbors=ring)", lambda rows: 0.5 * np.cos(rows.region / 2), "mrf(region)"
    ),
    "random intercept": Term("re(group)", _of_groups("group", 0.45), "re(group)"),
    "random slope": Term(
        "re(group) + re(group, slope=a)",
        lambda rows: _of_groups("group", 1.7)(rows) * (rows.a - 0.5),
        "re(group, a)",
    ),
    "random contrasts": Term(
        "re(group) + re(group, slope=kind)",
        lambda rows: _of_groups("group", 1.0)(rows) * ((rows.kind == "c") - 0.25),
        "re(group, kind)",
    ),
    "random curve": Term(
        "re(group, curve=a, k=5)",
        lambda rows: _of_groups("group", 0.65)(rows) * np.cos(2 * np.pi * rows.a),
        "re(group, curve=a)",
    ),
    "time-varying": Term("b + tv(b, k=5)", lambda rows: 0 * rows.b, "tv(b)"),
}
CONTEXT = {"ring": [(i, (i + 1) % 12) for i in range(12)]}

# The first value of each is the plainest.
OPTIONS = {
    "family": list(FAMILIES),
    "term": list(TERMS),
    "predictors": ["one", "several"],
    "strata": ["none", "few", "many"],
    "times": ["exact", "coarse", "intervals"],
    "entry": ["at zero", "delayed"],
    "weights": ["none", "frequency", "sampling"],
    "offset": ["none", "offset"],
    "noise": ["model", "robust", "cluster", "survey strata"],
    "interface": ["fit", "saved", "scikit-learn", "dask"],
    "omega": ["auto", "learned"],
    "gaps": ["none", "completed frames", "imputed"],
}
Case = NamedTuple("Case", [(name, str) for name in OPTIONS])


def _needs_times(case):
    return case.times != "exact" or case.entry != "at zero"


def _is_no_sum_over_rows(case):
    return (
        case.noise in ("cluster", "survey strata")
        or case.gaps != "none"
        or case.family in ("partial", "competing")
        or (case.family == "binomial" and case.strata != "none")
        or case.term in ("time-varying", "random slope", "random contrasts", "random curve")
    )


# When a case is refused, and what the message must then name.
REFUSALS = [
    (lambda c: c.interface == "dask" and _is_no_sum_over_rows(c), "Dask frame"),
    (lambda c: _needs_times(c) and c.family not in TIMED | CENSORED, r"Surv\(.* needs family="),
    (lambda c: c.entry == "delayed" and c.family in CENSORED, "no delayed entry"),
    (
        lambda c: c.interface == "scikit-learn" and (c.family, c.times) == ("gaussian", "coarse"),
        "cannot take the censored normal",
    ),
    (
        lambda c: c.strata != "none" and c.family not in {*TIMED, "binomial"},
        r"strata\(\)",
    ),
    (
        lambda c: c.term == "time-varying" and (c.family not in TIMED or c.family == "weibull"),
        r"tv\(",
    ),
    (
        lambda c: c.predictors == "several" and not FAMILIES[c.family].further,
        "has one predictor",
    ),
    (lambda c: c.times == "intervals" and c.family == "partial", "interval censoring"),
    (lambda c: c.times == "intervals" and c.family == "competing", "Competing risks need"),
    (lambda c: c.times == "intervals" and c.entry == "delayed", "interval2|delayed entry"),
    (
        lambda c: (
            c.interface == "scikit-learn" and (c.times == "intervals" or c.entry == "delayed")
        ),
        "two columns: the time",
    ),
    (
        lambda c: c.interface == "scikit-learn" and c.family == "competing",
        "two columns: the time",
    ),
    (
        lambda c: c.interface == "scikit-learn" and c.family == "binomial" and c.strata != "none",
        r"strata\(\)",
    ),
    (lambda c: c.interface == "scikit-learn" and c.gaps == "imputed", "Values are missing"),
    (lambda c: c.interface == "scikit-learn" and c.gaps == "completed frames", "one frame"),
    (lambda c: c.gaps == "imputed" and c.weights == "frequency", "rows with weights="),
    (lambda c: c.gaps == "imputed" and c.term == "surface", r"impute for spat\("),
    (
        lambda c: c.gaps == "imputed" and c.family == "binomial" and c.strata != "none",
        "impute for matched sets",
    ),
    (
        lambda c: (
            c.gaps == "imputed"
            and c.term == "time-varying"
            and (c.family == "partial" or c.strata == "many")
        ),
        "under the partial likelihood",
    ),
]
# When a case is fitted but cannot be trusted, and what a warning must then say.
WARNINGS = [
    (lambda c: c.family == "partial" and c.times == "coarse", "Times are so coarse"),
    (
        lambda c: (
            c.family == "binomial"
            and c.strata == "few"
            and (c.noise != "model" or c.weights == "sampling")
        ),
        "rests on only 3",
    ),
]


def expected(rules, case):
    """A pattern for what the case must be told; empty if no rule applies."""
    return "|".join(pattern for applies, pattern in rules if applies(case))
