"""Every view agrees with the model, for every family, kind of term and public method.

Two fits of one posterior have different draws. So to compare them exactly, the second is given the
first one's draws: any difference is then in the design, the prior or the method.
"""

import pickle
import re
import warnings
from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from registry import APART, CONTEXT, METHODS, MODELS, NOT_COMPARED, RESPONSES, SURVIVAL, USUAL
from support import mixed_frame, quick, split_rows, with_draws_of

import gamsel
from gamsel.families.base._registry import FAMILIES
from gamsel.terms._kinds import KINDS

CASES = [
    pytest.param(family, name, marks=[pytest.mark.slow] * (family != model.families[0]))
    for name, model in MODELS.items()
    for family in model.families
]


def rows():
    data = mixed_frame(110, seed=4)
    return data.assign(n=1 + (data.z > 0) + 2 * (data.x > 65))


def fit(family, name, data, response=None, **options):
    formula = f"{response or MODELS[name].response or RESPONSES[family]} ~ {MODELS[name].terms}"
    return quick(
        [formula, *MODELS[name].further],
        data,
        MODELS[name].family or family,
        draws=500 if "robust" in name else 50,  # its spikes are set from its draws
        warmup=0,
        context=CONTEXT,
        sampler="laplace" if "re(" not in formula else "surrogate",
        **options | dict(MODELS[name].options),
    )


@pytest.fixture(autouse=True)
def short_fits_may_warn():
    with warnings.catch_warnings():
        about = "loo.. is unreliable|overdispersed|separated|knot interval|holds back"
        about += "|against the average row|leaves out the tv|not proportional"
        about += "|rest on only|Only . of the rows"
        about += "|robust=True|sandwich rests"  # most of these models leave out a true effect
        about += "|too fine for|same value of"  # the noise of rows that count several times
        about += "|range of .I.w . e"  # some rows have no such product at the ends of w
        warnings.filterwarnings("ignore", f".*({about})")
        yield


@pytest.fixture(autouse=True)
def figures_are_not_laid_out(monkeypatch):
    """Only their data are compared here, and the layout is most of their cost."""
    monkeypatch.setattr("gamsel.plots._figure._lay_out", lambda *given: None)


def numbers(value):
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes(["number", "bool"])
    return np.asarray(value, dtype=float)


def results(res, data, name, per=None, but=()):
    model, survival = MODELS[name], "Surv" in str(res.model.formula)
    label = model.covariates[0] if model.covariates else model.joint[0][0]
    found = {
        key: numbers(method.call(res, data, label))
        for key, method in METHODS.items()
        if (survival or not method.survival) and key not in (*but, *model.lacks)
        if (per is None or method.per in per) and (key != "top_models" or len(res.inclusion))
    }
    pyplot.close("all")
    return found


def assert_same(first, second, why, tolerance=1e-6):
    assert second
    for key, values in second.items():
        np.testing.assert_allclose(
            values, first[key], rtol=tolerance, atol=tolerance / 10, err_msg=f"{why}: {key}"
        )


