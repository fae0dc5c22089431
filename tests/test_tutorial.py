import re
import subprocess
import sys
from pathlib import Path

import pytest

import lhdist

ROOT = Path(__file__).parents[1]

CHECKS = """
assert smile["implied_vol"].count() == 8
assert abs(smile["implied_vol"] - smile["exact_implied_vol"]).max() < 0.02
noise = float(vix_in_a_year.std()) / vix_in_a_year.size**0.5
assert abs(plain_future - vix["future"].sel(time=1.0)) < 4 * noise
"""


@pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")
def test_the_tutorial_runs_as_a_script(client, tmp_path):
    fewer = {"simulation.paths": 50_000, "simulation.chunk_paths": 50_000}
    lhdist.run(
        ROOT / "jobs/rough.toml", tmp_path / "out/rough.zarr", overrides=fewer, client=client
    )
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    code = "".join([*re.findall(r"```python\n(.*?)```", text, re.S), CHECKS])
    script = tmp_path / "tutorial.py"
    script.write_text(code, "utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/smiles.png").read_bytes().startswith(b"\x89PNG")
