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
    """Heston with Feller's condition broken, at a step whose bias is well within its noise."""
    store = tmp_path_factory.mktemp("fine") / "run.zarr"
    model = {"v0": 0.04, "theta": 0.05, "mean_reversion": 2, "vol_of_vol": 0.6, "rho": -0.7}
    job = make_job(model | {"hurst": 0.5}, BOOK[:2], MARKET, step="auto", observe="3M")
    lhdist.run(job, store, overrides={"simulation.paths": 400_000}, client=client)
    return store


@pytest.fixture(scope="session")
def rough_store(client, tmp_path_factory):
    """A rough model at the default scheme and grid."""
    store = tmp_path_factory.mktemp("rough") / "run.zarr"
    lhdist.run(
        make_job("rough", BOOK[:2], MARKET, step="auto", paths=400_000), store, client=client
    )
    return store
