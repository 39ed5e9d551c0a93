"""Weights and subjects count in every average over rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import caught, quick, split_rows

import gamsel
from gamsel import GamselError, GamselWarning


@pytest.mark.parametrize(
    "term",
    [
        *(
            "scale(x)",
            "center(x)",
            "standardize(x)",
            "scale(x, center=30)",
            "scale(bs(x, df=4))",
            "poly(x, 3)",
        ),
        *("bs(x, df=6)", "cr(x, df=3, constraints='center')", "I(x - mean(x))", "I(x / x.std())"),
        *("I(x / np.std(x))", "I(x / np.var(x, ddof=1))", "I(x > x.median())", "I(x / x.sum())"),
        *(
            "I(x > np.percentile(x, 30))",
            "I(x - max(x))",
            "I(x * len(x))",
            "I(x - mean(scale(x)^2))",
        ),
        *(
            "pd.cut(x, quantile(x, [0, 0.4, 1]), include_lowest=True)",
            "bs(x, knots=x.quantile([0.5]))",
        ),
    ],
)
def test_transforms_learn_from_the_repeated_rows(frame, term):
    data = frame[:60].assign(n=1 + 4 * (frame.x > 60))
    expanded = data.loc[data.index.repeat(data.n)]
    counts = data.assign(s=data.n * data.hit, f=data.n * (1 - data.hit))
    models = [
        gamsel.GAM.from_formula(f"hit ~ {term}", expanded, "binomial"),
        gamsel.GAM.from_formula(f"hit ~ {term}", data, "binomial", weights="n"),
        gamsel.GAM.from_formula(f"cbind(s, f) ~ {term}", counts),
    ]
    designs = [model._spec.design for model in models]
    expected, *others = (d.plain.raw(d.read(data, d.covariates).columns) for d in designs)
    for columns in others:
        np.testing.assert_allclose(columns, expected, atol=1e-10)


def test_a_summary_that_cannot_be_weighted_says_so(frame):
    context = {"middle": lambda x: x.mean()}
    with pytest.warns(GamselWarning, match="without their weights"):
        quick("y ~ I(x - middle(x))", frame, weights="site", context=context)
    assert quick("y ~ I(x - middle(x))", frame, context=context).nobs == 400


def test_weights_for_standardising(frame):
    data = frame[:80].assign(n=1 + 9 * (frame.g == "c"))
    res = quick("Surv(t, d) ~ g", data, weights="n")
    each = res.survival(data, [1])["mean"]

    def mean(rows, **options):
        return res.survival(rows, [1], standardize=True, **options)["mean"][0]

    for found in (mean(None), mean(data), mean(data.drop(columns="n"), weights=data.n)):
        assert found == pytest.approx(np.average(each, weights=data.n))
    assert mean(data, weights="e") == pytest.approx(np.average(each, weights=data.e))
    assert mean(data, weights=1) == mean(None, weights=1) == pytest.approx(each.mean())
    assert mean(data[["g"]][:5]) == pytest.approx(each[:5].mean())  # another cohort needs none
    with pytest.warns(GamselWarning, match="fitted with weights.*weights=1 to confirm"):
        mean(data[["g"]])
    with pytest.raises(GamselError, match="standardize=True"):
        res.survival(data, weights="n")
    with pytest.raises(GamselError, match="weight of zero"):
        mean(data.assign(n=0))


def test_a_subject_counts_once_however_many_rows_it_has(frame, rng):
    whole = frame[frame.g != "c"].assign(start=0.0, stop=frame.t, id=lambda d: -1 - d.index)
    data = pd.concat([whole, split_rows(frame[frame.g == "c"], rng)], ignore_index=True)
    res = quick("Surv(start, stop, d) ~ g", data, subject="id")
    expected = res.survival(frame, [1])["mean"].mean()
    for rows in (None, data, data[["g", "id"]]):
        assert res.survival(rows, [1], standardize=True)["mean"][0] == pytest.approx(expected)


def test_loo_takes_out_no_more_than_a_row_holds(rng):
    x = np.append(4, rng.normal(size=59))
    y = np.append(0, x[1:] + rng.normal(size=59))
    res = quick("y ~ x", {"x": x, "y": y}, weights=np.append(0.05, np.ones(59)), draws=2000)
    line, scale = np.polyfit(x[1:], y[1:], 1), np.std(x[1:]) ** 2 * 59
    variance = np.sum((y[1:] - np.polyval(line, x[1:])) ** 2) / 57
    spread = np.sqrt(variance * (1 + 1 / 59 + (4 - x[1:].mean()) ** 2 / scale))
    exact = stats.t(57, np.polyval(line, 4), spread).logpdf(0)
    assert res.loo().elpd_i[0] == pytest.approx(exact, abs=0.3)


@pytest.mark.parametrize("scale", [lambda w: w, np.round, lambda w: 10 * w / w.sum()])
def test_survey_weights_warn_and_the_remedy_gives_honest_errors(rng, scale):
    import statsmodels.formula.api as smf

    data = pd.DataFrame(rng.normal(size=(1500, 2)), columns=["x", "y"])
    w = scale(rng.uniform(20, 240, 1500))
    res, (message,) = caught(quick, "y ~ x", data, weights=w)
    assert "Pass them as sampling_weights=" in message
    assert "weights add up to" in res.summary().as_text()
    mended = quick("y ~ x", data, sampling_weights=w, draws=1000)
    robust = smf.wls("y ~ x", data, weights=w).fit(cov_type="HC1")
    np.testing.assert_allclose(mended.bse, robust.bse, rtol=0.12)


def test_weights_that_add_up_to_one_are_no_frequencies(frame):
    shares = frame.w / frame.w.sum()
    with pytest.raises(gamsel.DataError, match="add up to 1.*sampling_weights="):
        quick("y ~ x", frame, weights=shares)
    scaled, raw = (quick("y ~ x", frame, sampling_weights=w).params for w in (shares, frame.w))
    np.testing.assert_allclose(scaled, raw, rtol=1e-5)


def test_whole_survey_weights_on_categorical_answers(frame, rng):
    with pytest.warns(GamselWarning, match="weights add up to"):
        quick("hit ~ sex", frame, "binomial", weights=rng.integers(2000, 90_000, 400, np.int32))


def test_a_large_table_of_counts_stays_quiet(rng):
    table = pd.MultiIndex.from_product([range(40), [0, 1]], names=["age", "y"]).to_frame(
        index=False
    )
    res = quick("y ~ age", table, "binomial", weights=rng.integers(500, 600, 80))
    assert "weights add up" not in res.summary().as_text()


def test_compare_refuses_other_rows_with_the_same_responses(rng):
    y = np.repeat([0, 1], 60)
    data = pd.DataFrame({"y": y, "a": y + rng.normal(size=120), "b": y + rng.normal(size=120)})
    gaps = data.assign(a=data.a.where(data.index != 0), b=data.b.where(data.index != 59))

    def fit(term, rows):
        return quick(f"y ~ {term}", rows, "binomial", draws=300)

    with pytest.raises(GamselError, match="different rows"):
        gamsel.compare(fit("a", gaps), fit("b", gaps))
    with pytest.warns(GamselWarning, match="differ in the values of 'a'"):
        gamsel.compare(fit("a", data), fit("a", data.assign(a=np.roll(data.a, 1))))
    relabelled = data.set_axis(data.index + 1000)
    assert len(gamsel.compare(fit("a", data), fit("a + b", relabelled))) == 2
    assert len(gamsel.compare(fit("a", gaps.dropna()), fit("b", gaps.dropna()))) == 2
