import re

import numpy as np
import pytest
import xarray as xr

import lhdist
from tests.support import SMALL_BOOK, make_job, snapshot

pytestmark = pytest.mark.filterwarnings("error::lhdist.AccuracyWarning")


def computed(result):
    return result.attrs["diagnostics"]["chunks_computed"]


def test_the_same_bits_whatever_the_workers_and_the_chunks(client, tmp_path):
    expected = lhdist.run(make_job(paths=60_000, chunk_paths=1), workers=1)
    for size in (8192, 24_000, 32_768, 100_000):
        job = make_job(paths=60_000, chunk_paths=size)
        xr.testing.assert_equal(lhdist.run(job, tmp_path / str(size), client=client), expected)
    other = lhdist.run(make_job(paths=60_000, seed=2), client=client)
    assert (other["price"] != expected["price"]).all()


def test_variance_reduction_leaves_the_paths_alone(client):
    on, off = (
        lhdist.run(make_job(variance_reduction=flag), client=client) for flag in (True, False)
    )
    xr.testing.assert_equal(on["paths"], off["paths"])
    payoff = np.maximum(off["paths"].sel(quantity="spot", time=0.5).to_numpy() - 95, 0)
    assert off["price"][0] == pytest.approx(payoff.mean())
    assert off["stderr"][0] == pytest.approx(payoff.std(ddof=1) / payoff.size**0.5)


def test_a_finished_store_is_left_untouched_and_more_paths_extend_it(client, tmp_path):
    store, job = tmp_path / "run", make_job(paths=10_000, chunk_paths=8192, seed=None)
    first = lhdist.run(job, store, client=client).load()
    before = snapshot(store)
    assert computed(lhdist.run(job, store, client=client)) == 0
    assert snapshot(store) == before

    longer = lhdist.run(job, store, overrides={"simulation.paths": 20_000}, client=client)
    assert computed(longer) == 2
    xr.testing.assert_equal(longer["paths"][:10_000], first["paths"])
    seed = first.attrs["job"]["simulation"]["seed"]
    xr.testing.assert_equal(longer, lhdist.run(make_job(seed=seed), client=client))
    with pytest.raises(lhdist.InputError, match="10,000 is fewer than the 20,000"):
        lhdist.run(job, store, client=client)


