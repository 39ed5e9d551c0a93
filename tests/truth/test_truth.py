"""Every pair of features recovers a known truth, or is refused by name.

This runs all the refusals and a part of the fits. `benchmarks/cross.py` runs all the fits.
"""

import re

import numpy as np
import pytest
from support import caught
from truth import simulation
from truth.covering import design, every_pair, pairs_in
from truth.features import FAMILIES, OPTIONS, REFUSALS, TERMS, WARNINGS, Case, expected

from gamsel import GamselError
from gamsel.families.base._registry import FAMILIES as REGISTERED
from gamsel.terms._kinds import KINDS

FITTED, OTHERS = design()
EVERY = 20  # of the fitted cases, one in so many


def name_of(case):
    return ", ".join(case)


def test_every_family_and_kind_of_term_takes_part():
    assert set(REGISTERED.built_in) <= set(FAMILIES)
    written = " ".join(term.written for term in TERMS.values())
    assert set(KINDS) <= set(re.findall(r"(\w+)\(", written))


def test_the_cases_hold_every_pair():
    assert set().union(*map(pairs_in, [*FITTED, *OTHERS])) == every_pair()


@pytest.mark.parametrize("case", FITTED[::EVERY], ids=name_of)
@pytest.mark.slow
def test_the_truth_is_recovered(case):
    assert simulation.trial(case, FITTED.index(case)).faults == []


@pytest.mark.parametrize("case", OTHERS, ids=name_of)
def test_the_other_pairs_are_named(case):
    rows = simulation.simulate(np.random.default_rng(0), case)
    if refusal := expected(REFUSALS, case):
        with pytest.raises(GamselError, match=refusal):
            caught(simulation.fit, rows, case, 0)
    else:
        _, warnings = caught(simulation.fit, rows, case, 0)
        assert re.search(expected(WARNINGS, case), " ".join(warnings))


@pytest.mark.parametrize("ignored", ["offset", "weights", "entry"])
def test_a_fit_that_ignored_a_feature_would_be_caught(ignored, monkeypatch):
    plain = Case(*(values[0] for values in OPTIONS.values()))._replace(family="cox", term="line")
    case = plain._replace(
        **{ignored: {"weights": "frequency", "entry": "delayed"}.get(ignored, ignored)}
    )
    fit = simulation.fit
    monkeypatch.setattr(simulation, "fit", lambda rows, case, seed: fit(rows, plain, seed))
    assert simulation.trial(case, 0).faults
