import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from gamsel import DataError, GamselError
from gamsel.sklearn import GamselClassifier, GamselRegressor, GamselSurvival

pytestmark = pytest.mark.filterwarnings("ignore::gamsel.GamselWarning")
SHORT = {"draws": 30, "warmup": 10, "chains": 1, "random_state": 0}
TINY = {"terms": "lin(.)", "sampler": "laplace"} | SHORT


@estimator_checks.parametrize_with_checks(
    [GamselRegressor(**TINY), GamselClassifier(**TINY)],
)
def test_estimator_checks(estimator, check):
    if "sample_weight_equivalence" in str(check):
        pytest.skip("asks for equal draws; test_inputs.py shows that the posterior is equal")
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_get_params_invariance",
        "check_set_params",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_estimators_unfitted",
    ],
)
def test_survival_checks_that_need_no_target(check):
    getattr(estimator_checks, check)("GamselSurvival", GamselSurvival(**SHORT))


@pytest.mark.parametrize(
    ("estimator", "target", "least"),
    [
        (GamselRegressor, "y", 0.3),
        (GamselClassifier, "hit", 0.62),
        (GamselSurvival, ["t", "d"], 0.62),
    ],
)
def test_pipeline_and_cross_validation(frame, estimator, target, least):
    pipeline = clone(make_pipeline(StandardScaler(), estimator(**SHORT)))
    assert cross_val_score(pipeline, frame[["x", "z"]], frame[target], cv=3).mean() > least


def test_frames_keep_their_names_and_categories(frame):
    data = frame[["x", "g", "y"]]
    model = GamselClassifier("sel(x) + g + y", **SHORT).fit(data, np.where(frame.hit, "yes", "no"))
    assert "g[T.c]" in model.results_.params
    assert set(model.predict(data)) == {"yes", "no"}
    with pytest.raises(DataError, match="missing"):
        model.predict(data.assign(x=np.nan))


def test_survival_target_and_curves(frame):
    y = np.rec.fromarrays([frame.d == 1, frame.t], names=["dead", "days"])
    model = GamselSurvival(**SHORT).fit(frame[["x"]], y)
    assert model.score(frame[["x"]], y) == model.results_.concordance()["concordance"]
    curves = model.predict_survival(frame[["x"]][:3], [0, 1])
    np.testing.assert_allclose(curves[:, 1], model.results_.survival(frame[:3], [1])["mean"])
    with pytest.raises(DataError, match="two columns"):
        model.fit(frame[["x"]], frame[["d", "t"]])


def test_survival_score_is_within_strata(frame):
    X, y = frame[["z", "site"]], frame[["t", "d"]]
    model = GamselSurvival("z + strata(site)", chains=2, draws=300, random_state=0).fit(X, y)
    assert model.score(X, y) == pytest.approx(model.results_.concordance()["concordance"])


@pytest.mark.parametrize(
    ("estimator", "target", "reason"),
    [
        (GamselClassifier("x + strata(site)"), "hit", "predicts only odds ratios"),
        (GamselRegressor("x + strata(site)", family="binomial"), "hit", "only odds ratios"),
        (GamselClassifier("x", family="poisson"), "hit", "its mean is no probability"),
    ],
)
def test_a_model_whose_predictions_would_mislead_is_refused(frame, estimator, target, reason):
    with pytest.raises(GamselError, match=reason):
        estimator.fit(frame[["x", "site"]], frame[target])


def test_relative_weights_have_a_remedy_that_exists(frame):
    X, weights = frame[["w"]], frame.e / frame.e.sum()
    with pytest.raises(DataError, match="add up to 1, .*sampling_weights="):
        GamselRegressor("w", **SHORT).fit(X, frame.y, sample_weight=weights)
    model = GamselRegressor("w", random_state=0).fit(X, frame.y, sampling_weights=weights)
    reference = LinearRegression().fit(X, frame.y, sample_weight=weights)
    np.testing.assert_allclose(model.predict(X[:5]), reference.predict(X[:5]), atol=0.01)
