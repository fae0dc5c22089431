"""Reading `market.dividend` as a table, which holds either yields or cash amounts."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import date
from statistics import median
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.terms import is_future
from lhdist.job.curves import DIVIDEND_CURVE, DIVIDEND_NAMES, LARGEST_BARE_RATE, Quotes, quotes_in
from lhdist.job.tables import (
    NOTES,
    TICKER,
    Opened,
    leave_out_blanks,
    market_rows,
    open_market_table,
    titles_of,
)
from lhdist.limits import MAX_AMOUNT
from lhdist.parsing.calendars import Timeline
from lhdist.parsing.columns import Cells, Column, TableSchema, plain_title
from lhdist.parsing.context import ParseContext, Row
from lhdist.parsing.dates import date_in
from lhdist.parsing.table import Table, table_name
from lhdist.parsing.underlyings import CURRENCY
from lhdist.parsing.values import Percent, Range

AMOUNT = "amount"
"""The column of Quotes that are cash dividends."""

_EX_DATE_NAMES = ("ex_date", "ex_dividend_date", "ex_div_date", "ex_dividend", "ex/eff_date")
_AMOUNT_NAMES = ("cash_amount", "cash_dividend", "cash_dividends", "dividend_amount", "cash")
_YIELD_OR_AMOUNT_NAMES = ("dividend", "dividends", "div")
_OTHER_DATES = ("declaration_date", "declared", "record_date", "payment_date", "pay_date")

_LABELS = {"underlying": TICKER, "currency": CURRENCY}
_CASH = TableSchema(
    "dividend",
    {
        "time": Column("day", (*_EX_DATE_NAMES, "date")),
        AMOUNT: Column("number", (*_AMOUNT_NAMES, *_YIELD_OR_AMOUNT_NAMES)),
        **_LABELS,
    },
    needs=(("time",), (AMOUNT,)),
    harmless=(*NOTES, *_OTHER_DATES, "source", "type", "frequency"),
)
_TIMES = replace(DIVIDEND_CURVE.columns["time"], kind="day")
_YIELDS = replace(DIVIDEND_CURVE, columns={**DIVIDEND_CURVE.columns, "time": _TIMES, **_LABELS})

# Either header is looked for. A column of rates is the last resort, so no name displaces another.
_EITHER = replace(
    _CASH,
    columns={
        "time": Column("day", (*_EX_DATE_NAMES, *_TIMES.aliases)),
        "tenor_unit": DIVIDEND_CURVE.columns["tenor_unit"],
        AMOUNT: Column(
            "number",
            (*_AMOUNT_NAMES, "dividend", *DIVIDEND_NAMES),
            DIVIDEND_CURVE.columns["dividend"].aliases,
        ),
        **_LABELS,
    },
    lone_value="dividend",
    other_values="date|price|close|split|ratio",
)
_TIME_ZONE = re.compile(r":\d\d[+-]\d\d:\d\d$")
_RETITLE = "For cash amounts, give the column the title amount; for yields, dividend_yield"


def read_dividends(source: Any, context: ParseContext) -> Quotes | float:
    """Read yields or cash dividends, recording any errors in the context."""
    if isinstance(source, Quotes):
        return source
    place = table_name(source, "market.dividend", context)
    with context.at(place):
        opened = open_market_table(source, _EITHER, place, context)
        if _is_cash_header(titles_of(opened)):
            return _cash(market_rows(opened, _CASH, place, context), AMOUNT, place, context)
        rows = market_rows(opened, _YIELDS, place, context)
        return _yields_or_cash(rows, opened, place, context)
    return 0.0


def _yields_or_cash(
    rows: list[Row], opened: Opened, place: str, context: ParseContext
) -> Quotes | float:
    """Read values whose title may not say what they are, and warn of any guess."""
    titles = titles_of(opened)
    values = _ambiguous_values(titles, rows)
    is_yahoos = "dividends" in map(plain_title, titles)  # Its downloads hold cash amounts.
    if values and _is_record_of_payments(rows, opened, context.valuation_date):
        problem = "these are dated like payments, and not like yields, so are read as cash"
        if is_yahoos:
            context.remark(place, problem)
        else:
            context.warn(place, f"{problem}. {_RETITLE}")
        return _cash(rows, "dividend", place, context)
    if values and median(values) > LARGEST_BARE_RATE:
        problem = f"values such as {values[0]:g} are too large for yields, so are read as cash"
        context.warn(place, f"{problem}. {_RETITLE}")
        return _cash(rows, "dividend", place, context)
    is_untitled = isinstance(opened, Table) and opened.has_lone_value
    if bare := values or (_bare_values(rows) if is_untitled else []):
        problem = f"these are read as yields, so {bare[0]:g} is {100 * bare[0]:g}% a year"
        context.notes.append(f"{place}: {problem}. {_RETITLE}")
        if is_yahoos or is_untitled:
            context.warn(place, f"{problem}. {_RETITLE}")
    return quotes_in(rows, DIVIDEND_CURVE, context)


def _is_cash_header(titles: Cells) -> bool:
    """Return whether a header names ex-dates, or names amounts and no yields."""
    names = set(map(plain_title, titles))
    if not names.isdisjoint(map(plain_title, _EX_DATE_NAMES)):
        return True
    has_amounts = not names.isdisjoint(map(plain_title, (AMOUNT, *_AMOUNT_NAMES)))
    return has_amounts and "dividend" not in map(DIVIDEND_CURVE.field, titles)


def _ambiguous_values(titles: Cells, rows: list[Row]) -> list[float]:
    """Return the values other than 0, if they could be either yields or cash amounts.

    That is so for bare numbers by date, under a title such as "dividends".
    """
    names = {plain_title(title) for title in titles if DIVIDEND_CURVE.field(title) == "dividend"}
    is_ambiguous = names <= set(_YIELD_OR_AMOUNT_NAMES)
    values = _bare_values(rows) if is_ambiguous else []
    return values if values and all(row.take("time", date_in) for row in rows) else []


def _bare_values(rows: list[Row]) -> list[float]:
    """Return the values other than 0, if they are all numbers with no percent sign."""
    values = [row.values["dividend"] for row in rows if "dividend" in row.values]
    are_bare = all(isinstance(v, int | float) and not isinstance(v, Percent) for v in values)
    return [value for value in values if value] if are_bare else []


def _is_record_of_payments(rows: list[Row], opened: Opened, today: date | None) -> bool:
    """Return whether a date is past or has a time zone, which those of a curve don't."""
    days = (row.take("time", date_in) for row in rows)
    cells = opened.lines[0][1] if isinstance(opened, Table) else []
    has_zone = any(_TIME_ZONE.search(str(cell)) for cell in cells)
    return has_zone or any(day and today and day < today for day in days)


