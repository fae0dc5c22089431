"""Seasoned trades, from a table of past closes to their prices."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import lhdist
from lhdist.job.load import load_book, load_job
from tests.job.samples import JOB, prices, refusal

NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)
TODAY = ql.Date(18, 12, 2026)
DAYS = [day.to_date() for day in NYSE.businessDayList(ql.Date(1, 6, 2026), TODAY - 1)]
CLOSES = {
    day: round(100 + 8 * np.sin((len(DAYS) - i) / 15).item(), 2) for i, day in enumerate(DAYS)
}
BLACK_SCHOLES = {"v0": 0.04, "theta": 0.04, "mean_reversion": 1, "vol_of_vol": 0, "rho": 0}
LIFE = {"start": "2026-06-15", "expiry": "2027-06-15"}
ASIAN = {"type": "asian_call", "strike": 100, "fixings": "1M", **LIFE}
BARRIER = {"type": "barrier_put", "strike": 100, "direction": "down", "knock": "out", **LIFE}
BARRIER |= {"monitoring": "continuous", "barrier": 90}
EXPIRED = [
    {"type": "call", "expiry": "2026-12-18", "strike": 50},
    {"type": "vix_call", "expiry": "2026-11-18", "strike": 10},
    {"type": "cliquet", "expiry": "2026-11-18", "fixings": "1M"},
    {"type": "variance_swap", "expiry": "2026-11-18", "vol_strike": 0.2, "vega_notional": 1},
    {"type": "autocallable", "expiry": "2026-11-18", "fixings": 2, "strike": 100}
    | {"autocall_barrier": [100, 90]},
    BARRIER | {"expiry": "2026-11-18", "barrier": 105},
]


def table(closes):
    return {"date": list(closes), "close": list(closes.values())}


def without(*days):
    return table({day: close for day, close in CLOSES.items() if day not in days})


def seasoned(instruments, **market):
    market = JOB["market"] | {"rate": 0.03, "calendar": "NYSE", "history": table(CLOSES)} | market
    tables = {"model": BLACK_SCHOLES | {"hurst": 0.5}, "market": market, "instrument": instruments}
    return load_job(tables | {"simulation": {"paths": 16_384, "seed": 1, "step": 1}})


@pytest.mark.parametrize(
    "text",
    [
        "date,close\n2026-12-16,99.5\n2026-12-17,101\n2026-12-21,120\n",
        "Date,Open,High,Low,Close,Adj Close,Volume\n2026-12-17,1,1,1,101,90,5\n"
        "2026-12-16,1,1,1,99.5,89,5\n2026-12-15,null,null,null,null,null,null\n",
        "Date,Close/Last,Volume\n12/17/2026,$101.00,5\n12/16/2026,$99.50,5\n",
        "Price,Close,High\nTicker,^GSPC,^GSPC\nDate,,\n2026-12-16,99.5,1\n2026-12-17,101,1\n",
        "Date,Close,Dividends\n2026-12-16 00:00:00-05:00,99.5,0\n2026-12-17 00:00:00-05:00,101,0\n",
        "Date;PX_LAST\n16.12.2026;99,5\n17.12.2026;101\n17.12.2026;101\n",
    ],
)
def test_ordinary_downloads_read_cleanly(saved, text):
    job = seasoned(JOB["instrument"], history=saved(text))
    expected = {"date": ["2026-12-16", "2026-12-17"], "close": [99.5, 101]}
    assert job.resolved()["market"]["history"] == expected
    assert job.warnings == ()


def test_a_dataframe_and_a_workbook_read_like_a_table(workbook):
    index = pd.DatetimeIndex(DAYS, tz="America/New_York", name="Date")
    frame = pd.DataFrame({"Close": list(CLOSES.values())}, index)
    by_ticker = frame.set_axis(pd.MultiIndex.from_tuples([("Close", "^GSPC")]), axis=1)
    for history in (frame, by_ticker, workbook([("date", "close"), *CLOSES.items()])):
        assert seasoned(ASIAN, history=history) == seasoned(ASIAN)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,adj close\n2026-12-17,100\n", "is named close"),
        ("date,close\n2026-12-17,100\n2026-12-17,101\n", "line 3, date: 2026-12-17 also has"),
        ("date,close\n2026-12-16,100\n2026-12-17,0\n", "line 3, close: 0 is out of range"),
        ("date,close\n2027-12-17,100\n", "no close is dated 2026-12-18 or earlier"),
    ],
)
def test_bad_histories(saved, text, cause):
    assert cause in refusal(lambda: seasoned(ASIAN, history=saved(text)))


@pytest.mark.parametrize(
    ("terms", "market", "cause"),
    [
        (ASIAN, {"history": without(date(2026, 8, 17))}, "no close for 2026-08-17"),
        (BARRIER, {"history": without(date(2026, 10, 1))}, "no close for 2026-10-01"),
        (ASIAN, {"calendar": None}, "2026-08-15, a Saturday"),
        (ASIAN, {"history": None}, "2026-07-15 is before the valuation date"),
        (ASIAN | {"fixings": [-0.2, 0.2]}, {}, "-0.2 is negative"),
        (ASIAN | {"expiry": -0.2}, {}, "-0.2 is negative"),
        (ASIAN | {"start": None, "expiry": "2026-12-17", "payment_date": "1W"}, {}, "not yet paid"),
        ({**JOB["instrument"][0], "start": "2027-01-04"}, {}, "call has no use for"),
    ],
)
def test_bad_trades(terms, market, cause):
    assert cause in refusal(lambda: seasoned(terms, **market))


def test_seasoned_asians_have_quantlibs_prices():
    rules = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Forward, False
    start, end = ql.Date(15, 6, 2026), ql.Date(15, 6, 2027)
    fixings = list(ql.Schedule(start, end, ql.Period("1M"), NYSE, *rules))[1:]
    past = [CLOSES[day.to_date()] for day in fixings if day < TODAY]
    flat = [ql.FlatForward(TODAY, rate, ql.Actual365Fixed()) for rate in (0.0, 0.03)]
    vol = ql.BlackConstantVol(TODAY, NYSE, 0.2, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        *map(ql.YieldTermStructureHandle, flat),
        ql.BlackVolTermStructureHandle(vol),
    )
    contract = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(end)
    expected = []
    for average, accrued, engine in (
        (ql.Average.Geometric, np.prod, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine),
        (ql.Average.Arithmetic, np.sum, ql.ChoiAsianEngine),
    ):
        option = ql.DiscreteAveragingAsianOption(
            average, float(accrued(past)), len(past), fixings[len(past) :], *contract
        )
        option.setPricingEngine(engine(process))
        with ql.SavedSettings():
            ql.Settings.instance().evaluationDate = TODAY
            expected.append(option.NPV())
    found = prices(seasoned([ASIAN | {"average": "geometric"}, ASIAN]))
    assert (abs(found["price"] - expected) <= 3 * found["stderr"] + 1e-8).all()
    assert (found["stderr"] < 1e-3).all()


def test_a_seasoned_variance_swap_adds_the_realised_and_the_expected_returns():
    life = {"start": "2026-09-18", "expiry": "2027-01-15", "fixings": "daily"}
    found = prices(seasoned({"type": "variance_swap", "annualisation": 252, **life}, rate=0))
    past = [close for day, close in CLOSES.items() if day >= date(2026, 9, 18)]
    days = [(day - TODAY) / 365 for day in NYSE.businessDayList(TODAY, ql.Date(15, 1, 2027))]
    variances = 0.04 * np.diff(days)
    squares = [*np.diff(np.log([*past, 100])) ** 2, *(variances + variances**2 / 4)]
    assert abs(found["price"] - 252 * np.mean(squares)) < 3 * found["stderr"] < 1e-4


@pytest.mark.parametrize("calendar", ["NYSE", None])
def test_a_continuous_barrier_sees_every_close_but_keeps_few(calendar):
    lowest = min(CLOSES.values())
    up = {"direction": "up", "barrier": max(CLOSES.values())}
    rows = [BARRIER | {"barrier": lowest}, BARRIER | {"barrier": lowest - 0.01}, BARRIER | up]
    job = seasoned(rows, calendar=calendar)
    assert lhdist.exact(job)["note"].data.tolist() == ["knocked out", "", "knocked out"]
    assert [len(each.closes) for each in job.instruments] == [3, 3, 3]
    assert job.warnings == ()


def test_a_gap_in_a_history_without_a_calendar_is_warned_of():
    (warning,) = seasoned([BARRIER] * 2, calendar=None, history=without(*DAYS[-10:])).warnings
    assert "no close between 2026-12-03 and 2026-12-18" in warning


def test_a_spot_far_from_the_last_close_is_warned_of():
    (warning,) = seasoned(ASIAN, spot=110).warnings
    assert f"{CLOSES[DAYS[-1]]} on 2026-12-17" in warning
    today = DAYS[-1] + timedelta(days=1)
    (warning,) = seasoned(ASIAN, history=table(CLOSES | {today: 90})).warnings
    assert "90 on 2026-12-18" in warning


def test_a_running_trade_gets_no_warning_about_todays_market():
    swap = {"type": "variance_swap", "strike": 0.2, "fixings": "1W", **LIFE}
    call = JOB["instrument"][0] | {"start": "2026-06-15"}
    assert seasoned([BARRIER | {"barrier": 105}, swap, call]).warnings == ()


def test_a_book_of_expired_trades_needs_no_history_and_is_worth_nothing():
    job = seasoned(EXPIRED, history=None, calendar=None)
    for result in (prices(job), lhdist.exact(job)):
        assert result["note"].data.tolist() == ["expired"] * len(EXPIRED)
    assert (prices(job)["price"] == 0).all()


def test_a_recorded_job_reads_back_and_seasons_a_further_book():
    started_today = {"type": "forward_start_call", "start": "2026-12-18", "expiry": 1, "strike": 1}
    rows = [ASIAN, BARRIER, started_today, *EXPIRED]
    job = seasoned(rows)
    record = json.loads(json.dumps(job.resolved()))
    assert load_job(record) == job
    assert load_book(rows, load_job(record)) == job.instruments
    del record["market"]["history"]
    assert load_job(record).instruments == job.instruments
    record["instrument"][0]["closes"].pop()
    assert "needs the close" in refusal(load_job, record)


def test_a_running_bermudan_keeps_the_dates_of_its_start():
    put = {"type": "put", "strike": 100, "exercise": "3M", **LIFE}
    job = seasoned(put, history=None)
    assert job.observed_times().tolist() == [0, 87 / 365, 179 / 365]
    assert load_job(job.resolved()) == job
