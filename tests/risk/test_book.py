"""Hedges, a book's own columns, totals by them, a tolerance on value, and the workbook."""

import csv
import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lhdist
from lhdist.cli.main import app
from tests.risk.books import MARKET, ROUGH, assert_within, job_of
from tests.support import write_job

BOOK = pd.DataFrame(
    {
        "id": ["=1+1", "b", "c", "d"],
        "type": ["call", "call", "put", "stock"],
        "expiry": [0.5, 0.5, 0.25, None],
        "strike": [100, 101, 95, None],
        "quantity": [100, -100, 50, 10],
        "Desk": ["spread", "spread", "=cmd()", ""],
        "mark": [5.0, None, 1.5, 99.0],
    }
)


def with_book(book=BOOK, **simulation):
    return job_of([], "set1", step="1/16", **simulation) | {"book": book}


def test_hedges_have_their_textbook_values_and_greeks():
    book = [
        {"type": "stock"},
        *({"type": t, "expiry": 2, "strike": 90} for t in ("forward", "future")),
    ]
    forward, discount = 100 * math.exp(0.06), math.exp(-0.08)
    expected = {
        "price": [100, discount * (forward - 90), forward - 90],
        "delta": [1, discount * forward / 100, forward / 100],
        "min_variance_delta": [1, discount * forward / 100, forward / 100],
        "gamma": [0, 0, 0],
        "rate_rho": [0, 180 * discount, 2 * forward],
        "time_decay": [0, discount * (0.01 * forward - 3.6), -0.03 * forward],
    }
    job = job_of(book, "set1", step=1, paths=100, greeks=list(expected)[1:])
    for result in (lhdist.exact(job), lhdist.run(job, workers=0)):
        for name, figures in expected.items():
            np.testing.assert_allclose(result[name], figures, rtol=1e-5, atol=1e-8)


def test_hestons_minimum_variance_delta_is_its_known_formula():
    heston = {key: ROUGH[key] for key in ROUGH if key != "factors"} | {"hurst": 0.5}
    job = job_of([{"type": "call", "expiry": 0.5, "strike": [90, 105]}], heston)
    found = lhdist.exact(job, greeks=["delta", "d_v0", "min_variance_delta"])
    # Moving v0 by 1 adds exp(-λt) to the forward variance, as moving νZ does.
    expected = found["delta"] + found["d_v0"] * -0.7 * 0.3 / MARKET["spot"]
    np.testing.assert_allclose(found["min_variance_delta"], expected, rtol=2e-4)


def test_a_rough_models_simulated_minimum_variance_delta_is_the_exact_one():
    job = job_of(
        [{"type": "call", "expiry": 0.25, "strike": 100}], greeks=["delta", "min_variance_delta"]
    )
    run, exact = lhdist.run(job, workers=0), lhdist.exact(job)
    assert_within(
        run["min_variance_delta"], exact["min_variance_delta"], run["min_variance_delta_stderr"]
    )
    assert run["min_variance_delta_stderr"] < 0.003
    assert exact["min_variance_delta"] < 0.55 < exact["delta"]


def test_own_columns_marks_and_totals_by_desk():
    found = lhdist.run(with_book(), by="desk", greeks=["delta"], workers=0)
    assert found["desk"].data.tolist() == ["spread", "spread", "=cmd()", ""]
    assert found["group"].data.tolist() == ["spread", "=cmd()", "(blank)"]
    assert found["total_price_less_mark"] == pytest.approx(
        100 * (found["price"][0].item() - 5) + 50 * (found["price"][2].item() - 1.5) + 10
    )
    alone = lhdist.run(with_book(BOOK[:2]), greeks=["delta"], workers=0)
    for name, total in (("value", "total"), ("delta", "total_delta")):
        assert_within(found[f"group_{name}"][0], alone[total], alone[f"{total}_stderr"])
        ratio = found[f"group_{name}_stderr"][0] / alone[f"{total}_stderr"]
        assert ratio == pytest.approx(1, abs=0.15)
    assert found["group_value_stderr"][1] == pytest.approx(50 * found["stderr"][2].item())
    with pytest.raises(lhdist.InputError, match="no column 'desks'; did you mean desk"):
        lhdist.run(with_book(), by="desks")


def test_other_columns_do_not_stop_a_store_from_being_continued(tmp_path):
    store = tmp_path / "book.zarr"
    lhdist.run(with_book(BOOK.drop(columns=["Desk", "mark"]), paths=500), store, workers=0)
    assert lhdist.run(with_book(paths=500), store)["desk"][0] == "spread"
    extended = lhdist.run(with_book(paths=600), store, workers=0)
    assert extended.lhdist.to_dataframe()["desk"][0] == "spread"
    assert lhdist.open(store)["desk"][0] == "spread"


def test_a_value_tolerance_is_on_quantity_times_price():
    book = [
        {"type": "call", "expiry": 0.25, "strike": 100, "quantity": -1000},
        {"type": "variance_swap", "expiry": 0.25, "vol_strike": 0.2, "vega_notional": 500},
        {"type": "put", "expiry": 0.25, "strike": 100, "quantity": 0},
        {"type": "stock", "quantity": 1e6},
    ]
    job = job_of(book, "set1", step="auto", paths=None)
    found = lhdist.run(job, value_tolerance=1.5, workers=0)
    assert (found["tolerance_status"] == "met").all()
    assert 0.75 < abs(found["position"] * found["error_bound"]).max() <= 1.5


def test_the_workbook_has_a_desks_units_and_keeps_text_as_text(tmp_path, capsys):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    job = write_job(tmp_path / "job.toml", with_book(paths=2000) | {"book": {}})
    job.write_text('book = "book.csv"\n' + job.read_text().replace("[book]", ""))
    flags = ["--by", "desk", "--export", str(tmp_path / "book.xlsx"), "--format", "csv"]
    app(["run", str(job), *flags, "--workers", "0"], standalone_mode=False)
    row = next(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(row)[-3:] == ["mark", "price_less_mark", "desk"]

    workbook = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert {cell.data_type for sheet in workbook for line in sheet for cell in line} == {"s", "n"}
    sheets = pd.read_excel(tmp_path / "book.xlsx", sheet_name=None)
    risk = sheets["risk"].set_index("id")
    assert risk.loc["=1+1", "cash_delta"] == pytest.approx(100 * 100 * float(row["delta"]))
    assert risk.loc["=1+1", "vega_per_point"] == pytest.approx(float(row["vega"]))
    assert risk.loc["=1+1", "time_decay_per_day"] == pytest.approx(float(row["time_decay"]) / 3.65)
    for name in ("totals", "groups"):
        assert sheets[name]["cash_delta"].sum() == pytest.approx(risk["cash_delta"].sum())


def test_a_workbook_never_replaces_a_users_own(tmp_path):
    BOOK.to_excel(tmp_path / "book.xlsx")
    result = lhdist.exact(with_book())
    with pytest.raises(lhdist.InputError, match="lhdist didn't write it"):
        result.lhdist.to_excel(tmp_path / "book.xlsx")
    for _ in range(2):
        assert result.lhdist.to_excel(tmp_path / "prices.xlsx").exists()
