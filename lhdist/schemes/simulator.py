"""Simulation of one block of paths on a grid, with any scheme."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.leverage import STALE_GROWTH, LeveredSpot
from lhdist.model.spot import LEAST_X, Drivers, StepPaths
from lhdist.schemes.base import GUARDS, ROUNDING, Scheme, Workspace
from lhdist.schemes.inverse_gaussian import Noise, TwoRoots
from lhdist.schemes.registry import with_jumps
from lhdist.schemes.state_space import ReducedModel, State

BLOCK = 8192
"""The number of paths in a block. Changing it would change every seed's paths."""

FLOORED = ("integrated_variance", "vix_squared")
"""The quantities whose mean a floor at zero can raise."""

OPTIONAL = ("variance", "vix")
"""The quantities that a block holds by default, but can do without."""


def block_stream(seed: int, index: int) -> Generator:
    """Return the generator of one block, which is the `index`-th child that the seed spawns."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=(index,))))


def training_stream(seed: int, index: int) -> Generator:
    """Return the generator of a block that trains exercise rules. No priced block shares it."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=(index, 1))))


@dataclass(frozen=True, eq=False)
class Block:
    """One block of paths at the observed times.

    Attributes
    ----------
    values
        Each quantity by name, as [time, path]. The "factors" are [time, factor, path].
    events
        How often each of the `GUARDS` fired since the previous time, as [time, guard].
    excess
        What flooring added to the block's mean of each `FLOORED` quantity, as [quantity, time].
    lost_mean
        At each time, the share of its forward that the spot has lost in steps where it is not a
        martingale.
    steps
        The paths on the first of the simulation's own steps, if they were asked for.
    """

    values: dict[str, Floats]
    events: Ints
    excess: Floats
    lost_mean: Floats
    steps: StepPaths | None = None


