"""The check of proportional odds. benchmarks/validation.py counts its false alarms."""

import numpy as np
import pandas as pd
import pytest
from support import caught, quick

import gamsel


def grades(rng, unequal, n=1500):
    """With `unequal`, treatment spreads the grades out, and so has no one odds ratio."""
    data = pd.DataFrame({"x": rng.normal(size=n), "treated": rng.integers(2, size=n)})
    noise = rng.logistic(size=n) * (1 + unequal * data.treated)
    return data.assign(grade=np.digitize(data.x + noise, [-1.5, 0, 1.5]))


def warned(*arguments, **options):
    res, warnings = caught(quick, *arguments, draws=200, **options)
    return res, [text for text in warnings if "not proportional" in text]


@pytest.mark.parametrize("options", [{}, {"robust": True}])
def test_it_names_the_covariate_and_the_remedy_works(rng, options):
    data = grades(rng, 0.8)
    ordinal, (text,) = warned("grade ~ sel(x) + treated", data, "ordinal", **options)
    assert "in 'treated':" in text
    remedy, again = warned("grade ~ sel(x) + treated", data, "multinomial", **options)
    assert not again
    seen = pd.crosstab(data.treated, data.grade, normalize="index").to_numpy().ravel()
    gaps = [
        abs(f.avg_predictions(by="treated", which="prob")["mean"] - seen).max()
        for f in (ordinal, remedy)
    ]
    assert gaps[1] < 0.01 < 0.03 < gaps[0]
    if not options:
        assert gamsel.compare(ordinal=ordinal, remedy=remedy).index[0] == "remedy"


def test_it_is_quiet_where_the_odds_are_proportional(rng):
    fits = (warned("grade ~ sel(x) + treated", grades(rng, 0, 400), "ordinal") for _ in range(8))
    assert not any(warnings for _, warnings in fits)
