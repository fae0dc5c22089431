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
(LOOKBACKS,) = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])["instrument"]

MODEL = {"v0": 0.04, "theta": 0.06, "mean_reversion": 2, "vol_of_vol": 0.3, "rho": -0.7}
JOB = {"model": MODEL | {"hurst": 0.5}, "market": {"rate": 0.03}}
CALLS = {"type": "call", "expiry": "6M", "strike": [85, 105, 115]}

SCRIPT = """
import json, sys
import lhdist

job, found = json.loads(sys.argv[1]), {}
result = lhdist.run(job, "store.zarr", greeks=["delta", "vega"], workers=1)
found["book"] = lhdist.price("store.zarr", "book.csv")["price"].values.tolist()
found["exact"] = lhdist.exact(job)["price"].values.tolist()
market = {"valuation_date": "2026-03-03", "history": {"date": ["2026-03-02"], "close": [107]}}
ending = job["instrument"][-1] | {"expiry": "2026-03-03", "fixings": ["2026-03-02", "2026-03-03"]}
paid = lhdist.exact(job | {"market": market, "instrument": [ending]})["paid_today"]
found["paid"] = paid.values.tolist()
names = [name for name in result if result[name].dims == ("instrument",)]
print(json.dumps(found | {name: result[name].values.tolist() for name in names}))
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
    (folder / "book.csv").write_text("type,expiry,strike,fixings\nLookback Call,6M,95|100,2\n")
    simulation = {"scheme": "euler-exponential", "step": "1/250", "paths": 50_000, "seed": 1}
    job = JOB | {
        "simulation": simulation,
        "instrument": [CALLS, LOOKBACKS | {"fixings": 1}, LOOKBACKS],
    }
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


def test_a_contract_takes_one_file_and_one_line():
    file, registry = CHANGE.findall(PAGE.partition("## A new contract")[2])
    assert (file[1], registry[2].count("\n+")) == ("python", 1)


def test_the_new_scheme_prices_calls(found):
    assert_agrees(found, slice(3), exact(CALLS), 0.02)


def test_a_lookback_with_one_fixing_has_the_price_and_the_greeks_of_a_call(found):
    calls = lhdist.exact(JOB | {"instrument": CALLS | {"strike": [95, 100]}}, greeks="delta,vega")
    assert_agrees(found, slice(3, 5), calls["price"].values, 0.06)
    for name in ("delta", "vega"):
        errors = abs(np.array(found[name][3:5]) - calls[name].values)
        assert (errors < 4 * np.array(found[f"{name}_stderr"][3:5])).all()
        assert (errors < 0.03 * calls[name].values).all()
    assert (np.array(found["price"][5:]) > found["price"][3:5]).all()


def test_the_new_contract_is_read_from_a_book_and_pays_on_its_past_fixings(found):
    assert found["book"] == pytest.approx(found["price"][5:], rel=1e-12)
    assert found["paid"] == [12, 7]


def test_the_new_contract_borrows_no_exact_price(found):
    assert np.isnan(found["exact"]).tolist() == [False] * 3 + [True] * 4


def test_the_package_itself_is_left_as_it_was(found):
    assert "lookback_call" not in PAYOFFS
    assert "euler-exponential" not in SCHEMES
