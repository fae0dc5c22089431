"""Vendors' chains as they come, and the ways to read any other."""

import csv
import gzip
from datetime import date

import numpy as np
import pandas as pd
import pytest

import lhdist
from lhdist.calibration.chains.forwards import Fallback
from lhdist.calibration.chains.reader import Reading
from lhdist.calibration.chains.selection import Filters
from lhdist.calibration.days import read_days
from lhdist.cli.main import app
from lhdist.errors import InputError
from lhdist.parsing.scoped import Scoped
from tests.calibration import chains
from tests.calibration.chains import RATE, SPOT, TIMES, TODAY, read, says
from tests.calibration.test_reader import assert_true_quotes, saved

MARCH, DECEMBER = date(2027, 3, 19), date(2027, 12, 31)


def read_with(*tables, vix=(), **reading):
    (day,) = read_days(tables, vix, Reading(**reading), Filters(), Fallback())
    return day


def assert_true_smiles(day, times):
    quotes = day.options.quotes
    assert (len(quotes), day.valuation_date, day.warnings) == (11 * len(times), TODAY, ())
    np.testing.assert_allclose(quotes.expiries, times, atol=1e-11)
    np.testing.assert_allclose(quotes.forward, chains.true_forward(quotes.expiry), rtol=1e-7)
    np.testing.assert_allclose(quotes.vol, chains.true_vol(quotes.expiry, quotes.strike), atol=1e-6)


@pytest.mark.parametrize(
    ("vendor", "times"), [("datashop", TIMES), ("optionsdx", TIMES[1:]), ("deribit", TIMES[1:])]
)
def test_a_download_gives_the_true_smiles_and_its_spot(vendor, times, tmp_path):
    day = read(saved(tmp_path, getattr(chains, vendor)()))
    assert_true_smiles(day, times)
    assert day.spot == SPOT


def test_barcharts_name_gives_the_expiry_and_the_date(tmp_path):
    name = "xyz-options-exp-2027-03-19-monthly-stacked-12-18-2026.csv"
    day = read(saved(tmp_path, chains.barchart(MARCH), name))
    assert_true_smiles(day, TIMES[1:2])
    assert says(day.notes, "the expiry is 2027-03-19, from the file's name")
    assert says(day.notes, "22 of 23 rows are read")
    undated = read(saved(tmp_path, chains.barchart(MARCH), "xyz-exp-2027-03-19.csv"))
    assert says(undated.warnings, "'15:59 ET' have no date")


def test_the_nses_files_of_one_day_are_joined(tmp_path):
    files = [
        saved(tmp_path, chains.nse(day), f"option-chain-ED-NIFTY-{day:%d-%b-%Y}.csv")
        for day in (MARCH, DECEMBER)
    ]
    assert_true_smiles(read_with(*files, valuation_date=TODAY), TIMES[1:])
    with pytest.raises(InputError, match="pass it as --valuation-date"):
        read(files[0])


def test_the_prices_show_which_side_is_the_calls(tmp_path):
    lines = csv.reader(chains.nse(MARCH).splitlines()[1:])
    mirrored = pd.DataFrame(cells[::-1] for cells in lines).to_csv(header=False, index=False)
    day = read_with(saved(tmp_path, mirrored), valuation_date=TODAY, expiry=MARCH)
    assert_true_smiles(day, TIMES[1:2])


def test_an_expiry_that_is_nowhere_in_the_file_is_asked_for(tmp_path):
    file = saved(tmp_path, chains.nse(MARCH), "nifty-2026-12-18.csv")
    with pytest.raises(InputError, match=r"is named expiry.*--expiry.*--column expiry=TITLE"):
        read(file, TODAY)
    assert_true_smiles(read_with(file, expiry=MARCH), TIMES[1:2])
    with pytest.raises(InputError, match="has its own expiries"):
        read_with(chains.vols(), expiry=MARCH)


