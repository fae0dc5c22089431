"""Cash dividends: how they are told from yields, and the prices that they give."""

import json
from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

import lhdist
from lhdist.job.load import load_job
from tests.job.samples import HESTON, JOB, job_with, prices, refusal

CASH = ((53 / 365, 0.26), (144 / 365, 0.27))
RATE, VOL, EX_DATE, AMOUNT, EXPIRY = 0.05, 0.2, 60 / 365, 4.0, 0.5


def dividend_job(path):
    return job_with({"market.dividend": path})


def black_scholes_job(instruments, spot=100, **simulation):
    model = HESTON["model"] | {"vol_of_vol": 0, "rho": 0}
    market = {"spot": spot, "rate": RATE, "dividend": {"time": [EX_DATE], "amount": [AMOUNT]}}
    tables = {"model": model, "market": market, "instrument": instruments}
    return load_job(tables | {"simulation": {"seed": 1, "step": 1, "paths": 65_536} | simulation})


def call_value(spot, strike, time):
    d1 = (np.log(spot / strike) + (RATE + VOL**2 / 2) * time) / (VOL * time**0.5)
    return spot * norm.cdf(d1) - strike * np.exp(-RATE * time) * norm.cdf(d1 - VOL * time**0.5)


@pytest.mark.parametrize(
    "text",
    [
        "date,amount\n2027-02-09,0.26\n2027-05-11,0.27\n",
        "Ex-Date,Dividend\n2027-05-11,0.27\n2027-02-09,0.26\n2026-12-18,9\n2026-11-09,0.26\n",
        "Ex/EFF Date,Type,Cash Amount,Payment Date\n05/11/2027,Cash,$0.27,05/14/2027\n"
        "02/09/2027,Cash,$0.26,02/13/2027\n11/19/2026,Cash,$0.26,11/23/2026\n",
        "date,amount\n2027-02-09,0.25\n2027-02-09,0.01\n2027-05-11,0.27\n",
    ],
)
def test_a_title_marks_cash_amounts(saved, text):
    job = dividend_job(saved(text))
    assert job.market.cash_dividends == CASH
    assert job.warnings == ()
    assert load_job(json.loads(json.dumps(job.resolved()))) == job


def test_under_an_ambiguous_title_the_size_decides_and_a_warning_says_how(saved):
    job = dividend_job(saved("Date,Dividends\n2027-02-09,0.26\n2027-05-11,0.27\n"))
    assert job.market.cash_dividends == CASH
    assert "read as cash" in job.warnings[0]
    job = dividend_job(saved("Date,Dividends\n2027-02-09,0.01\n2027-05-11,0.02\n"))
    assert job.market.dividend.column == "dividend"
    assert "0.01 is 1% a year" in job.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "date,dividend\n2026-12-21,0.3\n2027-02-09,0.03\n2027-05-11,0.02\n",
        "date,dividend\n2027-02-09,26%\n",
        "tenor,dividend\n1Y,0.26\n",
        "date,dividend_yield\n2027-02-09,0.26\n",
        "date,yield,amount\n2027-02-09,0.02,0.26\n",
    ],
)
def test_yields_stay_yields(saved, text):
    assert dividend_job(saved(text)).market.dividend.column == "dividend"


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2027-02-09,60\n2027-05-11,40\n", "(2027-05-11) are worth 100 today"),
        ("2027-02-09,-1\n", "line 2, amount: -1 is out of range"),
        ("2027-02-09,1%\n", "is a percentage"),
        ("2027-02-09,1\n2027-02-09,1\n", "same date and amount"),
    ],
)
def test_bad_dividends(saved, rows, cause):
    assert cause in refusal(dividend_job, saved(f"date,amount\n{rows}"))


def test_dividends_that_stop_too_early_are_warned_of(saved):
    (warning,) = dividend_job(saved("date,amount\n2026-11-09,1\n")).warnings
    assert "none is priced" in warning
    call = JOB["instrument"][0] | {"expiry": 2}
    dividends = {"date": [date(2027, 2, 9)], "amount": [1]}
    (warning,) = job_with({"market.dividend": dividends, "instrument": call}).warnings
    assert "the last dividend is at 0.145205 (2027-02-09)" in warning


