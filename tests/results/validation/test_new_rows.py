"""validate() on new rows, against scikit-learn, statsmodels, R and finite differences."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logit
from sklearn import metrics
from support import caught, from_r, mixed_frame, quick, real_data, split_rows

import gamsel
from gamsel import DataError, GamselError

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the training range")


def rows(seed, n=300):
    data, rng = mixed_frame(n, seed), np.random.default_rng(seed)
    leaves, n_of = rng.uniform(0.2, 4, n), rng.integers(1, 4, n)
    data = data.assign(t=np.minimum(data.t, leaves), d=data.d * (data.t < leaves), n=n_of)
    kind = np.array(["low", "mid", "top"])[np.digitize(data.y, [-0.3, 0.8])]
    return data.assign(kind=kind, cause=data.d * (1 + (data.z > 0.3)))


OLD, NEW, TERMS = rows(1), rows(2), "sel(x, k=5) + g + sex"


def fitted(response, family=None, terms=TERMS, data=OLD, **options):
    return caught(quick, f"{response} ~ {terms}", data, family, **options)[0]


def assert_has(table, expected, column="mean", rtol=1e-6):
    np.testing.assert_allclose(table.loc[list(expected), column], list(expected.values()), rtol)


def test_a_binary_response_is_scored_as_by_scikit_learn():
    res = fitted("hit", "binomial")
    p, table, w = res.predict(NEW), res.validate(NEW, weights="n"), {"sample_weight": NEW.n}
    options = {"family": sm.families.Binomial(), "freq_weights": NEW.n}
    slope = sm.GLM(NEW.hit, sm.add_constant(logit(p)), **options).fit()
    level = sm.GLM(NEW.hit, np.ones(len(p)), offset=logit(p), **options).fit()
    expected = {
        "concordance": metrics.roc_auc_score(NEW.hit, p, **w),
        "brier": metrics.brier_score_loss(NEW.hit, p, **w),
        "log_score": -metrics.log_loss(NEW.hit, p, **w),
        "r_squared": metrics.r2_score(NEW.hit, p, **w),
        "calibration_slope": slope.params.iloc[1],
        "calibration_intercept": level.params.iloc[0],
    }
    assert_has(table, expected)
    expanded = NEW.loc[NEW.index.repeat(NEW.n)]
    np.testing.assert_allclose(res.validate(expanded), table)


def test_errors_are_the_sandwich_over_clusters():
    res, new = fitted("hit", "binomial"), NEW.assign(home=NEW.index // 3)
    x, by_home = (
        sm.add_constant(logit(res.predict(new))),
        {"groups": new.home, "use_correction": False},
    )
    slope = sm.GLM(new.hit, x, sm.families.Binomial()).fit(cov_type="cluster", cov_kwds=by_home)
    expected = {"calibration_slope": slope.bse.iloc[1] * np.sqrt(100 / 99)}
    assert_has(res.validate(new, cluster="home"), expected, "mean_se", 1e-5)


def test_successes_among_trials_are_single_rows():
    res, new = fitted("cbind(hit, 1 - hit)"), NEW.assign(x=NEW.x.round(-1))
    counted = fitted("cbind(hit, miss)", data=OLD.assign(miss=1 - OLD.hit))
    table = new.assign(miss=1 - new.hit).groupby(["x", "g", "sex"])[["hit", "miss"]].sum()
    np.testing.assert_allclose(
        counted.validate(table.reset_index())["mean"], res.validate(new)["mean"]
    )


def test_measurements_and_counts():
    res = fitted("y")
    mean, table = res.predict(NEW), res.validate(NEW)
    expected = {"r_squared": metrics.r2_score(NEW.y, mean)}
    expected["concordance"] = (1 + stats.kendalltau(NEW.y, mean).statistic) / 2
    expected["calibration_slope"] = stats.linregress(mean, NEW.y).slope
    assert_has(table, expected | {"calibration_intercept": (NEW.y - mean).mean()}, rtol=1e-5)
    assert table.at["log_score", "mean"] == pytest.approx(
        stats.norm.logpdf(NEW.y, mean, np.sqrt(res.auxiliary().iat[0, 0])).mean(), abs=0.02
    )
    res = fitted("count", "poisson", f"{TERMS} + offset(log(e))")
    mean = res.predict(NEW)
    x, rates = sm.add_constant(np.log(mean / NEW.e)), (NEW["count"] / NEW.e, mean / NEW.e)
    slope = sm.GLM(NEW["count"], x, sm.families.Poisson(), exposure=NEW.e).fit()
    expected = {"calibration_intercept": np.log(NEW["count"].sum() / mean.sum())}
    expected["r_squared"] = metrics.r2_score(*rates, sample_weight=NEW.e)
    assert_has(res.validate(NEW), expected | {"calibration_slope": slope.params.iloc[1]}, rtol=1e-4)


def test_categories_are_scored_as_by_scikit_learn():
    res = fitted("kind")
    p = res.predict(NEW)
    expected = {
        "concordance": metrics.roc_auc_score(NEW.kind, p, multi_class="ovr"),
        "brier": ((pd.get_dummies(NEW.kind) - p) ** 2).sum(axis=1).mean(),
        "log_score": -metrics.log_loss(NEW.kind, p),
        "mid~brier": metrics.brier_score_loss(NEW.kind == "mid", p["mid"]),
    }
    assert_has(res.validate(NEW), expected)
    without = res.validate(NEW.query("kind != 'top'"))["mean"]
    assert np.isnan(without["top~concordance"]) and np.isfinite(without["calibration_slope"])


def test_times_are_scored_as_by_scikit_survival():
    from sksurv import metrics as theirs
    from sksurv.util import Surv

    res, y = fitted("Surv(t, d)"), Surv.from_arrays(NEW.d == 1, NEW.t)
    eta, alive = res.predict(NEW, "linear"), res.survival(NEW, 1.0)["mean"].to_numpy()
    slope = sm.PHReg(NEW.t, eta.to_frame(), NEW.d, ties="efron").fit().params[0]
    harrell = theirs.concordance_index_censored(NEW.d == 1, NEW.t, eta)[0]
    assert_has(res.validate(NEW), {"concordance": harrell, "calibration_slope": slope})
    early = (NEW.d == 1) & (NEW.t <= 1)
    expected = {
        "concordance": theirs.concordance_index_censored(early, NEW.t.clip(upper=1), -alive)[0],
        "auc": theirs.cumulative_dynamic_auc(y, y, -alive, 1.0)[0][0],
        "brier": theirs.brier_score(y, y, alive, 1.0)[1][0],
    }
    assert_has(res.validate(NEW, time=1), expected)


def test_a_model_from_rotterdam_does_on_gbsg_as_in_r():
    dutch, german = (
        real_data("survival", "rotterdam").query("nodes > 0"),
        real_data("survival", "gbsg"),
    )
    dutch = dutch.assign(days=dutch.rtime.where(dutch.recur == 1, dutch.dtime))
    dutch = dutch.assign(status=np.maximum(dutch.recur, dutch.death))
    size = pd.cut(german["size"], [0, 20, 50, np.inf], labels=["<=20", "20-50", ">50"])
    res = fitted(
        "Surv(days, status)", None, "age + meno + size + log(nodes) + hormon", dutch, draws=500
    )
    table, theirs = (
        res.validate(german.assign(days=german.rfstime, size=size)),
        from_r("gbsg", "survreg"),
    )
    np.testing.assert_array_less(abs(table["mean"] - theirs.estimate), 0.15 * theirs.se)
    np.testing.assert_allclose(table.mean_se, theirs.se, rtol=0.03)


@pytest.mark.parametrize(
    ("response", "family"), [("Surv(t, d)", "weibull"), ("Surv(t * u / 2, t, cause)", "competing")]
)
def test_errors_at_a_horizon_are_the_infinitesimal_jackknife(response, family):
    """Row by row it would be slow, so the units are ten clusters."""
    res, home = fitted(response, family), NEW.index % 10

    def table(weights):
        return caught(res.validate, NEW, time=1, weights=weights, cluster=home)[0]

    slopes = [
        (table(1 + 1e-4 * (home == k)) - table(1 - 1e-4 * (home == k)))["mean"] / 2e-4
        for k in range(10)
    ]
    expected = np.sqrt(np.sum(np.square(slopes), axis=0) * 10 / 9)
    np.testing.assert_allclose(table(np.ones(len(NEW))).mean_se, expected, rtol=0.01)


def test_split_rows_and_dates_are_the_same_follow_up(rng):
    old, new = (split_rows(data, rng) for data in (OLD, NEW))
    res = fitted("Surv(start, stop, d)", data=old, subject="id")
    whole = NEW.assign(start=0.0, stop=NEW.t)
    np.testing.assert_allclose(res.validate(new, time=1), res.validate(whole, time=1), rtol=1e-6)

    def dated(data):
        day = pd.Timestamp("1960-06-01")
        return data.assign(
            **{c: day + pd.to_timedelta(100 * data[c], "D") for c in ("start", "stop")}
        )

    res = fitted("Surv(start, stop, d)", data=dated(old), subject="id")
    table = res.validate(dated(new), time=pd.Timestamp("1960-09-09"))
    assert (
        abs(table.at["calibration_intercept", "mean"])
        < 3 * table.at["calibration_intercept", "mean_se"]
    )


def test_matched_sets_are_compared_within():
    sets = {"pair": lambda d: d.index // 4}
    res, new = fitted("hit", None, "x + g + strata(pair)", OLD.assign(**sets)), NEW.assign(**sets)
    eta = res.predict(new, "linear")
    both = pd.merge(*(new.assign(eta=eta)[new.hit == k] for k in (1, 0)), on="pair")
    assert_has(
        res.validate(new.assign(pair=new.pair + 1000)),
        {"concordance": (both.eta_x > both.eta_y).mean()},
    )


def test_the_response_keeps_its_training_meaning():
    def labelled(data):
        return data.assign(state=np.where(data.hit, "ill", "well"))

    old = labelled(OLD).astype({"state": pd.CategoricalDtype(["well", "ill"])})
    res = fitted("state", data=old)
    expected = metrics.roc_auc_score(NEW.hit, res.predict(NEW))
    assert_has(res.validate(labelled(NEW)), {"concordance": expected})
    with pytest.raises(DataError, match="Code it as in the training data"):
        res.validate(labelled(NEW).replace("ill", "Ill"))
    res, new = fitted("I(y > median(y))"), NEW.assign(y=NEW.y + 0.5)
    expected = metrics.brier_score_loss(new.y > OLD.y.median(), res.predict(new))
    assert_has(res.validate(new), {"brier": expected})


def test_completed_frames_are_pooled_by_rubins_rules(rng):
    res = fitted("y")
    frames = [NEW.assign(x=NEW.x + rng.normal(size=len(NEW))) for _ in range(3)]
    each = np.array([res.validate(frame).iloc[:, :2] for frame in frames])
    variance = np.mean(each[..., 1] ** 2, axis=0) + 4 / 3 * each[..., 0].var(axis=0, ddof=1)
    np.testing.assert_allclose(
        res.validate(frames).iloc[:, :2].T, [each[..., 0].mean(axis=0), np.sqrt(variance)]
    )


def test_incomplete_rows_are_left_out_and_counted():
    res, gappy = fitted("y"), NEW.assign(y=NEW.y.mask(NEW.index < 5), x=NEW.x.mask(NEW.index == 9))
    table, warnings = caught(res.validate, gappy)
    assert "leaves out 6 rows" in " ".join(warnings)
    np.testing.assert_allclose(table, res.validate(gappy.dropna()))


@pytest.mark.filterwarnings("ignore:.*beyond the follow-up")
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (NEW.drop(columns="d"), {}, "lack the response: they have no column 'd'"),
        (NEW.assign(d=0), {}, "no events"),
        (NEW.query("t > 0.5"), {"time": 0.4}, "no events by the time 0.4"),
        (NEW.query("t < 1"), {"time": 2}, "No row is followed"),
        (NEW, {"time": [1, 2]}, "single horizon"),
        (NEW, {"folds": 5}, "either data or folds"),
        (None, {"cluster": "g"}, "describe the rows of data"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(GamselError, match=message):
        fitted("Surv(t, d)", "weibull").validate(data, **options)


def test_a_cause_that_is_new_is_no_censoring():
    res = fitted("Surv(t, cause)", "competing")
    assert np.isnan(res.validate(NEW.query("cause != 2"), time=1).at["2~auc", "mean"])
    with pytest.raises(DataError, match="level 3"):
        res.validate(NEW.assign(cause=NEW.cause.mask(NEW.index == 0, 3)))


def test_the_calibration_plot_shows_a_shift():
    res, new = fitted("y"), rows(3, 3000)
    (ax,) = res.plot(
        kind="calibration", data=new.assign(y=res.predict(new) + 0.5 + new.z / 10)
    ).axes
    x, y = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(y - x, 0.5, atol=0.03)
    with pytest.raises(GamselError, match="needs a horizon"):
        fitted("Surv(t, d)").plot(kind="calibration")


@pytest.mark.parametrize("family", ["cox", gamsel.Cox(baseline="partial"), "lognormal"])
def test_kaplan_meier_of_new_rows(family):
    res, new, times = fitted("Surv(t, d)", family), NEW.assign(t=NEW.t / 2), [0.3, 0.8]
    found = res.kaplan_meier(times, by="sex", data=new)
    for sex, own in new.groupby("sex"):
        curve, part = sm.SurvfuncRight(own.t, own.d), found[found.sex == sex]
        seen = curve.surv_prob[np.searchsorted(curve.surv_times, times, "right") - 1]
        np.testing.assert_allclose(part.kaplan_meier, seen)
        np.testing.assert_allclose(part["mean"], res.survival(own, times, standardize=True)["mean"])
    drawn = (res.plot(kind="survival", data=new, by="sex", observed=o) for o in (None, False))
    assert [len(figure.axes[0].lines) for figure in drawn] == [4, 2]


@pytest.mark.parametrize("status", ["d", "cause"])
def test_rows_that_enter_late_are_judged_from_their_entry(status):
    res = fitted(
        f"Surv(start, t, {status})",
        "competing" if status == "cause" else None,
        data=rows(4, 2000).assign(start=0.0),
    )
    late = rows(5, 3000).assign(start=0.6).query("t > start")
    level = res.validate(late, time=1.5).filter(like="calibration_intercept", axis=0)
    np.testing.assert_array_less(abs(level["mean"]), 4 * level.mean_se)


def test_a_horizon_between_coarse_times_is_refused():
    res = fitted("Surv(ceil(t), d)")
    with pytest.raises(DataError, match="Choose 1 or 2"):
        res.validate(NEW, time=1.5)
    assert "calibration_slope" in res.validate(NEW, time=2).index.difference(
        res.validate(NEW).index
    )


def test_few_units_or_few_controls_are_warned_of():
    res = fitted("Surv(t, d)", cluster="site")
    assert "rest on only 8" in " ".join(caught(res.validate, NEW)[1])
    one = NEW.assign(site=1)
    np.testing.assert_allclose(res.validate(one), res.validate(one.drop(columns="site")))
    few = one[(one.t < 2) | (one.t.ge(2).cumsum() <= 3)]
    assert "Only 3 of the rows are followed" in " ".join(caught(res.validate, few, time=2)[1])
