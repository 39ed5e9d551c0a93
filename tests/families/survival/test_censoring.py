"""Coarse times, and interval and left censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_same_posterior, quick

import gamsel
from gamsel import DataError, FormulaError, GamselError, GamselWarning
from gamsel.design.pilot._arrays import build_target

INTERVAL = "Surv(left, right, type='interval2')"


def log_likelihood(res, coef):
    target = build_target(res._fit.design, res._fit.spec.data(), res.model.prior)[1]
    return target.value(target.predictor(coef), coef, 1.0)


def yearly(rng, n=1500):
    x = rng.normal(size=n)
    t = rng.exponential(size=n) / (0.3 * np.exp(0.7 * x))
    return pd.DataFrame({"x": x, "t": np.minimum(np.ceil(t), 6), "d": 1 * (t <= 6), "true": t})


def visits(rng, n=600):
    """Each subject has visits of their own."""
    data, seen = yearly(rng, n), rng.uniform(0.5, 2.5, (n, 4)).cumsum(axis=1)
    passed = (seen < data.true.to_numpy()[:, None]).sum(axis=1)
    ends = np.column_stack([np.full(n, np.nan), seen, np.full(n, np.nan)])
    return data.assign(left=ends[range(n), passed], right=ends[range(n), passed + 1])


@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_dropouts_between_visits_leave_the_windows_alone(family, rng):
    data = yearly(rng)
    dropouts = pd.DataFrame({"x": 0.0, "t": np.arange(0.9, 5), "d": 0})
    fits = [
        quick("Surv(t, d) ~ x", rows, family, draws=400)
        for rows in (data, pd.concat([data, dropouts]))
    ]
    alone, joined = (res.median_survival({"x": 0})["median"].item() for res in fits)
    assert joined == pytest.approx(alone, abs=0.03)
    assert joined == pytest.approx(np.log(2) / 0.3, abs=0.25)  # three standard errors


@pytest.mark.parametrize("precision", [float, np.float32])
def test_visits_that_differ_by_rounding_are_one(precision, rng):
    data = yearly(rng, 300)
    born = rng.uniform(40, 70, 300).astype(precision)
    computed = data.assign(t=((born + data.t.astype(precision)) - born).astype(float))
    assert computed.t.nunique() > 6
    exact, rounded = (quick("Surv(t, d) ~ x", rows) for rows in (data, computed))
    coef = rng.normal(0, 0.1, exact.posterior["coef"].shape[-1])
    assert log_likelihood(rounded, coef) == pytest.approx(log_likelihood(exact, coef), rel=1e-5)


@pytest.mark.filterwarnings("ignore:Times are so coarse")
def test_ties_that_differ_by_rounding_are_ties_in_the_partial_likelihood(rng):
    data, born = yearly(rng, 300), rng.uniform(40, 70, 300)
    family = gamsel.Cox(baseline="partial")
    exact = quick("Surv(t, d) ~ x", data, family)
    rounded = quick("Surv(t, d) ~ x", data.assign(t=born + data.t - born), family)
    np.testing.assert_allclose(rounded.params, exact.params, rtol=1e-6)
    np.testing.assert_allclose(*(r.survival({"x": 0}, [1, 2]) for r in (exact, rounded)), rtol=1e-5)


def test_weibull_likelihood_is_the_chance_of_each_interval(rng):
    data = visits(rng, 100)
    data.loc[:9, "left"] = data.loc[:9, "right"] = data.true[:10]
    res = quick(f"{INTERVAL} ~ 1", data, "weibull")
    fit, truth = res._fit, np.empty(100)
    shape, log_scale = fit.design.baseline.parameters(fit.draws[-1]).values()
    times = stats.weibull_min(shape, scale=np.exp(log_scale))
    truth[10:] = np.log((times.sf(data.left.fillna(0)) - times.sf(data.right.fillna(np.inf)))[10:])
    truth[:10] = times.logpdf(data.true[:10])
    np.testing.assert_allclose(fit.likelihood().pointwise(np.zeros(100), fit.draws[-1], 1.0), truth)
    assert res.nobs == 100


@pytest.mark.parametrize("design", ["visits", "one visit"])
def test_the_spline_recovers_the_truth(design, rng):
    data = visits(rng, 1500)
    if design == "one visit":
        seen = rng.uniform(0.3, 6, 1500)
        data = data.assign(
            left=np.where(data.true > seen, seen, 0), right=np.where(data.true > seen, np.inf, seen)
        )
    res = gamsel.fit(f"{INTERVAL} ~ sel(x)", data, seed=1, chains=2)
    assert res.inclusion["lin(x)"] > 0.99
    assert res.params["x"] == pytest.approx(0.7, abs=3 * res.bse["x"])
    curve = res.survival({"x": 0}, [1, 2, 4])
    assert np.all(np.abs(curve["mean"] - np.exp(-0.3 * curve.time)) < 3 * curve.mean_se)


def test_ways_to_write_one_data_set_agree(rng):
    data = yearly(rng, 400)
    data = data.assign(left=data.t - data.d, right=data.t.where(data.d == 1))
    coarse, missing = (
        quick("Surv(t, d) ~ x", data, draws=500),
        quick(f"{INTERVAL} ~ x", data, draws=500),
    )
    assert_same_posterior(coarse, missing)
    np.testing.assert_allclose(
        *(r.kaplan_meier([1, 3]).kaplan_meier for r in (coarse, missing)), atol=1e-6
    )
    for other in (
        data.assign(right=data.right.fillna(np.inf), left=data.left.replace(0, np.nan)),
        data.astype({"right": "Int64"}),
        data.assign(**{end: pd.to_timedelta(data[end], "D") for end in ("left", "right")}),
    ):
        assert quick(f"{INTERVAL} ~ x", other, draws=500).params.equals(missing.params)
    halved = quick(
        "Surv(left / 2, right / 2, type='interval2') ~ lin(.)", data[["x", "left", "right"]]
    )
    assert halved.nobs == 400


def test_equal_ends_are_exact_times(frame):
    data = frame.assign(left=frame.t, right=frame.t.where(frame.d == 1), type="a column")
    assert quick(f"{INTERVAL} ~ z", data).params.equals(quick("Surv(t, d) ~ z", data).params)


def test_concordance_counts_the_pairs_whose_order_is_known(rng):
    data = visits(rng, 150)
    res = quick(f"{INTERVAL} ~ x", data)
    known = data.right.to_numpy()[:, None] <= data.left.to_numpy()
    truth = (known & (data.x.to_numpy()[:, None] > data.x.to_numpy())).sum() / known.sum()
    assert res.concordance()["concordance"] == pytest.approx(truth)


def test_missing_ends_and_refusals(rng):
    data = visits(rng, 100)
    data.loc[:2, ["left", "right"]] = np.nan
    assert "left and right (3)" in quick(f"{INTERVAL} ~ x", data).summary().as_text()
    for formula, family, error, message in (
        (f"{INTERVAL} ~ x", gamsel.Cox(baseline="partial"), FormulaError, "order of the events"),
        ("Surv(right, left, type='interval2') ~ x", None, DataError, "cannot be earlier"),
        ("Surv(left, right, d, type='interval') ~ x", None, FormulaError, "type='interval2'"),
        ("Surv(t, 0 * d, type='left') ~ x", None, DataError, "Every row is left-censored"),
        (f"{INTERVAL} ~ x", "poisson", FormulaError, r"Surv\(left, right\) needs family"),
    ):
        with pytest.raises(error, match=message):
            quick(formula, data, family)
    with pytest.raises(GamselError, match=r"tv\(x\) tests"):
        quick(f"{INTERVAL} ~ x", data).residuals("schoenfeld")
    with pytest.warns(GamselWarning, match="'right' is 999"):
        quick(f"{INTERVAL} ~ x", data.fillna({"right": 999}), "weibull")


def test_small_strata_are_named_where_no_check_can_be_made(rng):
    data = visits(rng, 48).assign(s=np.arange(48) // 4)
    with pytest.warns(GamselWarning, match="too few for a baseline"):
        quick(f"{INTERVAL} ~ x + strata(s)", data, "weibull", draws=4, warmup=0)


@pytest.mark.parametrize("stray", [0.95, 0.99, 2.5])
def test_an_event_off_the_schedule_joins_its_window(stray, rng):
    data = yearly(rng, 500)
    data.loc[0, ["t", "d"]] = np.ceil(stray), 1
    moved = data.assign(t=data.t.where(data.index > 0, stray))
    fits = [
        quick("Surv(t, d) ~ x", rows, "weibull", prior=gamsel.Prior(intercept=(0, 5)))
        for rows in (data, moved)
    ]
    coef = rng.normal(0, 0.1, 3)
    assert log_likelihood(fits[1], coef) == pytest.approx(log_likelihood(fits[0], coef))


def test_a_visit_with_few_events_keeps_its_window():
    data = pd.DataFrame({"t": [1, 2, 3, 4, 5], "d": 1, "n": [2, 60, 90, 3, 40]})
    res = quick("Surv(t, d) ~ 1", data, weights="n")
    assert res._fit.design.baseline.flats[:, 1].tolist() == [1, 2, 3, 4, 5]


def test_heavy_ties_keep_the_spline_in_many_strata_or_are_named(rng):
    data = yearly(rng, 900).assign(t=lambda d: np.ceil(d.t / 3), centre=np.arange(900) % 11)
    assert "spline" in repr(gamsel.GAM.from_formula("Surv(t, d) ~ x + strata(centre)", data))
    with pytest.warns(GamselWarning, match=r"Efron's method then pulls.*re\(\) in place"):
        gamsel.GAM.from_formula("Surv(t, d) ~ x + strata(trio)", data.assign(trio=data.index // 3))


def test_curves_say_where_one_visit_leaves_their_shape_open(rng):
    data = yearly(rng, 300)
    data = data.assign(left=5 * (data.true > 5), right=np.where(data.true > 5, np.inf, 5))
    res = quick(f"{INTERVAL} ~ x", data)
    res.survival({"x": 0}, [5])
    for call in (lambda: res.survival({"x": 0}, [1]), lambda: res.median_survival({"x": 0})):
        with pytest.warns(GamselWarning, match="between 0 and 5, and the data do not say when"):
            call()
    with pytest.warns(GamselWarning, match="do not say when"):
        observed = res.kaplan_meier([0, 1, 5]).kaplan_meier
    np.testing.assert_allclose(observed, [1, np.nan, (data.true > 5).mean()])


def test_numbers_at_risk_at_times_that_rounding_has_moved(rng):
    data, born = yearly(rng, 300), rng.uniform(40, 70, 300)
    res = quick("Surv(t, d) ~ x", data.assign(t=born + data.t - born))
    table = res.kaplan_meier([1, 2, 6], at_risk=True)
    assert table.at_risk.tolist() == [(data.t >= t).sum() for t in (1, 2, 6)]
