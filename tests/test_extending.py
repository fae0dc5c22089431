"""The worked examples of docs/developing.md, applied to a copy of the package and run."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import lhdist
from lhdist.instruments.registry import PAYOFFS
from lhdist.schemes.registry import SCHEMES

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs/developing.md").read_text("utf-8")
CHANGE = re.compile(r"`(lhdist/\S+\.py)`:\n\n```(python|diff)\n(.*?)```", re.DOTALL)
(GAP_CALLS,) = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])["instrument"]

MODEL = {"v0": 0.04, "theta": 0.06, "mean_reversion": 2, "vol_of_vol": 0.3, "rho": -0.7}
JOB = {"model": MODEL | {"hurst": 0.5}, "market": {"rate": 0.03}}
CALLS = {"type": "call", "expiry": "6M", "strike": [85, 105, 115]}

SCRIPT = """
import json, sys
import lhdist

job, found = json.loads(sys.argv[1]), {}
result = lhdist.run(job, "store.zarr", workers=1)
found["book"] = lhdist.price("store.zarr", "book.csv", workers=1)["price"].values.tolist()
found["exact"] = lhdist.exact(job)["price"].values.tolist()
found["reopened"] = lhdist.open("store.zarr").attrs["job"]["instrument"]
try:
    lhdist.exact(job, overrides={"instrument": job["instrument"][-1] | {"gap_level": 100}})
except lhdist.InputError as error:
    found["refusal"] = str(error)
print(json.dumps(found | {name: result[name].values.tolist() for name in ("price", "stderr")}))
"""


def patched(text, diff):
    for hunk in diff.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        context = "".join(line[1:] for line in lines if line[0] == " ")
        assert text.count(context) == 1, f"the page's context is out of date: {context}"
        text = text.replace(context, "".join(line[1:] for line in lines))
    return text


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """Run a job that uses both examples, in a process that imports the changed copy."""
    folder = tmp_path_factory.mktemp("extended")
    shutil.copytree(ROOT / "lhdist", folder / "lhdist")
    for name, language, code in CHANGE.findall(PAGE):
        path = folder / name
        new = code if language == "python" else patched(path.read_text("utf-8"), code)
        path.write_text(new, "utf-8")
    (folder / "book.csv").write_text("type,expiry,strike,Gap\nGap Call,6M,95|100,105\n")
    simulation = {"scheme": "euler-exponential", "step": "1/250", "paths": 50_000, "seed": 1}
    job = JOB | {"simulation": simulation, "instrument": [CALLS, GAP_CALLS]}
    process = subprocess.run(
        [sys.executable, "-c", SCRIPT, json.dumps(job)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


def exact(table):
    return lhdist.exact(JOB | {"instrument": table})["price"].values


def assert_agrees(found, rows, expected, largest_stderr):
    price, stderr = np.array(found["price"][rows]), np.array(found["stderr"][rows])
    assert (abs(price - expected) < 4 * stderr).all()
    assert stderr.max() < largest_stderr


def test_a_scheme_takes_two_places_and_a_payoff_three():
    scheme, payoff = PAGE.split("## A payoff with a new term")
    assert (len(CHANGE.findall(scheme)), len(CHANGE.findall(payoff))) == (2, 3)


def test_the_new_scheme_prices_calls(found):
    assert_agrees(found, slice(3), exact(CALLS), 0.02)


def test_a_gap_call_is_a_call_and_a_digital_at_the_gap_level(found):
    at_level = CALLS | {"strike": GAP_CALLS["gap_level"]}
    call, digital = exact([at_level, at_level | {"type": "digital_call"}])
    gaps = GAP_CALLS["gap_level"] - np.array(GAP_CALLS["strike"])
    assert_agrees(found, slice(3, None), call + gaps * digital, 0.06)


def test_the_new_term_is_checked_stored_and_read_from_a_book(found):
    assert "gap_level: this equals the strike" in found["refusal"]
    assert found["reopened"][-1]["gap_level"] == 105
    assert found["book"] == pytest.approx(found["price"][3:], rel=1e-12)


def test_the_new_payoff_borrows_no_exact_price(found):
    assert np.isnan(found["exact"]).tolist() == [False] * 3 + [True] * 2


def test_the_package_itself_is_left_as_it_was(found):
    assert "gap_call" not in PAYOFFS
    assert "euler-exponential" not in SCHEMES
