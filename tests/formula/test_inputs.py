"""Data as users bring it: the right answer, or an error that names the column, cause and remedy."""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import assert_same_posterior, quick

import gamsel
from gamsel import DataError, FormulaError, GamselError, GamselWarning

FORMULA = "y ~ sel(x) + sel(g) + sel(count) + hit + sex"


def same_draws(a, b):
    np.testing.assert_allclose(a.posterior["coef"], b.posterior["coef"], rtol=1e-6, atol=1e-8)


CONTAINERS = {
    "polars": pl.from_pandas,
    "pyarrow": pa.Table.from_pandas,
    "dict of arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "dict of lists": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_dict("records"),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "small types": lambda d: d.astype({"count": "int8", "hit": bool, "g": "category"}),
    "decimals": lambda d: d.assign(x=d.x.map(decimal.Decimal), hit=d.hit.astype("boolean")),
    "string dtype": lambda d: d.astype({"g": "string", "sex": "string"}),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_and_dtypes_give_one_fit(frame, container):
    data = CONTAINERS[container](frame)
    res, plain = quick(FORMULA, data), quick(FORMULA, frame.astype({"count": float, "hit": float}))
    same_draws(res, plain)
    np.testing.assert_allclose(res.predict(data), plain.fittedvalues)


def test_frame_is_untouched_and_not_shared(frame):
    before = frame.copy()
    res = quick(FORMULA, frame, weights="e")
    pd.testing.assert_frame_equal(frame, before)
    expected = res.predict(which="linear")
    frame.loc[:, "x"] = 0.0
    assert res.predict(which="linear").equals(expected)


def test_small_integers_and_conditions_do_not_wrap_around(frame):
    data = frame.assign(a=(frame.x + 40).astype("int8"), p=frame.z > 0, q=frame.u > 0.5)
    wide = data.assign(square=data.a.astype(float) ** 2, total=data.p * 1 + data.q)
    same_draws(quick("y ~ I(a * a) + I(p + q)", data), quick("y ~ square + total", wide))


@pytest.mark.parametrize("dtypes", ["float", "numpy_nullable", "pyarrow"])
def test_one_mask_by_position(frame, dtypes):
    data = frame.assign(status=frame.d + 1.0)
    for row, name in enumerate(["x", "g", "status", "e", "z"]):
        data.loc[[row, 50], name] = np.nan
    data.loc[100:200, "u"] = np.nan  # not in the formula
    data.index = np.arange(400)[::-1] % 7
    data = data if dtypes == "float" else data.convert_dtypes(dtype_backend=dtypes)
    formula = "Surv(t, status == 2) ~ sel(x) + g + center(z)"
    res = quick(formula, data, weights="e")
    complete = data.dropna(subset=["x", "g", "status", "e", "z"])
    same_draws(res, quick(formula, complete, weights="e"))
    assert res.nobs == 394
    assert res.fittedvalues.index.equals(complete.index)
    assert "6 dropped" in res.summary().as_text()
    assert "status (2)" in res.summary().as_text()
    with pytest.raises(DataError, match="2 in 'status'.*2 in 'x'.*2 in 'e'"):
        quick(formula, data, weights="e", missing="raise")


@pytest.mark.parametrize(
    "name",
    [
        "ph.ecog",
        "größe",
        "年齢",
        "उम्र",
        "class",
        "lambda",
        "log",
        "s",
        "sel",
        "C",
        "k",
        "np",
        "2nd",
        "my var",
        "a-b",
        "a+b",
        "x (cm)",
        "it's",
    ],
)
def test_names(frame, name):
    data = frame.rename(columns={"w": name})
    written = f"`{name}`" if set(name) & set(" -+'") else name
    res = quick(f"y ~ sel({written}, k=5, bs='os') + np.log({written}):z + I({written}^2)", data)
    same_draws(res, quick("y ~ sel(w, k=5, bs='os') + np.log(w):z + I(w ** 2)", frame))
    assert list(res.selection().index) == [name]
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)


