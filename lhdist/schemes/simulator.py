"""Walking one block of paths over a grid, with any scheme."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.schemes.base import GUARDS, ROUNDING, Scheme, Workspace
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.state_space import ReducedModel, State

BLOCK = 8192
"""Paths in a block. Changing it would change every seed's paths."""

FLOORED = ("integrated_variance", "vix_squared")
"""The quantities whose mean a floor at zero can raise."""


def block_stream(seed: int, index: int) -> Generator:
    """The random numbers of one block: the `index`-th child that the seed spawns."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=(index,))))


@dataclass(frozen=True, eq=False)
class Block:
    """Simulated `values` by name, each [time, path], but for `factors`: [time, factor, path].

    `events` [time, event] counts the guards that fired since the time before, and `excess`
    [floored quantity, time] is what floors added to the block's mean. `lost_mean` [time] is the
    share of its forward that the spot has lost in steps where it is no martingale.
    """

    values: dict[str, Floats]
    events: Ints
    excess: Floats
    lost_mean: Floats


class Simulator:
    """A scheme made ready for one model and grid.

    `means` holds E[X] and E[VIX²] at the observed times, before any floor, where the scheme has
    them exactly.
    """

    def __init__(
        self, scheme: type[Scheme], model: LiftedHeston, grid: Grid, vix_window: float
    ) -> None:
        self._scheme = scheme(model, grid, vix_window)
        self._model, self._grid = model, grid
        self._steps = [range(*ends) for ends in pairwise(grid.marks.tolist())]
        coordinates, times = self._scheme.coordinates, grid.observed
        self._recursion = self._scheme.reduction.for_outputs(self._scheme.recursion)
        loadings = np.array(coordinates.watched)
        levels = [model.forward_variance(times), model.mean_vix_squared(times, vix_window)]
        self._loadings, self._levels = loadings @ self._recursion.expand, np.array(levels)
        if coordinates.mean is not None:
            self._levels -= loadings @ coordinates.mean.T

        self.means = self._exact_means()

    def simulate(
        self, rng: Generator, paths: int = BLOCK, *, growth: bool = False, factors: bool = False
    ) -> Block:
        """The first `paths` paths of a block: V, X, Z and the VIX.

        On request come the paper's U and the `growth`, which is the spot over its forward.
        Asking for them changes no bit of the rest.
        """
        block = self._walk(rng, BLOCK, paths, factors)
        values = block.values
        if growth:
            values["growth"] = self._growth(values["integrated_variance"], values["driver"], rng)
        values.update({name: array[..., :paths] for name, array in values.items()})
        return block

    def _exact_means(self) -> dict[str, Floats]:
        """Walk the path without noise, for the means that the scheme declares it to have."""
        if not self._scheme.exact_means:
            return {}
        path = self._walk(_ZeroNoise(), 1, 1, factors=False)
        x, vix = path.values["integrated_variance"][:, 0], path.values["vix"][:, 0]
        means = dict(zip(FLOORED, np.array([x, (vix / 100) ** 2]) - path.excess, strict=True))
        return {name: means[name] for name in self._scheme.exact_means}

    def _walk(self, rng: Noise, size: int, counted: int, factors: bool) -> Block:
        """The factors take more states than the steps do, so a `shadow` follows for their sake."""
        work, block = Workspace(self._recursion, size, counted), self._allocate(size, factors)
        shadow = State(self._whole_recursion, size) if factors else None
        scheme, states = self._scheme, [state for state in (work.state, shadow) if state]
        total_x, total_z = block.values["integrated_variance"], block.values["driver"]
        for time, steps in enumerate(self._steps, start=1):
            work.events = block.events[time]
            x, z, variance = total_x[time], total_z[time], None
            x[:], z[:] = total_x[time - 1], total_z[time - 1]
            for step in steps:
                scheme.draw(step, work, rng)
                x += work.x
                z += work.z
                if step == steps[-1]:
                    variance = scheme.variance(work)
                inputs = scheme.feed(work)
                for state in states:
                    state.advance(step, inputs)
            self._observe(time, variance, work, block)
            if shadow:
                self._observe_factors(time, shadow, block)
        return block

    def _allocate(self, size: int, factors: bool) -> Block:
        """A block with its values at time 0."""
        times, (variance, vix_squared) = len(self._steps) + 1, self._levels[:, 0].clip(0)
        starts = {"variance": variance, "vix": 100 * np.sqrt(vix_squared)}
        values = {
            name: np.empty((times, size)) for name in (*starts, "integrated_variance", "driver")
        }
        if factors:
            values["factors"] = np.empty((times, self._model.kernel.weights.size, size))
        for name, array in values.items():
            array[0] = starts.get(name, 0.0)
        events = np.zeros((times, len(GUARDS)), np.intp)
        return Block(values, events, np.zeros((len(FLOORED), times)), np.zeros(times))

    def _observe(self, time: int, variance: Floats | None, work: Workspace, block: Block) -> None:
        """Read the VIX off the state, and V too unless the scheme gave it."""
        if variance is None:
            variance = work.state.combine(self._loadings[0], work.scratch)
            variance += self._levels[0, time]
        work.count("floored_variance", variance < -ROUNDING)
        np.maximum(variance, 0.0, out=block.values["variance"][time])

        vix = work.state.combine(self._loadings[1], block.values["vix"][time])
        vix += self._levels[1, time]
        block.excess[0, time] = work.excess / work.counted
        block.lost_mean[time] = work.lost_mean / work.counted
        if vix.min() < 0:
            work.count("floored_vix", vix < -ROUNDING)
            block.excess[1, time] = work.shortfall(vix) / work.counted
            np.maximum(vix, 0.0, out=vix)
        np.sqrt(vix, out=vix)
        vix *= 100

    def _observe_factors(self, time: int, shadow: State, block: Block) -> None:
        factors = shadow.combine(self._factor_loadings, block.values["factors"][time])
        if self._scheme.coordinates.mean is None:
            factors += self._mean_factors[time, :, None]

    @cached_property
    def _factor_loadings(self) -> Floats:
        return self._scheme.coordinates.factors @ self._whole_recursion.expand

    @cached_property
    def _whole_recursion(self) -> ReducedModel:
        return self._scheme.reduction.for_factors(self._scheme.recursion)

    @cached_property
    def _mean_factors(self) -> Floats:
        return self._model.mean_factors(self._grid.observed)

    def _growth(self, total_x: Floats, total_z: Floats, rng: Generator) -> Floats:
        """Given X and Z the log-spot is normal, so it needs one draw for each observed time."""
        rho = self._model.rho
        growth, own_noise = np.empty_like(total_x), np.zeros(BLOCK)
        growth[0] = 1.0
        for time, row in enumerate(growth[1:], start=1):
            spread = total_x[time] - total_x[time - 1]
            spread *= 1 - rho**2
            np.sqrt(spread, out=spread)
            spread *= rng.standard_normal(out=row)
            own_noise += spread
            np.multiply(total_z[time], rho, out=row)
            row -= np.multiply(total_x[time], 0.5, out=spread)
            row += own_noise
            np.exp(row, out=row)
        return growth


class _ZeroNoise:
    """Noise whose every draw is zero."""

    def standard_normal(self, *, out: Floats) -> Floats:
        out[:] = 0.0
        return out

    random = standard_normal