def check_effects_are_differences_of_predictions(res, data, model):
    def averaged(**values):
        return np.average(res.predict(data.assign(**values), "linear"), weights=data.n)

    def values_of(column):
        distinct = np.unique(data[column])
        return distinct[[0, len(distinct) // 3, -1]] if len(distinct) > 3 else distinct

    offset = np.average(np.log(data.e), weights=data.n) * ("offset" in model.terms)
    for column in model.covariates:
        at = values_of(column)
        predicted = np.array([averaged(**{column: value}) for value in at])
        shown = res.effect(column, at, reference=at[0])["mean"]
        np.testing.assert_allclose(shown, predicted - predicted[0], atol=1e-9, err_msg=column)
        if res.model.family.name == "gaussian":
            level = res.effect(column, at, scale="response")["mean"]
            np.testing.assert_allclose(level, predicted - offset, atol=1e-9, err_msg=column)
    for label, x, group in model.differences:
        (first, *others), at = values_of(group), values_of(x)
        gaps = [
            averaged(**{x: a, group: g}) - averaged(**{x: a, group: first})
            for a in at
            for g in others
        ]
        np.testing.assert_allclose(res.effect(label, at)["mean"], gaps, atol=1e-9, err_msg=label)
    for label, x, z, mains in model.joint:
        at = pd.DataFrame({x: values_of(x), z: values_of(z)[::-1]})
        predicted = np.array([averaged(**point) for point in at.to_dict("records")])
        shown = sum(res.effect(part, at)["mean"] for part in (label, *mains))
        np.testing.assert_allclose(shown - shown[0], predicted - predicted[0], atol=1e-9)


def check_one_row_equals_its_place_in_a_batch(res, data, name):
    batch = (
        data[:6].assign(site=[*data.site[:5], 99]) if "re(site)" in MODELS[name].terms else data[:6]
    )
    whole = results(res, batch, name, ["row"])
    alone = results(res, batch[5:].astype(object), name, ["row"])
    assert_same({key: values[5:] for key, values in whole.items()}, alone, "one row")


def check_copies_equal_the_fresh_fit(res, fresh, data, name, path):
    res.save(path)
    assert_same(
        fresh, results(gamsel.load(path, CONTEXT), data, name, but=["plot"]), "loaded", 1e-12
    )
    pickled = pickle.loads(cloudpickle.dumps(res))
    assert_same(fresh, results(pickled, data, name, ["row", "cohort"]), "pickled", 1e-12)
    res.save(path, remove_data=True)
    bare = gamsel.load(path, CONTEXT)
    assert_same(fresh, results(bare, data, name, ["model", "row", "cohort"]), "without rows")
    return gamsel.load(path)


def check_same_model_in_other_rows(res, fresh, other, data, name, why):
    """The Gaussian pilot is sampled, and a robust fit widens its spikes by what it has drawn."""
    scales = other.model.prior_scales, res.model.prior_scales
    np.testing.assert_allclose(*scales, rtol=0.1, err_msg=why)
    np.testing.assert_allclose(other.prior_scales, res.prior_scales, rtol=0.3, err_msg=why)
    other = with_draws_of(res, other)
    skipped = ["plot", "posterior_predictive", "diagnostics", "converged"]
    found = results(other, data, name, ["model", "cohort", "training"], skipped)
    assert_same(fresh, found, why)


@pytest.mark.parametrize(("family", "name"), CASES)
def test_views_agree(family, name, tmp_path):
    data, model = rows(), MODELS[name]
    res = fit(family, name, data, weights="n")
    fresh = results(res, data, name)
    assert all(not np.isnan(values).all() for values in fresh.values() if values.size)

    check_effects_are_differences_of_predictions(res, data, model)
    check_one_row_equals_its_place_in_a_batch(res, data, name)
    without_functions = check_copies_equal_the_fresh_fit(res, fresh, data, name, tmp_path / "fit")
    for column in model.covariates:
        at = data[column][:3]
        expected, found = (numbers(r.effect(column, at)) for r in (res, without_functions))
        np.testing.assert_allclose(found, expected, atol=1e-7, err_msg=column)

    expanded = data.loc[data.index.repeat(data.n)].drop(columns="n")
    check_same_model_in_other_rows(
        res, fresh, fit(family, name, expanded), expanded, name, "expanded"
    )
    if family in SURVIVAL and not model.response:
        split = split_rows(data, np.random.default_rng(1))
        other = fit(family, name, split, "Surv(start, stop, d)", weights="n", subject="id")
        check_same_model_in_other_rows(res, fresh, other, split, name, "split")


INTERVALS = {
    "conf_int": (lambda res, new: res.conf_int(0.5), lambda res, new: res.params),
    "auxiliary": (lambda res, new: res.auxiliary(0.5), lambda res, new: res.auxiliary()["mean"]),
    "effect": (
        lambda res, new: res.effect("x", new.x, alpha=0.5),
        lambda res, new: res.effect("x", new.x)["mean"],
    ),
    "get_prediction": (
        lambda res, new: res.get_prediction(new).conf_int(0.5),
        lambda res, new: res.predict(new),
    ),
}


def interval_and_value(call, column="mean"):
    return lambda res, new: call(res, new, 0.5), lambda res, new: call(res, new, 0.5)[column]


SURVIVAL_INTERVALS = {
    "survival": interval_and_value(lambda res, new, a: res.survival(new[:2], [1], alpha=a)),
    "baseline": interval_and_value(lambda res, new, a: res.baseline([0.5, 1], alpha=a)),
    "restricted_mean": interval_and_value(
        lambda res, new, a: res.restricted_mean(new[:1], 1, alpha=a)
    ),
    "median_survival": interval_and_value(
        lambda res, new, a: res.median_survival(new, standardize=True, alpha=a), "median"
    ),
}


@pytest.mark.parametrize("family", [*USUAL, "zip"])
@pytest.mark.slow
def test_intervals_hold_their_share_of_other_draws(family):
    """The other draws are every twelfth of a second run, each made into a fit of its own."""
    data, number = mixed_frame(300), 150
    formula = f"{RESPONSES[family]} ~ sel(x, k=6) + z * sex"
    res, second = (quick(formula, data, family, draws=900, warmup=100, seed=s) for s in (1, 2))
    draws = {
        name: getattr(second._fit, name) for name in ("coef", "variance", "omega", "dispersion")
    }
    singles = [
        gamsel.Results(
            replace(res._fit, **{k: v[i % 2, [6 * i] * 2][None] for k, v in draws.items()}), None
        )
        for i in range(number)
    ]
    new, margin = data[:8], 4 * np.sqrt(0.25 / number + 0.25 / 1000)
    kinds = INTERVALS | (SURVIVAL_INTERVALS if family in SURVIVAL else {})
    for name, (interval, value) in kinds.items():
        lower, upper = numbers(interval(res, new))[:, -2:].T
        values = np.array([value(single, new) for single in singles])
        shares = ((lower <= values) & (values <= upper)).mean(axis=0)
        assert np.all(np.abs(shares - 0.5) < margin), (name, shares)
        if name == "effect":
            lower, upper = numbers(res.effect("x", new.x, simultaneous=True, alpha=0.5))[:, -2:].T
            assert abs(((lower <= values) & (values <= upper)).all(axis=1).mean() - 0.5) < margin
            assert ((lower <= values) & (values <= upper)).mean() > shares.mean()


@pytest.mark.parametrize("family", [name for name in (*USUAL, "t") if FAMILIES[name]()._observable])
def test_intervals_for_new_responses_hold_their_share_of_new_data(family):
    """The new rows are in new groups. Counts are large, so that ties add little to the share."""
    rng, groups, size = np.random.default_rng(5), 900, 3

    g, x = np.repeat(np.arange(2 * groups), size), rng.normal(size=2 * groups * size)
    eta = 5 + 0.2 * x + 0.15 * rng.normal(size=2 * groups)[g]
    y = FAMILIES[family]().sample(rng, eta, 0.025)
    data = pd.DataFrame({"g": g, "x": x, "y": y})
    res, new = (
        quick("y ~ x + re(g)", data[g < groups], family, draws=150),
        data[g >= groups][::size],
    )
    frame = res.get_prediction(new).summary_frame(0.2)
    share = new.y.between(frame.obs_ci_lower, frame.obs_ci_upper).mean()
    # The error is that of the new rows, and as much again from the fitted spreads.
    assert share == pytest.approx(0.8, abs=3.5 * np.sqrt(2 * 0.16 / groups))


def test_everything_is_registered():
    assert set(gamsel.families.registered_families()) <= {*RESPONSES, *APART}
    used = set(re.findall(r"(\w+)\(", " ".join(model.terms for model in MODELS.values())))
    assert {*KINDS, "offset", "strata"} <= used
    public = {name for name in dir(gamsel.Results) if not name.startswith("_")}
    assert public == {key.partition(",")[0] for key in METHODS} | set(NOT_COMPARED)
