"""Shares of the predictor's variance, the chance to matter, and what the summary says of them."""

import numpy as np
import pandas as pd
import pytest
from support import caught, quick

import gamsel


def shares_from_rows(res, effects, weights):
    """For each draw, the variance of these effects' sum over that of all."""
    coef = res.posterior["coef"].reshape(-1, res.posterior["coef"].shape[-1])

    def variance(names):
        total = sum(res.design[name] @ coef[:, res.coef_slices[name]].T for name in names)
        return np.diag(np.cov(total.T, aweights=weights, ddof=0))

    return variance(effects) / variance(res.design)


def test_shares_are_those_of_the_rows(frame, rng):
    data = frame.assign(w2=rng.integers(1, 4, len(frame)), z=frame.z + frame.x / 30)
    res, _ = caught(
        quick,
        "y ~ sel(x) + sel(z) + re(site) + re(site, slope=u) + g + offset(v)",
        data,
        weights="w2",
    )
    table = res.importance(alpha=0.2)
    assert table.index.tolist() == ["g", "x", "z", "re(site)", "re(site, u)", "u"]
    terms = {"x": ["lin(x)", "nonlin(x)"], "g": ["plain"], "re(site, u)": ["re(site, u)"]}
    for label, effects in terms.items():
        draws = shares_from_rows(res, effects, data.w2)
        expected = draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.1, 0.9])
        np.testing.assert_allclose(table.loc[label].iloc[1:5], expected, rtol=1e-7)
    lost = shares_from_rows(res, ["nonlin(x)"], data.w2).mean()
    assert table.nonlinear["x"] == pytest.approx(lost)
    assert table.nonlinear.isna().tolist() == [True, False, False, True, True, True]
    assert table.p_matters.isna().tolist() == [True, False, False, False, False, True]

    grouped = res.importance({"both": ["x", "z"], "all": table.index})
    together = shares_from_rows(res, [*terms["x"], "lin(z)", "nonlin(z)"], data.w2).mean()
    np.testing.assert_allclose(grouped["mean"], [together, 1])


@pytest.mark.parametrize("basis", ["ps", "eilers"])
def test_what_a_line_loses_is_the_truth_in_any_basis(basis, rng):
    """Of x^2 on (0, 1), a line leaves a sixteenth of the variance."""
    x = np.linspace(0, 1, 5000)
    res = quick(f"y ~ s(x, bs='{basis}')", {"x": x, "y": rng.normal(x**2, 0.1)}, draws=200)
    row = res.importance().loc["x"]
    assert row["mean"] == pytest.approx(1)
    assert row.nonlinear == pytest.approx(1 / 16, abs=4 * row.nonlinear_se)


def test_one_effect_matters_with_its_inclusion_probability(frame):
    res = quick("y ~ lin(z) + sel(arm) + s(x)", frame, prior=gamsel.Prior(inclusion=0.2))
    np.testing.assert_allclose(res.importance().p_matters[:2], res.inclusion)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["x"], "must be a dict"),
        ({"a": ["xx"]}, "Did you mean 'x'"),
        ({"a": []}, "'a' has none"),
        ({"a": ["x", "sigma~z"]}, "terms of one predictor"),
    ],
)
def test_bad_groups_are_refused(groups, message, frame):
    with pytest.raises(gamsel.GamselError, match=message):
        quick(["y ~ sel(x)", "sigma ~ lin(z)"], frame).importance(groups)


def test_the_summary_names_sure_but_negligible_effects_even_without_its_rows(rng, tmp_path):
    data = pd.DataFrame(rng.uniform(-1, 1, (20_000, 4)), columns=["bent", "flat", "tiny", "plain"])
    eta = data.bent**2 * 2 + data.flat + data.flat**2 / 10 + data.tiny / 30 + data.plain
    res = quick("y ~ sel(.)", data.assign(y=rng.normal(eta, 0.3)), draws=200)
    res.save(tmp_path / "fit", remove_data=True)
    assert res.selection().verdict.tolist() == ["nonlinear", "nonlinear", "linear", "linear"]
    for one in (res, gamsel.load(tmp_path / "fit")):
        text = " ".join(one.summary().as_text().split())
        assert "'tiny' accounts for under 1%" in text
        assert "a straight line in 'flat' would lose under 1%" in text
    assert res.importance().nonlinear_ci_upper["flat"] < 0.01


