"""A list of completed frames as one fit."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import caught, mixed_frame, quick

import gamsel
from gamsel import DataError, GamselError


def redrawn(data, names, number, share=0.3, seed=0):
    """Frames in which a share of each named column is drawn anew from its other values."""
    rng = np.random.default_rng(seed)
    gaps = {name: rng.random(len(data)) < share for name in names}
    return [
        data.assign(**{n: data[n].mask(at, rng.permutation(data[n])) for n, at in gaps.items()})
        for _ in range(number)
    ]


def silently(formula, frames, family=None, **options):
    return caught(quick, formula, frames, family, **options)[0]


@pytest.mark.parametrize(
    ("response", "family", "classical"),
    [("y", "gaussian", smf.ols), ("hit", "binomial", smf.logit)],
)
def test_the_pool_follows_rubins_rules(response, family, classical):
    frames, formula = redrawn(mixed_frame(600), ["g", "w"], 40), f"{response} ~ g + sex + np.log(w)"
    options = {"disp": 0} if family == "binomial" else {}
    fits = [classical(formula, frame).fit(**options) for frame in frames]
    estimates = pd.DataFrame([fit.params for fit in fits])
    between = (1 + 1 / 40) * estimates.var()
    total = pd.DataFrame([fit.bse**2 for fit in fits]).mean() + between

    table = gamsel.fit(formula, frames, family, seed=1).tidy().loc[total.index]
    assert (between / total).max() > 0.2
    assert np.abs((table["mean"] - estimates.mean()) / np.sqrt(total)).max() < 0.15
    np.testing.assert_allclose(table.mean_se, np.sqrt(total), rtol=0.05)
    np.testing.assert_allclose(table.fmi, between / total, atol=0.05)


def with_causes(data):
    return data.assign(d=data.d * (1 + (data.u > 0.6)), t=np.ceil(2 * data.t))


MODELS = {
    "spread": (["y ~ sel(x, k=5) + g + I(x * z) + offset(e)", "sigma ~ x"], None, {}),
    "weights that differ": ("hit ~ x + g + re(site)", "binomial", {"sampling_weights": "e"}),
    "strata and tv": (
        "Surv(t, d) ~ x + sex + tv(sex, k=4) + strata(g)",
        gamsel.Cox(baseline="spline"),
        {"sampling_weights": "e"},
    ),
    "partial": ("Surv(t, d) ~ x + g + sex + tv(sex, k=4)", gamsel.Cox(baseline="partial"), {}),
    "competing": ("Surv(t, d) ~ x + g + sex + tv(sex, k=4)", "competing", {}),
}


@pytest.fixture(scope="module", params=MODELS)
def pooled(request):
    formula, family, options = MODELS[request.param]
    data = mixed_frame(200)
    data = with_causes(data) if family == "competing" else data
    frames = redrawn(data, ["x", "g", "sex", "e", "site"], 3)
    return silently(formula, frames, family, **options), frames


def views(res, frame=None):
    """Means over the draws, on the training rows or else on a frame."""
    is_timed = "Surv" in str(res.model.formula)
    when = {"time": 1.0} if is_timed else {}
    found = [
        res.predict(frame),
        res.predict(frame, "terms"),
        res.avg_predictions(frame, by="g", **when)["mean"],
        res.avg_comparisons("x", 5, data=frame, **when)["mean"],
        res.avg_comparisons("g", data=frame, **when)["mean"],
    ]
    if is_timed:
        found += [res.survival(frame, [1, 2], standardize=s)["mean"] for s in (False, True)]
    return np.concatenate([np.ravel(one) for one in found])


def with_one_chain(res, place):
    """The draws of one imputation, as a fit without rows, which keeps the pool's baselines."""
    views(res)
    fit, draws = res._fit, res._fit.settings.draws

    def drawn(part):
        return {k: v[place * draws : (place + 1) * draws] for k, v in part._computed.items()}

    one = fit.imputation(place)
    one = replace(one, spec=replace(one.spec, training=None), averages=fit.of_all(drawn))
    return type(res)(one, res.model)