def test_another_job_is_refused_with_its_keys_unless_it_may_overwrite(client, tmp_path):
    lhdist.run(make_job(), tmp_path, client=client)
    (tmp_path / "notes.txt").write_text("mine")
    before, changes = snapshot(tmp_path), {"model.rho": 0.1, "store.keep_paths": False}
    with pytest.raises(lhdist.InputError, match=r"(?s)model.rho: 0.7 there, 0.1 here.*keep_paths"):
        lhdist.run(make_job(), tmp_path, overrides=changes, client=client)
    assert snapshot(tmp_path) == before
    result = lhdist.run(make_job(), tmp_path, overrides=changes, overwrite=True, client=client)
    xr.testing.assert_equal(result, lhdist.run(make_job(), overrides=changes, client=client))
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "paths").exists()


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json", "lhdist/cli.py"])
def test_a_folder_that_holds_anything_else_is_never_overwritten(client, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    before = snapshot(tmp_path)
    with pytest.raises(lhdist.InputError, match="not an lhdist store"):
        lhdist.run(make_job(), tmp_path, overwrite=True, client=client)
    assert snapshot(tmp_path) == before


def test_a_target_stops_at_the_first_chunk_that_meets_it_on_any_cluster(client, tmp_path):
    job = make_job(
        paths=2_000_000, chunk_paths=8192, target_stderr=0.0035, variance_reduction=False
    )
    job["instrument"] = [{"type": "vix_future", "expiry": 0.25}]
    result = lhdist.run(job, tmp_path, client=client)
    vix = result["paths"].sel(quantity="vix", time=0.25).to_numpy()
    assert result["stderr"] <= 0.0035 < vix[:-8192].std(ddof=1) / (vix.size - 8192) ** 0.5
    assert len(list((tmp_path / "paths").iterdir())) == 1 + 5 * vix.size // 8192
    xr.testing.assert_equal(result, lhdist.run(job, workers=0))
    assert computed(lhdist.run(job, tmp_path, client=client)) == 0

    def with_target(target, out):
        return lhdist.run(job, out, overrides={"simulation.target_stderr": target}, client=client)

    assert with_target(0.1, tmp_path).sizes["path"] == vix.size
    xr.testing.assert_equal(with_target(0.003, tmp_path), with_target(0.003, None))
    with pytest.warns(lhdist.AccuracyWarning, match="target_stderr = 1e-06 was not met"):
        lhdist.run(make_job(target_stderr=1e-6), client=client)


def test_a_sweep_labels_each_key_and_shares_its_seed(client, tmp_path):
    job = make_job(paths=5000, seed=None) | {"sweep": {"rho": [-0.5, 0.0, 0.5], "spot": [98, 102]}}
    result = lhdist.run(job, tmp_path, client=client)
    assert result["price"].dims == ("rho", "spot", "instrument")
    seed = result.attrs["job"]["simulation"]["seed"]
    changes = {"model.rho": 0.5, "market.spot": 98}
    alone = lhdist.run(make_job(paths=5000, seed=seed), overrides=changes, client=client)
    xr.testing.assert_equal(result.sel(rho=0.5, spot=98, drop=True), alone)
    xr.testing.assert_equal(xr.open_zarr(tmp_path, group="prices")["price"], result["price"])
    xr.testing.assert_equal(lhdist.run(result.attrs["job"], client=client), result)

    (tmp_path / "scenarios/4/paths/c.0.0.0").unlink()
    assert computed(lhdist.run(job, tmp_path, client=client)) == 1
    xr.testing.assert_equal(lhdist.open(tmp_path / "scenarios/4"), alone)
    for other in (make_job(paths=5000), job | {"sweep": {"rho": [-0.5, 0.0]}}):
        with pytest.raises(lhdist.InputError, match=r"sweep\.model\.rho"):
            lhdist.run(other, tmp_path, client=client)


def test_a_payoff_of_ones_own(client, tmp_path):
    def lookback(strike):
        times = [0.1, 0.3, 0.5]
        return lhdist.CustomPayoff(
            "max", lambda paths: paths.spot(times).max(axis=0) - strike, times
        )

    job = make_job(instruments=SMALL_BOOK[:1], market={"rate": 0.1}, step="1/100")
    result = lhdist.run(job, tmp_path, payoffs=[lookback(90)], check=True, client=client)
    spots = result["paths"].sel(quantity="spot", time=[0.1, 0.3, 0.5]).to_numpy()
    plain, row = np.exp(-0.05) * (spots.max(axis=1) - 90), result.isel(instrument=-1)
    noise = plain.std() / plain.size**0.5
    assert abs(row["price"] - plain.mean()) < 4 * noise
    assert row["stderr"] < noise
    assert (row["id"].item(), row["exact"].isnull().item()) == ("max", True)
    assert computed(lhdist.run(job, tmp_path, payoffs=[lookback(90)], client=client)) == 0
    with pytest.raises(lhdist.InputError, match=r"payoff\[1\].function"):
        lhdist.run(job, tmp_path, payoffs=[lookback(91)], client=client)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda paths: 1.0, "one finite number for each path"),
        (lambda paths: paths.spot(1) * np.nan, "NaN"),
        (lambda paths: paths.spot(0.77), "0.77, which is not observed"),
    ],
)
def test_a_faulty_payoff_is_refused_before_anything_is_written(tmp_path, function, message):
    with pytest.raises(lhdist.InputError, match=message):
        lhdist.run(
            make_job(), tmp_path / "run", payoffs=[lhdist.CustomPayoff("mine", function, [1])]
        )
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation.step": 1, "simulation.vix_window": 0.01}, r"VIX² was negative.*time 1\."),
        ({"model.rho": 1.0, "model.vol_of_vol": 3.0, "simulation.step": 1}, "ρβ > 1"),
        ({"simulation.scheme": "euler-implicit"}, "of the steps had a negative variance"),
    ],
)
def test_guards_that_fire_are_reported(client, changes, message):
    job = make_job("rough", [{"type": "vix_future", "expiry": 1}])
    with pytest.warns(lhdist.AccuracyWarning) as caught:
        result = lhdist.run(job, overrides=changes, client=client)
    assert [str(warning.message) for warning in caught] == result.attrs["diagnostics"]["warnings"]
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_check_warns_when_bias_outweighs_noise_and_only_then(client):
    job = make_job("set2", [{"type": "vix_put", "expiry": 1, "strike": 38}], step="1/400")
    fine = lhdist.run(job, check=True, client=client)
    assert fine["exact"].item() == pytest.approx(3.0676, abs=2e-3)
    assert fine["error_in_stderrs"] == pytest.approx(
        ((fine["price"] - fine["exact"]) / fine["stderr"]).item(), rel=1e-3
    )
    with pytest.warns(lhdist.AccuracyWarning, match="bias outweighs noise"):
        lhdist.run(job, overrides={"simulation.step": "1/4"}, check=True, client=client)
