"""effect() and plot() of a covariate in each combination of several factors."""

import numpy as np
import pytest
from support import mixed_frame, quick, real_data

import gamsel

AT = [30.0, 55.0, 70.0]


def predicted(res, data, points, which):
    """The mean prediction over the rows, with the covariates set to each of the points."""
    settings = points.to_dict("records")
    return np.array([res.predict(data.assign(**one), which).mean() for one in settings])


@pytest.fixture(scope="module")
def titanic():
    data = real_data("carData", "TitanicSurvival").dropna()
    data = data.assign(pclass=data.passengerClass, survived=data.survived == "yes")
    formula = "survived ~ sel(age) + sex * pclass + sel(age, by=sex) + sel(age, by=pclass)"
    return data, quick(formula, data, "binomial")


def test_each_combination_has_its_curve(titanic):
    data, res = titanic
    curves = res.effect("age", AT, by=["sex", "pclass"])
    assert list(curves.columns[:4]) == ["age", "sex", "pclass", "mean"]
    assert len(curves.iloc[:, :3].drop_duplicates()) == len(curves) == 3 * 2 * 3
    assert np.ptp(curves["mean"] - predicted(res, data, curves.iloc[:, :3], "linear")) < 1e-9
    chances = res.effect("age", AT, by=("sex", "pclass"), scale="response")
    np.testing.assert_allclose(chances["mean"], res.predict(chances))
    ratios = res.effect("age", AT, by=["sex", "pclass"], scale="ratio", reference=30)
    np.testing.assert_allclose(ratios["mean"][:6], 1)
    assert res.effect("age", by=["sex"]).equals(res.effect("age", by="sex"))


def test_the_plot_names_each_combination(titanic):
    _, res = titanic
    (ax,) = res.plot("age", by=["sex", "pclass"], scale="response").axes
    groups = res.effect("age", by=["sex", "pclass"], scale="response").groupby(["sex", "pclass"])
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    for line, name, ((sex, pclass), curve) in zip(ax.lines, names, groups, strict=True):
        assert name == f"sex = {sex}, pclass = {pclass}"
        np.testing.assert_allclose(line.get_ydata(), curve["mean"])


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize(
    "terms",
    ["x * sex * g * arm", "sel(x) + sel(sex) + sel(g) + sel(sex, by=g) + sel(x, by=g) + g:z + z"],
)
def test_other_covariates_are_averaged_over_also_once_loaded(frame, tmp_path, terms, remove_data):
    res = quick(f"y ~ {terms}", frame)
    res.save(tmp_path / "fit", remove_data=remove_data)
    curves = gamsel.load(tmp_path / "fit").effect("x", AT, by=["g", "sex"])
    assert np.ptp(curves["mean"] - predicted(res, frame, curves.iloc[:, :3], "linear")) < 1e-9


@pytest.mark.parametrize(
    "further", ["x * sex * kind", "sex * C(kind)", "kind", "sel(x) + sex + sel(x, by=sex)", "1"]
)
def test_a_further_predictor_moves_with_all_of_them(further, rng, tmp_path):
    data = mixed_frame().assign(kind=lambda rows: rows.site % 3)
    data["count"] = rng.poisson(4, len(data)) * (data.u > 0.3)
    res = quick(["count ~ x * sex + C(kind)", f"zi ~ {further}"], data, "zip")
    res.save(tmp_path / "fit", remove_data=True)
    for fit in (res, gamsel.load(tmp_path / "fit")):
        means = fit.effect("x", AT, by=["sex", "kind"], scale="response")
        rows = means.iloc[:, :3].set_axis(["x", "sex", "kind"], axis=1)
        np.testing.assert_allclose(means["mean"], res.predict(rows))


@pytest.mark.parametrize(
    ("by", "message"),
    [
        (["sex", "class"], "Did you mean 'pclass'"),
        (["sex", "age"], "must name a factor"),
        (["sex", "sex"], "twice"),
        ([], "must name a factor"),
    ],
)
def test_a_wrong_list_is_refused(titanic, by, message):
    with pytest.raises(gamsel.GamselError, match=message):
        titanic[1].effect("age", by=by)
