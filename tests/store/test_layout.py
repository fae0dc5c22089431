import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import lhdist
from tests.support import make_job

QUANTITIES = ["spot", "variance", "integrated_variance", "driver", "vix"]

WITHOUT_LHDIST = """
import sys, xarray as xr
sys.modules["lhdist"] = None
paths, prices = xr.open_zarr(sys.argv[1]).load(), xr.open_zarr(sys.argv[1], group="prices").load()
tree = xr.open_datatree(sys.argv[1], engine="zarr")
print(paths["paths"].dims, int(paths["paths"].isnull().sum()), prices["type"].values[0])
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("layout") / "run.zarr"
    job = make_job(market={"rate": 0.05}, store={"factors": True}, observe="1M", chunk_paths=5000)
    lhdist.run(job, path, client=client)
    return path


def test_plain_xarray_opens_it_without_a_warning(store):
    command = [sys.executable, "-W", "error", "-c", WITHOUT_LHDIST, store]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.strip() == "('path', 'time', 'quantity') 0 call", done.stderr


def test_labels_and_attributes(store):
    dataset = xr.open_zarr(store)
    assert dataset["quantity"].to_numpy().tolist() == QUANTITIES
    assert dataset["time"].to_numpy().tolist() == [month / 12 for month in range(7)]
    assert dataset["factors"].sizes == {"path": 20_000, "time": 7, "factor": 5}
    assert dataset["paths"].chunksizes["path"] == (8192, 8192, 3616)
    np.testing.assert_allclose(dataset["paths"][7, 0, :4], [100, 0.02, 0, 0])
    assert (dataset.attrs["format_version"], dataset.attrs["status"]) == (1, "complete")
    assert dataset.attrs["versions"]["numpy"] == np.__version__


def test_the_stored_job_runs_again_to_the_same_result_in_memory(store, client):
    stored = lhdist.open(store)
    xr.testing.assert_equal(lhdist.run(stored.attrs["job"], client=client), stored)


def test_the_discounted_spot_is_a_martingale(store):
    spot = lhdist.open(store)["paths"].sel(quantity="spot", time=0.5).to_numpy()
    assert abs(spot.mean() - 100 * np.exp(0.025)) < 4 * spot.std() / spot.size**0.5


@pytest.mark.parametrize(
    "kept", [{"keep_paths": False}, {"quantities": ["vix"], "dtype": "float32"}]
)
def test_what_is_kept_changes_no_price(store, client, tmp_path, kept):
    full = lhdist.open(store)
    lean = lhdist.run(full.attrs["job"] | {"store": kept}, tmp_path / "lean", client=client)
    assert lean["price"].to_numpy().tolist() == full["price"].to_numpy().tolist()
    if "dtype" in kept:
        xr.testing.assert_equal(lean["paths"], full["paths"].sel(quantity=["vix"]).astype("f4"))
    else:
        assert "paths" not in lean
        assert lhdist.info(tmp_path / "lean").attrs["progress"]["bytes"] < 100_000


def test_a_later_format_asks_for_an_upgrade(store, tmp_path):
    root = (store / "zarr.json").read_text().replace('"format_version": 1', '"format_version": 2')
    (tmp_path / "zarr.json").write_text(root)
    with pytest.raises(lhdist.InputError, match=r"format 2.*Upgrade"):
        lhdist.open(tmp_path)
