"""Prices at the default scheme and grid, and what a store records of them."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import lhdist
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.job import auto_grid
from lhdist.job.load import load_job
from lhdist.schemes.clp import CLP
from lhdist.schemes.registry import SCHEMES
from tests.defaults import DAY, LIMITS, MONTH, WEEK, default_job, errors, random_model, smiles
from tests.reference import EXACT
from tests.support import SMALL_BOOK, make_job, price_here

ROUGH = EXACT["rough"]["model"]
BARRIER = {"type": "barrier_put", "expiry": 0.25, "strike": 100, "monitoring": "1M"}
BARRIER |= {"barrier": 95, "direction": "down", "knock": "in"}


@pytest.mark.parametrize(
    ("number", "expiries", "vix_dates"),
    [(1, [DAY], []), (2, [], [0.5]), (3, [5], []), (5, [WEEK, 1], [MONTH]), (6, [MONTH], [2])],
)
def test_a_sample_of_the_benchmarks_models_is_within_the_limits(number, expiries, vix_dates):
    model = random_model(number)
    found = errors(default_job(model, smiles(model, expiries, vix_dates), 65_536))
    assert found
    for kind, (beyond_noise, label) in found.items():
        assert beyond_noise < LIMITS[kind], (kind, label)


def test_one_week_options():
    """The exact prices are from the transform. At one step of the paper's scheme, the call was 30%
    low and the put 7% high."""
    book = [
        {"type": "call", "expiry": "1W", "strike": 103},
        {"type": "vix_put", "expiry": "1W", "strike": 12},
    ]
    prices = price_here(default_job(ROUGH, book, 65_536))
    assert (abs(prices["price"] - [0.007711, 0.5012]) < 4 * prices["stderr"]).all()
    assert (prices["stderr"] < [2e-4, 3e-3]).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "asian_call", "expiry": 0.25, "strike": 101, "fixings": "1M"},
        BARRIER,
        {"type": "forward_start_call", "start": 0.5, "expiry": 0.5 + WEEK, "strike": 1.01},
        {"type": "variance_call", "expiry": 0.25, "strike": 0.02},
    ],
    ids=lambda terms: terms["type"],
)
def test_a_path_dependent_price_agrees_with_a_grid_eight_times_finer(terms):
    job = default_job(ROUGH, [terms], 32_768)
    finer = job | {"simulation": job["simulation"] | {"refine": 8, "seed": 2}}
    coarse, fine = price_here(job), price_here(finer)
    noise = np.hypot(coarse["stderr"], fine["stderr"]).item()
    assert abs(coarse["price"] - fine["price"]).item() < 4 * noise < 0.06 * fine["price"].item()


def test_a_store_keeps_its_grid_when_the_rule_changes(client, tmp_path, monkeypatch):
    job = default_job(ROUGH, SMALL_BOOK, 8192, keep_paths=True)
    more = {"simulation.paths": 16_384}
    first, whole = (
        lhdist.run(job, tmp_path, client=client),
        lhdist.run(job, overrides=more, client=client),
    )
    monkeypatch.setattr(auto_grid, "_VIX_RANGE", (100, 100))
    assert load_job(job).grid().to_steps() != first.attrs["grid"]
    extended = lhdist.run(job, tmp_path, overrides=more, client=client)
    assert extended.attrs["grid"] == first.attrs["grid"]
    assert (extended["price"] == whole["price"]).all()
    repriced = lhdist.price(tmp_path, SMALL_BOOK, client=client)
    np.testing.assert_allclose(repriced["price"], whole["price"], rtol=1e-12)


def test_the_scenarios_of_a_sweep_share_one_grid(client, tmp_path):
    job = default_job(ROUGH, SMALL_BOOK[:1], 8192) | {"sweep": {"vol_of_vol": [0.05, 0.6]}}
    result = lhdist.run(job, tmp_path, client=client)
    grids = [lhdist.open(tmp_path / "scenarios" / number).attrs["grid"] for number in "01"]
    assert grids == [result.attrs["grid"]] * 2


def test_a_key_that_a_store_has_never_heard_of_takes_its_default(client, tmp_path):
    job = make_job(paths=1000, store={"keep_paths": False})
    lhdist.run(job, tmp_path, client=client)
    document = json.loads((tmp_path / "zarr.json").read_text())
    del document["attributes"]["job"]["simulation"]["variance_reduction"]
    (tmp_path / "zarr.json").write_text(json.dumps(document))
    assert lhdist.run(job, tmp_path, client=client).attrs["diagnostics"]["chunks_computed"] == 0
    with pytest.raises(lhdist.InputError, match="variance_reduction: True there, False here"):
        lhdist.run(job, tmp_path, overrides={"simulation.variance_reduction": False})


def test_a_record_with_fewer_guards_counts_none_of_the_newer_ones():
    plan = make_plan(load_job(make_job("rough", paths=8192, step=1)))
    record, totals = simulate_chunk(plan, 0)[1], Accumulator(plan)
    totals.add(0, replace(record, events=record.events[:, :-1], version=0))
    assert record.events[:, -1].any()
    assert (totals.events[:, :-1] == record.events[:, :-1]).all()
    assert not totals.events[:, -1].any()


@pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")
def test_a_study_refines_the_automatic_grid_of_any_registered_scheme(client, monkeypatch):
    monkeypatch.setitem(SCHEMES, "other", CLP)
    job = default_job(ROUGH, [BARRIER], 8192)
    job["simulation"]["scheme"] = "other"
    study = lhdist.converge(job, tolerance=0.5, client=client).squeeze("scheme")
    own = load_job(job).grid().size
    assert study["grid_steps"].data[2:].tolist() == [own, 2 * own, 4 * own]
    assert study["refine"].data[2:].tolist() == [1, 2, 4]
    assert study["reference_kind"].data[-1] == "richardson"
    refine = study["verdict"].item().partition("simulation.refine = ")[2].split()[0]
    chosen = load_job(job, {"simulation.refine": float(refine)}).grid()
    assert chosen.lengths.max() == pytest.approx(study["longest_step"].item())


def checked_warnings(job, client):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lhdist.AccuracyWarning)
        result = lhdist.run(job, check=True, client=client)
    return result, result.attrs["diagnostics"]["warnings"]


def test_a_bias_too_small_to_act_on_draws_no_warning(client):
    book = [{"type": "call", "expiry": 1, "strike": 105}]
    result, found = checked_warnings(make_job("rough", book, paths=200_000, step="1/6"), client)
    assert abs(result["error_in_stderrs"]) > 4
    assert abs(result["implied_vol_error"]) < 0.0003
    assert found == []


@pytest.mark.parametrize(
    ("terms", "units"),
    [
        ({"type": "call", "strike": 103}, "vol points"),
        ({"type": "digital_call", "strike": 101}, "in price"),
        ({"type": "vix_future"}, "in price"),
    ],
)
def test_a_bias_is_given_in_the_users_units_with_its_scenario(client, terms, units):
    model = {"v0": 0.04, "theta": 0.04, "mean_reversion": 2, "rho": -0.7, "hurst": 0.5}
    job = make_job(model, [terms | {"expiry": "1W"}], step=1, scheme="clp", paths=100_000)
    job |= {"sweep": {"vol_of_vol": [0.001, 0.6]}, "store": {"keep_paths": False}}
    (warning,) = checked_warnings(job, client)[1]
    assert warning.startswith("bias outweighs noise in 1 of 2 prices")
    assert "with model.vol_of_vol = 0.6) is off by" in warning
    assert units in warning


def test_guards_that_fire_without_effect_draw_no_warning(client):
    model = {"v0": 0.04, "theta": 0.04, "mean_reversion": 0.5, "vol_of_vol": 1, "rho": -0.9}
    job = default_job(model | {"hurst": 0.5}, SMALL_BOOK, 16_384)
    diagnostics = lhdist.run(job, client=client).attrs["diagnostics"]
    assert diagnostics["degenerate_steps"] > 0.001 * diagnostics["paths"] * diagnostics["steps"]
    assert diagnostics["warnings"] == []
