"""Reading a table of quotes into one chain for each day that it holds."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.calibration.chains import cboe
from lhdist.calibration.chains.chain import Chain, Messages
from lhdist.calibration.chains.columns import CHAIN
from lhdist.calibration.chains.rows import (
    Option,
    QuoteForm,
    date_order,
    last_trade_date,
    options_in,
    underlyings,
)
from lhdist.calibration.quotes import MAX_TYPICAL_VOL
from lhdist.errors import InputError
from lhdist.limits import MAX_ERRORS
from lhdist.parsing.calendars import OPEN_TO_CLOSE
from lhdist.parsing.columns import plain_title
from lhdist.parsing.context import ParseContext, Row, listed
from lhdist.parsing.symbols import EUROPEAN_INDICES, settlement_day
from lhdist.parsing.table import Table, TableSource, open_table, read_rows
from lhdist.parsing.values import Percent

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_OPTIONMETRICS_TITLES = {"exdate", "cpflag", "bestoffer", "secid"}


@dataclass(frozen=True)
class _Contents:
    """What a table holds. `own_date` dates the options that have no date in their row."""

    options: list[Option]
    form: QuoteForm
    own_date: date | None
    date_source: str
    spot: float | None
    is_optionmetrics: bool


def read_chains(
    source: TableSource,
    name: str,
    valuation_date: date | None = None,
    where: Mapping[str, Any] | None = None,
    default_date: date | None = None,
) -> list[Chain]:
    """Return the chain of each day in a CSV or xlsx file or a DataFrame, in order of date.

    Parameters
    ----------
    source
        The table.
    name
        How messages refer to it.
    valuation_date
        The date of a table of one day, or the day to take from one of several.
    where
        The values that the rows must have, by the title of their column.
    default_date
        The date of a table that has none of its own.
    """
    context, messages = ParseContext(name), Messages(name)
    with context.at(name):
        contents = _read(source, where, context, messages)
    context.raise_errors()
    messages.warnings[:0] = context.warnings

    days: dict[date | None, list[Option]] = {}
    for option in contents.options:
        days.setdefault(option.quote_date or contents.own_date, []).append(option)
    if len(days) == 1:
        ((own, options),) = days.items()
        if own and not valuation_date:
            _report_own_date(own, contents.date_source, options, messages)
        return [_chain(options, valuation_date or own or default_date, contents, messages)]

    dates = sorted(day for day in days if day)
    if any(option.quote_date is None for option in contents.options):
        raise InputError(f"{name}: some rows have a date and others have none; fill them in")
    if valuation_date and valuation_date not in dates:
        raise InputError(
            f"{name}: no quotes are dated {valuation_date}; choose one of its {len(dates):,} "
            f"days, from {dates[0]} to {dates[-1]}"
        )
    chains = []
    for day in [valuation_date] if valuation_date else dates:
        own_messages = Messages(f"{name}, {day}", [*messages.notes], [*messages.warnings])
        _check_own_date(day, days[day], own_messages)
        chains.append(_chain(days[day], day, contents, own_messages))
    return chains


def _read(
    source: TableSource, where: Mapping[str, Any] | None, context: ParseContext, messages: Messages
) -> _Contents:
    table = open_table(source, context.name, CHAIN, context)
    if from_cboe := cboe.is_cboe(table):
        table = cboe.with_sides_in_titles(table)
    _check_titles(table, messages)
    # Vendors add many columns, so those that aren't read have had a note in place of a warning.
    schema = replace(CHAIN, harmless=tuple(map(str, table.titles)))
    rows = list(read_rows(table, schema, context, where))
    fields = {field for row in rows for field in row.values}
    form, order = QuoteForm.best_of(fields), date_order(table)
    if not form.in_vols and not any(map(_gives_type, fields)):
        raise InputError(
            "prices need a column type, with call or put. If the numbers are vols, name their "
            "columns bid_vol and ask_vol, or implied_vol"
        )
    options: list[Option] = []
    for row in rows:
        if len(context.errors) < MAX_ERRORS:
            options += options_in(row, form, order)
    _check_underlying(rows, options, messages)

    dates = {
        "the column of dates": next((each.quote_date for each in options), None),
        "the lines above the header": cboe.download_date(table) if from_cboe else None,
        "the latest trade": last_trade_date(rows, order),
        "the file's name": _date_in_name(source),
    }
    date_source = next((place for place, day in dates.items() if day), "")
    titles = set(map(plain_title, table.titles))
    return _Contents(
        options,
        form,
        dates.get(date_source),
        date_source,
        spot=cboe.last_price(table) if from_cboe else None,
        is_optionmetrics="strikeprice" in titles and bool(titles & _OPTIONMETRICS_TITLES),
    )


def _gives_type(field: str) -> bool:
    return field in ("type", "contract") or field.startswith(("call_", "put_"))


def _check_titles(table: Table, messages: Messages) -> None:
    if CHAIN.lacks(table.titles):
        raise InputError(
            f"the columns {listed(filter(None, table.titles), 20)} are not those of an option "
            "chain. It needs expiry and strike, and either bid_vol and ask_vol (or implied_vol), "
            "or type, bid and ask (or price)"
        )
    harmless = set(map(plain_title, CHAIN.harmless))
    unknown = [title for title in table.titles if CHAIN.field(title) is None]
    if unread := [title for title in unknown if plain_title(title) not in harmless]:
        messages.note(f"these columns are not read: {listed(unread, 20)}.")


def _check_underlying(rows: Sequence[Row], options: Sequence[Option], messages: Messages) -> None:
    names = underlyings(rows, options)
    if len(names) > 1:
        raise InputError(
            f"there are options on {listed(names)}, but a model has one underlying. Keep one, or "
            "select its rows with --where COLUMN=VALUE"
        )
    styles = {str(row.values.get("exercise_style", ""))[:1].upper() for row in rows} - {""}
    is_stock = any(option.root for option in options) and names[0] not in EUROPEAN_INDICES
    if "A" in styles or (is_stock and not styles):
        messages.warn(
            "these seem to be American options, and they are fitted as European ones. Early "
            "exercise biases the forwards and the vols, the more so at long expiries. Use an "
            "index's options, or drop long expiries with --max-expiry."
        )


def _date_in_name(source: TableSource) -> date | None:
    name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    if len(found := _DATE_IN_NAME.findall(name)) == 1:
        year, _, month, day = found[0]
        with suppress(ValueError):
            return date(int(year), int(month), int(day))
    return None


def _report_own_date(day: date, source: str, options: Sequence[Option], messages: Messages) -> None:
    messages.note(f"the valuation date is {day}, from {source}.")
    _check_own_date(day, options, messages)


def _check_own_date(day: date, options: Sequence[Option], messages: Messages) -> None:
    """Warn if the date seems to be that of a download, and later than the quotes."""
    first = min((each.expiry for each in options if isinstance(each.expiry, date)), default=day)
    if day.weekday() >= 5:
        friday = day - timedelta(day.weekday() - 4)
        messages.warn(
            f"the date {day} is a {day:%A}, so the quotes are probably older. If they are "
            f"Friday's, pass --valuation-date {friday}."
        )
    elif first < day:
        messages.warn(
            f"the date {day} is after the first expiry, {first}, so the quotes are probably "
            "older. Pass their date as --valuation-date."
        )


def _chain(
    options: Sequence[Option], day: date | None, contents: _Contents, messages: Messages
) -> Chain:
    def column(field: str, default: float = np.nan) -> Floats:
        return np.array([option.market.get(field, default) for option in options])

    expiry = np.array([_years(option, day, messages.name) for option in options]).round(12)
    if expiry.max() > 10 and (expiry % 1 == 0).all():
        messages.warn(
            f"the expiries are read as years, up to {expiry.max():g}. If they are days, name "
            "their column days."
        )
    strike, side = np.array([(option.strike, option.side) for option in options], float).T
    bid, ask = _quotes(options, contents.form, messages)
    forward, spots = np.where(column("forward") > 0, column("forward"), np.nan), column("spot")
    spot = contents.spot if np.isnan(spots).all() else float(np.nanmedian(spots))
    if contents.is_optionmetrics and _in_thousandths(strike, ask, forward, spot, contents.form):
        messages.note("the strikes are OptionMetrics' thousandths, and were divided by 1,000.")
        strike = strike / 1000
    discount = column("discount")
    return Chain(
        valuation_date=day,
        expiry=expiry,
        strike=strike,
        side=side,
        bid=bid,
        ask=ask,
        forward=forward,
        discount=np.where(np.isnan(discount), np.exp(-column("rate") * expiry), discount),
        dividend=column("dividend"),
        weight=column("weight", 1.0),
        spot=spot,
        in_vols=contents.form.in_vols,
        has_spread=contents.form.bid != contents.form.ask,
        vendor_forwards=contents.is_optionmetrics,
        messages=messages,
    )


def _years(option: Option, today: date | None, name: str) -> float:
    """Return the time from today's close to the option's settlement, counted as ACT/365."""
    expiry = option.expiry
    if not isinstance(expiry, date):
        return expiry
    if today is None:
        raise InputError(
            f"{name}: the expiries are dates, such as {expiry}, but the quotes have no date; "
            "pass it as --valuation-date"
        )
    return (settlement_day(expiry) - today).days / 365 - option.in_morning * OPEN_TO_CLOSE


def _quotes(options: Sequence[Option], form: QuoteForm, messages: Messages) -> Floats:
    """Return the bids and the asks, with vols in per cent turned into fractions."""
    cells = [[option.bid for option in options], [option.ask for option in options]]
    quotes = np.array(cells)
    is_bare = np.array([[not isinstance(cell, Percent) for cell in side] for side in cells])
    bare = quotes[is_bare & (quotes > 0)]
    if form.in_vols and bare.size and (typical := np.median(bare)) > MAX_TYPICAL_VOL:
        messages.note(f"the median vol is {typical:.4g}, so the vols are read as per cent.")
        quotes[is_bare] /= 100
    return quotes


def _in_thousandths(
    strike: Floats, ask: Floats, forward: Floats, spot: float | None, form: QuoteForm
) -> bool:
    """Return whether the strikes are in thousandths, since a user may have divided them."""
    if level := spot or np.nan_to_num(forward).max():
        return bool(np.median(strike) > 30 * level)
    return not form.in_vols and np.nan_to_num(ask).max() < 0.0015 * strike.max()
