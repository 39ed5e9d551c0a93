import dask
import pytest
from partitioned.cohorts import cohort


@pytest.fixture(scope="session")
def many():
    return cohort(30_000)


@pytest.fixture
def small_sample(monkeypatch):
    """So that a frame of a test's size is too large to be gathered."""
    monkeypatch.setattr("gamsel.partitioned._build.SAMPLE_SIZE", 4000)
    with dask.config.set(scheduler="threads", num_workers=2):
        yield
