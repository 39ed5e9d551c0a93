"""The two promises: released files open and give their answers, and released calls still bind."""

import json

import numpy as np
import pytest
from saved import extensions, signatures, variety
from saved.write import answers
from support import FAMILY_FORMULAS, HERE

import gamsel
from gamsel.families.base._registry import FAMILIES

RELEASES = {folder.name: folder for folder in sorted((HERE / "saved").glob("version*"))}
FIRST = RELEASES["version1"]
# The manual's page on upgrading says how to get each earlier one.
IMPROVED_DEFAULTS = {
    ("gamsel.Prior", "omega"): "'auto'",
    ("gamsel.priors.Prior", "omega"): "'auto'",
}
VARIETY = {
    (release, name): expected
    for release, folder in RELEASES.items()
    for name, expected in json.loads((folder / "variety" / "expected.json").read_text()).items()
}


@pytest.mark.filterwarnings("ignore:1 row beyond the training range of 'far'")
@pytest.mark.filterwarnings("ignore:An earlier release fitted these competing risks")
@pytest.mark.parametrize(("release", "name"), VARIETY)
def test_released_file_gives_its_answers(release, name, tmp_path):
    extensions.register()
    expected = VARIETY[release, name]
    res = gamsel.load(RELEASES[release] / "variety" / f"{name}.gamsel", variety.CONTEXT)
    res.save(tmp_path / "again")
    for opened in (res, gamsel.load(tmp_path / "again", variety.CONTEXT)):
        found = variety.answers(name, opened, variety.frame(name))
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, rtol=1e-7, atol=1e-10, err_msg=key)
        assert "Family:" in opened.summary().as_text()
    if name != "intercept":
        assert all(ax.has_data() for ax in res.plot().axes)


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_still_bind(release):
    for path, released in json.loads((RELEASES[release] / "signatures.json").read_text()).items():
        current = signatures.parameters(signatures.resolve(path))
        if released is None:
            continue
        released = [[*p[:2], IMPROVED_DEFAULTS.get((path, p[0]), p[2])] for p in released]
        positional = [p for p in released if p[1].startswith("POSITIONAL")]
        assert current[: len(positional)] == positional, path
        assert all(parameter in current for parameter in released), path
        assert all(p in released or p[2] is not None or "VAR" in p[1] for p in current), path


@pytest.mark.parametrize("family", FAMILY_FORMULAS)
@pytest.mark.parametrize("release", RELEASES)
def test_released_files_open(release, family):
    folder = RELEASES[release]
    expected, res = (
        json.loads((folder / "expected.json").read_text()),
        gamsel.load(folder / f"{family}.gamsel"),
    )
    for name, values in answers(res, expected["rows"]).items():
        np.testing.assert_allclose(values, expected[family][name], rtol=1e-7, atol=1e-10)
    assert family in res.summary().as_text()
    assert len(res.plot().axes) > 5


def test_released_file_without_a_needed_mean_shows_its_old_curve_and_says_so():
    res = gamsel.load(FIRST / "variety" / "no_means.gamsel")
    with pytest.warns(gamsel.GamselWarning, match="leaves out the term x:g"):
        curve = res.effect("x", [40, 41])["mean"]
    assert curve[1] - curve[0] == pytest.approx(res.params["x"])


def test_released_fit_of_a_subclass_is_not_trusted(monkeypatch):
    monkeypatch.setitem(FAMILIES.users, "my probit", variety.Probit)
    with pytest.warns(gamsel.GamselWarning, match="may have ignored the log_likelihood"):
        res = gamsel.load(FIRST / "variety" / "subclass.gamsel")
    assert "Fit it again" in res.summary().as_text()


def test_released_competing_risks_of_coarse_times_are_not_trusted():
    with pytest.warns(gamsel.GamselWarning, match="understated the risks"):
        res = gamsel.load(RELEASES["version2"] / "variety" / "causes_coarse.gamsel")
    assert "Fit the model again" in " ".join(res.summary().as_text().split())


def test_released_file_with_a_blank_cause_opens():
    res = gamsel.load(RELEASES["version2"] / "variety" / "blank_cause.gamsel")
    assert list(res.params.index) == ["''~z", "relapse~z"]
    assert list(res.cumulative_incidence({"z": [0]}, [1.0]).cause) == ["", "relapse"]
