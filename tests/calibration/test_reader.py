import io
from datetime import date

import numpy as np
import pandas as pd
import pytest

from lhdist.calibration.chains.forwards import Fallback
from lhdist.calibration.chains.reader import Reading
from lhdist.calibration.chains.selection import Filters
from lhdist.calibration.days import read_days
from lhdist.errors import InputError
from tests.calibration import chains
from tests.calibration.chains import RATE, TIMES, TODAY, dropped, read, says

pytestmark = pytest.mark.filterwarnings("error")


def assert_true_quotes(day, rate=RATE):
    quotes = day.options.quotes
    assert len(quotes) == 33
    np.testing.assert_allclose(quotes.expiries, TIMES, atol=1e-11)
    np.testing.assert_allclose(quotes.forward, chains.true_forward(quotes.expiry), rtol=1e-7)
    np.testing.assert_allclose(quotes.discount, np.exp(-rate * quotes.expiry), rtol=1e-6)
    np.testing.assert_allclose(quotes.vol, chains.true_vol(quotes.expiry, quotes.strike), atol=1e-6)


def saved(folder, table, name="quotes.csv"):
    (folder / name).write_text(table if isinstance(table, str) else table.to_csv(), "utf-8")
    return folder / name


@pytest.mark.parametrize("vendor", ["cboe", "old_cboe", "yahoo", "optionmetrics"])
def test_a_download_gives_its_date_and_the_true_forwards_and_vols(vendor, tmp_path):
    day = read(saved(tmp_path, getattr(chains, vendor)()))
    assert_true_quotes(day)
    assert (day.valuation_date, day.warnings) == (TODAY, ())
    assert says(day.notes, "the valuation date is 2026-12-18")
    assert not says(day.notes, "not read")
    assert dropped(day) == {"in the money": 33}
    assert day.spot == (pytest.approx(4000) if "cboe" in vendor else None)


def test_a_download_reads_alike_from_a_dataframe_or_a_workbook(tmp_path):
    table = chains.yahoo()
    assert_true_quotes(read(table))
    table["lastTradeDate"] = table["lastTradeDate"].dt.tz_convert("+09:00")
    assert_true_quotes(read(table))
    assert_true_quotes(read(pd.read_csv(io.StringIO(chains.cboe()), skiprows=3), TODAY))
    table = chains.optionmetrics().astype({"date": "datetime64[s]", "exdate": "datetime64[s]"})
    table.to_excel(tmp_path / "quotes.xlsx", index=False)
    assert_true_quotes(read(tmp_path / "quotes.xlsx"))


@pytest.mark.parametrize("unused", [[], ["forward_price"]])
@pytest.mark.parametrize("divisor", [1, 1000])
def test_optionmetrics_strikes_are_divided_only_if_the_user_has_not(divisor, unused):
    table = chains.optionmetrics().drop(columns=unused)
    assert_true_quotes(read(table.assign(strike_price=table["strike_price"] / divisor)))


@pytest.mark.parametrize(
    "stamp", ["Date: 18 December 2026 at 17:34 GMT-5", "Date: 2026年12月18日 GMT-5 16:30"]
)
def test_cboe_dates_follow_the_browser(stamp, tmp_path):
    assert read(saved(tmp_path, chains.cboe(stamp))).valuation_date == TODAY


def test_a_weekend_gets_a_warning_and_the_option_overrules_it(tmp_path):
    file = saved(tmp_path, chains.cboe("Date: 20 December 2026 at 07:34 GMT-5"))
    day = read(file)
    assert day.valuation_date == date(2026, 12, 20)
    assert says(day.warnings, "is a Sunday", "--valuation-date 2026-12-18")
    assert read(file, TODAY).warnings == ()
    assert_true_quotes(read(file, TODAY))


def test_one_column_settles_the_order_of_another_and_a_time_of_day_is_ignored(tmp_path):
    table = chains.prices().query("expiry > 1").assign(expiry="31/12/2027 16:00")
    day = read(saved(tmp_path, table.assign(quote_date="04/01/2027")))
    assert day.valuation_date == date(2027, 1, 4)
    assert day.options.quotes.expiries == pytest.approx([361 / 365])


def test_an_old_saturday_expiry_is_settled_on_friday():
    table = chains.prices().query("expiry > 1").assign(expiry="2013-12-21", am_settlement=1)
    (time,) = read(table, date(2012, 12, 20)).options.quotes.expiries
    assert time == pytest.approx(1 - 6.5 / 24 / 365)


def test_a_saturday_expiry_after_good_friday_is_settled_on_thursday():
    table = chains.prices().query("expiry > 1").assign(expiry="2014-04-19", am_settlement=1)
    (time,) = read(table, date(2013, 4, 17)).options.quotes.expiries
    assert time == pytest.approx(1 - 6.5 / 24 / 365)


