import math

import pytest

from tests.job.samples import curve_job, job_with, rate_job, refusal


def test_swap_vols_are_sorted_and_repriced(saved):
    curve = curve_job(saved("Tenor;Swap Vol (%)\n2Y;22\n6M;18,5\n")).model.build().forward_variance
    assert curve.integral([0.5, 2]) == pytest.approx([0.185**2 * 0.5, 0.22**2 * 2])


def test_an_inline_curve_is_lists_or_rows():
    lists = curve_job({"time": [0, "1Y"], "forward_variance": [0.02, "4%"]})
    rows = [{"date": "2027-12-18", "xi": 0.04}, {"date": "2026-12-18", "xi": 0.02}]
    assert lists == curve_job(rows)
    assert lists.model.build().forward_variance(0.5) == pytest.approx(0.03)


def test_one_file_may_hold_both_rates_and_dividends(saved):
    path = saved("maturity,zero rate,dividend yield\n1,4.1%,1%\n2,5%,2%\n")
    job = job_with({"market.rate": path, "market.dividend": path})
    assert job.market.rate.values == (0.041, 0.05)
    assert job.market.build().forward(2) == pytest.approx(100 * math.exp(0.06))
    assert job.warnings == ()


def test_rates_stand_in_for_dividends_only_without_such_a_column(saved):
    job = job_with({"market.dividend": saved("time,rate\n1,0.01\n")})
    assert job.market.dividend.values == (0.01,)
    blank = saved("time,rate,dividend\n1,0.04,\n")
    assert "no values under dividend" in refusal(job_with, {"market.dividend": blank})


def test_a_second_time_column_is_pointed_out(saved):
    job = job_with({"market.rate": saved("tenor,date,rate\n1Y,2027-12-20,0.04\n")})
    assert job.market.rate.times == (367 / 365,)
    assert "'date' is read in its place" in job.warnings[0]


@pytest.mark.parametrize(
    ("column", "shifted"), [("vol", [0.1, 0.05]), ("forward_variance", [0.31**2, 0.21**2])]
)
def test_a_vol_shift_moves_every_quote(column, shifted):
    model = curve_job({"time": [1, 9], column: [0.09, 0.04]}).model
    assert model.with_vols_shifted(0.01).forward_variance.values == pytest.approx(shifted)
    assert "shift up" in refusal(model.with_vols_shifted, -0.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,vol\n1,20\n", "line 2, vol: 20 is out of range"),
        ("time,vol\n1,20\n", "0.2 or 20%"),
        ("time,vol\n1,0.2\n12M,0.3\n", "line 3, time: 1 is also the time of line 2"),
        ("time,vol\n1,0.3\n4,0.1\n", "it must be above 0.15"),
        ("time,vol\n0,0.3\n", "above 0"),
        ("time,vol\n1,\n", "no values"),
        ("time,forward_variance\n1,-0.1\n", "at least 0"),
        ("time,vol,forward_variance\n1,0.2,0.04\n", "keep one column"),
        ("time,variance\n1,0.04\n", "named forward_variance or vol"),
    ],
)
def test_a_bad_curve_file_is_refused(saved, text, cause):
    assert cause in refusal(curve_job, saved(text))


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (0.04, "not a curve"),
        ({"time": [1, 2], "vol": [0.2]}, "differ in length"),
        ({"time": [], "vol": []}, "0 readable rows"),
        ({"time": [1], "vol %": [2]}, "put the sign on each value"),
    ],
)
def test_a_bad_inline_curve_is_refused(curve, cause):
    assert cause in refusal(curve_job, curve)


def test_the_other_column_of_such_a_file_is_named_if_nothing_reads_it(saved):
    job = job_with({"market.rate": saved("maturity,rate,dividend\n1,4%,1%\n")})
    assert "the column 'dividend' is not read" in job.warnings[0]


def test_a_tenor_takes_its_unit_from_another_column(saved):
    job = rate_job(saved("term,unit,rate\n1,WK,5.3%\n3,MO,5.1%\n6,mos,4.8%\n2,YR,3.6%\n"))
    assert (job.market.rate.times, job.warnings) == ((7 / 365, 0.25, 0.5, 2), ())
    assert rate_job({"term": [3], "unit": ["M"], "rate": [0.05]}).market.rate.times == (0.25,)
    assert "not a unit of time" in refusal(rate_job, saved("term,unit,rate\n1,M,0\n2,BD,0\n"))
    assert "line 3, tenor_unit" in refusal(rate_job, saved("term,unit,rate\n1,M,0\n2,,0\n"))


@pytest.mark.parametrize("text", ["time,unit,rate\n2,bp,0", "years,term,unit,rate\n2,24,M,0"])
def test_a_unit_of_something_else_is_named_and_not_applied(saved, text):
    job = rate_job(saved(text))
    assert job.market.rate.times == (2,)
    assert "'unit'" in job.warnings[0]


def test_a_rate_may_be_quoted_at_time_0(saved):
    market = rate_job(saved("date,zero_rate\n2026-12-18,0.043\n2027-12-18,0.04\n")).market.build()
    assert market.discount([0, 0.5, 1]) == pytest.approx([1, math.exp(-0.02), math.exp(-0.04)])
    alone = rate_job({"time": [0], "rate": [0.03]}).market.build()
    assert alone.discount(2) == pytest.approx(math.exp(-0.06))


# The layout is the US Treasury's, and the yields are made up.
TREASURY = (
    'Date,"1 Mo","1.5 Month","6 Mo","1 Yr","30 Yr"\n'
    "01/05/2027,4.40,4.41,4.3,4.2,4.8\n"
    "01/04/2027,0.05,,N/A,0.10,1.66\n"
)


def test_a_wide_curve_gives_the_row_of_the_valuation_date(saved):
    job = job_with({"market.rate": saved(TREASURY), "market.valuation_date": "2027-01-04"})
    assert job.market.rate.times == (1 / 12, 1, 30)
    assert job.market.rate.values == (0.0005, 0.001, 0.0166)
    (warning,) = job.warnings
    assert "line 3: these yields are taken as continuous zero rates (1 Mo is 0.05%). Par" in warning


@pytest.mark.parametrize("row", ["0.04,0.05", "4,5", "4%,5%"])
def test_a_wide_curve_of_one_row_needs_no_date(saved, row):
    assert rate_job(saved(f"3M,1Y\n{row}\n")).market.rate.values == (0.04, 0.05)


@pytest.mark.parametrize(
    ("text", "today", "cause"),
    [
        (TREASURY, "2027-01-09", "valuation date, 2027-01-09, and the nearest is 2027-01-05"),
        ("date,3M,1Y\n46391,4,5\n", "2027-01-04", "no row has a date that can be read"),
        (TREASURY, None, "set market.valuation_date"),
        (TREASURY.replace("01/05", "01/04"), "2027-01-04", "2 rows are dated"),
        (TREASURY.replace("4.41", "soon"), "2027-01-05", "line 2, 1.5 Month, rate: 'soon'"),
        ("date,3M,1Y\n01/04/2027,4,5\n", "2027-01-04", "day or its month first"),
    ],
)
def test_a_wide_curve_without_one_clear_row_is_refused(saved, text, today, cause):
    assert cause in refusal(job_with, {"market.rate": saved(text), "market.valuation_date": today})
