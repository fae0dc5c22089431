"""What all tables of a job share: one underlying, titles of any name, and vendors' forms."""

from datetime import date

import pandas as pd
import pytest

import lhdist
from lhdist.cli.main import app
from tests.job.samples import CALL_TOML, JOB, MODEL_TOML, book_job, job_with, refusal

DIVIDENDS = (
    "Symbol,Ex-Div Date,Type,Amount\n"
    "AAA,2027-03-01,Cash,0.5\nAAA,2027-06-01,Stock,0.1\nBBB,2027-02-05,Cash,3\n"
)
TWO_TICKERS = (
    "Price,Close,Close,Open,Notes\nTicker,^GSPC,{0},^GSPC,\nDate,,,,\n"
    "2026-12-16,99,20,1,1\n2026-12-17,101,21,1,1\n"
)


def amounts(job):
    return [amount for _, amount in job.market.cash_dividends]


def test_two_tickers_dividends_are_refused_until_selected_or_ignored(saved):
    def load(**keys):
        return job_with({"market.dividend": saved(DIVIDENDS), **keys})

    assert 'where = { underlying = ["AAA"] }' in refusal(load)
    for where in ({"underlying": "AAA"}, {"Symbol": "aaa"}, {"dividend": {"ticker": "AAA"}}):
        assert (amounts(job := load(where=where)), job.warnings) == ([0.5, 0.1], ())
    assert amounts(load(**{"where.symbol": "AAA", "where.dividend.type": "cash"})) == [0.5]
    assert amounts(load(ignore_columns="symbol")) == [3, 0.5, 0.1]
    assert "the job has none" in refusal(lambda: load(where={"symbol": "AAA", "type": "Cash"}))


def test_a_books_selection_takes_only_the_underlying_to_the_other_tables(saved):
    keys = {"market.dividend": saved(DIVIDENDS, "dividends.csv"), "instrument": None}
    book = saved("underlying,type,expiry,strike\nBBB,put,1,100\nBBB,call,1,100\nAAA,put,1,100\n")
    job = job_with(keys | {"book": book, "where": {"underlying": "BBB", "type": "put"}})
    assert (len(job.instruments), amounts(job), job.warnings) == (1, [3], ())
    book = saved("type,expiry,strike\nput,1,100\n")
    assert amounts(job_with(keys | {"book": book, "where.symbol": "BBB"})) == [3]


def test_tables_of_different_underlyings_are_warned_of(saved):
    history = saved("ticker,date,close\nNDX,2026-12-17,100\n", "history.csv")
    book = saved("underlying,type,expiry,strike\nSPXW,put,1,100\n")
    (warning,) = job_with({"market.history": history, "book": book}).warnings
    assert "the underlying is 'SPXW', but" in warning
    (warning,) = job_with({"market.history": history, "where.ticker": "SPX"}).warnings
    assert "but this table has 'NDX'" in warning


def test_a_history_of_several_tickers_gives_the_spots_closes(saved):
    with_vix, with_ndx = (saved(TWO_TICKERS.format(t), f"{t}.csv") for t in ("^VIX", "^NDX"))
    assert "only one underlying" in refusal(job_with, {"market.history": with_ndx})
    frame = pd.read_csv(with_ndx, header=[0, 1], index_col=0, parse_dates=True)
    for keys in (
        {"market.history": with_vix},
        {"market.history": with_ndx, "where.underlying": "SPXW"},
        {"market.history": frame, "where.history.ticker": "^GSPC"},
    ):
        job = job_with(keys)
        assert (job.market.history.closes, job.warnings) == ((99, 101), ())


def test_a_curve_has_one_currency(saved):
    keys = {"market.rate": saved("ccy,tenor,rate\nUSD,1Y,4%\nEUR,2Y,2%\n")}
    assert "only one currency" in refusal(job_with, keys)
    assert job_with(keys | {"where.currency": "EUR"}).market.rate.values == (0.02,)
    by_tenor = saved("symbol,tenor,rate\n^IRX,3M,4%\n^TNX,10Y,5%\n")
    assert job_with({"market.rate": by_tenor}).market.rate.values == (0.04, 0.05)


def test_bare_dividends_under_an_unknown_title_are_warned_of(saved):
    (warning,) = job_with({"market.dividend": saved("tenor,SPX\n1Y,0.15\n")}).warnings
    assert "0.15 is 15% a year" in warning


@pytest.mark.parametrize("last", ["0.13", "."])
def test_yahoos_small_dividends_are_cash(saved, last):
    rows = (
        "2026-11-06 00:00:00-05:00,0.12",
        "2027-02-05 09:30:00-05:00,0.12",
        f"2026-08-07,{last}",
    )
    job = job_with({"market.dividend": saved("\n".join(["Date,Dividends", *rows]))})
    assert (amounts(job), job.warnings) == ([0.12], ())


