"""The cluster files are valid, and the set-up for plain machines prices as a local run does."""

import shutil
import socket

import pytest

from lhdist.runtime.connect import ClusterSpec
from tests.cluster.jobs import prices
from tests.runtime.processes import ROOT, Processes, free_port, make_certificates, until


@pytest.mark.parametrize("file", sorted(ROOT.glob("cluster/*.toml")), ids=lambda file: file.name)
def test_a_cluster_file_is_valid(file):
    assert file.name.startswith(ClusterSpec(cluster=file).config.type)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_plain_machines_with_tls_give_the_prices_of_a_local_run(tmp_path):
    folder = tmp_path / "machines"
    shutil.copytree(ROOT / "cluster/machines", folder, ignore=shutil.ignore_patterns("tls"))
    make_certificates(folder / "tls")
    port = free_port()
    address, file, script = f"127.0.0.1:{port}", folder / "cluster.toml", folder / "start.sh"
    file.write_text(file.read_text().replace("head-node:8786", address))
    with Processes(tmp_path) as processes:
        processes.start("bash", script, "scheduler", address)
        processes.start("bash", script, "workers", address, "--host=127.0.0.1", "--nworkers=2")
        local = prices(processes, "--cluster", ROOT / "cluster/local.toml")
        until(lambda: is_listening(port))
        assert prices(processes, "--cluster", file) == local
