"""Greeks in stores, sweeps and tables. The archive is frozen: release 0.2.0 wrote it from JOB."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lhdist
from lhdist.cli.options import Format
from lhdist.cli.prices import show_prices
from tests.support import price_here

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

JOB = {
    "model": {"v0": 0.04, "theta": 0.04, "mean_reversion": 2, "vol_of_vol": 0.3, "rho": -0.7}
    | {"hurst": 0.5},
    "simulation": {"paths": 16_384, "chunk_paths": 8192, "step": 0.25, "seed": 1, "greeks": True}
    | {"scheme": "clp"},
    "store": {"keep_paths": False},
    "instrument": [
        {"type": "call", "expiry": 0.5, "strike": 100},
        {"type": "asian_put", "expiry": 0.5, "strike": 100, "fixings": 2},
    ],
}


@pytest.fixture
def released(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("greeks_0.2.0.zip"), tmp_path)
    return tmp_path


def assert_is_a_fresh_run(result, paths):
    fresh = price_here(JOB | {"simulation": JOB["simulation"] | {"paths": paths}})
    for name in ("price", "delta", "gamma_stderr", "time_decay", "total_d_rho"):
        np.testing.assert_allclose(result[name], fresh[name], rtol=1e-9)


def test_a_released_store_opens_with_its_own_greeks_and_extends_with_new_ones(released, client):
    old = lhdist.open(released).load()
    assert old.attrs["versions"]["lhdist"] == "0.2.0"
    assert old["d_vol_of_vol_stderr"].notnull().all()
    with pytest.warns(lhdist.AccuracyWarning, match="holds the Greeks of lhdist 0.2.0"):
        again = lhdist.run(JOB, released, client=client)
    assert again.attrs["diagnostics"]["chunks_computed"] == 0
    assert (again["delta"] == old["delta"]).all()
    np.testing.assert_allclose(price_here(JOB)["price"], old["price"], rtol=1e-9)

    for paths, computed in ((24_576, 3), (32_768, 1)):
        longer = lhdist.run(JOB, released, overrides={"simulation.paths": paths}, client=client)
        assert longer.attrs["diagnostics"]["chunks_computed"] == computed
        assert_is_a_fresh_run(longer, paths)


def test_an_unfinished_released_store_gives_its_prices_and_resumes(released, client):
    (released / "lhdist/records/8192-16384.npz").unlink()
    part = lhdist.open(released, partial=True)
    assert "delta" not in part
    assert any("Greeks are left out" in text for text in part.attrs["diagnostics"]["warnings"])
    half = price_here(JOB | {"simulation": JOB["simulation"] | {"paths": 8192}})
    np.testing.assert_allclose(part["price"], half["price"], rtol=1e-9)
    assert_is_a_fresh_run(lhdist.run(JOB, released, client=client), 16_384)


def test_buckets_and_flags_pass_through_a_sweep_a_store_and_the_tables(tmp_path, client, capsys):
    own = lhdist.CustomPayoff("forward", lambda paths: paths.spot(0.5), [0.5])
    options = {"overrides": {"sweep.spot": [99, 101], "simulation.paths": 500}, "payoffs": [own]}
    with pytest.warns(lhdist.AccuracyWarning, match="some Greeks are flagged 'rare'"):
        lhdist.run(JOB, tmp_path, greeks=["delta", "vega_by_bucket"], client=client, **options)
    result = lhdist.open(tmp_path)
    assert result["vega_by_bucket_flag"].dims == ("spot", "instrument", "bucket")
    assert result["total_vega_by_bucket_stderr"].dims == ("spot", "bucket")
    assert "vega" not in result
    np.testing.assert_allclose(result["delta"][:, 2], 1, rtol=1e-6)

    def printed(output):
        show_prices(result, output)
        return capsys.readouterr().out

    wanted = result["vega_by_bucket"].sel(bucket="3M")
    rows = list(csv.DictReader(printed(Format.csv).splitlines()))
    assert [float(row["vega_3M"]) for row in rows] == wanted.data.ravel().tolist()
    assert result.lhdist.to_dataframe()["vega_3M"].tolist() == wanted.data.ravel().tolist()
    totals = json.loads(printed(Format.json))["total"]
    assert [each["vega_3M"] for each in totals] == pytest.approx(wanted.sum("instrument").data)
    assert f"{wanted[0, 0].item():.6g}" in printed(Format.table)


def test_a_sweep_through_classical_heston_has_no_d_hurst_there(client):
    changes = {"sweep.hurst": [0.3, 0.5], "model.factors": 4, "simulation.paths": 100}
    result = lhdist.run(JOB, overrides=changes, client=client)
    assert result["d_hurst"].notnull().data.tolist() == [[True, True], [False, False]]
