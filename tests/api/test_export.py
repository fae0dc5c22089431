import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lhdist
from tests.support import make_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

BOOK = [
    {"id": "Zürich", "type": "call", "expiry": "2027-03-19", "strike": 100, "quantity": -3},
    {"type": "vix_future", "expiry": 0.25},
]
JOB = make_job(instruments=BOOK, market={"valuation_date": "2026-12-18"}, paths=500)


@pytest.fixture(scope="module")
def results(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("export") / "run.zarr"
    stored = lhdist.run(JOB, store, client=client)
    return {
        "stored": stored,
        "in memory": lhdist.run(JOB, check=True, client=client),
        "sweep": lhdist.run(JOB | {"sweep": {"rho": [-0.5, 0.5]}}, client=client),
        "no instruments": lhdist.run(make_job(instruments=[], paths=9, horizon=1), client=client),
        "exact": lhdist.exact(JOB),
        "vix": stored.lhdist.vix(times=0.25, strikes=20, client=client),
        "study": lhdist.converge(JOB, steps=[2, 4], tolerance=1, client=client),
        "info": lhdist.info(store),
        "verify": lhdist.verify(store, client=client),
    }


@pytest.mark.parametrize(
    "name",
    ["stored", "in memory", "sweep", "no instruments", "exact", "vix", "study", "info", "verify"],
)
def test_a_result_comes_back_from_netcdf_unchanged(results, name, tmp_path):
    with lhdist.open(results[name].lhdist.to_netcdf(tmp_path / "result.nc")) as saved:
        xr.testing.assert_identical(saved, results[name])
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]


def test_a_file_opened_by_xarray_has_the_accessor(results, client, tmp_path):
    original = results["in memory"].lhdist
    with xr.open_dataset(original.to_netcdf(tmp_path / "result.nc")) as saved:
        frame = saved.lhdist.to_dataframe()  # netCDF 3 keeps no order of variables
        pd.testing.assert_frame_equal(frame, original.to_dataframe(), check_like=True)
        moments = saved.lhdist.moments(client=client)
    xr.testing.assert_equal(moments, original.moments(client=client))


def test_unusable_files_are_explained(results, tmp_path):
    (tmp_path / "text.nc").write_text("type,expiry")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(lhdist.InputError, match="can't be read as netCDF"):
        lhdist.open(tmp_path / "text.nc")
    with pytest.raises(lhdist.InputError, match="is not an lhdist result"):
        lhdist.open(tmp_path / "other.nc")
    with pytest.raises(lhdist.InputError, match="can't be written"):
        results["exact"].lhdist.to_netcdf(tmp_path / "text.nc" / "result.nc")


def test_the_frame_has_dates_quantities_and_values(results):
    result = results["stored"]
    frame = result.lhdist.to_dataframe()
    assert frame["id"][0] == "Zürich"
    assert frame["expiry_date"].tolist() == [pd.Timestamp("2027-03-19"), pd.NaT]
    assert frame["expiry"].tolist() == [91 / 365, 0.25]
    assert frame["quantity"].tolist() == [-3, 1]
    assert frame["value"].sum() == pytest.approx(result["total"].item())
    pd.testing.assert_frame_equal(result.isel(instrument=0).lhdist.to_dataframe(), frame[:1])


def test_the_frame_of_a_sweep_has_a_row_for_each_scenario_and_instrument(results):
    frame = results["sweep"].lhdist.to_dataframe()
    assert frame["rho"].tolist() == [-0.5, -0.5, 0.5, 0.5]
    np.testing.assert_allclose(frame.groupby("rho")["value"].sum(), results["sweep"]["total"])
