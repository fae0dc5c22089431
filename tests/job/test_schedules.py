"""Schedules that are given as a spacing, in new jobs and in stores of release 0.1.0."""

import pickle
import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import lhdist
from lhdist.job.load import load_job
from lhdist.job.stored_schedules import with_stored_schedules
from lhdist.parsing.calendars import Timeline
from lhdist.parsing.schedules import Span, parse_schedule
from tests.job.samples import job_with, refusal

ASIAN = {"type": "asian_call", "expiry": date(2027, 9, 18), "strike": 100, "fixings": "1M"}
BY_CALENDAR = (30 / 365, 61 / 365, 92 / 365)


def summer_job(overrides=None, **terms):
    dated = {"market.valuation_date": "2027-06-18", "instrument": ASIAN | terms}
    return job_with(dated | (overrides or {}))


@pytest.mark.parametrize(
    ("terms", "times"),
    [
        ({}, BY_CALENDAR),
        ({"expiry": "2027-09-20"}, (30 / 365, 61 / 365, 94 / 365)),
        ({"expiry": "2027-09-22"}, (*BY_CALENDAR, 96 / 365)),
        ({"expiry": "2027-07-18"}, (30 / 365,)),
        ({"expiry": "2029-06-18", "fixings": "1Y"}, (366 / 365, 731 / 365)),
        ({"fixings": "1/12"}, (1 / 12, 2 / 12, 92 / 365)),
        ({"expiry": "3M"}, (1 / 12, 2 / 12, 3 / 12)),
        ({"expiry": "3M", "fixings": "1W"}, (*(7 * k / 365 for k in range(1, 13)), 0.25)),
        ({"expiry": "21D", "fixings": "10D"}, (10 / 365, 20 / 365, 21 / 365)),
    ],
)
def test_the_times_of_a_spacing(terms, times):
    assert summer_job(**terms).instruments[0].fixings == times


@given(st.dates(date(2020, 1, 1), date(2040, 1, 1)), st.integers(1, 12), st.integers(1, 20))
def test_months_step_as_in_quantlib(today, months, periods):
    start, step = ql.Date.from_date(today), ql.Period(months, ql.Months)
    end = start + ql.Period(months * periods, ql.Months)
    schedule = ql.MakeSchedule(start, end, step, forwards=True, convention=ql.Unadjusted)
    expected = tuple((day - start) / 365 for day in list(schedule)[1:])
    assert parse_schedule(f"{months}M", Span(Timeline(today), 0, expected[-1], True)) == expected


@given(st.sampled_from(["1D", "1W", "1M", "3M", "1/52"]), st.floats(0.3, 2), st.booleans())
def test_no_period_is_a_sliver(spacing, expiry, dated):
    times = parse_schedule(spacing, Span(Timeline(date(2027, 1, 31)), 0, expiry, dated))
    periods = np.diff([0, *times]) / times.spacing
    assert times[-1] == expiry
    assert 0.1 - 1e-6 < periods.min() <= periods.max() < 1.13


def test_a_barrier_is_monitored_by_the_calendar_too():
    barrier = {"type": "barrier_call", "barrier": 120, "direction": "up", "knock": "out"}
    assert summer_job(**barrier).instruments[0].monitoring == BY_CALENDAR


def test_a_spacing_past_a_dated_expiry_is_refused():
    expiry = date(2027, 6, 18) + timedelta(20)
    assert "longer than the expiry" in refusal(lambda: summer_job(expiry=expiry))


def test_workers_get_plain_tuples():
    assert b"lhdist.job" not in pickle.dumps(summer_job().instruments)


@pytest.mark.parametrize(
    ("simulation", "times"),
    [
        ({"observe": "1M", "horizon": "2027-09-18"}, BY_CALENDAR),
        ({"observe": "1M", "horizon": "92D"}, (1 / 12, 2 / 12, 92 / 365)),
        ({"observe": "1M", "horizon": "3M"}, (1 / 12, 2 / 12, 3 / 12)),
        ({"observe": 0.125, "horizon": 0.251}, (0.125, 0.25, 0.251)),
    ],
)
def test_observed_times_follow_the_same_rules_unless_the_spacing_is_a_number(simulation, times):
    job = summer_job({"instrument": None, "simulation": simulation})
    for each in (job, load_job(job.resolved())):
        assert each.grid().observed.tolist() == [0, *times]


def test_monthly_observations_fall_on_monthly_fixings():
    assert summer_job({"simulation.observe": "1M"}).grid().observed.tolist() == [0, *BY_CALENDAR]


def test_only_the_same_spacing_takes_a_stored_schedule():
    old = summer_job({"simulation.observe": 1 / 12}, fixings=[1 / 12, 2 / 12, 0.25, 92 / 365])
    for other in (summer_job(fixings=list(BY_CALENDAR)), summer_job(fixings="2M"), old):
        assert with_stored_schedules(other, old.resolved()) is other
    new = summer_job({"simulation.observe": "1M"})
    assert with_stored_schedules(new, new.resolved()) is new
    with pytest.warns(lhdist.AccuracyWarning, match="old schedule"):
        assert with_stored_schedules(new, old.resolved()).resolved() == old.resolved()


@pytest.mark.filterwarnings("ignore:.*Prices may be biased", "ignore:.*was begun with")
def test_a_store_with_the_old_schedule_opens_resumes_and_extends(tmp_path, client):
    """Release 0.1.0 made the store from the job beside it, and gave both prices."""
    shutil.unpack_archive(Path(__file__).with_name("monthly_0.1.0.zip"), tmp_path)
    job, store = tmp_path / "job.toml", tmp_path / "store.zarr"
    assert lhdist.open(store)["price"].item() == 1.8607846386716957

    def run(paths):
        with pytest.warns(lhdist.AccuracyWarning, match="old schedule .* pass --overwrite"):
            result = lhdist.run(job, store, overrides={"simulation.paths": paths}, client=client)
        return result.attrs["diagnostics"]["chunks_computed"], result["price"].item()

    assert run(24_576) == (0, 1.8607846386716957)
    (store / "lhdist/records/8192-16384.npz").unlink()
    assert run(24_576) == (1, pytest.approx(1.8607846386716957, rel=1e-7))
    assert run(32_768) == (1, pytest.approx(1.8609020297781418, rel=1e-7))

    new = lhdist.run(job, store, overwrite=True, client=client)
    assert new.attrs["job"]["instrument"][0]["fixings"] == list(BY_CALENDAR)
    # The same release gave 1.728 with the three monthly dates as a list.
    assert new["stderr"].item() < 0.003
    assert new["price"].item() == pytest.approx(1.728, abs=4 * new["stderr"].item())
