"""A sound model always fits. Any other gives a finite fit or a GamselError, and nothing else."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gamsel
from gamsel.results.predictions._catalogue import Catalogue

COLUMNS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.random(n),
    lambda rng, n: rng.lognormal(0, 3, n),
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-12, 13),
    lambda rng, n: 1e9 + rng.random(n),
    lambda rng, n: rng.integers(rng.integers(1, 7), size=n),
    lambda rng, n: rng.random(n) < rng.choice([0.03, 0.5]),
    lambda rng, n: rng.choice(["a", "b", "c $", "_d"][: rng.integers(1, 5)], n),
    lambda rng, n: pd.Categorical(rng.choice([1, 2, 5], n), categories=[5, 2, 1, 9]),
    lambda rng, n: pd.array(rng.choice([0, 1, 2, 3, 4, 5, None], n), dtype="Int8"),
    lambda rng, n: np.where(
        rng.random(n) < 0.1, rng.choice([np.nan, np.nan, np.inf]), rng.random(n)
    ),
    lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
    lambda rng, n: (
        pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), unit="D")
    ),
    lambda rng, n: rng.choice(np.array([1, 2.5, "x", None, True], dtype=object), n),
]
TERMS = [
    *["sel({0})"] * 6,
    *("{0}", "{0}", "lin({0})", "s({0})", "C({0})", "{0}:{1}", "{0} * {1}", "re({0})", "sel(.)"),
    *("sel({0}, k=5, bs='os')", "sel({0}, bs='mmr', degree=1)", "spat({0}, {1}, k=4)", "0"),
    *("sel({0}, by={1})", "sel({0}, {1})", "tv({0}, k=4)", "strata({0})", "offset({0})"),
    *("sel(log1p({0}))", "poly({0}, 2)", "I({0} > 0)", "mrf({0}, neighbors=nb)", "bs({0}, df=4)"),
]
RESPONSES = [
    *[("y", None), ("y", None), ("hit", None), ("count", "poisson"), ("count", "negbin")],
    *[("cbind(count, hit)", None), ("Surv(t, hit)", None), ("Surv(count, hit)", None)],
    *[("Surv(t, hit)", "weibull"), ("Surv(count, hit)", "weibull"), ("Surv(t / 2, t, hit)", None)],
    *[("a", None), ("Surv(a, hit)", None), ("a", "poisson")],
]


def generate(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 5, 12, 40, 40, 80, 80]))
    data = pd.DataFrame({name: COLUMNS[rng.integers(len(COLUMNS))](rng, n) for name in "abcd"})
    response, family = RESPONSES[rng.integers(len(RESPONSES))]
    outcomes = {"y": rng.normal(size=n), "hit": rng.random(n) < 0.6, "count": rng.poisson(2, n)}
    outcomes["t"] = rng.exponential(size=n)
    data = data.assign(**{name: v for name, v in outcomes.items() if name in response})
    names = np.tile(rng.permutation(list("abcd")), 2)
    terms = [
        term.format(*names[i:]) for i, term in enumerate(rng.choice(TERMS, rng.integers(1, 4)))
    ]
    formula = f"{response} ~ {' + '.join(terms)}"
    if rng.random() < 0.05:
        i = rng.integers(len(formula))
        formula = formula[:i] + rng.choice([*"()`'~+^,.=|[{%\\ ", ""]) + formula[i + 1 :]
    options = {
        "family": family,
        "weights": rng.integers(0, 4, n) if rng.random() < 0.2 else None,
        "prior": gamsel.Prior(rng.choice(["nbpss", "ssgl"]), rng.choice(["effect", "global"])),
        "sampler": rng.choice(["surrogate", "surrogate", "iwls", "laplace"]),
        "context": {"nb": [(0, 1), (1, 2), (2, 3), (4, 5), ("a", "b")]},
    }
    return formula, data, options


def check_fit(seed, formula, data, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gamsel.GamselWarning)
        res = gamsel.fit(formula, data, draws=10, warmup=5, chains=1, seed=seed, **options)
        numbers = [*res.params, *res.bse, *res.inclusion, *res.predict(which="linear")]
        for focus in Catalogue(res._fit.design).default:
            numbers += list(res.effect(focus.label)["mean"])
        assert np.isfinite([*numbers, *res.anova().edf]).all(), (seed, formula)
        assert max(map(len, res.summary().as_text().splitlines())) <= 80, (seed, formula)


def fits(seed):
    try:
        check_fit(seed, *generate(seed))
    except gamsel.GamselError:
        return False
    return True


@pytest.mark.parametrize("first", range(0, 300, 50))
@pytest.mark.slow
def test_any_model_fits_or_is_refused(first):
    assert 10 <= sum(fits(seed) for seed in range(first, first + 50)) < 50


NUMERIC_TERMS = [
    *("sel({0})", "s({0}, k=5, bs='os')", "lin({0})", "{0}", "poly({0}, 2)", "bs({0}, df=4)"),
    *("cr({0}, df=3)", "scale({0}) + I(scale({0})^2)", "I({0} > median({0}))", "{0} * {g}"),
    *("sel({0}, by={g}, k=4)", "sel({0}, {1}, k=4)", "spat({0}, {1}, k=4)", "{0} * {1}"),
]
GROUP_TERMS = ["sel({g})", "C({g})", "re({g})", "s({g})"]
NUMERIC, GROUPS = (
    [COLUMNS[i] for i in (0, 1, 3, 12)],
    [
        lambda rng, n: rng.permutation(np.arange(n) % 2 == 0),
        lambda rng, n: rng.permutation(np.array(["a", "c $", "_d"])[np.arange(n) % 3]),
        lambda rng, n: pd.Categorical(rng.permutation(np.arange(n) % 3), categories=[2, 1, 0, 9]),
    ],
)


def generate_sound(seed):
    """A model that nothing is wrong with: each term has columns of its own, of a fitting type."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([60, 90]))
    response, family = RESPONSES[rng.integers(len(RESPONSES) - 3)]
    data = {"y": rng.normal(size=n), "hit": rng.random(n) < 0.6, "count": rng.poisson(2, n)}
    data["t"], terms = rng.exponential(size=n), []
    for i, term in enumerate(rng.choice(NUMERIC_TERMS + GROUP_TERMS, rng.integers(1, 4))):
        data |= {f"{name}{i}": NUMERIC[rng.integers(len(NUMERIC))](rng, n) for name in "ab"}
        data[f"g{i}"] = GROUPS[rng.integers(len(GROUPS))](rng, n)
        terms.append(term.format(f"a{i}", f"b{i}", g=f"g{i}"))
    options = {
        "family": family,
        "weights": rng.integers(1, 4, n) if rng.random() < 0.2 else None,
        "prior": gamsel.Prior(rng.choice(["nbpss", "ssgl"]), rng.choice(["effect", "global"])),
        "sampler": rng.choice(["surrogate", "surrogate", "iwls", "laplace"]),
    }
    return f"{response} ~ {' + '.join(terms)}", pd.DataFrame(data), options


@pytest.mark.parametrize("first", range(0, 150, 50))
@pytest.mark.slow
def test_every_sound_model_fits(first):
    for seed in range(first, first + 50):
        check_fit(seed, *generate_sound(seed))