def test_backticked_names_are_not_mixed_up(frame):
    data = frame.rename(columns={"x": "a b", "z": "a-b", "u": "a_b"})
    same_draws(quick("y ~ I(`a b` * `a-b` + a_b)", data), quick("y ~ I(x * z + u)", frame))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ sel(sexx)", "no column 'sexx'. Did you mean 'sex'"),
        ("y ~ Sex", "Did you mean 'sex'"),
        ("y ~ dose", "Did you mean 'dose '"),
        ("y ~ sel(.) - countt", "Did you mean 'count'"),
        ("y ~ sell(x)", r"sell\(\) is not known.*Did you mean 'sel'"),
        ("y ~ I(te(x, z))", "term of its own"),
        ("y ~ sel(., bs='cr')", "mgcv's option 'bs'"),
        ("y ~ sel(x, degre=2)", "no option 'degre'. Did you mean 'degree'"),
        ("y ~ sel(x, bs='pss')", "Did you mean 'ps'"),
        ("y ~ sel(x, bs=ps)", "Quote text"),
        ("y ~ sel(x, 5)", "options by name"),
        ("y ~ sel('x')", "without quotes"),
        ("surv(t, d) ~ x", "Did you mean 'Surv'"),
        ("Surv(t) ~ x", r"Surv\(time, event\)"),
        ("y ~ spat(x)", r"spat\(x\) has the wrong arguments"),
        ("y ~ mrf(site)", "neighbors"),
        ("y ~ sel(x):z", r"sel\(x, by=g\)"),
        ("y ~ log(sel(x))", "term of its own"),
        ("y ~ x + (1 | g)", r"re\(g\)"),
        ("y ~ x |+ z", r"re\(g\)"),
        ("y ~ .", r"sel\(\.\)"),
        ("y ~ x +", "cannot be read"),
        ("y ~ sel(x", "never closed"),
        ("y ~ x z", "backticks"),
        ("x + z", "one '~'"),
        ("y ~ 0", "no terms"),
        ("y ~ sel(y)", "both sides"),
        ("y ~ sel(x) + sel(x)", "twice"),
        ("y ~ sel(x) + x", "twice"),
        ("y ~ lin(x) + s(x)", "twice"),
        ("y ~ re(g) + C(g)", "twice"),
        ("y ~ spat(x, x)", "twice"),
        ("y ~ sel(x, by=g) + g:x", "twice"),
        ("y ~ sel(x) + I(2 * x + 1)", r"lin\(x\) lie in the span of .*plain terms"),
        ("y ~ sel(x) + poly(x, 2)", "span"),
        ("Surv(t, d) ~ sel(g) + strata(g)", "twice"),
        ("Surv(t, d) ~ sel(g == 'a') + strata(g)", "span of the strata"),
        ("Surv(t, d) ~ I(g == 'a') + strata(g)", "span of the strata"),
        ("y ~ x + strata(g)", "survival"),
        ("y ~ x + tv(x)", "Surv"),
        ("y ~ sel(x, by=C(round(x)))", "at most 30 groups"),
        ("y ~ sel(x, g)", r"sel\(x, by=g\)"),
        ("y ~ sel(x, k=2)", "k must be from 4 to 200"),
        ("y ~ sel(x, k=10**9)", "k must be from 4 to 200"),
        ("y ~ sel(x, k=5.5)", "whole number"),
        ("y ~ spat(u, v, k=1000)", "k must be from 4 to 40"),
        ("y ~ sel(x, bs='os', degree=1)", "degree 2"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "20 brackets"),
        ("y ~ " + "x + " * 50_000 + "x", "limit is 100,000"),
        ("y ~ I(" + "x + " * 5000 + "x)", "nested too deeply|500 parts"),
        ("y ~ " + " * ".join(f"I(x + {i})" for i in range(40)), "5,000 terms"),
        ("y ~ C(x):C(z)", "limit for a plain term"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_formulas(frame, formula, message):
    with pytest.raises(FormulaError, match=message):
        quick(formula, frame.assign(**{"dose ": 1.0}))


def test_callers_variable_does_not_stand_in_for_a_column(frame):
    dose, cut = frame.z.to_numpy(), 50  # noqa: F841
    with pytest.raises(FormulaError, match="'dose' is not a column"):
        gamsel.GAM.from_formula("y ~ dose", frame)
    res = gamsel.GAM.from_formula("y ~ I(x > cut) + z", frame).fit(seed=1, chains=2)
    z = frame.z  # noqa: F841
    with pytest.raises(DataError, match="no column 'z'"):
        res.predict(frame[["x"]])


def texts(data, form, stray=None):
    values = [form.format(value) for value in data.x]
    return values if stray is None else [*values[:-1], stray]


@pytest.mark.parametrize("term", ["sel(a)", "a", "sel(.)", "lin(a)", "a:z"])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: [v.replace(".", ",") for v in texts(d, "{:.1f}")], r"'\d+,\d'"),
        (lambda d: texts(d, "{:.0f}%"), r"'\d+%'"),
        (lambda d: texts(d, "{:.2f}", "n/a"), "'n/a'"),
        (lambda d: [*d.x[1:], "n/a"], "'n/a'"),
        (lambda d: [*d.hit[1:].astype(str), "?"], r"'\?'"),
        (lambda d: [f"P{i:03}" for i in range(len(d))], "'P000'.*identifier"),
        (lambda d: pd.date_range("2020-01-01", periods=len(d)).astype(str), "to_datetime"),
    ],
)
def test_numbers_as_text_and_identifiers(frame, term, make, message):
    with pytest.raises(DataError, match=f"'a'.*{message}"):
        quick(f"y ~ {term}", frame[["y", "z"]].assign(a=make(frame)))


