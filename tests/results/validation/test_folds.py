"""Cross-validation sees nothing of the rows that it scores."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from support import caught, mixed_frame, quick

import gamsel
from gamsel import GamselError
from gamsel.design._inputs import Inputs


@pytest.fixture
def refits(monkeypatch):
    """The factors on the rows' weights in each refit, with its fit."""
    seen, fit = [], Inputs.fit

    def recording(self, factors, settings):
        seen.append((factors, fit(self, factors, settings)))
        return seen[-1][1]

    monkeypatch.setattr(Inputs, "fit", recording)
    return seen


def test_noise_is_at_chance_though_the_training_rows_flatter_it(rng):
    def one():
        data = pd.DataFrame(rng.normal(size=(120, 30))).add_prefix("x")
        res = quick(f"y ~ {' + '.join(data)}", data.assign(y=rng.normal(size=120)), chains=1)
        held = res.validate(folds=5, n_jobs=1).loc["concordance"]
        return (
            res.validate(res._inputs.frames[0]).at["concordance", "mean"],
            held["mean"],
            held.mean_se,
        )

    apparent, held, errors = np.array([caught(one)[0] for _ in range(8)]).T
    assert apparent.mean() > 0.62
    assert abs(held.mean() - 0.5) < 3 * errors.mean() / np.sqrt(8)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("z", {"cluster": "home"}),
        ("z", {"subject": "home"}),
        ("z + re(home)", {}),
        ("z + strata(home)", {}),
    ],
)
def test_units_stay_whole(refits, terms, options):
    data = mixed_frame(200).assign(home=lambda d: d.index % 40)
    res, _ = caught(quick, f"hit ~ {terms}", data, "binomial", **options)
    res.validate(folds=4)
    held = pd.DataFrame([1 - factors for factors, _ in refits]).T
    assert (held.sum(axis=1) == 1).all()
    assert (held.groupby(data.home).nunique() == 1).all().all()


def test_bases_scales_and_transforms_are_learnt_again(refits):
    data = mixed_frame(150)
    quick("y ~ sel(x) + scale(z)", data).validate(folds=3, n_jobs=1)
    for factors, fit in refits:
        alone = gamsel.GAM.from_formula("y ~ sel(x) + scale(z)", data[factors > 0])
        refit = gamsel.Results(fit, None)
        pd.testing.assert_frame_equal(refit.prior_scales, alone.prior_scales)
        assert refit.design["nonlin(x)"].shape[0] == 100
        assert fit.spec.data().rows.columns["scale(z)"].values.mean() == pytest.approx(0)


def test_imputations_are_drawn_again_and_never_scored(refits):
    data = mixed_frame(150)
    gappy = data.assign(z=data.z.mask(data.index % 5 == 0))
    res, _ = caught(quick, "y ~ z + g", gappy, missing="impute", imputations=3)
    _, warnings = caught(res.validate, folds=3)
    assert "30 rows with imputed values" in " ".join(warnings)
    assert [(fit.spec.nobs, fit.spec.imputations) for _, fit in refits] == [(100, 3)] * 3


def test_a_table_of_counts_is_dealt_as_its_rows_are(rng):
    """A cell that stayed whole would be unknown, and one split evenly would be known too well."""
    data = pd.DataFrame({"cell": np.arange(900) % 60, "y": rng.integers(2, size=900)})
    table = data.value_counts().reset_index()
    fits = (
        caught(quick, "y ~ C(cell)", d, "binomial", weights=w)[0]
        for d, w in ((data, None), (table, "count"))
    )
    rows, cells = (res.validate(folds=5).loc["log_score"] for res in fits)
    assert abs(rows["mean"] - cells["mean"]) < 2 * rows.mean_se
    assert cells.mean_se == pytest.approx(rows.mean_se, rel=0.25)
    assert cells["mean"] < -np.log(2)


def test_a_level_of_one_row_only_trains():
    data = mixed_frame(100)
    res = quick("y ~ g", data.assign(g=data.g.mask(data.index == 7, "rare")))
    table, (warning,) = caught(res.validate, folds=4)
    assert "1 row of a level" in warning and np.isfinite(table).all().all()


def test_the_result_depends_on_nothing_but_the_seed():
    data = mixed_frame(120).assign(n=2)
    weights = data.n.to_numpy(copy=True)
    res, _ = caught(quick, "Surv(t, d) ~ sel(x)", data, "weibull", weights=weights)
    first = res.validate(folds=3, time=1, n_jobs=1)
    data.loc[:, "x"], weights[:] = 0.0, 5
    with joblib.parallel_config("loky"):
        pd.testing.assert_frame_equal(res.validate(folds=3, time=1, n_jobs=2), first)
    assert not res.validate(folds=3, time=1, seed=5).equals(first)


def test_progress_is_shown(capsys):
    quick("y ~ z", mixed_frame(60)).validate(folds=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_refusals():
    res = quick("y ~ z", mixed_frame(30))
    with pytest.raises(GamselError, match="Ask for fewer folds"):
        res.validate(folds=16)
    with pytest.raises(GamselError, match="loaded or pickled"):
        pickle.loads(pickle.dumps(res)).validate()
    with pytest.raises(GamselError, match="time is for times to an event"):
        res.validate(time=1)
