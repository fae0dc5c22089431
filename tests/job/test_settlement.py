"""Contracts that fix at the open of their last day."""

import json
from statistics import NormalDist

import pytest

import lhdist
from lhdist.errors import AccuracyWarning
from lhdist.job.load import load_book, load_job
from lhdist.job.stored_schedules import with_stored_schedules
from tests.job.samples import HESTON, job_with, refusal

EARLIER = 6.5 / 24
CALL = {"type": "call", "expiry": "2027-03-19", "strike": 100}


@pytest.fixture
def book(saved):
    return lambda text, **keys: job_with({"instrument": None, "book": saved(text), **keys})


def days(job):
    return pytest.approx([365 * each.expiry for each in job.instruments])


def test_on_its_last_day_an_spx_option_has_blacks_price_for_17_and_a_half_hours(saved):
    path = saved("underlying,type,expiry,strike\nSPX,C,2027-03-19,100\nSPXW,C,2027-03-19,100\n")
    job = HESTON | {"book": path, "market": {"valuation_date": "2027-03-18"}}
    prices = lhdist.exact(job, overrides={"model.vol_of_vol": 1e-6})["price"]
    black = [200 * NormalDist().cdf(0.1 * (hours / 24 / 365) ** 0.5) - 100 for hours in (17.5, 24)]
    assert prices.data == pytest.approx(black, rel=1e-6)


@pytest.mark.parametrize(
    ("titles", "cells", "expiry", "expected"),
    [
        ("underlying", "SPX Index", "2027-03-19", 91 - EARLIER),
        ("underlying", "^GSPC", "2027-03-19", 91 - EARLIER),
        ("underlying", "SPX", "2027-03-26", 98),  # Only SPXW expires then.
        ("underlying", "NDX", "2027-06-17", 181 - EARLIER),  # The third Friday is a holiday.
        ("underlying", "SPX", "2027-03-18", 90),
        ("underlying", "VIX", "2027-03-17", 89 - EARLIER),
        ("underlying", "SPY", "2027-03-19", 91),
        ("underlying", "SPX", "91D", 91),
        ("underlying,root", "SPX,SPXW", "2027-03-19", 91),
        ("root", "SPX", "2027-03-26", 98 - EARLIER),
        ("underlying,am_settlement", "SPX,0", "2027-03-19", 91),
        ("Settlement", "A.M.", "2027-03-26", 98 - EARLIER),
    ],
)
def test_the_key_or_the_root_or_the_underlying_tells(book, titles, cells, expiry, expected):
    job = book(f"{titles},type,expiry,strike\n{cells},put,{expiry},100\n")
    assert ([expected], job.warnings) == (days(job), ())


def test_each_expiry_of_a_list_has_its_own_settlement(book):
    job = book("underlying,type,expiry,strike\nSPX,put,2027-03-19|2027-03-26,100\n")
    assert days(job) == [91 - EARLIER, 98]


def test_only_listed_types_follow_the_underlying_and_cash_is_no_time_of_day(book):
    job = book("underlying,type,expiry,strike,settlement\nSPX,digital_put,2027-03-19,100,cash\n")
    assert days(job) == [91]
    assert "the column 'settlement'" in job.warnings[0]


def test_a_saturday_expiry_after_good_friday_fixes_on_thursday_morning(book):
    text = "root,type,expiry,strike\nSPX,C,2014-04-19,100\nSPX,C,2014-05-17,100\n"
    job = book(text, **{"market.valuation_date": "2014-04-16"})
    assert days(job) == [1 - EARLIER, 30 - EARLIER]


def test_the_last_fixing_moves_with_the_expiry_and_a_store_reads_it_back():
    asian = CALL | {"type": "asian_call", "fixings": "1M", "am_settlement": True}
    job = job_with({"instrument": [asian]})
    assert [365 * t for t in job.instruments[0].fixings] == pytest.approx([31, 62, 91 - EARLIER])
    assert load_job(json.loads(json.dumps(job.resolved()))) == job


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"expiry": 0.25}, "has no morning"),
        ({"am_settlement": "noon"}, "'noon' is not a flag"),
        ({"type": "asian_call", "fixings": 1000}, "between the open and the close"),
    ],
)
def test_a_morning_that_cannot_be_placed_is_refused(terms, cause):
    assert cause in refusal(job_with, {"instrument": [CALL | {"am_settlement": True} | terms]})


def test_a_row_that_fixed_this_morning_is_warned_of_and_an_older_one_is_not(book):
    rows = ("SPX,C,2026-11-20,90", "SPX,C,2026-12-18,90", "SPX,P,2026-12-18,110")
    (warning,) = book("\n".join(["root,type,expiry,strike", *rows])).warnings
    assert "line 3 and 1 more: the contract has fixed at the open" in warning


def test_an_ex_date_on_the_morning_is_warned_of():
    dividends = {"ex_date": ["2027-03-19"], "amount": [0.5]}
    job = job_with({"instrument": [CALL | {"am_settlement": 1}], "market.dividend": dividends})
    assert "its forward is 0.5 too high" in job.warnings[0]


def test_paths_that_have_only_the_close_price_a_morning_row_there_with_a_warning():
    morning = CALL | {"am_settlement": True}
    with pytest.warns(AccuracyWarning, match="the paths have only the close"):
        (call,) = load_book([morning], job_with({"instrument": [CALL]}))
    assert call.expiry == 91 / 365
    job = job_with({"instrument": [morning]})
    assert load_book([morning], job) == job.instruments


def test_a_store_that_timed_the_row_at_the_close_is_continued_so_with_a_warning(book):
    text = "underlying,type,expiry,strike\nSPX,C,2027-03-19,100\n"
    old = book(text, ignore_columns="underlying", **{"simulation.observe": "1M"}).resolved()
    with pytest.warns(AccuracyWarning, match="keeps its old expiry for instrument 1"):
        continued = with_stored_schedules(book(text, **{"simulation.observe": "1M"}), old)
    assert continued.resolved() == old
    other = book(text.replace("03-19", "01-15"))
    assert with_stored_schedules(other, old) is other
