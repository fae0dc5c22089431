"""Valuing a book in many states on one block of paths. This runs on the workers.

Each row's flows are regressed on the controls of its unmoved paths, which are computed once for all
the states. Each half of a block takes the slopes of the other half, so the residuals keep the mean.
They are averaged over batches of paths. A batch's mean is linear in the flows, so any difference
between states, and any sum over rows, has the standard error that its batches show.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from lhdist.arrays import Floats
from lhdist.engine.plan import Plan
from lhdist.errors import RunError
from lhdist.estimators.book import group_rows
from lhdist.estimators.control_variates import Residuals, basis_sums
from lhdist.estimators.estimator import Group
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument
from lhdist.model.market import Market
from lhdist.risk.moments import Moments, batch_starts
from lhdist.risk.paths import MovablePaths, VolScaling, moved_context
from lhdist.risk.samplers import SamplerChoice
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer

_PARTS_AT_ONCE, _ROWS_AT_ONCE = 128, 8


@dataclass(frozen=True, eq=False)
class State:
    """A book in one market, under one of the models with its vol scaled. Amounts are of positions.

    Attributes
    ----------
    trades
        For each row, the trade to simulate, or None.
    known
        The part of each row's value that needs no paths. It includes the `cash` that was paid.
    exact
        The exact value of the rest, or NaN. A row that has one is simulated only for the sake of
        the states that have this one as their `anchor`. They take its exact value, and add the
        simulated difference.
    times
        The observed times that its trades read.
    """

    market: Market
    model: int
    scaling: VolScaling | None
    trades: tuple[Instrument | None, ...]
    cash: Floats
    known: Floats
    exact: Floats
    times: Floats
    anchor: int = 0
    rules: Mapping[str, Floats] = field(default_factory=dict)

    def context(self, unmoved: PricingContext) -> PricingContext:
        return moved_context(unmoved, self.market, self.scaling)

    def groups(self, rows: Sequence[int], unmoved: PricingContext) -> list[Group]:
        """Return the pricers of some rows.

        They choose between a call and a put at the unmoved spot, so that all states choose alike.
        """
        trades = {row: terms for row in rows if (terms := self.trades[row])}
        if not trades:
            return []
        context, book = self.context(unmoved), list(trades.values())
        if not any(terms.exercise for terms in book):
            context = replace(context, market=replace(self.market, spot=unmoved.market.spot))
        positions = np.array(list(trades))
        return [replace(each, rows=positions[each.rows]) for each in group_rows(book, (), context)]


@dataclass(frozen=True, eq=False)
class Task:
    """One block, and some differences between states. A difference from None is a value itself."""

    block: int
    paths: int
    states: Mapping[int, State]
    differences: Sequence[tuple[int, int | None]]


@dataclass(frozen=True, eq=False)
class Revaluation:
    """What all tasks share: a plan for each model, on one grid, and the sums of rows to report."""

    plans: Sequence[Plan]
    vix_windows: Sequence[float]
    totals: csr_array
    sampler_for: SamplerChoice

    def __call__(self, task: Task) -> Moments:
        started = time.thread_time()
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            block = _Block(self, task)
            values = block.values()
        if not all(np.isfinite(each).all() for each in values.values()):
            raise RunError(
                f"the simulation diverged: block {task.block} holds numbers that are not finite. "
                "Shorten simulation.step, and check the size of the model's parameters and shocks."
            )
        changes = (values[a] if b is None else values[a] - values[b] for a, b in task.differences)
        series = (np.vstack([each, self.totals @ each]) for each in changes)
        return replace(Moments.of(series, block.sizes), seconds=time.thread_time() - started)


class _Block:
    """One task's work."""

    def __init__(self, revaluation: Revaluation, task: Task) -> None:
        self._revaluation, self._task = revaluation, task
        self._starts = batch_starts(task.paths)
        self.sizes = np.diff(self._starts, append=task.paths)
        self._movable: dict[int, MovablePaths] = {}

    def values(self) -> dict[int, Floats]:
        """Return each state's values, as the means of [row, batch]."""
        states = self._task.states
        rows = len(next(iter(states.values())).trades)
        simulated = {number: np.zeros((rows, self.sizes.size)) for number in states}
        for first in range(0, len(self._parts), _PARTS_AT_ONCE):
            parts = self._parts[first : first + _PARTS_AT_ONCE]
            controls = list(self._controls(parts))
            for number, state in states.items():
                self._simulate(state, [part for part, _, _ in parts], controls, simulated[number])
        values = {}
        for number, state in states.items():
            anchor, is_simulated = states[state.anchor], [each is not None for each in state.trades]
            offset = np.nan_to_num(anchor.exact[:, None] - simulated[state.anchor])
            value = simulated[number] + offset * np.array(is_simulated)[:, None]
            exact = state.exact[:, None]
            values[number] = state.known[:, None] + np.where(np.isnan(exact), value, exact)
        return values

    @cached_property
    def _parts(self) -> list[tuple[list[int], State, Group]]:
        """The rows that share their controls, with the first state and the pricer that has them."""
        parts, left = [], set(range(len(next(iter(self._task.states.values())).trades)))
        for state in self._task.states.values():
            for group in state.groups(sorted(left), self._context(state)):
                parts.append((group.rows.tolist(), state, group))
                left.difference_update(group.rows.tolist())
        return parts

    def _controls(self, parts: Sequence[tuple[list[int], State, Group]]) -> Iterator[Residuals]:
        """Yield each part's regression.

        Scaled paths give none, as their means aren't exact. Nor do paths that jump, since one block
        may lack the large jumps, and its controls would then understate the errors.
        """
        views: dict[State, Paths] = {}
        for _, state, group in parts:
            if state not in views:
                views[state] = self._paths(state, self._context(state).times)
            pricer, paths = group.pricer, views[state]
            sampler = pricer.smoothed if isinstance(pricer, EarlyExercisePricer) else None
            is_safe = not (state.scaling or paths.context.model.can_jump)
            controls = pricer.evaluate(paths, sampler).all_controls() if is_safe else []
            basis = np.array([np.ones(len(paths)), *(c.values for c in controls if not c.jump)])
            yield Residuals(basis, basis_sums(basis), 1e-13 * max(state.market.spot, 1.0))

    def _simulate(
        self, state: State, parts: Sequence[list[int]], controls: Sequence[Residuals], means: Floats
    ) -> None:
        """Fill in the parts' rows of `means`."""
        paths = None
        for rows, residuals in zip(parts, controls, strict=True):
            for group in state.groups(rows, self._context(state)):
                paths = self._paths(state, state.times) if paths is None else paths
                sample = group.pricer.evaluate(paths, self._revaluation.sampler_for(group.pricer))
                for start in range(0, group.rows.size, _ROWS_AT_ONCE):
                    chosen = slice(start, start + _ROWS_AT_ONCE)
                    sums = residuals.batch_sums(sample.flows(chosen), self._starts)
                    means[group.rows[chosen]] = sums / self.sizes
                means[group.rows] += np.reshape(sample.constant, (-1, 1))
                means[group.rows] *= sample.discount * group.quantities[:, None]

    def _context(self, state: State) -> PricingContext:
        return self._revaluation.plans[state.model].book.context

    def _paths(self, state: State, times: Floats) -> Paths:
        model, task = state.model, self._task
        if model not in self._movable:
            (paths,) = self._revaluation.plans[model].simulate(task.block, task.paths)[1]
            self._movable[model] = MovablePaths(paths, self._revaluation.vix_windows[model])
        paths = self._movable[model].moved(state.market, state.scaling, times)
        return replace(paths, context=replace(paths.context, exercise_rules=state.rules))
