"""Real processes fail. Each run must end with an undisturbed run's bits, and redo little."""

import json
import os
import resource
import signal
import subprocess

import psutil
import pytest
import xarray as xr

import lhdist
from lhdist.engine.reader import StoredRun
from lhdist.engine.task import ChunkTask
from lhdist.schemes.simulator import BLOCK
from lhdist.store.lease import exclusive
from tests.runtime.processes import Processes, free_port, is_gone, until
from tests.support import command, lhdist_cli, make_job, snapshot, write_job

CHUNKS = 16

# Most tests must catch a run in the act, and so need a slow one.
at_any_speed = pytest.mark.parametrize("job", ["1/4"], indirect=True)

DIE_AT = """
import os, signal, sys
from lhdist.cli.main import main

def die_at(event, arguments):
    if event in ("os.rename", "os.link", "os.remove") and TARGET in " ".join(map(str, arguments)):
        os.kill(os.getpid(), signal.SIGKILL)

if __name__ == "__main__":
    TARGET = sys.argv.pop(1)
    sys.addaudithook(die_at)
    main()
"""


@pytest.fixture(scope="module")
def job(request):
    step, store = getattr(request, "param", "1/300"), {"quantities": ["spot", "vix"]}
    return make_job(paths=CHUNKS * BLOCK - 1000, chunk_paths=BLOCK, step=step, store=store)


@pytest.fixture(scope="module")
def undisturbed(job, client):
    return lhdist.run(job, client=client)


class Scene:
    """A job file, its store, and the processes that a test starts."""

    def __init__(self, processes, client, job, expected):
        self.processes, self.client, self.job, self.expected = processes, client, job, expected
        self.store = processes.folder / "run.zarr"
        self.arguments = ["run", write_job(processes.folder / "job.toml", job), "--out", self.store]

    def start(self, *options, **popen):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return self.processes.start(*command(*self.arguments, *options), **pipes, **popen)

    def records(self):
        return {
            path.name: path.stat().st_mtime_ns for path in self.store.glob("lhdist/records/*.npz")
        }

    def wait_for_progress(self):
        until(lambda: len(self.records()) >= 3)

    def assert_resumes(self):
        """Exactly the chunks with no record are computed, and the result is the undisturbed one."""
        before = self.records()
        result = lhdist.run(self.job, self.store, client=self.client)
        assert result.attrs["diagnostics"]["chunks_computed"] == CHUNKS - len(before)
        assert before.items() <= self.records().items()
        xr.testing.assert_equal(result, self.expected)
        assert not list(self.store.glob("*/*.partial"))


@pytest.fixture
def scene(tmp_path, client, job, undisturbed):
    with Processes(tmp_path) as processes:
        yield Scene(processes, client, job, undisturbed)


def family(process):
    return psutil.Process(process.pid).children(recursive=True)


def test_a_worker_is_killed(scene):
    run = scene.start("--workers", 2)
    scene.wait_for_progress()
    max(family(run), key=lambda child: child.cpu_times().user).kill()
    before = scene.records()
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 0, errors
    assert len(before) < CHUNKS
    assert len(before.items() - scene.records().items()) <= 4  # written, but not yet handed over
    xr.testing.assert_equal(lhdist.open(scene.store), scene.expected)


@at_any_speed
@pytest.mark.parametrize(
    "file",
    ["lhdist/lease/1", "run.zarr/zarr.json", "time/c.0", "paths/zarr.json", "prices/stderr/"],
)
def test_the_client_is_killed_as_it_writes(scene, file):
    arguments = [*map(str, scene.arguments), "--scheduler", scene.client.scheduler.address]
    run = scene.processes.python("-c", DIE_AT, file, *arguments)
    run.communicate(timeout=120)
    assert run.returncode == -signal.SIGKILL
    with pytest.raises(lhdist.InputError, match=r"unfinished|no store"):
        lhdist.open(scene.store)
    scene.assert_resumes()


