"""The columns of an option chain, under their usual titles."""

from lhdist.parsing.columns import Column, TableSchema
from lhdist.parsing.underlyings import CURRENCY, UNDERLYING
from lhdist.parsing.values import meanings

_QUOTE_NAMES = {
    "bid": ("best_bid", "bid_price"),
    "ask": ("offer", "best_offer", "best_ask", "ask_price"),
    "price": (
        *("mid", "mid_price", "mark", "premium", "option_price", "settle", "settlement_price"),
        *("last_price", "last_sale", "last", "ltp"),
    ),
    "bid_vol": ("bid_iv", "iv_bid", "vol_bid", "bid_implied_vol", "bid_volatility"),
    "ask_vol": ("ask_iv", "iv_ask", "vol_ask", "ask_implied_vol", "ask_volatility", "offer_vol"),
    "implied_vol": ("implied_volatility", "impl_volatility", "iv", "mid_vol", "mid_iv"),
}
_EXPIRY_NAMES = (
    *("expiry_date", "expiration", "expiration_date", "expire_date", "exp_date", "exdate"),
    *("maturity", "maturity_date", "time_to_expiry", "tenor", "term", "texp", "ttm", "t"),
    "expiration_timestamp",
)
_CONTRACT_NAMES = ("contract_symbol", "contract_name", "option_symbol", "option")
_TYPE_NAMES = ("option_type", "cp_flag", "call/put", "put/call", "call_put", "put_call", "c/p")
_DATE_NAMES = ("valuation_date", "as_of", "as_of_date", "quote_datetime", "date", "trade_date")
_LAST_TRADE_NAMES = ("last_trade_date (edt)", "last_trade_date (est)", "last_trade_time")


def _has_numbers(cells: set[str]) -> bool:
    return any(map(meanings, cells))


def _quote_columns(*prefixes: str) -> dict[str, Column]:
    return {
        prefixes[0] + field: Column(
            "number", tuple(prefix + name for name in (field, *names) for prefix in prefixes)
        )
        for field, names in _QUOTE_NAMES.items()
    }


_QUOTES = _quote_columns("") | _quote_columns("call_", "c_") | _quote_columns("put_", "p_")

CHAIN = TableSchema(
    "chain",
    {
        **_QUOTES,
        "contract": Column("word", (*_CONTRACT_NAMES, "symbol")),
        "call_symbol": Column("label", ("calls",)),
        "put_symbol": Column("label", ("puts",)),
        "volatility": Column("number", ("vol", "sigma")),
        "expiry": Column("day", _EXPIRY_NAMES),
        "days": Column("number", ("dte", "days_to_expiry", "days_to_expiration")),
        "strike": Column("number", ("strike_price", "k")),
        "type": Column("word", (*_TYPE_NAMES, "cp", "right")),
        "forward": Column("number", ("fwd", "forward_price", "future", "futures_price")),
        "discount": Column("number", ("discount_factor", "df")),
        "rate": Column("number", ("zero_rate", "interest_rate", "risk_free_rate", "r")),
        "dividend": Column("number", ("dividend_yield", "div_yield", "q")),
        "spot": Column(
            "number",
            ("spot_price", "underlying_price", "underlying_last"),
            ("underlying",),
            _has_numbers,
        ),
        "weight": Column("number"),
        "quote_date": Column("day", (*_DATE_NAMES, "timestamp")),
        "last_trade_date": Column("word", _LAST_TRADE_NAMES),
        "underlying": Column("word", ("ticker", *UNDERLYING.aliases)),
        "currency": CURRENCY,
        "root": Column("word", ("option_root",)),
        "am_settlement": Column("word"),
        "exercise_style": Column("word", ("exercise_type", "exercise", "style")),
    },
    needs=(
        ("strike", "contract", "call_symbol"),
        ("bid", "implied_vol", *_QUOTES, "volatility"),
    ),
    has_gaps=True,
    harmless=tuple(
        prefix + name
        for prefix in ("", "call_", "put_")
        for name in (
            *("", "unnamed:0", "index", "net", "change", "percent_change", "volume", "vol"),
            *("open_interest", "open_int", "bid_size", "ask_size", "delta", "gamma", "vega"),
            *("theta", "rho", "in_the_money", "contract_size", "option_id", "issuer"),
            *("index_flag", "last_date"),
        )
    ),
)
"""A table has one option in a row, or a call and a put whose fields start with their side."""
