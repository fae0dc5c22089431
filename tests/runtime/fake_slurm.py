"""A stand-in for SLURM, in which a job waits in the queue until the test starts it."""

import os
import shlex
from contextlib import contextmanager

import dask
import dask_jobqueue  # noqa: F401  (its defaults must load before a test changes them)
from distributed import Security, Worker
from distributed.cli import dask_worker


@contextmanager
def fake_slurm(folder, monkeypatch):
    """Put the queue's commands on the PATH, and keep the scheduler and its files private."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("HOME", str(folder))
    with dask.config.set({"jobqueue.slurm.scheduler-options": {"host": "127.0.0.1"}}):
        yield FakeSlurm(folder)


class FakeSlurm:
    def __init__(self, folder):
        self._folder = folder
        self._install("scancel", "touch cancelled-$1")
        self._install("squeue", "for f in job-*; do [ -e died-${f#job-} ] || echo ${f#job-}; done")
        self._install(
            "sbatch", "if [ -e refusal ]; then cat refusal >&2; exit 1; fi; cp $1 job-$$; echo $$"
        )

    def refuse(self, reason):
        (self._folder / "reason").write_text(reason)
        (self._folder / "reason").rename(self._folder / "refusal")

    def kill(self, job):
        (self._folder / f"died-{job}").touch()

    def accept(self):
        (self._folder / "refusal").unlink()

    @property
    def submitted(self):
        return self._ids("job-")

    @property
    def active(self):
        return self.submitted - self._ids("cancelled-")

    def script(self, job):
        return (self._folder / f"job-{job}").read_text()

    @contextmanager
    def running(self, job, client):
        """Run the workers that the job's script asks for. To save time, they share this process."""
        _python, _m, _module, *arguments = shlex.split(self.script(job).strip().splitlines()[-1])
        given = dask_worker.main.make_context(
            "worker", [*map(os.path.expanduser, arguments)]
        ).params
        ca_file = given["tls_ca_file"]
        files = {f"tls_worker_{kind}": given[f"tls_{kind}"] for kind in ("cert", "key")}
        options = {
            "security": Security(tls_ca_file=ca_file, **files) if ca_file else None,
            "host": "127.0.0.1",
            "nthreads": given["nthreads"],
            "dashboard_address": given["dashboard_address"],
            "memory_limit": 0,
        }
        workers = []

        async def start(name):
            workers.append(await Worker(given["scheduler"], name=name, **options))

        try:
            for index in range(int(given["n_workers"])):
                client.sync(start, f"{given['name']}-{index}")
            yield
        finally:
            for worker in workers:
                client.sync(worker.close)

    def _ids(self, prefix):
        return {file.name.removeprefix(prefix) for file in self._folder.glob(f"{prefix}*")}

    def _install(self, name, script):
        (self._folder / name).write_text(f"#!/bin/sh\nPATH={os.defpath}\n{script}\n")
        (self._folder / name).chmod(0o755)
