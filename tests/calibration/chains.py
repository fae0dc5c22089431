"""A small option chain from Black's formula, in the layout of each vendor.

The layouts follow public samples of each vendor's files. The numbers are all synthetic.
"""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lhdist.calibration.chains.forwards import Fallback
from lhdist.calibration.chains.reader import Reading
from lhdist.calibration.chains.selection import Filters
from lhdist.calibration.days import read_days

TODAY, SPOT, RATE, DIVIDEND = date(2026, 12, 18), 4000.0, 0.04, 0.015
SERIES = (("SPX", date(2027, 3, 19)), ("SPXW", date(2027, 3, 19)), ("SPXW", date(2027, 12, 31)))
STRIKES = np.arange(3500.0, 4501.0, 100.0)
TIMES = [(91 - 6.5 / 24) / 365, 91 / 365, 378 / 365]


def true_forward(time):
    return SPOT * np.exp((RATE - DIVIDEND) * time)


def true_vol(time, strike):
    return 0.2 - 0.15 * np.log(strike / true_forward(time))


def black(side, time, strike, vol):
    forward, deviation = true_forward(time), vol * np.sqrt(time)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    value = side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - deviation)))
    return np.exp(-RATE * time) * value


@cache
def _options():
    rows = []
    for (root, expiry), time in zip(SERIES, TIMES, strict=True):
        for strike in STRIKES:
            for kind, side in (("call", 1), ("put", -1)):
                vol = true_vol(time, strike)
                mid = black(side, time, strike, vol)
                symbol = f"{root}{expiry:%y%m%d}{kind[0].upper()}{1000 * strike:08.0f}"
                rows.append((symbol, root, expiry, time, kind, strike, mid - 0.5, mid + 0.5, vol))
    titles = ["symbol", "root", "date", "expiry", "type", "strike", "bid", "ask", "vol"]
    return pd.DataFrame(rows, columns=titles).round({"bid": 4, "ask": 4})


def prices():
    return _options()[["expiry", "type", "strike", "bid", "ask"]].copy()


def vols():
    calls = _options().query("type == 'call'").reset_index(drop=True)
    vol = calls["vol"].round(8)
    return calls[["expiry", "strike"]].assign(
        bid_vol=(vol - 0.002).round(8),
        ask_vol=(vol + 0.002).round(8),
        forward=true_forward(calls["expiry"]).round(6),
    )


def cboe(stamp='"Date: December 18, 2026 at 4:20 PM EST"'):
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        "",
        "S&P 500 INDEX,Last: 4000.0001,Change:  -4.25",
        f"{stamp},Bid: 3990.5,Ask: 4010.5,Size: 1*1,Volume: 0",
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    for call, put in _calls_and_puts():
        left, right = (f"{o.symbol},1.5,0,{o.bid},{o.ask},7,0.5,0.5,0,12" for o in (call, put))
        lines.append(f"{call.date:%a %b %d %Y},{left},{call.strike:.2f},{right}")
    return "\n".join(lines) + "\n"


def old_cboe():
    def cells(option):
        letter = chr(ord("A") + option.date.month - 1 + 12 * (option.type == "put"))
        symbol = f"{option.root}{option.date:%y%d}{letter}{option.strike:.0f}"
        return (
            f"{option.date:%y %b} {option.strike:.2f} ({symbol}),0,0,{option.bid},{option.ask},0,0,"
        )

    side = "Last Sale,Net,Bid,Ask,Vol,Open Int,"
    lines = ["SPX (S&P 500 INDEX),4000.00,-4.25,", "Dec 18 2026 @ 20:00 ET,"]
    lines += [f"Calls,{side}Puts,{side}", *(cells(c) + cells(p) for c, p in _calls_and_puts())]
    return "\n".join(lines) + "\n"


def _calls_and_puts():
    rows = list(_options().itertuples())
    return zip(rows[::2], rows[1::2], strict=True)


def yahoo():
    """As the yfinance package gives it: only the symbols tell the expiry and the type."""
    options = _options()
    traded = np.where(options.index % 3, "2026-12-18 20:59:31+00:00", "2026-11-02 15:01:00+00:00")
    return pd.DataFrame(
        {
            "contractSymbol": options["symbol"],
            "lastTradeDate": pd.to_datetime(traded),
            "strike": options["strike"],
            "lastPrice": 1.5,
            "bid": options["bid"],
            "ask": options["ask"],
            "percentChange": 0.0,
            "openInterest": 12,
            "impliedVolatility": 0.00001,
            "inTheMoney": False,
            "contractSize": "REGULAR",
            "currency": "USD",
        }
    )


