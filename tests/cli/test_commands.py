import contextlib
import csv
import io
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import lhdist
from lhdist.cli.main import app
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job, parse_overrides
from tests.reference import EXACT
from tests.support import SMALL_BOOK, command, lhdist_cli, make_job, write_job

ROOT = Path(__file__).parents[2]
KEYS = ["id", "type", "expiry", "strike", "price", "stderr", "implied_vol"]
BOOK = [
    *SMALL_BOOK,
    {"id": "=1+1", "type": "asian_put", "expiry": 0.5, "strike": 99, "fixings": 3, "quantity": -2},
]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return write_job(tmp_path_factory.mktemp("cli") / "job.toml", make_job(instruments=BOOK))


@pytest.fixture(scope="module")
def ran(job):
    return lhdist_cli("run", job, "--out", job.parent / "run.zarr", "--check", "--format", "json")


def test_run_prints_json_and_logs_plain_lines(ran):
    document = json.loads(ran.stdout)
    assert [list(row)[:7] for row in document["prices"]] == [KEYS] * 5
    call, _, future, _, asian = document["prices"]
    assert abs(call["price"] - call["exact"]) < 4 * call["stderr"]
    assert (future["strike"], future["implied_vol"], asian["exact"]) == (None, None, None)
    total = sum(row["price"] * row["quantity"] for row in document["prices"])
    assert document["total"]["price"] == pytest.approx(total)
    assert document["diagnostics"]["paths"] == 20_000
    assert re.search(r"^simulating: (\d+) of \1 chunks in", ran.stderr, re.MULTILINE)


def test_info_shows_the_same_prices_in_each_format(job, ran):
    store, expected = job.parent / "run.zarr", json.loads(ran.stdout)["prices"]
    rows = list(csv.DictReader(io.StringIO(lhdist_cli("info", store, "--format", "CSV").stdout)))
    assert [float(row["price"]) for row in rows] == [row["price"] for row in expected]
    assert (rows[-1]["id"], rows[-1]["quantity"], rows[2]["strike"]) == ("'=1+1", "-2.0", "")
    table = lhdist_cli("info", store).stdout
    for text in ("complete", "20,000 paths", "rho = 0.7", "martingale_breaks = 0", "\ntotal "):
        assert text in table
    assert f"{expected[0]['price']:.6g}" in table


def test_a_small_run_starts_no_cluster_and_leaves_the_paths_in_the_store(job, tmp_path):
    arguments = command("run", job, "--out", tmp_path / "run.zarr")
    arguments[1:1] = "-X", "importtime"
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "xarray.core.dataset" in done.stderr
    assert "distributed.client" not in done.stderr
    assert lhdist.open(tmp_path / "run.zarr")["paths"].sizes["path"] == 20_000


def test_exact_prints_prices_and_moments(job):
    document = json.loads(
        lhdist_cli("exact", job, "--set", "simulation.horizon=5", "--format", "json").stdout
    )
    assert list(document["prices"][0])[:7] == KEYS
    assert document["prices"][-1]["price"] is None
    expected = EXACT["set1"]["integrated_variance"][1]
    last = document["moments"][-1]
    assert last["integrated_variance_mean"] == pytest.approx(expected["mean"])
    assert last["integrated_variance_variance"] == pytest.approx(expected["variance"])


def test_exact_imports_nothing_that_only_a_simulation_needs(job):
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = lhdist_cli("exact", job, "--set", "sweep.model.rho=[-0.5, 0]", env=env)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "lhdist.analytic.riccati" in imported
    assert not imported & {"zarr", "distributed"}
    if "scipy.linalg._basic" in imported:  # SciPy 1.15's special functions import it themselves.
        code = "import sys, scipy.special; assert 'scipy.linalg._basic' in sys.modules"
        subprocess.run([sys.executable, "-c", code], check=True)


def test_a_sweep_with_greeks_on_a_terminal(job):
    leader, follower = pty.openpty()
    options = ["--greeks", "--set", "sweep.spot=[99, 101]", "--set", "simulation.paths=4096"]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        command("run", job, *options), stdout=subprocess.PIPE, stderr=follower, env=env
    ) as run:
        os.close(follower)
        screen = b""
        with contextlib.suppress(OSError):  # the terminal closes with the process
            while text := os.read(leader, 4096):
                screen += text
        table = run.stdout.read().decode()
    assert run.returncode == 0
    assert re.search(rb"simulating.*chunks,.*left", screen)
    assert max(map(len, table.splitlines())) <= 100
    for greeks in ("delta +stderr +delta +stderr", "gamma +stderr"):
        assert re.search(rf"^spot +id .* {greeks}", table, re.MULTILINE)