def _cash(rows: list[Row], field: str, place: str, context: ParseContext) -> Quotes | float:
    """Return the dividends that go ex after today. Different amounts on one day are added up."""
    amounts: dict[float, list[float]] = defaultdict(list)
    coming = {}
    for row in rows:
        time = row.take("time", Timeline(context.valuation_date).parse)
        if time is not None and is_future(time):
            coming[row.place] = time
        else:
            row.leave_out("that have gone ex")
    for row in leave_out_blanks((row for row in rows if row.place in coming), field):
        time, amount = coming[row.place], row.take(field, _parse_amount)
        if amount is None:
            continue
        if amount in amounts[time]:
            row.add_error(field, "an earlier row has the same date and amount; keep only one")
        amounts[time].append(amount)
    if not amounts:
        problem = "no dividend goes ex after the valuation date, so none is priced"
        context.warn(place, f"{problem}; add the ones that you expect")
        return 0.0
    times = sorted(amounts)
    return Quotes(AMOUNT, tuple(times), tuple(sum(amounts[time]) for time in times))


def _parse_amount(value: Any) -> float:
    amount = Range(0, MAX_AMOUNT).number_or_percent(value)
    if isinstance(amount, Percent):
        raise InputError(f"{100 * amount:g}% is a percentage; give the amount in the spot's units")
    return amount
