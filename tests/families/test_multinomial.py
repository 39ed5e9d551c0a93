"""Unordered categories, against nnet, and each view against the predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from support import assert_same_posterior, caught, from_r, mixed_frame, quick, real_data

import gamsel
from gamsel import DataError, FormulaError, GamselError

STUDIES = {
    "carData BEPS": ("vote ~ age + Europe + Blair + gender", None),
    "carData Womenlf": ("partic ~ hincome + children", None),
    "MASS housing": ("Sat ~ I(Infl == 'High') + I(Cont == 'High')", "Freq"),
}


@pytest.mark.parametrize("study", STUDIES)
def test_real_data_agree_with_nnet(study):
    formula, weights = STUDIES[study]
    res, _ = caught(gamsel.fit, formula, real_data(*study.split()), weights=weights, seed=1)
    table = from_r(study.split()[1], "survreg")
    assert [n.split("~")[0] for n in res.params.index] == [n.split(":")[0] for n in table.index]
    np.testing.assert_array_less(abs(res.params.values - table.estimate), 0.3 * table.se)
    np.testing.assert_allclose(res.bse, table.se, rtol=0.1)


def votes(n=900, seed=0):
    """x bends for b alone, g moves c alone, and z does nothing."""
    data, rng = mixed_frame(n, seed), np.random.default_rng(seed)
    log_odds = np.column_stack([0 * data.x, 1.5 * np.cos(data.x / 10), 1.5 * (data.g == "c") - 0.5])
    chosen = np.argmax(log_odds + rng.gumbel(size=log_odds.shape), axis=1)
    return data.assign(vote=np.array(["a", "b", "c"])[chosen])


@pytest.fixture(scope="module")
def fitted():
    formula = "vote ~ sel(x) + sel(z) + sel(g) + sex"
    return gamsel.fit(formula, votes(), seed=1, draws=500, chains=2)


def test_verdicts_by_category_and_as_a_whole(fitted):
    verdicts = fitted.selection().verdict
    assert verdicts[verdicts != "none"].to_dict() == {
        "x": "nonlinear",
        "g": "present",
        "b~x": "nonlinear",
        "c~g": "present",
    }
    assert "Verdicts for all categories together" in fitted.summary().as_text()


def test_the_whole_has_the_bayes_factor_of_any_category(fitted):
    """With two categories at even odds, three of the four patterns have the effect."""
    columns = [fitted.inclusion.index.get_loc(f"{k}~lin(z)") for k in "bc"]
    none = np.prod(1 - fitted.posterior["inclusion"][..., columns], axis=-1).mean()
    factor = (1 - none) / none / 3
    assert fitted.selection().p_linear["z"] == pytest.approx(factor / (1 + factor))


def test_views_agree(fitted, tmp_path):
    data, at = votes(), [30.0, 50.0, 70.0]
    chances = fitted.predict(data)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    for category in "abc":
        np.testing.assert_allclose(fitted.predict(data, category), chances[category])
    np.testing.assert_allclose(fitted.avg_predictions()["mean"], chances.mean())
    np.testing.assert_allclose(fitted.residuals("response"), pd.get_dummies(data.vote) - chances)
    drawn = fitted.posterior_predictive(draws=200)
    np.testing.assert_allclose([np.mean(drawn == k) for k in range(3)], chances.mean(), atol=0.01)

    linear = np.array([fitted.predict(data.assign(x=x), "linear").mean() for x in at])
    curves = fitted.effect("x", at, reference=30)
    assert curves.category.tolist() == [*"bbbccc"]
    np.testing.assert_allclose(curves["mean"], (linear - linear[0]).T.ravel(), atol=1e-9)
    shown = fitted.effect("x", at, scale="response")["mean"].to_numpy().reshape(3, 3).T
    np.testing.assert_allclose(shown, softmax(np.pad(linear, ((0, 0), (1, 0))), axis=1), atol=0.01)
    np.testing.assert_allclose(fitted.effect("c~x", at, scale="response")["mean"], shown[:, 2])

    fitted.save(tmp_path / "fit", remove_data=True)
    loaded = gamsel.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.predict(data), chances)
    pd.testing.assert_frame_equal(loaded.selection(), fitted.selection())
    pd.testing.assert_frame_equal(
        loaded.effect("x", scale="response"), fitted.effect("x", scale="response")
    )


def test_plots_show_each_category(fitted):
    (ax,) = fitted.plot("x", scale="response").axes
    np.testing.assert_allclose(sum(line.get_ydata() for line in ax.lines[:3]), 1)
    assert [ax.get_title().split(":")[0] for ax in fitted.plot("x").axes] == ["b~x", "c~x"]
    assert len(fitted.plot("x", kind="residuals", residuals="pearson").axes) == 3


def test_two_categories_are_logistic_regression(frame):
    options = {"draws": 1000, "warmup": 100}
    fits = (
        quick("hit ~ lin(z) + sel(g)", frame, f, **options) for f in ("multinomial", "binomial")
    )
    first, second = fits
    np.testing.assert_allclose(first.inclusion, second.inclusion, atol=0.04)
    np.testing.assert_array_less(abs(first.params.values - second.params), 0.15 * second.bse)


def test_weights_are_repeated_rows():
    data = votes(300).assign(n=lambda d: 1 + (d.z > 0))
    options, expanded = {"draws": 1000, "warmup": 100}, data.loc[data.index.repeat(data.n)]
    weighted = quick("vote ~ lin(z) + sex", data, weights="n", **options)
    assert_same_posterior(weighted, quick("vote ~ lin(z) + sex", expanded, **options))


def test_another_reference_gives_the_same_probabilities():
    data, options = votes(), {"draws": 500, "warmup": 100}
    first, second = (
        quick(f"{y} ~ z + g", data, **options) for y in ("vote", "C(vote, Treatment('c'))")
    )
    assert second.params.index[0] == "a~Intercept"
    np.testing.assert_allclose(second.predict()[[*"abc"]], first.predict(), atol=0.012)
    assert abs(gamsel.compare(first, second).elpd_diff).max() < 1


def test_a_category_can_have_its_own_formula():
    res = quick(["vote ~ z", "b ~ sel(x)"], votes(300))
    assert res.params.index.tolist() == ["b~Intercept", "b~x", "c~Intercept", "c~z"]
    assert set(res.effect("x", scale="response").category) == {*"abc"}


def test_a_category_that_a_level_never_has_is_named():
    data = votes(400).query("not (vote == 'a' and g == 'b')")
    assert "no rows of 'a'" in " ".join(caught(quick, "vote ~ g", data)[1])


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("x ~ z", DataError, "2 to 30 categories"),
        ("cbind(hit, d) ~ z", FormulaError, "give each category a row"),
        (["vote ~ z", "a ~ x"], FormulaError, "besides the reference"),
        ("vote ~ z + strata(g)", FormulaError, "'multinomial'"),
        ("vote ~ z + lin(I(2 * z))", FormulaError, "cannot be told apart"),
    ],
)
def test_refusals(formula, error, message):
    with pytest.raises(error, match=message):
        quick(formula, votes(100), "multinomial")


def test_one_predictor_must_be_named(fitted):
    with pytest.raises(GamselError, match="b~linear"):
        fitted.get_prediction(which="linear")
    assert len(fitted.avg_predictions(which="b~linear")) == 1


def test_a_tiny_reference_is_warned_of_and_the_remedy_is_quiet():
    data = votes(400)
    data.loc[[3, 50, 200], "vote"] = "Rare"
    assert "C(y, Treatment(" in " ".join(caught(quick, "vote ~ z", data)[1])
    assert not caught(quick, "C(vote, Treatment('a')) ~ z", data)[1]


def test_the_classifier_keeps_its_labels():
    from gamsel.sklearn import GamselClassifier

    data = votes(300)
    X, y = data[["g"]], data.vote.map({"a": 3, "b": 1, "c": 2})
    model = GamselClassifier("g", random_state=0).fit(X, y)
    assert model.results_.params.index[0] == "2~Intercept"
    shares = y.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(model.predict_proba(X).mean(axis=0), shares, atol=0.01)
    assert not model.fit(X, y, 1 * (y != 2)).predict_proba(X)[:, 1].any()


def test_labels_that_start_with_a_digit_are_sent_to_the_family(frame):
    data = frame.assign(k=frame.g.map({"a": "1 home", "b": "2 hospital", "c": "3 died"}))
    with pytest.raises(DataError, match="If these are categories, use family='multinomial'"):
        quick("k ~ x", data)
    assert quick("k ~ x", data, "multinomial").predict(data).columns[0] == "1 home"
