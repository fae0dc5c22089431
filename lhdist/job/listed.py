"""A book's row of a listed option, whose symbol may stand for its type, expiry and strike."""

import math
from datetime import date
from typing import Any

from lhdist.parsing.context import Row, display
from lhdist.parsing.symbols import Contract, contract_in, not_a_symbol
from lhdist.parsing.underlyings import as_text
from lhdist.parsing.values import squashed

_OTHER_SIDE = {"call": ("put", "p", "vixput"), "put": ("call", "c", "vixcall")}
_ANY_OPTION = ("", "opt", "option", "options")


def with_symbol_terms(row: Row) -> Row:
    """Return the row with the terms that it lacks taken from its symbol. Its own come first."""
    values = dict(row.values)
    symbol = values.pop("contract", None)
    contract = None if symbol is None else contract_in(as_text(symbol))
    if contract is None:
        if symbol is not None and not {"type", "expiry"} <= values.keys():
            remedy = "give the row a type and an expiry, or leave it out with where"
            row.add_error("symbol", f"{not_a_symbol(symbol)}; {remedy}")
        return row.with_values(values)
    if squashed(as_text(values.get("type", ""))) in _ANY_OPTION:
        values["type"] = contract.kind
    _warn_of_conflict(row, contract)
    if (
        "expiry" not in values
        and contract.is_american
        and values.keys().isdisjoint(("exercise", "exercise_style"))
    ):
        row.context.warn_of_row(
            row.place,
            "an option with this symbol is probably American, but it is priced as a European one; "
            "add a column exercise_style that says which it is",
        )
    terms: dict[str, Any] = {"expiry": contract.expiry, "root": contract.root}
    if squashed(as_text(values["type"])) in (*_OTHER_SIDE["call"], *_OTHER_SIDE["put"]):
        terms["strike"] = contract.strike
    if "expiry" not in values:
        terms["id"] = " ".join(as_text(symbol).split())
    if contract.multiplier and "multiplier" not in values:
        terms["multiplier"] = contract.multiplier
        row.context.remark(
            row.place.rpartition(", ")[0],
            f"positions are multiplied by the {display(contract.multiplier)} in their symbols",
        )
    return row.with_values(terms | values)


def _warn_of_conflict(row: Row, contract: Contract) -> None:
    expiry, kind = row.values.get("expiry"), squashed(as_text(row.values.get("type", "")))
    is_other_day = isinstance(expiry, date) and abs((expiry - contract.expiry).days) > 2
    strike = row.values.get("strike")  # It may be in thousandths, in the row or in the symbol.
    is_other_strike = isinstance(strike, int | float) and not any(
        math.isclose(strike, scale * contract.strike) for scale in (1, 1000)
    )
    if is_other_day or is_other_strike or kind in _OTHER_SIDE[contract.kind]:
        row.context.warn_of_row(
            row.place,
            "the symbol has other terms than the row's own, which are read; correct one",
        )
