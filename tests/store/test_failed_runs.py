"""A run that fails leaves a complete store as it was, and its last tasks can do no harm."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr
from fsspec.core import url_to_fs
from fsspec.implementations.memory import MemoryFileSystem

import lhdist
from lhdist.convergence import pilots
from lhdist.engine.reader import StoredRun
from lhdist.engine.task import ChunkTask
from lhdist.store import lease, location
from lhdist.store.location import FRESH_LISTINGS, Location
from tests.convergence.test_tolerance import CALLS, job_of
from tests.support import make_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

JOB = make_job(paths=9000, chunk_paths=8192, step="1/4", store={"quantities": ["spot"]})
LONGER = {"simulation.paths": 4 * 8192}
OTHER = LONGER | {"market.spot": 105}


def run(out, overrides=None, job=JOB, **options):
    return lhdist.run(job, out, overrides=overrides, workers=0, **options)


def fail_after(chunks):
    def progress(done, total):
        if done == chunks:
            raise lhdist.RunError("the cluster is lost")

    return progress


def computed(result):
    return result.attrs["diagnostics"]["chunks_computed"]


@pytest.mark.parametrize("sweep", [{}, {"sweep": {"rho": [-0.5, 0]}}], ids=["run", "sweep"])
@pytest.mark.parametrize(("change", "chunks"), [(LONGER, 3), (OTHER, 4)], ids=["extend", "replace"])
def test_a_failed_run_leaves_the_store_whole_and_is_resumed(tmp_path, sweep, change, chunks):
    job = JOB | sweep
    before = run(tmp_path, job=job).load()
    with pytest.raises(lhdist.RunError, match="lost"):
        run(tmp_path, change, job, overwrite=change is OTHER, progress=fail_after(2))
    xr.testing.assert_equal(lhdist.open(tmp_path), before)
    assert lhdist.verify(tmp_path, workers=0).attrs["sound"]
    assert computed(run(tmp_path, job=job)) == 0

    resumed = run(tmp_path, change, job)
    assert computed(resumed) == chunks * (2 if sweep else 1) - 2
    xr.testing.assert_equal(resumed, run(None, change, job))
    xr.testing.assert_equal(xr.open_zarr(tmp_path, group="prices")["price"], resumed["price"])
    assert not (tmp_path / "lhdist/next").exists()


def test_a_shorter_extension_takes_nothing_from_a_longer_one_that_failed(tmp_path):
    run(tmp_path)
    for change in (LONGER, {"simulation.paths": 10_000}):
        with pytest.raises(lhdist.RunError, match="lost"):
            run(tmp_path, change, progress=fail_after(1))
    xr.testing.assert_equal(run(tmp_path, LONGER), run(None, LONGER))


def test_overwriting_again_resumes_only_the_same_job(memory):
    run(memory)
    for change, expected in [(OTHER, 3), (OTHER | {"simulation.step": "1/2"}, 4)]:
        with pytest.raises(lhdist.RunError, match="lost"):
            run(memory, OTHER, overwrite=True, progress=fail_after(1))
        result = run(memory, change, overwrite=True)
        assert computed(result) == expected
        xr.testing.assert_equal(result, run(None, change))


def test_a_tolerance_that_fails_after_starting_again_keeps_its_first_prices(tmp_path, monkeypatch):
    def fail_in_the_draft(done, total):
        if done and (tmp_path / "lhdist/next").exists():
            raise lhdist.RunError("the cluster is lost")

    monkeypatch.setattr(pilots, "_BIAS_BLOCKS", 0)
    job = job_of(CALLS, step="1M", vol_tolerance="0.05%")
    with pytest.raises(lhdist.RunError, match="lost"):
        run(tmp_path, job=job, progress=fail_in_the_draft)
    assert "missed" in lhdist.open(tmp_path)["tolerance_status"].values
    resumed = run(tmp_path, job=job)
    assert computed(resumed) == StoredRun.complete(tmp_path).finished.size - 1
    xr.testing.assert_equal(resumed, run(None, job=job))


@pytest.mark.parametrize("tolerances", [(None, 0.1), (0.1, None)])
def test_a_replacement_resumes_with_its_own_tolerance_and_seed(tmp_path, tolerances):
    old, new = ({"simulation.tolerance": each} for each in tolerances)
    job, new = job_of(CALLS, step="1M", paths=40_000, seed=None), new | {"market.spot": 101}
    mine = [lhdist.CustomPayoff("mine", lambda paths: paths.spot(0.1) / 100, [0.1])]
    run(tmp_path, old, job)
    with pytest.raises(lhdist.RunError, match="lost"):
        run(tmp_path, new, job, payoffs=mine, overwrite=True, progress=fail_after(1))
    resumed = run(tmp_path, new, job, payoffs=mine)
    assert computed(resumed) == StoredRun.complete(tmp_path).finished.size - 1
    assert ("error_bound" in resumed) == bool(tolerances[1])


def test_a_replacement_that_fails_as_it_moves_in_is_finished_by_the_next_run(tmp_path, monkeypatch):
    run(tmp_path)
    with monkeypatch.context() as patch:
        patch.delattr(Location, "copy")
        with pytest.raises(AttributeError):
            run(tmp_path, OTHER, overwrite=True)
    resumed = run(tmp_path, OTHER)
    assert computed(resumed) == 0
    xr.testing.assert_equal(resumed, run(None, OTHER))


def test_without_room_for_two_stores_the_old_one_goes_first(tmp_path, monkeypatch, caplog):
    run(tmp_path, LONGER)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    xr.testing.assert_equal(run(tmp_path, OTHER, overwrite=True), run(None, OTHER))
    assert "is deleted first" in caplog.text


@pytest.mark.parametrize(("change", "overwrite"), [(LONGER, False), (OTHER, True)])
@pytest.mark.parametrize("place", ["folder", "s3"])
def test_a_write_that_wakes_in_a_later_run_is_harmless(
    request, tmp_path, monkeypatch, place, change, overwrite
):
    """The write stalls at the worst moment: after it has seen that its run holds the lease."""
    url = f"s3://{request.getfixturevalue('s3').name}/a" if place == "s3" else tmp_path
    run(url)
    stalled, wake = threading.Event(), threading.Event()

    def stall():
        if threading.current_thread().name.startswith("stale"):
            stalled.set()
            wake.wait()

    if place == "s3":
        files, _ = url_to_fs(url, **FRESH_LISTINGS)  # each thread would get one of its own
        pipe_file = files.pipe_file

        def stalling(*args, **kwargs):
            if kwargs.get("mode") != "create":
                stall()
            return pipe_file(*args, **kwargs)

        monkeypatch.setattr(files, "pipe_file", stalling)
        monkeypatch.setattr(location, "url_to_fs", lambda url, **_: (files, url[len("s3://") :]))
    else:
        replace = Path.replace
        monkeypatch.setattr(Path, "replace", lambda *args: stall() or replace(*args))

    old = StoredRun.complete(url)
    with ThreadPoolExecutor(thread_name_prefix="stale") as pool:
        try:
            with lease.exclusive(old.store.location) as held:
                copy = pool.submit(ChunkTask(old.plan, old.store.location, held), 1, False)
                assert stalled.wait(60)
            run(url, change, overwrite=overwrite)
        finally:
            wake.set()
        assert isinstance(copy.exception(), OSError)
    xr.testing.assert_equal(lhdist.open(url), run(None, change))


def test_a_store_that_stops_answering_ends_the_run(memory, here, monkeypatch):
    back = threading.Event()

    def cut_off(done, total):
        if done == 1:
            monkeypatch.setattr(MemoryFileSystem, "cat_file", lambda *args, **kwargs: back.wait())

    monkeypatch.setattr(lease, "OUTAGE_SECONDS", 2)
    monkeypatch.setattr("lhdist.runtime.workers.DRAIN_SECONDS", 0.1)
    try:
        with pytest.raises(lhdist.RunError, match="has not answered for 2 s"):
            lhdist.run(
                JOB, memory, overrides={"simulation.paths": 10**6}, progress=cut_off, client=here
            )
    finally:
        back.set()
