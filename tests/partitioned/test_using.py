"""What a Dask frame is refused for, and what its fit offers."""

import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset
import pyarrow.parquet
import pytest
from partitioned.cohorts import lazy
from support import caught, quick

import gamsel
from gamsel import DataError, GamselError, GamselWarning

pytestmark = pytest.mark.usefixtures("small_sample")


@pytest.fixture
def unreadable(many):
    def fail(frame):
        raise AssertionError("A partition was read.")

    return lazy(many).map_partitions(fail, meta=many[:0])


@pytest.fixture
def fitted(many):
    return gamsel.fit("Surv(t, d) ~ sel(x) + z + g", lazy(many), seed=1, chains=2)


@pytest.mark.parametrize(
    ("formula", "options", "named"),
    [
        ("y ~ x", {"cluster": "site"}, "cluster="),
        ("y ~ x", {"subject": "site"}, "subject="),
        ("y ~ x", {"sampling_strata": "site"}, "sampling_strata="),
        ("y ~ x", {"weights": np.ones(30_000)}, "weights= takes the name"),
        ("y ~ z", {"missing": "impute"}, "missing='impute'"),
        ("y ~ x", {"sampler": "iwls"}, "iwls"),
        ("y ~ re(site) + re(site, slope=x)", {}, "correlated=False"),
        ("y ~ re(site, curve=x)", {}, "a curve for each group"),
        ("d ~ x + strata(site)", {}, "matched sets"),
        ("Surv(t, d) ~ x + tv(x)", {}, r"tv\(\)"),
        ("Surv(t, grade) ~ x", {"family": "competing"}, "competing"),
        ("Surv(t, d) ~ x", {"family": gamsel.Cox(baseline="partial")}, "partial likelihood"),
        ("y ~ xx", {}, "Did you mean 'x'"),
        ("y ~ x", {"weights": "ww"}, "Did you mean 'w'"),
        ("y ~ x", {"family": "gausian"}, "Did you mean 'gaussian'"),
    ],
)
def test_what_is_not_served_is_refused_before_any_pass(formula, options, named, unreadable):
    with pytest.raises(GamselError, match=named):
        gamsel.fit(formula, unreadable, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ re(u)", "'u' has over 1,000 levels"),
        ("y ~ I(x.cumsum())", "depends on the other rows"),
        ("I(y - y.mean()) ~ x", "summarises the rows"),
        ("scale(y) ~ x", "summarises the rows"),
    ],
)
def test_what_only_the_rows_can_show_is_refused_too(formula, message, many):
    with pytest.raises(GamselError, match=message):
        quick(formula, lazy(many))


@pytest.mark.parametrize("rows", [3000, 30_000])
@pytest.mark.parametrize(
    ("formula", "options", "column", "value", "message"),
    [
        ("y ~ sel(x)", {}, "x", np.inf, "'x' is infinite in 1 row"),
        ("y ~ log(e)", {}, "e", 0.0, r"'log\(e\)' is infinite"),
        ("y ~ x", {"weights": "e"}, "e", -1.0, "weights say how often"),
        ("y ~ x", {"missing": "raise"}, "x", np.nan, "Values are missing: 1 in 'x'"),
        ("count ~ x", {"family": "poisson"}, "count", -2, "The response 'count' does not suit"),
        ("Surv(t, d) ~ x", {}, "d", 2, "The event indicator 'd' must be 0 or 1"),
        ("Surv(entry, t, d) ~ x", {}, "entry", 0.0, "'t' must be later than 'entry'"),
    ],
)
def test_a_bad_value_is_named_with_its_partition(
    rows, formula, options, column, value, message, many
):
    data, place = many[:rows].copy(), rows * 7 // 10
    data.loc[place, column] = data.t[place] if column == "entry" else value
    with pytest.raises(DataError, match=f"^In partition 3: {message}"):
        quick(formula, lazy(data), **options)


def test_advice_on_text_names_dask_s_converter(many):
    rows = lazy(many.assign(w=(many.site / 2).astype(str)))
    with pytest.raises(DataError, match=r"numbers as text.*dd\.to_numeric\("):
        quick("y ~ w", rows)
    assert quick("y ~ w", rows.assign(w=dd.to_numeric(rows.w))).nobs == len(many)


def test_alike_neighbours_in_the_files_are_warned_of(many, rng):
    data = many.assign(y=many.x + rng.normal(size=len(many)) + rng.normal(size=100).repeat(300))
    _, warnings = caught(gamsel.fit, "y ~ x", lazy(data), seed=1)
    assert [text for text in warnings if "kept sample: Rows that are neighbours" in text]


@pytest.mark.parametrize("as_dask", [False, True])
def test_a_level_that_the_checked_rows_barely_hold_is_not_called_noisy(as_dask, many, rng):
    data = many.assign(
        g=rng.choice(["a", "b", *"cdefghij"], len(many), p=[0.496] * 2 + [0.001] * 8)
    )
    data["y"] = data.x + np.exp(0.9 * data.z) * rng.normal(size=len(data))
    _, (warning,) = caught(
        gamsel.fit, "y ~ sel(x) + z + g", lazy(data) if as_dask else data, seed=1
    )
    assert "interval of z" in warning and "g[" not in warning and "more." not in warning


