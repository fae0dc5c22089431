"""The columns that a trading system adds to a book: side, multiplier, underlying and so on.

Each is either folded into the instrument's own terms, or checked to be the same in every row.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.registry import PAYOFFS
from lhdist.instruments.terms import Instrument
from lhdist.job.contracts import parse_type
from lhdist.job.listed import with_symbol_terms
from lhdist.job.settlement import MORNING, listed_terms
from lhdist.limits import MAX_AMOUNT
from lhdist.parsing.columns import Column
from lhdist.parsing.context import ParseContext, Row, display
from lhdist.parsing.symbols import contract_in
from lhdist.parsing.underlyings import (
    CURRENCY,
    UNDERLYING,
    are_tickers,
    as_text,
    bare_ticker,
    check_single,
    is_vix,
)
from lhdist.parsing.values import Range, meanings, parse_number, squashed

_SIGNS = {
    **dict.fromkeys(("buy", "b", "bought", "bot", "long", "l", "1", "+1", "1.0"), 1),
    **dict.fromkeys(("buytoopen", "buytoclose", "bto", "btc"), 1),
    **dict.fromkeys(("sell", "s", "sold", "sld", "short", "sellshort", "-1", "-1.0"), -1),
    **dict.fromkeys(("selltoopen", "selltoclose", "sto", "stc"), -1),
}
_STYLES = {
    **dict.fromkeys(("european", "euro", "eur", "eu", "e"), "european"),
    **dict.fromkeys(("american", "amer", "a"), "american"),
    **dict.fromkeys(("bermudan", "bermuda"), "bermudan"),
}
_IF_BLANK = {"side": "the size keeps its own sign", "multiplier": "it is taken as 1"}
_MULTIPLIER = Range(0, MAX_AMOUNT, above=True)

_COLUMNS = {
    "side": Column(
        "word",
        ("buy/sell", "buy_sell", "b/s", "long/short", "long_short", "l/s", "trade_side"),
        ("action", "position", "direction", "trade_direction", "transaction", "bs", "trade_type"),
        lambda cells: any(word.isalpha() and word in _SIGNS for word in map(squashed, cells)),
    ),
    "multiplier": Column(
        "number",
        ("contract_multiplier", "mult", "lot_size", "point_value"),
        ("contract_size",),  # Yahoo has the word REGULAR there.
        lambda cells: any(map(meanings, cells)),
    ),
    "contract": Column(
        "word",
        ("contract_symbol", "contract_name", "option_symbol", "occ_symbol"),
        ("symbol", "ticker", "local_symbol", "instrument", "instrument_name", "security", "option"),
        lambda cells: any(map(contract_in, cells)),
    ),
    "root": Column("word", ("option_root",), ("root", "trading_class"), are_tickers),
    "underlying": UNDERLYING,
    "currency": CURRENCY,
    MORNING: Column(
        "word",
        ("am/pm",),
        ("settlement", "settlement_time", "settlement_type", "settlement_style"),
        lambda cells: any(squashed(cell).replace(".", "") in ("am", "pm") for cell in cells),
    ),
}


def trade_columns() -> dict[str, Column]:
    """Return the columns that describe a trade and are not fields of `Instrument`."""
    declared = Instrument.declared_terms()
    style = Column(
        "word",
        ("exercise_type", "option_style"),
        tuple(name for name in ("exercise", "style") if name not in declared),
        lambda cells: any(map(_style, cells)),
    )
    columns = {**_COLUMNS, "exercise_style": style}
    return {name: column for name, column in columns.items() if name not in declared}


def fold_trade_columns(rows: Iterable[Row], name: str, context: ParseContext) -> Iterator[Row]:
    """Yield the rows with only an instrument's own terms. `name` is the book's name."""
    seen: dict[str, dict[str, None]] = {"underlying": {}, "currency": {}}
    sales: dict[bool, str] = {}
    first: dict[tuple[str, bool], str] = {}  # the first row with a field, and the first without
    columns = trade_columns()
    for row in map(with_symbol_terms, rows):
        given = {field: value for field, value in row.values.items() if field in columns}
        for field in _IF_BLANK:
            first.setdefault((field, field in given), row.place)
        terms = {field: value for field, value in row.values.items() if field not in columns}
        if "root" in given:
            given.setdefault("underlying", given["root"])
        for field in seen.keys() & given.keys():
            seen[field][as_text(given[field])] = None
        if "underlying" in given and is_vix(given["underlying"]):
            terms["type"] = row.take("type", _vix_type)
        if "exercise_style" in given:
            row.take("exercise_style", _apply_style, terms)
        elif _style(terms.get("exercise")):
            row.take("exercise", _apply_style, terms)
        if "side" in given or "multiplier" in given:
            terms["quantity"] = _quantity(row, sales)
        if row.is_valid:
            yield from map(row.with_values, _with_settlement(terms, given))
    for field, meaning in _IF_BLANK.items():
        if (field, True) in first and (field, False) in first:
            context.warn(first[field, False], f"the {field} is blank, so {meaning}; fill it in")
    for field, values in seen.items():
        with context.at(f"{name}, {field}"):
            check_single(field, values)
    if seen["underlying"]:
        context.underlyings[name] = next(iter(seen["underlying"]))


def _with_settlement(terms: dict[str, Any], given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the terms with the row's own time of settlement, or else that of its exchange.

    That depends on the expiry, so a list of expiries gives a set of terms for each.
    """
    terms = terms | ({MORNING: given[MORNING]} if MORNING in given else {})
    root, underlying = (
        bare_ticker(given[k]) if k in given else None for k in ("root", "underlying")
    )
    expiries = terms.get("expiry")
    is_split = (
        underlying and isinstance(expiries, list) and any(isinstance(e, date) for e in expiries)
    )
    for each in [terms | {"expiry": e} for e in terms["expiry"]] if is_split else [terms]:
        with suppress(InputError):  # The type's own error is reported later.
            each.update(listed_terms(each, parse_type(each.get("type")), root, underlying))
        yield each


