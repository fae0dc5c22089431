"""The CPU time that each method needs for a given accuracy. `accuracy_tasks` defines it."""

from dataclasses import dataclass
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from tests.benchmarks.accuracy_ladder import Pilot, PilotRun, climb, retimed
from tests.benchmarks.accuracy_methods import Lhdist, peer_pricers
from tests.benchmarks.accuracy_plot import TICKS, plot
from tests.benchmarks.accuracy_tasks import UNRESOLVED, Task, tasks

DEFAULT = "clp-relaxed"
SCHEMES = (DEFAULT, "clp", "ivi")
FIGURE = Path("out/accuracy.png")


@dataclass(frozen=True, eq=False)
class Comparison:
    """A task's pilots, as `pilots[method][part]`, and the pilot of one job at the defaults."""

    task: Task
    pilots: dict
    one_job: Pilot

    def seconds(self, method, tolerance):
        """Return a method's time for the task, which is infinite if none of its grids will do."""
        parts = self.pilots[method].values()
        return sum(_least(pilots, tolerance) for pilots in parts)

    def lower_bound(self, method):
        """Return the same, but a part that no grid can do counts as if its finest had no bias."""
        return sum(self._choice(pilots)[1] for pilots in self.pilots[method].values())

    def lines(self):
        task, tolerance = self.task, self.task.tolerance
        yield f"{task.name}, {task.model_name}, to {tolerance:g} {task.unit}"
        for method, parts in self.pilots.items():
            seconds, bound = self.seconds(method, tolerance), self.lower_bound(method)
            ratio = bound / self.seconds(DEFAULT, tolerance)
            over = "" if np.isfinite(seconds) else "over "
            yield f"  {method}: {over}{bound:.3g} s, {over}{ratio:.3g} times the default's"
            for name, pilots in parts.items():
                yield f"    {name}: {_describe(self._choice(pilots)[0], tolerance)}"
        yield f"  one job at the defaults: {_describe(self.one_job, tolerance)}"

    def _choice(self, pilots):
        """Return the pilot that sets a part's time, and that time or its lower bound."""
        tolerance = self.task.tolerance
        seconds = {pilot: pilot.seconds(tolerance) for pilot in pilots}
        if min(seconds.values()) == np.inf:
            finest = max(pilot.steps for pilot in pilots)
            seconds = {p: p.least_seconds(tolerance) for p in pilots if p.steps == finest}
        return min(seconds.items(), key=lambda item: item[1])


def time_to_tolerance():
    """CPU time to an accuracy, with each method at its best grid and number of paths."""
    comparisons = []
    for task in tasks():
        comparisons.append(final_race(compare(task)))
        yield from comparisons[-1].lines()
    FIGURE.parent.mkdir(exist_ok=True)
    plot(comparisons).savefig(FIGURE, dpi=110)
    yield f"The plot is in {FIGURE}."


def compare(task):
    """Climb every method's ladders on each part of a task."""
    pilots = {}
    for part in task.parts:
        for method, builders in _builders(part).items():
            lender = pilots.get("PyFENG", {}).get(part.name, [])
            found = _climb_all(builders, part, task.tolerance, lender)
            pilots.setdefault(method, {})[part.name] = found
    build = partial(Lhdist, DEFAULT, task.as_one_part)
    one_job = PilotRun(build, DEFAULT, build().plan.grid.size, True).resolve(task.tolerance)
    return Comparison(task, pilots, one_job)


def final_race(comparison):
    """Return the comparison with only its contenders, whose costs are timed side by side."""
    task, places, entrants, builds = comparison.task, [], [], []
    for part in task.parts:
        for method, builders in _builders(part).items():
            for pilot in _contenders(comparison.pilots[method][part.name], task.tolerance):
                places.append((method, part.name))
                entrants.append(pilot)
                builds.append(partial(builders[pilot.label], part, pilot.steps, pilot.graded))
    builds.append(partial(Lhdist, DEFAULT, task.as_one_part))
    *timed, one_job = retimed([*entrants, comparison.one_job], builds)
    pilots = {}
    for (method, name), pilot in zip(places, timed, strict=True):
        pilots.setdefault(method, {}).setdefault(name, []).append(pilot)
    return Comparison(task, pilots, one_job)


def _contenders(pilots, tolerance):
    """Return the pilots that are nearly the fastest, at the tolerance or a plotted multiple."""
    errors = tolerance * np.array(TICKS)
    seconds = np.array([[pilot.seconds(error) for error in errors] for pilot in pilots])
    return compress(pilots, (seconds <= 1.5 * seconds.min(axis=0)).any(axis=1))


def _builders(part):
    """Return each method's pricers for a part, by their labels."""
    builders = {scheme: {scheme: partial(Lhdist, scheme)} for scheme in SCHEMES}
    for peer, pricers in peer_pricers(part).items():
        builders[peer] = {pricer.__name__: pricer for pricer in pricers}
    return builders


def _climb_all(builders, part, tolerance, lender):
    """Return the pilots of each of a method's pricers, on equal steps and, for the VIX, graded."""
    pilots = []
    for graded in (True, False) if part.on_vix else (False,):
        borrowed = {pilot.steps: pilot for pilot in lender if pilot.graded == graded}
        for label, build in builders.items():
            to_beat = _least(pilots, tolerance)
            pilots += climb(build, label, part, tolerance, graded, to_beat, borrowed)
    return pilots


def _least(pilots, tolerance):
    return min((pilot.seconds(tolerance) for pilot in pilots), default=np.inf)


def _describe(pilot, tolerance):
    worst = np.argmax(abs(pilot.bias))
    grid = f"{pilot.steps} {'graded' if pilot.graded else 'equal'} steps"
    bias = f"bias {pilot.bias[worst]:+.2g} ± {pilot.bias_stderr[worst]:.1g}"
    if pilot.bias_stderr.max() > UNRESOLVED * tolerance:
        bias += " (unresolved)"
    paths = f"{pilot.paths(tolerance):,.0f} paths at {1e9 * pilot.path_seconds:,.0f} ns"
    seconds = f"{pilot.seconds(tolerance):.3g} s, {pilot.setup_seconds:.2g} of them to set up"
    return f"{pilot.label}, {grid}, {bias}, {paths}, {seconds}"