CLIFF = "{time = [0.25, 0.26], forward_variance = [0.09, 0.01]}"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["model.vol_of_vl=1"], "vol_of_vol"),
        (["model.rho=nan"], "model.rho"),
        (["simulation.paths=1e12", "simulation.chunk_paths=1e6"], "of disk"),
        (["simulation.chunk_paths=1e9"], "of memory, and the limit is 4.0 GiB"),
        (["simulation.scheme=euler", "simulation.step=1"], "diverges.*It needs step"),
        (
            [
                "model.v0=none",
                "model.theta=none",
                f"model.forward_variance={CLIFF}",
                "market.valuation_date=2027-01-01",
            ],
            r"2027-04-06 .*10\.00%.*a gap of \d+\.\d+ points",
        ),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(job, tmp_path, settings, message):
    with pytest.raises(lhdist.InputError, match=message):
        lhdist.run(job, tmp_path / "run", overrides=parse_overrides(settings))
    assert list(tmp_path.iterdir()) == []


def test_bad_input_exits_with_2(job, tmp_path):
    done = lhdist_cli("run", job, "--out", tmp_path / "run", "--set", "model.rho=2", status=2)
    assert done.stderr.startswith(f"error: {job}, model.rho: 2")
    assert (done.stdout, list(tmp_path.iterdir())) == ("", [])


def test_a_store_that_is_a_file_or_nothing(job, tmp_path):
    with pytest.raises(lhdist.InputError, match="is a file"):
        lhdist.run(job, job)
    with pytest.raises(lhdist.InputError, match="there is no store"):
        lhdist.info(tmp_path / "typo")


def test_init_writes_a_job_that_runs_and_replaces_nothing(tmp_path, client):
    lhdist_cli("init", cwd=tmp_path)
    result = lhdist.run(tmp_path / "job.toml", overrides={"simulation.paths": 4096}, client=client)
    assert result["price"].notnull().all()
    assert "job.toml" in lhdist_cli("init", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/**/*.toml")), ids=lambda path: path.stem)
def test_every_shipped_job_plans_without_a_warning(path):
    for scenario in load_job(path).scenarios():
        assert (scenario.warnings, make_plan(scenario).warnings) == ((), [])


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lhdist", "--help"],
        capture_output=True,
        text=True,
    )
    assert "run" in done.stdout
    assert not re.search(r"\| +(numpy|pydantic|dask|xarray|rich)$", done.stderr, re.MULTILINE)


def test_help_cuts_no_summary_short_and_repeats_no_ellipsis():
    assert "..." not in CliRunner().invoke(app, ["--help"]).stdout.partition("Commands:")[2]
    for name in ("calibrate", "converge"):
        assert CliRunner().invoke(app, [name, "--help"]).stdout.splitlines()[0].count("...") <= 1


def test_a_worker_imports_no_xarray_and_the_columns_keep_their_order_through_a_store(job, tmp_path):
    options = "--greeks", "--set", "simulation.paths=100", "--format", "csv", "--workers", 1
    timed = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = lhdist_cli("run", job, "--out", tmp_path / "run", *options, env=timed)
    imported = re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE)
    assert (imported.count("pydantic"), imported.count("xarray")) == (1, 1)  # the client alone
    assert imported.count("scipy") == 2  # and its worker
    columns = done.stdout.partition("\n")[0].split(",")
    assert columns[:12] == [*KEYS, "delta", "delta_stderr", "gamma", "gamma_stderr", "vega"]
    columns = columns[: columns.index("delta_flag")]  # The newer Greeks and flags come last.
    assert columns[-8:-4] == ["d_hurst_stderr", "implied_vol_stderr", "flag", "quantity"]
    assert columns[-4:] == ["expiry_date", "terms", "note", "value"]


def test_the_reference_lists_every_command_and_flag():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    for name, subcommand in get_command(app).commands.items():
        assert f"lhdist {name} " in page
        flags = {flag for option in subcommand.params for flag in option.opts if flag[0] == "-"}
        assert flags <= set(re.findall(r"--[a-z-]+", page)), name


def test_a_note_on_a_tables_rows_is_printed_once_and_is_no_warning(job, tmp_path):
    (tmp_path / "closes.csv").write_text("date,close\n2026-12-16,100\n2026-12-17,.\n")
    settings = ["--set", "market.valuation_date=2026-12-18", "--set", "market.history=closes.csv"]
    (line,) = lhdist_cli("exact", job, *settings, cwd=tmp_path).stderr.splitlines()
    assert line.startswith("note: ")
    assert "1 with no close" in line
