"""Computing in the caller's own process: when asked to, and when workers would not pay."""

import os
import time

import numpy as np
import pytest
import xarray as xr

import lhdist
from lhdist.runtime import dask_internals, in_process, local
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.in_process import InProcess
from lhdist.runtime.map import ordered_map
from tests.support import make_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(dask_internals, "available_cores", lambda: 2)


def test_every_function_gives_the_workers_bits_without_a_process(client, tmp_path, monkeypatch):
    job = make_job(paths=17_000, chunk_paths=8192, greeks=["delta", "vega"])

    def results(store, **where):
        run = lhdist.run(job, store, **where)
        return [
            run,
            run.lhdist.moments(**where),
            lhdist.price(store, [{"type": "put", "expiry": 0.5, "strike": 90}], **where),
            lhdist.vix(store, **where),
            lhdist.verify(store, **where),
            lhdist.converge(make_job(paths=2000), steps=[2, 4], **where)["error"],
        ]

    expected = results(tmp_path / "there", client=client)
    monkeypatch.delattr(local, "WorkerProcess")
    for found, wanted in zip(results(tmp_path / "here", workers=0), expected, strict=True):
        xr.testing.assert_equal(found, wanted)


def test_only_a_small_job_with_no_choice_of_cluster_stays_here(two_cores, monkeypatch):
    monkeypatch.delattr(local, "WorkerProcess")
    assert lhdist.run(make_job(paths=100)).sizes["path"] == 100
    large = make_job(paths=10**8, store={"keep_paths": False})
    for job, where in [(large, {}), (make_job(paths=100), {"workers": 1})]:
        with pytest.raises(NameError, match="WorkerProcess"):
            lhdist.run(job, **where)


def test_tasks_that_prove_slow_move_to_workers(two_cores, monkeypatch):
    monkeypatch.setattr(in_process, "TRIAL_SECONDS", 0.01)
    with connect(ClusterSpec(), tasks=1000) as client:
        found = list(ordered_map(client, lambda i: time.sleep(0.02) or (i, os.getpid()), range(4)))
    assert [item for item, _ in found] == [0, 1, 2, 3]
    assert [pid == os.getpid() for _, pid in found] == [True, False, False, False]


def test_errors_read_as_a_workers_do_and_ctrl_c_passes():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(lhdist.RunError, match=r"^A task failed: ZeroDivisionError"):
        next(ordered_map(InProcess(), lambda item: 1 / item, [0]))
    with pytest.raises(KeyboardInterrupt):
        next(ordered_map(InProcess(), interrupt, [0]))


def test_the_callers_numpy_settings_do_not_reach_a_task():
    with np.errstate(all="raise"):
        assert list(ordered_map(InProcess(), np.exp, [-1000.0])) == [0.0]
