"""Scenarios against exact prices, Black's formula, and separate runs of the moved job."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import lhdist
from lhdist.job.load import load_job
from lhdist.risk.driver import RiskRun
from lhdist.risk.passage import Passage
from lhdist.risk.paths import VolScaling
from lhdist.risk.states import Valuer
from lhdist.runtime.connect import ClusterSpec
from tests.risk.books import (
    EXOTICS,
    MARKET,
    ROUGH,
    WITH_EXACT_PRICES,
    assert_within,
    job_of,
    scaled,
    values,
)
from tests.support import price_here

pytestmark = pytest.mark.filterwarnings("error::lhdist.AccuracyWarning")


def scenarios(job, **options):
    return lhdist.scenarios(job, workers=0, **options)


def with_constant_multiple(tables, m, spot):
    """Each row's value, and its error, with the vol times m and another spot."""
    job = load_job(tables)
    today, passage = job.market.build(), Passage(0.0, 100.0, spot)
    moves = (Passage(0.0, 100.0, 100.0), None), (passage, VolScaling((0.0, 0.25), (m, m)))
    states = [
        Valuer(job).state(job.instruments, today, each, each.market(today), scaling)
        for each, scaling in moves
    ]
    run = RiskRun([job], states, [(0, None), (1, None)])
    moments = run.compute(ClusterSpec(workers=0))
    return run.means(moments)[1, :-1], moments.stderr[1, :-1]


@pytest.mark.parametrize(("m", "spot"), [(1.5, 85.0), (0.6, 104.0)])
def test_a_constant_multiple_gives_the_exact_prices_of_the_scaled_model(m, spot):
    found, errors = with_constant_multiple(job_of(WITH_EXACT_PRICES), m, spot)
    moved = job_of(WITH_EXACT_PRICES, scaled(ROUGH, m), MARKET | {"spot": spot})
    assert_within(found, values(lhdist.exact(moved)), errors)
    assert errors.max() < 0.06


def test_a_constant_multiple_gives_a_separate_run_of_exotics_and_early_exercise():
    american = {"type": "put", "expiry": 0.5, "strike": [100, 150], "exercise": "american"}
    book = [*EXOTICS, american]
    found, errors = with_constant_multiple(job_of(book), 1.4, 95.0)
    run = price_here(job_of(book, scaled(ROUGH, 1.4), MARKET | {"spot": 95}, seed=2))
    assert_within(found, values(run), errors, run["position"] * run["stderr"])
    assert errors.max() < 0.1


def test_moves_without_a_vol_shift_are_exact_where_a_price_is():
    book = [row for row in WITH_EXACT_PRICES if "start" not in row and "fixings" not in row]
    found = scenarios(job_of(book), spot="-10%", rate="50bp", dividend="-1%", days=36.5)
    nearer = [
        row | {key: row[key] - 0.1 for key in ("expiry", "payment_date") if key in row}
        for row in book
    ]
    moved = job_of(nearer, market={"spot": 90, "rate": 0.045, "dividend": 0.0})
    expected = values(lhdist.exact(moved)) - values(lhdist.exact(job_of(book)))
    np.testing.assert_allclose(found["pnl"][0], expected, atol=1e-4)
    assert not found["pnl_stderr"].any()


def test_vol_shifts_by_tenor_move_the_implied_vols_as_asked_and_as_reported():
    tenors = {"1M": 1 / 12, "3M": 0.25, "1Y": 1.0}
    book = [{"type": "call", "expiry": time, "strike": 100} for time in tenors.values()]
    shifts = np.array([[-0.05, -0.05, -0.05], [0.30, 0.15, 0.04], [0.0, 0.01, 0.02]])
    shocks = pd.DataFrame(shifts, columns=[f"vol_{name}" for name in tenors])
    job = job_of(book, market={}, step="auto")
    found, times = scenarios(job, shocks=shocks), np.array(list(tenors.values()))

    def vols(prices):
        return 2 * ndtri((1 + np.asarray(prices) / 100) / 2) / np.sqrt(times)

    moved = vols(found["value"].data + found["pnl"].data) - vols(found["value"])
    errors = found["pnl_stderr"].data / (40 * np.sqrt(times))
    assert_within(moved, shifts, errors, 0.005 * shifts, 1e-4)
    assert_within(
        moved, found["vol_shift"].sel(tenor=list(tenors)).data, errors, 0.005 * shifts, 1e-4
    )
    assert errors.max() < 1e-3


