import pytest

import lhdist
from tests.analysis.stores import BOOK, MARKET, rough_job
from tests.support import make_job


@pytest.fixture(scope="session")
def coarse_store(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("coarse") / "run.zarr"
    with pytest.warns(lhdist.AccuracyWarning):
        lhdist.run(rough_job(), store, client=client)
    return store


@pytest.fixture(scope="session")
def fine_store(client, tmp_path_factory):
    """Classical Heston at a short step, whose bias is well within its noise."""
    store = tmp_path_factory.mktemp("fine") / "run.zarr"
    model = {"v0": 0.04, "theta": 0.05, "mean_reversion": 1, "vol_of_vol": 0.2, "rho": -0.7}
    job = make_job(model | {"hurst": 0.5}, BOOK[:2], MARKET, step="1/1000", observe="3M")
    lhdist.run(job, store, overrides={"simulation.paths": 150_000}, client=client)
    return store
