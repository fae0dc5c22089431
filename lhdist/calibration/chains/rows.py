"""The options in the rows of a chain's table."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import Any

from lhdist.calibration.chains.columns import CHAIN
from lhdist.errors import InputError
from lhdist.job.curves import LARGEST_BARE_RATE
from lhdist.limits import MAX_AMOUNT, MAX_RATE, MAX_YEARS
from lhdist.parsing.context import Row, Unreadable, display
from lhdist.parsing.dates import Order, date_in, order_shown_by, parse_date, parse_time
from lhdist.parsing.symbols import Contract, contract_in, is_settled_in_the_morning, underlying_of
from lhdist.parsing.table import Table
from lhdist.parsing.values import Percent, Range, parse_morning, parse_number, squashed

_SIDES = {"call": 1, "calls": 1, "c": 1, "ce": 1, "put": -1, "puts": -1, "p": -1, "pe": -1}
_BLANKS = ("nan", "#n/a", "#n/a n/a", "--", ".")
_CLOCK = re.compile(r"(?i)(?:t|,?\s)\d\d?:\d\d.*")
# A date with a time of day other than midnight, or with its year last.
_DATE_TO_RETRY = re.compile(r"[ T](?!00:00)\d\d?:\d\d|^\d\d?[-/.]\d\d?[-/.]\d\d")
_POSITIVE = Range(0, MAX_AMOUNT, above=True)


def parse_rate(value: Any) -> float:
    """Parse a rate or a yield. A large one needs its percent sign, to show that it is meant."""
    rate = parse_number(value)
    if abs(rate) > LARGEST_BARE_RATE and not isinstance(rate, Percent):
        raise InputError(
            f"{rate:g} would be {100 * rate:g}% a year; write {rate:g}% or {rate / 100:g}, or "
            f"{100 * rate:g}% if you mean that"
        )
    return Range(-MAX_RATE, MAX_RATE).number(rate)


_MARKET: dict[str, Callable[[Any], float]] = {
    "forward": parse_number,  # OptionMetrics writes a negative number where it has none
    "discount": Range(0, 2, above=True, hint="a discount factor, such as 0.97").number,
    "rate": parse_rate,
    "dividend": parse_rate,
    "spot": _POSITIVE.number,
    "weight": Range(0, MAX_AMOUNT).number,
}


@dataclass(frozen=True)
class QuoteForm:
    """The two fields that give the bid and the ask. They are the same if there is one value."""

    bid: str
    ask: str
    in_vols: bool

    @classmethod
    def best_of(cls, fields: Collection[str]) -> "QuoteForm":
        """Choose a spread over one value. A vol comes before a price only with a forward."""
        given = {field.removeprefix("call_").removeprefix("put_") for field in fields}
        vols = [cls(field, field, True) for field in ("implied_vol", "volatility")]
        price = [cls("price", "price", False)]
        single = vols + price if given & {"forward", "spot"} else price + vols
        for form in (cls("bid_vol", "ask_vol", True), cls("bid", "ask", False), *single):
            if {form.bid, form.ask} <= given:
                return form
        raise InputError(
            "there are no quotes; fill in bid and ask, bid_vol and ask_vol, price or implied_vol"
        )


@dataclass(frozen=True, slots=True)
class Option:
    """One option. `expiry` is a date or a number of years, and a missing quote is NaN."""

    quote_date: date | None
    expiry: date | float
    in_morning: bool
    strike: float
    side: int
    bid: float
    ask: float
    market: dict[str, float]
    root: str | None


def date_order(table: Table) -> Order | None:
    """Return whether dates have their day or their month first, if any column of dates shows it."""
    fields = ("expiry", "quote_date", "last_trade_date")
    columns = [i for i, title in enumerate(table.titles) if CHAIN.field(title) in fields]
    cells = {str(line[i]) for _, line in table.lines for i in columns if i < len(line)}
    orders = {order_shown_by(_CLOCK.sub("", cell[:80])) for cell in cells} - {None}
    return orders.pop() if len(orders) == 1 else None


def last_trade_date(rows: Sequence[Row], order: Order | None) -> date | None:
    """Return the latest day on which any option traded, which is all that dates a Yahoo chain."""
    days = set()
    for cell in {row.values.get("last_trade_date") for row in rows} - {None}:
        with suppress(InputError):
            days.add(parse_date(_without_clock(_in_utc(str(cell))), order))
    return max(days, default=None)


def underlyings(rows: Sequence[Row], options: Sequence[Option]) -> list[str]:
    """Return the underlyings that the symbols or the tickers name, whichever name more."""
    symbols = (str(row.values.get("contract", "")) for row in rows)
    names = (
        {option.root for option in options},
        {row.values.get("ticker") for row in rows},
        {symbol for symbol in symbols if symbol.lstrip("^$").isalpha()},
    )
    return max((sorted({underlying_of(name) for name in each if name}) for each in names), key=len)


def options_in(row: Row, form: QuoteForm, order: Order | None) -> Iterator[Option]:
    """Yield the row's option, or its call and its put. An error is recorded, and gives none."""
    values = {key: value for key, value in row.values.items() if not _is_blank(value)}
    sides = [
        {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}
        for prefix in ("call_", "put_")
    ]
    legs = [
        values | own | {"type": kind, "contract": own.get("symbol", "")}
        for kind, own in zip(("call", "put"), sides, strict=True)
        if own
    ]
    for leg in legs or [values]:
        if option := _option(replace(row, values=leg), form, order):
            yield option


