"""The example job, run by the command line wherever its options say."""

import json
import subprocess
import uuid

from tests.runtime.processes import ROOT

SMALL = ["--set", "simulation.paths=50000", "--set", "simulation.chunk_paths=10000"]


def prices(processes, *where):
    """The prices of a run into a new store, which must end well."""
    command = ["lhdist", "run", ROOT / "jobs/rough.toml", "--out", f"{uuid.uuid4().hex}.zarr"]
    run = processes.start(*command, *SMALL, "--format", "json", *where, stdout=subprocess.PIPE)
    output, _ = run.communicate(timeout=300)
    assert run.returncode == 0
    rows = json.loads(output)["prices"]
    assert rows
    return rows
