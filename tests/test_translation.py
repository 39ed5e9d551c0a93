"""Every piece of code in the right-hand columns of the translation page runs."""

import re
from functools import cache, partial

import numpy as np
import pytest
from support import HERE, mixed_frame, quick

import gamsel

PIECES = [
    (section.partition("\n")[0], code)
    for section in (HERE.parent / "docs" / "translation.md").read_text().split("\n## ")[1:]
    for row in re.findall(r"^\|.* \| (.*) \|$", section, re.M)
    for code in re.findall(r"`([^`]+)`", row)
]
FRAME = mixed_frame(200)
FRAME = FRAME.assign(
    event=FRAME.d,
    status=FRAME.d + 1,
    entry=FRAME.t * FRAME.u,
    cause=FRAME.d * (1 + (FRAME.v > 0.5)),
    case=FRAME.hit,
    n=FRAME["count"],
    cost=np.exp(FRAME.y),
    share=FRAME.u,
    grade=FRAME["count"].clip(upper=3),
    hour=24 * FRAME.v,
    id=FRAME.index % 40,
    patient=FRAME.index,
    psu=FRAME.index % 10,
    times=FRAME.d + 1,
)
fit = partial(quick, draws=50, context={"nb": [("a", "b"), ("b", "c")]})


@cache
def model_of(response, terms="s(x) + g + re(id)"):
    return fit(f"{response} ~ {terms}", FRAME)


def test_the_page_was_read():
    assert len(PIECES) > 80
    assert {"te(x, z)", "res.tidy()"} <= {code for _, code in PIECES}


@pytest.mark.filterwarnings("ignore::gamsel.GamselWarning")
@pytest.mark.parametrize(("section", "code"), PIECES)
def test_it_runs(section, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    response = "Surv(t, event)" if section == "survival" else "I(y + 10)"
    if not code.startswith(("fit(", "res.", "gamsel.")):
        assert np.isfinite(model_of(response, code).predict(FRAME[:2])).all()
        return
    names = {"fit": fit, "gamsel": gamsel, "d": FRAME, "new": FRAME[:2]}
    result = eval(code, names | {"res": model_of(response), "other": model_of(response, "x")})
    assert result is not None or (tmp_path / "fit.gamsel").exists()