def test_a_level_with_an_invisible_character(frame):
    with pytest.warns(GamselWarning, match="fitted as different levels"):
        quick("y ~ sex", frame.assign(sex=frame.sex.where(frame.z < 1, frame.sex + "\u200b")))


def test_lookalike_levels_warn_at_the_users_line(frame):
    data = frame.assign(sex=frame.sex.replace({"m": "Male"}).where(frame.z < 1, "male "))
    with pytest.warns(GamselWarning, match="'Male', 'male '") as caught:
        gamsel.GAM.from_formula("y ~ sex", data)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("unit", ["s", "ms", "ns", "date", "zone", "arrow"])
def test_dates_and_durations_become_days(frame, unit):
    days = frame.assign(when=18_000 + (frame.x * 10).round(), wait=np.ceil(frame.t * 4000))
    when, wait = pd.to_datetime(days.when, unit="D"), pd.to_timedelta(days.wait, unit="D")
    if unit == "date":
        when, wait = (
            when.dt.date,
            pd.Series([datetime.timedelta(w) for w in days.wait], dtype=object),
        )
    elif unit == "zone":
        when = when.dt.tz_localize("Asia/Tokyo")
    elif unit == "arrow":
        when, wait = when.astype("date32[pyarrow]"), wait.astype("duration[s][pyarrow]")
    else:
        when, wait = when.dt.as_unit(unit), wait.dt.as_unit(unit)
    res = quick("Surv(wait, d) ~ sel(when)", days.assign(when=when, wait=wait))
    same_draws(res, quick("Surv(wait, d) ~ sel(when)", days))
    assert "wait in days; when in days since 1970-01-01" in res.summary().as_text()
    labels = [ax.get_xlabel() for ax in res.plot().axes]
    assert labels[:2] == ["when (date; slopes are per day)", "time (days, log-like scale)"]
    assert res.baseline(pd.to_timedelta([48], unit="h")).time[0] == 2


def test_a_date_is_not_a_duration(frame):
    entry = pd.Timestamp("2020-01-01")
    data = frame.assign(entry=entry, end=entry + pd.to_timedelta(frame.t * 100, unit="D"))
    with pytest.raises(DataError, match="'end' holds dates"):
        quick("Surv(end, d) ~ z", data)
    assert quick("Surv(end - entry, d) ~ z", data).baseline().time.max() == pytest.approx(250)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ sel(log(count))", None, r"'log\(count\)' is infinite in \d+ rows.*log1p"),
        ("y ~ sqrt(z)", None, r"'sqrt\(z\)' is not a number"),
        ("y ~ wild", None, "'wild' is infinite in 1 row, first at index 7"),
        ("y ~ sel(one)", None, "'one' is constant"),
        ("y ~ one", None, "'one' is constant"),
        ("y ~ re(one)", None, "'one' is constant"),
        ("y ~ C(one)", None, r"'C\(one\)' is 1 in every row"),
        ("y ~ x + z + I(x - z)", None, r"'I\(x - z\)' is aliased.*'x', 'z'"),
        ("y ~ log(g)", None, r"'log\(g\)' cannot be evaluated"),
        ("y ~ I(x > 3 & z < 1)", None, "with the brackets"),
        ("y ~ lin(g)", None, "'g' must be numeric"),
        ("y ~ sel(poly(x, 2))", None, "several columns"),
        ("y ~ nothing", None, "0 usable rows.*400 in 'nothing'"),
        ("one ~ x", None, "'one' is constant"),
        ("one ~ x", "binomial", "no failures"),
        ("g ~ x", "gaussian", "'g' holds the categories.*family='ordinal'"),
        ("g ~ x", "binomial", "3 levels"),
        ("I(hit + 1) ~ x", "binomial", "must be 0 or 1, but holds 2"),
        ("u ~ x", "binomial", r"proportions.*cbind\(successes, failures\)"),
        ("cbind(count, hit - 1) ~ x", None, "negative"),
        ("I(count - 1) ~ x", "poisson", "negative"),
        ("w ~ x", "poisson", "whole numbers.*offset"),
        ("w ~ x", "negbin", "whole numbers"),
        ("Surv(t, status) ~ x", None, r"Surv\(t, status == 2\)"),
        ("Surv(t, fate) ~ x", None, r"Surv\(t, fate == 'dead'\)"),
        ("Surv(t, d + hit) ~ x", None, "holds 0, 1, 2"),
        ("Surv(t, fate == 'died') ~ x", None, "no events"),
        ("Surv(z, d) ~ x", None, "negative, and 'z' holds"),
        ("Surv(u, t, d) ~ x", None, "'t' must be later than 'u'"),
        ("Surv(0 * t, d) ~ x", None, "nobody was followed"),
        ("Surv(t, d) ~ z + strata(x)", "weibull", "400 strata"),
        ("Surv(t, d) ~ z + strata(x)", None, "No event has anyone else at risk"),
    ],
)
def test_bad_values(frame, formula, family, message):
    data = frame.assign(one=1, status=frame.d + 1, wild=frame.z, nothing=np.nan)
    data["fate"] = np.where(frame.d, "dead", "alive")
    data.loc[7, "wild"] = -np.inf
    with pytest.raises(DataError, match=message):
        quick(formula, data, family)