def test_the_order_of_last_trades_comes_from_the_layout_or_is_asked_for(tmp_path):
    table = chains.yahoo()[["contractSymbol", "bid", "ask"]]
    traded = np.where(table.index % 3, "12/11/2026 3:59 PM", "11/11/2026 10:13 AM")
    web = table.rename(columns={"contractSymbol": "Contract Name"})
    day = read(saved(tmp_path, web.assign(**{"Last Trade Date (EST)": traded})))
    assert day.valuation_date == date(2026, 12, 11)
    assert says(day.notes, "month first, as in Yahoo's files")
    with pytest.raises(InputError, match=r"its day or its month first.*--valuation-date"):
        read(saved(tmp_path, table.assign(last_trade_date=traded)))


def test_dates_of_the_last_century_and_an_archive(tmp_path):
    table = chains.optionmetrics().query("exdate == '20271231'")
    text = table.assign(date="19960104", exdate="19970116").to_csv()
    (tmp_path / "spx.csv.gz").write_bytes(gzip.compress(text.encode()))
    day = read(tmp_path / "spx.csv.gz")
    assert day.valuation_date == date(1996, 1, 4)
    assert day.options.quotes.expiries == pytest.approx(TIMES[2:])


def test_vols_are_fitted_when_the_prices_beside_them_have_no_type():
    table = chains.vols().drop(columns="forward").assign(lastPrice=1.5)
    table["iv"] = (table.pop("bid_vol") + table.pop("ask_vol")) / 2
    assert_true_quotes(read(table, spot=SPOT, rate=RATE, dividend=chains.DIVIDEND))


def test_an_underlying_price_that_varies_is_the_forward_or_is_warned_of():
    day = read(chains.vols().rename(columns={"forward": "underlying_price"}), rate=RATE)
    assert_true_quotes(day)
    assert (day.spot, day.warnings) == (None, ())
    drifting = chains.prices().assign(spot=SPOT + chains.prices().index % 50)
    assert says(read(drifting).warnings, "runs from 4000 to 4049", "one snapshot")


def test_the_vixs_rows_are_set_apart_and_another_underlying_is_selected_by_its_symbol():
    spx = chains.yahoo()
    vix = pd.DataFrame(
        {"contractSymbol": ["VIX270317C00025000"], "forward": 20, "bid": 1, "ask": 2}
    )
    both = pd.concat([spx, vix])
    day = read_with(both, vix=[both], valuation_date=TODAY)
    assert_true_quotes(day)
    assert day.vix.quotes.strike.tolist() == [25]
    assert says(day.notes, "66 of 67 rows are read", "1 of the VIX")

    mixed = pd.concat([spx, spx.assign(contractSymbol="NDX270319C20000000")])
    with pytest.raises(InputError, match="only one underlying"):
        read(mixed)
    assert_true_quotes(read(mixed, where={"underlying": "SPX"}))


def test_a_column_may_be_ignored_and_must_otherwise_hold_one_value():
    table = chains.prices().assign(currency=["USD", "EUR"] * 33)
    with pytest.raises(InputError, match=r"only one currency.*--ignore-column"):
        read(table)
    assert_true_quotes(read_with(table, ignore_columns=("Currency",)))


def test_any_titles_can_be_named(tmp_path, capsys):
    table = chains.prices().rename(columns={"strike": "Basispreis", "bid": "Geld"}).assign(bid=0)
    columns = Scoped({"strike": ["Basispreis"], "bid": ["geld"]})
    assert_true_quotes(read_with(table, columns=columns))
    with pytest.raises(InputError, match="did you mean strike"):
        lhdist.calibrate(chains.prices(), columns={"strke": "strike"})
    with pytest.raises(InputError, match="'Gelt', but no table has that title"):
        lhdist.calibrate(chains.prices(), columns={"bid": "Gelt"})

    file = saved(tmp_path, table.query("expiry > 1").drop(columns="expiry"))
    flags = (
        "--column strike=Basispreis --column bid=Geld --expiry 378D --kernel heston --no-compare"
    )
    with pytest.warns(lhdist.AccuracyWarning):
        app(["calibrate", str(file), *flags.split(), "--format", "csv"], standalone_mode=False)
    assert len(capsys.readouterr().out.splitlines()) == 12
