import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lhdist.job.load import load_job, parse_overrides
from tests.job.samples import CALL_TOML, JOB, MODEL_TOML, job_with, refusal


def test_defaults_are_filled_in():
    resolved = load_job({"model": JOB["model"], "simulation": {"horizon": 1}}).resolved()
    assert resolved["market"] == {"spot": 100, "rate": 0, "dividend": 0, "valuation_date": None}
    assert resolved["simulation"].items() >= {"paths": 100_000, "step": "auto"}.items()
    assert resolved["store"].items() >= {"keep_paths": True, "dtype": "float64"}.items()


def test_the_resolved_job_reads_back_without_files(saved):
    book = saved("id,type,expiry,strike,fixings\n007,asian_put,2027-06-18,99,1M\n")
    rates = saved("tenor,rate\n2Y,4%\n6M,3%\n", "rates.csv")
    overrides = {"book": book, "market.rate": rates, "simulation.seed": 2**128, "sweep.rho": [0, 1]}
    job = job_with(overrides | {"simulation.observe": [0, "1M"]})
    book.unlink()
    rates.unlink()
    again = load_job(json.loads(json.dumps(job.resolved())))
    assert again == job
    assert again.resolved() == job.resolved()
    assert pickle.loads(pickle.dumps(job)) == job


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_job_file_is_read_as_windows_saves_it(saved, encoding):
    text = (MODEL_TOML + CALL_TOML + 'id\xa0= "Zürich"\n').replace("\n", "\r\n")
    assert load_job(saved(text.encode(encoding), "job.toml")).instruments[0].id == "Zürich"


def test_paths_start_from_the_job_file_and_overrides_from_here(saved, tmp_path, monkeypatch):
    saved('book = "book.csv"\n' + MODEL_TOML, "jobs/job.toml")
    saved("id,type,expiry\nbeside,vix_future,1\n", "jobs/book.csv")
    saved("id,type,expiry\nhere,vix_future,1\n", "book.csv")
    monkeypatch.chdir(tmp_path)
    job = load_job("jobs/job.toml")
    assert (job.name, job.instruments[0].id) == ("jobs/job.toml", "beside")
    assert load_job("jobs/job.toml", {"book": "book.csv"}).instruments[0].id == "here"


def test_settings_from_the_command_line():
    settings = ["paths=1e7", "step=1/365", "scheme=Euler", "observe=[0.5, 3M, 1/8]", "greeks=True"]
    others = ["model.rho=-.5", "store.quantities=spot,vix", "market.valuation_date=none"]
    job = job_with(parse_overrides([f"simulation.{each}" for each in settings] + others))
    simulation = job.simulation
    assert (simulation.paths, simulation.step, simulation.scheme) == (10**7, 1 / 365, "euler")
    assert (simulation.observe, simulation.greeks) == ((0.5, 0.25, 0.125), True)
    assert (job.model.rho, job.store.quantities) == (-0.5, ("spot", "vix"))
    assert job.market.valuation_date is None


@pytest.mark.parametrize("setting", ["simulation.paths", "simulation.seed=", "=1"])
def test_a_setting_needs_a_key_and_a_value(setting):
    assert "KEY=VALUE" in refusal(parse_overrides, [setting])


def test_overrides_leave_their_source_alone():
    before = copy.deepcopy(JOB)
    assert job_with({"model": {"rho": 0.1}}).model.rho == 0.1
    assert before == JOB


def test_replace_checks_the_settings_and_keeps_the_instruments():
    job = load_job(JOB)
    changed = job.replace({"model.factors": 40, "market.rate": 5})
    assert changed.instruments is job.instruments
    assert (changed.model.factors, changed.model.ratio) == (40, None)
    assert "market.rate" in changed.warnings[0]
    assert "before the job's last date" in refusal(job.replace, {"simulation.horizon": 0.5})
    assert "fixed once" in refusal(job.replace, {"market.valuation_date": "2027-01-04"})
    assert "fixed once" in refusal(load_job, job, {"book": "other.csv"})


def test_the_grid_holds_every_date_once():
    job = job_with({"simulation.observe": "1M", "simulation.horizon": 1.3})
    expected = sorted([k / 12 for k in range(16)] + [0.1, 1.3])
    assert job.observed_times([0.1]).tolist() == expected


def test_a_list_of_observed_times_is_enough_to_simulate():
    job = job_with({"instrument": None, "simulation.observe": ["1Y", 0.5]})
    assert job.grid().observed.tolist() == [0, 0.5, 1]


def test_three_ways_to_ask_for_classical_heston_agree():
    by_weights = {"model.hurst": None, "model.weights": np.ones(1), "model.speeds": [0]}
    for overrides in ({"model.hurst": 0.5}, by_weights, {"model.hurst": 0.5, "model.factors": 9}):
        kernel = job_with({"model.factors": None} | overrides).model.build().kernel
        assert (kernel.weights.tolist(), kernel.speeds.tolist()) == ([1], [0])


def test_a_vol_shift_moves_the_roots_of_v0_and_theta():
    model = job_with({"model.v0": 0.04, "model.theta": 0.09}).model
    shifted = model.with_vols_shifted(0.01)
    assert (shifted.v0, shifted.theta) == pytest.approx((0.21**2, 0.31**2))
    assert "negative" in refusal(model.with_vols_shifted, -0.25)


def test_loading_imports_no_slow_library():
    slow = {"pandas", "xarray", "zarr", "dask", "openpyxl"}
    script = f"import sys, lhdist.job.load; print(sorted({slow} & set(sys.modules)))"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root).strip() == b"[]"


@pytest.mark.parametrize("line", ['book = "予約表.csv"', 'book = "日本.csv"'])
def test_a_job_in_shift_jis_is_told_its_encoding(saved, line):
    """In Shift-JIS, the second byte of 表 is a backslash."""
    message = refusal(load_job, saved(f"{line}\n{MODEL_TOML}".encode("shift_jis"), "job.toml"))
    assert "job.toml is not UTF-8" in message
    assert "Shift-JIS" in message
