"""Every row of a table is read, or is counted under a reason, whatever its header and its form."""

import gzip
import logging
import zipfile
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lhdist.job.history import read_history
from lhdist.parsing.context import ParseContext
from lhdist.parsing.scoped import Scoped
from tests.job.samples import book_job, job_with, refusal

TODAY = date(2026, 12, 18)
HEADERS = {
    "plain": (["date,close"], {}),
    "lone value": (["observation_date,SP500"], {}),
    "yfinance": (["Price,Close", "Ticker,^GSPC", "Date,"], {}),
    "by ticker": (["Ticker,^GSPC", "Price,Close", "Date,"], {}),
    "two lines": (["Date,Close", ",^GSPC"], {}),
    "named": (["Tag,Kurs"], {"date": "Tag", "close": "Kurs"}),
}
OTHER_LINES = {
    "with no close": ["{day},.", "{day},NaN", "{day},null", "{day},-", "{day},#N/A"],
    "of comments": ["# checked"],
    "after the valuation date": ["{later},1"],
}
BOOK = b"type,expiry,strike\ncall,1,4000\n"


@pytest.mark.parametrize("form", HEADERS)
@settings(max_examples=8)
@given(
    closes=st.integers(95, 300),
    titles=st.integers(0, 2),
    others=st.lists(st.tuples(st.sampled_from([*OTHER_LINES]), st.integers(0, 999)), max_size=6),
    separator=st.sampled_from(",;\t"),
)
def test_a_long_history_is_accounted_for(form, tmp_path, closes, titles, others, separator):
    header, columns = HEADERS[form]
    expected = {TODAY - timedelta(i): 100.0 + i for i in reversed(range(closes))}
    lines = [f"{day},{close}" for day, close in expected.items()]
    left_out = {"above the header": titles} if titles else {}
    for i, (reason, place) in enumerate(others, 1):
        line = OTHER_LINES[reason][place % len(OTHER_LINES[reason])]
        line = line.format(day=TODAY - timedelta(999 + i), later=TODAY + timedelta(i))
        lines.insert(1 + place % closes, line + "\n" * (place % 2))
        left_out[reason] = left_out.get(reason, 0) + 1
    text = "\n".join([*["Daily closes"] * titles, *header, *lines]).replace(",", separator)
    (tmp_path / "closes.csv").write_text(text)

    context = ParseContext("job", tmp_path, TODAY, columns=Scoped(columns))
    history = read_history("closes.csv", context)
    assert (context.errors, context.warnings) == ([], [])
    assert dict(zip(history.dates, history.closes, strict=True)) == expected
    (count,) = context.row_counts.values()
    assert (count.total, count.read) == (titles + len(lines), closes)
    assert count.left_out == left_out


def test_the_rows_that_are_left_out_are_logged(saved, caplog):
    text = (
        "My book\ntype,expiry,desk\nvix_future,1,a\nvix_future,2,b\nTotal,3\nPrinted by the desk\n"
    )
    with caplog.at_level(logging.INFO, "lhdist.tables"):
        job_with({"book": saved(text), "where.desk": "a"})
    (note,) = caplog.messages
    assert "1 of 5 rows are read. Left out: 1 above the header, 1 of totals, 1 of comments" in note


@pytest.mark.parametrize("mark", [".", "NaN", "null", "-"])
def test_a_missing_value_in_a_curve_or_a_dividend_is_left_out_with_a_warning(saved, mark):
    job = job_with({"market.rate": saved(f"tenor,SOFR\n1Y,4%\n2Y,{mark}\n3Y,5%\n")})
    assert job.market.rate.times == (1, 3)
    assert "line 3: there is no rate" in job.warnings[0]
    text = f"ex_date,Gross\n2026-06-01,{mark}\n2027-03-01,{mark}\n2027-12-18,2\n"
    job = job_with({"market.dividend": saved(text)})
    assert job.market.cash_dividends == ((1, 2),)
    assert "line 3: there is no amount" in job.warnings[0]
    assert book_job(saved(f"type,expiry,strike\nvix_future,1,{mark}\n")).warnings == ()


def test_a_table_without_a_header_is_read_by_position_from_its_first_line(saved):
    columns = {"time": "column 2", "rate": "column 1"}
    job = job_with({"market.rate": saved("4%,1Y\n5%,2Y\n"), "columns": columns})
    assert (job.market.rate.values, job.warnings) == ((0.04, 0.05), ())


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def test_an_archive_reads_like_its_table(saved, tmp_path, workbook):
    sheet = workbook([["type", "expiry", "strike"], ["call", 1, 4000]]).read_bytes()
    for path in (
        saved(gzip.compress(BOOK), "book.csv.gz"),
        zipped(
            tmp_path / "a.zip", {"a/b.csv": BOOK, "__MACOSX/._b.csv": b"\0", "README.txt": b"?"}
        ),
        zipped(tmp_path / "b.zip", {"book.xlsx": sheet}),
    ):
        assert book_job(path).instruments == book_job(saved(BOOK)).instruments


def test_a_bad_archive_is_refused(saved, tmp_path, monkeypatch):
    two = zipped(tmp_path / "two.zip", {"a.csv": BOOK, "b.csv": BOOK})
    assert "holds 'a.csv', 'b.csv', and not one table" in refusal(book_job, two)
    assert "can't be unpacked" in refusal(book_job, saved(gzip.compress(BOOK)[:-9]))
    monkeypatch.setattr("lhdist.parsing.sheets.MAX_TABLE_BYTES", 10_000)
    large = BOOK * 1_000
    for path in (saved(gzip.compress(large)), zipped(tmp_path / "large.zip", {"a.csv": large})):
        assert "unpacked, the file is larger than the limit" in refusal(book_job, path)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("date,close\n1796256000,101\n", "a.csv"),
        ("timestamp,close\n1796331600000,101\n", "a.csv"),
        ("date,close\n2026-12-03 16:00:00-05:00,101\n", "a.csv"),
        ("date,close,source\n03/12/2026,101,15/12/2026\n", "a.csv"),
        ("As of 12/18/2026\ndate,close\n12/03/2026,101\n", "a.csv"),
        ("date,close\n03/12/2026,101\n", "closes_18-12-2026.csv"),
        ("Date,Close/Last\n12/03/2026,$101\n", "a.csv"),
    ],
)
def test_a_date_is_settled_by_the_file_its_name_or_its_vendor(saved, text, name):
    job = job_with({"market.history": saved(text, name)})
    assert (job.market.history.dates, job.warnings) == ((date(2026, 12, 3),), ())


def test_dates_of_the_last_century_and_dates_that_stay_unclear(saved):
    frame = pd.DataFrame({"date": [19960104], "close": 100})
    for history in (frame, saved("date,close\n4-Jan-96,100\n")):
        assert job_with({"market.history": history}).market.history.dates == (date(1996, 1, 4),)
    unclear = saved("date,close\n03/12/2026,100\n", "closes_11-12-2026.csv")
    assert "its day or its month first" in refusal(job_with, {"market.history": unclear})
    tokyo = saved("date,close\n1797174000,100\n")
    assert "may all be a day early" in job_with({"market.history": tokyo}).warnings[0]
