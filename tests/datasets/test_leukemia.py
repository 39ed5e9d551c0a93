"""The analysis of Bach and Klein's section 5.4, against an independent implementation and R."""

import numpy as np
import pytest
from support import assert_agrees

import gamsel

FORMULA = "Surv(time, cens) ~ sel(sex) + sel(age) + sel(wbc) + sel(tpi) + spat(xcoord, ycoord)"


def test_loader(leukemia):
    assert leukemia.shape == (1043, 9)
    assert leukemia.cens.sum() == 879
    assert set(leukemia.district) == set(range(1, 25))


def test_the_default_bases_give_the_published_verdicts(leukemia):
    res = gamsel.fit(FORMULA, leukemia, seed=1)
    assert list(res.selection().verdict) == ["none", "linear", "linear", "linear", "present"]


def test_the_published_bases(leukemia):
    formula = FORMULA.replace("(age)", "(age, bs='ps')").replace("(wbc)", "(wbc, bs='ps')")
    res = gamsel.fit(formula, leukemia, seed=1)
    np.testing.assert_allclose(res.inclusion, [0.17, 1, 0.37, 0.99, 0.15, 0.59, 0.31, 1], atol=0.06)
    slopes = {"sex": 0.024, "age": 0.0311, "wbc": 0.00310, "tpi": 0.020}
    assert_agrees(
        res, slopes, dict(zip(slopes, [0.045, 0.0022, 0.00045, 0.012], strict=True)), 0.25
    )
    assert list(res.selection().verdict) == ["none", "linear", "linear", "linear", "present"]


def test_plain_terms_match_coxph(leukemia):
    res = gamsel.fit("Surv(time, cens) ~ sex + age + wbc + tpi", leukemia, seed=1)
    estimates = {"sex": 0.05218, "age": 0.029617, "wbc": 0.003072, "tpi": 0.02928}
    errors = {"sex": 0.06778, "age": 0.002110, "wbc": 0.000446, "tpi": 0.00904}
    assert_agrees(res, estimates, errors)


def test_null_model_follows_kaplan_meier(leukemia):
    res, times = gamsel.fit("Surv(time, cens) ~ 1", leukemia, seed=1), [30, 180, 365, 1825]
    truth = [0.791, 0.514, 0.369, 0.139]
    np.testing.assert_allclose(res.survival(leukemia[:1], times)["mean"], truth, atol=0.025)
    assert res.kaplan_meier(times).kaplan_meier.to_numpy() == pytest.approx(truth, abs=6e-4)
