"""The law of the spot S, given the paths of its variance V.

With X for the integral of V, and Z for the integral of √V dW, where W drives the variance,

    S = forward · exp(ρZ - X/2 + √(1 - ρ²) B(X))

where B is a Brownian motion of its own. Estimators may rely on two things that follow from this.
Given X and Z, the spot is lognormal and its returns over separate periods are independent. And its
*growth*, which is S over the forward, doesn't depend on the market, so the paths under another
spot or other rates are the same ones rescaled.

Jumps add -ΛJ - C(-Λ)X to the exponent, and a floor adds its integral to the variance of the last
term. Both facts still hold, if "given X and Z" is read as given all of the `Drivers`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats, Ints
from lhdist.model.bridge import no_touch
from lhdist.model.grid import locate
from lhdist.model.jumps import Jumps

LEAST_X = 1e-30

_MOST_CORRELATION = 0.995
_STEPS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Drivers:
    """What the spot's law is conditioned on, as totals from time 0 or as increments.

    `jumps` is -ΛJ, the sum of the log-spot's jumps less its mean, and `floor` is the integral of
    the floor. Each is None if the model lacks it. All four broadcast together.
    """

    x: Floats
    z: Floats
    jumps: Floats | None = None
    floor: Floats | None = None

    def map(self, change: Callable[[Floats], Floats]) -> "Drivers":
        """Return the drivers with the same change made to each."""
        arrays = (None if each is None else change(each) for each in (self.jumps, self.floor))
        return Drivers(change(self.x), change(self.z), *arrays)

    def since(self, start: "Drivers") -> "Drivers":
        """Return the increments from earlier totals."""
        pairs = (self.jumps, start.jumps), (self.floor, start.floor)
        others = (None if now is None or then is None else now - then for now, then in pairs)
        return Drivers(self.x - start.x, self.z - start.z, *others)


@dataclass(frozen=True)
class SpotLaw:
    """The spot's law for a correlation ρ.

    `floor_share` is the least share that the floor has, on average, of the Brownian variance.
    """

    rho: float
    jumps: Jumps | None = None
    has_floor: bool = False
    floor_share: float = 0.0

    @property
    def is_wide(self) -> bool:
        """Whether the spot is random enough, given X and Z, for conditioning to smooth a payoff."""
        return abs(self.rho) * (1 - self.floor_share) ** 0.5 <= _MOST_CORRELATION

    def is_uncorrelated(self, log_forwards: Floats) -> bool:
        """Return whether X and Z move the `log_mean` at these forwards by less than rounding."""
        if self.jumps and self.jumps.spot_variance:
            return False
        return bool((log_forwards + self.rho == log_forwards).all())

    def driven(self, z: Floats) -> Floats:
        """Return the part of the log-spot's move that is due to Z."""
        return self.rho * z

    def log_mean(self, log_forward: Floats, given: Drivers) -> Floats:
        """Return the log of the spot's mean, given the drivers."""
        mean = log_forward + self.driven(given.z) - self.rho**2 / 2 * given.x
        return mean + (given.jumps - self.jumps.spot_convexity * given.x) if self.jumps else mean

    def log_variance(self, given: Drivers) -> Floats:
        """Return the variance of the spot's log, given the drivers."""
        return self._plus_floor((1 - self.rho**2) * given.x, given)

    def log_drift(self, given: Drivers) -> Floats:
        """Return what must be added to the log of the growth to give it a mean of zero."""
        multiple = 0.5 + self.jumps.spot_convexity if self.jumps else 0.5
        return self._plus_floor(multiple * given.x, given, 0.5)

    def expected_squares(self, given: Drivers) -> Floats:
        """Return X and the floor, and the mean of the squared jumps that so much X brings.

        That has the mean of the spot's realised variance. Without jumps, it is that variance.
        """
        return self._plus_floor(
            (1 + self.jumps.spot_variance) * given.x if self.jumps else given.x, given
        )

    def _plus_floor(self, values: Floats, given: Drivers, share: float = 1.0) -> Floats:
        if not self.has_floor:
            return values
        assert given.floor is not None
        return values + share * given.floor

    def sample_growth(self, totals: Drivers, rng: Generator) -> Floats:
        """Sample the growth, as [time, path], given the drivers at times that start with 0."""
        total_x, total_z = totals.x, totals.z
        growth, own_part = np.empty_like(total_x), np.zeros(total_x.shape[1])
        growth[0] = 1.0
        for time, row in enumerate(growth[1:], start=1):
            spread = (1 - self.rho**2) * (total_x[time] - total_x[time - 1])
            if totals.floor is not None:
                step = max(totals.floor[time, 0] - totals.floor[time - 1, 0], 0.0)
                spread += step
                own_part -= step / 2
            np.sqrt(spread, out=spread)
            spread *= rng.standard_normal(out=row)
            own_part += spread
            np.multiply(total_z[time], self.rho, out=row)
            row -= np.multiply(total_x[time], 0.5, out=spread)
            row += own_part
            if self.jumps and totals.jumps is not None:
                row += totals.jumps[time] - self.jumps.spot_convexity * total_x[time]
            np.exp(row, out=row)
        return growth

    def sample_steps(
        self, x: Floats, z: Floats, marks: Ints, growth: Floats, rng: Generator
    ) -> Floats:
        """Sample the log of the growth at time 0 and after each step, as [time, path].

        `x` and `z` are the steps' increments. The `growth` is known at the positions `marks`.
        The model must have no jumps and no floor.
        """
        free, known = np.zeros((len(x) + 1, x.shape[1]), x.dtype), set(marks.tolist())
        for step, moves in enumerate(free[1:]):
            if not known >= {step, step + 1}:
                rng.standard_normal(out=moves, dtype=moves.dtype)
                moves *= np.sqrt((1 - self.rho**2) * x[step])
                moves += self.driven(z[step]) - x[step] / 2
            moves += free[step]
        return _pinned(free, x, marks, growth)

    def survival(self, steps: "StepPaths", log_barrier: Floats, side: int, marks: Ints) -> Floats:
        """Return the probability that a barrier above (side 1) or below (side -1) is not touched.

        It is watched from the first of the positions `marks`, and the result is [mark, path].
        `log_barrier` is the log of the barrier over the forward, at each of the steps' times.
        """
        first, log_growth = int(marks[0]), steps.log_growth
        levels = log_barrier.astype(log_growth.dtype)[:, None]
        untouched = np.empty((marks[-1] + 1 - first, log_growth.shape[1]))
        untouched[0] = side * (levels[first] - log_growth[first]) > 0
        for start in range(first, marks[-1], _STEPS_AT_ONCE):
            end = min(start + _STEPS_AT_ONCE, marks[-1])
            distance = side * (levels[start : end + 1] - log_growth[start : end + 1])
            distance *= untouched[start - first] > 0
            x, inverse_levels = steps.x[start:end], steps.inverse_levels[start:end]
            chances = no_touch(distance[:-1], distance[1:], x, inverse_levels, -side * self.rho)
            for row, chance in enumerate(chances, start - first):
                np.multiply(untouched[row], chance, out=untouched[row + 1])
        return untouched[marks - first]


