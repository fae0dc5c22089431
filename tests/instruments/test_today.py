"""Trades that fix, strike, knock or pay today, and the time decay of a desk's trades."""

from datetime import date

import numpy as np
import pytest

import lhdist
from tests.support import make_job, price_here

HESTON = {"v0": 0.04, "theta": 0.04, "mean_reversion": 2, "vol_of_vol": 0.5, "rho": -0.7}
HESTON |= {"hurst": 0.5}
TODAY = {"valuation_date": "2023-02-16", "rate": 0.04}
NOTE = {"type": "autocallable", "start": "2022-11-16", "expiry": "2023-11-16", "fixings": "3M"}
NOTE |= {"strike": 100, "autocall_barrier": 100, "coupon": "2%"}
EXPIRING = {"expiry": "2023-02-16", "strike": 95}


def job_of(book, market, **simulation):
    return make_job(HESTON, book, TODAY | market, **{"paths": 8192, "step": "auto"} | simulation)


def test_a_called_note_and_an_expiring_call_are_paid_today_in_a_sweep_and_a_store(tmp_path):
    book = [NOTE | {"coupon_barrier": 70, "barrier": 60, "quantity": 1e7}]
    book += [EXPIRING | {"type": "call", "quantity": 1e4}]
    job = job_of(book, {}) | {"sweep": {"spot": [65, 99, 101]}}
    lhdist.run(job, tmp_path)
    for result in (lhdist.open(tmp_path), lhdist.exact(job)):
        np.testing.assert_allclose(result["paid_today"], [[0, 0], [0.02, 4], [1.02, 6]])
        np.testing.assert_allclose(result["total_paid_today"], [0, 240_000, 10_260_000])
        assert result["total"][-1] == 0


def test_a_trade_that_ends_today_pays_on_its_closes_or_says_that_they_are_missing():
    asian = EXPIRING | {"type": "asian_call", "fixings": ["2023-02-14", "2023-02-16"]}
    book = [
        asian,
        asian | {"fixings": 12},
        {"type": "vix_put", "expiry": "2023-02-16", "strike": 20},
    ]
    history = {"history": {"date": ["2023-02-14"], "close": [104]}}
    for market, first, count in ((history, 7, 2), ({}, np.nan, 3)):
        with pytest.warns(lhdist.AccuracyWarning, match=f"{count} of 3 .* paid_today is unknown"):
            result = lhdist.run(job_of(book, market, paths=100))
        np.testing.assert_array_equal(result["paid_today"], [first, np.nan, np.nan])


@pytest.mark.parametrize("reduce", [True, False])
def test_a_bump_does_not_undo_todays_knock(reduce):
    """The note is short a put at 100 from here on. Its delta was 0.129 if the bump undid that."""
    book = [NOTE | {"monitoring": "3M", "barrier": 70}]
    job = job_of(book, {"spot": 69.9, "rate": 0}, greeks="delta", variance_reduction=reduce)
    assert price_here(job)["delta"].item() == pytest.approx(0.00998, rel=0.02)


def test_a_variance_swap_that_fixes_today_has_the_gamma_of_its_next_return():
    """Gamma is 2 · notional · 252 / (returns · spot²), and the delta is about 0."""
    swap = {"type": "variance_swap", "expiry": "2023-03-17", "fixings": "daily"}
    swap |= {"annualisation": 252, "vol_strike": "20%", "vega_notional": 1e5}
    market = {"spot": 98, "calendar": "NYSE", "history": {"date": ["2023-02-15"], "close": [100]}}
    book = [swap | {"start": start} for start in ("2023-02-16", "2023-02-15")]
    result = price_here(job_of(book, market | {"rate": 0}, greeks="delta,gamma"))
    np.testing.assert_allclose(result["gamma"], 5e7 * 252 / np.array([20, 21]) / 98**2, rtol=1e-3)
    assert (abs(result["delta"]) < 4 * result["delta_stderr"]).all()
    assert (result["delta_stderr"] < 0.02 * result["gamma"]).all()


def test_a_ladder_moves_the_spot_after_the_close():
    book = [NOTE | {"autocall_barrier": 101}, {"type": "call", "expiry": 0.5, "strike": 100}]
    book[0] |= {"quantity": 0}
    book += [{"type": "forward_start_call", "start": "2023-02-16", "expiry": 0.5, "strike": 1}]
    book[-1] |= {"quantity": -1}
    from lhdist.analysis.ladder import plan_ladder
    from lhdist.analysis.source import source_of
    from lhdist.runtime.connect import ClusterSpec

    source = source_of(lhdist.run(job_of(book, {})), ClusterSpec(workers=0))
    ladder = plan_ladder(source, source.reader.plan).run()
    np.testing.assert_allclose(ladder[["value", "delta"]].to_array(), 0, atol=1e-9)


def test_the_time_decay_ignores_the_noise_between_forwards_that_are_hours_apart():
    """The knots are like those of a calibrated SPX chain, with both settlements of 16 February."""
    time = [0.172602739726, 0.26301369863, 0.306107305936, 0.306849315068, 0.342465753425]
    rate = [0.056301184, 0.054973311, 0.057731885, 0.057679381, 0.055159206]
    dividend = [0.017469267, 0.013968548, 0.016344305, 0.017703648, 0.014454612]
    market = {"valuation_date": date(2023, 10, 27), "spot": 4117.3}
    book = [{"type": "call", "expiry": ["2024-01-31", "2024-02-16", "2024-02-29"], "strike": 4100}]
    flat = job_of(book, market | {"rate": 0.056, "dividend": 0.016}, greeks="time_decay")
    market |= {"rate": {"time": time, "rate": rate}}
    market |= {"dividend": {"time": time, "dividend": dividend}}
    job = job_of(book, market, greeks="time_decay")
    exact, simulated = lhdist.exact(job)["time_decay"], price_here(job)
    np.testing.assert_allclose(exact, lhdist.exact(flat)["time_decay"], rtol=0.08)
    assert (abs(simulated["time_decay"] - exact) < 4 * simulated["time_decay_stderr"]).all()


def test_the_time_decay_of_daily_trades_is_usable():
    """The barrier's value is from convolutions of Black-Scholes densities, date by date."""
    market = {"valuation_date": "2023-02-15", "holidays": ["2030-01-01"]}
    barrier = {"type": "barrier_call", "expiry": "2023-06-16", "strike": 100, "barrier": 112}
    barrier |= {"direction": "up", "knock": "out", "monitoring": "daily"}
    swap = {"type": "variance_swap", "expiry": "2023-06-16", "fixings": "daily"}
    job = job_of([barrier, swap | {"annualisation": 252}], market, paths=32_768, step="1D")
    job["simulation"]["greeks"], job["model"]["vol_of_vol"] = "time_decay", 0.0
    result = price_here(job)
    expected = np.array([2.77, -0.04 * 252 / 87 * np.exp(-0.04 * 121 / 365)])
    expected[1] += 0.04 * result["price"][1]
    np.testing.assert_array_less(
        abs(result["time_decay"] - expected), 4 * result["time_decay_stderr"]
    )
    np.testing.assert_array_less(result["time_decay_stderr"], abs(expected) * [0.15, 0.01])
