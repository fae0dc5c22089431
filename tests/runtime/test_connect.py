"""`connect` starts or reaches a cluster, says plainly when it can't, and leaves nothing behind."""

import asyncio
import copy
import logging
import os
import signal
import socket
import subprocess
from unittest.mock import Mock

import dask
import psutil
import pytest
from distributed import default_client

from lhdist.errors import InputError, RunError
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from tests.runtime.processes import (
    TIMEOUT,
    Processes,
    free_port,
    is_gone,
    listening_hosts,
    make_certificates,
    tls_table,
    until,
)

UNGUARDED = """
import sys
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
assert "dask" not in sys.modules

def square(x):
    return x * x

with connect(ClusterSpec(workers=1)) as client:
    print(*ordered_map(client, square, range(4)))
"""

ENDLESS = """
import pathlib, signal, sys, time
from contextlib import closing
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map

def work(item):
    if item:
        pathlib.Path("running").touch()
        time.sleep(1000)

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.default_int_handler)
try:
    with connect(ClusterSpec(workers=1)) as client:
        results = ordered_map(client, work, range(9))
        with closing(results):
            for _ in results:
                if sys.argv[1] == "consuming":
                    pathlib.Path("consuming").touch()
                    time.sleep(1000)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


def global_state():
    levels = [logging.getLogger(name).level for name in ("", "asyncio", "distributed")]
    return copy.deepcopy(dask.config.config), dict(os.environ), levels, signal.getsignal(2)


def test_a_local_cluster_is_private_and_leaves_nothing_behind(capfd):
    before, levels = global_state(), [handler.level for handler in logging.root.handlers]
    with connect(ClusterSpec(workers=3), tasks=2) as client:
        assert [handler.level for handler in logging.root.handlers] == levels
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        assert list(client.nthreads().values()) == [1, 1]
        assert listening_hosts([psutil.Process(), *workers]) == {"127.0.0.1"}
        with pytest.raises(ValueError, match="No clients found"):
            default_client()
        with connect(ClusterSpec(client=client)) as same:
            assert same is client
        assert client.status == "running"
    assert all(map(is_gone, workers))
    assert global_state() == before
    assert capfd.readouterr() == ("", "")
    with pytest.raises(InputError, match="client is closed"):
        ClusterSpec(client=client)


def test_the_client_works_while_workers_start_and_security_may_be_false(tmp_path):
    file = tmp_path / "cluster.toml"
    file.write_text("type = 'local'\nworkers = 2\n[options]\nsecurity = false")
    with connect(ClusterSpec(cluster=file), meanwhile=(meanwhile := Mock())) as client:
        meanwhile.assert_called_once()
        assert client.scheduler.address.startswith("tcp://")


def test_a_local_worker_avoids_what_hangs_on_windows(client):
    async def inspect():
        is_null = os.path.samestat(os.fstat(0), os.stat(os.devnull))
        return is_null, isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop)

    assert set(client.run(inspect).values()) == {(True, True)}


def test_on_windows_a_worker_gets_a_process_group_of_its_own(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", popen := Mock(side_effect=OSError("not Windows")))
    with (
        pytest.raises(RunError, match="Can't start a worker process"),
        connect(ClusterSpec(workers=1)),
    ):
        pass
    assert popen.call_args.kwargs["creationflags"] == 0x200


def test_a_local_cluster_takes_tls_and_options(tmp_path):
    file = tmp_path / "cluster.toml"
    tls = tls_table(make_certificates(tmp_path / "tls"))
    file.write_text(f"type = 'local'\nworkers = 1\n{tls}[options]\nthreads_per_worker = 3")
    with connect(ClusterSpec(cluster=file)) as client:
        [(address, threads)] = client.nthreads().items()
    assert address.startswith("tls://127.0.0.1:")
    assert threads == 3


def test_a_worker_that_cannot_start_is_one_message(tmp_path, capfd):
    file = tmp_path / "cluster.toml"
    file.write_text("type = 'local'\nworkers = 1\n[options]\nmemory_limit = 'plenty'")
    with (
        pytest.raises(RunError, match=r"did not start.*plenty"),
        connect(ClusterSpec(cluster=file)),
    ):
        pass
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "arguments", [["script.py"], ["-"], ["-c", UNGUARDED]], ids=["file", "pipe", "-c"]
)
def test_a_script_needs_no_main_guard(processes, arguments):
    (processes.folder / "script.py").write_text(UNGUARDED)
    script = processes.python(*arguments)
    assert script.communicate(UNGUARDED, TIMEOUT) == ("0 1 4 9\n", "")


@pytest.mark.parametrize(
    ("number", "moment", "status"),
    [
        (signal.SIGINT, "starting", 130),
        (signal.SIGINT, "running", 130),
        (signal.SIGTERM, "consuming", 130),
        (signal.SIGKILL, "running", -signal.SIGKILL),
    ],
)
def test_a_signal_ends_everything_quietly(processes, number, moment, status):
    script = processes.python("-c", ENDLESS, moment)
    workers = until(psutil.Process(script.pid).children)
    if moment != "starting":
        until(lambda: all((processes.folder / name).exists() for name in ("running", moment)))
    os.killpg(script.pid, number)
    assert script.communicate(timeout=TIMEOUT) == ("", "")
    assert script.returncode == status
    assert until(lambda: all(map(is_gone, workers)))


def refusal(spec, kind=RunError):
    with (
        dask.config.set({"lhdist.connect-wait": 0.5}),
        pytest.raises(kind) as caught,
        connect(spec),
    ):
        pass
    return str(caught.value)


def test_an_unreachable_scheduler_is_one_message(capfd):
    address = f"127.0.0.1:{free_port()}"
    assert f"Can't connect to a Dask scheduler at {address}" in refusal(
        ClusterSpec(scheduler=address)
    )
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "Can't connect" in refusal(
            ClusterSpec(scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
        )
    assert "needs certificates" in refusal(ClusterSpec(scheduler=f"tls://{address}"), InputError)
    assert capfd.readouterr() == ("", "")


def test_tls_admits_only_the_clusters_own_certificates(processes, tmp_path):
    ours, theirs = make_certificates(tmp_path / "ours"), make_certificates(tmp_path / "theirs")
    config = {"distributed.comm.tls.ca-file": str(ours / "ca.pem")}
    for role in ("scheduler", "worker", "client"):
        config[f"distributed.comm.tls.{role}.cert"] = str(ours / "member.pem")
        config[f"distributed.comm.tls.{role}.key"] = str(ours / "member.key")
    env = {"DASK_" + k.upper().replace(".", "__").replace("-", "_"): v for k, v in config.items()}
    env["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    scheduler = processes.scheduler(env)
    processes.worker(scheduler.address, env=env)

    with dask.config.set(config), connect(ClusterSpec(scheduler=scheduler.file)) as client:
        assert list(ordered_map(client, abs, [-1])) == [1]

    file = tmp_path / "cluster.toml"
    file.write_text(f"type = 'scheduler'\naddress = '{scheduler.file.name}'\n{tls_table(theirs)}")
    with pytest.raises(RunError, match="TLS handshake"), connect(ClusterSpec(cluster=file)):
        pass
    assert "TLS" in refusal(ClusterSpec(scheduler=scheduler.address.replace("tls:", "tcp:")))
