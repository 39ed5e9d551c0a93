"""The format is apart from the classes, which can be renamed and can grow."""

import dataclasses
import json
import zipfile

import numpy as np
import pytest
from support import quick

import gamsel
from gamsel import GamselError
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._registry import FAMILIES
from gamsel.smooths._basis import BASES
from gamsel.storage._codec import Node
from gamsel.storage._fields import NUMBER, array
from gamsel.storage._format import RECORDS
from gamsel.storage._record import Field, Record
from gamsel.terms._term import Term


def leaves(cls):
    """A class that is private to its module never reaches a fit."""
    ours = (child for child in cls.__subclasses__() if child.__module__.startswith("gamsel."))
    children = [child for child in ours if not child.__name__.startswith("_")]
    return [leaf for child in children for leaf in leaves(child)] or [cls]


def test_every_family_basis_term_and_block_has_a_record():
    built_in = {*FAMILIES.built_in.values(), *BASES.built_in.values()}
    assert {*built_in, *leaves(Term), *leaves(ParameterBlock)} <= {record.cls for record in RECORDS}
    assert len({record.tag for record in RECORDS}) == len(RECORDS)


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.tag)
def test_a_record_leaves_out_no_attribute(record):
    saved = {field.attribute or name for name, field in record.fields.items()}
    if dataclasses.is_dataclass(record.cls):
        assert saved == {field.name for field in dataclasses.fields(record.cls)}
    else:
        is_basis = issubclass(record.cls, gamsel.smooths.Basis)
        assert saved == set(vars(record.cls(np.arange(9.0), 5, 3) if is_basis else record.cls()))


def test_a_class_can_be_renamed_and_grow():
    @dataclasses.dataclass
    class Later:
        renamed: np.ndarray
        added: float

    record = Record(
        "thing",
        Later,
        values=Field(array("n"), attribute="renamed"),
        added=Field(NUMBER, default=lambda: 2.0),
    )
    read = record.read(Node("thing", {"values": np.ones(3)}))
    assert (read.renamed.tolist(), read.added) == ([1, 1, 1], 2)
    assert set(record.write(read).fields) == {"values", "added"}
    for fields, message in (
        ({}, "lacks the field 'values'"),
        ({"values": np.ones((3, 2))}, r"values of its thing has shape \(3, 2\)"),
        ({"values": np.ones(3), "added": "two"}, "added of its thing is of type str"),
        ({"values": np.ones(3), "other": 1}, "unknown field 'other'"),
    ):
        with pytest.raises(ValueError, match=message):
            record.read(Node("thing", fields))


def test_the_file_holds_none_of_formulaics_state(frame, tmp_path):
    quick("y ~ poly(x, 2) + bs(u, df=4) + cc(v, df=3) + scale(z)", frame).save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        text = archive.read("gamsel.json").decode()
    assert json.loads(text)["version"] == 3
    assert not [key for key in ("norms2", "lower_bound", "ddof") if key in text]


def test_attributes_that_a_user_set_on_a_family_are_kept(frame, tmp_path):
    family = gamsel.Poisson()
    family.ratio_name = "incidence ratio"
    quick("hit ~ z", frame, family).save(tmp_path / "fit")
    assert "incidence ratio" in gamsel.load(tmp_path / "fit").summary().as_text()


def test_an_unregistered_class_cannot_be_saved(frame, tmp_path):
    class Mine(gamsel.Poisson): ...

    with pytest.raises(GamselError, match="Mine cannot be saved.*registered"):
        quick("hit ~ z", frame, Mine).save(tmp_path / "fit")
