"""What a payoff is given: a block of paths, and the context in which they were simulated.

Throughout this package, S is the spot and V its variance. X is the integral of V, and Z is the
integral of √V dW, where the Brownian motion W drives the variance.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.errors import InputError
from lhdist.instruments.terms import Instrument
from lhdist.model.grid import SAME_TIME, locate
from lhdist.model.heston import LiftedHeston
from lhdist.model.leverage import LEVERED_VARIANCE, PURE_GROWTH, STALE_GROWTH
from lhdist.model.market import Market
from lhdist.model.shock import Clock
from lhdist.model.spot import Drivers, SpotLaw, StepPaths

T = TypeVar("T")

QUANTITIES = ("spot", "variance", "integrated_variance", "driver", "vix")

JUMPS = "jumps"
"""One more quantity, which goes with the "driver" if the model has jumps. See `Drivers`."""

NO_LEVERED_VIX = (
    "in a model with a leverage function, the VIX is not known. Leave out model.leverage, and for "
    "a model that matches the VIX too, calibrate with --jumps."
)

STEPS = "steps"
"""The name by which a payoff asks for `Paths.steps`, as it asks for one of the `QUANTITIES`."""


@dataclass(frozen=True, eq=False)
class PricingContext:
    """Everything that a payoff may use apart from the paths.

    Attributes
    ----------
    times
        The observed times, in years.
    market
        The spot, and the rate and dividend curves.
    means
        E[X] and E[VIX²] at the observed times. Each is present only if it is known exactly under
        the scheme.
    variance_reduction
        Whether payoffs should use conditioning, put-call parity and control variates.
    moment_explosion_time
        The first observed time at which E[S³] is infinite. From then on, the standard error of a
        payoff that grows with the spot is unreliable.
    model
        The model from which the paths are drawn.
    european_prices
        For each option with early exercise, the exact price of its European counterpart, or NaN.
    paid_today
        What one unit pays today, for each trade that may pay anything.
    exercise_rules
        The coefficients of each `ExerciseRule`, by the key of its schedule.
    clock
        The time to which the variance was simulated, for each observed time. The two differ only
        on the paths of the time decay.
    uses_price_controls
        Whether a sample's `price_controls` are used. They need X and Z, and `lhdist.version`
        says which stores and schemes do without them.
    measures_step_bias
        Whether a leverage function's step bias is priced in the place of its effect.
    """

    times: Floats
    market: Market
    means: Mapping[str, Floats]
    variance_reduction: bool
    moment_explosion_time: float = np.inf
    model: LiftedHeston = field(kw_only=True)
    european_prices: Mapping[Instrument, float] = field(default_factory=dict)
    paid_today: Mapping[Instrument, float] = field(default_factory=dict)
    exercise_rules: Mapping[str, Floats] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    uses_price_controls: bool = True
    measures_step_bias: bool = False

    @property
    def spot_law(self) -> SpotLaw:
        return self.model.spot_law

    @property
    def rho(self) -> float:
        """The correlation between the spot and its variance, which users' payoffs may read."""
        return self.model.rho

    def index(self, time: ArrayLike) -> Ints:
        """Return the position of a time, or of each of several, among the observed times."""
        if isinstance(time, float) and time in self._positions:
            return self._positions[time]
        index = locate(self.times, time)
        if (index < 0).any():
            raise InputError(
                f"a payoff asks for time {time!r}, which is not observed. Add it to "
                f"simulation.observe; the observed times are {self.times.round(6).tolist()}."
            )
        return index

    @cached_property
    def _positions(self) -> dict[float, Ints]:
        """A shortcut for the usual case, in which one time is asked for exactly."""
        return {time: np.array(position) for position, time in enumerate(self.times.tolist())}

    def at(self, positions: Ints) -> "PricingContext":
        """Return the context for paths that hold only the times at these positions."""
        means = {name: values[positions] for name, values in self.means.items()}
        return replace(self, times=self.times[positions], means=means)

    def mean(self, name: str, time: float) -> float | None:
        """Return one of the exact `means`, or None if it isn't known."""
        return float(self.means[name][self.index(time)]) if name in self.means else None

    def spot_deviation(self, time: float) -> float:
        """Return about the standard deviation of the log-spot at a time, from 1e-5 up to 1."""
        return float(np.sqrt(np.clip(self.model.swap_variance.integral(time), 1e-10, 1.0)))

    def has_heavy_tail(self, time: float) -> bool:
        """Return whether E[S³] is infinite at this time."""
        return time >= self.moment_explosion_time - SAME_TIME