@pytest.mark.parametrize(
    "text",
    [
        "Holidays\n2027-01-01\n2027-01-18\n",
        "2027-01-01\n2027-01-18\n",
        "January 1, 2027\nJanuary 18, 2027\n",
        ",name\n2027-01-01,New Year\n2027-01-18,King\n",
        "NYSE, 2027\n\nClosed on\n01/01/2027\n01/18/2027\n",
        "Holiday,Date\nNew Year,1 Jan 2027\nKing,18 Jan 2027\n",
    ],
)
def test_holidays_may_be_a_file(saved, text):
    job = job_with({"market.holidays": saved(text)})
    assert (job.market.holidays, job.warnings) == ((date(2027, 1, 1), date(2027, 1, 18)), ())
    assert job_with({"market.holidays": "18 Jan 2027"}).market.holidays == (date(2027, 1, 18),)


@pytest.mark.parametrize(
    ("title", "symbol", "quantity"),
    [
        ("Financial Instrument Description", "XSP JUN2027 3950 P [XSP   270618P03950000 100]", 200),
        ("Symbol", "XSP   270618P03950000", 2),
        ("Ticker", ".XSP270618P3950", 2),
        ("instrument_name", "BTC-18JUN27-3950-P", 2),
    ],
)
def test_a_symbol_gives_a_books_terms(saved, title, symbol, quantity):
    job = book_job(saved(f"Portfolio\n{title},Position\n{symbol},2\n"))
    (put,) = job.instruments
    assert (put.type, put.expiry, put.strike, put.quantity) == ("put", 182 / 365, 3950, quantity)
    assert job.warnings == ()


def test_a_symbols_root_tells_the_underlying_the_settlement_and_the_style(saved):
    path = saved("symbol\nSPX270319C04000000\nVIX270317C00020000\nAAPL270319C00200000\n")
    assert "only one underlying" in refusal(book_job, path)
    keys = {"instrument": None, "book": path}
    call, vix = job_with(keys | {"where.underlying": ["SPX", "VIX"]}).instruments
    assert (vix.type, 365 * call.expiry) == ("vix_call", pytest.approx(91 - 6.5 / 24))
    assert "probably American" in job_with(keys | {"where.underlying": "AAPL"}).warnings[0]
    assert "'AAPL' is not a symbol" in refusal(book_job, saved("symbol\nAAPL\nAAPL270319C00200000"))
    other = book_job(saved("symbol,type\nXSP270319C04000000,put\n"))
    assert "the symbol has other terms" in other.warnings[0]


def test_a_tenor_beside_a_past_start_names_both_ends(saved):
    (warning,) = book_job(saved("type,start_date,tenor,strike\ncall,2026-07-15,1Y,4000\n")).warnings
    assert "ends on 2027-12-18. From the start, 2026-07-15, it would end on 2027-07-15" in warning


def test_a_refusal_lists_the_titles_and_its_remedy_works(saved, capsys):
    book = saved("Art,Fällig,strike,K\ncall,1Y,1,100\n")
    message = refusal(book_job, book)
    assert "among 'Art', 'Fällig', 'strike', 'K' is named type" in message
    assert "--column type=TITLE" in message
    saved("DATE,SP500\n2026-12-16,.\n2026-12-17,100\n", "fred.csv")
    market = '[market]\nvaluation_date = 2026-12-18\nhistory = "fred.csv"\n'
    job = saved(
        f'columns.type = "Art"\nbook = "book.csv"\n{MODEL_TOML}{market}{CALL_TOML}', "a.toml"
    )
    flags = ["--column", "expiry=fällig", "--column", "book.strike=K", "--format", "csv"]
    app(["exact", str(job), *flags], standalone_mode=False)
    printed = capsys.readouterr()
    _, inline, from_book = printed.out.splitlines()
    assert inline == from_book
    assert "fred.csv: 1 of 2 rows are read. Left out: 1 with no close." in printed.err


def test_a_name_applies_to_the_tables_that_have_its_title(saved):
    dividends = saved("Ex,Net,dividend\n2027-03-01,0.05,1%\n", "dividends.csv")
    keys = {"market.dividend": dividends, "market.rate": saved("time,rate\n1,4%\n")}
    job = job_with(keys | {"columns": {"time": "Ex", "amount": "Net", "close": "Settle"}})
    assert amounts(job) == [0.05]
    (warning,) = job.warnings
    assert "columns.close: no table has" in warning


@pytest.mark.parametrize(
    ("key", "text"),
    [("history", "date,Total Return\n2026-12-17,1\n"), ("rate", "time,Discount Factor\n1,0.1\n")],
)
def test_a_lone_column_that_says_it_is_something_else_is_refused(saved, key, text):
    assert "--column" in refusal(job_with, {f"market.{key}": saved(text)})


def test_a_store_that_is_named_like_a_spreadsheet_is_warned_of(tmp_path):
    job = JOB | {"simulation": {"paths": 1024, "self_check": False}}
    with pytest.warns(lhdist.AccuracyWarning, match="a Zarr folder, and not a .xlsx file"):
        lhdist.run(job, tmp_path / "res.xlsx")
