"""Valuing a book's states on a cluster, all on the same random numbers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from lhdist.arrays import Floats, Ints
from lhdist.engine.driver import Progress
from lhdist.engine.plan import Plan
from lhdist.engine.planning import make_plan, prices_only
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import CONTINUOUS, Instrument, is_future
from lhdist.job.spec import Job, dates_in_market
from lhdist.model.grid import distinct_times
from lhdist.risk.exercise import gains_today, states_to_train, with_rules
from lhdist.risk.moments import Moments
from lhdist.risk.revaluation import Revaluation, State, Task
from lhdist.risk.samplers import SamplerChoice
from lhdist.risk.states import with_exact_values
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.runtime.map import ordered_map
from lhdist.schemes.simulator import BLOCK

_MOST_STATES, _MOST_VALUES = 128, 2**16  # in one task: states, and states times rows
_LEAST_SECONDS = 2e-4  # for one row in one state on one block
_MEMORY_ADVICE = "Split the book, or run fewer workers on each machine."
_UNTOUCHED = Instrument("", "barrier_call", 1.0, 1.0, barrier=1e-100, direction="down", knock="out")

Difference = tuple[int, int | None]
"""A state, and an earlier one whose value is subtracted from its own, or None."""


class RiskRun:
    """The differences between a book's states, for each row and for some sums of rows.

    `jobs` has a job for each model. The first gives the seed and the number of paths. Each state
    first appears in the `differences` after the one that it is compared with. `groups` lists the
    rows of each sum, and the whole book's total follows them.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        states: Sequence[State],
        differences: Sequence[Difference],
        groups: Sequence[Ints] = (),
    ) -> None:
        self._rows, self._differences = len(states[0].trades), differences
        self.plans = _plans(jobs, states)
        self._states, self.paths = with_exact_values(states, jobs), jobs[0].simulation.paths
        groups = [*groups, np.arange(self._rows)]
        ends = np.cumsum([0, *map(len, groups)])
        totals = csr_array((np.ones(ends[-1]), np.concatenate(groups), ends))
        windows = [job.simulation.vix_window for job in jobs]
        choice = SamplerChoice.for_spots([state.market.spot for state in states])
        self._revaluation = Revaluation(self.plans, windows, totals, choice)

    def compute(
        self,
        where: ClusterSpec,
        progress: Progress | None = None,
        done: Moments | None = None,
        keep: Callable[[Moments], None] = lambda moments: None,
    ) -> Moments:
        """Add the blocks that are not yet `done`. `keep` is given the moments after each block."""
        blocks = range(0 if done is None else done.paths, self.paths, BLOCK)
        size = min(_MOST_STATES, max(_MOST_VALUES // self._rows, 8))
        slices = [self._differences[i : i + size] for i in range(0, len(self._differences), size)]
        count, trainings = len(blocks) * len(slices), len(states_to_train(self._states))
        simulated = sum(terms is not None for state in self._states for terms in state.trades)
        seconds = len(blocks) * simulated * _LEAST_SECONDS + trainings / 2
        report, parts = progress or (lambda done, total: None), []
        report(0, count)
        with connect(where, max(count, trainings), seconds=seconds) as client:
            mapper = partial(ordered_map, client, memory_advice=_MEMORY_ADVICE)
            states = with_rules(self._states, self._revaluation, mapper)  # type: ignore[arg-type]
            tasks = self._tasks(states, blocks, slices)
            with closing(mapper(self._revaluation, tasks)) as results:
                for number, part in enumerate(results, start=1):
                    parts.append(part)
                    if len(parts) == len(slices):
                        block, parts = Moments.stacked(parts), []
                        done = block if done is None else done.merged(block)
                        keep(done)
                    report(number, count)
        assert done is not None
        return done

    def means(self, moments: Moments) -> Floats:
        """Return the means as [difference, series], with each choice of exercising at once made."""
        means = moments.means[:, : self._rows].copy()
        values: dict[int | None, Floats] = {None: np.zeros(self._rows)}
        gains = dict(values)
        for mean, (later, earlier) in zip(means, self._differences, strict=True):
            if later not in values:
                state, values[later] = self._states[later], values[earlier] + mean
                gains[later] = gains_today(state, self.plans[state.model], values[later])
            mean += gains[later] - gains[earlier]
        return self.with_totals(means.T).T

    def with_totals(self, rows: Floats) -> Floats:
        """Return the rows, followed by their sums by group and in all."""
        return np.concatenate([rows, self._revaluation.totals @ rows]) + 0.0  # never -0

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for plan in self.plans for text in plan.warnings))

    def _tasks(
        self, states: Sequence[State], blocks: range, slices: Sequence[Sequence[Difference]]
    ) -> Iterator[Task]:
        for start in blocks:
            for differences in slices:
                numbers = {each for pair in differences for each in pair if each is not None}
                numbers |= {states[number].anchor for number in numbers}
                needed = {number: states[number] for number in sorted(numbers)}
                yield Task(start // BLOCK, min(BLOCK, self.paths - start), needed, differences)


def _plans(jobs: Sequence[Job], states: Sequence[State]) -> list[Plan]:
    """Return a plan for each model. They share the finest of their grids, and the first's seed."""
    times: set[float] = set()
    for state in states:
        watched = [terms for terms in state.trades if terms and terms.is_continuous]
        times.update(state.times.tolist(), dates_in_market(watched, state.market))
    last = max(times, default=0.0)
    times |= {t for state in states if state.scaling for t in state.scaling.starts if t < last}
    observed = distinct_times(filter(is_future, times))[1:].tolist() or [1 / 365]
    first = jobs[0].simulation
    settings = {"observe": observed, "horizon": None, "seed": first.seed, "paths": BLOCK}
    overrides = {f"simulation.{key}": value for key, value in settings.items()}
    planned = []
    for number, job in enumerate(jobs):
        book = _covering([state for state in states if state.model == number])
        job = replace(prices_only(job), instruments=book, fixed_grid=None)
        planned.append(job.replace(overrides))
    every = distinct_times(time for job in planned for time in job.observed_times())[1:].tolist()
    planned = [job.replace({"simulation.observe": every}) for job in planned]
    steps = max((job.grid() for job in planned), key=lambda grid: grid.size).to_steps()
    return [make_plan(job.with_grid(steps)) for job in planned]


def _covering(states: Sequence[State]) -> tuple[Instrument, ...]:
    """Return trades whose plan simulates all that the states read, on a grid that suits them.

    A plan skips a trade that its own close has ended, which another state's close may not have.
    So a barrier that is never touched stands in for all those that read the spot or its steps.
    """
    book: dict[Hashable, Instrument] = {}
    watched = latest = 0.0
    for state in states:
        for row, terms in enumerate(state.trades):
            if terms:
                vix_date = terms.expiry * payoff_class(terms).on_vix
                book.setdefault((row, terms.type, bool(terms.exercise), vix_date), terms)
                watched = max(watched, terms.last_fixing * terms.is_continuous)
                latest = max(latest, terms.last_fixing * bool(terms.fixings or terms.monitoring))
    if latest:
        monitoring = CONTINUOUS if watched else (latest,)
        book["spot"] = replace(_UNTOUCHED, expiry=watched or latest, monitoring=monitoring)
    return tuple(book.values())
