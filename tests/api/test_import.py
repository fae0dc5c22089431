import subprocess
import sys

import pytest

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