def test_the_summary_marks_what_is_undecided(rng):
    columns = np.linalg.qr(np.column_stack([np.ones(400), rng.normal(size=(400, 4))]))[0] * 20
    data = pd.DataFrame(columns[:, 1:4], columns=["sure", "doubtful", "absent"])
    res = quick("y ~ lin(.)", data.assign(y=columns[:, 1:] @ [0.5, 0.13, 0, 1]), draws=500)
    header, *rows = res.summary().tables[1].data
    assert header[-2:] == ["P(matters)", "note"]
    assert [row[-1].strip() for row in rows] == ["", "undecided", ""]
    assert "Sure but small" not in res.summary().as_text()


def measures(seed, effect):
    rng = np.random.default_rng(seed)
    x = 0.98 * rng.normal(size=(300, 1)) + 0.2 * rng.normal(size=(300, 8))
    data = pd.DataFrame(x).add_prefix("m").assign(other=rng.normal(size=300))
    return data.assign(y=effect(x.mean(axis=1)) + rng.normal(size=300))


@pytest.mark.parametrize("omega", ["effect", "learned"])
@pytest.mark.parametrize("effect", [lambda m: 0.3 * m, lambda m: 0.25 * m**2], ids=["line", "bowl"])
@pytest.mark.slow
def test_measures_that_matter_only_together_are_warned_of(effect, omega):
    told = []
    for seed in range(8):
        res, warnings = caught(
            quick, "y ~ sel(.)", measures(seed, effect), prior=gamsel.Prior(omega=omega), draws=400
        )
        is_told = any("'m0', 'm1'" in text and "matter together" in text for text in warnings)
        if res.importance().p_matters[:8].max() < 2 / 3:
            told.append(is_told)
            assert (
                not is_told or res.importance({"m": res.selection().index[:8]}).p_matters["m"] > 0.8
            )
        else:
            assert not is_told
    assert told
    assert sum(told) >= len(told) - 1


def test_measures_without_an_effect_are_not():
    fits = [caught(quick, "y ~ sel(.)", measures(s, np.zeros_like), draws=200) for s in range(10)]
    assert not any("matter together" in text for _, texts in fits for text in texts)
    group = {"m": [f"m{j}" for j in range(8)]}
    assert np.median([res.importance(group).p_matters["m"] for res, _ in fits]) < 0.5


@pytest.mark.parametrize("terms", ["x * sex", "x + I(x^2) + z", "sel(x) + sex + x:sex"])
def test_shares_of_plain_terms_do_not_depend_on_a_covariates_zero(terms, frame):
    near, far = (
        caught(quick, f"y ~ {terms}", frame.assign(x=frame.x + shift), draws=400)[0].importance()
        for shift in (-50, 2000)
    )
    assert np.all(np.abs(near["mean"] - far["mean"]) < near.mean_se / 2 + 1e-3)
    assert far["mean"].max() < 1.1


def test_the_plot_shows_the_table_and_keeps_text_as_text(frame):
    res = quick(["y ~ sel(`$x$`) + sel(z) + g", "sigma ~ lin(z)"], frame.assign(**{"$x$": frame.x}))
    mean, spread = res.plot(kind="importance").axes
    table = res.importance()["mean"]
    assert [label.get_text() for label in mean.get_yticklabels()] == ["$x$", "g", "z"]
    assert not mean.get_yticklabels()[0].get_parse_math()
    np.testing.assert_allclose(
        [bar.get_width() for bar in mean.containers[0]], table[["$x$", "g", "z"]]
    )
    assert spread.containers[0][0].get_width() == pytest.approx(table["sigma~z"])
