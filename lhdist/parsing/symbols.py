"""The symbols of listed options, and what their roots imply."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

from lhdist.parsing.calendars import Calendar
from lhdist.parsing.context import display
from lhdist.parsing.dates import parse_date
from lhdist.parsing.underlyings import underlying_of

_EUROPEAN_INDICES = frozenset(
    {"SPX", "XSP", "XEO", "NDX", "XND", "NQX", "RUT", "MRUT", "DJX", "MXEA", "MXEF", "VIX"}
)

_MORNING_ROOTS = frozenset({"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "VX"})
_LAST_SATURDAY_EXPIRY = date(2015, 12, 31)
_NEW_YORK = Calendar("NYSE")
_FRIDAY, _SATURDAY = 4, 5
_LONGEST_SYMBOL = 80  # characters

_ROOT, _STRIKE = r"(?P<root>[A-Z][A-Z\d.]{0,5}?)", r"(?P<strike>\d{1,8}(?:\.\d+)?)"
_DATE_AND_SIDE = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<side>[CP])"
_OCC = rf"{_ROOT} *{_DATE_AND_SIDE}(?P<thousandths>\d{{3,8}})"
_SPELLINGS = [
    # The Options Clearing Corporation's: SPXW260320C06600000. OptionMetrics drops the zeros.
    re.compile(rf"(?:O:)?{_OCC}"),
    # Interactive Brokers', which ends with the multiplier: [SPXW  260320C06600000 100]
    re.compile(rf".*\[{_OCC}(?: +(?P<multiplier>[1-9]\d{{0,5}}))?\]"),
    # Other brokers', after a point or a dash: .SPXW260320C6600
    re.compile(rf"[.-]{_ROOT}{_DATE_AND_SIDE}{_STRIKE}"),
    # CBOE's older one, with a letter for the month and the type: (SPX1816K2700)
    re.compile(
        rf".*\((?P<root>[A-Z]{{1,6}})(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)"
    ),
    # Deribit's: BTC-19MAR27-42500-C
    re.compile(rf"(?P<root>[A-Z_]{{2,12}})-(?P<date>\d\d?[A-Z]{{3}}\d\d)-{_STRIKE}-(?P<side>[CP])"),
]


@dataclass(frozen=True)
class Contract:
    """The terms that an option's symbol spells. `kind` is "call" or "put"."""

    root: str
    expiry: date
    kind: str
    strike: float
    multiplier: float | None
    is_american: bool


@lru_cache(maxsize=2**16)
def contract_in(symbol: str) -> Contract | None:
    """Return the terms that a symbol spells, if it spells any."""
    for spelling in _SPELLINGS if len(symbol) <= _LONGEST_SYMBOL else ():
        if match := spelling.fullmatch(unicodedata.normalize("NFKC", symbol).upper()):
            with suppress(ValueError):  # The digits are not a date.
                return _contract(match.groupdict())
    return None


def _contract(parts: dict[str, Any]) -> Contract:
    if letter := parts.get("letter"):
        is_put, months = divmod(ord(letter) - ord("A"), 12)
        parts |= {"side": "CP"[is_put], "month": months + 1}
    is_in_the_us = "date" not in parts
    if is_in_the_us:
        expiry = date(2000 + int(parts["year"]), int(parts["month"]), int(parts["day"]))
    else:
        expiry = parse_date(parts["date"])
    return Contract(
        root=parts["root"],
        expiry=expiry,
        kind="call" if parts["side"] == "C" else "put",
        strike=float(parts["strike"]) if "strike" in parts else int(parts["thousandths"]) / 1000,
        multiplier=float(parts["multiplier"]) if parts.get("multiplier") else None,
        is_american=is_in_the_us and is_american_root(parts["root"]),
    )


def is_american_root(root: str) -> bool:
    """Return whether options that are listed in the United States under a root are American."""
    return underlying_of(root) not in _EUROPEAN_INDICES


def not_a_symbol(value: object) -> str:
    return f"{display(value)} is not a symbol such as SPXW270115C04000000"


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
