"""The rule that a table is of one underlying, under whichever of its tickers."""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.columns import Column
from lhdist.parsing.context import display, listed

_TICKER = re.compile(r"[\^$._]?([A-Z][A-Z.]{0,5}?)(?: US)?(?: INDEX| EQUITY)?", re.IGNORECASE)
_OTHER_NAMES = dict.fromkeys(("GSPC", "S&P500", "SP500"), "SPX")
_INDEX_OF = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ"), "SPX"),
    **dict.fromkeys(("VIXW", "VX"), "VIX"),
    "NDXP": "NDX",
    "RUTW": "RUT",
}


def are_tickers(cells: Iterable[str]) -> bool:
    return all(map(_TICKER.fullmatch, cells))


UNDERLYING = Column(
    "word",
    ("underlying_symbol", "underlying_ticker", "underlier", "underlyer", "secid"),
    ("ticker", "root", "symbol"),  # These may name each contract or each tenor instead.
    are_tickers,
)
CURRENCY = Column("word", ("ccy", "curr", "trade_currency"))


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else display(value)


def bare_ticker(value: Any) -> str:
    """Return a ticker without a vendor's additions, as SPX for SPX Index and for ^GSPC."""
    match = _TICKER.fullmatch(text := unicodedata.normalize("NFKC", as_text(value)))
    bare = re.sub(r"[\s_-]+", "", match[1] if match else text).upper()
    return _OTHER_NAMES.get(bare, bare)


def underlying_of(ticker: Any) -> str:
    """Return the underlying of an option's root or of a ticker: SPX for SPXW and for ^GSPC."""
    return _INDEX_OF.get(bare := bare_ticker(ticker), bare)


def is_vix(ticker: Any) -> bool:
    return underlying_of(ticker) == "VIX"


def family_of(ticker: Any) -> str:
    """Return the underlying whose model prices contracts on a ticker, which is SPX for the VIX."""
    return "SPX" if is_vix(ticker) else underlying_of(ticker)


def check_single(field: str, values: Iterable[Any], in_job: bool = True) -> None:
    """Require one underlying or one currency, since a model has one spot and one rate curve."""
    families: dict[str, list[str]] = {}
    texts = list(dict.fromkeys(map(as_text, values)))
    for text in texts:
        families.setdefault(family_of(text), []).append(text)
    if len(families) <= 1:
        return
    first = next(iter(families.values()))
    select, ignore = (
        f"where = {{ {field} = {json.dumps(first, ensure_ascii=False)} }}",
        "list the column in ignore_columns",
    )
    if not in_job:
        select, ignore = f"--where {field}=NAME", "pass the column's title as --ignore-column"
    raise InputError(
        f"the table has {listed(texts)}, but a model has only one {field}. Select rows with "
        f"{select}, or {ignore} if they are all the same thing"
    )
