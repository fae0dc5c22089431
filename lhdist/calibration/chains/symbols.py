"""The symbols of options listed in the United States, and what their roots imply."""

import re
from dataclasses import dataclass
from datetime import date

MORNING_ROOTS = frozenset({"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"})
"""The roots whose options are settled at the opening prices of their last day."""

EUROPEAN_INDICES = frozenset(
    {"SPX", "XSP", "XEO", "NDX", "XND", "NQX", "RUT", "MRUT", "DJX", "MXEA", "MXEF", "VIX"}
)

_INDEX_OF = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ", "GSPC"), "SPX"),
    "NDXP": "NDX",
    "RUTW": "RUT",
    "VIXW": "VIX",
}
# The Options Clearing Corporation's form, SPXW260320C06600000. OptionMetrics drops the zeros.
_OCC = re.compile(r"(?:O:)?([A-Z][A-Z\d.]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{3,8})")
# CBOE's older form, (SPX1816K2700): year, day, a letter for the month and the type, and strike.
_OLD_CBOE = re.compile(r".*\(([A-Z]{1,6})(\d\d)(\d\d)([A-X])(\d{1,6}(?:\.\d+)?)(?:-\w+)?\)")


@dataclass(frozen=True)
class Contract:
    root: str
    expiry: date
    side: int
    strike: float


def contract_in(symbol: str) -> Contract | None:
    """Return the terms that a symbol spells, if it spells any."""
    symbol = symbol[:80].upper()
    try:
        if match := _OCC.fullmatch(symbol):
            root, year, month, day, kind, strike = match.groups()
            expiry = date(2000 + int(year), int(month), int(day))
            return Contract(root, expiry, 1 if kind == "C" else -1, int(strike) / 1000)
        if match := _OLD_CBOE.fullmatch(symbol):
            root, year, day, letter, strike = match.groups()
            is_put, months = divmod(ord(letter) - ord("A"), 12)
            expiry = date(2000 + int(year), months + 1, int(day))
            return Contract(root, expiry, -1 if is_put else 1, float(strike))
    except ValueError:
        pass  # the digits are not a date
    return None


def underlying_of(root: str) -> str:
    """Return the underlying of a root or a ticker: SPX for SPXW and for ^GSPC."""
    ticker = root.upper().lstrip("^$.")
    return _INDEX_OF.get(ticker, ticker)
