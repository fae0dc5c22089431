"""The layouts of vendors' files. A new vendor needs a row in LAYOUTS, and no other code."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from lhdist.parsing.dates import Order


@dataclass(frozen=True)
class Layout:
    """What a vendor's table means, where its titles alone don't say.

    Attributes
    ----------
    vendor
        How messages refer to it.
    table
        The name of the schema whose tables may have this layout.
    signature
        Patterns that must each match a title, in lower case and without spaces or underscores.
    columns
        The titles under which the vendor gives a column, in order of preference.
    unread
        Titles that would be misread.
    order
        Whether its dates have the day or the month first, unless the file shows otherwise.
    strike_scale
        The number by which it multiplies its strikes.
    estimates_forwards
        Whether its forwards are estimates, on which put-call parity improves.
    """

    vendor: str
    table: str = ""
    signature: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    unread: tuple[str, ...] = ()
    order: Order | None = None
    strike_scale: int = 1
    estimates_forwards: bool = False


NO_LAYOUT = Layout("")

LAYOUTS = (
    Layout(
        "Barchart",
        "chain",
        ("moneyness", "openint", "lasttrade"),
        columns={"price": ("Midpoint",), "last_trade_date": ("Last Trade",)},
        order="month first",
    ),
    Layout("CBOE", "chain", ("calls", "puts", "lastsale"), order="month first"),
    Layout(
        "CBOE DataShop",
        "chain",
        ("quotedate", "bid(1545|eod)"),
        columns={
            "bid": ("bid_1545", "bid_eod"),
            "ask": ("ask_1545", "ask_eod"),
            "spot": ("active_underlying_price_1545",),
        },
        order="month first",
    ),
    Layout(
        "Deribit",
        "chain",
        ("instrumentname", "markiv"),
        columns={
            "symbol": ("instrument_name",),
            "date": ("timestamp", "creation_timestamp"),
            "implied_vol": ("mark_iv",),
            "forward": ("underlying_price",),
            "spot": ("index_price",),
        },
        unread=("bid_price", "ask_price", "mid_price", "last_price", "last", "settlement_price"),
    ),  # Its prices are in coins, and its underlying is each expiry's future.
    Layout("NSE", "chain", ("chnginoi", "ltp"), order="day first"),
    Layout(
        "OptionMetrics",
        "chain",
        ("strikeprice", "exdate|cpflag|bestoffer|secid"),
        strike_scale=1000,
        estimates_forwards=True,
    ),
    Layout("Yahoo", "chain", ("contractname", "lasttradedate.*"), order="month first"),
    Layout(
        "Interactive Brokers",
        "book",
        ("financialinstrumentdescription",),
        columns={"contract": ("Financial Instrument Description",)},
        unread=("Market Price", "Average Price", "Security Type", "Realized P&L", "Unrealized P&L"),
    ),
    Layout("Nasdaq", "history", ("close/last",), order="month first"),
    Layout("Nasdaq", "dividend", ("ex/effdate",), order="month first"),
    Layout("US Treasury", "rate", (r"\d+(mo|yr)",), order="month first"),
)


def layout_of(table: str, titles: Collection[str]) -> Layout:
    """Return the first layout whose signature is among these plain titles."""
    for layout in LAYOUTS:
        if layout.table == table and all(
            any(map(re.compile(pattern).fullmatch, titles)) for pattern in layout.signature
        ):
            return layout
    return NO_LAYOUT
