"""The dates in a file's name, and settling whether a table's dates have the day or month first."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.context import Unreadable
from lhdist.parsing.dates import Order, date_in, order_shown_by, without_clock

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_IN_DIGITS = rf"\d\d?(?:[-_./]\d\d?[-_./]{_YEAR}|/\d\d?/\d\d)"
_IN_TEXT = re.compile(
    rf"(?<!\d)(?:{_YEAR}([-_.]?)\d\d\1\d\d|{_IN_DIGITS}|\d\d?[-_ ]?{_MONTH}[-_ ]?(?:{_YEAR}|\d\d)"
    rf"|{_MONTH}[-_ ]\d\d?[-_ ]{_YEAR})(?!\d)",
    re.IGNORECASE,
)
_WHOLE_DATE = re.compile(rf"{_IN_DIGITS}|\d\d\.\d\d\.\d\d")


def order_of_cells(cells: Iterable[Any]) -> set[Order]:
    """Return the orders that are proved by the cells that are dates."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    dates = (without_clock(text) for text in texts if _WHOLE_DATE.match(text))
    return {order for text in dates if (order := order_shown_by(text))}


def order_of_text(text: str) -> set[Order]:
    """Return the orders that are proved by the dates within a title or a file's name."""
    return order_of_cells(match[0].replace("_", "-") for match in _IN_TEXT.finditer(text))


def dates_in_name(name: str, order: Order | None) -> list[tuple[str, date | Unreadable]]:
    """Return each date in a file's name, with the text that precedes it."""
    found: list[tuple[str, date | Unreadable]] = []
    for match in _IN_TEXT.finditer(name):
        text, before = match[0].replace("_", "-"), name[: match.start()]
        try:
            if day := date_in(text, order):
                found.append((before, day))
        except InputError as error:
            with suppress(InputError):  # Digits that are a date in neither order are no date.
                date_in(text, "day first")
                found.append((before, Unreadable(text, str(error))))
    return found
