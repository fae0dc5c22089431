"""Business days and generated schedules, against QuantLib's."""

import json
import subprocess
import sys
from datetime import date, timedelta

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from lhdist.job.load import load_job
from lhdist.parsing.calendars import Calendar, Timeline
from lhdist.parsing.schedules import Span, parse_schedule
from tests.job.samples import JOB, job_with, refusal

TODAY = date(2026, 12, 18)
NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)
TIMELINE = Timeline(TODAY, Calendar("NYSE"))
DAYS = st.dates(date(2020, 1, 1), date(2035, 1, 1))
ASIAN = {"type": "asian_call", "strike": 100}


def days_at(times):
    return [str(TIMELINE.day_at(time)) for time in times]


def nyse_job(overrides=None, **terms):
    return job_with({"market.calendar": "nyse", "instrument": ASIAN | terms, **(overrides or {})})


@pytest.mark.parametrize(("name", "reference"), [("NYSE", NYSE), ("ECB", ql.TARGET())])
def test_business_days_are_quantlibs(name, reference):
    calendar = Calendar(name)
    days = [date(2002, 1, 1) + timedelta(days=count) for count in range(40 * 365)]
    expected = [day for day in days if reference.isBusinessDay(ql.Date.from_date(day))]
    assert list(filter(calendar.is_open, days)) == expected


@settings(derandomize=True, deadline=None, max_examples=200)
@given(DAYS, st.sampled_from(["1W", "2W", "1M", "3M", "1Y"]), st.integers(1, 30))
def test_a_spacing_gives_quantlibs_schedule(start, spacing, periods):
    first, period = NYSE.adjust(ql.Date.from_date(start)), ql.Period(spacing)
    rules = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Forward, False
    schedule = ql.Schedule(first, first + period * periods, period, NYSE, *rules)
    begin, *expected = (TIMELINE.time_of(day.to_date()) for day in schedule)
    assert parse_schedule(spacing, Span(TIMELINE, begin, expected[-1])) == tuple(expected)


@settings(derandomize=True, deadline=None)
@given(DAYS, st.sampled_from(["1W", "1M", "6M", "2Y"]))
def test_a_tenor_ends_on_quantlibs_date(today, tenor):
    timeline = Timeline(today, Calendar("NYSE"))
    expected = NYSE.adjust(ql.Date.from_date(today) + ql.Period(tenor), ql.ModifiedFollowing)
    assert timeline.day_at(timeline.parse(tenor)) == expected.to_date()


def test_a_tenor_never_rolls_back_to_today():
    assert Timeline(date(2027, 1, 29), Calendar()).parse("1D") == 3 / 365


@pytest.mark.parametrize("word", ["daily", "1B", "1D"])
def test_a_daily_schedule_has_every_business_day(word):
    (row,) = nyse_job(expiry="2027-12-17", fixings=word).instruments
    days = NYSE.businessDayList(ql.Date(19, 12, 2026), ql.Date(17, 12, 2027))
    assert days_at(row.fixings) == [day.ISO() for day in days]


def test_further_holidays_are_skipped_with_or_without_an_exchange():
    shut, terms = {"market.holidays": ["2026-12-24"]}, {"expiry": "2026-12-28", "fixings": "daily"}
    (row,) = nyse_job(shut, **terms).instruments
    assert days_at(row.fixings)[2:] == ["2026-12-23", "2026-12-28"]
    (row,) = nyse_job(shut | {"market.calendar": None}, **terms).instruments
    assert days_at(row.fixings)[2:] == ["2026-12-23", "2026-12-25", "2026-12-28"]


def test_a_count_is_rolled_and_keeps_its_number():
    (row,) = nyse_job(expiry="2027-01-15", fixings=4).instruments
    assert days_at(row.fixings) == ["2026-12-28", "2027-01-04", "2027-01-08", "2027-01-15"]
    assert '"daily"' in refusal(lambda: nyse_job(expiry="1Y", fixings=252))


def test_given_dates_and_years_are_not_rolled():
    job = nyse_job(expiry="2027-06-18", fixings=[0.25, "2027-05-01"])
    assert job.instruments[0].fixings == (0.25, 134 / 365)
    (warning,) = job.warnings
    assert "2027-06-18, when the market is shut" in warning


@pytest.mark.parametrize("observe", ["3M", [0, "3M", "6M", "9M"]])
def test_observed_tenors_are_the_dates_of_a_books_tenors(observe):
    settings = {"simulation.observe": observe, "simulation.horizon": "1Y"}
    job = nyse_job(settings, expiry="1Y", fixings="3M")
    assert job.observed_times().tolist() == [0, *job.instruments[0].fixings]


def test_without_a_calendar_a_schedule_runs_from_the_start_and_is_not_rolled():
    (row,) = job_with({"instrument": ASIAN | {"start": 0.5, "expiry": 1, "fixings": 2}}).instruments
    assert row.fixings == (0.75, 1)
    terms = {"start": "2027-01-31", "expiry": "2027-03-31", "fixings": "1M"}
    (row,) = job_with({"instrument": ASIAN | terms}).instruments
    assert days_at(row.fixings) == ["2027-02-28", "2027-03-31"]


def test_a_recorded_job_keeps_its_dates_when_the_holidays_change(monkeypatch):
    job = nyse_job({"market.holidays": ["2027-01-05"]}, expiry="3M", fixings="daily")
    monkeypatch.setattr(Calendar, "is_open", lambda self, day: day.day == 1)
    assert load_job(json.loads(json.dumps(job.resolved()))) == job


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"market.calendar": "NYSEE"}, "did you mean"),
        ({"market.calendar": None}, "set market.calendar"),
        ({"market.valuation_date": None}, "market.calendar needs it"),
        ({"market.holidays": ["soon"]}, "market.holidays: 'soon' is not a date"),
    ],
)
def test_bad_calendars(overrides, cause):
    assert cause in refusal(lambda: nyse_job(overrides, expiry=1, fixings="daily"))


def test_a_loaded_job_keeps_its_calendar():
    assert "fixed once" in refusal(job_with({}).replace, {"market.calendar": "NYSE"})


def test_the_library_is_imported_only_for_a_calendar():
    code = f"import sys, lhdist.job.load as m; m.load_job({JOB}); print('holidays' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