def _quantity(row: Row, sales: dict[bool, str]) -> float:
    """Return side × size × multiplier.

    `sales` has the place of the first sale so far with a negative size, under True, and of the
    first with a positive size, under False. A book may not have both.
    """
    size = row.take("quantity", parse_number) if "quantity" in row.values else 1.0
    multiplier = row.take("multiplier", _MULTIPLIER.number) if "multiplier" in row.values else 1.0
    sign = row.take("side", _sign) if "side" in row.values else None
    if not size or not multiplier:
        return 0.0
    if sign == 1 and size < 0:
        row.add_error("quantity", f"{display(size)} is a sale, but the side is buy; change one")
    if sign == -1 and "quantity" in row.values:
        sales.setdefault(size < 0, row.place.rpartition(", ")[2])
        if (size < 0 and False in sales) or (size > 0 and True in sales):
            problem = f"this sale's size and that of {sales[size > 0]} have opposite signs"
            row.add_error("quantity", f"{problem}; give all sales the same sign")
    return multiplier * (size if sign is None else sign * abs(size))


def _sign(value: Any) -> int:
    word = as_text(value).replace("−", "-")
    if sign := _SIGNS.get(word) or _SIGNS.get(squashed(word)):
        return sign
    raise InputError(
        f"{display(value)} is not a side; write buy or sell, or list the column in ignore_columns"
    )


def _style(value: Any) -> str | None:
    return _STYLES.get(squashed(value)) if isinstance(value, str) else None


def _apply_style(value: Any, terms: dict[str, Any]) -> None:
    """Set the term `exercise` from an exercise style, such as European or A."""
    style = _style(value)
    if style is None:
        raise InputError(f"{display(value)} is unknown; write European, American or Bermudan")
    if _style(terms.get("exercise")) == style:
        del terms["exercise"]
    if style != "european" and not _takes_exercise(terms.get("type")):
        raise InputError(
            f"{display(value)} can't be priced, since this type has only European exercise. Leave "
            "such rows out with where, or list the column in ignore_columns to price them as "
            "European"
        )
    if style == "bermudan" and "exercise" not in terms:
        raise InputError("a Bermudan option needs its dates; give them in the column exercise")
    if style != "bermudan" and "exercise" in terms:
        exercise = display(terms["exercise"])
        raise InputError(f"{display(value)} contradicts the exercise, {exercise}; change one")
    if style == "american":
        terms["exercise"] = style


def _takes_exercise(type_name: Any) -> bool:
    try:
        payoff = PAYOFFS[parse_type(type_name)]
    except InputError:
        return True  # The type's own error is reported later.
    return "exercise" in (*payoff.required, *payoff.optional)


def _vix_type(value: Any) -> str:
    """Return the type of a row whose underlying is the VIX, where a call is a VIX call."""
    type_name = (
        "future" if squashed(as_text(value)) in ("future", "fut", "f") else parse_type(value)
    )
    if type_name in ("call", "put", "future"):
        return f"vix_{type_name}"
    if not PAYOFFS[type_name].on_vix:
        raise InputError(
            f"{type_name} can't be priced on the VIX, which has only futures, calls and puts; "
            "correct the type or the underlying"
        )
    return type_name
