import gc

import matplotlib
import numpy as np
import pandas as pd
import pytest
from support import FAMILY_FORMULAS, mixed_frame

import gamsel

matplotlib.use("Agg")


def pytest_collection_finish():
    gc.freeze()  # so that each collection of garbage need not visit all that has been imported


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def frame() -> pd.DataFrame:
    return mixed_frame()


@pytest.fixture(scope="session")
def fits():
    """family -> a fit with most kinds of term, drawn on first use."""
    drawn = {}

    def get(family):
        if family not in drawn:
            formula = FAMILY_FORMULAS[family]
            drawn[family] = gamsel.fit(formula, mixed_frame(), family, seed=1, chains=2, draws=600)
        return drawn[family]

    return get


@pytest.fixture(params=list(FAMILY_FORMULAS))
def res(request, fits):
    return fits(request.param)


@pytest.fixture(scope="session")
def leukemia():
    return gamsel.datasets.load_leuksurv()