@dataclass(frozen=True, eq=False)
class Paths:
    """One block of simulated paths.

    Each of the five quantities is a method. Given a time in years, it returns one value for each
    path. Given a list of times, it returns an array of shape [time, path].

    `floor_bias` is the amount by which flooring at zero raised this block's mean of X and of
    VIX², at each time. `steps` holds the paths on the simulation's own steps, if a continuous
    barrier needs them.

    Examples
    --------
    lhdist passes a block to the function of a `CustomPayoff`. You never create one yourself.

    >>> def best_of_two(paths: lhdist.Paths):
    ...     return paths.spot([0.5, 1.0]).max(axis=0)
    >>> lookback = lhdist.CustomPayoff("lookback", best_of_two, [0.5, 1.0])
    >>> lhdist.price("run.zarr", payoffs=[lookback])["price"].item() > 100
    True
    """

    context: PricingContext
    values: Mapping[str, Floats]
    floor_bias: Mapping[str, Floats] = field(default_factory=dict)
    steps: StepPaths | None = None

    @classmethod
    def flat(cls, context: PricingContext, count: int) -> "Paths":
        """Return a block of `count` paths that have no variance, and stay at today's close."""
        zeros = np.zeros((context.times.size, count))
        values = dict.fromkeys((*QUANTITIES, JUMPS, LEVERED_VARIANCE), zeros)
        values |= dict.fromkeys((PURE_GROWTH, STALE_GROWTH), zeros + 1)
        values |= {"spot": zeros + context.market.close}
        return cls(context, values, steps=StepPaths.flat(context.times, count))

    def __len__(self) -> int:
        return next(iter(self.values.values())).shape[-1]

    def spot(self, time: ArrayLike) -> Floats:
        """Return the spot, S. At time 0 it is today's close, which a Greek's bump leaves alone.

        Parameters
        ----------
        time : float or list of float
            One or more observed times, in years.

        Returns
        -------
        numpy.ndarray
            Shape [path] for one time, and [time, path] for a list.
        """
        return self._at("spot", time)

    def variance(self, time: ArrayLike) -> Floats:
        """Return the instantaneous variance, V. It leaves out any leverage function.

        Parameters
        ----------
        time : float or list of float
            One or more observed times, in years.

        Returns
        -------
        numpy.ndarray
            Shape [path] for one time, and [time, path] for a list.
        """
        return self._at("variance", time)

    def integrated_variance(self, time: ArrayLike) -> Floats:
        """Return X, the integral of V from time 0. It leaves out any jumps and any floor.

        Under a leverage function L, a payoff gets the spot's own variance, the integral of L² V.

        Parameters
        ----------
        time : float or list of float
            One or more observed times, in years.

        Returns
        -------
        numpy.ndarray
            Shape [path] for one time, and [time, path] for a list.
        """
        return self._at("integrated_variance", time)

    def driver(self, time: ArrayLike) -> Floats:
        """Return Z, the integral of √V dW from time 0.

        Parameters
        ----------
        time : float or list of float
            One or more observed times, in years.

        Returns
        -------
        numpy.ndarray
            Shape [path] for one time, and [time, path] for a list.
        """
        return self._at("driver", time)

    def vix(self, time: ArrayLike) -> Floats:
        """Return the VIX, in index points.

        Parameters
        ----------
        time : float or list of float
            One or more observed times, in years.

        Returns
        -------
        numpy.ndarray
            Shape [path] for one time, and [time, path] for a list.
        """
        if self.context.model.leverage:
            raise InputError(f"a payoff reads paths.vix, but {NO_LEVERED_VIX}")
        return self._at("vix", time)

    @cached_property
    def _shared(self) -> dict[Hashable, Any]:
        """What `shared` has computed on this block."""
        return {}

    def _at(self, name: str, time: ArrayLike) -> Floats:
        return np.take(self.values[name], self.context.index(time), axis=0)


def shared(compute: Callable[..., T], paths: Paths, *arguments: Hashable) -> T:
    """Return `compute(paths, *arguments)`, which is kept for as long as the block is."""
    if (key := (compute, arguments)) not in paths._shared:
        paths._shared[key] = compute(paths, *arguments)
    return paths._shared[key]


def in_market(paths: Paths, market: Market, with_spot: bool = True) -> Paths:
    """Return the paths that the same draws give in another market. Only the spot differs."""
    context, values = paths.context, dict(paths.values)
    if with_spot and "spot" in values:
        ratio = market.forward(context.times) / context.market.forward(context.times)
        values["spot"] = values["spot"] * ratio[:, None]
    return replace(paths, context=replace(context, market=market), values=values)


def with_jumps(names: Iterable[str], model: LiftedHeston) -> tuple[str, ...]:
    """Return the names of some quantities, and those of any jumps or twins that go with them."""
    names = tuple(names)
    if model.leverage:
        beside = {"spot": PURE_GROWTH, "integrated_variance": LEVERED_VARIANCE}
        return (*names, *(beside[name] for name in names if name in beside))
    return (*names, JUMPS) if model.jumps and "driver" in names else names


def drivers(paths: Paths, time: ArrayLike) -> Drivers:
    """Return what the spot's law is conditioned on, at one time or at several."""
    context = paths.context
    jumps = paths._at(JUMPS, time) if context.model.jumps else None
    floor = floor_integral(context, time)[..., None] if context.model.floor else None
    return Drivers(paths.integrated_variance(time), paths.driver(time), jumps, floor)


def drivers_on_dates(paths: Paths, times: Floats) -> Drivers:
    """Return the same on each path at that path's own time."""
    context = paths.context
    x, z, *jumps = on_dates(
        paths, times, *with_jumps(("integrated_variance", "driver"), context.model)
    )
    floor = floor_integral(context, times) if context.model.floor else None
    return Drivers(x, z, jumps[0] if jumps else None, floor)


def floor_integral(context: PricingContext, time: ArrayLike) -> Floats:
    """Return the integral of the model's floor, up to where an observed time was simulated."""
    return context.model.floor_integral(context.clock(context.times))[context.index(time)]


def on_dates(paths: Paths, times: Floats, *names: str) -> list[Floats]:
    """Return some quantities on each path at that path's own time."""
    places = paths.context.index(times), np.arange(times.size)
    return [paths.values[name][places] for name in names]
