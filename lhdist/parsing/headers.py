"""Finding a table's header, and naming its columns: by the user's word, or by a vendor's layout."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from lhdist.errors import InputError
from lhdist.parsing.columns import INDEX_TITLES, UNUSED, Cells, TableSchema, plain_title
from lhdist.parsing.csv_file import HEADER_WITHIN, LIKELY, SURE, Fit, Line, Sheet, check_shape
from lhdist.parsing.dates import date_in, without_clock
from lhdist.parsing.scoped import Scoped
from lhdist.parsing.values import is_list, meanings
from lhdist.parsing.vendors import Layout, layout_of

_TICKER_LABELS = ("", "ticker", "symbols", "date")


@dataclass(frozen=True)
class Header:
    """One line of a sheet, taken as its header.

    Attributes
    ----------
    position
        The line's place among those of the sheet.
    titles
        Its cells, with a column's name in place of each title that was given a meaning.
    keys
        The keys of the job's `columns` that apply to it.
    lone
        The position of a column that is read only because no other could hold the values.
    """

    position: int
    titles: list[Any]
    layout: Layout
    keys: list[str]
    lone: int | None
    fit: Fit


@dataclass(frozen=True)
class HeaderSearch:
    """The search for the header of one kind of table. `columns` are the user's own titles."""

    schema: TableSchema
    columns: Scoped

    def fit(self, sheet: Sheet) -> Fit:
        start = self.with_one_header(replace(sheet, lines=sheet.lines[:HEADER_WITHIN]))
        return self.best(start).fit if start.lines else (0, 0, False)

    def best(self, sheet: Sheet) -> Header:
        """Return the first line that surely is the header, or else the likeliest one."""
        headers = []
        for position in range(min(len(sheet.lines), HEADER_WITHIN)):
            headers.append(self._header(sheet.lines, position))
            if headers[-1].fit[0] == SURE:
                break
        return max(headers, key=lambda header: header.fit)

    def with_one_header(self, sheet: Sheet) -> Sheet:
        """Return a sheet that has a column for each price and ticker with a row for each ticker.

        That is how yfinance writes a history: a line of prices, a line of tickers, and often a
        third line with only the title of the dates.
        """
        lines = sheet.lines
        for i in range(min(len(lines), HEADER_WITHIN) - 1) if self.schema.is_by_ticker else ():
            first, second = lines[i][1], lines[i + 1][1]
            for titles, tickers in ((first, second), (second, first)):
                if self._are_levels(titles, tickers):
                    rows = lines[i + 2 :]
                    if (
                        rows
                        and self.schema.field(rows[0][1][0]) == "date"
                        and not any(rows[0][1][1:])
                    ):
                        rows = rows[1:]
                    stacked = _stacked((lines[i][0], titles), tickers, rows, self.schema)
                    return replace(sheet, lines=[*lines[:i], *stacked])
        return sheet

    def _are_levels(self, titles: Cells, tickers: Cells) -> bool:
        return (
            len(titles) == len(tickers)
            and plain_title(tickers[0]) in _TICKER_LABELS
            and not self.schema.lacks(["date", *titles[1:]])
            and not any(map(self.schema.field, tickers[1:]))
            and any(tickers[1:])
            and (plain_title(tickers[0]) == "ticker" or not any(map(is_value, tickers[1:])))
        )

    def _header(self, lines: list[Line], position: int) -> Header:
        schema, cells = self.schema, lines[position][1]
        names = [plain_title(cell) for cell in cells]
        layout = layout_of(schema.name, names)
        unread = set(map(plain_title, layout.unread))
        titles = [UNUSED if name in unread else c for name, c in zip(names, cells, strict=True)]
        for name, given in layout.columns.items():
            self._rename(titles, names, name, given)
        asked = [*self.columns.keys_for(None).items(), *self.columns.keys_for(schema.name).items()]
        keys = [
            k for name, k in asked if self._rename(titles, names, name, self.columns.entries[k])
        ]

        below = lines[position + 1][1] if position + 1 < len(lines) else [""]
        is_index = names[0] in INDEX_TITLES and _is_date(below[0])  # as pandas writes dates
        if is_index and schema.lacks(titles) and not schema.lacks(["date", *titles]):
            titles[0] = "date"
        if not schema.lacks(titles) or schema.other_header(titles):
            return Header(position, titles, layout, keys, None, (SURE, 0, False))
        if (lone := self._lone_column(titles, position)) is not None:
            titles[lone] = schema.lone_value
        is_likely = not schema.lacks(titles, loosely=True)
        has_data = any(is_value(cell) or str(cell)[:1].isdigit() for cell in (*cells[:1], *below))
        matches = sum(schema.field(title, loosely=True) is not None for title in titles)
        return Header(position, titles, layout, keys, lone, (LIKELY * is_likely, matches, has_data))

    def _lone_column(self, titles: Cells, position: int) -> int | None:
        """Return the column of values under any title or, in a mere list of dates, under none."""
        schema = self.schema
        if position == 0 and not schema.lacks([schema.lone_value]) and _is_date(titles[0]):
            return 0
        lone = schema.lone_column(titles)
        return None if lone is None or is_value(titles[lone]) else lone

    def _rename(self, titles: list[Any], names: list[str], name: str, given: Any) -> bool:
        """Give `name` to the first of these titles that is there, and take it from any other."""
        if (field := self.schema.field(name)) is None:
            return False
        for title in map(plain_title, given if is_list(given) else [given]):
            found = [i for i, each in enumerate(names) if title in (each, f"column{i + 1}")]
            if found:
                titles[:] = [UNUSED if self.schema.field(t) == field else t for t in titles]
                for i in found:  # If there are two, that is reported with the other columns.
                    titles[i] = name
                return True
        return False


def is_value(cell: Any) -> bool:
    """Return whether a cell is a number or a date, which no title is."""
    return not isinstance(cell, str) or bool(meanings(cell)) or _is_date(cell)


def _is_date(cell: Any) -> bool:
    with suppress(InputError):
        return date_in(without_clock(cell) if isinstance(cell, str) else cell) is not None
    return True  # It is one whose order is unclear.


def _stacked(header: Line, tickers: Cells, rows: list[Line], schema: TableSchema) -> list[Line]:
    """Return a header with a column of tickers, and each row once for each ticker.

    A column that belongs to no ticker, such as one that the user has added, goes to each.
    """
    number, titles = header
    columns = list(enumerate(zip(titles, tickers, strict=True)))[1:]
    known = dict.fromkeys(ticker for _, (title, ticker) in columns if schema.field(title))
    by_ticker = {
        ticker: {title: i for i, (title, own) in columns if own == ticker or own not in known}
        for ticker in known
    }
    check_shape(len(rows) * len(known), len(set(titles)))
    prices = list(dict.fromkeys(title for title in titles[1:] if title != ""))
    stacked = [(number, ["Date", "Ticker", *prices])]
    for number, cells in rows:
        if len(cells) == 1 or list(cells[1:]) in (titles[1:], tickers[1:]):
            # A comment or a footnote stays as it is, and a repeated header becomes the new one.
            stacked.append((number, cells if len(cells) == 1 else stacked[0][1]))
            continue
        padded = [*cells, *[""] * (len(titles) - len(cells))]
        for ticker, places in by_ticker.items():
            own = [padded[places[price]] if price in places else "" for price in prices]
            stacked.append((number, [cells[0], ticker, *own, *cells[len(titles) :]]))
    return stacked
