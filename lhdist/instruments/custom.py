"""A payoff that the user writes as a function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.instruments.base import Payoff, Sample
from lhdist.instruments.conditional import spot_controls
from lhdist.instruments.paths import QUANTITIES, Paths, PricingContext
from lhdist.instruments.terms import Instrument


@dataclass(frozen=True)
class CustomPayoff:
    """Pays `function(paths)`, one number for each path, at the last of its `times`.

    The function may read `paths.spot(t)`, `paths.variance(t)`, `paths.integrated_variance(t)`,
    `paths.driver(t)` and `paths.vix(t)` at time 0 and at its times, which are in years.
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
        times = tuple(self.times)
        return Instrument(self.id, "custom", times[-1], quantity=self.quantity, fixings=times)

    def cash(self, paths: Paths) -> Floats:
        cash = np.asarray(self.function(paths), float)
        if cash.shape != (len(paths),) or not np.isfinite(cash).all():
            fault = "NaN or infinity" if cash.shape == (len(paths),) else f"shape {cash.shape}"
            raise InputError(
                f"payoff {self.id!r} returned {fault}. "
                f"Return one finite number for each path: shape ({len(paths)},)."
            )
        return cash


class Custom(Payoff):
    def __init__(self, payoff: CustomPayoff, context: PricingContext) -> None:
        super().__init__([payoff.terms], context)
        self._cash = payoff.cash

    def needs(self) -> set[str]:
        return set(QUANTITIES)

    def sample(self, paths: Paths) -> Sample:
        market, expiry = paths.context.market, self.terms.expiry
        controls = spot_controls(paths, expiry, paths.spot(expiry) - market.forward(expiry))
        discount = float(market.discount(expiry))
        return Sample(lambda _: self._cash(paths)[None], discount, controls)
