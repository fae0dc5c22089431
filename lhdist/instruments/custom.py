"""Payoffs that the user writes as Python functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.instruments.base import NO_SIDE, CashFlow, Payoff
from lhdist.instruments.paths import QUANTITIES, Paths
from lhdist.instruments.terms import Instrument


@dataclass(frozen=True)
class CustomPayoff:
    """A payoff of your own, which pays `function(paths)` at the last of its `times`.

    Parameters
    ----------
    id : str
        The label of its row in the results.
    function : callable
        Takes a `lhdist.Paths`, and returns one finite number for each path. It may call
        `paths.spot(t)`, `paths.variance(t)`, `paths.integrated_variance(t)`, `paths.driver(t)`
        and `paths.vix(t)`, where `t` is 0, one of the `times`, or a list of those.
    times : sequence of float
        The times at which the function observes the paths, in years.
    quantity : float, default 1
        The number of units held, which weights the payoff in the book's total.

    Examples
    --------
    >>> straddle = lhdist.CustomPayoff("straddle", lambda paths: abs(paths.spot(1) - 100), [1])
    >>> lhdist.price("run.zarr", payoffs=[straddle])["id"].item()
    'straddle'
    """

    id: str
    function: Callable[[Paths], ArrayLike]
    times: Sequence[float]
    quantity: float = 1.0

    def __post_init__(self) -> None:
        try:
            times = tuple(sorted(np.array(self.times, float).ravel().tolist()))
        except (TypeError, ValueError):
            times = ()
        if not (times and times[-1] > 0 and all(0 <= time <= 100 for time in times)):
            raise InputError(
                f"payoff {self.id!r}: times = {self.times!r} can't be used. "
                "Give a list of times in years, from 0 to 100, such as [0.5, 1.0]."
            )
        object.__setattr__(self, "times", times)

    @property
    def terms(self) -> Instrument:
        """The payoff as a row of a book."""
        return CustomTerms(self.id, self.times, self.quantity).terms

    def cash(self, paths: Paths) -> Floats:
        """Call the function, and check that it returns one finite number for each path."""
        cash = np.asarray(self.function(paths), float)
        if cash.shape != (len(paths),) or not np.isfinite(cash).all():
            found = "NaN or infinity" if cash.shape == (len(paths),) else f"shape {cash.shape}"
            raise InputError(
                f"payoff {self.id!r} returned {found}. "
                f"Return one finite number for each path: shape ({len(paths)},)."
            )
        return cash


@dataclass(frozen=True)
class CustomTerms:
    """A custom payoff without its function, which is enough to read its stored sums."""

    id: str
    times: Sequence[float]
    quantity: float

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "CustomTerms":
        """Read an entry of a result's `custom_payoffs` attribute."""
        return cls(entry["id"], entry["times"], entry["quantity"])

    @property
    def terms(self) -> Instrument:
        """The payoff as a row of a book."""
        times = tuple(self.times)
        return Instrument(self.id, "custom", times[-1], quantity=self.quantity, fixings=times)


class Custom(Payoff):
    """Adapts a user's function to the interface of the built-in payoffs."""

    types = MappingProxyType({"custom": NO_SIDE})

    def __init__(self, payoff: CustomPayoff | CustomTerms) -> None:
        super().__init__([payoff.terms])
        self._payoff = payoff

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        if isinstance(self._payoff, CustomTerms):
            raise InputError(
                f"payoff {self.terms.id!r} is a function of your own, which a store doesn't "
                "keep. Run your script again to price it."
            )
        return [CashFlow(self.terms.expiry, self._payoff.cash(paths))]

    def needs(self) -> set[str]:
        return set(QUANTITIES)
