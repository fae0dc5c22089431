"""What the commands print for people to read."""

import contextlib
import io
import json
import os
import re
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import lhdist
from lhdist.cli.main import app
from lhdist.cli.options import Format
from lhdist.cli.prices import show_prices
from lhdist.cli.tables import format_cell, print_table
from tests.support import make_job, write_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

JOBS = Path(__file__).parents[2] / "jobs"


def printed(width, function, *arguments):
    with (
        mock.patch.dict(os.environ, COLUMNS=str(width)),
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        function(*arguments)
    return output.getvalue()


def table(result, width=200):
    return printed(width, show_prices, result, Format.table)


@pytest.fixture(scope="module")
def book(client):
    few = {"simulation.paths": 2048, "simulation.step": "1/12"}
    with mock.patch("lhdist.analysis.exact_comparison.GREEKS", ["delta"]):  # All would be slow.
        return lhdist.run(JOBS / "book.toml", overrides=few, greeks=True, check=True, client=client)


@pytest.mark.parametrize("width", [80, 120])
@pytest.mark.parametrize("swept", [False, True])
def test_a_book_fits_the_terminal_and_loses_nothing(book, width, swept):
    result = book.expand_dims(mean_reversion=[0.3, 0.6]) if swept else book
    text = table(result, width)
    assert max(map(len, text.splitlines())) <= width
    assert "barrier 75, down, in" in text
    assert "2027-12-17" in text
    assert "0.99726" not in text
    for name in ("price", "exact", "vega", "d_hurst"):
        assert all(f"{value:.6g}" in text for value in book[name].dropna("instrument").data)
    assert f" {100 * book['price'][0].item():.6g} " in text
    assert re.search(rf"total +{book['total'].item():.6g} ", text)


def test_rounding_noise_is_shown_as_zero_and_small_figures_are_kept(book):
    assert 0 < abs(book["gamma"].sel(instrument=book["id"] == "cliquet")).max() < 1e-10
    assert not re.search(r"e-1\d", table(book))
    tiny = book.assign({name: 1e-11 * book[name] for name in book if book[name].dtype == float})
    assert f"{tiny['gamma'][0].item():.6g}" in table(tiny)


def test_a_wild_greek_leaves_the_others_in_its_row_as_they_are(book):
    wild = book.copy(deep=True)
    wild["gamma"][0], wild["gamma_stderr"][0] = 3e9, 2e9
    assert f" {book['delta'][0].item():.6g} " in table(wild)


def test_json_keeps_the_numeric_expiry_and_adds_the_date(book):
    row = json.loads(printed(80, show_prices, book, Format.json))["prices"][4]
    assert (row["expiry"], row["expiry_date"]) == (364 / 365, "2027-12-17")
    assert (row["terms"], row["value"]) == ("12 fixings, arithmetic", 50 * row["price"])


def test_rows_that_differ_only_in_their_terms_show_them_in_every_part(book):
    pair = book.isel(instrument=[4, 4]).assign_coords(terms=("instrument", ["one", "other"]))
    parts = table(pair, 80).split("\n\n")
    assert len(parts) > 3
    assert all("one" in part and "other" in part for part in parts)


@pytest.mark.parametrize("name", ["vix", "converge"])
def test_other_tables_show_dates_too_and_json_keeps_the_years(name, tmp_path, client):
    future = {"type": "vix_future", "expiry": "2027-03-17"}
    job = make_job(instruments=[future], market={"valuation_date": "2026-12-18"}, paths=2048)
    lhdist.run(job, tmp_path / "run", client=client)
    command = [name, str(tmp_path / "run"), "--scheduler", client.scheduler.address]
    shown, as_json = (
        CliRunner().invoke(app, [*command, "--format", each]).stdout for each in ("table", "json")
    )
    assert "2027-03-17" in shown
    assert "0.24383" not in shown
    assert "0.24383" in as_json


def test_a_result_of_an_earlier_release_has_no_dates_or_terms(book):
    assert "0.99726" in table(book.drop_vars(["expiry_date", "terms"]))


def test_new_variables_are_printed(book):
    added = {
        "bias": [0.01234, 0.0],
        "error_bound": [0.0567, 0.0],
        "implied_vol_error_bound": [0.00089, 0.0],
        "tolerance_status": ["not met", ""],
        "theta": [-7.6543, 0.0],
        "note": ["", "lower bound"],
    }
    result = book.isel(instrument=[0, 1])
    result = result.assign({name: ("instrument", values) for name, values in added.items()})
    main, greeks = table(result, 80).split("Greeks")
    assert all(text in main for text in (" 0.012 ", " 0.057 ", "0.089%", "not met", "lower bound"))
    assert "-7.6543" in greeks


def test_the_step_bias_replaces_the_footer(book, monkeypatch):
    def footer(**diagnostics):
        result = book.assign_attrs(diagnostics=diagnostics)
        monkeypatch.setitem(vars(lhdist), "run", lambda *_, **__: result)
        return CliRunner().invoke(app, ["run", "job.toml", "--scheduler", "unused"]).stderr

    assert "Add --check" in footer()
    assert footer(step_bias="The bias is small.") == "The bias is small.\n"


def test_exact_prints_the_moments_at_the_horizon_only(tmp_path):
    job = write_job(tmp_path / "job.toml", make_job(observe="1W"))
    shown = CliRunner().invoke(app, ["exact", str(job)], env={"COLUMNS": "120"}).stdout
    prices, moments = shown.split("\n\n")
    assert len(prices.splitlines()) == 6
    assert [line.split()[0] for line in moments.splitlines()[3:]] == ["0.5"]


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("error_in_stderrs", -0.01, "+0.0"),
        ("implied_vol_error", -1e-9, "+0.000%"),
        ("price", -0.0, "0"),
        ("price", 123456.789, "123,456.79"),
        ("strike", 40000.0, "40,000"),
        ("stderr", 296.358, "296"),
        ("id", "a\nb", r"a\nb"),
    ],
)
def test_cells(name, value, text):
    assert format_cell(name, value) == text


@given(
    st.lists(st.text("abc_ ", max_size=150), min_size=1, max_size=4),
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=15),
    st.integers(50, 140),
)
def test_any_table_fits_and_shows_every_number(ids, values, width):
    numbers = {f"measure_number_{n}": value for n, value in enumerate(values)}
    text = printed(width, print_table, [{"id": name} | numbers for name in ids])
    assert max(map(len, text.splitlines())) <= width
    assert all(text.split().count(format_cell("", value)) >= len(ids) for value in values)
