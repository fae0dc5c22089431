from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhdist.parsing.dates import date_in, multiples, parse_time
from tests.job.samples import refusal

TODAY = date(2026, 12, 18)


@pytest.mark.parametrize(
    ("value", "years"),
    [
        (0.25, 0.25),
        (np.int64(2), 2),
        ("0.25", 0.25),
        ("1/12", 1 / 12),
        ("5M", 5 / 12),
        ("2y", 2),
        ("1W", 7 / 365),
        ("30D", 30 / 365),
        (" 3 months ", 0.25),
        ("1Y6M", 1.5),
        ("1,5Y", 1.5),
        (date(2027, 12, 18), 1),
        (datetime(2027, 12, 18), 1),
        (np.datetime64("2027-12-18"), 1),
        ("Sat, Dec 18th 2027", 1),
        ("2027年12月18日", 1),
        ("2027. 12. 18.", 1),
        ("2027-12-18T00:00:00Z", 1),
        ("12/18/2027 12:00:00 AM", 1),
    ],
)
def test_a_time_is_read_in_years(value, years):
    assert parse_time(value, TODAY) == years


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (True, "not a time"),
        ("3M 6M", "not a time"),
        ("1/0", "not a time"),
        ("5%", "not a time"),
        ("Jan-27", "not a time"),
        ("27-03-30", "not a time"),
        (float("nan"), "not finite"),
        (-1, "negative"),
        (365, "limit of 100 years"),
        (46402, "spreadsheet's number for a date"),
        ("2026-01-01", "before the valuation date"),
        ("2027-02-30", "not in the calendar"),
        ("2027-01-15 16:00", "time of day"),
        ("03/04/2027", "day or its month first"),
    ],
)
def test_a_bad_time_is_refused_with_its_cause(value, cause):
    assert cause in refusal(parse_time, value, TODAY)


def test_a_date_needs_a_valuation_date():
    assert "market.valuation_date" in refusal(parse_time, "2027-01-15")


@given(
    st.dates(date(2000, 1, 1), date(2099, 12, 31)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y", "%d.%m.%Y"]
    ),
)
def test_every_day_is_read_back_from_every_spelling(day, spelling):
    assert date_in(day.strftime(spelling), "day first") == day


@given(st.integers(1, 400), st.integers(1, 5))
def test_multiples_of_a_fraction_are_correctly_rounded(per_year, years):
    expected = tuple(k / per_year for k in range(1, per_year * years + 1))
    assert multiples(1 / per_year, years) == expected