def test_dot_skips_constants_and_what_is_used_elsewhere(frame):
    data = frame[["y", "x", "z", "g", "w", "e", "u"]].assign(one=1, empty=np.nan)
    with pytest.warns(GamselWarning, match="leaves out 'empty', 'one'"):
        res = quick("y ~ sel(., k=5) + log(w) - u", data, weights="e")
    assert list(res.selection().index) == ["x", "z", "g"]
    assert res.design["nonlin(x)"].shape == (400, 3)


@pytest.mark.parametrize(
    "make",
    [
        *(lambda d, m=m: np.floor(d.u * m) for m in (3, 4, 10)),
        lambda d: d.v * (d.u > 0.93),
        lambda d: d.v + 40 * (d.u > 0.5),
    ],
)
def test_few_values_mostly_zeros_and_gaps(frame, make):
    a = make(frame)
    data = frame.assign(a=a, y=frame.z + 2 * (a - a.mean()) / a.std())
    res = gamsel.fit("y ~ sel(a)", data, seed=1, chains=2)
    assert res.params["a"] * a.std() == pytest.approx(2, abs=0.2)
    assert np.isfinite(res.effect("a")).all(axis=None)


def test_outlier_warns_and_the_remedies_do_not(frame):
    data = frame.assign(x=frame.x.where(frame.index > 0, 9999))
    with (
        pytest.warns(GamselWarning, match="'x' has no rows between 79.83 and 9999"),
        pytest.warns(GamselWarning, match="of 'x' lie in one knot interval.*bs='auto'.*log"),
    ):
        quick("y ~ sel(x, bs='ps')", data)
    assert quick("y ~ sel(x)", data).selection().verdict["x"] == "nonlinear"


def test_numeric_identifier_under_the_dot_and_weights_that_sum_to_one(frame):
    data = frame[["y", "z"]].assign(patient_id=range(1, 401))
    with pytest.warns(GamselWarning, match=r"'patient_id' \(1, 2, ...\).*identifier"):
        quick("y ~ sel(.)", data)
    assert list(quick("y ~ sel(.) - `patient_id`", data).selection().index) == ["z"]
    with pytest.warns(GamselWarning, match="weights add up to 20,"):
        quick("y ~ z", data, weights=np.full(400, 0.05))


def test_near_copies(frame):
    with (
        pytest.warns(GamselWarning, match="'x', 'copy' matter together"),
        pytest.warns(GamselWarning, match=r"share their inclusion.*lin\(x\) and lin\(copy\)"),
    ):
        quick("y ~ sel(x) + sel(copy) + sel(z)", frame.assign(copy=frame.x + frame.u))


