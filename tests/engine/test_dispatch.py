"""Where a job's stages run, and how its chunks are divided into tasks, change no bit."""

import json
import pickle
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
import zarr

import lhdist
from lhdist.analysis import exact_result
from lhdist.api import progress
from lhdist.engine import dispatch, finishing, scenario, stages, task
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.resume import settled
from lhdist.job.load import load_job
from lhdist.runtime import session
from lhdist.runtime.tasks import WAIT
from lhdist.schemes.simulator import BLOCK
from tests.support import make_job, snapshot

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

PUT = {"type": "put", "expiry": 0.25, "strike": 100}
SWEEP = make_job("set1", [PUT], paths=1000, step="1/4") | {"sweep": {"rho": [-0.5, 0]}}


def run_of(chunks, **settings):
    job = make_job("set1", [PUT], None, {"keep_paths": False}, step="1/4", chunk_paths=BLOCK)
    job["simulation"] |= {"paths": chunks * BLOCK} | settings
    return scenario.ScenarioRun(settled(load_job(job)))


def test_workers_do_every_stage_and_give_the_same_bits(client, tmp_path, monkeypatch):
    job = SWEEP | {"instrument": [PUT, PUT | {"exercise": [0.125, 0.25]}], "market": {"rate": 0.05}}
    expected = lhdist.run(job, check=True, workers=0)
    monkeypatch.setattr(session, "TRIP_SECONDS", 0)
    monkeypatch.delattr(scenario, "make_plan")
    monkeypatch.delattr(stages, "train_rules")
    monkeypatch.delattr(finishing, "price_table")
    monkeypatch.delattr(exact_result, "exact_prices")
    xr.testing.assert_equal(lhdist.run(job, tmp_path, check=True, client=client), expected)


def test_a_workers_error_in_planning_precedes_any_write(client, tmp_path, monkeypatch):
    lhdist.run(SWEEP, tmp_path, workers=0)
    before = snapshot(tmp_path)
    monkeypatch.setattr(session, "TRIP_SECONDS", 0)
    too_large = {"simulation.paths": 10**9, "simulation.chunk_paths": 10**9}
    with pytest.raises(lhdist.InputError, match="of memory, and the limit is"):
        lhdist.run(SWEEP, tmp_path, overrides=too_large, overwrite=True, client=client)
    assert snapshot(tmp_path) == before


def test_a_complete_store_is_checked_without_its_scheduler(client, tmp_path, monkeypatch):
    expected = lhdist.run(SWEEP, tmp_path, workers=0)
    monkeypatch.delattr(session, "cluster_client")
    found = lhdist.run(SWEEP, tmp_path, check=True, scheduler=client.scheduler.address)
    xr.testing.assert_equal(found["price"], expected["price"])


@pytest.mark.parametrize("target", [None, 0.002])
def test_long_tasks_give_the_same_bits(client, tmp_path, monkeypatch, target):
    job = SWEEP | {"store": {"quantities": ["spot"]}}
    settings = {"paths": 21 * BLOCK + 5, "chunk_paths": BLOCK, "target_stderr": target}
    overrides = {f"simulation.{key}": value for key, value in settings.items()}
    expected, lengths = lhdist.run(job, overrides=overrides, workers=0), []
    record = dispatch.Dispatcher.record
    monkeypatch.setattr(dispatch, "_UNTIMED_BYTES", 1)
    monkeypatch.setattr(dispatch, "task_seconds", lambda *_: 100)
    monkeypatch.setattr(
        dispatch.Dispatcher,
        "record",
        lambda *args: lengths.append(len(args[1].chunks)) or record(*args),
    )
    found = lhdist.run(job, tmp_path, overrides=overrides, client=client)
    assert max(lengths) >= 4
    xr.testing.assert_equal(found, expected)
    xr.testing.assert_equal(lhdist.open(tmp_path), expected)


def test_an_old_record_keeps_its_sums_among_merged_ones():
    plan = run_of(8).plan
    outcomes = [task.ChunkTask(plan)(chunk, False) for chunk in range(8)]
    old = replace(outcomes[5], record=replace(outcomes[5].record, version=0))
    batch = task.Batch({0: lambda chunk, _: old if chunk == 5 else outcomes[chunk]})
    merged = batch(task.Stretch(0, 0, [True] * 8, True, None)).chunks
    assert [len(each.record.sums) for each in merged] == [0, 0, 0, 0, 2, 1, 0, 1]
    assert merged[5] is old
    merged[5], estimates = outcomes[5], []
    for each in (outcomes, merged):
        totals = Accumulator(plan)
        for chunk, outcome in enumerate(each):
            totals.add(chunk, outcome.record)
        estimates.append(totals.price_estimate().value)
    np.testing.assert_array_equal(*estimates)


@pytest.mark.parametrize(("threads", "length"), [(2, 1), (1000, 128)])
def test_tasks_grow_with_the_cluster_once_one_is_timed(threads, length):
    dispatcher = dispatch.Dispatcher([run_of(10**6)], None, SimpleNamespace(threads=threads))
    stretches = dispatcher.stretches()
    assert {len(each.finished) for each in iter(stretches.__next__, WAIT)} == {1}
    dispatcher.record(task.StretchOutcome(0, 0, [SimpleNamespace(computed=True)], 0.08))
    assert max(len(next(stretches).finished) for _ in range(20)) == length


def test_a_plan_goes_to_every_worker_only_if_each_will_need_it(monkeypatch):
    runs, cluster = [run_of(2), run_of(200, seed=2)], SimpleNamespace(threads=100)
    dispatcher = dispatch.Dispatcher(runs, None, cluster)
    assert not dispatcher.batch.tasks
    stretches = dispatcher.stretches()
    assert [pickle.loads(next(stretches).task).plan.seed for _ in runs] == [1, 2]
    monkeypatch.setattr(dispatch, "_LARGE_PLAN_BYTES", 0)
    assert list(dispatch.Dispatcher(runs, None, cluster).batch.tasks) == [1]


def test_slow_stages_show_their_progress(tmp_path, monkeypatch):
    lines = []
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    report = progress.ProgressText("simulating", "chunks", 0, lambda line, _: lines.append(line))
    lhdist.run(SWEEP, tmp_path, check=True, progress=report, workers=0)
    ended = [line.partition(":")[0] for line in lines if ": 2 of 2" in line]
    assert ended == ["planning", "preparing", "simulating", "pricing", "storing", "checking"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_the_consolidated_metadata_is_zarrs_own(tmp_path):
    store, copy = tmp_path / "store", tmp_path / "copy"
    lhdist.run(SWEEP, store, workers=0)
    (store / "notes.txt").write_text("mine")
    zarr.create_array(store / "mine/a", shape=2, dtype=float)
    zarr.create_group(store / "mine")
    lhdist.run(SWEEP, store, overrides={"simulation.paths": 2000}, workers=0)
    zarr.consolidate_metadata(shutil.copytree(store, copy))
    ours, zarrs = (json.loads((each / "zarr.json").read_text()) for each in (store, copy))
    assert "mine/a" in ours["consolidated_metadata"]["metadata"]
    assert ours == zarrs
