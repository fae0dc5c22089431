"""The fit of a leverage function on one set of paths, and its smiles on others.

These are the tasks that workers run. All prices are of options out of the money, on a forward of
1. Each is the pure model's exact price, plus the mean of the payoff less that on the twin.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from lhdist.arrays import Floats, Ints
from lhdist.model.leverage import Slice, brownian_move
from lhdist.schemes.simulator import BLOCK, Simulator

KNOTS = np.array([-5, -3.5, -2.5, -1.7, -1, -0.5, 0, 0.4, 0.8, 1.3, 2])
"""The knots of a slice, in standard deviations at the money."""

BLOCKS_IN_FIT, BLOCKS_IN_CHECK = 5, 4

_SINGLE: Any = np.float32  # The paths' precision, which halves their memory.
_SHARES = (4, 1, 1)  # Each Gauss-Newton step prices on one in so many paths.
_JACOBIAN_SHARE = 4
_LARGEST_MOVE, _LARGEST_LOG = 0.3, 1.6
_BENDS, _LEVELS = 0.04 * np.diff(np.eye(KNOTS.size), 2, axis=0), 0.012 * np.eye(KNOTS.size)


@dataclass(frozen=True, eq=False)
class Smile:
    """One expiry's quotes, in order of strike.

    `gaps` are the market's prices less the pure model's, and `scales` turn an error in price into
    a residual. The slice of this expiry has the `knots`, and `stiffness` multiplies the penalty on
    its bends.
    """

    knots: Floats
    strikes: Floats
    gaps: Floats
    scales: Floats
    stiffness: float

    def cells(self, growth: Floats) -> Ints:
        return self.strikes.searchsorted(growth)

    def in_the_money(self, cells: Ints, values: Floats | None = None) -> Floats:
        """Return, for each strike, the mean of the values where it pays, negated for a put."""
        totals = np.bincount(cells, values, self.strikes.size + 1).cumsum() / cells.size
        return np.where(self.strikes >= 1, totals[-1], 0.0) - totals[:-1]

    def prices(self, growth: Floats, cells: Ints) -> Floats:
        return self.in_the_money(cells, growth) - self.strikes * self.in_the_money(cells)

    def effects(self, growth: Floats, twin: Floats, twin_prices: Floats) -> Floats:
        """Return how far the leverage moves each price. The move of the spot is a control."""
        cells, moves = self.cells(growth), growth - twin
        deltas = self.in_the_money(cells, moves**2) / (np.mean(moves**2) + 1e-300)
        return self.prices(growth, cells) - twin_prices - deltas * moves.mean()


@dataclass(frozen=True, eq=False)
class Simulation:
    """The smiles, and the steps to them. `marks` are the steps taken by time 0 and each expiry."""

    simulator: Simulator
    rho: float
    marks: list[int]
    smiles: list[Smile]

    def fit(self, group: int) -> Floats:
        """Return log L at each expiry's knots, fitted on a group of paths with its own streams."""
        x, w = self._draw((0, group), BLOCKS_IN_FIT)
        start, twin_logs = np.zeros((2, x.shape[1]), _SINGLE)
        logs, found = np.zeros(KNOTS.size), []
        for smile, (first, last) in zip(self.smiles, pairwise(self.marks), strict=True):
            steps = x[first:last], w[first:last]
            twin_logs += (steps[1] - steps[0] / 2).sum(axis=0)
            logs = _fit_slice(smile, logs / 2, start, np.exp(twin_logs, dtype=float), *steps)
            start = _advance(_slice(smile, logs), start, *steps)
            found.append(logs)
        return np.array(found)

    def check(self, logs: Floats, group: int) -> tuple[Floats, Floats]:
        """Return the effect on each quote and on each expiry's log contract, on fresh paths."""
        x, w = self._draw((1, group), BLOCKS_IN_CHECK)
        levered, twin_logs = np.zeros((2, x.shape[1]), _SINGLE)
        effects, variances = [], []
        for smile, own, (first, last) in zip(self.smiles, logs, pairwise(self.marks), strict=True):
            steps = x[first:last], w[first:last]
            twin_logs += (steps[1] - steps[0] / 2).sum(axis=0)
            levered = _advance(_slice(smile, own), levered, *steps)
            growth, twin = np.exp([levered, twin_logs], dtype=float)
            effects.append(smile.effects(growth, twin, smile.prices(twin, smile.cells(twin))))
            variances.append(2 * np.mean(growth - twin - (levered - twin_logs)))
        return np.concatenate(effects), np.array(variances)

    def _draw(self, key: tuple[int, int], blocks: int) -> tuple[Floats, Floats]:
        """Return X and W, as [step, path]. No run shares these streams."""
        x, w = np.empty((2, self.marks[-1], blocks * BLOCK), _SINGLE)
        for block in range(blocks):
            rng = Generator(SFC64(SeedSequence(0, spawn_key=(*b"leverage", *key, block))))
            columns = slice(block * BLOCK, (block + 1) * BLOCK)
            for step, (own_x, own_z) in enumerate(
                zip(*self.simulator.increments(rng), strict=True)
            ):
                x[step, columns], w[step, columns] = (
                    own_x,
                    brownian_move(self.rho, own_x, own_z, rng),
                )
        return x, w


