"""The symbols of options listed in the United States, and what their roots imply."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from lhdist.parsing.calendars import Calendar

EUROPEAN_INDICES = frozenset(
    {"SPX", "XSP", "XEO", "NDX", "XND", "NQX", "RUT", "MRUT", "DJX", "MXEA", "MXEF", "VIX"}
)

_MORNING_ROOTS = frozenset({"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "VX"})
_LAST_SATURDAY_EXPIRY = date(2015, 12, 31)
_NEW_YORK = Calendar("NYSE")
_FRIDAY, _SATURDAY = 4, 5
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


def settlement_day(expiry: date) -> date:
    """Return the day on which an option fixes. Until 2015, many were listed under a Saturday."""
    is_late = expiry.weekday() == _SATURDAY and expiry <= _LAST_SATURDAY_EXPIRY
    return _NEW_YORK.preceding(expiry) if is_late else expiry


def is_settled_in_the_morning(
    expiry: date | float, root: str | None, underlying: str | None = None
) -> bool:
    """Return whether a listed option fixes at the opening prices of its last day.

    Its root tells. Without one, an option on the SPX is taken to have the root SPX if it has a
    monthly expiry, and otherwise SPXW. The same goes for the other indices.
    """
    name = (root or underlying or "").upper()
    if root or name not in _MORNING_ROOTS or name.startswith("V"):
        return name in _MORNING_ROOTS
    return isinstance(expiry, date) and _is_monthly(settlement_day(expiry))


def _is_monthly(day: date) -> bool:
    """Return whether a day is its month's third Friday, or stands in for one that is a holiday."""
    friday = day.replace(day=15)
    friday += timedelta((_FRIDAY - friday.weekday()) % 7)
    return day == friday or (day == friday - timedelta(1) and not _NEW_YORK.is_open(friday))


def underlying_of(root: str) -> str:
    """Return the underlying of a root or a ticker: SPX for SPXW and for ^GSPC."""
    ticker = root.upper().lstrip("^$.")
    return _INDEX_OF.get(ticker, ticker)
