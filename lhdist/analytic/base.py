"""What the exact pricers share: values with an error, and strips of instruments."""

from dataclasses import dataclass

from lhdist.arrays import Floats, Ints
from lhdist.instruments.terms import Instrument
from lhdist.model.heston import LiftedHeston
from lhdist.model.market import Market


@dataclass(frozen=True, eq=False)
class ValueWithError:
    """Values and their absolute errors. Both are NaN where a computation failed."""

    values: Floats
    errors: Floats

    def scaled(self, factor: float | Floats) -> "ValueWithError":
        return ValueWithError(self.values * factor, self.errors * factor)


@dataclass(frozen=True, eq=False)
class Strip:
    """Instruments that share the dates in `terms`, apart from their `expiries`.

    A side is 1 for a call, -1 for a put and 0 for a future or a swap. The expiries differ only
    for a pricer that spans expiries.
    """

    model: LiftedHeston
    market: Market
    vix_window: float
    terms: Instrument
    expiries: Floats
    strikes: Floats
    sides: Ints

    @property
    def discounts(self) -> Floats:
        return self.market.discount(self.expiries)
