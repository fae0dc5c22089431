"""What a payoff sees: a block of paths, and the context in which they were drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.errors import InputError
from lhdist.model.grid import SAME_TIME, locate
from lhdist.model.market import Market

QUANTITIES = ("spot", "variance", "integrated_variance", "driver", "vix")


@dataclass(frozen=True, eq=False)
class PricingContext:
    """All that a payoff may know beside the paths.

    `means` holds, at the observed `times`, those of E[X] and E[VIX²] that the scheme has exactly.
    From the time `moment_explosion_time` on, the spot is too heavy-tailed to average: E[S³] is infinite.
    """

    times: Floats
    market: Market
    rho: float
    means: Mapping[str, Floats]
    variance_reduction: bool
    moment_explosion_time: float = np.inf

    def index(self, time: ArrayLike) -> Ints:
        index = locate(self.times, time)
        if (index < 0).any():
            raise InputError(
                f"a payoff asks for time {time!r}, which is not observed. Add it to "
                f"simulation.observe; the observed times are {self.times.round(6).tolist()}."
            )
        return index

    def at(self, positions: Ints) -> "PricingContext":
        """The context of paths that hold only some of the times."""
        means = {name: values[positions] for name, values in self.means.items()}
        return replace(self, times=self.times[positions], means=means)

    def mean(self, name: str, time: float) -> float | None:
        return float(self.means[name][self.index(time)]) if name in self.means else None

    def has_heavy_tail(self, time: float) -> bool:
        return time >= self.moment_explosion_time - SAME_TIME


@dataclass(frozen=True, eq=False)
class Paths:
    """One block of paths. Each accessor gives [path] for a time, and [time, path] for a list."""

    context: PricingContext
    values: Mapping[str, Floats]
    floor_bias: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return next(iter(self.values.values())).shape[-1]

    def spot(self, time: ArrayLike) -> Floats:
        return self._at("spot", time)

    def variance(self, time: ArrayLike) -> Floats:
        return self._at("variance", time)

    def integrated_variance(self, time: ArrayLike) -> Floats:
        """X, the integral of V from time 0."""
        return self._at("integrated_variance", time)

    def driver(self, time: ArrayLike) -> Floats:
        """Z, the integral of √V dW from time 0."""
        return self._at("driver", time)

    def vix(self, time: ArrayLike) -> Floats:
        """In index points."""
        return self._at("vix", time)

    def centred(self, name: str, values: Floats, time: float) -> Floats | None:
        """X or VIX² less its exact mean, if known, and less what floors added to this block."""
        mean = self.context.mean(name, time)
        if mean is None:
            return None
        floor_bias = (
            self.floor_bias[name][self.context.index(time)] if name in self.floor_bias else 0.0
        )
        return values - (mean + floor_bias)

    def _at(self, name: str, time: ArrayLike) -> Floats:
        return np.take(self.values[name], self.context.index(time), axis=0)