def _option(row: Row, form: QuoteForm, order: Order | None) -> Option | None:
    values = dict(row.values)
    for field in ("expiry", "quote_date"):
        if field in values:
            values[field] = _without_clock(values[field])
    row = replace(row, values=values)
    if contract := contract_in(str(values.get("contract", ""))):
        row = _with_terms(row, contract)
    elif "contract" in values and values.keys().isdisjoint(("expiry", "days")):
        problem = "is not a symbol such as SPXW270115C04000000; correct it, or add an expiry"
        row.add_error("symbol", f"{display(values['contract'])} {problem}")
        return None
    values = dict(row.values)

    def optional(field: str, parse: Callable[..., Any], *arguments: Any) -> Any:
        return row.take(field, parse, *arguments) if field in values else None

    in_days = "days" in values and "expiry" not in values
    expiry = row.take("days", _years_in_days) if in_days else row.take("expiry", _expiry, order)
    strike = row.take("strike", _POSITIVE.number)
    side = optional("type", _side) or 0
    bid, ask = (optional(field, parse_number) for field in (form.bid, form.ask))
    if "type" not in values and not form.in_vols and (bid or ask):
        row.add_error("type", "a price needs its type; write call or put")
    market = {field: optional(field, parse) for field, parse in _MARKET.items() if field in values}
    quote_date = optional("quote_date", parse_date, order)
    root = values["root"].upper() if "root" in values else None
    in_morning = optional("am_settlement", parse_morning)
    if not row.is_valid or expiry is None or strike is None:
        return None
    return Option(
        quote_date=quote_date,
        expiry=expiry,
        in_morning=is_settled_in_the_morning(expiry, root) if in_morning is None else in_morning,
        strike=strike,
        side=side,
        bid=math.nan if bid is None else bid,
        ask=math.nan if ask is None else ask,
        market=market,
        root=root,
    )


def _with_terms(row: Row, contract: Contract) -> Row:
    """Fill in the terms that the row lacks from its symbol, and check that the types agree."""
    kind = "call" if contract.side > 0 else "put"
    values = {"strike": contract.strike, "type": kind, **row.values, "root": contract.root}
    given = values.get("expiry")
    if not (isinstance(given, date) or (isinstance(given, float) and given <= MAX_YEARS)):
        values["expiry"] = contract.expiry
    if _SIDES.get(squashed(str(values["type"]))) == -contract.side:
        row.add_error("type", f"the symbol {values['contract']} is a {kind}'s; correct one of them")
    return replace(row, values=values)


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and value.lower() in _BLANKS


def _without_clock(value: Any) -> Any:
    """Drop a date's time of day, and recover the text of a date that is worth a second try."""
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, Unreadable) and _DATE_TO_RETRY.search(value.text):
        value = value.text
    return _CLOCK.sub("", value[:80]) if isinstance(value, str) else value


def _in_utc(text: str) -> datetime | str:
    """Return a time with a zone in UTC, whose date is also that of the trading day in New York."""
    with suppress(ValueError, OverflowError):
        if (time := datetime.fromisoformat(text)).tzinfo:
            return time.astimezone(UTC)
    return text


def _expiry(value: Any, order: Order | None) -> date | float:
    return date_in(value, order) or parse_time(value)


def _years_in_days(value: Any) -> float:
    return Range(0, 365 * MAX_YEARS).number(value) / 365


def _side(value: Any) -> int:
    if side := _SIDES.get(squashed(str(value))):
        return side
    raise InputError(f"{display(value)} is not a type of option; write call or put")
