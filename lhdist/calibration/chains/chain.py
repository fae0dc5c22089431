"""One day's option chain as arrays, before any quote is dropped."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.errors import InputError


@dataclass
class Messages:
    """Notes say how the quotes were understood. Warnings are for the user to act on."""

    name: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.name}: {text}")


@dataclass(frozen=True, eq=False)
class Chain:
    """Each array has one entry for each option, which is NaN where the table gives no value.

    Attributes
    ----------
    valuation_date
        The day of the quotes, if it is known.
    expiry
        Years from the close of that day. It is 0 or less for an option that has expired.
    strike
        In the units of the underlying.
    side
        1 for a call, -1 for a put, and 0 for a vol that has no type.
    bid, ask
        Prices or vols. A table with one value for each option gives it as both.
    forward, discount, dividend
        The table's own forward, discount factor and dividend yield.
    weight
        The table's own weight, or else 1.
    age
        The days from the option's last trade to the latest trade in the table.
    spot
        The table's own spot.
    in_vols
        Whether `bid` and `ask` are vols.
    has_spread
        Whether the table gives a bid and an ask.
    vendor_forwards
        Whether `forward` is a vendor's estimate, which parity improves on.
    on_vix
        Whether the options are on the VIX, whose futures need not lie near each other.
    messages
        What has come up so far. Later steps add to it.
    """

    valuation_date: date | None
    expiry: Floats
    strike: Floats
    side: Floats
    bid: Floats
    ask: Floats
    forward: Floats
    discount: Floats
    dividend: Floats
    weight: Floats
    age: Floats
    spot: float | None
    in_vols: bool
    has_spread: bool
    vendor_forwards: bool
    on_vix: bool
    messages: Messages

    @property
    def name(self) -> str:
        return self.messages.name

    def joined(self, other: "Chain") -> "Chain":
        """Return one chain with the options of both, as from a file for each expiry."""
        if np.isin(other.expiry, self.expiry).any():
            raise InputError(
                f"{other.name}: {self.name} is dated {self.valuation_date} too, and has the same "
                "expiry. Tables of one day must have different expiries, and tables of several "
                "days must each have their own date"
            )
        if (self.in_vols, self.has_spread) != (other.in_vols, other.has_spread):
            raise InputError(
                f"{other.name}: {self.name} is of the same day, but has another kind of quote. "
                "Give both tables the same columns"
            )
        arrays: dict[str, Any] = {
            key: np.append(values, getattr(other, key))
            for key, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        first, second = self.messages, other.messages
        name = f"{first.name.removesuffix(' and others')} and others"
        messages = Messages(name, first.notes + second.notes, first.warnings + second.warnings)
        return replace(self, **arrays, spot=self.spot or other.spot, messages=messages)
