"""The causes of a change in value."""

import numpy as np
import pytest

import lhdist
from lhdist.risk.tables import PARTS
from tests.risk.books import DAY, MARKET, ROUGH, assert_within, job_of, scaled, values
from tests.support import price_here

BOOK = [
    {"id": "call", "type": "call", "expiry": "2027-04-05", "strike": 100},
    {"id": "put", "type": "put", "expiry": "2027-04-05", "strike": 90, "quantity": -3},
    {"id": "short", "type": "put", "expiry": "2027-01-06", "strike": 101},
]


def day(date="2027-01-04", book=BOOK, model=ROUGH, **market):
    return job_of(book, model, MARKET | {"valuation_date": date} | market)


def explained(first, second):
    return lhdist.explain(first, second, workers=0)


@pytest.mark.parametrize(
    ("cause", "second"),
    [
        ("time", day("2027-01-05")),
        ("spot", day(spot=99)),
        ("rates", day(rate=0.05, dividend=0.015)),
        ("trades", day(book=[BOOK[0] | {"quantity": 2}, BOOK[2]])),
    ],
)
def test_one_change_has_one_cause_which_the_greeks_predict(cause, second):
    found = explained(day(), second)
    exact = lhdist.exact(second)["total"] - lhdist.exact(day())["total"]
    for name in PARTS:
        assert found[f"total_{name}"] == pytest.approx(exact.item() * (name == cause), abs=1e-5)
    if cause != "trades":
        np.testing.assert_allclose(found[f"predicted_{cause}"][:2], found[cause][:2], rtol=0.05)


def test_a_scaled_model_is_all_vol():
    found = explained(day(), day(model=scaled(ROUGH, 1.2)))
    assert_within(found["model"], 0.0, found["model_stderr"], 0.005 * found["vol"])
    assert found["predicted_vol"][0] == pytest.approx(found["vol"][0].item(), rel=0.05)


def test_two_unrelated_models_add_up_to_two_separate_runs():
    curve = {"time": [0.1, 0.3, 1], "vol": [0.33, 0.29, 0.24]}
    heston = {"forward_variance": curve, "mean_reversion": 8, "vol_of_vol": 1, "rho": -0.5}
    note = {"id": "note", "type": "autocallable", "start": "2027-01-04", "expiry": "2027-04-05"}
    note |= {"fixings": ["2027-01-05", "2027-04-05"], "autocall_barrier": 105, "barrier": 80}
    note |= {"strike": 100, "coupon": 0.02, "quantity": 100}
    history = {"date": ["2027-01-04", "2027-01-05", "2027-01-06"], "close": [100, 98, 97]}
    first = day(book=[*BOOK, note])
    new = {"id": "hedge", "type": "future", "expiry": "2027-03-19", "strike": 95}
    second = day(
        "2027-01-07", [note, new, BOOK[0]], heston | {"hurst": 0.5}, spot=94, history=history
    )
    found = explained(first, second)
    assert found["note"].data.tolist() == ["", "ended", "expired", "", "new"]
    np.testing.assert_allclose(found["cash_paid"], [0, 0, -4, -2, 0])
    np.testing.assert_allclose(sum(found[name] for name in PARTS), found["change"], atol=1e-10)
    np.testing.assert_allclose(found["value_after"] - found["value_before"], found["change"])
    for name, job, rows in (
        ("value_before", first, [0, 1, 2, 3]),
        ("value_after", second, [3, 4, 0]),
    ):
        run = price_here(job | {"simulation": job["simulation"] | {"seed": 2}})
        errors = found[f"{name}_stderr"][rows].data, (run["position"] * run["stderr"]).data
        assert_within(found[name][rows], values(run), *errors)
    assert found["total_change_stderr"] < 0.05


def test_another_close_on_the_same_day_may_bring_a_barrier_back_to_life():
    terms = {"barrier": 101, "direction": "down", "knock": "out", "monitoring": "continuous"}
    book = [BOOK[0] | terms | {"type": "barrier_call"}]
    found, run = (
        explained(day(book=book), day(book=book, spot=106)),
        price_here(day(book=book, spot=106)),
    )
    assert_within(found["spot"], run["price"].data, found["spot_stderr"], run["stderr"])
    assert abs(found["trades"]) < 1e-12


def test_what_the_user_should_check_is_warned_of():
    tenor = [{"id": "rolling", "type": "call", "expiry": "3M", "strike": 100}]
    with pytest.warns(lhdist.AccuracyWarning) as caught:
        explained(day(book=[*tenor, BOOK[2]]), day("2027-01-08", tenor))
    texts = " ".join(str(each.message) for each in caught)
    assert "terms of 'rolling' differ" in texts
    assert "'short' fixed between the two days" in texts
    with pytest.raises(lhdist.InputError, match="Give the earlier job first"):
        explained(DAY / "monday.toml", DAY / "friday.toml")
