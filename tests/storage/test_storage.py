import copy
import gc
import io
import json
import pickle
import subprocess
import sys
import weakref
import zipfile

import numpy as np
import pandas as pd
import pytest
from saved.write import answers
from support import FAMILY_FORMULAS, HERE, pixels, quick

import gamsel
from gamsel import FormulaError, GamselError
from gamsel.storage._file import VERSION

TRANSFORMED = (
    "Surv(t, d == 1) ~ sel(log1p(w) * power) + poly(z, 2) + bs(u, df=4) + C(g, contr.sum):center(v)"
    " + I(x - x.mean()) + pd.cut(e, [0, 1, 3]) + I(site.isin([1, 2])) + strata(arm) + tv(sex)"
)


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def edit(path, old, new):
    def change(members):
        assert old.encode() in members["gamsel.json"]
        members["gamsel.json"] = members["gamsel.json"].replace(old.encode(), new.encode())

    rewrite(path, change)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.gamsel"


def test_round_trip(res, frame, path):
    res.save(path)
    loaded = gamsel.load(path)
    assert loaded.summary().as_text() == res.summary().as_text()
    assert repr(loaded.model) == repr(res.model)
    assert answers(loaded, frame[:5]) == answers(res, frame[:5])
    pd.testing.assert_frame_equal(loaded.anova(), res.anova())
    with zipfile.ZipFile(path) as archive:
        assert {name.rpartition(".")[2] for name in archive.namelist()} == {"json", "npy"}


@pytest.mark.slow
def test_load_in_a_new_process(frame, path):
    res = quick(TRANSFORMED, frame, context={"power": 2})
    res.save(path)
    script = (
        "import sys, pickle, gamsel, support\n"
        "res, data = gamsel.load(sys.argv[1]), support.mixed_frame()[:9]\n"
        "found = str(res.summary()), res.survival(data, [1]), support.pixels(res)\n"
        "pickle.dump((*found, 'numba' in sys.modules), sys.stdout.buffer)"
    )
    output = subprocess.run(
        [sys.executable, "-c", script, path], cwd=HERE, capture_output=True, check=True
    )
    summary, curves, picture, compiled = pickle.loads(output.stdout)
    assert summary == str(res.summary())
    pd.testing.assert_frame_equal(curves, res.survival(frame[:9], [1]))
    np.testing.assert_array_equal(picture, pixels(res))
    assert not compiled


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{i % 7}" for i in range(400)], name="id"),
        pd.date_range("2020-01-01", periods=400, tz="Europe/Berlin"),
        pd.MultiIndex.from_product([["a", "b"], range(200)], names=["site", None]),
        pd.period_range("2000-01", periods=400, freq="M"),
    ],
)
def test_index_survives(frame, index, path):
    quick("y ~ z", frame.set_axis(index)).save(path)
    pd.testing.assert_index_equal(gamsel.load(path).fittedvalues.index, index, exact=False)


def test_remove_data(fits, frame, path):
    res = fits("cox")
    res.save(path, remove_data=True)
    with zipfile.ZipFile(path) as archive:
        arrays = [np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()[1:]]
    assert not any(400 in array.shape for array in arrays)
    loaded = gamsel.load(path)
    assert loaded.summary().as_text() == res.summary().as_text()
    pd.testing.assert_frame_equal(loaded.survival(frame[:3], [1]), res.survival(frame[:3], [1]))
    assert len(loaded.plot().axes) == len(res.plot().axes)
    for call in (loaded.predict, loaded.residuals, loaded.loo, loaded.model.fit):
        with pytest.raises(GamselError, match="remove_data=True"):
            call()
    assert len(res.fittedvalues) == 400


def test_loaded_model_fits_again_with_the_same_draws(frame, path):
    res = gamsel.fit("y ~ sel(x) + g", frame, chains=2)
    res.save(path)
    again = gamsel.load(path).model.fit(chains=2, seed=res.seed)
    np.testing.assert_allclose(again.posterior["coef"], res.posterior["coef"])


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_failed_save_leaves_the_old_file(fits, path, monkeypatch, failure):
    fits("poisson").save(path)
    before = path.read_bytes()

    def fail(*args, **kwargs):
        raise failure

    monkeypatch.setattr(np, "save", fail)
    with pytest.raises(type(failure)):
        fits("gaussian").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_damaged_foreign_and_newer_files(fits, path):
    fits("poisson").save(path)
    whole, other = path.read_bytes(), io.BytesIO()
    np.savez(other, a=np.ones(3))
    middle = len(whole) // 2
    for content, message in (
        (whole[:middle], "damaged or incomplete"),
        (whole[:middle] + bytes(8) + whole[middle + 8 :], "damaged or incomplete"),
        (b"", "not a gamsel file"),
        (pickle.dumps([1]), "not a gamsel file"),
        (other.getvalue(), "not a gamsel file"),
    ):
        path.write_bytes(content)
        with pytest.raises(GamselError, match=message):
            gamsel.load(path)
    path.write_bytes(whole)
    edit(path, f'"version": {VERSION}', '"version": 99')
    with pytest.raises(GamselError, match="version 99.*Upgrade"):
        gamsel.load(path)


