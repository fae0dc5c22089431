"""Real Dask processes for tests, all on loopback, and scripts that use them."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

import lhdist

ROOT = Path(lhdist.__file__).parent.parent
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
TIMEOUT = 120


def until(condition):
    """The first true value of `condition()`. The limit is there only to end a hang."""
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} never came true")
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening_hosts(processes):
    sockets = [found for process in processes for found in process.net_connections()]
    return {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN}


def make_certificates(folder):
    """ca.pem, member.pem and member.key in `folder`, by the script that users run."""
    script = ROOT / "cluster/machines/make-certificates.sh"
    subprocess.run(["bash", script, folder], check=True, capture_output=True)
    return folder


def tls_table(folder):
    """The [tls] table of a cluster file, for certificates in `folder`."""
    files = {"ca_file": "ca.pem", "cert": "member.pem", "key": "member.key"}
    return "[tls]\n" + "".join(f"{key} = '{folder / name}'\n" for key, name in files.items())


class Processes:
    """Starts processes in `folder`. Leaving the `with` block kills them and their children."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            self.kill(process)

    def start(self, *command, env=None, **options):
        """A process that leads its own group, and finds this Python's commands and this lhdist."""
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT), **(env or {})}
        process = subprocess.Popen(
            command, cwd=self.folder, env=env, text=True, start_new_session=True, **options
        )
        self._started.append(process)
        return process

    def python(self, *arguments, env=None):
        """A Python process with pipes for its input and output."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return self.start(sys.executable, *arguments, env=env, **pipes)

    def scheduler(self, env=None):
        """A `dask scheduler` that is listening, with the attributes `address` and `file`."""
        file = self.folder / f"scheduler-{len(self._started)}.json"
        options = [*ON_LOOPBACK, "--port", "0", "--scheduler-file", file]
        process = self.start("dask", "scheduler", *options, env=env)
        until(lambda: file.exists() and file.read_text().endswith("\n}"))
        process.file, process.address = file, json.loads(file.read_text())["address"]
        return process

    def worker(self, address, threads=1, env=None):
        """A `dask worker` with no nanny, which may not have joined yet."""
        options = [*ON_LOOPBACK, "--no-nanny", "--nthreads", str(threads)]
        return self.start("dask", "worker", address, *options, env=env)

    def without_lhdist(self):
        """An environment in which lhdist can't be imported."""
        folder = self.folder / "without-lhdist"
        folder.mkdir(exist_ok=True)
        (folder / "lhdist.py").write_text("raise ModuleNotFoundError(\"No module named 'lhdist'\")")
        return {"PYTHONPATH": str(folder)}

    @staticmethod
    def kill(process):
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
        for pipe in filter(None, (process.stdin, process.stdout, process.stderr)):
            pipe.close()
