import math

import pytest

from tests.job.samples import curve_job, job_with, refusal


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
        ({"time": [], "vol": []}, "0 good rows"),
        ({"time": [1], "vol %": [2]}, "put the sign on each value"),
    ],
)
def test_a_bad_inline_curve_is_refused(curve, cause):
    assert cause in refusal(curve_job, curve)
