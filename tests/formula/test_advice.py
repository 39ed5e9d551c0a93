"""Messages name the likely cause, and their remedies give the right answer when followed."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import caught, quick, real_data

from gamsel import DataError, FormulaError, GamselError


def refusal(*args, **options):
    with pytest.raises(GamselError) as raised:
        quick(*args, **options)
    return str(raised.value)


@pytest.fixture
def exposed(rng):
    """z has no effect, but goes with short exposures."""
    z = rng.integers(2, size=1500)
    exposure = np.where(z, rng.uniform(0.02, 0.3, 1500), rng.uniform(1, 5, 1500))
    return pd.DataFrame({"z": z, "e": exposure, "y": rng.poisson(2 * exposure)})


def test_zero_exposure_is_removed_and_not_shifted(exposed):
    data = exposed.assign(e=exposed.e.where(exposed.index > 9, 0))
    message = refusal("y ~ z + offset(log(e))", data, "poisson")
    assert "remove those rows" in message
    assert "log1p" not in message
    res = quick("y ~ z + offset(log(e))", data[data.e > 0], "poisson", draws=300)
    assert abs(res.params["z"]) < 3 * res.bse["z"]


@pytest.mark.parametrize("offset", ["e", "e * 1000", "`person years`"])
def test_forgotten_logarithm_names_the_offset(exposed, offset):
    data = exposed.assign(**{"person years": 1e4 * exposed.e})
    formula = f"y ~ sel(z) + offset({offset})"
    if offset == "e":
        message = caught(quick, formula, data, "poisson")[1][0]
    else:
        message = refusal(formula, data, "poisson")
    advised = re.search(r"write (offset.*)\.$", message)[1]
    res = quick(f"y ~ z + {advised}", data, "poisson", draws=300)
    assert abs(res.params["z"]) < 3 * res.bse["z"]


def test_forgotten_logarithm_among_zero_exposures():
    ships = real_data("MASS", "ships")
    assert "offset(log(service / 1000))" in refusal(
        "incidents ~ type + offset(service / 1000)", ships, "poisson"
    )
    messages = caught(quick, "incidents ~ type + offset(service / 5000)", ships, "negbin")[1]
    assert "offset(log(service / 5000))" in messages[0]


def test_quasi_families_and_rounded_proportions(frame):
    assert "'negbin'" in refusal("count ~ z", frame, "quasipoisson")
    data = frame.assign(
        n=7, p=(frame["count"].clip(upper=7) / 7).round(2), s=frame["count"].clip(upper=7)
    )
    advised = re.search(r"write (cbind.*) for", refusal("p ~ z", data, "binomial", weights="n"))[1]
    followed, expected = (
        caught(quick, f"{left} ~ z", data)[0] for left in (advised, "cbind(s, n - s)")
    )
    assert followed.params.equals(expected.params)


def test_a_value_below_a_limit_is_not_coerced_away(frame):
    message = refusal("y ~ a", frame.assign(a=frame.x.astype(str).where(frame.x > 40, "<LOD")))
    assert "'<LOD' is not missing at random" in message


def test_an_offset_logged_beforehand_stays_quiet(exposed):
    data = exposed.assign(size=np.log(1000 * exposed.e))
    assert caught(quick, "y ~ z + offset(size)", data, "poisson")[1] == []


@pytest.mark.parametrize(
    ("habit", "advice", "written"),
    [
        ("pspline(x)", "s(x)", None),
        ("ns(x, df=4)", "cr(x, df=4)", None),
        ("cluster(g)", "Pass cluster='column'", "x"),
        ("frailty(g)", "re(g, select=False)", None),
        ("s(g, bs='re')", "re(g, select=False)", None),
        ("s(x, bs='cc')", "s(x, period=24)", None),
        ("t2(x, z)", "te(x, z)", "te(x, z, k=c(4, 4))"),
        ("s(x, bs='cr')", "bs='os'", "s(x, bs='os')"),
        ("s(x, k=5, fx=TRUE)", "cr(x, df=4)", None),
        ("tt(x)", "tv(x)", None),
        ("as.factor(g)", "C(g)", None),
        ("relevel(g, 'b')", "C(g, Treatment('level'))", "C(g, Treatment('b'))"),
        ("cut(x, 3)", "pd.cut(x, [0, 50, 100])", None),
        ("I(x / sd(x))", "std(x, ddof=1)", "I(x / std(x, ddof=1))"),
        ("I(g %in% c('a', 'b'))", "g.isin(['a', 'b'])", None),
        ("as.numeric(hit)", "x.astype(float)", None),
    ],
)
def test_habits_from_r(frame, habit, advice, written):
    assert advice in refusal(f"Surv(t, d) ~ {habit}", frame)
    assert quick(f"Surv(t, d) ~ {written or advice}", frame, draws=4).nobs == 400


TABLE = "y,x,g\n" + "".join(f"{i % 7}.5,-0.0{i + 10},{'ab'[i % 2]}\n" for i in range(30))


@pytest.mark.parametrize(
    ("text", "cause", "options"),
    [
        (TABLE.replace(",", ";"), "wrong separator.*sep=';'", {"sep": ";"}),
        (TABLE.replace(",", "\t"), r"wrong separator.*sep='\\t'", {"sep": "\t"}),
        (
            TABLE.replace(",", ";").replace(".", ","),
            "sep=';'.*decimal=','",
            {"sep": ";", "decimal": ","},
        ),
        ("Trial of 2020\n" + TABLE, "title above its header.*skiprows", {"skiprows": 1}),
        ("Trial of 2020,,\n" + TABLE, "title above its header.*skiprows", {"skiprows": 1}),
        (TABLE.partition("\n")[2], "no header", {"header": None, "names": ["y", "x", "g"]}),
        (
            TABLE.replace("\n", "\nkg,mm,\n", 1),
            r"one row has 'kg'.*skiprows=\[1\]",
            {"skiprows": [1]},
        ),
        (
            TABLE.replace("\n", "\n,mm,\n", 1),
            r"one row has 'mm'.*skiprows=\[1\]",
            {"skiprows": [1]},
        ),
        (TABLE.replace("\n", "\nkg,mm,-\n", 1), "such as 'kg'.*row of units", {"skiprows": [1]}),
    ],
    ids=range(9),
)
def test_misread_files(text, cause, options):
    assert re.search(cause, refusal("y ~ x + g", pd.read_csv(io.StringIO(text))))
    mended, expected = pd.read_csv(io.StringIO(text), **options), pd.read_csv(io.StringIO(TABLE))
    assert quick("y ~ x + g", mended).params.equals(quick("y ~ x + g", expected).params)


@pytest.mark.parametrize(
    ("form", "remedy"),
    [("{:,.1f}", "thousands=','"), ("{:.0f}%", "bare numbers"), ("<{:.0f}", "bare")],
)
def test_coercing_is_not_advised_where_it_would_lose_numbers(frame, form, remedy):
    message = refusal("y ~ a", frame.assign(a=(100 * frame.x).map(form.format)))
    assert remedy in message
    assert "coerce" not in message


@pytest.mark.parametrize("labels", [("survived", "died"), ("alive", "dead"), (1, 2)])
def test_the_suggested_event_is_the_event(frame, labels):
    data = frame.assign(**{"the end": np.array(labels)[frame.d]})
    advised = re.search(r"as in (Surv\(.*?\))", refusal("Surv(t, `the end`) ~ z", data))[1]
    assert quick(f"{advised} ~ z", data).params.equals(quick("Surv(t, d) ~ z", data).params)


def test_unknown_words_for_the_event_are_not_guessed(frame):
    message = refusal("Surv(t, g) ~ z", frame[frame.g != "c"])
    assert "Surv(t, g == 'a') or Surv(t, g == 'b')" in message
    assert "== 1) or Surv(t, code == 2) or" in refusal(
        "Surv(t, code) ~ z", frame.assign(code=1 + frame.site % 3)
    )
    assert "code == 1 or code == 2" in refusal(
        "code ~ z", frame.assign(code=1 + frame.hit), "binomial"
    )


def test_matched_sets_are_not_sent_to_a_biased_model(frame):
    with pytest.raises(FormulaError, match="matched cases and controls under the binomial"):
        quick("count ~ z + strata(site)", frame, "poisson")
    with pytest.raises(DataError, match=r"Cox\(baseline='partial'\), takes any number"):
        quick("Surv(t, d) ~ z + strata(pair)", frame.assign(pair=frame.index // 2), "weibull")


@pytest.mark.parametrize("shift", [1, 0, -1])
def test_the_suggested_transform_suits_the_values(frame, shift):
    data = frame.assign(a=np.expm1(2 * (frame.z - frame.z.min())) / 100 + shift)
    (message,) = caught(quick, "y ~ sel(a, bs='ps')", data)[1]
    assert caught(quick, "y ~ sel(a, bs='auto')", data)[1] == []
    advised = re.search(r"for example with (\w+)\(\)", message)[1]
    assert caught(quick, f"y ~ sel({advised}(a), bs='ps')", data)[1] == []


def test_an_intercept_per_row_mends_overdispersed_successes(rng):
    x = rng.normal(size=200)
    s = rng.binomial(30, expit(0.5 * x + 0.8 * rng.normal(size=200)))
    data = pd.DataFrame({"x": x, "s": s, "f": 30 - s, "row": range(200)})
    assert "add re() of a row number" in caught(quick, "cbind(s, f) ~ x", data)[1][0]
    res = quick("cbind(s, f) ~ x + re(row)", data, draws=400, warmup=100)
    assert abs(res.params["x"] - 0.5) < 3 * res.bse["x"]
    assert res.bse["x"] == pytest.approx(np.sqrt((0.64 + 0.16) / 200), rel=0.25)


@pytest.mark.parametrize("operator", ":/*+")
def test_arithmetic_on_the_codes_of_groups(frame, operator):
    data = frame.assign(plot=frame.index % 3)
    message = refusal(f"y ~ re(site{operator}plot)", data)
    exec(re.search(r"make a column (.*), and write", message)[1], {"data": data})
    res = quick(f"y ~ {message.rpartition('and write ')[2].rstrip('.')}", data)
    assert res.design["re(both)"].shape == (400, 24)
    assert "strata(site, plot)" in refusal(f"Surv(t, d) ~ strata(site {operator} plot)", data)
    assert quick("y ~ re(10 * site + plot)", data).design["re(10 * site + plot)"].shape == (400, 24)