def test_a_shift_that_makes_the_total_variance_fall_is_floored_with_a_warning():
    shocks = pd.DataFrame({"id": ["kink", "gone"], "vol_1M": [0.4, -0.5], "vol_3M": [0.0, -0.5]})
    with pytest.warns(lhdist.AccuracyWarning, match="in 'kink', 'gone'.* floored"):
        found = scenarios(job_of(WITH_EXACT_PRICES[:1], market={}), shocks=shocks)
    vols = (found["atm_vol"] + found["vol_shift"]).sel(scenario="kink").to_series()
    assert 3 * vols["3M"] ** 2 == pytest.approx(vols["1M"] ** 2, rel=0.01)
    left = (found["value"] + found["pnl"].sel(scenario="gone")).data
    np.testing.assert_allclose(left, [10, 0], atol=0.06)


def test_days_age_a_book_as_a_later_job_with_those_closes_does():
    dated = {"start": "2027-01-04", "expiry": "2027-07-04", "fixings": "1M"}
    note = {"type": "autocallable", "strike": 100, "coupon": 0.02, "quantity": 100} | dated
    book = [
        note | {"autocall_barrier": 110, "barrier": 97, "monitoring": "continuous"},
        note | {"autocall_barrier": 95},
        {"type": "cliquet", "local_floor": -0.1, "local_cap": 0.03, "quantity": 100} | dated,
        {"type": "variance_swap", "strike": 0.04, "quantity": 100} | dated,
        {"type": "asian_put", "strike": 100} | dated,
        {"type": "forward_start_put", "start": "2027-01-20", "expiry": "2027-07-04", "strike": 1},
        {"type": "put", "expiry": "2027-01-20", "strike": 100},
        {"type": "put", "expiry": "2027-01-20", "strike": 100, "payment_date": "2027-03-01"},
        {"type": "stock", "quantity": 3},
    ]
    dividends = {"ex_date": ["2027-01-25", "2027-04-26"], "amount": [0.5, 0.5]}
    market = {"spot": 100, "rate": 0.04, "dividend": dividends, "valuation_date": "2027-01-04"}
    found = scenarios(job_of(book, market=market), spot="-4%", days=40).isel(scenario=0)
    np.testing.assert_allclose(found["cash"], [2, 102, 0, 0, 0, 0, 4, 0, 1.5])

    days = pd.date_range("2027-01-04", "2027-02-13")
    history = pd.DataFrame({"date": days, "close": [100, *[96] * 40]})
    later = market | {"spot": 96, "valuation_date": "2027-02-13", "history": history}
    run = price_here(job_of(book, market=later, seed=2))
    errors = found["pnl_stderr"], found["value_stderr"], run["position"] * run["stderr"]
    assert_within(found["value"] + found["pnl"] - found["cash"], values(run), *errors)
    assert found["pnl_stderr"].max() < 0.06


def test_the_spot_moves_after_the_close_at_which_a_trade_strikes():
    today = "2027-01-04"
    struck_today = {"type": "forward_start_call", "start": today, "expiry": 0.25, "strike": 1}
    ends_today = {"type": "call", "expiry": today, "strike": 90}
    job = job_of([struck_today, {"type": "call", "expiry": 0.25, "strike": 100}, ends_today])
    job["market"]["valuation_date"] = today
    first, second, third = scenarios(job, spot="10%")["pnl"].data[0]
    assert first == pytest.approx(second)
    assert second > 5
    assert third == 0


def test_the_standard_errors_match_the_spread_over_seeds():
    job = job_of(EXOTICS[1:3], ROUGH | {"hurst": 0.5}, step="1/8", paths=3000)
    del job["model"]["factors"]
    options = {"spot": "-3%:3%:1%", "var": "70%", "by": "type"}
    runs = [scenarios(job, overrides={"simulation.seed": seed}, **options) for seed in range(30)]
    for name in ("total_pnl", "value_at_risk", "expected_shortfall"):
        found, errors = (np.array([run[name + end] for run in runs]) for end in ("", "_stderr"))
        ratio = np.linalg.norm(found.std(axis=0, ddof=1)) / np.linalg.norm(errors.mean(axis=0))
        assert 0.65 < ratio < 1.35, name


def test_a_model_with_jumps_takes_every_move_but_the_vols():
    jumps = ROUGH | {"jump_vol_of_vol": 0.3, "jump_size": 2, "jump_leverage": 0.3}
    book = WITH_EXACT_PRICES[3:5]
    found = scenarios(job_of(book, jumps), spot="-10%").isel(scenario=0)
    before, after = (lhdist.exact(job_of(book, jumps, MARKET | {"spot": s})) for s in (100, 90))
    assert_within(found["pnl"], values(after) - values(before), found["pnl_stderr"])
    with pytest.raises(lhdist.InputError, match="vol shift can't be applied to a model with jumps"):
        scenarios(job_of(book, jumps), vol="1%")
