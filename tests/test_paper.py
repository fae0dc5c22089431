"""The paper's experiments, in their quick form."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest

from lhdist.job.load import load_job
from tests.reference import EXACT

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "jobs" / "paper"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    command = [sys.executable, PAPER / "reproduce.py", "--out", folder, "--quick"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return folder


def rows(out, table, **chosen):
    """The rows that have the chosen values, of which there must be some."""

    def plain(text):
        return float(text) if text[:1] in tuple("-0123456789") else text

    with (out / f"{table}.csv").open(encoding="utf-8") as file:
        read = [{key: plain(text) for key, text in row.items()} for row in csv.DictReader(file)]
    found = [row for row in read if chosen.items() <= row.items()]
    assert found
    return found


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_jobs_hold_the_papers_parameters(number):
    for name in ("set", "vix"):
        model = load_job(PAPER / f"{name}{number}.toml").model
        assert EXACT[f"set{number}"]["model"].items() <= dict(model).items()


def test_the_docs_show_every_figure(out):
    drawn = {path.name for path in out.glob("*.png")}
    assert drawn == {path.name for path in (ROOT / "docs" / "figures").glob("paper-*.png")}
    assert all(name in (PAPER / "README.md").read_text("utf-8") for name in drawn)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_slopes_are_those_of_the_papers_own_equations(out, number):
    known = {entry["step"]: entry for entry in EXACT[f"set{number}"]["first_step"]}
    for row in rows(out, "feasibility", job=f"set{number}"):
        assert row["beta"] == pytest.approx(known[row["step"]]["beta"])
        assert row["constrained"] == pytest.approx(known[row["step"]]["beta_constrained"])
        assert row["beta"] < row["constrained"] < row["upper"]
    for step in (1, 5):
        _, projection, clp, ivi = rows(out, "projection", set=number, step=step)
        assert clp["beta"] == pytest.approx(known[step]["beta_constrained"])
        assert projection["rms_residual"] < clp["rms_residual"] < ivi["rms_residual"]


def test_the_exact_residual_matches_that_of_euler_paths(out):
    """The rms of 4,096 or more residuals of kurtosis up to 9 has a standard error of 2.2%."""
    for horizon in (1, 5):
        (sampled,) = rows(out, "projection", set=1, step=horizon, line="projection")
        (exact,) = rows(out, "sensitivity", horizon=horizon, parameter="vol_of_vol")
        assert sampled["rms_residual"] == pytest.approx(exact["residual"] ** 0.5, rel=4 * 0.022)
        assert exact["elasticity"] == pytest.approx((0.101**2 / 0.1**2 - 1) / 0.01)


def test_clp_has_the_mean_at_any_step_and_beats_ivi_on_the_variance_at_one(out):
    for row in rows(out, "moments", scheme="clp", target="E[X]"):
        assert abs(row["estimate"] - row["reference"]) < 4 * row["stderr"] + 1e-9
    for number in (1, 2, 3):
        clp, euler, ivi = rows(out, "moments", set=number, target="Var X", steps=1)
        assert 3 * abs(clp["relative_error"]) < abs(ivi["relative_error"])
        assert euler["status"] == "diverged"


def test_vix_prices_near_the_exact_ones_as_the_step_shortens(out):
    for number in (1, 2, 3):
        first, *_, last = rows(out, "smiles", set=number, scheme="clp")
        assert abs(last["future_error"]) < abs(first["future_error"]) < 0.01 * last["exact_future"]
    euler = rows(out, "smiles", set=3, scheme="euler")
    assert (euler[0]["status"], euler[-1]["status"]) == ("diverged", "done")


def test_clp_does_not_keep_the_variance_positive(out):
    assert rows(out, "positivity", job="extreme", step=1)[0]["negative_vix_share"] > 0.01
    assert rows(out, "positivity", job="extreme", step=1 / 12)[0]["degenerate_share"] > 0
