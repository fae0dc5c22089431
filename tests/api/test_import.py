import subprocess
import sys

import pytest

from tests.support import make_job, write_job

FORGET = "[sys.modules.pop(name) for name in list(sys.modules) if name.startswith('lhdist')]"
AGAIN = f"""
importlib.reload(lhdist)
del sys.modules["lhdist"]
import lhdist
{FORGET}
import lhdist
"""


@pytest.mark.parametrize("first", ["xarray", "lhdist"])
def test_lhdist_can_be_reloaded_and_imported_again(first):
    code = f"""
import importlib, sys, warnings
warnings.filterwarnings("error", "registration of accessor")
import {first}, lhdist
{AGAIN}
import xarray
assert type(xarray.Dataset().lhdist) is sys.modules["lhdist.api.accessor"].Accessor
assert callable(lhdist.exact) and lhdist.Paths.__name__ == "Paths"
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_command_line_leaves_the_libraries_as_it_found_them(tmp_path):
    code = """
import contextlib, sys, types
import lhdist
from lhdist.cli.main import main

lhdist_run = ["lhdist", "run", "job.toml", "--out", "first.zarr", "--workers", "0"]
for sys.argv in (lhdist_run, ["lhdist", "exact", "job.toml"]):
    with contextlib.suppress(SystemExit):
        main()
assert "distributed" not in sys.modules
assert type(sys.modules.get("numpy.f2py", sys)) is types.ModuleType
stored, returned = lhdist.open("first.zarr"), lhdist.run("job.toml", "second.zarr")
assert stored["paths"].chunks and stored["paths"].equals(returned["paths"])
"""
    write_job(tmp_path / "job.toml", make_job(paths=100))
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
