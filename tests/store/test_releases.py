"""Stores that released versions wrote. The archives are frozen: every release must take them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import lhdist
from tests.support import make_job

HERE = Path(__file__).parent


@pytest.mark.filterwarnings("ignore:.*flagged 'rare'")
def test_a_store_of_format_1_opens_whole(tmp_path, client):
    shutil.unpack_archive(HERE / "format_1.zip", tmp_path)
    result = lhdist.open(tmp_path).load()
    assert result["paths"].sizes == {"path": 60, "time": 3, "quantity": 5}
    assert result["factors"].notnull().all()
    spot = result["paths"].sel(quantity="spot", time=0.5)
    assert result["price"][0] == pytest.approx(np.maximum(spot - 95, 0).mean().item())
    assert lhdist.info(tmp_path).attrs["status"] == "complete"
    assert lhdist.verify(tmp_path, client=client).attrs["sound"]
    again = lhdist.price(tmp_path, [{"type": "call", "expiry": 0.5, "strike": 95}], client=client)
    assert again["price"].item() == pytest.approx(result["price"][0].item())


def run_script(store, client, paths=16_384, strike=100):
    """The script that made script_0.1.0.zip, with lhdist 0.1.0 and these defaults."""
    book = [{"type": "put", "expiry": 0.5, "strike": 90}, {"type": "vix_future", "expiry": 0.5}]
    job = make_job("rough", book, store={"keep_paths": False}, paths=paths, step="1/52")
    own = lhdist.CustomPayoff("own", lambda paths: np.maximum(paths.spot(0.5) - strike, 0), [0.5])
    if store is None:  # a store supplies the scheme that was the default then
        job["simulation"]["scheme"] = "clp"
    return lhdist.run(job, store, payoffs=[own], client=client)


@pytest.mark.filterwarnings("ignore:.*floored", "ignore:.*was begun with")
def test_a_script_goes_on_with_the_store_that_it_made_under_release_0_1(tmp_path, client):
    shutil.unpack_archive(HERE / "script_0.1.0.zip", tmp_path)
    old = lhdist.open(tmp_path)
    assert old.attrs["versions"]["lhdist"] == "0.1.0"
    np.testing.assert_allclose(run_script(None, client)["price"], old["price"], rtol=1e-7)
    assert run_script(tmp_path, client).attrs["diagnostics"]["chunks_computed"] == 0
    with pytest.raises(lhdist.InputError, match=r"different job:\n  payoff\[1\]\.function"):
        run_script(tmp_path, client, strike=100.1)

    longer = run_script(tmp_path, client, paths=24_576)
    assert longer.attrs["diagnostics"]["chunks_computed"] == 1
    np.testing.assert_allclose(longer["price"], run_script(None, client, 24_576)["price"], 1e-7)


@pytest.mark.parametrize("name", ["finished", "unfinished", "sweep"])
def test_a_store_of_release_0_2_resumes_and_extends_from_its_own_job_file(tmp_path, client, name):
    """The job names no seed, scheme or step. `prices.json` has that release's own prices."""
    shutil.unpack_archive(HERE / "defaults_0.2.0.zip", tmp_path)
    expected = json.loads((tmp_path / "prices.json").read_text())[name]
    job, store = tmp_path / "job.toml", tmp_path / f"{name}.zarr"
    sweep = {"sweep.rho": [-0.7, 0]} if name == "sweep" else {}
    assert lhdist.open(store, partial=True)["price"].notnull().all()
    for paths, computed in ((20_000, {"finished": 0, "unfinished": 1, "sweep": 4}), (30_000, {})):
        overrides = sweep | ({"simulation.paths": paths} if not computed else {})
        with pytest.warns(lhdist.AccuracyWarning, match='begun with simulation.scheme = "clp" and'):
            result = lhdist.run(job, store, overrides=overrides, client=client)
        np.testing.assert_allclose(result["price"], expected[str(paths)], rtol=1e-9)
        if computed:
            assert result.attrs["diagnostics"]["chunks_computed"] == computed[name]
    with pytest.raises(lhdist.InputError, match=r"simulation\.step: 0\.019.* there, 'auto' here"):
        lhdist.run(job, store, overrides=sweep | {"simulation.step": "auto"}, client=client)


@pytest.fixture
def release_0_3(tmp_path):
    """Stores with their job files, which name no seed. `prices.json` has that release's prices."""
    shutil.unpack_archive(HERE / "defaults_0.3.0.zip", tmp_path)
    return json.loads((tmp_path / "prices.json").read_text())


def test_a_store_of_release_0_3_is_extended_with_its_own_draws_and_sums(tmp_path, release_0_3):
    job, store = tmp_path / "plain.toml", tmp_path / "plain.zarr"
    (store / "lhdist/records/8192-16384.npz").unlink()
    assert lhdist.open(store, partial=True)["price"].notnull().all()
    for paths in (16_384, 24_576):
        result = lhdist.run(job, store, overrides={"simulation.paths": paths})
        assert result.attrs["diagnostics"]["chunks_computed"] == 1
        for name, expected in release_0_3["plain"][str(paths)].items():
            np.testing.assert_allclose(result[name], expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*flagged")
def test_the_paths_of_release_0_3_price_a_book_again(tmp_path, release_0_3):
    store = tmp_path / "paths.zarr"
    assert lhdist.verify(store).attrs["sound"]
    again = lhdist.price(store, [{"type": "put", "expiry": 0.25, "strike": 100}])
    assert again["price"].item() == pytest.approx(lhdist.open(store)["price"][1].item())


def test_results_that_release_0_3_got_wrong_are_named_and_computed_again(tmp_path, release_0_3):
    job, store = tmp_path / "corrected.toml", tmp_path / "corrected.zarr"
    old = lhdist.open(store)
    assert old["price"].data.tolist() == release_0_3["corrected"]["16384"]["price"]
    assert "continuous barriers" in old.attrs["diagnostics"]["warnings"][-1]

    (store / "lhdist/records/8192-16384.npz").unlink()
    assert lhdist.open(store, partial=True)["delta"].notnull().all()
    new = lhdist.run(job, store)
    assert new.attrs["diagnostics"]["chunks_computed"] == 2
    assert abs(new["price"][0] - np.exp(-0.03 / 8)) < 0.25  # It is 1 at a rate of 0.
    assert new["delta"][2] > 0.5  # The forward start that strikes today is a call.
    np.testing.assert_allclose(new["price"][1:], old["price"][1:], rtol=0.01)