@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize("response", ["y", "Surv(t, d)"])
def test_units_change_nothing(frame, response, factor):
    formula, options = f"{response} ~ z + hit + sel(x) + sel(d2) + spat(u, v, k=4)", {"draws": 800}
    data = frame.assign(d2=frame.sex == "m").astype({"d2": float})
    scaled = data.assign(**{n: data[n] * factor for n in ["y", "t", "z", "hit", "d2", "u", "v"]})
    a, b = quick(formula, data, **options), quick(formula, scaled.assign(x=data.x + 1e9), **options)
    units = np.array([1 / factor] * 2 + [1, 1 / factor])
    assert_same_posterior(a, b, np.append(1, units) * factor if response == "y" else units)
    expected = a.prior_scales * (factor**2 if response == "y" else 1)
    np.testing.assert_allclose(b.prior_scales, expected, rtol=0.03)


def test_unused_and_emptied_levels_are_dropped(frame):
    g = pd.Categorical(frame.g, categories=["unused", "c", "b", "a"])
    res = quick("y ~ g + z", frame.assign(g=g, z=frame.z.where(frame.g != "b")))
    assert list(res.params.index) == ["Intercept", "g[T.a]", "z"]


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("I(z > 0) ~ z", "'z'"),
        ("I(z > 0) ~ sel(z)", "'z'"),
        ("I(z + 3 * u > 1) ~ z + u", "the covariates together"),
        ("I((hit == 1) & (g != 'a')) ~ g", "g = 'a'"),
        ("Surv(t, d * (g != 'b')) ~ sel(g)", "g = 'b'"),
    ],
)
def test_separation(frame, formula, named):
    data = frame[:60] if "together" in named else frame
    with pytest.warns(GamselWarning, match=f"separated by {named}.*prior sets"):
        res = quick(formula, data, draws=200, warmup=100)
    assert np.isfinite([*res.params, *res.bse, *res.fittedvalues]).all()


def test_no_noise(frame):
    with pytest.warns(GamselWarning, match="exactly, so the prior sets"):
        res = gamsel.fit("y ~ sel(x) + sel(z) + sel(g)", frame.assign(y=3 * frame.x), seed=1)
    assert res.params["x"] == pytest.approx(3, abs=1e-5)
    assert list(res.selection().verdict) == ["linear", "none", "none"]


@pytest.mark.parametrize("response", ["y", "hit", "Surv(t, d)"])
@pytest.mark.filterwarnings("ignore:The response is")
def test_more_columns_than_rows(frame, response):
    formula = f"{response} ~ sel(x) + sel(z) + spat(u, v)"
    res = quick(formula, frame[:25], "binomial" if response == "hit" else None, draws=100)
    assert np.isfinite([*res.params, *res.bse, *res.inclusion, *res.fittedvalues]).all()


def test_second_level_is_the_success(frame):
    outcome = np.where(frame.hit, "yes", "no")
    res = quick("r ~ z + sex", frame.assign(r=outcome))
    same_draws(res, quick("hit ~ z + sex", frame, "binomial"))
    assert "r = 'yes' (against 'no')" in res.summary().as_text()
    reverse = quick("r ~ z + sex", frame.assign(r=pd.Categorical(outcome, ["yes", "no"])))
    same_draws(reverse, quick("I(hit == 0) ~ z + sex", frame))


def test_a_better_family_is_named(frame):
    with pytest.warns(GamselWarning, match="family='binomial'"):
        quick("hit ~ z", frame)
    with pytest.warns(GamselWarning, match="overdispersed.*family='negbin'"):
        res = quick("spread ~ sel(x) + g + sex + log(w)", frame, "poisson")
    assert "overdispersed" in res.summary().as_text()
    assert quick("hit ~ z", frame, "gaussian").model.family.name == "gaussian"


def test_rare_level_without_events_covers_zero(rng):
    data = {"rare": np.arange(1000) < 10, "y": (rng.random(1000) < 0.05) & (np.arange(1000) >= 10)}
    with pytest.warns(GamselWarning, match="prior sets"):
        lower, upper = gamsel.fit("y ~ rare", data, seed=1, chains=2).conf_int().loc["rare"]
    assert lower < 0 < upper


def test_plain_interaction_leaves_the_slope_its_meaning(frame):
    data = frame.assign(y=frame.u + frame.x / 10)
    res = quick("y ~ sel(x) + sex + x:sex", data, draws=200)
    assert list(res.params.index) == ["Intercept", "sex[T.m]", "x:sex[T.m]", "x"]
    assert res.selection().verdict["x"] == "linear"
    assert res.params["x"] == pytest.approx(0.1, abs=0.005)
    assert "z:g[T.b]" in quick("y ~ sel(g) + z + z:g", frame).params