def test_a_fault_of_all_rows_blames_no_partition(many):
    with pytest.raises(DataError, match="^The response 'y' is constant"):
        quick("y ~ x", lazy(many.assign(y=1.0)))
    with pytest.raises(DataError, match="^The data have 0 usable rows.*30,000 in 'x'"):
        quick("y ~ x", lazy(many.assign(x=np.nan)))


def test_rows_that_change_between_passes_are_noticed(many):
    reads = []

    def shrinking(frame):
        reads.append(len(reads))
        return frame[len(reads) :]

    with pytest.raises(DataError, match="must not change"):
        quick("y ~ x", lazy(many).map_partitions(shrinking, meta=many[:0]))


def test_only_the_columns_in_use_are_read(many, tmp_path):
    many[["y", "x", "u"]].to_parquet(path := tmp_path / "rows.parquet")
    unused = pyarrow.parquet.read_metadata(path).row_group(0).column(2)
    with path.open("r+b") as file:
        file.seek(unused.dictionary_page_offset)
        file.write(bytes(2000))
    assert quick("y ~ x", dd.read_parquet(path)).nobs == len(many)
    with pytest.raises(OSError):
        quick("y ~ x + u", dd.read_parquet(path))


def test_each_message_for_unread_data_has_a_line_that_works(many, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    many[:500].to_parquet("rows.parquet")
    many[:500].to_csv("rows.csv")
    sources = ["rows.parquet", tmp_path / "rows.csv", pl.scan_parquet("rows.parquet")]
    sources += [
        pyarrow.dataset.dataset("rows.parquet"),
        pyarrow.parquet.ParquetDataset("rows.parquet"),
    ]
    for data in sources:
        with pytest.raises(DataError) as error:
            gamsel.fit("y ~ x", data)
        lines = re.findall(r"[Pp]ass ([\w.]+\(.*?\))", str(error.value))
        names = {"pd": pd, "dd": dd, "data": data, "path": "rows.parquet"}
        assert [quick("y ~ x", eval(line, names)).nobs for line in lines] == [500, 500]


def test_progress_is_shown_by_pass(many, capsys):
    res = quick("hit ~ x", lazy(many), progress=True)
    passes = int(re.search(r"read (\d+) times", res.summary().as_text())[1])
    shown = set(re.findall(r"Pass (\d+) over 5 partitions", capsys.readouterr().err))
    assert shown == {str(k + 1) for k in range(passes)}


def test_the_fit_is_ordinary_and_says_what_uses_the_sample(fitted, many, tmp_path):
    text = " ".join(fitted.summary().as_text().split())
    assert "29,950 used; 50 dropped" in text and "approximated by a quadratic" in text
    assert "on the kept sample" in text and "Laplace approximation is close" in text
    assert fitted.plot().axes and "29,950 rows" in repr(fitted)
    fitted.save(tmp_path / "fit")
    for copy in (gamsel.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fitted))):
        assert copy.summary().as_text() == fitted.summary().as_text()
        assert copy.predict(many[:5]).equals(fitted.predict(many[:5]))
        with pytest.raises(GamselError, match="does not hold its Dask frame"):
            copy.model.fit()
    for method in ("residuals", "concordance", "kaplan_meier", "importance"):
        with pytest.warns(GamselWarning, match=r"kept sample of [\d,]+ of the 29,950 rows"):
            getattr(fitted, method)()
    for method in (fitted.loo, fitted.stability, fitted.prior_sensitivity, fitted.validate):
        with pytest.raises(GamselError, match="needs every row"):
            method()
    with pytest.raises(GamselError, match="needs every row"):
        gamsel.compare(fitted, fitted)
    assert fitted.validate(many[400:2400]).at["concordance", "mean"] > 0.65


def test_averages_over_the_sample_stand_for_all_rows(many):
    """The sample holds far more than its share of the rare successes."""
    data = many.assign(hit=many.y > 3.5)
    res = gamsel.fit("hit ~ x + z", lazy(data, "hit"), seed=1, chains=1)
    average, warnings = caught(res.avg_predictions)
    assert "kept sample" in warnings[0]
    truth = data.dropna().hit.mean()
    assert abs(average["mean"].item() - truth) < 0.5 * average.mean_se.item()


def test_predictions_for_a_dask_frame_are_lazy(fitted, many, unreadable):
    assert isinstance(fitted.predict(unreadable), dd.Series)
    rows = many[:900].copy()
    for which in ("mean", "terms"):
        found = fitted.predict(lazy(rows), which).compute()
        np.testing.assert_allclose(found, fitted.predict(rows, which))
        assert found.index.equals(rows.index)
    assert fitted.predict(lazy(rows.drop(columns="x")), exclude="x").count().compute() == 850
    with pytest.raises(DataError, match="no column 'x'"):
        fitted.predict(unreadable.drop(columns="x"))
    rows.loc[800, "g"] = "new"
    with pytest.raises(DataError, match="In partition 4: 'g' has the level 'new'"):
        fitted.predict(lazy(rows)).compute()
    with pytest.raises(DataError, match=r"Dask frame is taken by.*compute\(\)"):
        fitted.survival(unreadable)
