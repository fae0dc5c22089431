"""Scenarios in stores, on a cluster, and on the command line."""

import json

import numpy as np
import pytest
import xarray as xr

import lhdist
from lhdist.cli.main import app
from tests.risk.books import EXOTICS, job_of
from tests.support import write_job

GRID = {"spot": "-5%,5%", "vol": "0,2%"}


def small_job(**simulation):
    return job_of(EXOTICS[1:3], "set1", step="1/8", **{"paths": 20_000} | simulation)


def stop_after_two(done, total):
    if done == 2:
        raise KeyboardInterrupt


def test_a_store_is_resumed_and_extended_to_what_a_cluster_gives_at_once(client, tmp_path):
    store, counts = tmp_path / "risk.zarr", []
    with pytest.raises(KeyboardInterrupt):
        lhdist.scenarios(small_job(), store, progress=stop_after_two, workers=0, **GRID)
    with pytest.raises(lhdist.InputError, match="is unfinished"):
        lhdist.open(store)
    assert lhdist.info(store).attrs["status"] == "incomplete"

    def resumed(**simulation):
        job = small_job(seed=None, **simulation)
        progress = lambda done, total: counts.append(total)  # noqa: E731
        return lhdist.scenarios(job, store, progress=progress, workers=0, var=0.5, **GRID)

    resumed()
    assert counts[-1] == 1
    extended, calls = resumed(paths=30_000), len(counts)
    whole = lhdist.scenarios(small_job(paths=30_000), client=client, var=0.5, **GRID)
    for found in (extended, resumed(paths=30_000), lhdist.open(store)):
        xr.testing.assert_equal(found, whole)
    assert len(counts) == calls

    for file in (store / "lhdist/records").iterdir():
        file.write_bytes(file.read_bytes()[:-99])
    xr.testing.assert_equal(resumed(paths=30_000), whole)


def test_a_store_refuses_anything_else(tmp_path):
    store, job = tmp_path / "risk.zarr", small_job(paths=100)
    lhdist.scenarios(job, store, spot="1%", workers=0)
    for message, call in {
        "holds other scenarios": lambda: lhdist.scenarios(job, store, spot="2%"),
        "holds a different job": lambda: lhdist.scenarios(small_job(seed=5), store, spot="1%"),
        "is fewer than the 100": lambda: lhdist.scenarios(small_job(paths=9), store, spot="1%"),
        "holds a scenarios result": lambda: lhdist.run(job, store),
    }.items():
        with pytest.raises(lhdist.InputError, match=message):
            call()
    lhdist.scenarios(job, store, spot="2%", overwrite=True, workers=0)
    assert lhdist.open(store)["scenario"].item() == "spot +2%"


def test_the_command_prints_json_and_its_store_has_a_report(tmp_path, capsys):
    job, store = write_job(tmp_path / "job.toml", small_job(paths=2000)), tmp_path / "risk.zarr"
    flags = ["--spot=-20%:20%:5%", "--vol=-5%,0,5%", "--var", "90%", "--workers", "0"]
    app(
        ["scenarios", str(job), *flags, "--out", str(store), "--format", "json"],
        standalone_mode=False,
    )
    document = json.loads(capsys.readouterr().out)
    rows = {row["id"]: row for row in document["scenarios"]}
    assert len(rows) == 27
    assert (rows["spot +0%, vol +0%"]["pnl"], rows["spot +0%, vol +0%"]["pnl_stderr"]) == (0, 0)
    losses = -np.sort([row["pnl"] for row in rows.values()])
    at_risk, shortfall = (row["loss"] for row in document["risk"])
    assert at_risk == losses[2]
    assert shortfall == pytest.approx((losses[0] + losses[1] + 0.7 * losses[2]) / 2.7)
    for name, loss in (("value_at_risk", at_risk), ("expected_shortfall", shortfall)):
        assert sum(row[f"{name}_share"] for row in document["trades"]) == pytest.approx(loss)

    app(["info", str(store)], standalone_mode=False)
    assert "spot -20%, vol +5%" in capsys.readouterr().out
    page = lhdist.report(store, tmp_path / "risk.html").read_text("utf-8")
    assert "Ladder, with 2 standard errors" in page
    assert "Distribution" in page