def test_a_swept_spot_keeps_the_amounts():
    job = black_scholes_job(JOB["instrument"])
    times = np.array([EX_DATE - 1 / 365, EX_DATE, 1])
    for each in job.replace({"sweep.spot": [50, 200]}).scenarios():
        paid = AMOUNT * np.exp(RATE * (times - EX_DATE)) * [0, 1, 1]
        expected = each.market.spot * np.exp(RATE * times) - paid
        np.testing.assert_allclose(each.market.build().forward(times), expected, rtol=1e-14)
    assert "no forward from a spot of 3" in refusal(job.replace, {"sweep.spot": [100, 3]})


def test_a_call_and_its_delta_are_those_on_the_spot_less_the_dividend():
    call = {"type": "call", "expiry": EXPIRY, "strike": 100}
    job = black_scholes_job(call, paths=2048, greeks=True)
    net = 100 - AMOUNT * np.exp(-RATE * EX_DATE)
    down, value, up = call_value(net + np.array([-1e-3, 0, 1e-3]), 100, EXPIRY)
    assert lhdist.exact(job)["price"].item() == pytest.approx(value, rel=1e-7)
    assert prices(job)["delta"].item() == pytest.approx((up - down) / 2e-3, rel=1e-4)


def test_a_continuous_barrier_sees_the_drop():
    """The reference joins the closed forms before and after the ex-date, by quadrature."""
    barrier, drift = 94, RATE - VOL**2 / 2
    share = 1 - AMOUNT * np.exp(-RATE * EX_DATE) / 100
    before = np.linspace(np.log(barrier / share), np.log(200), 20_001)
    std, start, low = VOL * EX_DATE**0.5, np.log(100), np.log(barrier)
    density = norm.pdf(before, start + drift * EX_DATE, std)
    density *= -np.expm1(-2 * (start - low) * (before - low) / std**2)
    spot, left = share * np.exp(before), EXPIRY - EX_DATE
    image = (barrier / spot) ** (2 * drift / VOL**2) * call_value(barrier**2 / spot, 100, left)
    later = call_value(spot, 100, left) - image
    expected = np.exp(-RATE * EX_DATE) * np.trapezoid(density * later, before)

    terms = {"barrier": barrier, "direction": "down", "knock": "out", "monitoring": "continuous"}
    option = {"type": "barrier_call", "expiry": EXPIRY, "strike": 100, **terms}
    job = black_scholes_job(option)
    assert EX_DATE in job.observed_times()
    found = prices(job)
    assert abs(found["price"] - expected) < 3 * found["stderr"] < 0.02 * expected


def test_only_a_variance_swap_with_fixings_counts_the_drop():
    swap = {"type": "variance_swap", "expiry": EXPIRY}
    found = prices(black_scholes_job([swap, swap | {"fixings": 2}]))
    means = (RATE - VOL**2 / 2) * 0.25 + np.log([1 - AMOUNT * np.exp(-RATE * EX_DATE) / 100, 1])
    expected = np.exp(-RATE * EXPIRY) * (VOL**2 + np.array([0, np.sum(means**2) / EXPIRY]))
    assert (abs(found["price"] - expected) <= 3 * found["stderr"] + 1e-9).all()
    assert (found["stderr"] < 2e-4).all()


def test_an_american_call_is_exercised_just_before_the_drop(client):
    """It is then worth the more of exercise and Black's formula on the lower spot."""
    normals = norm.ppf((np.arange(20_000) + 0.5) / 20_000)

    def value(spot):
        later = spot * np.exp((RATE - VOL**2 / 2) * EX_DATE + VOL * EX_DATE**0.5 * normals)
        share = 1 - AMOUNT * np.exp(-RATE * EX_DATE) / spot
        held = call_value(share * later, 90, EXPIRY - EX_DATE)
        return np.exp(-RATE * EX_DATE) * np.maximum(later - 90, held).mean()

    call = {"type": "call", "expiry": EXPIRY, "strike": 90, "exercise": "american"}
    found = lhdist.run(black_scholes_job(call, greeks=True), client=client)
    assert abs(found["price"] - value(100)) < 3 * found["stderr"] < 0.003 * value(100)
    delta = (value(100.2) - value(99.8)) / 0.4
    assert abs(found["delta"] - delta) < 3 * found["delta_stderr"] < 0.05
