"""A guard holds wherever its mechanism does: for every log link, step, or kind of markup."""

import csv
import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from saved import extensions
from support import caught, quick

import gamsel
from gamsel import DataError, GamselError, GamselWarning


@pytest.fixture
def policies(rng):
    years = rng.uniform(0.01, 1, 3000) ** 2
    claims, wait = rng.poisson(1.5 * years), rng.exponential(1 / years)
    cost = rng.gamma(2 * claims + 1e-300, 500) * (claims > 0)
    columns = {"years": years, "claims": claims, "cost": cost, "wait": wait}
    return pd.DataFrame(columns | {"use": rng.gamma(3, years), "x": rng.normal(size=3000)})


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("claims", "poisson"),
        ("claims", "zinb"),
        ("cost", gamsel.Tweedie(1.5)),
        ("cost / 1e6", gamsel.Tweedie(1.5)),
        ("use", gamsel.Gamma()),
        ("use", extensions.Gamma()),
        ("claims > 0", gamsel.Binomial("cloglog")),
        ("Surv(minimum(wait, 2), wait < 2)", "cox"),
    ],
)
def test_an_exposure_without_its_logarithm(response, family, policies):
    def messages(offset):
        formula = f"{response} ~ x + offset({offset})"
        logged = policies.assign(shift=np.log(policies.years) + 10)
        return " ".join(caught(gamsel.GAM.from_formula, formula, logged, family)[1])

    assert "write offset(log(years))" in messages("years")
    assert "offset" not in messages("log(years)") + messages("shift")


def test_a_short_exposure_under_the_complementary_log_log_link(rng):
    data = pd.DataFrame({"x": rng.normal(size=2000), "years": rng.uniform(0.1, 1, 2000)})
    data["y"] = rng.exponential(size=2000) < data.years * np.exp(data.x / 2)
    formula, family = "y ~ x + offset(years)", gamsel.Binomial("cloglog")
    assert "offset(log(years))" in caught(gamsel.GAM.from_formula, formula, data, family)[1][0]


def test_an_offset_that_a_covariate_makes_up_for_is_left_alone(rng):
    data = pd.DataFrame({"x": rng.random(2000), "y": rng.poisson(2, 2000)})
    data["earlier"] = 3 + 2 * data.x
    assert caught(gamsel.GAM.from_formula, "y ~ x + offset(earlier)", data, "poisson")[1] == []


@pytest.mark.parametrize("written", ["rating", "C(word, levels=names)"])
@pytest.mark.parametrize("used", [[0, 1, 3, 4], [1, 2, 3, 4]])
def test_an_unused_category_keeps_its_number(written, used, rng, tmp_path):
    names, x = ["awful", "poor", "fair", "good", "great"], rng.normal(size=800)
    codes = np.array(used)[np.digitize(x + rng.logistic(size=800), [-1, 0, 1.5])]
    rating = pd.Categorical.from_codes(codes, names, ordered=True)
    data = pd.DataFrame({"x": x, "rating": rating, "word": rating.astype(str)})
    quick(f"{written} ~ x", data, "ordinal", context={"names": names}).save(tmp_path / "fit")
    res = gamsel.load(tmp_path / "fit")
    assert res.predict().mean() == pytest.approx(codes.mean() + 1, abs=0.05)
    chances = res.predict(which="prob").mean()
    assert list(chances.index) == names
    np.testing.assert_allclose(chances, np.bincount(codes) / 800, atol=0.02)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    "terms",
    [
        "I(x >= 50)",
        "I(x > 49)",
        "x + I(x >= 50):z",
        "floor(x / 10)",
        "pd.cut(x, [0, 50, 100])",
        "where(x < 50, x, x + 1)",
        "I((x >= 50) * z)",
        "lin(x >= 50)",
    ],
)
def test_a_step_has_no_slope(terms, whole, frame):
    res, _ = caught(quick, f"y ~ {terms}", frame.assign(x=frame.x.round()) if whole else frame)
    with pytest.raises(GamselError, match="has no slope"):
        res.avg_slopes("x")
    with pytest.raises(GamselError, match="has no slope"):
        res.effect("x", derivative=True)


@pytest.mark.parametrize("terms", ["maximum(x - 50, 0)", "log(x) + bs(x, df=5)", "sqrt(x) * z"])
def test_a_bend_has_one(terms, frame):
    res = quick(f"y ~ {terms}", frame)
    moved = caught(res.predict, frame.assign(x=frame.x + 1e-7))[0] - res.predict(frame)
    assert res.avg_slopes("x")["mean"][0] == pytest.approx(moved.mean() / 1e-7, rel=0.01)


def test_a_title_is_text_and_the_tables_pickle(frame):
    data = frame.assign(cause=np.where(frame.u < 0.5, "<script>$_1", "b"))
    res = quick("Surv(t, cause) ~ x", data, gamsel.CompetingRisks(None))
    table = pickle.loads(pickle.dumps(res.summary().tables[1]))
    assert "&lt;script&gt;" in table.as_html().partition("</caption>")[0]
    assert "<script>" not in table.as_html() + table._repr_html_() + table.as_latex_tabular()


def test_a_spreadsheet_runs_no_name(frame):
    res = quick("y ~ `=1+1` + `-x`", frame.assign(**{"=1+1": frame.z, "-x": -frame.w}))
    _, _, *rows = csv.reader(io.StringIO(res.summary().tables[1].as_csv()))
    assert [row[0] for row in rows] == ["Intercept", "'=1+1", "'-x"]
    np.testing.assert_allclose([float(row[1]) for row in rows], res.params, rtol=0.01)


@pytest.mark.parametrize("twin", ["cafe\u0301", "caf\té", "ca\nfé", "\uff43afé"])
def test_levels_that_look_alike_are_named(twin, frame):
    with pytest.warns(GamselWarning, match="differ only in case, spacing, Unicode form"):
        quick("y ~ g", frame.replace({"a": "café", "b": twin}))


@pytest.mark.parametrize("claimed", ["S8000000", "(2000000,)f8", "f8,S8000000"])
def test_a_small_file_cannot_claim_much_memory(claimed, frame, tmp_path):
    quick("y ~ x", frame).save(tmp_path / "good")
    with zipfile.ZipFile(tmp_path / "good") as good, zipfile.ZipFile(tmp_path / "bad", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b'"int64"', f'"{claimed}"'.encode()))
    tracemalloc.start()
    with pytest.raises(GamselError, match="damaged"):
        gamsel.load(tmp_path / "bad")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e7


def test_weights_that_add_up_to_one_are_refused(frame):
    with pytest.raises(DataError, match="add up to 1, .*sampling_weights="):
        quick("y ~ x", frame, weights=np.full(400, 1 / 400))