def test_pickled_array_is_refused(fits, path):
    fits("poisson").save(path)
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object))
    rewrite(path, lambda members: members.update({"arrays/0.npy": pickled.getvalue()}))
    with pytest.raises(GamselError, match="damaged"):
        gamsel.load(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"v1(v2)"', "\"open('ran', 'w')\""),
        ('"v1(v2)"', "\"v2.to_csv('ran')\""),
        ('"v1(v2)"', '"v1.__globals__"'),
        ('"v1(v2)"', '"[v2 for v2 in v2]"'),
        ('["v1", "log"]', '["v1", "np.save"]'),
        ('"rowwise": true', '"rowwise": true, "_trusted": true'),
        ('"object": "prior"', '"object": "os.system"'),
    ],
)
def test_edited_file_runs_no_code(frame, path, monkeypatch, old, new):
    monkeypatch.chdir(path.parent)
    quick("y ~ log(w)", frame).save(path)
    edit(path, old, new)
    with pytest.raises(GamselError, match="may not run|not a known function|damaged"):
        gamsel.load(path).predict(frame)
    assert list(path.parent.iterdir()) == [path]


def test_own_functions_come_from_context(frame, path):
    context = {"halve": lambda x: x / 2, "np": np}
    res = quick("y ~ sel(halve(x)) + np.sinc(z)", frame, context=context)
    res.save(path)
    assert gamsel.load(path).fittedvalues.equals(res.fittedvalues)
    with pytest.raises(FormulaError, match="needs 'np.sinc'.*context"):
        gamsel.load(path, context).predict(frame)  # a module does not pass its whole contents
    assert (
        gamsel.load(path, context | {"np.sinc": np.sinc}).predict(frame).equals(res.predict(frame))
    )


def test_saving_warns_of_a_term_that_will_not_load(frame, path):
    with pytest.warns(gamsel.GamselWarning, match="will not predict"):
        quick("y ~ I(g.str.upper())", frame).save(path)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda res: pickle.loads(pickle.dumps(res))])
def test_pickle_and_deepcopy(frame, clone):
    res = quick(TRANSFORMED, frame, context={"power": 2})
    assert clone(res).predict(frame).equals(res.predict(frame))
    assert str(clone(res).summary()) == str(res.summary())
    local = quick("y ~ halve(x)", frame, context={"halve": lambda x: x / 2})
    assert clone(local).predict(frame).equals(local.predict(frame))


def test_results_do_not_hold_the_callers_frame(frame):
    def analyse():
        data, secret = frame.copy(), np.zeros(3)
        return gamsel.fit("y ~ np.log(w)", data, seed=1), weakref.ref(data), weakref.ref(secret)

    res, *references = analyse()
    gc.collect()
    assert [reference() for reference in references] == [None, None]
    assert res.nobs == 400


@pytest.mark.parametrize(
    "term",
    [
        *("I(x / np.max(x))", "I(x - min(x))", "site.isin(kept)", "site.isin({1, 2})"),
        *("np.arctanh(u)", "I(when > day)", "bs(x, knots=2 * knots)", "C(site.astype(str))"),
    ],
)
def test_saved_fit_predicts_without_context(frame, path, term):
    data = frame.assign(when=pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.site, "D"))
    context = {"kept": {1, 2}, "day": pd.Timestamp("2020-01-05"), "knots": np.array([20, 30])}
    res = quick(f"y ~ {term}", data, context=context)
    res.save(path)
    np.testing.assert_allclose(gamsel.load(path).predict(data), res.fittedvalues)


def arrays_in(path):
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()[1:]
        return {name: np.load(io.BytesIO(archive.read(name))) for name in names}


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_every_array_of_the_wrong_shape_is_refused(frame, path, family):
    quick(FAMILY_FORMULAS[family], frame, family, draws=6).save(path)
    whole = path.read_bytes()
    for name, array in arrays_in(path).items():
        if array.size > 1:
            shorter = io.BytesIO()
            np.save(shorter, array[:-1])
            rewrite(path, lambda members, n=name, s=shorter: members.update({n: s.getvalue()}))
            with pytest.raises(GamselError, match="damaged"):
                gamsel.load(path)
        path.write_bytes(whole)


def test_a_file_that_unpacks_to_far_more_than_its_size(frame, path, monkeypatch):
    quick("y ~ z", frame).save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content + b" " * 30_000_000 * (name == "gamsel.json"))
    assert gamsel.load(path, max_size=10**8).nobs == 400
    monkeypatch.setattr(zipfile.ZipFile, "open", None)  # nothing may be unpacked
    with pytest.raises(GamselError, match=r"would unpack to 30.0 MB.*max_size=\d+"):
        gamsel.load(path)


def test_save_stays_within_the_limits_of_load(path, monkeypatch):
    monkeypatch.setattr(gamsel.storage._archive, "_ANY_FILE", 0)
    monkeypatch.setattr(gamsel.storage._archive, "_TIMES_THE_FILE", 2)
    quick("y ~ x", {"x": [0, 1] * 5000, "y": [0, 1, 2, 5] * 2500}).save(path)
    assert gamsel.load(path).nobs == 10_000


def test_an_array_that_claims_more_than_it_holds(frame, path):
    quick("y ~ z", frame).save(path)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    )
    rewrite(path, lambda members: members.update({"arrays/0.npy": header.getvalue()}))
    with pytest.raises(GamselError, match="has only"):
        gamsel.load(path)


@pytest.mark.parametrize(
    "code",
    [
        *("v1(v2, 2) + 9**9**9", "v1(v2, 10**6)", "v1(v2, 2) + [0] * 10**10", "v2 + 'a' * 10**10"),
        *("v2.astype('U999999999')", "v2 + (1 << 10**10)", "v2" + " + v2" * 400),
    ],
    ids=lambda code: code[:25],
)
def test_an_expression_past_the_limits_is_refused(frame, path, code):
    quick("y ~ poly(w, 2)", frame).save(path)
    edit(path, '"v1(v2, 2)"', json.dumps(code))
    with pytest.raises(FormulaError, match="past the limit|may not run"):
        gamsel.load(path).predict(frame)
