"""The paths that the same draws give when the spot's volatility is multiplied by m(t).

The multiple m is deterministic, and constant between its knots. A step's X becomes m²X, its Z
becomes mZ, and the martingale in the log-spot is scaled as Z is. The variance itself is simulated
once, so any curve is within reach. A constant m is the model with its forward variance multiplied
by m² and its vol of vol by m.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Floats, Ints
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market
from lhdist.model.spot import StepPaths
from lhdist.model.variance import ForwardVariance


@dataclass(frozen=True)
class VolScaling:
    """The multiple m, which is `multiples[i]` from `starts[i]` on. The first start is 0."""

    starts: tuple[float, ...]
    multiples: tuple[float, ...]

    def __call__(self, time: ArrayLike) -> Floats:
        piece = np.searchsorted(self.starts, np.add(time, SAME_TIME)) - 1
        return np.take(self.multiples, piece)

    def weighted(self, totals: Floats, power: int, times: Floats, rows: Ints) -> Floats:
        """Return the running sum of m^power times the increments of `totals`, at rising `rows`.

        `totals` is [time, path], and its `times` include each start that lies among them.
        """
        marks = times.searchsorted(np.array(self.starts) - SAME_TIME)
        result, ends = totals[rows], np.append(rows.searchsorted(marks), rows.size)
        offset, before = np.zeros_like(totals[0]), 0.0
        for piece, mark in enumerate(marks[marks < times.size]):
            weight = self.multiples[piece] ** power
            offset += (before - weight) * totals[mark]
            part, before = result[ends[piece] : ends[piece + 1]], weight
            part *= weight
            part += offset
        return result


@dataclass(frozen=True, eq=False)
class ScaledVariance:
    """A forward variance curve times m²."""

    curve: ForwardVariance
    scaling: VolScaling

    @property
    def knots(self) -> Floats:
        return np.union1d(self.curve.knots, self.scaling.starts)

    def __call__(self, time: ArrayLike) -> Floats:
        return self.curve(time) * self.scaling(time) ** 2

    def integral(self, time: ArrayLike) -> Floats:
        starts = np.array(self.scaling.starts)
        ends = np.clip(np.asarray(time)[..., None], starts, np.append(starts[1:], np.inf))
        by_piece = self.curve.integral(ends) - self.curve.integral(starts)
        return by_piece @ np.square(self.scaling.multiples)


def moved_context(
    context: PricingContext, market: Market, scaling: VolScaling | None
) -> PricingContext:
    """Return the context of scaled paths in another market. Its model gives only their means."""
    if scaling is None:
        return replace(context, market=market)
    curve = ScaledVariance(context.model.forward_variance, scaling)
    model = replace(context.model, forward_variance=curve)
    return replace(context, market=market, model=model, means={})


class MovablePaths:
    """A block of paths, with what all its moves have in common."""

    def __init__(self, paths: Paths, vix_window: float) -> None:
        self._paths, self._vix_window = paths, vix_window

    def moved(self, market: Market, scaling: VolScaling | None, times: Floats) -> Paths:
        """Return the paths in another market, with their vol scaled, at some of their times.

        Scaled steps are large, so the next call with a scaling overwrites them.
        """
        paths, rows = self._paths, np.unique(self._paths.context.index(times))
        context = moved_context(paths.context.at(rows), market, scaling)
        if scaling is None:
            values = {name: array[rows] for name, array in paths.values.items()}
            if "spot" in values:
                values["spot"] /= paths.context.market.forward(context.times)[:, None]
        else:
            values = self._scaled_values(scaling, rows, context)
        if "spot" in values:
            values["spot"] *= market.forward(context.times)[:, None]
        steps = paths.steps and scaling and self._scaled_steps(paths.steps, scaling)
        biases = {name: bias[rows] for name, bias in paths.floor_bias.items()}
        return Paths(context, values, biases, steps or paths.steps)

    def _scaled_values(
        self, scaling: VolScaling, rows: Ints, scaled: PricingContext
    ) -> dict[str, Floats]:
        """Return each quantity, with the growth in place of the spot.

        VIX² is scaled by the mean of m² over its window. That is exact where m is constant there,
        and elsewhere it gives the exact mean.
        """
        given, context = self._paths.values, self._paths.context
        x = scaling.weighted(given["integrated_variance"], 2, context.times, rows)
        z = scaling.weighted(given["driver"], 1, context.times, rows)
        values = {"integrated_variance": x, "driver": z}
        if "spot" in given:
            logs = scaling.weighted(self._martingale, 1, context.times, rows)
            logs -= x / 2
            values["spot"] = np.exp(logs, out=logs)
        if "variance" in given:
            values["variance"] = given["variance"][rows] * scaling(scaled.times)[:, None] ** 2
        if "vix" in given:
            before, after = (
                each.model.mean_vix_squared(scaled.times, self._vix_window)
                for each in (context, scaled)
            )
            values["vix"] = given["vix"][rows] * np.sqrt(after / before.clip(1e-300))[:, None]
        return values

    def _scaled_steps(self, steps: StepPaths, scaling: VolScaling) -> StepPaths:
        """Return the scaled steps. They are built one at a time, which keeps each in the cache."""
        logs, x, inverse_levels = self._step_arrays
        for step, m in enumerate(scaling(steps.times[:-1]).tolist()):
            after = np.multiply(self._step_martingale[step], m, out=logs[step + 1])
            after -= np.multiply(steps.x[step], m**2, out=x[step]) / 2
            after += logs[step]
            np.divide(steps.inverse_levels[step], m, out=inverse_levels[step])
        return StepPaths(steps.times, logs, x, inverse_levels)

    @cached_property
    def _martingale(self) -> Floats:
        """The log of the growth, without its drift."""
        values, context = self._paths.values, self._paths.context
        growth = values["spot"] / context.market.forward(context.times)[:, None]
        return np.log(growth.clip(1e-300)) + values["integrated_variance"] / 2

    @cached_property
    def _step_martingale(self) -> Floats:
        """The same martingale's increment over each step."""
        assert self._paths.steps is not None
        return np.diff(self._paths.steps.log_growth, axis=0) + self._paths.steps.x / 2

    @cached_property
    def _step_arrays(self) -> list[Floats]:
        steps = self._paths.steps
        assert steps is not None
        return list(map(np.zeros_like, (steps.log_growth, steps.x, steps.inverse_levels)))
