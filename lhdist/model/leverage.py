"""A leverage function L, with which the spot follows dS/S = (r - q) dt + L(t, S/F) √V dB.

F is the forward. The variance V doesn't depend on L, so every scheme works as it is. Over one of
its steps, with x = log(S/F) and an independent normal N,

    W = ρZ + √((1 - ρ²) X) N        x += L (W - L X / 2)

L is taken at the step's start, so the spot is a martingale on any grid. The same W and X with
L = 1 give the path's *twin*, which is a path of the pure model.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.random import Generator

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import SAME_TIME, distinct_times, locate
from lhdist.model.spot import LEAST_X, StepPaths

LONGEST_STEP = 7 / 365
"""The longest step of the automatic grid, under a leverage function."""

PURE_GROWTH = "pure_growth"
"""The quantity that holds the twin's spot over its forward."""

LEVERED_VARIANCE = "levered_variance"
"""The quantity that holds the sum of L² X, which is the spot's realised variance."""

STALE_GROWTH = "stale_growth"
"""The same growth as the spot's, if L saw the spot only on every second step."""

_FEW_KNOTS = 64  # Up to here, comparing with every knot is faster than a search.


@dataclass(frozen=True, eq=False)
class Slice:
    """L over one period. Its log is linear in x between the `knots`, and flat beyond them."""

    knots: Floats
    logs: Floats

    def __call__(self, x: Floats) -> Floats:
        cells = self.cells(x)
        slopes, intercepts = self.lines
        logs = slopes.take(cells)
        logs *= x
        logs += intercepts.take(cells)
        return np.exp(logs, out=logs)

    def cells(self, x: Floats) -> Ints:
        """Return the number of knots below each x."""
        if self.knots.size > _FEW_KNOTS:
            return self.knots.searchsorted(x)
        is_above = x > self.knots[:, None]
        return is_above.view(np.uint8).sum(axis=0, dtype=np.uint8).astype(np.intp)

    @cached_property
    def lines(self) -> tuple[Floats, Floats]:
        """The slope and the intercept of log L in each of the `cells`."""
        slopes = np.pad(np.diff(self.logs) / np.diff(self.knots), 1)
        knots, logs = (np.append(each[0], each) for each in (self.knots, self.logs))
        return slopes, logs - slopes * knots


@dataclass(frozen=True)
class Leverage:
    """The rows of a leverage table, in order of time and then of moneyness, which is S/F.

    The rows of one time are a slice. It holds from the time before, and the last holds for ever.
    """

    times: tuple[float, ...]
    moneyness: tuple[float, ...]
    values: tuple[float, ...]

    def as_table(self) -> dict[str, list[float]]:
        columns = {"time": self.times, "moneyness": self.moneyness, "leverage": self.values}
        return {name: list(column) for name, column in columns.items()}

    @cached_property
    def slices(self) -> dict[float, Slice]:
        """Each slice, by the time at which it ends."""
        rows = zip(self.times, self.moneyness, self.values, strict=True)
        return {
            time: Slice(*np.log([row[1:] for row in group]).T.copy())
            for time, group in groupby(rows, itemgetter(0))
        }

    @property
    def on_high_spots(self) -> float:
        """The largest L beyond any slice's last knot, which shapes the spot's upper tail."""
        return float(np.exp(max(each.logs[-1] for each in self.slices.values())))

    def with_ends(self, observed: Floats) -> Floats:
        """Return the observed times, and the ends of the slices that lie between them."""
        ends = np.array(list(self.slices))
        added = ends[(ends < observed[-1]) & (locate(observed, ends) < 0)]
        return np.union1d(observed, distinct_times(added))

    def on_steps(self, times: Floats) -> list[Slice]:
        """Return L for each step between the times. Over several slices, L² is their mean."""
        slices, edges = list(self.slices.values()), np.array([0.0, *self.slices])
        edges[-1] = np.inf
        found = []
        for start, end in pairwise(times.tolist()):
            lengths = np.diff(edges.clip(start, end))
            met = np.flatnonzero(lengths >= min(SAME_TIME, lengths.max()))
            found.append(_mean([slices[each] for each in met], lengths[met]))
        return found


def _mean(slices: list[Slice], weights: Floats) -> Slice:
    if len(slices) == 1:
        return slices[0]
    knots = np.unique(np.concatenate([each.knots for each in slices]))
    squares = np.average([each(knots) ** 2 for each in slices], axis=0, weights=weights)
    return Slice(knots, np.log(squares) / 2)


def brownian_move(rho: float, x: Floats, z: Floats, rng: Generator) -> Floats:
    """Draw W, the move of the spot's Brownian motion over steps that have this X and Z."""
    move = np.sqrt((1 - rho**2) * x)
    move *= rng.standard_normal(x.shape, dtype=move.dtype)
    move += rho * z
    return move


@dataclass(frozen=True, eq=False)
class LeveredSteps(StepPaths):
    """The steps of levered paths, whose X is L² X, and the steps of their twins."""

    twin: StepPaths


class LeveredSpot:
    """The spot and its twin on one block of paths, as the simulator takes its steps.

    `values` holds the growth and the other quantities at each of the `observed` times, as
    [time, path]. The first `kept` steps are remembered, for `steps`.
    """

    def __init__(
        self,
        slices: list[Slice],
        rho: float,
        rng: Generator,
        shape: tuple[int, int],
        kept: int,
        with_stale: bool,
    ) -> None:
        self._slices, self._rho, self._rng = slices, rho, rng
        growths = ("growth", PURE_GROWTH, *[STALE_GROWTH] * with_stale)
        self._logs = dict(zip(growths, np.zeros((len(growths), shape[1])), strict=True))
        self._variance, self._last_seen = np.zeros((2, shape[1]))
        self._kept: Any = np.zeros((3, kept + 1, shape[1]), np.float32)
        self.values = {name: np.ones(shape) for name in growths}
        self.values[LEVERED_VARIANCE] = np.zeros(shape)

    def advance(self, step: int, x: Floats, z: Floats) -> None:
        """Take one step, given its X and Z."""
        logs, leverage_at = self._logs, self._slices[step]
        move, half_x = brownian_move(self._rho, x, z, self._rng), x / 2
        leverage = leverage_at(logs["growth"])
        logs["growth"] += leverage * (move - leverage * half_x)
        logs[PURE_GROWTH] += move - half_x
        self._variance += leverage**2 * x
        if STALE_GROWTH in logs:
            if step % 2 == 0:
                self._last_seen[:] = logs[STALE_GROWTH]
            stale = leverage_at(self._last_seen)
            logs[STALE_GROWTH] += stale * (move - stale * half_x)
        if step + 1 < self._kept.shape[1]:
            self._kept[:, step + 1] = logs["growth"], logs[PURE_GROWTH], leverage

    def observe(self, time: int) -> None:
        """Record the quantities at the observed time that has this position."""
        for name, logs in self._logs.items():
            np.exp(logs, out=self.values[name][time])
        self.values[LEVERED_VARIANCE][time] = self._variance

    def steps(self, times: Floats, x: Floats, inverse_levels: Floats) -> LeveredSteps:
        """Return the kept steps of the first paths, given their X and β/α as [step, path].

        Within a step, L only rescales Z by L and X by L². So the bridge holds as it is.
        """
        logs, pure_logs, leverage = (np.array(each[:, : x.shape[1]]) for each in self._kept)
        twin = StepPaths(times, pure_logs, x, inverse_levels)
        levered_x = np.maximum(leverage[1:] ** 2 * x, LEAST_X)
        return LeveredSteps(times, logs, levered_x, inverse_levels / leverage[1:], twin)