def test_the_client_is_killed_midway_and_a_second_run_is_refused_until_then(scene):
    run = scene.start("--workers", 1)
    scene.wait_for_progress()
    children = family(run)
    for child in children:
        child.suspend()  # so that the run can't finish meanwhile
    with pytest.raises(lhdist.InputError, match=f"being written.*process {run.pid}"):
        lhdist.run(scene.job, scene.store, overwrite=True, client=scene.client)
    run.kill()
    for child in children:
        child.resume()
    until(lambda: all(map(is_gone, children)))

    with pytest.raises(lhdist.InputError, match=f"unfinished: .* of its {CHUNKS} chunks"):
        lhdist.open(scene.store)
    part = lhdist.open(scene.store, partial=True)
    assert part.sizes["path"] == BLOCK * len(scene.records()) == part.attrs["diagnostics"]["paths"]
    assert part["paths"].notnull().all()
    assert (abs(part["price"] - scene.expected["price"]) < 4 * part["stderr"]).all()
    assert lhdist.info(scene.store).attrs["status"] == "incomplete"
    scene.assert_resumes()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_process_and_says_how_to_resume(scene, stop):
    run = scene.start("--overwrite", "--workers", 1)
    scene.wait_for_progress()
    children = family(run)
    (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 130
    assert errors.endswith(
        f"To resume, run: lhdist {' '.join(map(str, scene.arguments))} --workers 1\n"
    )
    assert "Traceback" not in errors
    until(lambda: all(map(is_gone, children)))
    scene.assert_resumes()


def test_the_scheduler_is_killed(scene):
    scheduler = scene.processes.scheduler()
    worker = scene.processes.worker(scheduler.address)
    run = scene.start("--scheduler", scheduler.address)
    scene.wait_for_progress()
    scheduler.kill()
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "scheduler" in errors.partition("error: ")[2]
    assert "Traceback" not in errors
    scene.processes.kill(worker)
    scene.assert_resumes()


def test_the_disk_fills_up(scene):
    """A limit on file size makes the workers' writes fail halfway, as a full disk does."""
    run = scene.start("--workers", 1)
    scene.wait_for_progress()
    for child in family(run):
        child.rlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "File too large" in errors
    assert "To resume" in errors
    assert "Traceback" not in errors
    scene.assert_resumes()


@at_any_speed
def test_a_chunk_runs_twice_at_once(scene):
    lhdist.run(scene.job, scene.store, client=scene.client)
    run, before = StoredRun.complete(scene.store), scene.records()
    with exclusive(run.store.location) as lease:
        task = ChunkTask(run.plan, run.store.location, lease)
        scene.client.gather([scene.client.submit(task, 5, False, pure=False) for _ in range(4)])
    assert len(before.items() - scene.records().items()) == 1
    (scene.store / "prices/price/c.0").unlink()  # so that the prices come from the records again
    assert lhdist.verify(scene.store, repair=True, client=scene.client).attrs["repaired"]
    scene.assert_resumes()


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@at_any_speed
def test_verify_finds_and_repairs_deleted_and_corrupt_chunks(scene):
    store = scene.store
    lhdist.run(scene.job, store, client=scene.client)
    assert lhdist.verify(store, client=scene.client).attrs["sound"]
    flip_a_byte(store / f"paths/c.{CHUNKS - 1}.0.0")
    with pytest.raises(ValueError, match="checksum"):
        lhdist.open(store).load()
    (store / "paths/c.3.0.1").unlink()
    with pytest.raises(lhdist.InputError, match="15 of its 16 chunks"):
        lhdist.open(store)
    flip_a_byte(store / f"lhdist/records/0-{BLOCK}.npz")
    flip_a_byte(store / "time/c.0")

    files, before = snapshot(store), scene.records()
    verify = ["verify", store, "--scheduler", scene.client.scheduler.address]
    found = json.loads(lhdist_cli(*verify, "--format", "json", status=1).stdout)
    faults = {fault["chunk"]: fault["state"] for fault in found["faults"]}
    assert faults == {0: "corrupt", 3: "missing", CHUNKS - 1: "corrupt"}
    assert snapshot(store) == files
    lhdist_cli(*verify, "--repair")
    assert len(before.items() - scene.records().items()) == 3
    xr.testing.assert_equal(lhdist.open(store), scene.expected)


@at_any_speed
def test_an_unreachable_scheduler_costs_nothing_even_with_overwrite(scene):
    lhdist.run(make_job(), scene.store, client=scene.client)
    before, cluster = snapshot(scene.store), scene.processes.folder / "cluster.toml"
    cluster.write_text(f'type = "scheduler"\naddress = "tcp://127.0.0.1:{free_port()}"')
    env = os.environ | {"DASK_LHDIST__CONNECT_WAIT": "1s"}
    lhdist_cli(*scene.arguments, "--overwrite", "--cluster", cluster, status=1, env=env)
    assert snapshot(scene.store) == before