@dataclass(frozen=True, eq=False)
class StepPaths:
    """A block's paths on the simulation's own steps, in single precision to save memory.

    Attributes
    ----------
    times
        Time 0 and the end of each step.
    log_growth
        The log of the spot over its forward, as [time, path].
    x, inverse_levels
        Each step's X, which is positive, and its β/α, as [step, path]. See `lhdist.model.bridge`.
    """

    times: Floats
    log_growth: Floats
    x: Floats
    inverse_levels: Floats

    @classmethod
    def flat(cls, times: Floats, paths: int) -> "StepPaths":
        """Return paths that have no variance."""
        zeros = np.zeros((times.size, paths))
        return cls(times, zeros, zeros[1:] + LEAST_X, zeros[1:])

    def through(self, times: Floats, growth: Floats) -> "StepPaths":
        """Return the paths with another growth, [time, path], at some times that start with 0."""
        marks = locate(self.times, times)
        return replace(self, log_growth=_pinned(self.log_growth.copy(), self.x, marks, growth))


def _pinned(log_growth: Floats, x: Floats, marks: Ints, growth: Floats) -> Floats:
    """Shift paths in place so that they have this `growth` at the positions `marks`.

    Between two marks, the shift is linear in X. That turns a Brownian motion into its bridge.
    """
    shifts = (np.log(growth.clip(1e-300)) - log_growth[marks]).astype(log_growth.dtype)
    for start, end, before, after in zip(marks, marks[1:], shifts, shifts[1:], strict=False):
        elapsed = x[start:end].copy()
        for earlier, row in pairwise(elapsed):  # NumPy's cumsum is far slower along this axis.
            row += earlier
        elapsed /= elapsed[-1].copy()
        log_growth[start + 1 : end + 1] += before + elapsed * (after - before)
    return log_growth
