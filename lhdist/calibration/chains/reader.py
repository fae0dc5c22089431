"""Reading a table of quotes into one chain for each day that it holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.calibration.chains import sides
from lhdist.calibration.chains.chain import Chain, Messages
from lhdist.calibration.chains.columns import CHAIN
from lhdist.calibration.chains.dating import own_date, with_expiries, with_last_trades
from lhdist.calibration.chains.rows import Option, QuoteForm, options_in, roots_in
from lhdist.calibration.quotes import MAX_EXPIRIES, MAX_TYPICAL_VOL
from lhdist.errors import InputError
from lhdist.limits import MAX_ERRORS
from lhdist.parsing.calendars import OPEN_TO_CLOSE
from lhdist.parsing.columns import UNUSED, plain_title
from lhdist.parsing.context import ParseContext, Row, listed
from lhdist.parsing.scoped import Scoped
from lhdist.parsing.symbols import settlement_day
from lhdist.parsing.table import Table, TableSource, open_table, read_rows
from lhdist.parsing.underlyings import as_text, check_single, is_vix
from lhdist.parsing.values import Percent
from lhdist.parsing.vendors import Layout

_SAME_SPOT = 0.001  # the share by which the spot may move while a chain is recorded
_OTHER_SPOT = 0.005  # and the share beyond which it hardly can


@dataclass(frozen=True)
class Reading:
    """What the user says of a table of quotes.

    Attributes
    ----------
    valuation_date
        The date of a table of one day, or the day to take from one of several.
    where
        The values that the rows must have, by the title of their column.
    columns, ignore_columns
        The table's own titles for some columns, and the titles of those to leave unread.
    expiry
        The expiry of a table that doesn't give it.
    on_vix
        Whether the VIX's options are wanted, and not those on the spot.
    default_date
        The date of a table that has none of its own.
    """

    valuation_date: date | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    columns: Scoped = field(default_factory=Scoped)
    ignore_columns: tuple[str, ...] = ()
    expiry: date | float | None = None
    on_vix: bool = False
    default_date: date | None = None


@dataclass(frozen=True)
class _Contents:
    """What a table holds. `own_date` dates the options that have no date in their row."""

    options: list[Option]
    form: QuoteForm
    own_date: date | None
    date_source: str
    spot: float | None
    layout: Layout
    on_vix: bool


def read_chains(source: TableSource, name: str, reading: Reading) -> list[Chain]:
    """Return the chain of each day in a file or a DataFrame, in order. Messages call it `name`."""
    context = ParseContext(name, columns=reading.columns, ignore_columns=reading.ignore_columns)
    with context.at(name):
        contents = _read(source, reading, context)
    context.raise_errors()
    messages = Messages(name, context.remarks, context.warnings)
    valuation_date, default_date = reading.valuation_date, reading.default_date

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


def _read(source: TableSource, reading: Reading, context: ParseContext) -> _Contents:
    table = open_table(source, context.name, CHAIN, context)
    is_cboe, table = sides.is_cboe(table), sides.with_sides_in_titles(table)
    _name_unknown_columns(table, context)
    # Vendors add many columns, so those that aren't read have had a note in place of a warning.
    schema = replace(CHAIN, harmless=tuple(map(str, table.titles)))
    rows = _of_one_underlying(list(read_rows(table, schema, context, reading.where)), reading)
    form = QuoteForm.best_of({field for row in rows for field in row.values})
    rows, day_in_name = with_expiries(rows, table, reading.expiry, reading.valuation_date, context)
    rows, untold = with_last_trades(rows, table, context)
    options: list[Option] = []
    for row in rows:
        if len(context.errors) < MAX_ERRORS:
            options += options_in(row, form)
    if any(option.is_american for option in options):
        context.warn(
            context.name,
            "these seem to be American options, and they are fitted as European ones. Early "
            "exercise biases the forwards and the vols, the more so at long expiries. Use an "
            "index's options, or drop long expiries with --max-expiry.",
        )
    day, date_source = None, ""
    if not (reading.valuation_date or context.errors):
        above = sides.download_date(table) if is_cboe else None
        day, date_source = own_date(options, above, day_in_name, untold, context)
    spot = sides.last_price(table) if is_cboe else None
    on_vix = reading.on_vix or (bool(rows) and _is_on_vix(rows[0]))
    return _Contents(options, form, day, date_source, spot, table.layout, on_vix)


def _name_unknown_columns(table: Table, context: ParseContext) -> None:
    quiet = set(map(plain_title, (*CHAIN.harmless, *context.ignore_columns, UNUSED)))
    unread = [
        written
        for written, title in zip(table.written, table.titles, strict=True)
        if CHAIN.field(title) is None and quiet.isdisjoint(map(plain_title, (written, title)))
    ]
    if unread:
        context.remark(table.name, f"these columns are not read: {listed(unread, 20)}")


def _of_one_underlying(rows: list[Row], reading: Reading) -> list[Row]:
    """Check that the rows have one underlying. Of an index's and its VIX's, return those wanted."""
    for key in ("underlying", "currency"):
        check_single(key, (row.values[key] for row in rows if key in row.values), in_job=False)
    check_single("underlying", (root for row in rows for root in roots_in(row)), in_job=False)
    on_vix = [_is_on_vix(row) for row in rows]
    if len(set(on_vix)) < 2:
        return rows
    reason = (
        "of the index"
        if reading.on_vix
        else "of the VIX (to compare with, pass the file as --vix too)"
    )
    for row, is_on_vix in zip(rows, on_vix, strict=True):
        if is_on_vix != reading.on_vix:
            row.leave_out(reason)
    return [row for row, is_on_vix in zip(rows, on_vix, strict=True) if is_on_vix == reading.on_vix]


def _is_on_vix(row: Row) -> bool:
    names = (as_text(row.values[key]) for key in ("underlying", "root") if key in row.values)
    return any(map(is_vix, (*names, *roots_in(row))))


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
    forward = np.where(column("forward") > 0, column("forward"), np.nan)
    spots, layout = column("spot"), contents.layout
    spot = contents.spot if np.isnan(spots).all() else float(np.nanmedian(spots))
    if are_forwards := _are_forwards(spots, expiry, forward, messages):
        forward, spot = spots, None
    if layout.strike_scale > 1 and _is_scaled(strike, ask, forward, spot, contents.form):
        messages.note(
            f"the strikes are {layout.vendor}'s, so they were divided by {layout.strike_scale:,}."
        )
        strike = strike / layout.strike_scale
    trades = np.array(
        [each.last_trade.toordinal() if each.last_trade else np.nan for each in options]
    )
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
        age=np.fmax.reduce(trades) - trades,
        spot=spot,
        in_vols=contents.form.in_vols,
        has_spread=contents.form.bid != contents.form.ask,
        vendor_forwards=layout.estimates_forwards or are_forwards,
        on_vix=contents.on_vix,
        messages=messages,
    )


def _are_forwards(spots: Floats, expiry: Floats, forward: Floats, messages: Messages) -> bool:
    """Return whether the underlying's prices are each expiry's forward, or warn if they vary."""
    known = np.isfinite(spots)
    spots, expiry = spots[known], expiry[known]
    if not spots.size or (spread := np.ptp(spots) / np.median(spots)) <= _SAME_SPOT:
        return False
    within = max(np.ptp(spots[expiry == time]) for time in np.unique(expiry)[:MAX_EXPIRIES])
    runs = f"the underlying's price runs from {spots.min():g} to {spots.max():g}"
    if within <= np.ptp(spots) / 4 and np.isnan(forward).all():
        tell = messages.note if spread > _OTHER_SPOT else messages.warn
        tell(
            f"{runs}, with one value for each expiry, so it is read as the forward. If it is the "
            "spot, pass its title as --ignore-column, and pass --spot."
        )
        return True
    if spread > _OTHER_SPOT:
        messages.warn(f"{runs}, and the median is taken. Check that the table is one snapshot.")
    return False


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


def _is_scaled(
    strike: Floats, ask: Floats, forward: Floats, spot: float | None, form: QuoteForm
) -> bool:
    """Return whether the strikes are in thousandths, since a user may have divided them."""
    if level := spot or np.nan_to_num(forward).max():
        return bool(np.median(strike) > 30 * level)
    return not form.in_vols and np.nan_to_num(ask).max() < 0.0015 * strike.max()