def test_each_draw_meets_the_rows_of_its_own_imputation(pooled):
    res, frames = pooled
    each = [views(with_one_chain(res, k), frame) for k, frame in enumerate(frames)]
    assert np.ptp(each, axis=0).max() > 0.1
    np.testing.assert_allclose(views(res), np.mean(each, axis=0), rtol=1e-5, atol=1e-7)


def test_a_pooled_fit_is_saved_whole(pooled, tmp_path):
    res, frames = pooled
    res.save(tmp_path / "whole")
    for copy in (gamsel.load(tmp_path / "whole"), pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        np.testing.assert_allclose(views(copy), views(res))
        for kept, frame in zip(copy.imputed(), frames, strict=True):
            pd.testing.assert_frame_equal(kept, frame[kept.columns])
            assert "x" in kept and "v" not in kept
    res.save(tmp_path / "bare", remove_data=True)
    bare = gamsel.load(tmp_path / "bare")
    assert str(bare.summary()) == str(res.summary())
    np.testing.assert_allclose(views(bare, frames[1]), views(res, frames[1]))
    with pytest.raises(GamselError, match="remove_data"):
        bare.imputed()


def test_curves_and_checks_take_all_imputations(frame):
    frames = redrawn(frame, ["g", "z", "sex"], 4)
    res = silently("Surv(t, d) ~ sel(x) + z * sex + g", frames)
    every = pd.concat(frames)
    low, high = (res.predict(every.assign(z=z), "linear").mean() for z in (0, 1))
    assert np.diff(res.effect("z", [0, 1])["mean"]) == pytest.approx(high - low)

    parts = [res.imputation(k) for k in range(4)]
    for view in (
        lambda one: one.kaplan_meier([0.5, 1], by="g", at_risk=True).iloc[:, [2, 3, -1]],
        lambda one: one.concordance()["concordance"],
        lambda one: one.importance()["mean"],
    ):
        expected = np.mean([view(part) for part in parts], axis=0)
        np.testing.assert_allclose(view(res), expected, rtol=0.01)
    for kind in ("effects", "survival", "trace", "importance"):
        assert res.plot(kind=kind).axes
    assert len(caught(res.prior_sensitivity)[0]) == 2


def test_the_bases_and_levels_are_those_of_every_frame(frame):
    frames = redrawn(frame, ["x", "g"], 3)
    frames[1].loc[5, "x"], frames[2].loc[:9, "g"] = 95.0, "d"
    frames[2]["g"] = frames[2].g.astype("category")
    for formula in ("y ~ sel(x) + g", "y ~ bs(x, df=4) + sel(g)"):
        res, warnings = caught(quick, formula, frames)
        assert "Only some of the frames have a row with g = 'd'" in warnings[0]
        assert res.effect("x").x.max() == 95 and "g[T.d]" in res.params
        assert [caught(res.predict, one)[1] for one in frames] == [[], [], []]


def test_convergence_is_judged_within_the_imputations(frame):
    frames = [frame.assign(z=frame.z + shift * frame.y) for shift in (-0.5, 0, 0.5, 1)]
    res, warnings = caught(gamsel.fit, "y ~ sel(z)", frames, seed=1)
    assert res.converged and res.diagnostics().r_hat.max() < 1.02
    assert res.tidy().fmi["z"] > 0.9 and res.diagnostics().mcse["z"] > res.bse["z"] / 3
    assert any(re.match(r"4 imputations are too few.*variance of.*=100", w) for w in warnings)

    drift = np.linspace(0, 0.3, res._fit.coef.shape[1])[:, None]
    drifting = gamsel.Results(replace(res._fit, coef=res._fit.coef + drift), res.model)
    assert not drifting.converged


def test_the_advised_number_of_imputations_is_enough(frame):
    def fitted(number):
        return caught(gamsel.fit, "y ~ s(x) + g", redrawn(frame, ["g"], number, 0.5), seed=1)[1]

    (advice,) = fitted(5)
    assert fitted(int(re.search(r"imputations=(\d+)", advice)[1])) == []


def test_equal_frames_are_warned_of(frame):
    assert "sample_posterior" in caught(quick, "y ~ s(x) + g", [frame, frame])[1][0]


def test_the_draws_do_not_depend_on_the_jobs_and_the_frames_stay(frame):
    frames = redrawn(frame.assign(y=frame.y.mask(frame.u < 0.1)), ["x"], 3)
    before = [one.copy() for one in frames]
    a, b = (silently("y ~ sel(x)", frames, n_jobs=n, robust=True) for n in (1, 2))
    np.testing.assert_array_equal(a.posterior["coef"], b.posterior["coef"])
    handed_out = a.imputed()[0]
    handed_out.loc[:, "x"] = 0.0
    for given, copy, kept in zip(frames, before, a.imputed(), strict=True):
        pd.testing.assert_frame_equal(given, copy)
        pd.testing.assert_frame_equal(kept, copy.dropna())


def at_7(frame, name, value):
    return frame.assign(**{name: frame[name].mask(frame.index == 7, value)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.iloc[1:], "rows: frame 2 has 399, and frame 0 has 400"),
        (lambda d: d.iloc[::-1], "at position 0, frame 2 has the index 399"),
        (lambda d: d.drop(columns="v"), "frame 0 has 'v', and frame 2 does not"),
        (lambda d: d.assign(more=1), "frame 2 has 'more', and frame 0 does not"),
        (lambda d: at_7(d, "y", 9), "response: 'y'.* frame 2 .* 1 row, first at index 7"),
        (lambda d: at_7(d, "site", 99), "differ in cluster: 'site'.* index 7"),
        (lambda d: at_7(d, "x", np.nan), "'x' is missing in only one of the frames 0 and 2.* 7"),
        (lambda d: at_7(d, "e", 0), "'e' is zero in only one of the frames 0 and 2"),
        (lambda d: d.assign(x=d.x.astype(str)), "numbers in frame 0, and categories in frame 2"),
        (lambda d: d.to_numpy(), "Frame 2 of the list cannot be read"),
    ],
)
def test_frames_that_differ_are_told_where(frame, change, message):
    with pytest.raises(DataError, match=message):
        quick("y ~ x", [frame, frame, change(frame)], cluster="site", sampling_weights="e")


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ I(x.rank())", None, "across imputations"),
        ("hit ~ x + strata(site)", None, r"differ in strata\(site\)"),
        ("Surv(t, d) ~ x + strata(site)", gamsel.Cox(baseline="partial"), "baseline='spline'"),
    ],
)
def test_what_cannot_be_pooled_is_refused(frame, formula, family, message):
    with pytest.raises(DataError, match=message):
        quick(formula, redrawn(frame, ["x", "site"], 2), family)


def test_a_method_without_a_meaning_says_so(frame):
    res = silently("Surv(t, d) ~ sel(x) + z", redrawn(frame, ["x"], 2), draws=100)
    for call in (
        lambda one: one.residuals(),
        lambda one: one.residuals("schoenfeld"),
        lambda one: one.plot(kind="residuals"),
        lambda one: one.plot(kind="schoenfeld"),
        lambda one: one.plot(residuals=True),
        lambda one: one.design,
        lambda one: one.stability(1),
        lambda one: one.loo(),
        lambda one: gamsel.compare(one, one),
    ):
        with pytest.raises(GamselError, match="no meaning for a pooled fit"):
            call(res)
        assert caught(call, res.imputation(1))[0] is not None
    with pytest.raises(GamselError, match="not pooled"):
        res.imputation(1).imputed()


@pytest.mark.parametrize(
    ("name", "lost", "is_offered"), [("x", 81, 1), ("x", 80, 0), ("y", 200, 0)]
)
def test_the_summary_offers_to_impute_when_many_rows_are_lost(frame, name, lost, is_offered):
    res = quick("y ~ s(x)", frame.assign(**{name: frame[name].mask(frame.index < lost)}))
    assert ("missing='impute'" in str(res.summary())) == is_offered
