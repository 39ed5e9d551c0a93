import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from gamsel import DataError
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
