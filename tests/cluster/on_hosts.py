"""A scheduler, three workers, a client and a real S3 server, as six hosts. hosts.sh runs this.

Dask runs from the files of `cluster/machines` as they are shipped. All traffic is over TLS.
"""

import json
import os
import pickle
import shutil
import subprocess
import time
from functools import cache

import pytest
import xarray as xr

import lhdist
from lhdist.convergence import pilots
from lhdist.job.load import parse_overrides
from tests.cluster.network import Network
from tests.convergence.test_tolerance import CALLS, job_of
from tests.runtime.processes import ROOT, Processes, make_certificates
from tests.support import make_job, write_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

CHUNK = 8192
JOB = make_job(paths=40 * CHUNK, chunk_paths=CHUNK, step="1/500", store={"quantities": ["spot"]})
SHORT = ["simulation.paths=20000"]
ON_CLUSTER = "--cluster", "machines/cluster.toml"

DOWNLOAD = """
import pathlib, pickle, sys, lhdist
pathlib.Path("result.pickle").write_bytes(pickle.dumps(lhdist.open(sys.argv[1]).load()))
"""
WITHOUT_PILOT = """
from lhdist.cli.main import main
from lhdist.convergence import pilots
pilots._BIAS_BLOCKS = 0
main()
"""
RECORDS = """
import sys, time
from lhdist.store.location import Location
while len(Location(sys.argv[1]).names("lhdist/records")) < int(sys.argv[2]):
    time.sleep(0.2)
"""
BUCKET = """
import contextlib, time, s3fs
while True:
    with contextlib.suppress(Exception):
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.exists("prices") or files.mkdir("prices")
        files.pipe("prices/ready", 100_000 * b"x")
        break
    time.sleep(0.5)
"""
IDENTITY = {
    "name": "tests",
    "credentials": [{"accessKey": "dummy", "secretKey": "dummy"}],
    "actions": ["Admin", "Read", "Write", "List"],
}


class Site:
    def __init__(self, processes):
        self.processes, network = processes, Network(processes)
        self.head, self.client, self.s3 = map(network.add, ("head-node", "client", "s3-server"))
        self.workers = [network.add(f"worker{number}") for number in (1, 2, 3)]
        machines = processes.folder / "machines"
        shutil.copytree(ROOT / "cluster/machines", machines, ignore=shutil.ignore_patterns("tls"))
        make_certificates(machines / "tls")
        certify = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
        files = "-keyout", "s3.key", "-out", "s3.pem"
        names = "-subj", "/CN=s3-server", "-addext", "subjectAltName=DNS:s3-server"
        self.s3.run(*certify.split(), *files, *names)
        (machines / "s3.pem").write_bytes((self.s3.home / "s3.pem").read_bytes())
        (self.s3.home / "s3.json").write_text(json.dumps({"identities": [IDENTITY]}))
        for name in [name for name in os.environ if name.upper().endswith("_PROXY")]:
            del os.environ[name]
        network.env = {
            "AWS_ENDPOINT_URL": "https://s3-server:8333",
            "AWS_CA_BUNDLE": "machines/s3.pem",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "DASK_LOGGING__DISTRIBUTED": "warning",
        }
        for host in (self.head, self.client, *self.workers):
            host.copy(machines)
        write_job(self.client.home / "job.toml", JOB)
        self.head.start("bash", "machines/start.sh", "scheduler", "head-node")
        for host in self.workers:
            host.start("bash", "machines/start.sh", "workers", "head-node", "--nworkers", 1)
        shutil.copy(shutil.which("weed"), self.s3.home)
        self.s3.run("mount", "-t", "tmpfs", "sockets", "/tmp")  # where the server always puts them
        self.start_server()
        self.client.run("python", "-c", BUCKET)

    def start_server(self):
        options = {
            "dir": ".",
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 256,
            "volume.max": 30,
            "s3": "true",
            "s3.ip.bind": self.s3.address,
            "s3.port.iceberg": 0,
            "s3.config": "s3.json",
            "s3.cert.file": "s3.pem",
            "s3.key.file": "s3.key",
        }
        flags = (f"-{name}={value}" for name, value in options.items())
        self.server = self.s3.start("./weed", "server", *flags, stderr=subprocess.DEVNULL)
        self.s3.wait_for_port(8333)

    def start(self, store, changes=(), *options):
        settings = [f"--set={change}" for change in changes]
        command = "lhdist", "run", "job.toml", "--out", store, *settings, *ON_CLUSTER, *options
        return self.client.start(*command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)

    def wait_for_records(self, store, count):
        self.client.run("python", "-c", RECORDS, store, count)

    def download(self, store):
        self.client.run("python", "-c", DOWNLOAD, store)
        return pickle.loads((self.client.home / "result.pickle").read_bytes())

    def assert_local_bits(self, store, changes=()):
        xr.testing.assert_equal(self.download(store), local_run(*changes))