def _fit_slice(
    smile: Smile, logs: Floats, start: Floats, twin: Floats, x: Floats, w: Floats
) -> Floats:
    """Return log L at the knots, after a few Gauss-Newton steps from `logs`."""
    cells, penalty = smile.cells(twin), np.vstack([smile.stiffness * _BENDS, _LEVELS])
    for share in _SHARES:
        used, few = slice(start.size // share), slice(start.size // _JACOBIAN_SHARE)
        leverage = _slice(smile, logs)
        growth = np.exp(_advance(leverage, start[used], x[:, used], w[:, used]), dtype=float)
        effects = smile.effects(growth, twin[used], smile.prices(twin[used], cells[used]))
        slopes = _derivatives(leverage, start[few], x[:, few], w[:, few]) * growth[few]
        places = smile.cells(growth[few])
        jacobian = np.transpose([smile.in_the_money(places, each) for each in slopes])
        matrix = np.vstack([smile.scales[:, None] * jacobian, penalty])
        residuals = np.append(smile.scales * (effects - smile.gaps), penalty @ logs)
        move = np.linalg.solve(matrix.T @ matrix, matrix.T @ residuals)
        logs = (logs - move.clip(-_LARGEST_MOVE, _LARGEST_MOVE)).clip(-_LARGEST_LOG, _LARGEST_LOG)
    return logs


def _slice(smile: Smile, logs: Floats) -> Slice:
    return Slice(smile.knots.astype(_SINGLE), logs.astype(_SINGLE))


def _advance(leverage: Slice, start: Floats, x: Floats, w: Floats) -> Floats:
    """Return the log of the growth after the steps."""
    logs = start.copy()
    for own_x, own_w in zip(x, w, strict=True):
        value = leverage(logs)
        logs += value * (own_w - value * own_x / 2)
    return logs


def _derivatives(leverage: Slice, start: Floats, x: Floats, w: Floats) -> Floats:
    """Return the derivative of `_advance` in log L at each knot, as [knot, path]."""
    knots, paths = leverage.knots, np.arange(start.size)
    logs, found = start.copy(), np.zeros((knots.size, start.size), _SINGLE)
    for own_x, own_w in zip(x, w, strict=True):
        value, cells = leverage(logs), leverage.cells(logs)
        gain = value * (own_w - value * own_x)
        found *= 1 + gain * leverage.lines[0].take(cells)
        left = cells.clip(1, knots.size - 1) - 1
        share = ((logs - knots.take(left)) / np.diff(knots).take(left)).clip(0, 1)
        places = left * start.size + paths
        found.ravel()[places] += gain * (1 - share)
        found.ravel()[places + start.size] += gain * share
        logs += value * (own_w - value * own_x / 2)
    return found
