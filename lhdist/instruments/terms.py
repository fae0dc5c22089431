"""The terms of one contract."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Instrument:
    """One row of a book. Times are in years, and a field that the type has no use for is empty."""

    id: str
    type: str
    expiry: float
    strike: float | None = None
    quantity: float = 1.0
    fixings: tuple[float, ...] = ()
    average: str | None = None
    barrier: float | None = None
    direction: str | None = None
    knock: str | None = None
    monitoring: tuple[float, ...] = ()
    start: float | None = None

    @property
    def dates(self) -> tuple[float, ...]:
        """Every time at which the payoff looks at a path."""
        start = () if self.start is None else (self.start,)
        return (*start, *self.fixings, *self.monitoring, self.expiry)

    @property
    def side(self) -> int:
        """1 for a call, -1 for a put, and 0 for a future or a swap."""
        return self.type.endswith("call") - self.type.endswith("put")