@cache
def local_run(*changes):
    return lhdist.run(JOB, overrides=parse_overrides(list(changes)), workers=0)


def ended(run, status=0):
    """Return the messages of a run that ends with this status."""
    _, messages = run.communicate(timeout=300)
    print(messages)
    assert run.returncode == status
    assert "Traceback" not in messages
    assert "Unclosed" not in messages
    return messages


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("site")) as processes:
        yield Site(processes)


def test_a_folder_is_refused_since_no_two_hosts_share_one(site):
    assert "doesn't see the same store" in ended(site.start("run.zarr", SHORT), 1)


def test_a_store_is_extended_overwritten_and_verified(site):
    store = "s3://prices/changed.zarr"
    sweep = [*SHORT, "sweep.model.rho=[-0.5, 0]"]
    longer = ["simulation.paths=30000"]
    for changes, *options in [[SHORT], [longer], [sweep, "--overwrite"], [SHORT, "--overwrite"]]:
        ended(site.start(store, changes, *options))
        site.assert_local_bits(store, changes)
    site.client.run("lhdist", "verify", store, *ON_CLUSTER)


def test_a_tolerance_starts_again_on_a_finer_grid(site, monkeypatch):
    job = job_of(CALLS, step="1M", vol_tolerance="0.03%")
    write_job(site.client.home / "coarse.toml", job)
    command = "run", "coarse.toml", "--out", "s3://prices/again.zarr", *ON_CLUSTER
    run = site.client.start("python", "-c", WITHOUT_PILOT, *command, stderr=subprocess.PIPE)
    assert "starts again" in ended(run)
    monkeypatch.setattr(pilots, "_BIAS_BLOCKS", 0)
    xr.testing.assert_equal(site.download("s3://prices/again.zarr"), lhdist.run(job, workers=0))


def test_only_dasks_own_ports_are_open(site):
    """They are the scheduler's, and those of each worker and of its nanny."""
    for host, count in [(site.head, 1), *((worker, 2) for worker in site.workers)]:
        listeners = [line.split()[3] for line in host.run("ss", "-Hltn").splitlines()]
        ports = {each.rpartition(":")[2] for each in listeners if not each.startswith("127.")}
        assert len(ports) == count


@pytest.mark.parametrize("restored", ["midway", "afterwards"])
def test_a_workers_link_is_cut_and_restored(site, restored):
    store, victim = f"s3://prices/{restored}.zarr", site.workers[0]
    run = site.start(store)
    site.wait_for_records(store, 4)
    victim.cut_link()
    try:
        if restored == "midway":
            site.wait_for_records(store, 20)
        else:
            assert f"Worker tls://{victim.address}:" in ended(run)
    finally:
        victim.restore_link()
    if restored == "midway":
        ended(run)
    site.assert_local_bits(store)


def test_a_run_outlasts_a_restart_of_the_server(site):
    store = "s3://prices/restarted.zarr"
    run = site.start(store)
    site.wait_for_records(store, 4)
    site.processes.kill(site.server)
    site.start_server()
    ended(run)
    site.assert_local_bits(store)


@pytest.mark.parametrize("fault", ["killed", "cut off"])
def test_a_lost_server_is_reported_and_the_store_stays_whole(site, fault):
    store = f"s3://prices/{fault.split()[0]}-server.zarr"
    ended(site.start(store, SHORT))
    run = site.start(store)
    site.wait_for_records(store, 6)
    lost_at = time.monotonic()
    site.processes.kill(site.server) if fault == "killed" else site.s3.cut_link()
    try:
        assert "To resume" in ended(run, 1)
        print(f"reported after {time.monotonic() - lost_at:.0f} s")
        lost_at = time.monotonic()
        assert "can't be used" in ended(site.start(store), 2)
        print(f"a new run is refused after {time.monotonic() - lost_at:.0f} s")
    finally:
        site.start_server() if fault == "killed" else site.s3.restore_link()
    site.client.run("python", "-c", BUCKET)
    site.assert_local_bits(store, SHORT)
    ended(site.start(store))
    site.assert_local_bits(store)
