"""Censored normal and lognormal responses, against survreg and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import caught, from_r, mixed_frame, quick, real_data

import gamsel
from gamsel import DataError, FormulaError, GamselError

STUDIES = {
    "AER Affairs": "Surv(affairs, affairs > 0, type='left') ~ age + yearsmarried + religiousness"
    " + rating",
    "AER PSID1976": "Surv(hours, hours > 0, type='left') ~ age + education + experience"
    " + youngkids",
    "MASS Boston": "Surv(medv, medv < 50) ~ lstat + rm + ptratio",
    "survival cancer": "Surv(time, status == 2) ~ age + sex + ph.ecog",
    "datasets airquality": "Surv(maximum(Ozone, 15), Ozone > 15, type='left') ~ Temp + Wind",
    "KMsurv bcdeter": "Surv(lower, upper, type='interval2') ~ treat",
}


@pytest.mark.parametrize(("place", "study"), list(enumerate(STUDIES)))
def test_real_data_agree_with_survreg(place, study):
    family = "gaussian" if place < 3 else "lognormal"
    res, _ = caught(gamsel.fit, STUDIES[study], real_data(*study.split()), family, seed=1)
    table = from_r(study.split()[1], "survreg")
    coefficients, scale = table[:-1], table.iloc[-1]
    np.testing.assert_array_less(
        abs(res.params.values - coefficients.estimate), 0.3 * coefficients.se
    )
    np.testing.assert_allclose(res.bse, coefficients.se, rtol=0.1)
    log_sigma = res.posterior["coef"][..., res.coef_slices["sigma2"]] / 2
    # Maximum likelihood takes no degrees of freedom off the spread.
    assert 0 < log_sigma.mean() - scale.estimate < 0.6 * scale.se


def bounded(rng, n=200):
    """Exact, open on either side, and within intervals; with values below zero."""
    x = rng.normal(size=n)
    y, kind = x - 1 + rng.normal(size=n), rng.integers(4, size=n)
    lower = np.select([kind == 0, kind == 1], [y, np.nan], np.floor(y))
    upper = np.select([kind == 0, kind == 2], [y, np.nan], np.ceil(y))
    return pd.DataFrame({"x": x, "lower": lower, "upper": upper})


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
def test_the_likelihood_and_the_residuals_are_scipys(family, rng):
    data = bounded(rng)
    if family == "lognormal":
        data = data.assign(lower=np.exp(data.lower), upper=np.exp(data.upper))
    res = quick("Surv(lower, upper, type='interval2') ~ x", data, family)
    lower, upper = data.lower.fillna(-np.inf), data.upper.fillna(np.inf)

    def law(eta, variance):
        if family == "gaussian":
            return stats.norm(eta, np.sqrt(variance))
        return stats.lognorm(np.sqrt(variance), scale=np.exp(eta))

    (intercept, slope), coef = res.posterior["params"][0, 0], res.posterior["coef"][0, 0]
    first = law(intercept + slope * data.x, np.exp(coef[res.coef_slices["sigma2"]]))
    chances = np.where(lower == upper, first.pdf(upper), first.cdf(upper) - first.cdf(lower))
    np.testing.assert_allclose(res.to_arviz().log_likelihood["y"][0, 0], np.log(chances))

    variance = np.exp(res.posterior["coef"][..., res.coef_slices["sigma2"]].mean())
    eta, expected = res.predict(which="linear"), res.residuals("response") + res.fittedvalues
    for i in np.flatnonzero(lower != upper)[:12]:
        mean = law(eta[i], variance).expect(
            lb=max(lower[i], 0 if family != "gaussian" else -np.inf), ub=upper[i], conditional=True
        )
        assert expected[i] == pytest.approx(mean, rel=1e-5)


def test_without_censoring_they_are_the_gaussian_model(frame):
    options = {"draws": 1000, "warmup": 100}
    usual = quick("y ~ x + sex", frame, **options)
    for other in (
        quick("Surv(y, y < 99) ~ x + sex", frame, "gaussian", **options),
        quick("exp(y) ~ x + sex", frame, "lognormal", **options),
    ):
        np.testing.assert_array_less(abs(other.params - usual.params), 0.15 * usual.bse)
        np.testing.assert_allclose(other.auxiliary()["mean"], usual.auxiliary()["mean"], rtol=0.02)


def test_curves_of_lognormal_times_are_scipys(frame):
    res, times = quick("Surv(t, d) ~ z", frame, "lognormal"), np.array([0.2, 1.0, 2.0])
    intercept, slope = res.posterior["params"].reshape(-1, 2).T
    sigma = np.exp(res.posterior["coef"][..., res.coef_slices["sigma2"]].ravel() / 2)
    law, new = stats.lognorm(sigma, scale=np.exp(intercept + slope)), {"z": [1.0]}
    surviving = law.sf(times[:, None])
    np.testing.assert_allclose(res.survival(new, times)["mean"], surviving.mean(axis=1))
    hazards = law.pdf(times[:, None]) / surviving
    np.testing.assert_allclose(res.hazard(new, times)["mean"], hazards.mean(axis=1))
    given = res.survival(new, times, given=0.2)["mean"]
    np.testing.assert_allclose(given, (surviving / surviving[0]).mean(axis=1))
    assert res.predict(new)[0] == pytest.approx(law.mean().mean())
    assert res.median_survival(new)["median"][0] == pytest.approx(np.median(law.median()), rel=0.01)
    assert res.concordance()["concordance"] > 0.5


def test_compare_finds_the_true_family_of_times(rng):
    x = rng.normal(size=600)
    for true, noise in (("lognormal", rng.normal(size=600)), ("weibull", -rng.gumbel(size=600))):
        times = np.exp(x + noise)
        data = {"x": x, "t": times.clip(max=5), "d": times < 5}
        fits = {
            f: caught(quick, "Surv(t, d) ~ x", data, f, draws=200)[0]
            for f in ("lognormal", "weibull")
        }
        assert caught(gamsel.compare, **fits)[0].index[0] == true


@pytest.mark.parametrize(
    ("formula", "family", "error", "message"),
    [
        ("Surv(t / 2, t, d) ~ x", "lognormal", FormulaError, "no delayed entry"),
        ("Surv(t, d) ~ x + strata(g)", "lognormal", FormulaError, r"strata\(\) is for"),
        ("Surv(y, d) ~ x", "lognormal", DataError, "is zero or less in"),
        ("count ~ x", "lognormal", DataError, "limit of detection"),
        ("Surv(y, y > 99, type='left') ~ x", "gaussian", DataError, "Every row .* left-censored"),
        ("Surv(y + 1, y, type='interval2') ~ x", "gaussian", DataError, "cannot be below"),
        (
            "Surv(where(d, 1, -np.inf), where(d, np.inf, 1), type='interval2') ~ x",
            "gaussian",
            DataError,
            "allows one and the same value",
        ),
        ("Surv(t, d) ~ x", "t", FormulaError, "'lognormal' or 'gaussian'"),
    ],
)
def test_refusals(formula, family, error, message):
    with pytest.raises(error, match=message):
        quick(formula, mixed_frame(100), family)


def test_what_needs_a_baseline_is_refused(frame):
    res = quick("Surv(t, d) ~ z + re(site)", frame, "lognormal")
    with pytest.raises(GamselError, match="no baseline"):
        res.baseline()
    with pytest.raises(GamselError, match="new group"):
        res.survival({"z": [0], "site": [99]}, [1], given=0.5)


def test_a_level_that_is_always_censored_is_named(frame):
    data = frame.assign(seen=(frame.g != "b") & (frame.y > -1))
    _, warnings = caught(quick, "Surv(y, seen, type='left') ~ g", data, "gaussian")
    assert "separated by 'g[T.b]'" in " ".join(warnings)


def test_coarse_times_are_warned_of_and_intervals_are_drawn_at_the_visits(frame):
    assert "type='interval2'" in " ".join(
        caught(quick, "Surv(ceil(t), d) ~ z", frame, "lognormal")[1]
    )
    data = frame.assign(left=np.floor(frame.t), right=np.ceil(frame.t).where(frame.d == 1))
    data.loc[data.left == 2, "right"] = np.nan
    res = quick("Surv(left, right, type='interval2') ~ z", data, "lognormal")
    observed = res.plot(kind="survival").axes[0].lines[1].get_xydata()
    assert np.interp(1, *observed.T) == pytest.approx(np.mean(frame.t > 1))
