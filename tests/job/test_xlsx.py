import re
import zipfile
from datetime import date, datetime

import pytest

from lhdist.instruments.terms import Instrument
from tests.job.samples import book_job, curve_job, refusal

HEADER = ["type", "expiry", "quantity"]


def rewritten(path, old, new):
    """Change the workbook's XML, to save it as other programs do."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(old, new, part))
    return path


def with_result(path, result):
    """Give the workbook's formulas a saved result."""
    return rewritten(path, rb"<v ?/>|<v></v>", b"<v>%d</v>" % result)


def test_typed_cells_are_read_under_a_title(workbook):
    rows = [
        ["The book"],
        [],
        [None, "ID", "Type", "Expiry", "Strike"],
        [None, 7, "Call", datetime(2027, 12, 18), 4100, "a note"],
        [None, "=1+1", "put", "6M", "3,950.50"],
    ]
    assert book_job(workbook(rows, {"B4": "000"})).instruments == (
        Instrument("007", "call", 1, 4100),
        Instrument("=1+1", "put", 0.5, 3950.5),
    )


def test_a_percentage_is_divided_only_once(workbook):
    path = workbook([["time", "vol (%)"], [1, 0.2], [2, 21], [3, "22%"]], {"B2": "0.0%"})
    assert curve_job(path).model.forward_variance.values == (0.2, 0.21, 0.22)


def test_a_merged_cell_holds_for_all_its_rows(workbook):
    rows = [HEADER, ["vix_future", 1, 5], ["vix_future", 2]]
    job = book_job(workbook(rows, edit=lambda sheet: sheet.merge_cells("C2:C3")))
    assert [each.quantity for each in job.instruments] == [5, 5]


def test_a_formula_needs_its_saved_result(workbook):
    rows = [HEADER, ["vix_future", 1, "=2*3"]]
    assert book_job(with_result(workbook(rows), 6)).instruments[0].quantity == 6
    cause = "row 2, quantity: the formula =2*3 has no saved result"
    assert cause in refusal(book_job, workbook(rows))
    assert cause in refusal(book_job, with_result(workbook(rows), 0))


def test_a_fraction_that_became_a_date_is_refused(workbook):
    path = workbook([HEADER, ["vix_future", date(2027, 1, 12)]], {"B2": "d-mmm"})
    assert "without its year" in refusal(book_job, path)


def test_dates_that_a_spreadsheet_may_have_swapped_are_refused(workbook):
    rows = [HEADER, ["vix_future", date(2027, 4, 3)], ["vix_future", "15/06/2027"]]
    assert "swapped the day and month" in refusal(book_job, workbook(rows))
    assert len(book_job(workbook([*rows, ["vix_future", date(2027, 4, 16)]])).instruments) == 3


def test_the_one_sheet_with_a_book_is_read(workbook):
    def add_book(sheet):
        other = sheet.parent.create_sheet("Trades")
        other.append(HEADER)
        other.append(["vix_future", 2])

    assert book_job(workbook([["Notes"]], edit=add_book)).instruments[0].expiry == 2
    both = workbook([HEADER, ["vix_future", 1]], edit=add_book)
    assert "'Sheet' and 'Trades'" in refusal(book_job, both)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("book.xlsx", b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("book.xlsx", b"", "not a readable xlsx"),
        ("book.xls", b"\xd0\xcf\x11\xe0", "save it as plain xlsx or CSV"),
    ],
)
def test_a_workbook_that_cannot_be_opened_says_why(saved, name, data, cause):
    assert cause in refusal(book_job, saved(data, name))


def test_formulas_that_a_spreadsheet_calculated_may_all_be_zero(workbook):
    path = with_result(workbook([HEADER, ["vix_future", 1, "=2-2"]]), 0)
    job = book_job(rewritten(path, b'fullCalcOnLoad="1"', b""))
    assert job.instruments[0].quantity == 0


@pytest.mark.parametrize(
    "form", ['yyyy"年"m"月"d"日"', '[$-411]ggge"年"m"月"d"日"', "[$-404]e/m/d"]
)
def test_an_east_asian_date_format_is_a_date(workbook, form):
    path = workbook([HEADER, ["vix_future", date(2027, 12, 18)]], {"B2": form})
    assert book_job(path).instruments[0].expiry == 1


@pytest.mark.parametrize("number", [27, 31, 36, 55, 58])
def test_so_is_a_built_in_one(workbook, number):
    path = workbook([HEADER, ["vix_future", date(2027, 12, 18)]], {"B2": "mm-dd-yy"})
    rewritten(path, b'numFmtId="14"', b'numFmtId="%d"' % number)
    assert book_job(path).instruments[0].expiry == 1


def test_a_fraction_that_became_an_east_asian_date_is_refused(workbook):
    path = workbook([HEADER, ["vix_future", date(2027, 1, 12)]], {"B2": "mm-dd-yy"})
    rewritten(path, b'numFmtId="14"', b'numFmtId="56"')
    assert "without its year" in refusal(book_job, path)


def test_strict_open_xml_is_named(workbook):
    ordinary = b"schemas.openxmlformats.org/spreadsheetml/2006"
    path = rewritten(workbook([HEADER]), ordinary, b"purl.oclc.org/ooxml/spreadsheetml")
    assert "Strict Open XML" in refusal(book_job, path)


def test_a_vast_merged_range_is_refused(workbook):
    path = workbook([HEADER], edit=lambda sheet: sheet.merge_cells("D2:D3"))
    assert "1,000,000 merged cells" in refusal(book_job, rewritten(path, b"D2:D3", b"D2:Z999999"))
