"""The options in the rows of a chain's table."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from lhdist.errors import InputError
from lhdist.job.curves import LARGEST_BARE_RATE
from lhdist.limits import MAX_AMOUNT, MAX_RATE, MAX_YEARS
from lhdist.parsing.context import Row, display
from lhdist.parsing.dates import date_in, parse_date, parse_time
from lhdist.parsing.symbols import (
    Contract,
    contract_in,
    is_american_root,
    is_settled_in_the_morning,
    not_a_symbol,
)
from lhdist.parsing.underlyings import as_text, bare_ticker
from lhdist.parsing.values import Percent, Range, parse_morning, parse_number, squashed

_SIDES = {"call": 1, "calls": 1, "c": 1, "ce": 1, "put": -1, "puts": -1, "p": -1, "pe": -1}
_SYMBOLS = ("contract", "call_symbol", "put_symbol")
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
        """Choose a spread over one value. A vol comes before a price only with a forward.

        A price is of no use without its option's type.
        """
        given = {field.removeprefix("call_").removeprefix("put_") for field in fields}
        vols = [cls(field, field, True) for field in ("implied_vol", "volatility")]
        price = [cls("price", "price", False)]
        single = vols + price if given & {"forward", "spot"} else price + vols
        forms = (cls("bid_vol", "ask_vol", True), cls("bid", "ask", False), *single)
        filled = [form for form in forms if {form.bid, form.ask} <= given]
        has_types = any(
            f in ("type", "contract") or f.startswith(("call_", "put_")) for f in fields
        )
        for form in filled:
            if form.in_vols or has_types:
                return form
        if filled:
            raise InputError(
                "prices need a column type, with call or put; if it has another title, pass "
                "--column type=TITLE. If the numbers are vols, name their columns bid_vol and "
                "ask_vol, or implied_vol"
            )
        raise InputError(
            "there are no quotes; fill in bid and ask, bid_vol and ask_vol, price or implied_vol. "
            "If a column has another title, pass --column ask=TITLE or the like"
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
    is_american: bool
    last_trade: date | None


def roots_in(row: Row) -> list[str]:
    """Return the roots of a row's symbols, or the plain tickers that stand in their place."""
    symbols = [as_text(row.values[key]) for key in _SYMBOLS if key in row.values]
    roots = [contract.root for symbol in symbols if (contract := contract_in(symbol))]
    tickers = [symbol for symbol in symbols if symbol.lstrip("^$").isalpha()]
    return [*roots, *tickers]


def options_in(row: Row, form: QuoteForm) -> Iterator[Option]:
    """Yield the row's option, or its call and its put. An error is recorded, and gives none."""
    values = dict(row.values)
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
        if option := _option(replace(row, values=leg), form):
            yield option


def _option(row: Row, form: QuoteForm) -> Option | None:
    values = dict(row.values)
    if contract := contract_in(str(values.get("contract", ""))):
        row = _with_terms(row, contract)
    elif "contract" in values and values.keys().isdisjoint(("expiry", "days")):
        row.add_error("symbol", f"{not_a_symbol(values['contract'])}; correct it, or add an expiry")
        return None
    values = dict(row.values)

    def optional(field: str, parse: Callable[..., Any], *arguments: Any) -> Any:
        return row.take(field, parse, *arguments) if field in values else None

    in_days = "days" in values and "expiry" not in values
    expiry = row.take("days", _years_in_days) if in_days else row.take("expiry", parse_expiry)
    strike = row.take("strike", _POSITIVE.number)
    side = optional("type", _side) or 0
    bid, ask = (optional(field, parse_number) for field in (form.bid, form.ask))
    if "type" not in values and not form.in_vols and (bid or ask):
        row.add_error("type", "a price needs its type; write call or put")
    market = {field: optional(field, parse) for field, parse in _MARKET.items() if field in values}
    quote_date = optional("quote_date", parse_date)
    root = bare_ticker(values["root"]) if "root" in values else None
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
        is_american=_is_american(values.get("exercise_style"), contract, root),
        last_trade=values.get("last_trade_date"),
    )


def _is_american(style: Any, contract: Contract | None, root: str | None) -> bool:
    if style is not None:
        return as_text(style)[:1].upper() == "A"
    return contract.is_american if contract else root is not None and is_american_root(root)


def _with_terms(row: Row, contract: Contract) -> Row:
    """Fill in the terms that the row lacks from its symbol, and check that the types agree."""
    kind = contract.kind
    values = {"strike": contract.strike, "type": kind, **row.values, "root": contract.root}
    given = values.get("expiry")
    if not (isinstance(given, date) or (isinstance(given, float) and given <= MAX_YEARS)):
        values["expiry"] = contract.expiry
    if _SIDES.get(squashed(str(values["type"]))) == -_SIDES[kind]:
        row.add_error("type", f"the symbol {values['contract']} is a {kind}'s; correct one of them")
    return replace(row, values=values)


def parse_expiry(value: Any) -> date | float:
    return date_in(value) or parse_time(value)


def _years_in_days(value: Any) -> float:
    return Range(0, 365 * MAX_YEARS).number(value) / 365


def _side(value: Any) -> int:
    if side := _SIDES.get(squashed(str(value))):
        return side
    raise InputError(f"{display(value)} is not a type of option; write call or put")