class Simulator:
    """A scheme, set up once for a model and a grid, that simulates any number of blocks.

    `means` holds E[X] and E[VIX²] at the observed times, before any floor, if the scheme
    declares them in its `exact_means`.
    """

    def __init__(
        self, scheme: type[Scheme], model: LiftedHeston, grid: Grid, vix_window: float
    ) -> None:
        self._slices = model.leverage.on_steps(grid.times) if model.leverage else []
        self._scheme = (with_jumps(scheme) if model.jumps else scheme)(
            _as_guarded(model), grid, vix_window
        )
        self._model, self._grid = model, grid
        self._steps = [range(*ends) for ends in pairwise(grid.marks.tolist())]
        coordinates, times = self._scheme.coordinates, grid.observed
        self._reduced = self._scheme.reduction.for_outputs(self._scheme.state_space)
        loadings = np.array(coordinates.observed)
        levels = [model.forward_variance(times), model.mean_vix_squared(times, vix_window)]
        self._loadings, self._levels = loadings @ self._reduced.expand, np.array(levels)
        if coordinates.mean is not None:
            self._levels -= loadings @ coordinates.mean.T

        self.means = self._exact_means()

    def simulate(
        self,
        rng: Generator,
        paths: int = BLOCK,
        *,
        growth: bool = False,
        factors: bool = False,
        wanted: Collection[str] = OPTIONAL,
        stepped_times: int = 0,
    ) -> Block:
        """Return V, the VIX, and X and Z summed from time 0, on the first `paths` paths of a block.

        The block can also hold the `growth`, which is the spot divided by its forward, and the
        paper's `factors` U. To save memory, it holds V and the VIX only if their names are
        `wanted`. It holds the growth on every step too, up to the observed time whose position is
        `stepped_times`. None of these choices changes the other values, or the guards' counts.

        Under a leverage function, it always holds the growth and the rest of a `LeveredSpot`.
        """
        block, law = self._allocate(BLOCK, wanted, factors), self._model.spot_law
        marks, values = self._grid.marks[: stepped_times + 1], block.values
        increments: Any = np.zeros((3, marks[-1], BLOCK), np.float32)
        spot = None
        if self._slices:  # Its own stream leaves V's paths as they are in the pure model.
            shape, with_stale = values["driver"].shape, STALE_GROWTH in wanted
            spot = LeveredSpot(self._slices, law.rho, rng.spawn(1)[0], shape, marks[-1], with_stale)
        self._take_steps(rng, block, paths, increments, spot)
        if spot:
            values |= spot.values
        elif growth or stepped_times:
            floor = (
                self._model.floor.integral(self._grid.observed[:, None])
                if self._model.floor
                else None
            )
            totals = values["integrated_variance"], values["driver"], values.get("jumps"), floor
            values["growth"] = law.sample_growth(Drivers(*totals), rng)
        if spot and stepped_times:
            x, _, inverse_levels = np.array(increments[..., :paths])
            times = self._grid.times[: marks[-1] + 1]
            block = replace(block, steps=spot.steps(times, x.clip(LEAST_X), inverse_levels))
        elif stepped_times:
            x, z, inverse_levels = increments
            x = np.maximum(x, LEAST_X)
            logs = law.sample_steps(x, z, marks, values["growth"][: marks.size], rng)
            arrays = (np.array(each[:, :paths]) for each in (logs, x, inverse_levels))
            block = replace(block, steps=StepPaths(self._grid.times[: len(logs)], *arrays))
        values.update({name: array[..., :paths] for name, array in values.items()})
        return block

    def increments(self, rng: Generator) -> tuple[Floats, Floats]:
        """Return the X and the Z of a block on every step, as [step, path] in single precision."""
        kept: Any = np.zeros((3, self._grid.size, BLOCK), np.float32)
        self._take_steps(rng, self._allocate(BLOCK, (), factors=False), BLOCK, kept)
        return kept[0], kept[1]

    def _exact_means(self) -> dict[str, Floats]:
        """Return the means that the scheme declares to be exact, from the path with no noise."""
        if not self._scheme.exact_means:
            return {}
        path = self._allocate(1, OPTIONAL, factors=False)
        self._take_steps(_ZeroNoise(), path, 1, np.empty((3, 0, 1)))
        x, vix = path.values["integrated_variance"][:, 0], path.values["vix"][:, 0]
        means = dict(zip(FLOORED, np.array([x, (vix / 100) ** 2]) - path.excess, strict=True))
        return {name: means[name] for name in self._scheme.exact_means}

    def _take_steps(
        self, rng: Noise, block: Block, counted: int, kept: Floats, spot: LeveredSpot | None = None
    ) -> None:
        """Fill a block with paths of the variance, and count the guards on the first `counted`.

        `kept` takes the X, the Z and the β/α of as many steps as it has room for. Any `spot` takes
        each step too.

        The reduced state can't recover each factor. If the block holds the factors, a larger state
        is advanced with the same inputs.
        """
        size = block.values["driver"].shape[1]
        sampler = TwoRoots if isinstance(rng, _ZeroNoise) else self._scheme.new_sampler
        work = Workspace(self._reduced, size, counted, sampler)
        factor_state = State(self._factor_model, size) if "factors" in block.values else None
        scheme, states = self._scheme, [state for state in (work.state, factor_state) if state]
        summed = {"integrated_variance": work.x, **scheme.spot_increments(work)}
        for time, steps in enumerate(self._steps, start=1):
            work.events = block.events[time]
            totals, variance = [block.values[name][time] for name in summed], None
            for name, total in zip(summed, totals, strict=True):
                total[:] = block.values[name][time - 1]
            for step in steps:
                is_kept = step < kept.shape[1]
                work.sampler.inverse_level = kept[2, step] if is_kept else None
                scheme.sample_increments(step, work, rng)
                if is_kept:
                    kept[0, step], kept[1, step] = work.x, work.z
                if spot:
                    spot.advance(step, work.x, work.z)
                for total, increment in zip(totals, summed.values(), strict=True):
                    total += increment
                if step == steps[-1]:
                    variance = scheme.variance(work)
                inputs = scheme.state_inputs(work)
                for state in states:
                    state.advance(step, inputs)
            self._observe(time, variance, work, block)
            if spot:
                spot.observe(time)
            if factor_state:
                self._observe_factors(time, factor_state, block)

    def _allocate(self, size: int, wanted: Collection[str], factors: bool) -> Block:
        """Return a block in which only the values at time 0 are filled in."""
        times, (variance, vix_squared) = len(self._steps) + 1, self._levels[:, 0].clip(0)
        starts = {"variance": variance, "vix": 100 * np.sqrt(vix_squared)}
        names = [*(name for name in OPTIONAL if name in wanted), "integrated_variance", "driver"]
        names += ["jumps"] if self._model.jumps else []
        values = {name: np.empty((times, size)) for name in names}
        if factors:
            values["factors"] = np.empty((times, self._model.kernel.weights.size, size))
        for name, array in values.items():
            array[0] = starts.get(name, 0.0)
        events = np.zeros((times, len(GUARDS)), np.intp)
        return Block(values, events, np.zeros((len(FLOORED), times)), np.zeros(times))

    def _observe(self, time: int, variance: Floats | None, work: Workspace, block: Block) -> None:
        """Record the VIX and V, floored at zero. V comes from the state if it isn't given."""
        if variance is None:
            variance = work.state.combine(self._loadings[0], work.scratch)
            variance += self._levels[0, time]
        work.count("floored_variance", variance < -ROUNDING)
        if "variance" in block.values:
            np.maximum(variance, 0.0, out=block.values["variance"][time])

        vix_squared = work.state.combine(self._loadings[1], work.scratch)
        vix_squared += self._levels[1, time]
        block.excess[0, time] = work.floor_bias / work.counted
        block.lost_mean[time] = work.lost_mean / work.counted
        if vix_squared.min() < 0:
            work.count("floored_vix", vix_squared < -ROUNDING)
            block.excess[1, time] = work.negative_part(vix_squared) / work.counted
            np.maximum(vix_squared, 0.0, out=vix_squared)
        if "vix" in block.values:
            vix = np.sqrt(vix_squared, out=block.values["vix"][time])
            vix *= 100

    def _observe_factors(self, time: int, factor_state: State, block: Block) -> None:
        factors = factor_state.combine(self._factor_loadings, block.values["factors"][time])
        if self._scheme.coordinates.mean is None:
            factors += self._mean_factors[time, :, None]

    @cached_property
    def _factor_loadings(self) -> Floats:
        return self._scheme.coordinates.factors @ self._factor_model.expand

    @cached_property
    def _factor_model(self) -> ReducedModel:
        return self._scheme.reduction.for_factors(self._scheme.state_space)

    @cached_property
    def _mean_factors(self) -> Floats:
        return self._model.mean_factors(self._grid.observed)


def _as_guarded(model: LiftedHeston) -> LiftedHeston:
    """Return the model for a scheme, which reads ρ only to check that the spot is a martingale.

    Under a leverage function, that takes ρLβ ≤ 1.
    """
    return (
        replace(model, rho=model.rho * max(*model.leverage.values, 1)) if model.leverage else model
    )


class _ZeroNoise:
    """Noise whose every draw is zero. `TwoRoots` turns it into the mean of X."""

    def standard_normal(self, *, out: Floats) -> Floats:
        out[:] = 0.0
        return out

    random = standard_normal