def test_cbind_weights_and_expanded_rows_are_one_posterior(frame):
    counts = frame[:80].assign(s=frame["count"].clip(upper=3), f=frame.hit + (frame.z > 0))
    both = pd.concat(
        [counts.assign(r=1, n=counts.s), counts.assign(r=0, n=counts.f)], ignore_index=True
    )
    right, options = "sel(x, k=6) + sel(g) + z + sex", {"family": "binomial", "draws": 600}
    tried = counts[counts.s + counts.f > 0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The successes vary")
        first, *others = (
            quick(f"r ~ {right}", both.loc[both.index.repeat(both.n)], **options),
            quick(f"r ~ {right}", both, weights="n", **options),
            quick(f"cbind(s, f) ~ {right}", counts, **options),
            quick(f"s / (s + f) ~ {right}", tried, weights=tried.s + tried.f, **options),
        )
    for other in others:
        np.testing.assert_allclose(other.prior_scales, first.prior_scales, rtol=1e-5)
        assert_same_posterior(first, other)


@pytest.mark.parametrize("response", ["y", "count", "Surv(t, d)", "Surv(ceil(4 * t), d)"])
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")
def test_weights_are_frequencies(frame, response):
    data = frame[:150].assign(n=frame.site % 4)
    options = {"family": "poisson" if response == "count" else None, "draws": 600}
    formula = f"{response} ~ sel(x, k=6) + z"
    weighted = quick(formula, data, weights="n", **options)
    expanded = quick(formula, data.loc[data.index.repeat(data.n)], **options)
    np.testing.assert_allclose(weighted.prior_scales, expanded.prior_scales, rtol=0.03)
    assert_same_posterior(weighted, expanded)
    np.testing.assert_allclose(weighted.bse, expanded.bse, rtol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be from 4"),
        ({"draws": 100.5}, "draws must be a whole number"),
        ({"draws": 10**7, "chains": 1000}, "GB of memory.*fewer draws"),
        ({"chains": 0}, "chains"),
        ({"warmup": -1}, "warmup"),
        ({"seed": "one"}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"sampler": "iwl"}, "Did you mean 'iwls'"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"family": "cox"}, "needs the response Surv"),
        ({"missing": "keep"}, "missing"),
        ({"prior": "ssgl"}, "gamsel.Prior"),
        ({"weights": "z"}, "from 0"),
        ({"weights": "ee"}, "Did you mean 'e'"),
        ({"weights": "g"}, "must be numeric"),
        ({"weights": np.ones(3)}, "3 values.*400 rows"),
        ({"weights": np.zeros(400)}, "0 usable rows"),
        ({"weights": pd.Series(np.ones(400), range(400, 0, -1))}, "index differs"),
    ],
)
def test_bad_arguments(frame, options, message):
    with pytest.raises(GamselError, match=message):
        quick("y ~ sel(x)", frame, **options)


def test_bad_containers(frame):
    for data, message in (
        ("data.csv", "a path, and gamsel reads no files"),
        (frame.to_numpy(), "not ndarray"),
        ({"y": [1, 2, 3], "x": [1, 2]}, "equally long"),
        (pd.concat([frame, frame.x], axis=1), "2 columns named 'x'"),
        ({"y": [1, 2], "x": [[1], [2, 3]]}, "one value per row"),
        (frame[:0], "0 usable rows"),
    ):
        with pytest.raises(DataError, match=message):
            quick("y ~ x", data)


def test_a_model_too_large_for_memory(frame, monkeypatch):
    monkeypatch.setattr(gamsel.core._options, "_memory", lambda: 3e6)
    with pytest.raises(GamselError, match="GB of memory, and the limit"):
        quick("y ~ sel(x, k=200) + sel(z, k=200)", frame)


def test_statsmodels_family_with_another_link(frame):
    import statsmodels.api as sm

    with pytest.raises(GamselError, match="cauchy link"):
        quick("hit ~ x", frame, sm.families.Binomial(sm.families.links.Cauchy()))


def test_huge_integer_labels_stay_distinct(frame):
    res = quick("y ~ re(id)", frame.assign(id=2**60 + frame.site))
    assert res.design["re(id)"].shape == (400, 8)


def test_surv_with_a_named_time_is_read_as_in_r(frame):
    named, usual = (quick(f"Surv({parts}) ~ x", frame) for parts in ("d, time=t", "t, d"))
    assert named.params.equals(usual.params)
