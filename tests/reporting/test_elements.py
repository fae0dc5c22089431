import numpy as np
import xarray as xr

from lhdist.reporting.elements import HtmlSection
from lhdist.reporting.page import render_page, write_page


def cells(**columns):
    section = HtmlSection("")
    dataset = xr.Dataset({name: ("row", values) for name, values in columns.items()})
    section.tabulate("", dataset, {name: name for name in columns if name != "expiry_date"})
    return {column.head: column.cells for column in section.tables[0].columns}


def test_rounding_noise_is_shown_as_zero_and_small_numbers_are_kept():
    shown = cells(
        price=[-3e-17, 5000.0, 2e-9, np.nan],
        stderr=[1e-18, 3e-8, 3e-11, 123.4],
        error_in_stderrs=[-0.01, 2.0, -2.0, np.nan],
    )
    assert shown == {
        "price": ["0", "5000", "2e-09", ""],
        "stderr": ["0", "0", "3e-11", "123"],
        "error_in_stderrs": ["+0.0", "+2.0", "-2.0", ""],
    }


def test_a_wild_figure_leaves_the_others_alone():
    shown = cells(delta=[3e9, 0.3], delta_stderr=[2e9, 4e-4], gamma=[0.05, 0.06])
    assert (shown["delta_stderr"][1], shown["gamma"]) == ("0.0004", ["0.05", "0.06"])


def test_an_expiry_is_a_date_where_it_has_one():
    assert cells(expiry=[0.99726, 0.5], expiry_date=["2027-12-17", ""]) == {
        "expiry": ["2027-12-17", "0.5 y"]
    }
    assert cells(expiry=[0.5], expiry_date=[""]) == {"expiry": ["0.5"]}


def test_any_sections_make_a_page_whose_text_stays_text(tmp_path):
    section = HtmlSection("<i>", ["<i>"], warnings=["<i> is odd"], listings={"<i>": "<i>"})
    page = write_page(render_page("<i>", [section], "<i>"), tmp_path / "page.html").read_text()
    assert "<i>" not in page
    assert "<li>&lt;i&gt; is odd</li>" in page