def test_vols_have_no_rate_unless_one_is_given_and_the_name_may_date_them(tmp_path):
    day = read(chains.vols())
    assert_true_quotes(day, rate=0)
    assert (day.valuation_date, day.warnings) == (None, ())
    assert says(day.notes, "nothing is discounted")
    assert says(day.notes, "pass --valuation-date")
    day = read(saved(tmp_path, chains.vols(), "spx_2026-12-18.csv"), rate=RATE)
    assert_true_quotes(day)
    assert day.valuation_date == TODAY
    assert_true_quotes(read(chains.vols().assign(rate="4%")))


@pytest.mark.parametrize("title", ["implied_vol", "IV (%)"])
def test_vols_in_per_cent_are_divided_once(title):
    table = chains.vols()
    table[title] = 50 * (table.pop("bid_vol") + table.pop("ask_vol"))
    day = read(table, rate=RATE)
    assert_true_quotes(day)
    assert says(day.notes, "read as per cent") == (title == "implied_vol")
    assert np.isnan(day.options.quotes.bid_vol).all()


def test_single_prices_and_expiries_in_days():
    table = chains.prices()
    table["price"] = (table.pop("bid") + table.pop("ask")) / 2
    table["dte"] = 365 * table.pop("expiry")
    assert_true_quotes(read(table))


def test_unknown_columns_are_named_and_american_options_get_a_warning():
    table = chains.yahoo().assign(colour="red")
    table["contractSymbol"] = table["contractSymbol"].str.replace("SPXW", "ACME")
    day = read(table[table["contractSymbol"].str.startswith("ACME")])
    assert says(day.notes, "not read: 'colour'")
    assert says(day.warnings, "American")
    assert says(read(chains.optionmetrics().assign(exercise_style="A")).warnings, "American")


def test_two_underlyings_are_refused_until_one_is_selected():
    table = pd.concat([chains.optionmetrics(), chains.optionmetrics().assign(secid=102480)])
    with pytest.raises(InputError, match=r"'108105', '102480'.*--where"):
        read(table)
    assert_true_quotes(read(table, where={"secid": 108105}))


def test_a_table_of_several_days_is_split_or_gives_the_day_that_is_asked_for():
    table = pd.concat([chains.optionmetrics(), chains.optionmetrics().assign(date="20261217")])
    earlier, later = read_days([table], [], Reading(), Filters(), Fallback())
    assert earlier.options.quotes.expiries == pytest.approx(np.add(TIMES, 1 / 365))
    assert_true_quotes(later)
    assert_true_quotes(read(table, TODAY))
    with pytest.raises(InputError, match="2 days, from 2026-12-17 to 2026-12-18"):
        read(table, date(2026, 12, 16))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n1,2", "'a', 'b' is named strike.*--column strike=TITLE"),
        ("expiry,strike,bid,ask\n", "no rows under the header"),
        ("expiry,strike,bid,ask\n1,90,0.2,0.3", "name their columns bid_vol and ask_vol"),
        ("expiry,strike,type,bid\n1,90,C,2", "there are no quotes"),
        ("expiry,strike,iv\n1,90,0.2", "there are no forwards.*--spot"),
        ("expiry,strike,iv,forward\n2027-06-18,90,0.2,99", "no date; pass it as --valuation-date"),
        ("expiry,strike,iv,forward\n1,90,0.2,99\n1,x,0.2,99", "line 3, strike: 'x' is not a num"),
        ("expiry,strike,iv,forward\n1,90,0.2,99\n1,95,0.2,105", "forward runs from 99 to 105"),
        ("expiry,strike,iv,forward\n1,0.9,0.2,99", "in the same units"),
        ("expiry,strike,iv,forward,rate\n1,90,0.2,99,4", "line 2, rate: 4 would be 400%"),
        ("expiry,strike,type,price\n1,90,swap,2", "line 2, type: 'swap' is not a type"),
        ("expiry,strike,type,price\n1,90,C,2\n1,90,,2", "line 3, type: a price needs its type"),
        ("date,expiry,strike,iv,forward\n03/04/2027,1,90,0.2,99", "its day or its month first"),
        ("symbol,bid,ask\nSPX-1,1,2", "line 2, symbol: 'SPX-1' is not a symbol"),
        ("symbol,type,price\nSPX270115P04000000,call,2", "line 2, type: .* is a put's"),
        ("Bid,Ask,Calls,Strike,Bid,Ask,Puts\n1,2,a,90,1,2,b", "which bid and ask are the calls'"),
        ("expiry,strike,iv,forward\n1D,99,0.2,99", "no quotes are left.*change --min-expiry"),
        ("expiry,strike,type,bid,ask\n1,90,C,0,0", "no quotes are left.*no ask"),
    ],
)
def test_a_bad_table_is_refused_with_its_name_and_a_remedy(table, message, tmp_path):
    with pytest.raises(InputError, match=rf"quotes\.csv.*{message}"):
        read(saved(tmp_path, table))