def optionmetrics():
    """Its strikes are in thousandths, and its own forwards are a little off."""
    options = _options()
    return pd.DataFrame(
        {
            "secid": 108105,
            "date": f"{TODAY:%Y%m%d}",
            "exdate": [f"{day:%Y%m%d}" for day in options["date"]],
            "cp_flag": options["type"].str[0].str.upper(),
            "strike_price": (1000 * options["strike"]).astype(int),
            "best_bid": options["bid"],
            "best_offer": options["ask"],
            "impl_volatility": -99.99,
            "am_settlement": (options["root"] == "SPX").astype(int),
            "forward_price": (true_forward(options["expiry"]) + 3).round(4),
            "exercise_style": "E",
        }
    )


def _frame(**columns):
    return pd.DataFrame(columns)


def datashop():
    options = _options()
    return _frame(
        underlying_symbol="^SPX",
        quote_date=TODAY,
        root=options["root"],
        expiration=options["date"],
        strike=options["strike"],
        option_type=options["type"].str[0].str.upper(),
        bid_1545=options["bid"],
        ask_1545=options["ask"],
        active_underlying_price_1545=SPOT,
        bid_eod=1.0,
        ask_eod=2.0,
    )


def _closing_pairs(expiry=None):
    """The calls and puts that are settled at the close."""
    pairs = [(call, put) for call, put in _calls_and_puts() if call.root == "SPXW"]
    return [pair for pair in pairs if expiry in (None, pair[0].date)]


def optionsdx():
    titles = "QUOTE_DATE UNDERLYING_LAST EXPIRE_DATE DTE C_IV C_BID C_ASK STRIKE P_BID P_ASK"
    rows = (
        f"{TODAY}, {SPOT}, {c.date}, 91, 0.5, {c.bid}, {c.ask}, {c.strike}, {p.bid}, {p.ask}"
        for c, p in _closing_pairs()
    )
    return "\n".join([", ".join(f"[{title}]" for title in titles.split()), *rows])


def deribit():
    """Its times are in milliseconds, its prices are in coins, and its vols are in per cent."""
    options = _options().query("root == 'SPXW'")
    return _frame(
        instrument_name=[
            f"BTC-{o.date:%d%b%y}-{o.strike:.0f}-{o.type[0]}".upper() for o in options.itertuples()
        ],
        timestamp=1797580800000,
        underlying_price=true_forward(options["expiry"]),
        index_price=SPOT,
        mark_iv=100 * options["vol"],
        bid_price=options["bid"] / SPOT,
        ask_price=options["ask"] / SPOT,
    )


def nse(expiry):
    """The puts mirror the calls, and only the file's name has the expiry."""
    rows = (
        f',-,1.5,{c.bid},{c.ask},"{c.strike:,.2f}",{p.bid},{p.ask},1.5,-,'
        for c, p in _closing_pairs(expiry)
    )
    return "\n".join(
        ["CALLS,,PUTS", ",CHNG IN OI,LTP,BID,ASK,STRIKE,BID,ASK,LTP,CHNG IN OI,", *rows]
    )


def barchart(expiry):
    """A trade of the day itself has only its time."""
    rows = (
        f'"{o.strike:,.2f}",+1%,{o.bid},{o.ask},12,{o.type.title()},{traded}'
        for pair in _closing_pairs(expiry)
        for o, traded in zip(pair, ("12/11/26", "15:59 ET"), strict=True)
    )
    header = 'Strike,Moneyness,Bid,Ask,"Open Int",Type,"Last Trade"'
    return "\n".join([header, *rows, '"Downloaded from Barchart.com as of 12-18-2026 03:15pm CST"'])


def read(table, valuation_date=None, where=None, spot=None, rate=None, dividend=None, **filters):
    """The one day that a table holds."""
    fallback = Fallback(spot, rate, dividend)
    (day,) = read_days(
        [table], [], Reading(valuation_date, where or {}), Filters(**filters), fallback
    )
    return day


def dropped(day):
    return {reason: count for reason, count in day.options.dropped.items() if count}


def says(messages, *phrases):
    return any(all(phrase in message for phrase in phrases) for message in messages)
