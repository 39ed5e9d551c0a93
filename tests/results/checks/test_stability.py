"""stability() against refitting by hand, and the units that it keeps whole."""

import numpy as np
import pandas as pd
import pytest
from support import caught, quick

import gamsel
from gamsel.results.checks import _stability


def test_shares_are_those_of_refitting_by_hand(rng):
    columns = np.linalg.qr(np.column_stack([np.ones(300), rng.normal(size=(300, 4))]))[0] * 300**0.5
    data = pd.DataFrame(columns[:, 1:4], columns=["sure", "doubtful", "absent"])
    data["y"], number = columns[:, 1:] @ [0.5, 0.19, 0, 1], 60
    table = quick("y ~ lin(.)", data, draws=150).stability(number)
    by_hand = np.mean(
        [
            quick("y ~ lin(.)", data[rng.random(300) < 0.632], draws=150, chains=1).inclusion >= 0.5
            for _ in range(number)
        ],
        axis=0,
    )
    assert 0.2 < by_hand[1] < 0.8
    assert table.linear["doubtful"] == pytest.approx(by_hand[1], abs=3.5 * np.sqrt(0.5 / number))
    assert table.verdict.tolist() == ["linear", "linear", "none"]
    assert table.recurs[["sure", "absent"]].min() > 0.9
    np.testing.assert_allclose(table[["none", "linear", "nonlinear", "present"]].sum(axis=1), 1)


def resampled(res, monkeypatch):
    seen, build = [], _stability.Problem.build

    def watch(design, training, *others, **options):
        seen.append(training)
        return build(design, training, *others, **options)

    monkeypatch.setattr(_stability.Problem, "build", watch)
    assert res.stability(2, n_jobs=1).recurs.notna().all()
    return seen


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ sel(x)", {"cluster": "unit"}),
        ("y ~ sel(x)", {"subject": "unit"}),
        ("hit ~ sel(x) + strata(unit)", {}),
        ("count ~ sel(x) + re(unit) + re(site)", {"family": "poisson"}),
        ("Surv(t, d * (1 + (z > 0))) ~ lin(x)", {"family": "competing", "subject": "unit"}),
    ],
)
def test_units_stay_whole(formula, options, frame, monkeypatch):
    res, _ = caught(quick, formula, frame.assign(unit=frame.index // 5), **options)
    for training in resampled(res, monkeypatch):
        sizes = np.bincount(training.rows.index // 5)
        assert set(sizes) == {0, 5}
        assert 0.4 < np.mean(sizes > 0) < 0.85


def test_a_weighted_row_is_thinned_as_its_copies_would_be(rng, monkeypatch):
    table = pd.DataFrame({"y": [0, 1, 0, 1], "x": [0, 0, 1, 1], "n": [500, 300, 400, 400]})
    for training in resampled(quick("y ~ lin(x)", table, "binomial", weights="n"), monkeypatch):
        gaps = training.outcome.weights - 0.632 * table.n
        assert 0 < np.abs(gaps / np.sqrt(table.n * 0.632 * 0.368)).max() < 4


def test_a_loaded_fit_gives_the_same_with_any_number_of_jobs(frame, tmp_path):
    res = quick("Surv(t, d) ~ sel(x) + lin(u) + tv(sex) + strata(arm)", frame)
    res.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        res.stability(4, n_jobs=1), gamsel.load(tmp_path / "fit").stability(4, n_jobs=2)
    )
    res.save(tmp_path / "fit", remove_data=True)
    with pytest.raises(gamsel.GamselError, match="needs the training rows"):
        gamsel.load(tmp_path / "fit").stability(4)


def test_resamples_without_an_event_are_counted_and_left_out(frame):
    res, _ = caught(quick, "y ~ lin(z)", frame.assign(y=frame.index == 7))
    table, warnings = caught(res.stability, 12)
    assert "of the 12 resamples could not be fitted, and are left out" in warnings[0]
    assert table.none["z"] + table.linear["z"] == pytest.approx(1)
    with pytest.raises(gamsel.DataError, match="Raise fraction"):
        res.stability(2, fraction=0.001)
