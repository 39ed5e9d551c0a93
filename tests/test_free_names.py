"""A name that was free in the first release stays the user's, whatever gamsel gains later.

Each test stands in for a later release by adding a built-in of a name that a user has taken.
"""

import numpy as np
import pytest
from saved import extensions, variety
from support import HERE, quick

import gamsel
from gamsel import GamselError
from gamsel.families.base._registry import FAMILIES
from gamsel.formula._functions import known
from gamsel.smooths._basis import BASES
from gamsel.smooths._pspline import PSpline
from gamsel.storage import _state
from gamsel.storage._format import RECORDS
from gamsel.storage._record import FamilyRecord, Record, restored
from gamsel.terms._kinds import KINDS


class LaterGamma(gamsel.Gaussian):
    name = "built-in gamma"


class LaterBasis(PSpline): ...


@pytest.fixture
def later_release(monkeypatch):
    """With its own "gamma" and "legendre", and nothing registered by a user."""
    splines = next(record.fields for record in RECORDS if record.cls is PSpline)
    for registry, name, record in (
        (FAMILIES, "gamma", FamilyRecord("family:gamma", LaterGamma)),
        (BASES, "legendre", Record("basis:legendre", LaterBasis, restored(LaterBasis), **splines)),
    ):
        monkeypatch.setattr(registry, "users", {})
        monkeypatch.setitem(registry.built_in, name, record.cls)
        monkeypatch.setitem(_state._BY_CLASS, record.cls, record)
        monkeypatch.setitem(_state._BY_TAG, record.tag, record)


def classes(res):
    return type(res.model.family), type(res._fit.design.terms[0].smooth.basis)


def test_the_users_class_wins_and_files_keep_the_two_apart(later_release, frame, tmp_path):
    formula = "w ~ sel(x, bs='legendre', k=5)"
    quick(formula, frame, "gamma", draws=300).save(tmp_path / "built-in")
    extensions.register()
    theirs = quick(formula, frame, "gamma", draws=300)
    theirs.save(tmp_path / "theirs")
    assert classes(theirs) == (extensions.Gamma, extensions.Legendre)
    assert classes(gamsel.load(tmp_path / "theirs")) == classes(theirs)
    assert classes(gamsel.load(tmp_path / "built-in")) == (LaterGamma, LaterBasis)
    assert gamsel.families.registered_families().count("gamma") == 1
    FAMILIES.users.clear()
    with pytest.raises(GamselError, match=r"register_family\('gamma'"):
        gamsel.load(tmp_path / "theirs")


def test_a_released_file_never_gets_the_later_built_in(later_release):
    path = HERE / "saved" / "version1" / "variety" / "own_family.gamsel"
    with pytest.raises(GamselError, match=r"register_family\('gamma'"):
        gamsel.load(path)
    gamsel.register_family("gamma", extensions.Gamma)
    with pytest.raises(GamselError, match=r"register_basis\('legendre'"):
        gamsel.load(path)
    extensions.register()
    assert classes(gamsel.load(path, variety.CONTEXT)) == (extensions.Gamma, extensions.Legendre)


def test_functions_and_columns_named_like_a_later_term(frame, monkeypatch):
    monkeypatch.setitem(KINDS, "te", KINDS["sel"])
    assert list(quick("y ~ te(x)", frame).selection().index) == ["x"]
    as_column = quick("y ~ te + te(z)", frame.assign(te=frame.x))
    assert list(as_column.params.index) == ["Intercept", "te", "z"]

    def te(x):
        return np.log(x)

    expected = gamsel.fit("y ~ log(x)", frame, seed=1, chains=2).params.to_numpy()
    for context in (None, {"te": te}):
        res = gamsel.fit("y ~ te(x)", frame, context=context, seed=1, chains=2)
        np.testing.assert_allclose(res.params, expected)


def test_released_terms_still_win_over_a_callers_function(frame):
    assert list(quick("y ~ lin(x)", frame, context={"lin": np.log}).selection().index) == ["x"]


def test_no_function_has_been_added_that_would_displace_a_callers():
    """Known functions win over the caller's. A new one would have to give way, as new terms do."""
    assert sorted(known()) == (HERE / "saved" / "version1" / "functions.txt").read_text().split()
