"""Runs to a tolerance: their errors, their plans, and their stores."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import lhdist
from lhdist.convergence import pilots
from lhdist.engine.error_bounds import Errors
from lhdist.job.load import load_job
from tests.defaults import random_model
from tests.reference import EXACT
from tests.support import lhdist_cli, snapshot, write_job
from tests.tolerance import blind_case, run_blind

CALLS = {"type": "call", "expiry": "1M", "strike": [98, 100, 102]}
ASIAN = {"type": "asian_call", "expiry": "1M", "strike": 100, "fixings": 2}


def job_of(*book, model=EXACT["rough"]["model"], **simulation):
    return {
        "model": model,
        "simulation": {"seed": 1} | simulation,
        "store": {"quantities": ["spot"]},
        "instrument": list(book),
    }


@pytest.mark.filterwarnings("ignore:.*flagged", "ignore:.*is read as")
def test_random_jobs_are_within_their_tolerances_and_bounds_with_no_exact_price_to_see(client):
    """A sample of the benchmark `tolerance-coverage`."""
    runs = [run_blind(blind_case(number, path_steps=(1e6, 2e6)), client) for number in range(6)]
    status, in_tolerances, in_bounds = map(np.concatenate, zip(*runs, strict=True))
    met = status == "met"
    assert met.sum() > 40
    assert min(np.mean(in_tolerances[met] <= 1), np.mean(in_bounds[met] <= 1)) >= 0.95


@pytest.mark.parametrize("bias", [0, 1, 3, -10])
@pytest.mark.parametrize("contraction", [0.25, 0.5])
def test_a_bound_from_two_grids_covers_the_error_95_percent_of_the_time(bias, contraction):
    fine, coarse = np.random.default_rng(1).normal([bias, bias / contraction], 1, (100_000, 2)).T
    errors = Errors.from_coarse(coarse - fine, np.ones(1), np.ones(1), contraction)
    assert (abs(fine) <= errors.bound).mean() > 0.947
    assert errors.bias.mean() == pytest.approx(bias, abs=0.02)


def test_a_poor_contraction_is_measured_again_on_more_steps_if_the_run_is_worth_it():
    """On this Heston model, two years in one step are hardly worse than in four."""
    job = load_job(job_of(CALLS | {"expiry": 2}, model=random_model(15, 16)))
    assert pilots.measure_contraction(job, 1 / 12, path_steps=0) > 0.6
    assert pilots.measure_contraction(job, 1, path_steps=1e8) > 0.6
    assert pilots.measure_contraction(job, 1 / 12, path_steps=1e8) < 0.3


def test_progress_is_complete_only_at_the_end(client):
    calls = []
    job = job_of(CALLS, ASIAN)
    lhdist.run(job, tolerance=0.002, progress=lambda *call: calls.append(call), client=client)
    assert [done == total for done, total in calls] == [False] * (len(calls) - 1) + [True]


def test_the_command_prints_its_plan_and_names_the_rows_that_no_tolerance_covers(tmp_path):
    file = write_job(tmp_path / "job.toml", job_of(CALLS, ASIAN))
    done = lhdist_cli("run", file, "--vol-tolerance", "0.02%", "--format", "json", "--workers", 1)
    assert re.match(r"Plan: \d+ steps, about [\d,]+ paths, about \d+ s of CPU time", done.stderr)
    assert "1 of 4 prices (first: asian_call" in done.stderr
    rows = json.loads(done.stdout)["prices"]
    assert [row["tolerance_status"] for row in rows] == ["met"] * 3 + ["uncovered"]
    assert all(row["error_bound"] >= max(abs(row["bias"]), row["stderr"]) for row in rows)
    exact = lhdist.exact(file)["implied_vol"].values[:3]
    assert [row["implied_vol"] for row in rows[:3]] == pytest.approx(exact, abs=2e-4)


def test_a_tolerance_out_of_reach_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(lhdist.InputError, match=r"out of reach.*\(call, .* paths give about"):
        lhdist.run(job_of(CALLS, ASIAN), tmp_path / "s", tolerance=1e-7)
    assert not list(tmp_path.iterdir())


def test_paths_are_a_cap_and_a_flagged_row_is_never_met(client):
    job = job_of(CALLS | {"strike": [100, 200]}, paths=40_000)
    with pytest.warns(lhdist.AccuracyWarning) as caught:
        result = lhdist.run(job, tolerance=2e-4, client=client)
    early, *_, late = (str(each.message) for each in caught)
    assert "out of reach" in early
    assert "1 of 2 prices miss their tolerance" in late
    assert result.attrs["diagnostics"]["paths"] == 40_000
    assert result["flag"].values.tolist() == ["", "rare"]
    assert result["tolerance_status"].values.tolist() == ["missed", "missed"]


def test_a_grid_that_turns_out_too_coarse_is_refined(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(pilots, "_BIAS_BLOCKS", 0)
    job = job_of(CALLS, step="1M", vol_tolerance="0.03%")
    result = lhdist.run(job, tmp_path / "s", client=client)
    assert "starts again" in capsys.readouterr().err
    assert (abs(result["implied_vol"] - lhdist.exact(job)["implied_vol"]) < 3e-4).all()
    assert result.attrs["diagnostics"]["warnings"] == []
    xr.testing.assert_equal(result, lhdist.run(job, client=client))


def test_an_interrupted_run_ends_with_the_same_bits_even_without_the_flag(client, tmp_path):
    job, store = job_of(CALLS, ASIAN), tmp_path / "s"

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lhdist.run(job, store, tolerance=0.002, progress=interrupt, client=client)
    resumed = lhdist.run(job, store, client=client)
    undisturbed = lhdist.run(job, tolerance=0.002, client=client)
    xr.testing.assert_equal(resumed, undisturbed)
    assert resumed.attrs["diagnostics"]["chunks_computed"] < resumed.attrs["diagnostics"]["chunks"]

    before = snapshot(store)
    xr.testing.assert_equal(lhdist.run(job, store, tolerance=0.002, client=client), undisturbed)
    assert snapshot(store) == before
    next(store.glob("lhdist/records/0-*")).unlink()
    lhdist.verify(store, repair=True, client=client)
    xr.testing.assert_equal(lhdist.open(store), undisturbed)


def test_a_tighter_tolerance_extends_a_store_whose_grid_is_fine_enough(client, tmp_path):
    job, store = job_of(CALLS, ASIAN), tmp_path / "s"
    first = lhdist.run(job, store, tolerance=0.002, client=client).load()
    tighter = lhdist.run(job, store, tolerance=0.001, client=client)
    assert tighter.sizes["path"] > first.sizes["path"]
    xr.testing.assert_equal(tighter["paths"][: first.sizes["path"]], first["paths"])
    assert (tighter["error_bound"] <= 0.001).all()
    looser = lhdist.run(job, store, tolerance=0.1, client=client)
    xr.testing.assert_equal(looser["price"], tighter["price"])


@pytest.mark.parametrize(
    ("book", "first", "reason"),
    [
        (CALLS, {"step": "1M", "tolerance": 0.2}, "its grid leaves a bias of"),
        (ASIAN, {"paths": 8192}, "it was made without a tolerance"),
    ],
)
def test_any_other_store_is_refused_and_left_as_it_was(client, tmp_path, book, first, reason):
    job, store = job_of(book, model=random_model(7), **first), tmp_path / "s"
    lhdist.run(job, store, client=client)
    before = snapshot(store)
    with pytest.raises(lhdist.InputError, match=reason):
        lhdist.run(job, store, tolerance=0.003, client=client)
    assert snapshot(store) == before


@pytest.mark.filterwarnings("ignore:.*Greeks are flagged")
def test_sweeps_greeks_and_custom_payoffs_take_a_tolerance(client, tmp_path):
    job = job_of(CALLS) | {"sweep": {"model.rho": [-0.5, -0.8]}}
    own = lhdist.CustomPayoff("own", lambda paths: np.maximum(paths.spot(0.05) - 100, 0), [0.05])
    options = {"payoffs": [own], "tolerance": 0.02, "greeks": True, "client": client}
    result = lhdist.run(job, tmp_path / "s", **options)
    assert (result["tolerance_status"] == "met").all()
    exact = lhdist.exact(job | {"instrument": [CALLS, CALLS | {"expiry": 0.05, "strike": 100}]})
    assert (abs(result["price"].values - exact["price"].values) <= result["error_bound"]).all()


def test_a_bare_vol_tolerance_that_looks_like_vol_points_is_warned_of(client):
    with pytest.warns(lhdist.AccuracyWarning, match='is read as 2 vol points.*write "0.02%"'):
        lhdist.run(job_of(CALLS), vol_tolerance=0.02, client=client)
