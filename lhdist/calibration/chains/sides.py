"""Tables with calls and puts side by side, and the spot and the date above CBOE's header."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from lhdist.calibration.chains.columns import CHAIN
from lhdist.errors import InputError
from lhdist.parsing.columns import plain_title
from lhdist.parsing.dates import date_in
from lhdist.parsing.table import Table
from lhdist.parsing.values import figure_in, meanings

_SIDES = {"calls": "call", "puts": "put"}
_PANDAS_SUFFIX = re.compile(r"\.1$")  # pandas reads a second Bid as Bid.1
_MOST_WORDS = 100


def is_cboe(table: Table) -> bool:
    return set(_SIDES) <= set(map(plain_title, table.titles))


def with_sides_in_titles(table: Table) -> Table:
    """Return the table with "call Bid" for the calls' Bid, and so on, if it has two sides."""
    if is_cboe(table):
        return _by_leading_columns(table)
    strikes = [i for i, title in enumerate(table.titles) if CHAIN.field(title) == "strike"]
    if len(strikes) != 1:
        return table
    names, middle = [plain_title(title) for title in table.titles], strikes[0]
    twins = (set(names[:middle]) & set(names[middle + 1 :])) - {""}
    sides = _sides_by_prices(table, names, middle, twins) or _sides_above(table)
    if sorted(sides) != ["call", "put"]:
        return table
    titles = [
        f"{sides[i > middle]} {title}" if name in twins else title
        for i, (name, title) in enumerate(zip(names, table.titles, strict=True))
    ]
    return replace(table, titles=titles)


def _sides_by_prices(table: Table, names: list[str], middle: int, twins: set[str]) -> list[str]:
    """Return the sides left and right of the strike, since call minus put falls as it rises."""
    for name in sorted(name for name in twins if CHAIN.field(name) in ("ask", "price")):
        columns = middle, names.index(name), names.index(name, middle)
        rows = (
            [_number(cells[i]) for i in columns]
            for _, cells in table.lines
            if len(cells) > columns[2]
        )
        points = np.array([row for row in rows if all(row)]).reshape(-1, 3)
        slopes = np.diff(points[:, 0]) * np.diff(points[:, 1] - points[:, 2])
        if trend := np.sign(slopes).sum():
            return ["call", "put"] if trend < 0 else ["put", "call"]
    return []


def _sides_above(table: Table) -> list[str]:
    above = (plain_title(cell) for cells in table.preamble for cell in cells)
    return [_SIDES[name] for name in above if name in _SIDES]


def _number(cell: Any) -> float:
    return next(iter(meanings(str(cell)).values()), 0.0)


def _by_leading_columns(table: Table) -> Table:
    """Give each title the side of the column Calls or Puts that it follows."""
    titles, side = [], ""
    for title in table.titles:
        name = plain_title(title)
        if name in _SIDES:
            side = _SIDES[name]
            titles.append(f"{side} symbol")
        elif side and name not in ("", "strike") and not name.startswith(("call", "put")):
            titles.append(f"{side} {_PANDAS_SUFFIX.sub('', str(title))}")
        else:
            titles.append(title)
    names = set(map(plain_title, titles))
    if any((f"call{quote}" in names) != (f"put{quote}" in names) for quote in ("bid", "ask")):
        raise InputError(
            "it isn't clear which bid and ask are the calls'; keep CBOE's order, in which they "
            "follow the columns Calls and Puts, or name them call_bid, put_bid and so on"
        )
    return replace(table, titles=titles)


def download_date(table: Table) -> date | None:
    """Return the date above the header, as in "Date: March 14, 2026 at 7:34 AM EDT"."""
    words = " ".join(str(cell) for cells in table.preamble for cell in cells).split()[:_MOST_WORDS]
    for length in (3, 1):
        for first in range(len(words)):
            with suppress(InputError):
                if day := date_in(" ".join(words[first : first + length]), table.date_order[0]):
                    return day
    return None


def last_price(table: Table) -> float | None:
    """Return the underlying's price, which follows its name above the header."""
    for cells in table.preamble:
        with suppress(InputError, IndexError):
            text = str(cells[1]).lower().removeprefix("last:").strip()
            if (price := figure_in(text, "." if table.separator == "," else None) or 0) > 0:
                return price
    return None
