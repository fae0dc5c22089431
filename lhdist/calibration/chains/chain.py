"""One day's option chain as arrays, before any quote is dropped."""

from dataclasses import dataclass, field
from datetime import date

from lhdist.arrays import Floats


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
    spot
        The table's own spot.
    in_vols
        Whether `bid` and `ask` are vols.
    has_spread
        Whether the table gives a bid and an ask.
    vendor_forwards
        Whether `forward` is a vendor's estimate, which parity improves on.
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
    spot: float | None
    in_vols: bool
    has_spread: bool
    vendor_forwards: bool
    messages: Messages

    @property
    def name(self) -> str:
        return self.messages.name
