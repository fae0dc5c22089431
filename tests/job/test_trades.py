"""The columns of a book that are not an instrument's own terms: read, refused or named."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lhdist
from lhdist.errors import AccuracyWarning
from lhdist.job.load import load_book, load_job, parse_overrides
from tests.job.samples import HESTON, JOB, book_job, job_with, refusal

CALLS = "type,expiry,strike,{}\ncall,1Y,100,{}\ncall,1Y,105,{}\n"
MIXED = (
    "id,Underlying Symbol,ccy,date,type,expiry,strike\n"
    "a,SPX,USD,12/18/2026,call,1,100\n"
    "b,SPXW,USD,12/18/2026,put,1,100.0\n"
    "c,SX5E,EUR,12/01/2026,call,1,110\n"
)


@pytest.fixture
def book(saved):
    return lambda text, **keys: job_with({"instrument": None, "book": saved(text), **keys})


def test_a_spread_with_a_side_column_has_the_price_of_a_spread(saved):
    path = saved(CALLS.format("action,quantity", "BUY,10", "SELL,10"))
    assert lhdist.exact(HESTON | {"book": path})["total"] == pytest.approx(25.4013, abs=5e-5)


@pytest.mark.parametrize(
    "columns",
    [
        ("Net Position", "10", "-10"),
        ("# Contracts", "10", "(10)"),
        ("Buy/Sell,Qty", "B,10", "S,10"),
        ("Side,Size", "Long,10", "Short,-10"),
        ("side,lots", "1,10", "-1,10"),
        ("position,quantity", "long,10", "short,10"),
        ("Direction,Units", "Buy,10", "Sell,10"),
        ("action,multiplier", "Buy to Open,10", "SELL_TO_OPEN,10"),
        ("position,contract size", "2,5", "-1,10"),
        ("side,qty,lot_size,style,ccy", "buy,5,2,European,USD", "sell,1,10,E,usd"),
    ],
    ids=lambda columns: columns[0],
)
def test_side_size_and_multiplier_make_the_quantity(book, columns):
    job = book(CALLS.format(*columns))
    assert ([each.quantity for each in job.instruments], job.warnings) == ([10, -10], ())


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (("side,qty", "buy,-1", "sell,1"), "line 2, quantity: -1 is a sale"),
        (("side,qty", "sell,-1", "sell,1"), "that of line 2 have opposite signs"),
        (("action", "buy", "cancel"), "line 3, side: 'cancel' is not a side"),
        (("multiplier", "100", "0"), "line 3, multiplier: 0 is out of range"),
        (("exercise_style", "European", "Asian"), "line 3, exercise_style: 'Asian' is unknown"),
        (("underlying", "AAA", "BBB"), 'where = { underlying = ["AAA"] }'),
        (("symbol", "NDX", "VIX"), "only one underlying"),
        (("Currency", "USD", "EUR"), "only one currency"),
    ],
)
def test_what_would_be_wrong_for_certain_is_refused(book, columns, cause):
    assert cause in refusal(book, CALLS.format(*columns))


@pytest.mark.parametrize(
    "columns", [("exercise_style", "E", "American"), ("Style", "E", "Bermuda")]
)
def test_early_exercise_is_refused_for_a_type_that_has_none(book, columns):
    message = refusal(book, CALLS.format(*columns).replace("call", "digital_call"))
    assert "line 3, exercise_style" in message
    assert "only European exercise" in message


@pytest.mark.parametrize(("field", "value"), [("side", "sell"), ("multiplier", 100)])
def test_a_blank_among_sides_or_multipliers_is_warned_of(book, field, value):
    (warning,) = book(CALLS.format(field, value, "")).warnings
    assert f"line 3: the {field} is blank" in warning


def test_the_spx_and_the_vix_go_together_and_a_call_on_the_vix_is_a_vix_call(book):
    header = "underlying,type,expiry,strike\n"
    job = book(header + "^SPX,C,1,100\nSPXW,p,1,100\nVIX Index,C,1,20\nVIX,Future,1,\n")
    assert [each.type for each in job.instruments] == ["call", "put", "vix_call", "vix_future"]
    assert job.warnings == ()
    assert "can't be priced on the VIX" in refusal(book, header + "VIX,digital_put,1,20\n")


def test_the_columns_of_optionmetrics(book):
    text = (
        "secid,exdate,cp_flag,strike_price,best_bid,open_interest,contract_size,exercise_style\n"
        "108105,20271218,P,95000,1.5,10,100,E\n"
    )
    job = book(text)
    (put,) = job.instruments
    assert (put.type, put.expiry, put.quantity) == ("put", 1, 100)
    (warning,) = job.warnings
    assert "OptionMetrics multiplies them by 1,000" in warning


def test_a_unit_column_belongs_to_the_expiry(book):
    job = book("type,tenor,units,qty\nvix_future,3,Months,2\nvix_future,2,WK,2\n")
    assert [(each.expiry, each.quantity) for each in job.instruments] == [(0.25, 2), (14 / 365, 2)]


def test_one_warning_names_every_column_that_is_not_read(book):
    titles = "fee,notes,margin,bid,symbol,contractSize,empty,qty,size,,haircut"
    row = "1e6,hedge,5,1.5,SPX271218C{},REGULAR,,1,2,x,2.5"
    (warning,) = book(CALLS.format(titles, row.format(100), row.format(105))).warnings
    assert (
        "book.csv: the columns 'fee', 'margin', 'contractSize', "
        "'size' ('qty' is read in its place), 'column 13' (no title), 'haircut' are not read"
    ) in warning


@given(st.text("abxyz", min_size=3, max_size=8))
def test_no_list_of_suspect_titles_decides_what_is_named(title):
    curve = {"time": [1], "rate": [0.01], title: [1]}
    (warning,) = job_with({"market.rate": curve}).warnings
    assert repr(title) in warning


def test_an_ignored_column_is_neither_read_nor_named(book):
    text = CALLS.format("Fee,side,,exercise style", "1,sell,x,A", "1,sell,x,A")
    job = book(text, ignore_columns=["fee", "SIDE", "column 6", "exercise_style"])
    assert ([each.quantity for each in job.instruments], job.warnings) == ([1, 1], ())
    assert "not a title" in refusal(job_with, {"ignore_columns": [5]})


@pytest.mark.parametrize(
    ("settings", "ids"),
    [
        (["where.underlying=spx"], "a"),
        (["where.underlying=[SPX, SPXW]"], "ab"),
        (['where={currency = "USD", type = "put"}'], "b"),
        (["where.strike=100"], "ab"),
        (["where.date=2026-12-01"], "c"),
    ],
)
def test_where_selects_rows(book, settings, ids):
    job = book(MIXED, **parse_overrides([*settings, "ignore_columns=date"]))
    assert ("".join(each.id for each in job.instruments), job.warnings) == (ids, ())


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"underlying": "NDX"}, "but the rows have 'SPX', 'SPXW', 'SX5E'"),
        ({"dates": 1}, "did you mean date?"),
        ({"id": []}, "can't select rows"),
        ("SPX", "can't select rows"),
    ],
)
def test_a_selection_that_cannot_be_made_is_refused(book, where, cause):
    assert cause in refusal(lambda: book(MIXED, where=where))


def test_where_needs_a_book():
    assert "the job has none" in refusal(job_with, {"where": {"id": "a"}})


def test_where_warns_of_blanks_and_of_a_value_that_no_row_has(book):
    spelling, blanks = book(CALLS.format("fund", "A", ""), where={"fund": ["A", "B"]}).warnings
    assert "asks for 'B'" in spelling
    assert "blank under 'fund', 1 in all" in blanks


def test_a_toml_book_selects_and_ignores_too(saved):
    saved(MIXED)
    keys = 'book = "book.csv"\nwhere = { ccy = "EUR" }\n'
    with pytest.warns(AccuracyWarning, match="the column 'date' is not read"):
        load_book(saved(keys, "a.toml"), load_job(JOB))
    quiet = saved(keys + 'ignore_columns = ["date"]', "b.toml")
    assert [each.id for each in load_book(quiet, load_job(JOB))] == ["c"]


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("cap", "Large"),
        ("floor", "3"),
        ("coupon", "5%"),
        ("payout", "2"),
        ("pay_date", "2026-12-01"),
        ("pay_date", "T+2"),
    ],
)
def test_a_column_that_may_mean_something_else_is_left_unread_with_a_warning(saved, title, cell):
    """Version 0.2.0 didn't know these titles, and priced such books."""
    job = book_job(saved(f"type,expiry,strike,{title}\n" + f"call,1Y,4000,{cell}\n" * 3))
    assert [each.used_terms for each in job.instruments] == [{"strike"}] * 3
    (warning,) = job.warnings
    assert "on line 2" in warning
    assert "as on 2 more" in warning
